//! When a search of one segment has probed enough buckets.
//!
//! Before each step the family reports its [`Coverage`]. Some families can prove that nothing near is left, and some
//! have a formula for the chance. Buckets around fitted centres have neither, and two tests must both be passed:
//!
//! - The next centre must be [out of reach](is_out_of_reach). The reach is calibrated on the segment's own rows, so
//!   this test knows the data, but it holds only for queries that resemble them.
//! - The query's own evidence must give a low enough [estimate](estimated_miss) of what is still to be found. This test
//!   knows the query, and is the same for all data.
//!
//! `docs/recall.md` has the measurements behind the second.

use crate::family::{CentreGap, Coverage, Effort, SearchParams};
use crate::search::stopping::Recaptures;

#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct StoppingRule {
    /// The chance with which the buckets may miss a row at the bound.
    allowed_miss: f64,
    /// `None` if every centre that the family names must be probed.
    reach: Option<f32>,
    /// The highest estimate at which a search may stop. `None` if it gathers no evidence.
    tolerance: Option<f32>,
}

/// What a search knows besides the family's coverage.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct Findings {
    pub bound: f64,
    /// About how many rows are known to lie within the bound.
    pub rows_within: usize,
    pub recaptures: Option<Recaptures>,
    /// The coordinates of a point.
    pub dimension: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::search) enum Verdict {
    Stop,
    /// If it is known, `shortfall` is how many times too much is estimated to be missed.
    GoOn {
        shortfall: Option<f32>,
    },
}

impl StoppingRule {
    /// For a sweep.
    pub const NEVER: Self = Self { allowed_miss: 0.0, reach: None, tolerance: None };

    pub fn new(params: SearchParams, miss_by_evidence: Option<f64>) -> Self {
        Self {
            allowed_miss: params.bucket_miss(),
            reach: params.effort.map(|effort| effort.reach),
            tolerance: miss_by_evidence.map(tolerance),
        }
    }

    #[inline]
    pub fn judge(&self, coverage: Coverage, findings: &Findings) -> Verdict {
        let is_enough = match coverage {
            Coverage::Unknown => false,
            Coverage::Certain { nearer_than } => findings.bound < nearer_than,
            Coverage::Chance { missed } => missed <= self.allowed_miss,
            Coverage::Centres(gap) => {
                if let Some(tolerance) = self.tolerance {
                    let shortfall = estimated_miss(gap, findings.recaptures, findings.dimension) / tolerance;
                    if shortfall > 1.0 {
                        return Verdict::GoOn { shortfall: Some(shortfall) };
                    }
                }
                self.reach.is_some_and(|reach| is_out_of_reach(gap, reach, findings.rows_within))
            }
        };
        if is_enough { Verdict::Stop } else { Verdict::GoOn { shortfall: None } }
    }
}

