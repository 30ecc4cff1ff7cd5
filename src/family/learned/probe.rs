//! When to stop probing learned buckets.
//!
//! A neighbour at distance `r` lies in the bucket of a far centre only by crossing the planes between that centre and
//! the near ones, and those are about `(dⱼ² - d₂²) / d₂` away. So the `j`th centre is probed while
//!
//! ```text
//! (dⱼ² - d₂²) × √j  ≤  reach × r × d₂
//! ```
//!
//! Easy queries stop early and hard ones go on. The measure starts at the second centre because a stored row has pulled
//! the first towards itself. The root keeps a query that is far from everything from probing everything.

use super::centres::Distances;
use crate::family::geometry::Gauge;
use crate::family::{Bucket, Demand, Effort, Probe, Status};
use crate::kernel::Candidate;

/// The bound is looked at again after at most this many centres.
const LONGEST_ROUND: usize = 8;
/// Centres are put in order this many at a time, because most queries stop long before the end.
const SORTED_AT_ONCE: usize = 16;

pub(super) struct NearestCentres {
    distances: Distances,
    tables: usize,
    gauge: Gauge,
    reach: f32,
    /// The most centres to probe, whatever the bound.
    allowance: usize,
    /// Every centre up to the distance of the last, nearest first.
    ranked: Vec<Candidate>,
    probed: usize,
}

impl NearestCentres {
    pub fn new(distances: Distances, tables: usize, gauge: Gauge, demand: Demand) -> Self {
        let reach = demand.effort.filter(|_| demand.probes.is_none()).map_or(f32::INFINITY, |effort| effort.reach);
        // Where every bucket will be probed, one table is enough.
        let tables = if reach.is_infinite() && demand.probes.is_none() { 1 } else { tables };
        let (allowance, ranked) = (demand.probes.unwrap_or(usize::MAX), distances.nearest(SORTED_AT_ONCE));
        Self { distances, tables, gauge, reach, allowance, ranked, probed: 0 }
    }

    /// The squared distance of the farthest centre that is worth probing next.
    fn limit(&self, status: Status) -> f32 {
        let Some(second) = self.ranked.get(1).filter(|_| self.reach.is_finite() && status.bound.is_finite()) else {
            return f32::INFINITY;
        };
        // A ball that holds more rows than were ever calibrated for spreads over more buckets.
        let crowding = (status.found as f32 / Effort::MOST_HITS as f32).max(1.0);
        let squared_scale = self.gauge.squared(status.bound) as f32 * second.lower_bound();
        second.lower_bound() + self.reach * (squared_scale * crowding / (self.probed + 1) as f32).sqrt()
    }

    fn next(&mut self, limit: f32) -> Option<Candidate> {
        if self.probed == self.ranked.len() {
            let last = *self.ranked.last()?;
            let mut further = self.distances.within(limit);
            further.retain(|&centre| centre > last);
            let count = further.len().min(3 * self.probed);
            if count < further.len() {
                further.select_nth_unstable(count);
            }
            further[..count].sort_unstable();
            self.ranked.extend(&further[..count]);
        }
        self.ranked.get(self.probed).copied().filter(|centre| centre.lower_bound() <= limit)
    }
}

impl Probe for NearestCentres {
    fn next_round(&mut self, status: Status, round: &mut Vec<Bucket>) {
        let count = if self.probed == 0 { 1 } else { self.probed.clamp(3, LONGEST_ROUND) };
        for _ in 0..count.min(self.allowance - self.probed) {
            let Some(centre) = self.next(self.limit(status)) else { break };
            let bucket = |table| Bucket { table, key: Some(centre.row()), value: Some(centre.lower_bound()) };
            round.extend((0..self.tables).map(bucket));
            self.probed += 1;
        }
    }
}
