//! Nearest neighbours by growing radius: probe until an item at the current bound is unlikely to have been missed.
//!
//! The chance comes from the family's formula and is over the random functions alone, so it holds for any data and any
//! query. Where reaching it would cost more than scanning every sketch, every sketch is scanned.

use super::functions::{Functions, HashedPoint};
use super::sequence::{KeyShape, Sequence};
use crate::family::hashing::PROBE_COST;
use crate::family::{Bucket, Coverage, Probe, ProbeState, SearchParams};

/// A query does not give up on probing before it has spent this share of a full scan. Earlier, its bound is still
/// loose and makes probing look hopeless; later, a query that must scan anyway has wasted more.
const SETTLING_SHARE: f64 = 1.0 / 16.0;
/// A round adds one bucket for every this many probed so far. The chance of a miss is worked out over all of them each
/// round, so rounds must grow, and a query then overshoots by a quarter at most.
const PROBED_PER_NEW_BUCKET: usize = 4;
/// Shorter rounds would leave a scan no next list to fetch ahead into.
const SHORTEST_ROUND: usize = 4;
/// Keeps a coverage of zero from being divided by.
const LEAST_COVERAGE: f64 = 1e-9;

pub(super) struct MultiProbe<'a> {
    functions: &'a dyn Functions,
    query: HashedPoint,
    shape: KeyShape,
    /// The distance that the order is for while the search has no bound.
    near: f64,
    params: SearchParams,
    stage: Stage,
    /// For each of the query's values, the chance that an item at the distance `chances_for` has it.
    chances: Vec<f64>,
    chances_for: f64,
    /// The chance that [`Probe::coverage`] last reported.
    missed: f64,
}

enum Stage {
    Start,
    /// The query's own buckets have been probed. The order of the others waited for the bound that they gave.
    OwnBuckets,
    Further(Sequence),
    Done,
}

impl<'a> MultiProbe<'a> {
    pub fn new(
        functions: &'a dyn Functions,
        query: HashedPoint,
        shape: KeyShape,
        near: f64,
        params: SearchParams,
    ) -> Self {
        let chances = vec![0.0; query.values.len()];
        // NaN equals no distance, so the first that is asked about fills the chances in.
        Self { functions, query, shape, near, params, stage: Stage::Start, chances, chances_for: f64::NAN, missed: 1.0 }
    }

    fn update_chances(&mut self, distance: f64) {
        if distance != self.chances_for {
            self.functions.chances(&self.query, distance, &mut self.chances);
            self.chances_for = distance;
        }
    }

    /// The order that best finds an item at the bound.
    fn sequence(&mut self, bound: f64) -> Sequence {
        self.update_chances(if bound.is_finite() { bound } else { self.near });
        Sequence::new(self.shape, &self.query.values, &self.chances)
    }

    /// Names the likeliest `probes` buckets of each table.
    fn probe_fixed(&mut self, probes: usize, round: &mut Vec<Bucket>) {
        let mut sequence = self.sequence(self.near);
        round.extend(self.shape.own_buckets(&self.query.values));

        let mut taken = vec![1; self.shape.tables];
        while let Some(bucket) = sequence.next(|table| taken[table] < probes) {
            taken[bucket.table] += 1;
            round.push(bucket);
        }
    }

    /// Names the next buckets of the sequence, or everything if none is left or a scan would be cheaper.
    fn probe_further(&mut self, mut sequence: Sequence, state: ProbeState, round: &mut Vec<Bucket>) -> Stage {
        if self.may_beat_a_scan(sequence.taken(), state) {
            let count = (sequence.taken() / PROBED_PER_NEW_BUCKET).max(SHORTEST_ROUND);
            round.extend(std::iter::from_fn(|| sequence.next(|_| true)).take(count));
        }
        if round.is_empty() {
            round.push(Bucket::EVERYTHING);
            return Stage::Done;
        }
        Stage::Further(sequence)
    }

    /// Whether probing could still reach the recall for less than scanning every sketch.
    fn may_beat_a_scan(&self, probed: usize, state: ProbeState) -> bool {
        let spent = state.scanned as f64 + PROBE_COST * probed as f64;
        let scan = state.rows as f64;
        // If each of L tables covers c, an item is missed with chance (1 - c)^L.
        let coverage_per_table = |miss: f64| 1.0 - miss.powf(1.0 / self.shape.tables as f64);
        // Each probe covers less than the one before, so going on at the rate so far is a least estimate of the cost.
        let covered = coverage_per_table(self.missed).max(LEAST_COVERAGE);
        let needed = spent * coverage_per_table(self.params.bucket_miss()) / covered;
        spent < scan * SETTLING_SHARE || needed < scan
    }
}

impl Probe for MultiProbe<'_> {
    fn coverage(&mut self, bound: f64) -> Coverage {
        let sequence = match std::mem::replace(&mut self.stage, Stage::Done) {
            Stage::OwnBuckets => self.sequence(bound),
            Stage::Further(sequence) => sequence,
            stage @ (Stage::Start | Stage::Done) => {
                self.stage = stage;
                return Coverage::Unknown;
            }
        };

        if bound.is_finite() {
            self.update_chances(bound);
            self.missed = sequence.miss(&self.chances);
        } else {
            self.missed = 1.0;
        }
        self.stage = Stage::Further(sequence);
        Coverage::Chance { missed: self.missed }
    }

    fn advance(&mut self, state: ProbeState, round: &mut Vec<Bucket>) {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Done) {
            Stage::Start => match self.params.probes {
                Some(probes) => {
                    self.probe_fixed(probes, round);
                    Stage::Done
                }
                None => {
                    round.extend(self.shape.own_buckets(&self.query.values));
                    Stage::OwnBuckets
                }
            },
            Stage::OwnBuckets => {
                let sequence = self.sequence(state.bound);
                self.probe_further(sequence, state, round)
            }
            Stage::Further(sequence) => self.probe_further(sequence, state, round),
            Stage::Done => Stage::Done,
        };
    }
}
