//! A real writer, killed at random moments, beside real readers. This test binary plays each part.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nearkin::{Index, Item, Metric, Payload, Record, Resources, Search, WriteOptions, Writer};

/// Commit `g` gives each of these ids the vector `[g, id, 0...]`, and adds the id `REWRITTEN + g`.
const REWRITTEN: u64 = 20;

fn is_torture() -> bool {
    std::env::var_os("NEARKIN_TORTURE").is_some()
}

fn vector(generation: u64, id: u64) -> Vec<f32> {
    [vec![generation as f32, id as f32], vec![0.5; 30]].concat()
}

fn commit(generation: u64) -> impl Iterator<Item = (u64, Vec<f32>)> {
    (0..REWRITTEN).chain([REWRITTEN + generation]).map(move |id| (id, vector(generation, id)))
}

/// The last commit, having checked that it and all before it are whole.
fn generation(index: &Index) -> u64 {
    let generation = index.len() as u64 - REWRITTEN - 1;
    for (id, vector) in commit(generation) {
        assert_eq!(index.get(id).unwrap().unwrap().item, Item::from(&vector));
        assert_eq!(index.search(vector, &Search::top(1)).unwrap()[0].id, id.into());
    }
    generation
}

fn write_for_ever(path: &Path) {
    let mut writer = Writer::open(path).unwrap();
    for generation in generation(&writer.index()) + 1.. {
        writer.add(commit(generation)).unwrap();
        println!("\ncommitted {generation}");
        if generation % 7 == 0 {
            writer.compact().unwrap();
        }
    }
}

fn read_until_input_ends(path: &Path) {
    let waiting = std::thread::spawn(|| std::io::stdin().lines().count());
    let (mut index, mut last) = (Index::open(path).unwrap(), 0);
    while !waiting.is_finished() {
        if last % 2 == 0 {
            index = Index::open(path).unwrap()
        } else {
            _ = index.refresh().unwrap()
        }
        let now = generation(&index);
        assert!(now >= last);
        last = now;
        std::thread::sleep(Duration::from_micros(300));
    }
}

fn spawn(part: &str, path: &Path) -> Child {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", "--nocapture", "processes::kills_lose_nothing_and_readers_see_whole_commits"])
        .env(part, path);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()
}

#[test]
fn kills_lose_nothing_and_readers_see_whole_commits() {
    let part = |name| std::env::var_os(name).map(PathBuf::from);
    match (part("NEARKIN_TEST_WRITER"), part("NEARKIN_TEST_READER")) {
        (Some(path), _) => return write_for_ever(&path),
        (_, Some(path)) => return read_until_input_ends(&path),
        _ => {}
    }
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let path = folder.path();
    Writer::create(path, Metric::Euclidean).unwrap().add(commit(0)).unwrap();
    let readers = [(); 2].map(|()| spawn("NEARKIN_TEST_READER", path));
    for _ in 0..if is_torture() { 1000 } else { 30 } {
        let mut writer = spawn("NEARKIN_TEST_WRITER", path);
        let lines = BufReader::new(writer.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut acknowledged = lines.filter_map(|line| line.strip_prefix("committed ")?.parse::<u64>().ok());
        let early = acknowledged.by_ref().take(random.usize(..3)).last();
        std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
        writer.kill().unwrap();
        assert_eq!(writer.wait().unwrap().code(), None, "the writer failed by itself");
        assert!(generation(&Index::open(path).unwrap()) >= acknowledged.last().or(early).unwrap_or(0));
        assert!(Index::verify(path, &Resources::new()).unwrap().problems.is_empty());
    }
    assert!(readers.into_iter().all(|reader| reader.wait_with_output().unwrap().status.success()));
}

#[test]
fn large_files_work() {
    let (folder, count) = (tempfile::tempdir().unwrap(), if is_torture() { 300 } else { 3 });
    let payload = Payload::parse(&format!("{{\"filler\": \"{}\"}}", "x".repeat(15 << 20))).unwrap();
    let record = |row: u32| Record::new([row as f32]).with_id(format!("{row}")).with_payload(payload.clone());
    WriteOptions::new().build(folder.path(), Metric::Euclidean).unwrap().add((0..count).map(record)).unwrap();
    let index = Index::open(folder.path()).unwrap();
    assert!(index.get(format!("{}", count - 1)).unwrap() == Some(record(count - 1)));
    assert!(!is_torture() || index.info().unwrap().bytes > 1 << 32);
}
