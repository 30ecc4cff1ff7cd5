//! When a search of one segment has probed enough buckets.
//!
//! Before each step the family reports its [`Coverage`]. Some families can prove that nothing near is left, and some
//! have a formula for the chance. Buckets around fitted centres have neither, so their rule has a dial, the *reach*,
//! which calibration sets.

use super::query::Accuracy;
use crate::family::{CentreGap, Coverage, Effort, SearchParams};

#[derive(Clone, Copy, Debug)]
pub(super) struct StoppingRule {
    /// The chance with which the buckets may miss a row at the bound.
    allowed_miss: f64,
    /// `None` if every centre that the family names must be probed.
    reach: Option<f32>,
}

impl StoppingRule {
    pub fn new(params: SearchParams) -> Self {
        Self { allowed_miss: params.bucket_miss(), reach: params.effort.map(|effort| effort.reach) }
    }

    /// Whether the recall holds without another bucket. About `rows_within` rows are known to lie within `bound`.
    #[inline]
    pub fn is_met(&self, coverage: Coverage, bound: f64, rows_within: usize) -> bool {
        match coverage {
            Coverage::Unknown => false,
            Coverage::Certain { nearer_than } => bound < nearer_than,
            Coverage::Chance { missed } => missed <= self.allowed_miss,
            Coverage::Centres(gap) => self.reach.is_some_and(|reach| is_out_of_reach(gap, reach, rows_within)),
        }
    }
}

/// Whether the next centre is too far to be worth probing.
///
/// Let `dⱼ` be the distance of the `j`th centre, and `r` the bound. A neighbour lies in a far centre's bucket only by
/// crossing the plane halfway between that centre and a near one. Two centres are about `d₂` apart, so that plane is
/// about `(dⱼ² - d₂²) / 2d₂` from the query. Hence the `j`th centre is probed while
///
/// ```text
/// (dⱼ² - d₂²) × √j  ≤  reach × r × d₂
/// ```
///
/// The measure starts at the second centre, because a stored row has pulled the first towards itself. The root keeps
/// a query that is far from everything from probing everything.
fn is_out_of_reach(gap: CentreGap, reach: f32, rows_within: usize) -> bool {
    // A ball that holds more rows than were ever calibrated for spreads over more buckets.
    let crowding = (rows_within as f32 / Effort::MOST_HITS as f32).max(1.0);
    let rank = (gap.probed + 1) as f32;
    // With no bound yet this is infinite or NaN, and neither stops the search.
    let allowance = reach * (gap.bound * gap.second * crowding / rank).sqrt();
    gap.next > gap.second + allowance
}

/// When to stop a search by a distance that nothing was calibrated for. It is a rule of thumb.
///
/// On real data, the share of the neighbours that lie past the `j`th bucket falls at least as fast as `1/j`. Past the
/// last bucket that gave one of `k` hits, that share is about `1/(k + 1)`. So a search that may miss the share `m` goes
/// `1 / m(k + 1)` times as far as that bucket.
#[derive(Clone, Copy, Debug)]
pub(super) struct Patience {
    accuracy: Accuracy,
    /// A flat passes near many buckets, so its neighbours are spread over this many times more of them.
    spread: f64,
    last_gain: usize,
}

impl Patience {
    /// However low the recall, a search goes this many times as far as its last gain.
    const LEAST: f64 = 2.0;
    /// The safety factor on the estimate above.
    const MARGIN: f64 = 1.5;
    /// Hits in the first few buckets say little of how many more there are.
    const EARLIEST_LAST_GAIN: usize = 3;

    /// `directions` is the dimension of the query, which is 0 for a point.
    pub fn new(accuracy: Accuracy, directions: usize) -> Self {
        Self { accuracy, spread: ((1 + directions) as f64).sqrt(), last_gain: Self::EARLIEST_LAST_GAIN }
    }

    /// The last of `probed` buckets gave a hit.
    pub fn note_gain(&mut self, probed: usize) {
        self.last_gain = self.last_gain.max(probed);
    }

    pub fn is_spent(&self, probed: usize, hits: usize) -> bool {
        if let Some(probes) = self.accuracy.probes() {
            return probed >= probes;
        }
        let factor = Self::LEAST.max(Self::MARGIN / (self.accuracy.miss() * (hits + 1) as f64));
        probed as f64 >= factor * self.spread * self.last_gain as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(reach: Option<f32>) -> StoppingRule {
        let effort = reach.map(|reach| Effort { reach, errors: 1.0 });
        StoppingRule::new(SearchParams { miss: 0.04, radius: None, probes: None, effort })
    }

    #[test]
    fn a_proof_stops_a_search_only_once_it_covers_the_bound() {
        let coverage = Coverage::Certain { nearer_than: 3.0 };
        assert!(rule(None).is_met(coverage, 2.0, 1));
        assert!(!rule(None).is_met(coverage, 3.0, 1));
        assert!(!rule(None).is_met(Coverage::Unknown, 0.0, 1));
    }

    #[test]
    fn a_chance_must_leave_the_sketches_their_quarter_of_the_allowance() {
        assert!(rule(None).is_met(Coverage::Chance { missed: 0.029 }, 1.0, 1));
        assert!(!rule(None).is_met(Coverage::Chance { missed: 0.031 }, 1.0, 1));
    }

    #[test]
    fn a_centre_is_probed_as_the_inequality_says() {
        // With j = 4, d₂ = 3, r = 2 and a reach of 1, the limit on dⱼ² is 9 + 2 × 3 / 2.
        let gap = |next, bound| Coverage::Centres(CentreGap { probed: 3, second: 9.0, next, bound });
        assert!(!rule(Some(1.0)).is_met(gap(11.9, 4.0), 2.0, 10));
        assert!(rule(Some(1.0)).is_met(gap(12.1, 4.0), 2.0, 10));
        assert!(!rule(Some(1.0)).is_met(gap(12.1, 4.0), 2.0, 400), "a crowded ball goes further");
        assert!(!rule(Some(1.0)).is_met(gap(1e9, f32::INFINITY), f64::INFINITY, 0), "there are too few hits");
        assert!(!rule(None).is_met(gap(1e9, 4.0), 2.0, 10), "a sweep never stops");
    }

    #[test]
    fn patience_grows_with_each_gain() {
        // For 9 hits at 0.95, the factor is 1.5 / (0.05 × 10) = 3.
        let mut patience = Patience::new(Accuracy::Recall { miss: 0.05 }, 0);
        assert!(!patience.is_spent(8, 9) && patience.is_spent(10, 9));
        patience.note_gain(8);
        assert!(!patience.is_spent(23, 9) && patience.is_spent(25, 9));
    }
}
