//! What effort a segment was measured to need for each recall.

use super::options::Request;
use crate::family::Effort;

#[derive(Clone, Debug, Default, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Calibration {
    /// By rising k.
    pub levels: Vec<Level>,
}

#[derive(Clone, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Level {
    pub k: u32,
    /// By rising effort.
    pub rungs: Vec<Rung>,
}

#[derive(Clone, Copy, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Rung {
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
            return self.levels.iter().map(|level| level.effort(miss)).reduce(|a, b| Some(greater(a?, b?)))?;
        }
        // Under a bound shared with other segments, this one owes only its share of the hits.
        let effort = self.effort_at(k, miss)?;
        Some(if share < 1.0 { greater(effort, self.effort_at(k * share as f32, miss)?) } else { effort })
    }

    fn effort_at(&self, k: f32, miss: f32) -> Option<Effort> {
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

fn greater(a: Effort, b: Effort) -> Effort {
    Effort { reach: a.reach.max(b.reach), errors: a.errors.max(b.errors) }
}
