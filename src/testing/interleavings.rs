//! A writer, its tasks and readers that refresh, in the orders that shuttle chooses. `scripts/check-threads` runs it.
//!
//! Shuttle may switch threads at each operation of the disk, and at each use of the writer's mutex and its condition
//! variable. It reports a deadlock, and prints the schedule of any failure so that it can be replayed.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use fastrand::Rng;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner};

use super::disk::{Disk, Fault};
use super::model::{self, Change, Edit, Model, SUBJECTS, Subject};
use super::script::{Run, Step};
use crate::Index;

const HISTORIES: u64 = 110;
/// For each history and each of the two schedulers.
const ORDERS: usize = 25;
/// The priority changes in an order. Most faults of concurrency need two or fewer (Burckhardt et al. 2010).
const DEPTH: usize = 4;

const STEPS: usize = 16;
const READERS: usize = 2;
const REFRESHES: usize = 12;

fn for_each_order(test: fn(&'static Subject, &mut Rng)) {
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    for seed in 0..HISTORIES {
        let test = move || test(&SUBJECTS[seed as usize % SUBJECTS.len()], &mut Rng::with_seed(seed));
        Runner::new(RandomScheduler::new_from_seed(seed, ORDERS), config.clone()).run(test);
        Runner::new(PctScheduler::new_from_seed(seed, DEPTH, ORDERS), config.clone()).run(test);
    }
}

/// Most steps fill the log, so that flushes and merges are always under way.
fn history(subject: &Subject, random: &mut Rng) -> Vec<Step> {
    let mut steps = vec![Step::Build(subject.adds(20, random))];
    steps.extend((1..STEPS).map(|_| match random.u8(..12) {
        0 => Step::Compact,
        1 => Step::Close,
        2 => Step::Commit((0..10).map(|_| Change::Delete(subject.id(random))).collect()),
        3..6 => Step::Edit(Edit::random(subject, random)),
        _ => Step::Commit(subject.adds(8, random)),
    }));
    steps
}

/// What the index holds after each step.
fn states(steps: &[Step]) -> Vec<Model> {
    let mut model = Model::default();
    let after = |step: &Step| {
        match step {
            Step::Build(changes) | Step::Commit(changes) => _ = model.commit(changes),
            Step::Edit(edit) => _ = model.edit(edit),
            _ => {}
        }
        model.clone()
    };
    steps.iter().map(after).collect()
}

/// Each refresh must give a whole commit: not older than the last one seen, nor than any that had returned before.
fn follow(disk: &Disk, states: &[Model], last_returned: &AtomicUsize) {
    let mut reader = Index::open_in(&disk.folder()).unwrap();
    let mut seen = 0;
    for _ in 0..REFRESHES {
        let oldest = last_returned.load(SeqCst).max(seen);
        reader.refresh().unwrap();
        let newest = (last_returned.load(SeqCst) + 1).min(states.len() - 1);
        seen = (oldest..=newest).find(|&step| states[step].describes(&reader).unwrap()).expect("no whole commit");
    }
}

#[test]
fn readers_see_whole_commits_in_order() {
    for_each_order(|subject, random| {
        let steps = history(subject, random);
        let states = Arc::new(states(&steps));
        let last_returned = Arc::new(AtomicUsize::new(0));
        let mut run = Run::new(subject);
        run.step(&steps[0]).unwrap();

        let readers = [(); READERS].map(|()| {
            let disk = run.disk.clone();
            let states = states.clone();
            let last_returned = last_returned.clone();
            shuttle::thread::spawn(move || follow(&disk, &states, &last_returned))
        });
        for (number, step) in steps.iter().enumerate().skip(1) {
            run.step(step).unwrap();
            last_returned.store(number, SeqCst);
        }
        run.exit();
        for reader in readers {
            reader.join().unwrap();
        }
        run.check(true, random).unwrap();
    });
}

#[test]
fn a_failure_on_any_thread_leaves_none_waiting_and_the_lock_free() {
    for_each_order(|subject, random| {
        let steps = history(subject, random);
        let mut run = Run::new(subject);
        run.step(&steps[0]).unwrap();
        run.disk.restart();
        let faults = [Fault::Error(std::io::ErrorKind::Other), Fault::Full, Fault::Stop];
        run.disk.state().fault = Some((random.usize(..200), faults[random.usize(..faults.len())]));

        // Shuttle refuses a test of one thread, and the fault may come before any task has started.
        let folder = run.disk.folder();
        let reader = shuttle::thread::spawn(move || drop(Index::open_in(&folder)));
        for step in &steps[1..] {
            _ = run.step(step);
        }
        run.exit();
        reader.join().unwrap();

        run.disk.restart();
        run.check(false, random).unwrap();
        model::options().open_in(&run.disk.folder()).unwrap().close().unwrap();
    });
}
