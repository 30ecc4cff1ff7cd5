//! Which flushes and merges run in the background, and when the writer's caller waits for them.
//!
//! A task starts when a turn ends with something due. A flush never waits for a merge, and a long merge does not hold
//! up the short ones behind it, so commits go on however large the index is.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::checkpoint::Reason;
use super::committer::Committer;
use super::task::{Product, Source, Task};
use super::tiers::{self, Appetite, Merging, Size};
use super::turns::{Turn, Turns};
use crate::error::{Error, Result};
use crate::job::Progress;
use crate::storage::Rows;

/// Each further merge takes only what has come since the one before it began, so it is some tens of times shorter. With
/// three, the last is brief beside an index of any size.
const MOST_MERGES: usize = 3;
/// Beside a running merge, another starts only for this many segments. For fewer it would take the cores from the
/// first, to hash rows that will be hashed again when that ends.
const LEAST_PILE: usize = 24;
/// With more segments of its own than this, the writer is outrunning its merges, and queries are slow.
const MOST_SEGMENTS: usize = 64;
/// Each flush then costs the caller this many pauses. To wait for a merge to end instead would stall
/// one commit for seconds.
const PAUSES_WHEN_OUTRUNNING: usize = 8;

// Shares of the memory budget, as divisors. A job seldom uses much over half of its share.
const FIRST_MERGE_SHARE: usize = 2;
const SMALL_TASK_SHARE: usize = 8;
const TRANSACTION_SHARE: usize = 2;

impl Committer {
    /// What a checkpoint of the caller's may merge.
    pub fn merging(&self) -> Merging {
        let upkeep = &self.upkeep;
        let places = upkeep.merges().filter_map(|merge| merge.place_in(&self.snapshot));
        Merging {
            appetite: if upkeep.is_closing { upkeep.appetite_at_closing() } else { Appetite::Usual },
            first_own_file: upkeep.first_own_file,
            busy_segments: places.map(|place| place.end).max().unwrap_or(0),
        }
    }

    /// The share of the memory that is left for a transaction, as a divisor.
    pub fn transaction_share(&self) -> usize {
        if self.upkeep.merges().next().is_some() { TRANSACTION_SHARE } else { 1 }
    }

    fn sizes(&self) -> Vec<Size> {
        self.snapshot.corpus.segments.iter().map(|segment| Size::of(segment, self.upkeep.first_own_file)).collect()
    }

    /// The newest run of `sizes` that is worth rewriting.
    fn due_group(&self, sizes: &[Size], appetite: Appetite) -> Option<Range<usize>> {
        let is_worth_it =
            |group: &Range<usize>| group.len() > 1 || sizes[group.start].dead >= self.options.limits.dead_rows;
        let groups = tiers::plan(sizes, appetite).into_iter().rev();
        groups.filter(|group| group.rewrite).map(|group| group.segments).find(is_worth_it)
    }

    pub fn why_checkpoint_at_closing(&self) -> Option<Reason<'static>> {
        if !self.has_log() {
            return Some(Reason::Recovery);
        }
        let has_long_log = self.snapshot.log.length > self.options.limits.closing_bytes;
        let is_merge_due =
            self.upkeep.may_merge && self.due_group(&self.sizes(), self.upkeep.appetite_at_closing()).is_some();
        (has_long_log || is_merge_due).then_some(Reason::Closing)
    }

    fn due_merge(&self) -> Option<Range<usize>> {
        let running = self.upkeep.merges().count();
        if !self.upkeep.may_merge || running >= MOST_MERGES {
            return None;
        }
        let busy = self.merging().busy_segments;
        let group = self.due_group(&self.sizes()[busy..], Appetite::Usual)?;
        (running == 0 || group.len() >= LEAST_PILE).then_some(busy + group.start..busy + group.end)
    }

    /// Half as many dead rows as live ones are a third of all.
    fn has_many_dead_rows(&self) -> bool {
        let corpus = &self.snapshot.corpus;
        corpus.dead_rows() >= self.options.limits.dead_rows.max(corpus.len() / 2)
    }

    /// Starts no more tasks, and gives up each merge whose result the closing checkpoint would merge again.
    pub fn begin_closing(&mut self) {
        self.upkeep.is_closing = true;
        for merge in self.upkeep.merges() {
            let Some(place) = merge.place_in(&self.snapshot) else { continue };
            let mut sizes = self.sizes();
            sizes.splice(place.clone(), [Size::merged(&sizes[place.clone()])]);
            if self.due_group(&sizes, self.upkeep.appetite_at_closing()).is_some_and(|due| due.contains(&place.start)) {
                merge.cancel();
            }
        }
    }

    /// A failure that comes of losing the folder is of no interest beside that loss.
    pub fn take_failure(&mut self) -> Result<()> {
        match self.upkeep.failure.take() {
            Some(failure) if self.holds_lock()? => Err(failure),
            _ => Ok(()),
        }
    }

    fn install(&mut self, task: &Task, product: Result<Product>) -> Result<()> {
        let product = self.note_failure(product)?;
        let place = task.place_in(&self.snapshot).filter(|_| !task.is_cancelled()).ok_or(Error::Cancelled)?;
        self.check_usable()?;
        self.move_to(task.install(product, place, &self.snapshot, &self.numbers))?;
        self.upkeep.note_checkpoint();
        Ok(())
    }

    fn note_failure_of_task(&mut self, error: Error) {
        if matches!(error, Error::Cancelled) {
            return;
        }
        let message = format!("a flush or merge in the background has failed, which loses no commit: {error}");
        self.upkeep.failure.get_or_insert(error);
        log::warn!("{message}");
    }
}

