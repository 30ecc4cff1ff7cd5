//! The numbers of new files.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Hands out each number once, to whichever thread asks. The numbers of a failed batch are not given back: its files
/// may still be there.
pub(super) struct FileNumbers {
    next: AtomicU64,
}

impl FileNumbers {
    pub fn starting_at(next: u64) -> Self {
        Self { next: AtomicU64::new(next) }
    }

    pub fn take(&self) -> u64 {
        self.take_run(1)
    }

    /// Returns the first of `count` numbers in a row.
    pub fn take_run(&self, count: usize) -> u64 {
        self.next.fetch_add(count as u64, Relaxed)
    }

    /// Above every number taken so far.
    pub fn next(&self) -> u64 {
        self.next.load(Relaxed)
    }
}
