//! A bucket for each term, holding the texts that use it with its weight in each: an inverted index.
//!
//! A text's products are summed over the buckets probed. Common terms have the longest lists and the least weight, so a
//! query leaves them out, and allows for what they could have added. Within a radius the allowance is certain. For the
//! k nearest it is calibrated.

use rustc_hash::FxHashMap;

use super::definition::Definition;
use super::hashing::{Bucket, Coverage, Hashing, Probe, ProbeState, SearchParams};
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

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let by_worth = |((term, weight), share): ((u64, f64), f64)| (weight * weight / share, term, weight as f32);
        let mut terms: Vec<_> =
            query.weights().into_iter().flat_map(|all| all.unit().zip(all.shares()).map(by_worth)).collect();
        terms.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));

        // The query's squared length in the terms left out.
        let for_radius = params.radius.map(|radius| ((1.0 - radius as f32).max(0.0) / 3.0).powi(2));
        let (mut left_out, allowed) =
            (0.0, for_radius.or(params.effort.map(|effort| 0.01 / effort.reach)).unwrap_or(0.0));
        let is_spare = |terms: &[(f64, u64, f32)], left_out: f32| match params.probes {
            Some(probes) => terms.len() > probes,
            None => terms.len() > 1 && terms.last().is_some_and(|last| left_out + last.2 * last.2 < allowed),
        };
        while is_spare(&terms, left_out) {
            left_out += terms.pop().map_or(0.0, |(_, _, weight)| weight * weight);
        }
        let errors = params.effort.filter(|_| params.radius.is_none()).map(|effort| effort.errors);

        let buckets =
            terms.iter().map(|&(_, term, weight)| Bucket { value: Some(weight), ..Bucket::new(BY_TERM, key(term)) });
        let probe = Terms { buckets: buckets.collect(), may_scan_all: params.probes.is_none() };
        (Box::new(probe), Box::new(Sums { left_out, errors, ..Sums::default() }))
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
    fn coverage(&mut self, _bound: f64) -> Coverage {
        // A text that shares no term with the query is at distance 1.
        if self.buckets.is_empty() { Coverage::Certain { nearer_than: 1.0 } } else { Coverage::Unknown }
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        round.append(&mut self.buckets);
        if round.is_empty() && std::mem::take(&mut self.may_scan_all) {
            round.push(Bucket::EVERYTHING);
        }
    }
}

/// A candidate's lower bound is minus its sum.
#[derive(Default)]
struct Sums {
    left_out: f32,
    /// The calibrated dial, unless the allowance must be certain.
    errors: Option<f32>,
    rows: usize,
    /// Products by row while they are few, so that a query on rare terms does not pay for every row.
    few: FxHashMap<u32, f32>,
    all: Vec<f32>,
}

impl Scanner for Sums {
    fn cutoff(&self, bound: f64) -> f32 {
        let (similarity, left_out) = ((1.0 - bound).max(0.0) as f32, self.left_out);
        // A text's length in the terms left out is at most 1, and at most the query's plus the gap between the two.
        let certain = left_out.sqrt() * (left_out.sqrt() + (2.0 * (1.0 - similarity)).max(0.0).sqrt()).min(1.0);
        // In practice they add a share of the query's own. Where even the best hits are weak, that is cut further, or
        // it would let in most of the corpus. An exact copy must always pass.
        let usual = |errors: f32| (left_out * errors / 4.0).min(similarity / 4.0).max(similarity - (1.0 - left_out));
        self.errors.map_or(certain, usual) + ROUNDING - similarity
    }

    fn start(&mut self, rows: usize) {
        self.rows = rows;
    }

    fn scan(&mut self, list: List, weight: Option<f32>, _bound: f64, out: &mut Vec<Candidate>) {
        let Some(weight) = weight else { return out.extend(list.rows().map(|row| Candidate::new(0.0, row))) };
        if self.all.is_empty() && self.few.len() + list.len() < self.rows / 64 {
            return for_each_weight(list, |row, other| *self.few.entry(row).or_default() -= weight * other);
        }
        self.all.resize(self.rows.next_multiple_of(LANES), 0.0);
        let mut add =
            |row: u32, product: f32| self.all.get_mut(row as usize).into_iter().for_each(|sum| *sum += product);
        std::mem::take(&mut self.few).into_iter().for_each(|(row, sum)| add(row, sum));
        for_each_weight(list, |row, other| add(row, -weight * other));
    }

    fn end_round(&mut self, bound: f64, out: &mut Vec<Candidate>) {
        let cutoff = self.cutoff(bound).min(-f32::MIN_POSITIVE);
        out.extend(self.few.drain().filter(|&(_, sum)| sum <= cutoff).map(|(row, sum)| Candidate::new(sum, row)));
        kernel::active().select(&std::mem::take(&mut self.all), cutoff, out);
    }
}

#[inline]
fn for_each_weight(list: List, mut take: impl FnMut(u32, f32)) {
    for (block, lanes) in list.blocks() {
        let [weights, rows] = block else { return };
        for lane in lanes.trailing_zeros() as usize..LANES - lanes.leading_zeros() as usize {
            take(rows.words()[lane], weights.floats()[lane]);
        }
    }
}
