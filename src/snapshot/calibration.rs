//! What effort a segment was measured to need for each recall.

use crate::family::Effort;
use crate::maths::standard_errors;
use crate::search::Request;

/// At equal effort, the largest k misses up to about three times the share that k = 1 does. From there to the second of
/// these, it looks more and more as if rows have near-copies.
const SUSPECT_RATIOS: [f32; 2] = [3.0, 5.0];

#[derive(Clone, Debug, Default, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct Calibration {
    /// By rising k.
    pub levels: Vec<Level>,
}

#[derive(Clone, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct Level {
    pub k: u32,
    /// By rising effort.
    pub rungs: Vec<CalibrationPoint>,
}

#[derive(Clone, Copy, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct CalibrationPoint {
    /// The share of neighbours missed, plus the margin that the size of the sample calls for.
    pub miss: f32,
    pub effort: Effort,
}

impl Calibration {
    /// `None` if the sample was too small to vouch for this recall. `share` is the segment's share of the index.
    pub fn effort(&self, request: &Request, share: f64) -> Option<Effort> {
        let (miss, k) = (request.miss as f32, request.k as f32);
        if request.probes.is_some() {
            return None;
        }
        if request.radius.or(request.approx).is_some() {
            // Any number of rows may lie within a bound that is not the kth distance.
            return self.levels.iter().map(|level| level.effort(miss)).reduce(|a, b| Some(a?.max(b?)))?;
        }
        // Under a bound shared with other segments, this one owes only its share of the hits.
        let effort = self.effort_at(k, miss)?;
        Some(if share < 1.0 { effort.max(self.effort_at(k * share as f32, miss)?) } else { effort })
    }

    /// A row's near-copies are easy to find, but a new query has none. Where they would flatter a small k, the effort
    /// comes from the largest, whose neighbours are mostly strangers.
    fn effort_at(&self, k: f32, miss: f32) -> Option<Effort> {
        let (measured, [from, to]) = (self.measured_effort(k, miss)?, SUSPECT_RATIOS);
        let (smallest, largest) = (self.levels.first()?, self.levels.last()?);
        let ratio = largest.rungs.first()?.miss / smallest.rungs.first()?.miss;
        if ratio <= from {
            return Some(measured);
        }
        let wary = Effort { errors: standard_errors(miss.into()) as f32, ..largest.effort(miss)? };
        Some(between(measured, measured.max(wary), fraction(from, ratio, to).min(1.0)))
    }

    fn measured_effort(&self, k: f32, miss: f32) -> Option<Effort> {
        let above = self.levels.iter().position(|level| level.k as f32 >= k);
        match above {
            Some(at) if at > 0 && self.levels[at].k as f32 > k => {
                let [low, high] = [&self.levels[at - 1], &self.levels[at]];
                let way = fraction(low.k as f32, k, high.k as f32);
                Some(between(low.effort(miss)?, high.effort(miss)?, way))
            }
            Some(at) => self.levels[at].effort(miss),
            None => self.levels.last()?.effort(miss),
        }
    }
}

impl Level {
    fn effort(&self, miss: f32) -> Option<Effort> {
        let at = self.rungs.iter().position(|rung| rung.miss <= miss)?;
        let [low, high] = [self.rungs[at.saturating_sub(1)], self.rungs[at]];
        Some(if at == 0 { high.effort } else { between(low.effort, high.effort, fraction(low.miss, miss, high.miss)) })
    }
}

/// How far `value` is on the way from `start` to `end`, on a logarithmic scale.
fn fraction(start: f32, value: f32, end: f32) -> f32 {
    (value / start).ln() / (end / start).ln()
}

fn between(a: Effort, b: Effort, way: f32) -> Effort {
    Effort { reach: a.reach + way * (b.reach - a.reach), errors: a.errors + way * (b.errors - a.errors) }
}
