//! What the steps of a search cost, in the time that scanning a byte of sketches takes.

use super::Work;
use crate::metric::Space;
use crate::snapshot::SegmentReader;
use crate::storage::Rows;

/// Besides its bytes, for a bucket or an item that a query waits for.
const FETCH: f64 = 2000.0;
/// The same for an item among many that are fetched together.
const BULK_FETCH: f64 = 256.0;

impl SegmentReader {
    pub(super) fn cost_of(&self, work: Work, space: &Space) -> f64 {
        let [buckets, sketches, items] = [work.buckets, work.sketches, work.items].map(|count| count as f64);
        buckets * FETCH + sketches * self.entry_bytes() + items * (FETCH + 2.0 * self.measuring(space))
    }

    /// For each row of an exact scan that skips rows.
    pub(super) fn cost_of_item(&self, space: &Space) -> f64 {
        BULK_FETCH + self.measuring(space)
    }

    /// For a query that scans every sketch. Its survivors cost about as much again.
    pub(super) fn cost_of_sweep(&self) -> f64 {
        2.0 * f64::from(self.rows.len()) * self.entry_bytes()
    }

    fn measuring(&self, space: &Space) -> f64 {
        // A text must be split and hashed to be measured.
        self.rows.item_bytes() as f64 * if space.text.is_some() { 12.5 } else { 1.0 }
    }

    fn entry_bytes(&self) -> f64 {
        (4 * self.tables.postings.words()) as f64
    }
}
