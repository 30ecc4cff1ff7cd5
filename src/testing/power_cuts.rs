//! Stopping or failing at every operation of an index's life.

use std::io::ErrorKind;

use fastrand::Rng;

use super::disk::{Fault, NEEDS_SPACE};
use super::is_torture;
use super::model::{Change, Edit, SUBJECTS, Subject};
use super::script::{Run, Step};
use crate::Error;

/// A create, commits to the log, updates, checkpoints, flushes and merges in the background, a compaction, a bulk load,
/// a replace, and a merge of another index, between tuning and clearing if the family allows.
fn life(subject: &Subject, random: &mut Rng) -> Vec<Step> {
    let mut adds = |count| subject.adds(count, random);
    let mut steps = vec![Step::AbandonBuild(adds(30)), Step::Build(Vec::new())];
    steps.extend([40, 1].map(|count| Step::Commit(adds(count))));
    // A few updates go to the log, and many to a checkpoint.
    steps.extend([Edit::MoveShelf(Some(0), Some(1)), Edit::DeleteShelf(Some(2))].map(Step::Edit));
    steps.push(Step::Close);
    steps.extend([Edit::MoveShelf(None, Some(1)), Edit::MoveShelf(Some(1), None)].map(Step::Edit));
    // These fill the log, and the edits then race with its flush and with the merge that follows.
    steps.extend([2, 12, 12, 12, 1, 1].map(|count| Step::Commit(adds(count))));
    steps.extend([Step::Edit(Edit::MoveShelf(Some(3), Some(0))), Step::Idle, Step::Commit(adds(30))]);
    steps.extend([Step::Compact, Step::AbandonBuild(adds(2)), Step::Build(adds(25)), Step::Commit(adds(1))]);
    steps.push(Step::Commit((0..8).map(|_| Change::Delete(subject.id(random))).collect()));
    steps.push(Step::Commit(subject.changes(random)));
    if subject.can_be_tuned() {
        steps.extend([Step::tune(subject, random), Step::merge(subject, random), Step::ClearTuning]);
    } else {
        steps.push(Step::merge(subject, random));
    }
    steps.push(Step::Close);
    steps
}

fn operations(subject: &Subject, steps: &[Step]) -> Vec<&'static str> {
    let mut run = Run::new(subject);
    for step in steps {
        run.step(step).unwrap();
    }
    run.disk.state().history.clone()
}

/// What the next process does: it adds to the index, or builds one if there is none.
fn recover(run: &mut Run, random: &mut Rng) -> crate::Result<()> {
    let changes = run.subject.adds(2, random);
    match run.step(&Step::Commit(changes.clone())) {
        Err(Error::NotAnIndex { .. }) => run.step(&Step::Build(changes)),
        outcome => outcome,
    }
}

/// A run whose process has stopped at operation `at`.
fn stopped_at<'a>(at: usize, subject: &'a Subject, steps: &[Step], skipped_sync: Option<&str>) -> Run<'a> {
    let mut run = Run::new(subject);
    run.disk.state().fault = Some((at, Fault::Stop));
    run.disk.state().skipped_sync = skipped_sync.map(String::from);
    _ = steps.iter().try_for_each(|step| run.step(step));
    run.exit();
    run
}

/// Takes the stop for a power cut or a kill, and cuts the power again during or after recovery.
/// Returns the number of power cuts.
fn survive(mut run: Run, random: &mut Rng) -> Result<usize, String> {
    let loses_power = random.u8(..3) > 0;
    if loses_power {
        run.disk.cut_power(random)
    } else {
        run.disk.restart()
    }
    run.check(loses_power, random)?;

    run.disk.restart();
    run.disk.state().fault = Some((random.usize(..90), Fault::Stop));
    _ = recover(&mut run, random);
    let now = run.disk.state().history.len();
    run.disk.state().fault = Some((now, Fault::Stop));
    run.exit();
    run.disk.cut_power(random);
    run.check(true, random)?;

    recover(&mut run, random).map_err(|error| error.to_string())?;
    run.step(&Step::Close).map_err(|error| error.to_string())?;
    let needed = run.disk.folder().read_manifest().unwrap().files().count() + 1;
    assert_eq!(run.disk.files().len(), needed, "leftovers remain");
    run.check(true, random)?;
    Ok(1 + usize::from(loses_power))
}

