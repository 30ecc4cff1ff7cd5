//! How much the log may hold.

use crate::snapshot::Snapshot;
use crate::storage::{Changes, Log, Rows, Tail};

/// While a flush is under way, commits may fill the log to this many times its limits. With less, a writer that commits
/// without a pause makes many tiny segments; with more, its readers pay for a long tail.
const HEADROOM: f64 = 8.0;

/// When the log is flushed into a segment. Lower limits make more small segments, each at the cost of hashing and
/// several syncs; what higher ones cost is said of each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogLimits {
    /// Every query scans the tail's items. The default is about what a core's own cache holds.
    pub tail_bytes: usize,
    /// Every query measures each of the tail's rows, however short, and every filter parses those
    /// and the logged updates.
    pub tail_rows: usize,
    /// Every reader that opens or refreshes reads the log. The default holds a sector for each row of a full tail.
    pub log_bytes: u64,
    /// A writer that closes leaves no more than this for its readers. The default lets some fifteen short-lived writers
    /// each commit once before one of them pays for a checkpoint.
    pub closing_bytes: u64,
    /// Dead rows are cleared away when they are a third of all rows, and at least this many. Without that floor, a
    /// tiny index would be rewritten at nearly every delete.
    pub dead_rows: usize,
}

impl Default for LogLimits {
    fn default() -> Self {
        Self { tail_bytes: 1 << 20, tail_rows: 1024, log_bytes: 4 << 20, closing_bytes: 64 << 10, dead_rows: 64 }
    }
}

impl LogLimits {
    /// Whether a commit is small enough for the log, and the log has room for it.
    pub(super) fn admit(&self, snapshot: &Snapshot, changes: &Changes) -> bool {
        self.is_small(changes) && self.fill(snapshot) + self.share_of(changes) <= HEADROOM
    }

    pub(super) fn is_small(&self, changes: &Changes) -> bool {
        self.share_of(changes) <= 1.0
    }

    pub(super) fn is_long(&self, tail: &Tail) -> bool {
        self.share(tail.len() as usize, tail.bytes(), 0) > 1.0
    }

    fn share_of(&self, changes: &Changes) -> f64 {
        self.share(changes.adds() + changes.updates(), changes.as_bytes().len(), Log::space_for(changes))
    }

    pub(super) fn is_flush_due(&self, snapshot: &Snapshot) -> bool {
        self.fill(snapshot) >= 1.0
    }

    pub(super) fn has_room_for_any_commit(&self, snapshot: &Snapshot) -> bool {
        self.fill(snapshot) + 1.0 <= HEADROOM
    }

    fn fill(&self, Snapshot { corpus, log, .. }: &Snapshot) -> f64 {
        self.share(corpus.logged_payloads(), corpus.tail.bytes(), log.length)
    }

    /// Of whichever limit is nearest.
    fn share(&self, rows: usize, item_bytes: usize, log_bytes: u64) -> f64 {
        let of_tail = (rows as f64 / self.tail_rows as f64).max(item_bytes as f64 / self.tail_bytes as f64);
        of_tail.max(log_bytes as f64 / self.log_bytes as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::Folder;

    /// A writer waits for its flush before it comes to this, unless flushes keep failing.
    #[test]
    fn no_commit_takes_the_log_past_its_headroom() {
        let limits = LogLimits::default();
        let mut snapshot = Snapshot::empty(&Folder::at("index"));
        snapshot.log.length = HEADROOM as u64 * limits.log_bytes - Log::space_for(&Changes::default());
        assert!(limits.admit(&snapshot, &Changes::default()));
        snapshot.log.length += 1;
        assert!(!limits.admit(&snapshot, &Changes::default()));
    }
}
