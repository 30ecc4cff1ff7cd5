//! Nearest neighbours by growing radius: probe until an item at the current bound is unlikely to have been missed.
//!
//! The chance comes from the family's formula and is over the random functions alone, so it holds for any data and any
//! query. Where reaching it would cost more than scanning every sketch, every sketch is scanned.

use super::functions::{Functions, Location};
use super::sequence::{KeyShape, Sequence};
use crate::family::hashing::PROBE_COST;
use crate::family::{Bucket, Coverage, Probe, ProbeState, SearchParams};

pub(super) struct MultiProbe<'a> {
    functions: &'a dyn Functions,
    location: Location,
    shape: KeyShape,
    near: f64,
    params: SearchParams,
    stage: Stage,
    /// For each of the location's values, at the distance last asked about.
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
        location: Location,
        shape: KeyShape,
        near: f64,
        params: SearchParams,
    ) -> Self {
        let chances = vec![0.0; location.values.len()];
        Self {
            functions,
            location,
            shape,
            near,
            params,
            stage: Stage::Start,
            chances,
            chances_for: f64::NAN,
            missed: 1.0,
        }
    }

    fn chances(&mut self, distance: f64) -> &[f64] {
        if distance != self.chances_for {
            self.functions.chances(&self.location, distance, &mut self.chances);
            self.chances_for = distance;
        }
        &self.chances
    }

    fn sequence(&mut self, bound: f64) -> Sequence {
        self.chances(if bound.is_finite() { bound } else { self.near });
        Sequence::new(self.shape, &self.location.values, &self.chances)
    }

    fn fixed_probes(&mut self, probes: usize, round: &mut Vec<Bucket>) {
        let mut sequence = self.sequence(self.near);
        round.extend(self.shape.own_buckets(&self.location.values));
        let mut taken = vec![1; self.shape.tables];
        while let Some(bucket) = sequence.next(|table| taken[table] < probes) {
            taken[bucket.table] += 1;
            round.push(bucket);
        }
    }

    fn probe_further(&mut self, mut sequence: Sequence, status: ProbeState, round: &mut Vec<Bucket>) -> Stage {
        let allowed = self.params.bucket_miss();
        let miss = self.missed;
        // Each probe covers less than the one before, so going on at the rate so far is a least estimate of the cost.
        // It is trusted only once the bound has had time to settle.
        let (spent, everything) = (status.scanned as f64 + PROBE_COST * sequence.taken() as f64, status.rows as f64);
        let covered_in_each = |miss: f64| 1.0 - miss.powf(1.0 / self.shape.tables as f64);
        let needed = spent * covered_in_each(allowed) / covered_in_each(miss).max(1e-9);
        if spent < everything / 16.0 || needed < everything {
            let count = (sequence.taken() / 4).max(4);
            round.extend(std::iter::from_fn(|| sequence.next(|_| true)).take(count));
        }
        if round.is_empty() {
            round.push(Bucket::EVERYTHING);
            return Stage::Done;
        }
        Stage::Further(sequence)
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
        self.missed = if bound.is_finite() { sequence.miss(self.chances(bound)) } else { 1.0 };
        self.stage = Stage::Further(sequence);
        Coverage::Chance { missed: self.missed }
    }

    fn advance(&mut self, status: ProbeState, round: &mut Vec<Bucket>) {
        self.stage = match (std::mem::replace(&mut self.stage, Stage::Done), self.params.probes) {
            (Stage::Start, Some(probes)) => return self.fixed_probes(probes, round),
            (Stage::Start, None) => {
                round.extend(self.shape.own_buckets(&self.location.values));
                Stage::OwnBuckets
            }
            (Stage::OwnBuckets, _) => {
                let sequence = self.sequence(status.bound);
                self.probe_further(sequence, status, round)
            }
            (Stage::Further(sequence), _) => self.probe_further(sequence, status, round),
            (Stage::Done, _) => Stage::Done,
        };
    }
}
