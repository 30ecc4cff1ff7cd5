//! What a writer keeps track of for its tasks in the background.

use std::sync::Arc;

use super::task::{Source, Task};
use super::tiers::Appetite;
use crate::error::Error;
use crate::index::Commit;
use crate::snapshot::Snapshot;

pub(super) struct Upkeep {
    /// Cancelled ones too, until their threads have left the folder alone.
    pub tasks: Vec<Arc<Task>>,
    /// For the caller, who has yet to hear of it.
    pub failure: Option<Error>,
    /// Segments whose postings have this number or a higher one are this writer's own work.
    pub first_own_file: u64,
    /// An index that the writer has only added a few rows to is left as it was, whatever its segments.
    pub may_merge: bool,
    pub is_closing: bool,
    rows_added: u64,
    largest_commit: u64,
    /// The pauses that the caller has yet to make.
    pub pauses_owed: usize,
}

impl Upkeep {
    pub fn new(first_own_file: u64) -> Self {
        Self {
            tasks: Vec::new(),
            failure: None,
            first_own_file,
            may_merge: false,
            is_closing: false,
            rows_added: 0,
            largest_commit: 0,
            pauses_owed: 0,
        }
    }

    pub fn note_commit(&mut self, commit: &Commit) {
        self.rows_added += commit.added;
        self.largest_commit = self.largest_commit.max(commit.added);
    }

    pub fn note_checkpoint(&mut self) {
        self.may_merge = true;
    }

    /// Adopted segments stay as they are: not to hash them again is the point of adopting them.
    pub fn note_adoption(&mut self, next_file: u64) {
        self.may_merge = false;
        self.first_own_file = next_file;
    }

    /// Whether a task may be writing the file with this number.
    pub fn is_writing(&self, number: u64) -> bool {
        self.tasks.iter().any(|task| task.files.contains(&number))
    }

    pub fn cancel_all(&self) {
        for task in &self.tasks {
            task.cancel();
        }
    }

    /// For a writer that can do no more, which is all that its caller still needs to hear.
    pub fn give_up(&mut self) {
        self.cancel_all();
        self.failure = None;
    }

    pub fn cancel_outdated(&self, now: &Snapshot) {
        for task in self.tasks.iter().filter(|task| task.place_in(now).is_none()) {
            task.cancel();
        }
    }

    pub fn is_flushing(&self) -> bool {
        self.tasks.iter().any(|task| task.source == Source::Tail && !task.is_cancelled())
    }

    pub fn merges(&self) -> impl Iterator<Item = &Task> {
        self.tasks.iter().map(Arc::as_ref).filter(|task| task.source != Source::Tail && !task.is_cancelled())
    }

    pub fn appetite_at_closing(&self) -> Appetite {
        // A bulk load that is followed by a few adds is not worth hashing twice.
        Appetite::Closing { rows_added: (self.rows_added - self.largest_commit) as usize }
    }
}