/// The highest estimate at which a search may stop, if it may miss this share.
///
/// A search stops when its estimate happens to be low, which flatters it more the fewer lists it has seen. So the
/// tolerance is about the share itself at a recall of 0.95, and five sixths of it at 0.90.
pub(in crate::search) fn tolerance(miss: f64) -> f32 {
    (miss / (0.9 + 3.0 * miss)) as f32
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

/// Where the metric is only roughly Euclidean, so is the bound, and it is taken to be at least this many times the
/// squared distance of the centres that gave hits. Under exact metrics, few queries have their hits further out.
const FARTHEST_HITS: f32 = 1.5;

/// The share of the rows within the bound that lie in none of the lists probed, as the query's own evidence has it.
///
/// Rows are missed in two ways, and the estimate is the larger of the two.
pub(in crate::search) fn estimated_miss(gap: CentreGap, recaptures: Option<Recaptures>, dimension: usize) -> f32 {
    let Some(recaptures) = recaptures else { return 1.0 };
    let next = gap.next.max(f32::MIN_POSITIVE);
    let bound = if gap.is_bound_exact { gap.bound } else { gap.bound.max(FARTHEST_HITS * recaptures.centre) };
    let ratios = Ratios {
        found: centre_of_witnesses(gap, recaptures) / next,
        bound: bound / next,
        residual: gap.residuals.squared_length / next,
        spanned: gap.residuals.dimension.min(dimension as f32),
        dimension: dimension as f32,
    };
    let fringe = at_the_fringe(recaptures, gap.probed, ratios) * margin_for_strangers(ratios);
    fringe.max(in_other_clusters(ratios)).min(1.0)
}

/// The squared distance at which centres have given hits.
///
/// A list's own rows lie about a residual beyond its centre, and the nearest of them less. Witnesses that are farther
/// have spilled into it from another cluster, which shows once its own rows are deleted or filtered out. They speak for
/// centres that are about as far as they are.
fn centre_of_witnesses(gap: CentreGap, recaptures: Recaptures) -> f32 {
    // The query's own residuals stand in for the rows' where those are unknown, or longer than they are around here.
    let residual = gap.residuals.squared_length.min(gap.second).min(recaptures.centre);
    recaptures.centre.max(gap.bound - residual)
}

/// Squared distances from the query, as shares of the next centre's.
#[derive(Clone, Copy)]
struct Ratios {
    /// Of the centres under which the witnesses were found.
    found: f32,
    /// Of the bound.
    bound: f32,
    /// Of a row from its own centre, and not from the query.
    residual: f32,
    /// The coordinates of a point.
    dimension: f32,
    /// The directions in which a list's rows really spread.
    spanned: f32,
}

/// Rows at the fringe of the lists probed, whose own lists all lie just beyond.
///
/// ```text
/// once^0.9 × √lateness × found^3.5 × bound^2.5 / dimension^0.25
/// ```
///
/// `once` is the share of the witnesses that were met in one list only, which is Good and Turing's estimate of the
/// share never met (Good 1953), with one added so that a lucky run of repeats proves nothing. `lateness` is the share
/// of the lists that it took to meet the witnesses. The next two say how much farther the next centre lies than the
/// ones that gave hits, and than the hits themselves. The powers come from one Poisson regression of the true share on
/// these, over many scenes and k of 1, 10 and 100. They are not fitted again for any index.
/// `bench/search/promise.py` measures what they lead to.
fn at_the_fringe(recaptures: Recaptures, probed: usize, ratios: Ratios) -> f32 {
    let once = (recaptures.met_once + 1) as f32 / recaptures.witnesses as f32;
    let lateness = recaptures.lists_needed as f32 / probed as f32;
    let under_root = lateness * ratios.found.powi(7) * ratios.bound.powi(5) / ratios.dimension.sqrt();
    once.powf(0.9) * under_root.sqrt()
}

/// What that estimate is multiplied by for a query whose neighbours are farther than a stored row's.
///
/// Such a query has no neighbourhood of its own. Its hits are strays from all over, of which the first few lists tell
/// little.
fn margin_for_strangers(ratios: Ratios) -> f32 {
    /// Three stored rows in four have their tenth neighbour within this many mean squared residuals, in each of three
    /// quite different sets: pictures, their descriptors and sentences.
    const USUAL_BOUND: f32 = 1.5;
    /// The most by which the estimate was seen to fall short is about 2.
    const WIDEST_MARGIN: f32 = 3.0;
    if ratios.residual.is_infinite() {
        return WIDEST_MARGIN;
    }
    let strangeness = ratios.bound / (USUAL_BOUND * ratios.residual).max(f32::MIN_POSITIVE);
    strangeness.powi(4).clamp(1.0, WIDEST_MARGIN)
}

/// Rows of a cluster that shares no list with those probed, so that no sighting can tell of it.
///
/// A row at `ρ` from a centre at `d`, in a random one of `n` directions, has a squared distance that varies by
/// `σ = 2dρ / √n`. Each σ by which a centre is farther thins out its rows within the bound by a constant factor, as in
/// the tail of a Gaussian. A centre as near as those that gave hits would give as many again, which is half of all.
fn in_other_clusters(ratios: Ratios) -> f32 {
    /// The logarithm of that factor. At 3, queries between tight clusters get less than the recall asked; at 1,
    /// ordinary ones pay for lists that they do not need.
    const THINNING: f32 = 2.0;
    /// Lists are smaller where rows are denser, so `ρ²` is taken as no more than this share of the squared bound.
    const RESIDUAL_PER_BOUND: f32 = 4.0 / 9.0;
    let squared_radius = ratios.residual.min(RESIDUAL_PER_BOUND * ratios.bound);
    let spread = 2.0 * (squared_radius / ratios.spanned).sqrt();
    0.5 * (-THINNING * (1.0 - ratios.found) / spread.max(f32::MIN_POSITIVE)).exp()
}

/// The backstop of a search by a distance that nothing was calibrated for. It is a rule of thumb.
///
/// On real data, the share of the neighbours that lie past the `j`th bucket falls at least as fast as `1/j`. Past the
/// last bucket that gave one of `k` hits, that share is about `1/(k + 1)`. So a search that may miss the share `m` goes
/// `1 / m(k + 1)` times as far as that bucket.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct Patience {
    miss: f64,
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
    pub fn new(miss: f64, directions: usize) -> Self {
        Self { miss, spread: ((1 + directions) as f64).sqrt(), last_gain: Self::EARLIEST_LAST_GAIN }
    }

    /// The last of `probed` buckets gave a hit.
    pub fn note_gain(&mut self, probed: usize) {
        self.last_gain = self.last_gain.max(probed);
    }

    pub fn is_spent(&self, probed: usize, hits: usize) -> bool {
        let factor = Self::LEAST.max(Self::MARGIN / (self.miss * (hits + 1) as f64));
        probed as f64 >= factor * self.spread * self.last_gain as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::Residuals;

    const GAP: CentreGap = CentreGap {
        probed: 3,
        second: 9.0,
        next: 16.0,
        bound: 4.0,
        is_bound_exact: true,
        residuals: Residuals { squared_length: 5.0, dimension: 256.0 },
    };
    const TESTIMONY: Recaptures = Recaptures { witnesses: 10, met_once: 1, lists_needed: 3, centre: 8.0 };
    const FINDINGS: Findings = Findings { bound: 2.0, rows_within: 10, recaptures: None, dimension: 256 };

    fn stops(reach: Option<f32>, uses_evidence: bool, coverage: Coverage, findings: Findings) -> bool {
        let effort = reach.map(|reach| Effort { reach, errors: 1.0 });
        let params = SearchParams { miss: 0.04, radius: None, probes: None, effort };
        let rule = StoppingRule::new(params, uses_evidence.then_some(params.miss));
        rule.judge(coverage, &findings) == Verdict::Stop
    }

    #[test]
    fn a_proof_stops_a_search_only_once_it_covers_the_bound() {
        assert!(stops(None, false, Coverage::Certain { nearer_than: 3.0 }, FINDINGS));
        assert!(!stops(None, false, Coverage::Certain { nearer_than: 2.0 }, FINDINGS));
        assert!(!stops(None, false, Coverage::Unknown, FINDINGS));
    }

    #[test]
    fn a_chance_must_leave_the_sketches_their_quarter_of_the_allowance() {
        assert!(stops(None, false, Coverage::Chance { missed: 0.029 }, FINDINGS));
        assert!(!stops(None, false, Coverage::Chance { missed: 0.031 }, FINDINGS));
    }

    #[test]
    fn a_centre_is_probed_as_the_inequality_says() {
        // With j = 4, d₂ = 3, r = 2 and a reach of 1, the limit on dⱼ² is 9 + 2 × 3 / 2.
        let gap = |next, bound| Coverage::Centres(CentreGap { next, bound, ..GAP });
        assert!(!stops(Some(1.0), false, gap(11.9, 4.0), FINDINGS));
        assert!(stops(Some(1.0), false, gap(12.1, 4.0), FINDINGS));
        assert!(!stops(Some(1.0), false, gap(12.1, 4.0), Findings { rows_within: 400, ..FINDINGS }));
        assert!(!stops(Some(1.0), false, gap(1e9, f32::INFINITY), FINDINGS), "there are too few hits");
        assert!(!stops(None, false, gap(1e9, 4.0), FINDINGS), "a sweep never stops");
    }

    #[test]
    fn the_estimate_is_the_formula() {
        let expected = 0.2f32.powf(0.9) * 0.5f32.powf(3.5) * 0.25f32.powf(2.5) / 4.0;
        assert!((estimated_miss(GAP, Some(TESTIMONY), 256) / expected - 1.0).abs() < 1e-5);
        for residuals in [Residuals { squared_length: 1.0, ..GAP.residuals }, Residuals::UNKNOWN] {
            let stranger = estimated_miss(CentreGap { residuals, ..GAP }, Some(TESTIMONY), 256);
            assert!((stranger / expected - 3.0).abs() < 1e-4);
        }
    }

    #[test]
    fn a_centre_as_near_as_those_that_gave_hits_is_probed_whatever_the_sightings() {
        let recaptures = Recaptures { met_once: 0, lists_needed: 1, ..TESTIMONY };
        assert_eq!(estimated_miss(CentreGap { next: 8.0, ..GAP }, Some(recaptures), 256), 0.5);
    }

    #[test]
    fn witnesses_that_spilled_into_the_lists_of_a_deleted_cluster_do_not_vouch_for_farther_ones() {
        let spilled = Recaptures { met_once: 0, lists_needed: 1, centre: 1.0, ..TESTIMONY };
        let gap = CentreGap { second: 1.0, bound: 17.0, ..GAP };
        for residuals in [GAP.residuals, Residuals::UNKNOWN] {
            assert_eq!(estimated_miss(CentreGap { residuals, ..gap }, Some(spilled), 256), 0.5);
        }
    }

    #[test]
    fn both_the_evidence_and_the_calibration_must_agree() {
        let coverage = Coverage::Centres(GAP);
        let witnessed = Findings { recaptures: Some(TESTIMONY), ..FINDINGS };
        assert!(stops(Some(1.0), true, coverage, witnessed));
        assert!(!stops(Some(1.0), true, coverage, FINDINGS));
        assert!(!stops(Some(9.0), true, coverage, witnessed));
    }

    #[test]
    fn distances_of_zero_give_an_estimate_that_is_a_number() {
        let gap = CentreGap { next: 0.0, bound: 0.0, ..GAP };
        let estimate = estimated_miss(gap, Some(Recaptures { centre: 0.0, ..TESTIMONY }), 2);
        assert!((0.0..=1.0).contains(&estimate));
    }

    #[test]
    fn patience_grows_with_each_gain() {
        // For 9 hits at 0.95, the factor is 1.5 / (0.05 × 10) = 3.
        let mut patience = Patience::new(0.05, 0);
        assert!(!patience.is_spent(8, 9) && patience.is_spent(10, 9));
        patience.note_gain(8);
        assert!(!patience.is_spent(23, 9) && patience.is_spent(25, 9));
    }
}
