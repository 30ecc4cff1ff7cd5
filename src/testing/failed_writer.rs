//! A writer that can do no more says so with an error of its own.

use std::io::ErrorKind;

use super::disk::{Disk, Fault};
use super::model;
use crate::{Error, Index, Metric, Payload, Writer};

fn assert_has_failed(writer: &mut Writer, why: &str) {
    let outcomes = [
        writer.add([[2.0]]).err(),
        writer.delete([0]).err(),
        writer.update([0], &Payload::parse("{}").unwrap()).err(),
        writer.delete_where(&"id = 9".parse().unwrap()).err(),
        writer.compact().err(),
        writer.merge(&[]).err(),
        writer.tune([[2.0]]).err(),
        writer.clear_tuning().err(),
    ];
    for outcome in outcomes {
        assert!(matches!(&outcome, Some(Error::WriterFailed { reason, .. }) if reason.contains(why)), "{outcome:?}");
    }
}

/// The sync of its second record fails.
fn writer_whose_sync_failed(disk: &Disk) -> Writer {
    let mut writer = model::options().build_in(&disk.folder(), Metric::Euclidean.into()).unwrap();
    writer.add([[0.0]]).unwrap();

    // A commit to the log is a write and then a sync.
    disk.restart();
    disk.state().fault = Some((1, Fault::Error(ErrorKind::Other)));
    assert!(matches!(writer.add([[1.0]]), Err(Error::OutcomeUnknown { .. })));
    writer
}

#[test]
fn after_a_failed_sync_it_must_be_reopened() {
    let disk = Disk::default();
    let mut writer = writer_whose_sync_failed(&disk);
    assert_has_failed(&mut writer, "a sync has failed");

    drop(writer);
    model::options().open_in(&disk.folder()).unwrap().add([[3.0]]).unwrap();
}

#[test]
fn what_a_writer_sees_on_reopening_after_a_failed_sync_is_durable() {
    let disk = Disk::default();
    drop(writer_whose_sync_failed(&disk));

    // The pages that failed can still be read, but would never be written.
    let writer = model::options().open_in(&disk.folder()).unwrap();
    assert_eq!(writer.index().len(), 2);
    let after = disk.copy();
    after.cut_power(&mut fastrand::Rng::with_seed(1));
    assert_eq!(Index::open_in(&after.folder()).unwrap().len(), 2);
}

#[test]
fn after_losing_its_folder_it_must_be_reopened() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("index");
    let mut writer = Writer::create(&path, Metric::Euclidean).unwrap();
    std::fs::remove_dir_all(&path).unwrap();
    assert_has_failed(&mut writer, "removed or replaced");
}
