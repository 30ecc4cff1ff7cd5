//! Commits that race with the flushes and merges in the background, in many orders.

use std::io::ErrorKind;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use fastrand::Rng;

use super::disk::{Disk, Fault};
use super::is_torture;
use super::model::{self, Edit, Model, SUBJECTS, Subject};
use crate::storage::{FileKind, Lock};
use crate::{Error, Filter, Index, Payload, Resources, WriteOptions, Writer};

const SUBJECT: &Subject = &SUBJECTS[0];

fn writer_on(disk: &Disk, options: &WriteOptions) -> Writer {
    let mut writer = options.build_in(&disk.folder(), SUBJECT.settings()).unwrap();
    writer.add([[0.0, 0.0, 0.0]]).unwrap();
    writer
}

fn add_rows(writer: &mut Writer, count: usize) -> crate::Result<()> {
    writer.add(vec![[1.0, 2.0, 3.0]; count]).map(drop)
}

fn has_no_leftovers(disk: &Disk) -> bool {
    disk.files().len() == disk.folder().read_manifest().unwrap().files().count() + 1
}

#[test]
fn readers_agree_with_the_model_in_whatever_order_the_threads_run() {
    for seed in 0..if is_torture() { 2000 } else { 33 } {
        let subject = &SUBJECTS[seed as usize % SUBJECTS.len()];
        let mut random = Rng::with_seed(seed);
        let disk = Disk::default();
        disk.schedule.reseed(seed);
        let mut writer = model::options().build_in(&disk.folder(), subject.settings()).unwrap();
        let mut model = Model::default();
        for step in 0..120 {
            if step > 0 && random.u8(..3) == 0 {
                let edit = Edit::random(subject, &mut random);
                assert_eq!(edit.commit(&mut writer).unwrap(), model.edit(&edit), "seed {seed}");
            } else {
                let changes = subject.changes(&mut random);
                assert_eq!(model::commit(&mut writer, &changes).unwrap(), model.commit(&changes), "seed {seed}");
            }
            assert!(model.describes(&writer.index()).unwrap(), "seed {seed}, step {step}");

            // The copy is of this moment, and reading it gives the tasks no time.
            let after_cut = disk.copy();
            after_cut.cut_power(&mut random);
            let reader = Index::open_in(&after_cut.folder()).unwrap();
            let ids = |index: &Index| Vec::from_iter(index.export().map(|record| record.unwrap().id));
            assert!(
                model.describes(&reader).unwrap() && ids(&reader) == ids(&writer.index()),
                "seed {seed}, step {step}"
            );
        }
        writer.close().unwrap();
        assert!(disk.state().threads.iter().any(|&thread| thread > 0), "no task ran");
        assert!(has_no_leftovers(&disk));
        model.check(&Index::open_in(&disk.folder()).unwrap(), subject, &mut random).unwrap();
    }
}

#[test]
fn a_small_commit_only_appends_to_the_log() {
    let disk = Disk::default();
    let mut writer = writer_on(&disk, &model::options());
    disk.restart();
    for _ in 0..500 {
        add_rows(&mut writer, 5).unwrap();
    }
    writer.wait_for_tasks().unwrap();

    let state = disk.state().clone();
    let own =
        state.history.iter().zip(&state.threads).filter(|&(&operation, &thread)| thread == 0 && operation != "spawn");
    assert!(own.map(|(&operation, _)| operation).eq(["write", "sync"].repeat(500)));
    assert!(writer.index().info().unwrap().segments.len() <= 8);
}

#[test]
fn closing_leaves_what_small_commits_added_as_one_segment() {
    let disk = Disk::default();
    let mut writer = writer_on(&disk, &model::options());
    for _ in 0..60 {
        add_rows(&mut writer, 20).unwrap();
    }
    writer.close().unwrap();
    let info = Index::open_in(&disk.folder()).unwrap().info().unwrap();
    assert!(info.segments[0].count >= 1201 * 32 / 33, "{info:?}");
}

