//! Sample queries: how they are kept, passed on and refused. `recall.rs` tests what they do for a search.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use nearkin::{Error, Family, Index, Metric, Resources, Search, Settings, WriteOptions, Writer, limits};

use crate::support::{Scratch, message, vectors};

const DIMENSION: usize = 8;

fn queries(count: usize) -> Vec<Vec<f32>> {
    vectors(count, DIMENSION, 99)
}

/// Sixty records with ids from `first` on.
fn shard(settings: impl Into<Settings>, first: u64) -> Scratch {
    Scratch::new(settings, (first..).zip(vectors(60, DIMENSION, first)))
}

/// The size of the sample on disk, in an index that must be sound.
fn tuned_queries(path: &Path) -> usize {
    assert!(Index::verify(path, &Resources::new()).unwrap().problems.is_empty());
    Index::open(path).unwrap().info().unwrap().tuned_queries
}

fn files(path: &Path, ending: &str) -> BTreeSet<PathBuf> {
    let all = fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
    all.filter(|file| file.to_str().unwrap().ends_with(ending)).collect()
}

/// Merges, and says whether any segment was hashed.
fn merge_hashes(path: &Path, other: &Scratch) -> bool {
    let (sender, stages) = std::sync::mpsc::channel();
    let resources = Resources::new().on_progress(move |progress| {
        sender.send(progress.stage).unwrap();
        std::ops::ControlFlow::Continue(())
    });
    let mut writer = WriteOptions::new().resources(resources).open_or_build(path, Settings::default()).unwrap();
    writer.merge(&[other.writer.index()]).unwrap();
    stages.try_iter().any(|stage| stage == "hashing")
}

#[test]
fn the_sample_outlives_commits_merges_and_compaction_but_not_a_replacement() {
    let mut index = shard(Metric::Cosine, 0);
    index.writer.tune(queries(150)).unwrap();
    let sample = files(&index.path, ".queries.extra");
    assert_eq!(sample.len(), 1);

    index.writer.add(vectors(1, DIMENSION, 1)).unwrap();
    index.writer.add(vectors(1100, DIMENSION, 2)).unwrap();
    index.reopen().delete([3]).unwrap();
    index.writer.compact().unwrap();
    assert_eq!(tuned_queries(&index.path), 150);
    assert_eq!(files(&index.path, ".queries.extra"), sample);

    index.writer.close().unwrap();
    let mut writer = WriteOptions::new().replace(true).build(&index.path, Metric::Cosine).unwrap();
    writer.add([[1.0, 2.0]]).unwrap();
    assert_eq!(tuned_queries(&index.path), 0);
    assert!(files(&index.path, ".extra").is_empty());
}

#[test]
fn tuning_and_clearing_hash_again_and_keep_the_rows() {
    let mut index = shard(Metric::Euclidean, 0);
    let untouched = files(&index.path, "");
    index.writer.clear_tuning().unwrap();
    assert_eq!(files(&index.path, ""), untouched);

    let rows = files(&index.path, ".segment");
    index.writer.delete([7]).unwrap();
    index.writer.tune(queries(limits::SAMPLE_QUERIES + 1)).unwrap();
    let tuned = files(&index.path, ".postings");
    assert!(tuned.is_disjoint(&untouched));
    index.refresh();

    index.writer.clear_tuning().unwrap();
    assert_eq!(tuned_queries(&index.path), 0);
    assert!(files(&index.path, ".postings").is_disjoint(&tuned));
    assert!(files(&index.path, ".extra").is_empty());
    assert_eq!(files(&index.path, ".segment"), rows);
    assert_eq!(index.writer.index().search(&queries(1)[0], &Search::top(100)).unwrap().len(), 59);

    // A reader keeps the sample of its own commit.
    assert_eq!(index.info().unwrap().tuned_queries, limits::SAMPLE_QUERIES);
}

#[test]
fn the_sample_may_come_before_the_first_record() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let mut writer = WriteOptions::new().build(&path, Settings::default()).unwrap();
    assert!(message(writer.tune(queries(100))).contains("with its first records"));

    let mut batch = writer.batch().unwrap();
    assert_eq!(batch.tune(queries(100)).unwrap(), 100);
    assert!(message(batch.add([1.0, 2.0])).contains("unlike the sample queries"));
    batch.add([1.0; DIMENSION]).unwrap();
    batch.commit().unwrap();
    assert_eq!(tuned_queries(&path), 100);
}

