//! When the writer starts a task, waits for one or gives one up, and which files it leaves.
//!
//! Tasks get no time here unless the caller waits, so each test knows just how far they have come.

use std::ops::ControlFlow;

use super::disk::{Disk, Fault};
use crate::index::LogLimits;
use crate::storage::{FileKind, Log, Manifest, Postings};
use crate::{Error, Index, Item, Metric, Payload, Progress, Record, Resources, WriteOptions, Writer};

const TAIL_ROWS: u64 = 24;

fn patch(json: &str) -> Payload {
    Payload::parse(json).unwrap()
}

fn records(ids: impl Iterator<Item = u64>) -> impl Iterator<Item = Record> {
    ids.map(|id| Record::new([id as f32 + 0.5]).with_id(id).with_payload(patch(r#"{"n":0}"#)))
}

fn options() -> WriteOptions {
    let mut options = WriteOptions::new().resources(Resources::new().threads(1));
    options.limits = LogLimits { tail_rows: TAIL_ROWS as usize, dead_rows: 8, ..LogLimits::default() };
    options
}

/// An index of one segment, with the ids below `rows`.
fn start(options: &WriteOptions, rows: u64) -> (Disk, Writer) {
    let disk = Disk::default();
    disk.schedule.hold_tasks();
    let mut writer = options.build_in(&disk.folder(), Metric::Euclidean.into()).unwrap();
    writer.add(records(0..rows)).unwrap();
    disk.restart();
    (disk, writer)
}

fn count_by_caller(disk: &Disk, wanted: &str) -> usize {
    let state = disk.state();
    state.history.iter().zip(&state.threads).filter(|&(&operation, &thread)| operation == wanted && thread == 0).count()
}

fn count_by_tasks(disk: &Disk, wanted: &str) -> usize {
    let all = disk.state().history.iter().filter(|&&operation| operation == wanted).count();
    all - count_by_caller(disk, wanted)
}

fn manifest(disk: &Disk) -> Manifest {
    disk.folder().read_manifest().unwrap()
}

fn has_file(disk: &Disk, kind: FileKind) -> bool {
    manifest(disk).files().any(|(other, _)| other == kind)
}

/// The live and the dead rows of each segment.
fn segments(writer: &Writer) -> Vec<(usize, u64)> {
    writer.index().info().unwrap().segments.iter().map(|segment| (segment.count, segment.dead)).collect()
}

#[test]
fn commits_wait_for_a_flush_only_once_the_log_is_full() {
    let by_rows = options();
    let mut by_bytes = options();
    by_bytes.limits = LogLimits { tail_bytes: TAIL_ROWS as usize * size_of::<f32>(), ..LogLimits::default() };
    // A commit's bytes are mostly those of its ids and payloads, so only small ones count as small under that limit.
    for (options, rows_each) in [(by_rows, 6), (by_bytes, 1)] {
        let (disk, mut writer) = start(&options, 1000);
        let mut logged = 0;
        loop {
            writer.add(records(1000 + logged..1000 + logged + rows_each)).unwrap();
            if count_by_tasks(&disk, "create") > 0 {
                break;
            }
            logged += rows_each;
            assert_eq!(count_by_caller(&disk, "spawn"), usize::from(logged >= TAIL_ROWS));
        }
        // Up to seven times its limit, the log has room for any commit that is within the limit.
        assert_eq!(logged, 7 * TAIL_ROWS + rows_each);
        assert_eq!(count_by_caller(&disk, "rename"), 0);
    }
}

#[test]
fn only_a_commit_that_is_over_the_limit_of_the_log_is_a_checkpoint() {
    for rows in [TAIL_ROWS, TAIL_ROWS + 1] {
        let (disk, mut writer) = start(&options(), 1000);
        let mut batch = writer.batch().unwrap();
        records(1000..1000 + rows).for_each(|record| drop(batch.add(record).unwrap()));
        batch.commit().unwrap();
        assert_eq!(count_by_caller(&disk, "rename"), usize::from(rows > TAIL_ROWS));

        let (disk, mut writer) = start(&options(), 1000);
        assert_eq!(writer.update(0..rows, &patch(r#"{"n":1}"#)).unwrap().updated, rows);
        assert_eq!(count_by_caller(&disk, "rename"), usize::from(rows > TAIL_ROWS));
    }
}

#[test]
fn a_flush_catches_up_with_the_commits_that_came_meanwhile() {
    let (disk, mut writer) = start(&options(), 1000);
    writer.add(records(1000..1000 + TAIL_ROWS)).unwrap();
    writer.delete([1001]).unwrap();
    writer.update([1002], &patch(r#"{"n":1}"#)).unwrap();
    writer.wait_for_tasks().unwrap();

    let index = Index::open_in(&disk.folder()).unwrap();
    assert_eq!((index.info().unwrap().logged, index.get(1001).unwrap()), (0, None));
    assert_eq!(index.get(1002).unwrap().unwrap().payload, Some(patch(r#"{"n":1}"#)));
}

#[test]
fn dead_rows_are_cleared_once_they_are_a_third_and_the_merge_catches_up() {
    // A writer that has only just opened the index merges nothing unless it must.
    let (disk, builder) = start(&options(), 300);
    drop(builder);
    let mut writer = options().open_in(&disk.folder()).unwrap();
    writer.delete(0..99).unwrap();
    assert_eq!(count_by_caller(&disk, "spawn"), 0);

    writer.delete([99]).unwrap();
    writer.delete([150]).unwrap();
    writer.update([200], &patch(r#"{"n":1}"#)).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_eq!(segments(&writer), [(199, 1)]);
    assert_eq!(writer.index().get(150).unwrap(), None);
    assert_eq!(writer.index().get(200).unwrap().unwrap().payload, Some(patch(r#"{"n":1}"#)));
}

#[test]
fn dead_rows_in_the_log_are_cleared_too() {
    let (disk, mut writer) = start(&options(), 2);
    writer.add(records(2..12)).unwrap();
    writer.delete(2..12).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_eq!(Log::read(&disk.folder(), manifest(&disk).log).unwrap().commits.len(), 0);
    assert_eq!(segments(&writer), [(2, 0)]);
}

/// It has written its rows, which takes no time, but not their postings.
fn assert_flush_was_given_up(disk: &Disk) {
    assert_eq!((count_by_caller(disk, "spawn"), count_by_tasks(disk, "sync")), (1, 1));
}

#[test]
fn a_compaction_gives_up_the_tasks_under_way_before_they_hash_anything() {
    let (disk, mut writer) = start(&options(), 1000);
    writer.add(records(1000..1000 + TAIL_ROWS)).unwrap();
    writer.compact().unwrap();
    writer.wait_for_tasks().unwrap();
    assert_flush_was_given_up(&disk);
}

#[test]
fn a_checkpoint_gives_up_the_flush_that_it_has_overtaken() {
    let (disk, mut writer) = start(&options(), 1000);
    writer.add(records(1000..1000 + TAIL_ROWS)).unwrap();
    writer.add(records(2000..2100)).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_flush_was_given_up(&disk);
}

#[test]
fn closing_leaves_a_short_log_and_vouches_for_it_but_moves_a_long_one() {
    for (commits, logged) in [(0, 0), (15, 15), (16, 0), (17, 0)] {
        let (disk, mut writer) = start(&options(), 1000);
        for id in 1000..1000 + commits {
            writer.add(records(id..id + 1)).unwrap();
        }
        writer.close().unwrap();
        assert_eq!(Index::open_in(&disk.folder()).unwrap().info().unwrap().logged, logged as usize);
        assert_eq!(manifest(&disk).log.closed_length, 4096 * (1 + logged));
        assert_eq!(count_by_caller(&disk, "rename"), usize::from(commits > 0));
    }
}

#[test]
fn dropping_vouches_for_the_log_too() {
    let (disk, mut writer) = start(&options(), 10);
    writer.add(records(10..11)).unwrap();
    drop(writer);
    assert_eq!(manifest(&disk).log.closed_length, 2 * 4096);
}

#[test]
fn updates_have_a_file_of_their_own_until_they_are_half_the_rows_or_a_compaction_comes() {
    for updated in [100, 101, 150] {
        let (disk, mut writer) = start(&options(), 200);
        writer.update(0..updated, &patch(r#"{"n":1}"#)).unwrap();
        assert_eq!(has_file(&disk, FileKind::UPDATES), updated <= 100);

        // A checkpoint that brings no more of them keeps that file.
        let files = manifest(&disk).segments[0].files.clone();
        writer.add(records(200..230)).unwrap();
        assert_eq!(manifest(&disk).segments[0].files, files);
    }

    let (disk, mut writer) = start(&options(), 200);
    writer.update(0..30, &patch(r#"{"n":1}"#)).unwrap();
    writer.compact().unwrap();
    assert!(!has_file(&disk, FileKind::UPDATES));
}

#[test]
fn adopted_segments_are_not_merged_by_the_writer_that_adopted_them() {
    let (_, mut writer) = start(&options(), 100);
    let mut other = options().build_in(&Disk::default().folder(), Metric::Euclidean.into()).unwrap();
    other.add(records(100..200)).unwrap();
    writer.merge(&[other.index()]).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_eq!(segments(&writer), [(100, 0), (100, 0)]);

    writer.add(records(200..200 + TAIL_ROWS)).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_eq!(segments(&writer).len(), 3);
}

#[test]
fn only_large_segments_of_large_items_with_payloads_get_sketches_by_row() {
    let mut random = fastrand::Rng::with_seed(1);
    for (rows, dimension, has_payloads) in [(1024, 64, true), (1023, 64, true), (1024, 8, true), (1024, 64, false)] {
        let record = |_| {
            let item = Vec::from_iter((0..dimension).map(|_| random.f32())).into();
            Record { id: None, item, payload: has_payloads.then(|| patch("{}")) }
        };
        let disk = Disk::default();
        options().build_in(&disk.folder(), Metric::Euclidean.into()).unwrap().add((0..rows).map(record)).unwrap();
        assert_eq!(has_file(&disk, FileKind::SKETCHES), (rows, dimension, has_payloads) == (1024, 64, true));
    }
}

#[test]
fn a_batch_whose_write_has_failed_cannot_be_committed() {
    let (disk, mut writer) = start(&options(), 10);
    let mut batch = writer.batch().unwrap();
    disk.state().fault = Some((0, Fault::Full));
    assert!(records(10..100).any(|record| batch.add(record).is_err()));
    disk.restart();
    assert!(matches!(batch.commit(), Err(Error::BadOption(message)) if message.contains("has failed")));
    assert_eq!(writer.index().len(), 10);
}

#[test]
fn a_few_dead_rows_are_left_and_a_segment_of_nothing_else_goes() {
    let (disk, mut writer) = start(&options(), 10);
    writer.delete(0..7).unwrap();
    assert_eq!(count_by_caller(&disk, "spawn"), 0);
    writer.delete(7..10).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_eq!(segments(&writer), []);
}

#[test]
fn a_delete_by_filter_that_is_too_large_for_the_log_is_a_checkpoint() {
    let mut options = options();
    options.limits.tail_bytes = 100;
    let (disk, mut writer) = start(&options, 200);
    for (filter, left) in [("id < 30", vec![(170, 30)]), ("id < 60", vec![(140, 60)]), ("n = 0", vec![])] {
        disk.restart();
        writer.delete_where(&filter.parse().unwrap()).unwrap();
        assert_eq!((count_by_caller(&disk, "rename"), segments(&writer)), (1, left));
    }
}

#[test]
fn small_segments_merge_with_each_other_and_leave_a_large_one_alone() {
    let (_, mut writer) = start(&options(), 1000);
    for first in [1000, 2000] {
        writer.add(records(first..first + TAIL_ROWS)).unwrap();
        writer.wait_for_tasks().unwrap();
    }
    assert_eq!(segments(&writer), [(1000, 0), (2 * TAIL_ROWS as usize, 0)]);
}

#[test]
fn a_batch_leaves_a_merge_of_many_times_its_rows_to_a_task() {
    let (_, mut writer) = start(&options(), 100);
    writer.add(records(100..160)).unwrap();
    writer.add(records(160..201)).unwrap();
    assert_eq!(segments(&writer).len(), 3);
    writer.wait_for_tasks().unwrap();
    assert_eq!(segments(&writer), [(201, 0)]);
}

#[test]
fn a_task_that_has_failed_is_not_tried_again_before_the_caller_has_heard() {
    let (disk, mut writer) = start(&options(), 1000);
    writer.add(records(1000..1000 + TAIL_ROWS)).unwrap();
    disk.state().fault = Some((0, Fault::Full));
    assert!(matches!(writer.wait_for_tasks(), Err(Error::Io { .. })));
    assert_eq!(count_by_tasks(&disk, "spawn"), 0);
}

#[test]
fn a_wait_that_the_hook_cancels_gives_up_its_tasks() {
    let cancel_waits =
        |progress: Progress| progress.total.map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()));
    let (disk, mut writer) = start(&options().resources(Resources::new().threads(1).on_progress(cancel_waits)), 1000);
    writer.add(records(1000..1000 + TAIL_ROWS)).unwrap();
    assert!(matches!(writer.wait_for_tasks(), Err(Error::Cancelled)));
    assert_flush_was_given_up(&disk);
}

#[test]
fn closing_leaves_no_log_with_a_torn_end() {
    let (disk, mut writer) = start(&options(), 10);
    disk.state().fault = Some((0, Fault::Full));
    assert!(writer.add(records(10..11)).is_err());
    disk.restart();
    writer.close().unwrap();
    let log = Log::read(&disk.folder(), manifest(&disk).log).unwrap();
    assert_eq!(log.file_length, log.length);
}

#[test]
fn a_view_from_the_writer_costs_no_read_and_knows_that_it_is_the_latest() {
    let (disk, mut writer) = start(&options(), 10);
    writer.add(records(10..11)).unwrap();
    let mut view = writer.index();
    assert_eq!(count_by_caller(&disk, "open"), 0);
    writer.close().unwrap();
    assert!(!view.refresh().unwrap());
}

#[test]
fn only_sets_and_texts_get_bloom_filters() {
    for (metric, item) in [(Metric::Jaccard, Item::set([1, 2])), (Metric::Euclidean, [1.0].into())] {
        let disk = Disk::default();
        options().build_in(&disk.folder(), metric.into()).unwrap().add([item]).unwrap();
        let entry = manifest(&disk).segments[0].files.get(FileKind::POSTINGS).unwrap();
        assert_eq!(Postings::open(&disk.folder(), entry).unwrap().blooms().is_some(), metric == Metric::Jaccard);
    }
}

#[test]
fn a_small_commit_under_tfidf_goes_to_the_log() {
    let disk = Disk::default();
    let mut writer = options().build_in(&disk.folder(), Metric::Tfidf.into()).unwrap();
    writer.add(["one word", "two words", "three words"]).unwrap();
    disk.restart();
    writer.add(["four words"]).unwrap();
    assert_eq!(disk.state().history, ["write", "sync"]);
}