#[test]
fn a_failure_in_the_background_reaches_the_caller_and_the_writer_goes_on() {
    let disk = Disk::default();
    let mut writer = writer_on(&disk, &model::options());
    add_rows(&mut writer, 24).unwrap();
    let next = disk.state().history.len();
    disk.state().fault = Some((next, Fault::Error(ErrorKind::StorageFull)));
    while disk.state().history.len() == next || !has_no_leftovers(&disk) {
        disk.schedule.give_way();
    }

    let mut added = 25;
    let error = loop {
        match add_rows(&mut writer, 1) {
            Ok(()) => added += 1,
            Err(error) => break error,
        }
    };
    assert!(matches!(error, Error::Io { cause, .. } if cause.kind() == ErrorKind::StorageFull));
    assert_eq!(writer.index().len(), added);

    add_rows(&mut writer, 1).unwrap();
    writer.close().unwrap();
    assert_eq!(Index::open_in(&disk.folder()).unwrap().len(), added + 1);
}

#[test]
fn a_close_that_is_cancelled_gives_up_its_tasks_and_leaves_nothing_over() {
    let cancel_waits = |progress: crate::Progress| match progress.total {
        None => ControlFlow::Break(()),
        Some(_) => ControlFlow::Continue(()),
    };
    let disk = Disk::default();
    let mut writer =
        writer_on(&disk, &model::options().resources(Resources::new().threads(1).on_progress(cancel_waits)));
    add_rows(&mut writer, 24).unwrap();

    assert!(matches!(writer.close(), Err(Error::Cancelled)));
    assert!(has_no_leftovers(&disk));
    assert_eq!(model::options().open_in(&disk.folder()).unwrap().index().len(), 25);
}

#[test]
fn updates_of_new_rows_do_not_keep_merges_from_finishing() {
    let disk = Disk::default();
    let mut writer = writer_on(&disk, &model::options());
    let patch = Payload::parse(r#"{"seen": true}"#).unwrap();
    for round in 0..150u64 {
        add_rows(&mut writer, 20).unwrap();
        writer.update(20 * round.saturating_sub(8)..20 * round.saturating_sub(7), &patch).unwrap();
    }
    assert!(writer.index().info().unwrap().segments.len() < 40);
    assert_eq!(writer.index().count("seen = true".parse::<Filter>().unwrap()).unwrap(), 142 * 20);
}

#[test]
fn a_merge_vouches_for_the_log_whose_deletes_it_has_stored() {
    let disk = Disk::default();
    let mut writer = writer_on(&disk, &model::options());
    add_rows(&mut writer, 30).unwrap();
    writer.delete(0..20).unwrap();
    writer.wait_for_tasks().unwrap();
    assert_eq!(writer.index().info().unwrap().segments[0].dead, 0);

    let killed = disk.copy();
    let (path, mut log) =
        killed.files().into_iter().find(|(path, _)| path.extension().is_some_and(|end| end == "log")).unwrap();
    log[4096 + 30] ^= 1;
    killed.overwrite(&path, Some(log));
    assert!(matches!(Index::open_in(&killed.folder()), Err(Error::Damaged { .. })));
}

#[test]
fn a_task_makes_no_file_once_its_writer_has_lost_the_folder() {
    let disk = Disk::default();
    let lock: Arc<dyn Lock> = Arc::from(disk.folder().lock().unwrap());
    let folder = disk.folder().under(&lock);
    assert!(folder.create(FileKind::SEGMENT, 1).is_ok());
    drop(lock);
    assert!(matches!(folder.create(FileKind::SEGMENT, 2), Err(Error::WriterFailed { .. })));
}

#[test]
fn a_hook_that_panics_unwinds_past_the_writer() {
    let panic_in_waits = |progress: crate::Progress| progress.total.map(|_| ControlFlow::Continue(())).unwrap();
    let disk = Disk::default();
    let mut writer =
        writer_on(&disk, &model::options().resources(Resources::new().threads(1).on_progress(panic_in_waits)));
    add_rows(&mut writer, 24).unwrap();
    assert!(catch_unwind(AssertUnwindSafe(|| writer.close())).is_err());
    assert_eq!(model::options().open_in(&disk.folder()).unwrap().index().len(), 25);
}

#[test]
fn a_second_transaction_gives_an_error_and_no_hang() {
    let disk = Disk::default();
    let mut writer = writer_on(&disk, &model::options());
    let first = writer.transaction().unwrap();
    assert!(matches!(add_rows(&mut writer, 1), Err(Error::BadOption(_))));
    assert_eq!(writer.index().len(), 1);
    drop(first);
    add_rows(&mut writer, 1).unwrap();
}
