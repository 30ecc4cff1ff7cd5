//! When to stop probing learned buckets.
//!
//! A neighbour at distance `r` can lie in the bucket of centre `j` only by crossing the plane halfway between that
//! centre and the nearest. The plane is `(dⱼ² - d₁²) / 2|cⱼ - c₁|` away, and `dⱼ` stands in for the divisor. So a
//! bucket is probed while `dⱼ² - d₁² ≤ reach × r × dⱼ`: easy queries stop early, and hard ones go on.

use super::centres::Distances;
use crate::family::geometry::Gauge;
use crate::family::{Bucket, Demand, Probe, Status};
use crate::kernel::Candidate;

/// The bound is looked at again after at most this many centres.
const LONGEST_ROUND: usize = 8;

pub(super) struct NearestCentres {
    distances: Distances,
    tables: usize,
    gauge: Gauge,
    reach: f32,
    /// The centres that the query may still probe, whatever the bound.
    allowance: usize,
    probed: usize,
    nearest: Option<Candidate>,
    /// The centres in reach after the first round and not yet probed. The last `sorted` are in order, nearest last.
    waiting: Option<Vec<Candidate>>,
    sorted: usize,
}

impl NearestCentres {
    pub fn new(distances: Distances, tables: usize, gauge: Gauge, demand: Demand) -> Self {
        let reach = demand.effort.filter(|_| demand.probes.is_none()).map_or(f32::INFINITY, |effort| effort.reach);
        // Where every bucket will be probed, one table is enough.
        let tables = if reach.is_infinite() && demand.probes.is_none() { 1 } else { tables };
        let allowance = demand.probes.unwrap_or(usize::MAX);
        Self { distances, tables, gauge, reach, allowance, probed: 0, nearest: None, waiting: None, sorted: 0 }
    }

    /// The squared distance of the farthest centre worth probing.
    fn limit(&self, nearest: Candidate, bound: f64) -> f32 {
        if self.reach.is_infinite() {
            return f32::INFINITY;
        }
        let slack = self.reach * self.gauge.squared(bound).sqrt() as f32;
        ((slack + (slack * slack + 4.0 * nearest.lower_bound()).sqrt()) / 2.0).powi(2)
    }

    fn next_within(&mut self, nearest: Candidate, limit: f32) -> Option<Candidate> {
        let waiting = self.waiting.get_or_insert_with(|| self.distances.within(limit));
        if self.sorted == 0 {
            // Most of the waiting centres drop out of reach as the bound shrinks, so they are sorted only as needed.
            waiting.retain(|&centre| centre != nearest && centre.lower_bound() <= limit);
            self.sorted = waiting.len().min(32.max(self.probed));
            let first = waiting.len().checked_sub(self.sorted.max(1))?;
            waiting.select_nth_unstable_by(first, |a, b| b.cmp(a));
            waiting[first..].sort_unstable_by(|a, b| b.cmp(a));
        }
        let next = waiting.pop_if(|next| next.lower_bound() <= limit)?;
        self.sorted -= 1;
        Some(next)
    }

    fn push(&mut self, centre: Candidate, round: &mut Vec<Bucket>) {
        let bucket = |table| Bucket { table, key: Some(centre.row()), centre: Some(centre.lower_bound()) };
        round.extend((0..self.tables).map(bucket));
        self.probed += 1;
    }
}

impl Probe for NearestCentres {
    fn next_round(&mut self, status: Status, round: &mut Vec<Bucket>) {
        let Some(nearest) = self.nearest else {
            self.nearest = self.distances.nearest(1).first().copied();
            return self.nearest.into_iter().for_each(|nearest| self.push(nearest, round));
        };
        let limit = self.limit(nearest, status.bound);
        for _ in 0..self.probed.clamp(3, LONGEST_ROUND).min(self.allowance - self.probed) {
            let Some(next) = self.next_within(nearest, limit) else { break };
            self.push(next, round);
        }
    }
}
