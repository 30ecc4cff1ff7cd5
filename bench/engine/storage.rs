//! What storage costs: `cargo bench --bench storage [-- FOLDER]`, on the disk that holds FOLDER.

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use nearkin::{Index, Metric, Writer};

const DIMENSION: usize = 128;
/// Enough to pass through several checkpoints and merges.
const COMMITS: usize = 5000;
const ROUNDS: usize = 3;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let parent = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let folder = tempfile::tempdir_in(parent.as_deref().unwrap_or("."))?;

    let (mut commits, mut appends) = (0.0, 0.0);
    for round in 0..ROUNDS {
        commits += commit_seconds(&folder.path().join(format!("commits-{round}")))?;
        appends += append_seconds(&folder.path().join(format!("appends-{round}")))?;
    }
    let rate = |seconds: f64| (ROUNDS * COMMITS) as f64 / seconds;
    println!("one-row commits: {:.0} a second, {:.2} × a bare append and fdatasync", rate(commits), appends / commits);

    let small = open_seconds(&folder.path().join("small"), 10_000)?;
    let large = open_seconds(&folder.path().join("large"), 1_000_000)?;
    println!(
        "opening: {:.0} µs at 10,000 rows, {:.0} µs at 1,000,000: {:.2} ×",
        small * 1e6,
        large * 1e6,
        large / small
    );
    Ok(())
}

fn vectors(count: usize) -> impl Iterator<Item = Vec<f32>> {
    let mut random = fastrand::Rng::with_seed(1);
    // A few free directions, repeated: as easy to index as real data.
    (0..count).map(move |_| [(); 8].map(|()| random.f32()).repeat(DIMENSION / 8))
}

fn commit_seconds(path: &Path) -> Outcome<f64> {
    let (mut writer, start) = (Writer::create(path, Metric::Euclidean)?, Instant::now());
    for vector in vectors(COMMITS) {
        writer.add([vector])?;
    }
    Ok(start.elapsed().as_secs_f64())
}

fn append_seconds(path: &Path) -> Outcome<f64> {
    let (mut file, start) = (File::create(path)?, Instant::now());
    for vector in vectors(COMMITS) {
        file.write_all(bytemuck::cast_slice(&vector))?;
        file.sync_data()?;
    }
    Ok(start.elapsed().as_secs_f64())
}

/// The median time to open an index whose files are cached.
fn open_seconds(path: &Path, rows: usize) -> Outcome<f64> {
    Writer::create(path, Metric::Euclidean)?.add(vectors(rows))?;
    let mut times = Vec::new();
    for _ in 0..1001 {
        let start = Instant::now();
        Index::open(path)?;
        times.push(start.elapsed());
    }
    times.sort();
    Ok(times[times.len() / 2].as_secs_f64())
}