#[test]
fn a_refusal_changes_nothing() {
    let mut index = shard(Metric::Cosine, 0);
    index.writer.tune(queries(100)).unwrap();
    let before = files(&index.path, "");

    let mut flawed = queries(200);
    flawed[130].pop();
    assert!(message(index.writer.tune(flawed)).starts_with("query 130: "));
    assert!(message(index.writer.tune(queries(0))).contains("clear_tuning"));
    assert!(message(index.writer.tune(queries(99))).contains("at least 100"));
    index.writer.batch().unwrap().tune(queries(120)).unwrap();
    assert_eq!(files(&index.path, ""), before);
    assert_eq!(tuned_queries(&index.path), 100);

    let mut classic = shard(Settings::new(Metric::Cosine).family(Family::Hyperplane), 100);
    assert!(message(classic.writer.tune(queries(100))).contains("already holds for any query"));
    classic.writer.merge(&[index.writer.index()]).unwrap();
    assert_eq!(tuned_queries(&classic.path), 0);
}

#[test]
fn a_merge_hashes_only_what_was_fitted_to_another_sample() {
    let tuned = |first, count| {
        let mut index = shard(Metric::Cosine, first);
        index.writer.tune(queries(count)).unwrap();
        index
    };
    let folder = tempfile::tempdir().unwrap();
    let all = folder.path().join("all");
    assert!(!merge_hashes(&all, &tuned(0, 110)));
    assert!(!merge_hashes(&all, &tuned(100, 110)));
    assert!(merge_hashes(&all, &tuned(200, 120)));
    assert!(merge_hashes(&all, &shard(Metric::Cosine, 300)));
    assert_eq!(tuned_queries(&all), 110);

    let mut plain = shard(Metric::Cosine, 0);
    let own = files(&plain.path, ".postings");
    let others = [shard(Metric::Cosine, 100), tuned(200, 130), tuned(300, 140)];
    plain.writer.merge(&others.each_ref().map(|other| other.writer.index())).unwrap();
    assert_eq!(tuned_queries(&plain.path), 130);
    assert!(files(&plain.path, ".postings").is_disjoint(&own));
}

#[test]
fn a_merge_may_leave_a_segment_to_be_hashed_that_is_nearly_all_dead() {
    let records = |count| (0u64..).zip(vectors(count, 2, 1));
    let mut old = Scratch::new(Metric::Euclidean, records(5000));
    let mut new = Scratch::new(Metric::Euclidean, records(4999));
    new.writer.tune(vectors(100, 2, 2)).unwrap();
    old.writer.merge(&[new.writer.index()]).unwrap();
    assert_eq!(tuned_queries(&old.path), 100);
}

#[test]
fn a_damaged_sample_is_reported_stops_no_search_and_can_be_cleared() {
    let mut index = shard(Metric::Cosine, 0);
    index.writer.tune(queries(100)).unwrap();
    index.writer.close().unwrap();
    let sample = files(&index.path, ".extra").pop_first().unwrap();
    fs::write(&sample, "ruined").unwrap();

    let problems = Index::verify(&index.path, &Resources::new()).unwrap().problems;
    assert!(matches!(&problems[..], [Error::Damaged { path, .. }] if *path == sample));
    assert_eq!(Index::open(&index.path).unwrap().search(&queries(1)[0], &Search::top(5)).unwrap().len(), 5);
    Writer::open(&index.path).unwrap().clear_tuning().unwrap();
    assert_eq!(tuned_queries(&index.path), 0);
}

#[test]
fn tuning_takes_an_index_of_format_1_wholly_to_the_latest() {
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1/cosine-learned-vectors");
    let copy = tempfile::tempdir().unwrap();
    for file in files(&golden, "") {
        fs::write(copy.path().join(file.file_name().unwrap()), fs::read(&file).unwrap()).unwrap();
    }
    let records = |path: &Path| Index::open(path).unwrap().export().map(Result::unwrap).collect::<Vec<_>>();

    let mut writer = Writer::open(copy.path()).unwrap();
    writer.clear_tuning().unwrap();
    let info = writer.index().info().unwrap();
    assert_eq!(info.format_version, 1);
    writer.tune(vectors(100, info.dimension.unwrap(), 1)).unwrap();
    writer.close().unwrap();

    assert_eq!(tuned_queries(copy.path()), 100);
    assert_eq!(records(copy.path()), records(&golden));
    for file in files(copy.path(), "").iter().filter(|file| !file.ends_with("lock")) {
        assert_eq!(fs::read(file).unwrap()[8..12], 3u32.to_le_bytes(), "{file:?}");
    }
}

#[test]
fn an_index_without_a_sample_takes_that_of_a_shard() {
    let mut index = shard(Metric::Euclidean, 0);
    let mut tuned = shard(Metric::Euclidean, 100);
    tuned.writer.tune(queries(120)).unwrap();
    index.writer.merge(&[tuned.writer.index()]).unwrap();
    assert_eq!(tuned_queries(&index.path), 120);
}
