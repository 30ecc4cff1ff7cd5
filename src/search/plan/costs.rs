//! What the steps of a search cost, in the time that scanning one byte of sketches takes.
//!
//! The figures need only be right within a factor of about two: near the point where two plans cost the same, it
//! matters little which is chosen.

use crate::error::Result;
use crate::metric::Space;
use crate::search::hits::Work;
use crate::snapshot::SegmentReader;
use crate::storage::Rows;

/// The wait for a bucket or an item whose place was not known in advance: a few cache misses in a row, in which a
/// scan would get through about this many bytes.
pub(super) const FETCH: f64 = 2000.0;

/// The same for an item among many that are fetched together, whose misses overlap.
const BULK_FETCH: f64 = 256.0;

/// What a row of an exact scan costs besides its bytes: finding its item, and comparing with the bound.
const ROW_OF_SCAN: f64 = 48.0;

/// What any walk costs before its first list: a dozen buffers, and preparing the query.
const START_OF_WALK: f64 = 8.0 * FETCH;

/// An item that must be prepared to be measured, as a text is split and hashed, takes this many times as long as
/// reading it.
pub(super) const PREPARING: f64 = 12.5;

/// What fetching a row's own sketch and laying it out for a scan costs, besides its bytes.
const GATHERING: f64 = 100.0;

/// Of sifted rows, about so many are measured for each hit, and this share of the rest.
const SIFTED_PER_HIT: f64 = 4.0;
const SIFTED_SHARE: f64 = 0.02;

/// A walk with no filter costs about as much as scanning this many times √n entries: its centres, some
/// lists and its items.
const WALK_PER_ROOT: f64 = 20.0;

/// A row's part in the few dozen slices of Bloom filters that a short passage reads.
const BLOOM_OF_ROW: f64 = 30.0;

/// The sizes that decide what searching one segment costs.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct Costs {
    /// Dead ones included.
    pub rows: f64,
    /// Scanning one entry of a posting list.
    pub entry: f64,
    /// Measuring one item that is in the cache.
    pub item: f64,
}

impl Costs {
    pub fn of(segment: &SegmentReader, space: &Space) -> Result<Self> {
        let slowdown = if space.prepares_each_row() { PREPARING } else { 1.0 };
        Ok(Self {
            rows: f64::from(segment.rows.len()),
            entry: (size_of::<u32>() * segment.tables()?.postings.words()) as f64,
            item: segment.rows.item_bytes() as f64 * slowdown,
        })
    }

    /// For a walk that did this much.
    pub fn of_walk(&self, work: Work) -> f64 {
        self.of_lists(work) + self.of_candidates(work.items as f64)
    }

    /// The part of that which went on posting lists.
    pub fn of_lists(&self, work: Work) -> f64 {
        work.buckets as f64 * FETCH + work.sketches as f64 * self.entry
    }

    /// For measuring this many in a walk. It sums distances in `f64`, at half the speed of a scan's `f32`.
    pub fn of_candidates(&self, candidates: f64) -> f64 {
        candidates * (FETCH + 2.0 * self.item)
    }

    /// The least that a walk can cost which finds this many hits. Each takes about two candidates.
    pub fn of_shortest_walk(&self, tables: usize, hits: f64) -> f64 {
        START_OF_WALK + tables as f64 * FETCH + self.of_candidates(2.0 * hits)
    }

    pub fn of_usual_walk(&self) -> f64 {
        WALK_PER_ROOT * self.rows.sqrt() * self.entry
    }

    /// For finding this many hits among so many rows, through their own sketches.
    pub fn of_sifting(&self, rows: f64, hits: f64) -> f64 {
        let measured = rows.min(SIFTED_PER_HIT * hits + SIFTED_SHARE * rows);
        START_OF_WALK + rows * (GATHERING + 2.0 * self.entry) + self.of_measuring(measured)
    }

    /// For measuring this many of the rows in order. It is never more than reading them all.
    pub fn of_measuring(&self, rows: f64) -> f64 {
        (rows * (BULK_FETCH + self.item)).min(self.rows * (ROW_OF_SCAN + self.item))
    }

    /// For scanning one entry of every row.
    pub fn of_all_sketches(&self) -> f64 {
        self.rows * self.entry
    }

    pub fn of_scanning_blooms(&self) -> f64 {
        START_OF_WALK + self.rows * BLOOM_OF_ROW
    }

    /// For a whole sweep. Measuring the survivors costs about as much as the sketches.
    pub fn of_sweep(&self) -> f64 {
        2.0 * self.of_all_sketches()
    }
}
