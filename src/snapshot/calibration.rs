//! What effort a segment was measured to need for each recall.

use crate::error::Result;
use crate::family::Effort;
use crate::maths::standard_errors;
use crate::storage::{FormatVersion, Stored, v1, v2};

/// At equal effort, the largest k misses up to about this many times the share that k = 1 does.
const USUAL_MISS_RATIO: f32 = 3.0;
/// At this ratio, it is taken as certain that rows have near-copies. Between the two, the remedy is blended in.
const NEAR_COPY_MISS_RATIO: f32 = 5.0;

/// At the least effort, the odds that one of the largest k is missed are at least this many times those for the k before
/// it. On pictures, their descriptors and sentences they are 1.7 to 3 times.
const USUAL_ODDS_RATIO: f32 = 1.4;
/// At this ratio, it is taken as certain that rows lie in clumps. With a hundred noisy copies of each it is under 0.7.
const CLUMPED_ODDS_RATIO: f32 = 1.1;

#[derive(Clone, Debug, Default)]
pub(crate) struct Calibration {
    /// With held-out rows as the queries.
    pub on_rows: Curves,
    /// With the index's sample queries, if it has any.
    pub on_queries: Option<Curves>,
}

/// The share missed against the effort, for one kind of query.
#[derive(Clone, Debug, Default)]
pub(crate) struct Curves {
    /// By rising k. Empty where nothing was measured.
    pub levels: Vec<Level>,
}

/// The measurements for one k.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub k: u32,
    /// By rising effort.
    pub points: Vec<CalibrationPoint>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CalibrationPoint {
    /// The share of neighbours missed, plus the margin that the size of the sample calls for.
    pub miss: f32,
    pub effort: Effort,
}

impl Calibration {
    /// `version` is that of the segment's postings. `None` if the bytes are malformed; empty ones stand for nothing.
    pub fn decode(bytes: &[u8], version: FormatVersion) -> Option<Self> {
        if bytes.is_empty() {
            return Some(Self::default());
        }
        let stored = match version {
            FormatVersion::V1 => v2::calibration::Calibration { on_rows: Stored::from_bytes(bytes)?, on_queries: None },
            FormatVersion::V2 | FormatVersion::V3 => Stored::from_bytes(bytes)?,
        };
        Some(Self {
            on_rows: Curves::from_frozen(&stored.on_rows),
            on_queries: stored.on_queries.as_ref().map(Curves::from_frozen),
        })
    }

    /// In the latest format.
    pub fn encode(&self) -> Result<Vec<u8>> {
        if self.on_rows.levels.is_empty() {
            return Ok(Vec::new());
        }
        let on_queries = self.on_queries.as_ref().map(Curves::to_frozen);
        v2::calibration::Calibration { on_rows: self.on_rows.to_frozen(), on_queries }.to_bytes()
    }
}

impl Curves {
    fn from_frozen(stored: &v1::calibration::Calibration) -> Self {
        let point = |stored: &v1::calibration::Point| CalibrationPoint {
            miss: stored.miss,
            effort: Effort { reach: stored.reach, errors: stored.errors },
        };
        let level =
            |stored: &v1::calibration::Level| Level { k: stored.k, points: stored.points.iter().map(point).collect() };
        Self { levels: stored.levels.iter().map(level).collect() }
    }

    fn to_frozen(&self) -> v1::calibration::Calibration {
        let point = |&CalibrationPoint { miss, effort }: &CalibrationPoint| v1::calibration::Point {
            miss,
            reach: effort.reach,
            errors: effort.errors,
        };
        let level =
            |level: &Level| v1::calibration::Level { k: level.k, points: level.points.iter().map(point).collect() };
        v1::calibration::Calibration { levels: self.levels.iter().map(level).collect() }
    }

    /// The effort that finds `k` neighbours. `None` if the sample was too small to vouch for this recall.
    pub fn effort(&self, k: f32, miss: f32) -> Option<Effort> {
        let measured = self.measured_effort(k, miss)?;
        let smallest = self.levels.first()?;
        let largest = self.levels.last()?;
        let ratio = largest.points.first()?.miss / smallest.points.first()?.miss;
        if ratio <= USUAL_MISS_RATIO {
            return Some(measured);
        }

        // A row's near-copies are easy to find, but a new query has none. Where they would flatter a small k, the
        // effort comes from the largest, whose neighbours are mostly strangers.
        let wary = Effort { errors: standard_errors(miss.into()) as f32, ..largest.effort(miss)? };
        let suspicion = log_fraction(USUAL_MISS_RATIO, ratio, NEAR_COPY_MISS_RATIO).min(1.0);
        Some(interpolate(measured, measured.max(wary), suspicion))
    }

    /// From 0 to 1, how sure it is that the rows lie in clumps of at least the largest k.
    ///
    /// More neighbours are spread over more buckets, and so are harder to find, unless all belong to the row's own clump.
    /// Every measurement is then flattered, and no k can stand in for a query that has no clump of its own.
    pub fn clumping(&self) -> f32 {
        let odds = |level: &Level| level.points.first().map(|first| first.miss / (1.0 - first.miss).max(f32::EPSILON));
        let [.., smaller, largest] = &self.levels[..] else { return 0.0 };
        let Some((smaller, largest)) = odds(smaller).zip(odds(largest)) else { return 0.0 };
        let way = log_fraction(USUAL_ODDS_RATIO, largest / smaller, CLUMPED_ODDS_RATIO);
        if way > 0.0 { way.min(1.0) } else { 0.0 }
    }

    /// Whether rows have a few near-copies each.
    pub fn shows_copies(&self) -> bool {
        let first_miss = |level: Option<&Level>| Some(level?.points.first()?.miss);
        let misses = first_miss(self.levels.first()).zip(first_miss(self.levels.last()));
        misses.is_some_and(|(smallest, largest)| largest > NEAR_COPY_MISS_RATIO * smallest)
    }

    /// The effort that is enough for every k that was measured.
    pub fn effort_for_any_k(&self, miss: f32) -> Option<Effort> {
        let (first, rest) = self.levels.split_first()?;
        let mut effort = first.effort(miss)?;
        for level in rest {
            effort = effort.max(level.effort(miss)?);
        }
        Some(effort)
    }

    /// The same, taken at its word.
    pub fn measured_effort(&self, k: f32, miss: f32) -> Option<Effort> {
        let Some(at) = self.levels.iter().position(|level| level.k as f32 >= k) else {
            return self.levels.last()?.effort(miss);
        };
        let above = &self.levels[at];
        if at == 0 || above.k as f32 == k {
            return above.effort(miss);
        }
        let below = &self.levels[at - 1];
        let way = log_fraction(below.k as f32, k, above.k as f32);
        Some(interpolate(below.effort(miss)?, above.effort(miss)?, way))
    }
}

impl Level {
    fn effort(&self, miss: f32) -> Option<Effort> {
        let at = self.points.iter().position(|point| point.miss <= miss)?;
        let enough = self.points[at];
        if at == 0 {
            return Some(enough.effort);
        }
        let too_little = self.points[at - 1];
        Some(interpolate(too_little.effort, enough.effort, log_fraction(too_little.miss, miss, enough.miss)))
    }
}

/// How far `value` is on the way from `start` to `end`, on a logarithmic scale.
fn log_fraction(start: f32, value: f32, end: f32) -> f32 {
    (value / start).ln() / (end / start).ln()
}

fn interpolate(from: Effort, to: Effort, way: f32) -> Effort {
    Effort { reach: from.reach + way * (to.reach - from.reach), errors: from.errors + way * (to.errors - from.errors) }
}
