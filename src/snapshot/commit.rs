//! The outcome of a commit.

use crate::record::Id;

/// What a commit did.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Commit {
    /// Records added, those that replaced another included.
    pub added: u64,
    /// Records that gave way to one with the same id.
    pub replaced: u64,
    /// Records deleted.
    pub deleted: u64,
    /// Records whose payloads were patched.
    pub updated: u64,
    /// Ids that were to be deleted or updated, but that no record had.
    pub absent: Vec<Id>,
}

impl Commit {
    /// Adds what a later step of the same commit did.
    pub(crate) fn include(&mut self, step: Self) {
        self.added += step.added;
        self.replaced += step.replaced;
        self.deleted += step.deleted;
        self.updated += step.updated;
        self.absent.extend(step.absent);
    }
}