#[test]
fn no_power_cut_loses_a_commit() {
    // One stop can leave the disk in many states, and each of those can be recovered from in many ways.
    let aftermaths = if is_torture() { 8 } else { 1 };
    let mut cuts = 0;
    let mut random = Rng::with_seed(1);
    while cuts < if is_torture() { 1_000_000 } else { 1 } {
        for (number, subject) in SUBJECTS.iter().enumerate() {
            let steps = life(subject, &mut random);
            // The short run still stops at every operation, but shares them out among the subjects.
            for at in (0..=operations(subject, &steps).len()).filter(|at| is_torture() || at % 3 == number % 3) {
                let stopped = stopped_at(at, subject, &steps, None);
                for _ in 0..aftermaths {
                    cuts += survive(stopped.copy(), &mut random)
                        .unwrap_or_else(|loss| panic!("{subject:?}, operation {at}: {loss}"));
                }
            }
            println!("{cuts} power cuts");
        }
    }
}

#[test]
fn leaving_out_any_sync_loses_something() {
    let subject = SUBJECTS.iter().find(|subject| subject.metric == crate::Metric::Tfidf).unwrap();
    let mut random = Rng::with_seed(2);
    let steps = life(subject, &mut random);
    let mut run = Run::new(subject);
    for step in &steps {
        run.step(step).unwrap();
    }
    let history = run.disk.state().history.clone();
    let syncs = run.disk.state().syncs_seen.clone();
    assert_eq!(syncs.len(), 17, "{syncs:?}");
    // A missing sync shows soon after the place where it would have been.
    let after_syncs =
        (0..history.len()).filter(|&at| history[at.saturating_sub(6)..=at].iter().any(|each| each.starts_with("sync")));
    for sync in syncs {
        let mut tries = after_syncs.clone().cycle().take(20_000);
        assert!(
            tries.any(|at| survive(stopped_at(at, subject, &steps, Some(&sync)), &mut random).is_err()),
            "the sync of {sync} is not needed"
        );
    }
}

#[test]
fn any_operation_may_fail() {
    let mut random = Rng::with_seed(3);
    for (number, subject) in SUBJECTS.iter().enumerate() {
        let steps = life(subject, &mut random);
        let faults = (0..operations(subject, &steps).len())
            .flat_map(|at| [ErrorKind::StorageFull, ErrorKind::Other].map(|kind| (at, kind)));
        for (at, kind) in faults.skip(number).step_by(if is_torture() { 1 } else { SUBJECTS.len() }) {
            let mut run = Run::new(subject);
            run.disk.state().fault = Some((at, Fault::Error(kind)));
            let failures = steps.iter().filter(|step| run.step(step).is_err()).count();
            // Clearing away old files is tried again later, and is an error only if it still fails at closing.
            let operation = run.disk.state().history[at];
            assert!(
                failures > 0 || ["list", "remove"].contains(&operation),
                "{subject:?}: a failed {operation} went unreported"
            );
            run.exit();
            run.disk.restart();
            run.check(false, &mut random).unwrap_or_else(|loss| panic!("{subject:?}, {operation} {at}: {loss}"));
            run.disk.cut_power(&mut random);
            run.check(true, &mut random)
                .unwrap_or_else(|loss| panic!("{subject:?}, {operation} {at}, then a power cut: {loss}"));
        }
    }
}

#[test]
fn a_disk_that_stays_full_loses_nothing_and_the_writer_goes_on_once_there_is_room() {
    let mut random = Rng::with_seed(4);
    for (number, subject) in SUBJECTS.iter().enumerate() {
        let steps = life(subject, &mut random);
        let operations = operations(subject, &steps);
        let places = (0..operations.len()).filter(|&at| NEEDS_SPACE.contains(&operations[at]));
        for at in places.skip(number).step_by(if is_torture() { 1 } else { SUBJECTS.len() }) {
            let mut run = Run::new(subject);
            run.disk.state().fault = Some((at, Fault::Full));
            let mut failures = steps.iter().filter_map(|step| run.step(step).err());
            let first = failures.next();
            let is_reported = matches!(&first, Some(Error::Io { cause, .. }) if cause.kind() == ErrorKind::StorageFull);
            assert!(is_reported, "{subject:?}, full from {at}: {first:?}");
            failures.take(random.usize(..4)).for_each(drop);
            run.check(false, &mut random).unwrap_or_else(|loss| panic!("{subject:?}, full from {at}: {loss}"));

            // A task's failure from before there was room may be reported once more.
            run.disk.state().fault = None;
            recover(&mut run, &mut random).or_else(|_| recover(&mut run, &mut random)).unwrap();
            run.exit();
            run.disk.cut_power(&mut random);
            run.check(true, &mut random).unwrap_or_else(|loss| panic!("{subject:?}, full from {at}, then not: {loss}"));
        }
    }
}