impl Turn {
    /// After a failure nothing starts until the caller has heard of it.
    pub fn start_due_tasks(&mut self) {
        if !self.may_tidy() || self.turns.is_inherited() || self.upkeep.is_closing || self.upkeep.failure.is_some() {
            return;
        }
        let tail = &self.snapshot.corpus.tail;
        let has_dead_tail = tail.live() < tail.len() as usize;
        let clears_dead_rows = self.upkeep.tasks.is_empty() && self.has_many_dead_rows();
        self.upkeep.may_merge |= clears_dead_rows;

        let is_flush_due = self.options.limits.is_flush_due(&self.snapshot) || (clears_dead_rows && has_dead_tail);
        if is_flush_due && !self.upkeep.is_flushing() {
            if self.sizes().iter().filter(|size| size.is_own).count() > MOST_SEGMENTS {
                self.upkeep.pauses_owed = PAUSES_WHEN_OUTRUNNING;
            }
            self.start(Source::Tail, SMALL_TASK_SHARE);
        }
        if let Some(segments) = self.due_merge() {
            let is_first = self.upkeep.merges().next().is_none();
            self.start(Source::Segments(segments), if is_first { FIRST_MERGE_SHARE } else { SMALL_TASK_SHARE });
        }
    }

    fn start(&mut self, source: Source, memory_share: usize) {
        let resources = self.options.resources.with_memory_share(memory_share);
        let task = Arc::new(Task::new(self.snapshot.clone(), source, &self.numbers, resources));
        let turns = self.turns.clone();
        let own_task = task.clone();
        match self.turns.folder.spawn(move || run(&own_task, &turns)) {
            Ok(()) => self.upkeep.tasks.push(task),
            Err(error) => self.note_failure_of_task(error),
        }
    }

    /// Back-pressure: waits until the log can take another commit, and slows a caller who outruns the merges.
    pub fn make_room(mut self) -> Result<Self> {
        loop {
            let is_full = self.upkeep.is_flushing() && !self.options.limits.has_room_for_any_commit(&self.snapshot);
            let owes_pause = self.upkeep.pauses_owed > 0 && self.upkeep.merges().next().is_some();
            if !is_full && !owes_pause {
                return Ok(self);
            }
            self.upkeep.pauses_owed = self.upkeep.pauses_owed.saturating_sub(1);
            self.report_waiting()?;
            self = self.pause()?;
        }
    }

    /// Waits until no task is running. If the hook cancels the wait, the tasks are given up, which does not take long.
    pub fn wait_for_tasks(mut self) -> Result<Self> {
        let mut outcome = Ok(());
        while !self.upkeep.tasks.is_empty() {
            outcome = outcome.and_then(|()| self.report_waiting());
            if outcome.is_err() {
                self.abandon_tasks();
            }
            self = self.pause()?;
        }
        outcome.map(|()| self)
    }

    fn abandon_tasks(&mut self) {
        self.upkeep.is_closing = true;
        self.upkeep.cancel_all();
    }

    fn report_waiting(&self) -> Result<()> {
        // It may be the hook that has panicked, and a second panic would end the process.
        if std::thread::panicking() {
            return Err(Error::Cancelled);
        }
        self.options.resources.report(Progress { stage: "merging", done: 0, total: None })
    }
}

/// The life of a task's thread. Whatever happens, it takes the task off the list, or the writer could never close.
fn run(task: &Arc<Task>, turns: &Arc<Turns>) {
    let fault = || {
        let reason = "a merge in the background has panicked, which loses no commit; open the index again";
        Err(Error::WriterFailed { path: turns.folder.path().to_owned(), reason })
    };
    let product = catch_unwind(AssertUnwindSafe(|| task.build()));
    let Some(mut turn) = turns.take_as_task() else { return };
    let was_sound = turn.may_tidy();

    // A panic may come after the new manifest is in place, so that a sweep by the old one would remove its files.
    let installed = product.and_then(|product| catch_unwind(AssertUnwindSafe(|| turn.install(task, product))));
    let outcome = installed.unwrap_or_else(|_| {
        turn.poison();
        fault()
    });
    turn.upkeep.tasks.retain(|other| !Arc::ptr_eq(other, task));
    if was_sound && let Err(error) = outcome {
        turn.note_failure_of_task(error);
    }
    turn.sweep_or_warn();
    turn.start_due_tasks();
}
