//! A bucket for each term, holding the texts that use it with its weight in each: an inverted index.
//!
//! A text's products are summed over the buckets probed. Common terms have the longest lists and the least weight, so a
//! query leaves them out, and allows for what they could have added. How much it may leave out is calibrated.

use super::definition::Definition;
use super::hashing::{Bucket, Demand, Hashing, Probe, Status};
use super::sketch::Scanner;
use super::{Training, Tuning};
use crate::error::Result;
use crate::kernel::{self, Candidate, LANES, List};
use crate::metric::{Metric, Point, Space};
use crate::storage::{Entries, Stored};

pub(super) const DEFINITION: Definition = Definition {
    name: "inverted",
    suits: |metric| metric == Metric::Tfidf,
    check: Tuning::forbid_shape,
    fit,
    load,
    oblivious: None,
};

const EVERY_ROW: usize = 0;
const BY_TERM: usize = 1;
/// With fewer rows than this, every list is short enough to read.
const CALIBRATED_FROM: u32 = 4096;
/// Covers the rounding of weights and their sums to `f32`.
const ROUNDING: f32 = 1e-4;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Inverted {
    rows: u32,
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    Ok(Box::new(Inverted { rows: training.segment.len() }))
}

fn load(bytes: &[u8], _space: &Space) -> Option<Box<dyn Hashing>> {
    Some(Box::new(Inverted::from_bytes(bytes)?))
}

/// Terms that share a key only raise a sum, which is an upper bound anyway.
fn key(term: u64) -> u32 {
    (term >> 32) as u32
}

impl Hashing for Inverted {
    fn tables(&self) -> usize {
        2
    }

    fn hashes(&self) -> usize {
        1
    }

    fn sketch_words(&self) -> usize {
        1
    }

    fn needs_calibration(&self) -> bool {
        self.rows >= CALIBRATED_FROM
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        for (row, point) in rows {
            entries.push(EVERY_ROW, 0, &[0], *row);
            for (term, weight) in point.weights().into_iter().flat_map(|weights| weights.unit()) {
                entries.push(BY_TERM, key(term), &[(weight as f32).to_bits()], *row);
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, demand: Demand) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let by_worth = |((term, weight), share): ((u64, f64), f64)| (weight * weight / share, term, weight as f32);
        let mut terms: Vec<_> =
            query.weights().into_iter().flat_map(|all| all.unit().zip(all.shares()).map(by_worth)).collect();
        terms.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));

        // The query's squared length in the terms left out.
        let (mut left_out, allowed) = (0.0, demand.effort.map_or(0.0, |effort| 0.01 / effort.reach));
        let is_spare = |terms: &[(f64, u64, f32)], left_out: f32| match demand.probes {
            Some(probes) => terms.len() > probes,
            None => terms.len() > 1 && terms.last().is_some_and(|last| left_out + last.2 * last.2 < allowed),
        };
        while is_spare(&terms, left_out) {
            left_out += terms.pop().map_or(0.0, |(_, _, weight)| weight * weight);
        }
        // A neighbour has about as much weight in them as the query. Calibration finds what share of that they add.
        let slack = left_out * demand.effort.map_or(1.0, |effort| effort.errors / 4.0);

        let buckets =
            terms.iter().map(|&(_, term, weight)| Bucket { table: BY_TERM, key: Some(key(term)), value: Some(weight) });
        let probe = Terms { buckets: buckets.collect(), may_scan_all: demand.probes.is_none() };
        (Box::new(probe), Box::new(Sums { negated: Vec::new(), slack, has_summed: false }))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.to_bytes()
    }
}

struct Terms {
    buckets: Vec<Bucket>,
    /// Texts in none of the buckets are measured only if the bound would let an unrelated one in.
    may_scan_all: bool,
}

impl Probe for Terms {
    fn next_round(&mut self, status: Status, round: &mut Vec<Bucket>) {
        round.append(&mut self.buckets);
        if round.is_empty() && std::mem::take(&mut self.may_scan_all) && status.bound >= 1.0 {
            round.push(Bucket::EVERYTHING);
        }
    }
}

/// A candidate's lower bound is minus its sum.
struct Sums {
    negated: Vec<f32>,
    slack: f32,
    has_summed: bool,
}

impl Scanner for Sums {
    fn cutoff(&self, bound: f64) -> f32 {
        // Where even the best hits are weak, the whole slack would let in most of the corpus.
        let similarity = (1.0 - bound).max(0.0) as f32;
        self.slack.min(similarity / 4.0) + ROUNDING - similarity
    }

    fn start(&mut self, rows: usize) {
        self.negated = vec![0.0; rows.next_multiple_of(LANES)];
    }

    fn scan(&mut self, list: List, weight: Option<f32>, _bound: f64, out: &mut Vec<Candidate>) {
        let Some(weight) = weight else { return out.extend(list.rows().map(|row| Candidate::new(0.0, row))) };
        kernel::floats::scatter(list, -weight, &mut self.negated);
        self.has_summed = true;
    }

    fn end_round(&mut self, bound: f64, out: &mut Vec<Candidate>) {
        if std::mem::take(&mut self.has_summed) {
            kernel::active().select(&self.negated, self.cutoff(bound).min(-f32::MIN_POSITIVE), out);
        }
    }
}
