//! What a family owes the rest of the engine.

use super::learned::links::Linker;
use super::sketch::Scanner;
use crate::error::Result;
use crate::maths::standard_errors;
use crate::metric::{Point, Space};
use crate::storage::Entries;

/// Finding a bucket takes about as long as scanning this many entries: it is a few cache misses in a row.
pub(super) const PROBE_COST: f64 = 150.0;

/// The hash functions of one segment. Table 0 holds every row, so scanning it misses nothing.
pub(crate) trait Hashing: Send + Sync {
    fn tables(&self) -> usize;

    /// The hashes in a table's key.
    fn hashes(&self) -> usize;

    /// The 32-bit words of a sketch.
    fn sketch_words(&self) -> usize;

    /// Whether its recall has no formula, and must be measured.
    fn needs_calibration(&self) -> bool {
        self.centred().is_some()
    }

    /// Whether every query with these parameters looks only in the buckets that it would itself be stored in.
    fn probes_only_own_buckets(&self, _params: SearchParams) -> bool {
        false
    }

    /// `None` unless its buckets lie around centres.
    fn centred(&self) -> Option<&dyn Centred> {
        None
    }

    /// `None` unless it can sketch a row apart from any bucket.
    fn row_sketcher(&self) -> Option<&dyn RowSketcher> {
        None
    }

    /// Adds the entries of these rows.
    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries);

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>);

    fn encode(&self) -> Result<Vec<u8>>;
}

/// Buckets that lie around fitted centres. Their probes report [`Coverage::Centres`].
pub(crate) trait Centred {
    /// `None` unless its rows can be linked.
    fn linker(&self) -> Option<Linker<'_>>;

    /// How the rows lie around the centres.
    fn residuals(&self) -> Residuals;

    /// As vectors of the space.
    fn centres(&self, space: &Space) -> Vec<Vec<f32>>;

    /// The buckets around one of them.
    fn around(&self, centre: u32) -> Bucket;
}

/// Sketches that belong to no bucket, for the rows that pass a filter. They are as long as those in the lists.
pub(crate) trait RowSketcher: Sync {
    /// Replaces the contents of `out`.
    fn sketch(&self, row: &Point, out: &mut Vec<u32>);

    /// Its lower bounds lie this many standard `errors` below its estimates.
    fn scanner(&self, query: &Point, errors: f32) -> Box<dyn Scanner>;
}

/// What a query asks of one segment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SearchParams {
    /// The share of the true neighbours that may be missed.
    pub miss: f64,
    /// No hit lies beyond this, if it is given.
    pub radius: Option<f64>,
    /// Probe this many buckets a table, whatever the recall.
    pub probes: Option<usize>,
    /// What calibration found to be enough, if it reaches that far.
    pub effort: Option<Effort>,
}

impl SearchParams {
    /// The sketches' share of what may be missed; the buckets have the rest. Widening a sketch's margin costs less
    /// than probing further, so the sketches take the smaller part.
    pub(super) const SKETCH_SHARE: f64 = 0.25;

    /// The share of the true neighbours that may lie outside the buckets probed.
    pub fn bucket_miss(&self) -> f64 {
        self.miss * (1.0 - Self::SKETCH_SHARE)
    }

    /// How many standard errors a sketch's lower bound lies below its estimate.
    pub(super) fn errors(&self) -> f32 {
        self.effort.map_or_else(|| standard_errors(self.miss * Self::SKETCH_SHARE) as f32, |effort| effort.errors)
    }
}

/// The two dials of a calibrated family.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Effort {
    /// How far past the nearest bucket to probe, in units of the current bound.
    pub reach: f32,
    /// As [`SearchParams::errors`].
    pub errors: f32,
}

impl Effort {
    /// The largest k that is calibrated.
    pub const MOST_HITS: usize = 100;

    pub fn max(self, other: Self) -> Self {
        Self { reach: self.reach.max(other.reach), errors: self.errors.max(other.errors) }
    }
}

/// How a search of one segment stands.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ProbeState {
    /// Only rows within this distance are still wanted. It never grows.
    pub bound: f64,
    /// Entries scanned so far.
    pub scanned: usize,
    /// Entries in table 0.
    pub rows: usize,
}

/// The order in which one query looks at a segment's buckets, most promising first.
///
/// A probe does not decide when to stop. It reports its [`Coverage`], and the search's stopping rule judges that.
pub(crate) trait Probe {
    /// What is known of the rows within `bound` that lie in none of the buckets named so far.
    /// It is asked before each [`Probe::advance`].
    fn coverage(&mut self, bound: f64) -> Coverage;

    /// Adds the next bucket to `round`, or the next several if they belong together. It adds none if none is left.
    fn advance(&mut self, state: ProbeState, round: &mut Vec<Bucket>);

    /// From now on, names each of the remaining rows once, in the order that is quickest to read.
    /// It is asked only of a probe that reports [`Coverage::Centres`].
    fn start_sweep(&mut self) {}

    /// Whether it has set out to name every row.
    fn is_sweep(&self) -> bool {
        false
    }

    /// How many times to advance before the buckets are scanned, and the bound tightens.
    fn round_length(&self) -> usize {
        1
    }
}

/// A family's evidence about the rows that a query has not met.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Coverage {
    /// Nothing can be said yet.
    Unknown,
    /// Every row that is nearer than this has been met.
    Certain { nearer_than: f64 },
    /// A row at the bound has not been met with this chance, over the family's random functions.
    Chance { missed: f64 },
    /// The buckets lie around centres, and the next one is this far away.
    Centres(CentreGap),
}

/// Where the next centre lies. All distances are squared, and in the segment's own Euclidean coordinates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CentreGap {
    /// The centres that have been probed.
    pub probed: usize,
    /// From the query to its second nearest centre.
    pub second: f32,
    /// From the query to the nearest centre that has not been probed.
    pub next: f32,
    /// The search's bound.
    pub bound: f32,
    /// False if the metric is only roughly Euclidean, so that `bound` is an estimate.
    pub is_bound_exact: bool,
    pub residuals: Residuals,
}

/// How a segment's rows lie around their nearest centres.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Residuals {
    /// On average.
    pub squared_length: f32,
    /// Their effective dimension: as many directions, if all were used alike, would leave two residuals as far from
    /// parallel as they are. Data that lies on a thin sheet has far fewer than it has coordinates.
    pub dimension: f32,
}

impl Residuals {
    /// Format 1 did not measure them.
    pub const UNKNOWN: Self = Self { squared_length: f32::INFINITY, dimension: f32::INFINITY };

    pub fn are_known(self) -> bool {
        self.squared_length.is_finite()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Bucket {
    pub table: usize,
    /// The first and last of a run of keys. `None` stands for the whole table.
    pub keys: Option<[u32; 2]>,
    /// For the scanner: the query's squared distance from the bucket's centre, or its weight for the bucket's term.
    pub value: Option<f32>,
}

impl Bucket {
    pub const EVERYTHING: Self = Self { table: 0, keys: None, value: None };

    pub fn new(table: usize, key: u32) -> Self {
        Self { table, keys: Some([key; 2]), value: None }
    }
}
