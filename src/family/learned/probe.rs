//! The order of learned buckets: by the distance of their centres from the query.

use super::groups::Ranking;
use super::{Learned, MOST_TABLES, key};
use crate::family::geometry::DistanceMap;
use crate::family::{Bucket, CentreGap, Coverage, Probe, ProbeState, Residuals, SearchParams};
use crate::kernel::{Candidate, Quantised};

/// A round adds one centre for this many that have been probed. Longer rounds would overshoot the point at which the
/// evidence is enough, and each round has a cost of its own.
const ROUND_SHARE: usize = 3;
const SHORTEST_ROUND: usize = 3;
/// The deeper a query goes, the more groups it needs: this many centres are measured for each that is probed.
const MEASURED_PER_PROBE: usize = 16;
/// A query lies far outside every list if its squared distance from the nearest centre, or from its hits, is this many
/// times a usual residual's. A group's mean then says little about its nearest member, so every centre is measured.
const FAR_OUTSIDE: f32 = 3.0;
/// A query that will probe every bucket takes this many by distance, for a tight bound, and the rest as they are
/// stored.
const PROBED_BEFORE_SWEEP: usize = 32;
const SWEEP_ROUND: usize = 64;

pub(super) struct NearestCentres<'a> {
    ranking: Ranking<'a>,
    /// The first centre, until it has been named.
    own: Option<Candidate>,
    distance_map: DistanceMap,
    is_map_exact: bool,
    residuals: Residuals,
    /// The most centres to probe, whatever the bound.
    allowance: Option<usize>,
    /// Whether every centre will be probed.
    probes_everything: bool,
    /// The squared distance of the second centre.
    second: f32,
    probed: usize,
    /// The centres that a sweep has yet to visit, in the order of their lists on disk.
    sweep: Option<std::vec::IntoIter<Candidate>>,
}

impl<'a> NearestCentres<'a> {
    pub fn new(learned: &'a Learned, query: Quantised, distance_map: DistanceMap, params: SearchParams) -> Self {
        let mut ranking = learned.groups.rank(query);
        // This is the centre that a copy of the query would be stored under, so it goes first whatever comes next.
        let own = ranking.next();
        let is_among_rows = |own: Candidate| own.lower_bound() <= FAR_OUTSIDE * learned.residuals.squared_length;
        if params.probes.is_none() && !(learned.residuals.are_known() && own.is_some_and(is_among_rows)) {
            ranking.measure_all();
        }
        Self {
            ranking,
            own,
            distance_map,
            is_map_exact: learned.transform.is_exact(),
            residuals: learned.residuals,
            allowance: params.probes,
            probes_everything: params.effort.is_none() && params.probes.is_none(),
            second: f32::INFINITY,
            probed: 0,
            sweep: None,
        }
    }

    fn is_sweeping(&self) -> bool {
        self.probes_everything && self.probed >= PROBED_BEFORE_SWEEP
    }

    /// A centre's buckets lie side by side. Where every centre will be probed, its first is enough.
    fn buckets(centre: Candidate, is_first_enough: bool) -> Bucket {
        let last_table = if is_first_enough { 0 } else { MOST_TABLES - 1 };
        let keys = [key(centre.row(), 0), key(centre.row(), last_table)];
        Bucket { table: 0, keys: Some(keys), value: Some(centre.lower_bound()) }
    }
}

impl Probe for NearestCentres<'_> {
    fn coverage(&mut self, bound: f64) -> Coverage {
        if self.is_sweeping() {
            return Coverage::Unknown;
        }
        let bound = self.distance_map.squared(bound) as f32;
        if self.allowance.is_none() && bound.is_finite() && bound > FAR_OUTSIDE * self.residuals.squared_length {
            self.ranking.measure_all();
        }
        self.ranking.widen(MEASURED_PER_PROBE * self.probed);
        match self.ranking.peek() {
            Some(next) if self.probed >= 2 => Coverage::Centres(CentreGap {
                probed: self.probed,
                second: self.second,
                next: next.lower_bound(),
                bound,
                is_bound_exact: self.is_map_exact,
                residuals: self.residuals,
            }),
            _ => Coverage::Unknown,
        }
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        if self.is_sweeping() {
            let sweep = self.sweep.get_or_insert_with(|| self.ranking.rest().into_iter());
            round.extend(sweep.take(SWEEP_ROUND).map(|centre| Self::buckets(centre, true)));
            return;
        }
        if self.allowance == Some(self.probed) {
            return;
        }
        let Some(centre) = self.own.take().or_else(|| self.ranking.next()) else { return };
        round.push(Self::buckets(centre, self.probes_everything));
        self.probed += 1;
        if self.probed == 2 {
            self.second = centre.lower_bound();
        }
    }

    fn start_sweep(&mut self) {
        self.probes_everything = true;
    }

    fn is_sweep(&self) -> bool {
        self.probes_everything
    }

    fn round_length(&self) -> usize {
        if self.probed == 0 || self.is_sweeping() { 1 } else { (self.probed / ROUND_SHARE).max(SHORTEST_ROUND) }
    }
}
