//! A bucket for each term, holding the texts that use it with its weight in each: an inverted index.
//!
//! A text's products are summed over the buckets probed. Common terms have the longest lists and the least weight, so a
//! query leaves them out, and allows for what they could have added. Within a radius the allowance is certain. For the
//! k nearest it is calibrated.

use rustc_hash::FxHashMap;

use super::definition::Definition;
use super::hashing::{Bucket, Coverage, Hashing, Probe, ProbeState, SearchParams};
use super::persist::Persist;
use super::sketch::Scanner;
use super::{Training, Tuning};
use crate::error::Result;
use crate::kernel::{self, Candidate, LANES, List};
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;
use crate::storage::{Entries, FormatVersion};

pub(super) const DEFINITION: Definition = Definition {
    name: "inverted",
    suits: |geometry| geometry == Geometry::SparseAngular,
    check: Tuning::forbid_shape,
    fit,
    load,
    oblivious: None,
};

/// The two tables.
const EVERY_ROW: usize = 0;
const BY_TERM: usize = 1;
/// With fewer rows than this, every list is short enough to read.
const CALIBRATED_FROM: u32 = 4096;
/// Covers the rounding of weights and their sums to `f32`: about a thousand times its precision.
const ROUNDING: f32 = 1e-4;
/// Within a radius, the terms left out have at most the least similarity over this for their length. A text that
/// shares no other term then cannot be a hit. Leaving out more would save lists, but let more rows through the cutoff.
const RADIUS_DIVISOR: f32 = 3.0;
/// For the k nearest, the terms left out have at most this over the calibrated reach for their squared length.
/// It only sets the scale of that dial, but stored calibrations depend on it.
const LEFT_OUT_AT_UNIT_REACH: f32 = 0.01;
/// Sums are kept in a map until one row in this many has one. An array is faster for each entry, but must be cleared
/// and then searched from end to end.
const ROWS_PER_SPARSE_SUM: usize = 64;

struct Inverted {
    rows: u32,
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    Ok(Box::new(Inverted { rows: training.segment.len() }))
}

fn load(bytes: &[u8], version: FormatVersion, _space: &Space) -> Option<Box<dyn Hashing>> {
    Some(Box::new(Inverted::deserialise(bytes, version)?))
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
            let Some(weights) = point.weights() else { continue };
            for (term, weight) in weights.unit() {
                entries.push(BY_TERM, key(term), &[(weight as f32).to_bits()], *row);
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let mut terms = terms_by_worth(query);
        let left_out = leave_out(&mut terms, params);

        let bucket = |term: &QueryTerm| Bucket { value: Some(term.weight), ..Bucket::new(BY_TERM, term.key) };
        let probe = TermProbe { buckets: terms.iter().map(bucket).collect(), may_scan_all: params.probes.is_none() };
        let errors = params.effort.filter(|_| params.radius.is_none()).map(|effort| effort.errors);
        (Box::new(probe), Box::new(SumScanner { left_out, errors, ..SumScanner::default() }))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.serialise()
    }
}

impl Persist for Inverted {
    type Frozen = v1::Inverted;

    fn to_frozen(&self) -> v1::Inverted {
        v1::Inverted { rows: self.rows }
    }

    fn from_frozen(frozen: v1::Inverted) -> Self {
        Self { rows: frozen.rows }
    }
}

struct QueryTerm {
    key: u32,
    /// Its coordinate in the query's unit vector.
    weight: f32,
    /// What it adds to the query's squared length, over the share of texts in its list: its gain for its cost.
    worth: f64,
}

/// The worthiest comes first.
fn terms_by_worth(query: &Point) -> Vec<QueryTerm> {
    let Some(weights) = query.weights() else { return Vec::new() };
    let mut terms = Vec::new();
    for ((term, weight), share) in weights.unit().zip(weights.shares()) {
        terms.push(QueryTerm { key: key(term), weight: weight as f32, worth: weight * weight / share });
    }
    terms.sort_unstable_by(|a, b| b.worth.total_cmp(&a.worth));
    terms
}

/// Drops as many of the last terms as can be spared, and gives the query's squared length in them.
fn leave_out(terms: &mut Vec<QueryTerm>, params: SearchParams) -> f32 {
    let allowed = match (params.radius, params.effort) {
        (Some(radius), _) => ((1.0 - radius as f32).max(0.0) / RADIUS_DIVISOR).powi(2),
        (None, Some(effort)) => LEFT_OUT_AT_UNIT_REACH / effort.reach,
        (None, None) => 0.0,
    };

    let mut left_out = 0.0;
    while let Some(last) = terms.last() {
        let with_last = left_out + last.weight * last.weight;
        let can_spare = match params.probes {
            Some(probes) => terms.len() > probes,
            None => terms.len() > 1 && with_last < allowed,
        };
        if !can_spare {
            break;
        }
        left_out = with_last;
        terms.pop();
    }
    left_out
}

/// Names the buckets of all the terms in one round.
struct TermProbe {
    buckets: Vec<Bucket>,
    /// Texts in none of the buckets are measured only if the bound would let an unrelated one in.
    may_scan_all: bool,
}

impl Probe for TermProbe {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        // A text that shares no term with the query is at distance 1.
        if self.buckets.is_empty() { Coverage::Certain { nearer_than: 1.0 } } else { Coverage::Unknown }
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        round.append(&mut self.buckets);
        if round.is_empty() && self.may_scan_all {
            self.may_scan_all = false;
            round.push(Bucket::EVERYTHING);
        }
    }
}

/// A candidate's lower bound is minus the sum of its products, and sums are kept that way round.
#[derive(Default)]
struct SumScanner {
    /// The query's squared length in the terms left out.
    left_out: f32,
    /// The calibrated dial, unless the allowance must be certain.
    errors: Option<f32>,
    rows: usize,
    /// The sums while they are few, so that a query on rare terms does not pay for every row.
    sparse: FxHashMap<u32, f32>,
    /// The sums by row after that. At most one of the two holds any.
    dense: Vec<f32>,
}

impl SumScanner {
    /// What the terms left out may add to the product with a text of this similarity.
    fn allowance(&self, similarity: f32) -> f32 {
        let left_out = self.left_out;
        let Some(errors) = self.errors else {
            // They add at most the product of the two lengths in those terms. The text's is at most 1, and at most the
            // query's plus the gap between the two unit vectors.
            let gap = (2.0 * (1.0 - similarity)).max(0.0).sqrt();
            return left_out.sqrt() * (left_out.sqrt() + gap).min(1.0);
        };
        // In practice they add a share of the query's own, which calibration sets. Where even the best hits are weak,
        // that is cut further, or it would let in most of the corpus.
        let usual = (left_out * errors / 4.0).min(similarity / 4.0);
        // An exact copy must always pass, and its sum is 1 - left_out.
        usual.max(similarity - (1.0 - left_out))
    }
}

impl Scanner for SumScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        let similarity = (1.0 - bound).max(0.0) as f32;
        self.allowance(similarity) + ROUNDING - similarity
    }

    fn start(&mut self, rows: usize) {
        self.rows = rows;
    }

    fn scan(&mut self, list: List, weight: Option<f32>, _bound: f64, out: &mut Vec<Candidate>) {
        // The list of every row has no term, and nothing to rule a row out by.
        let Some(weight) = weight else {
            out.extend(list.rows().map(|row| Candidate::new(0.0, row)));
            return;
        };

        if self.dense.is_empty() && self.sparse.len() + list.len() < self.rows / ROWS_PER_SPARSE_SUM {
            for_each_weight(list, |row, other| *self.sparse.entry(row).or_default() -= weight * other);
            return;
        }

        self.dense.resize(self.rows.next_multiple_of(LANES), 0.0);
        let mut add = |row: u32, amount: f32| {
            // Only a damaged file names a row that the segment lacks.
            if let Some(sum) = self.dense.get_mut(row as usize) {
                *sum += amount;
            }
        };
        for (row, sum) in std::mem::take(&mut self.sparse) {
            add(row, sum);
        }
        for_each_weight(list, |row, other| add(row, -weight * other));
    }

    fn end_round(&mut self, bound: f64, out: &mut Vec<Candidate>) {
        // A sum of zero belongs to a row that was in none of the lists.
        let cutoff = self.cutoff(bound).min(-f32::MIN_POSITIVE);
        for (row, sum) in self.sparse.drain() {
            if sum <= cutoff {
                out.push(Candidate::new(sum, row));
            }
        }
        kernel::active().select(&std::mem::take(&mut self.dense), cutoff, out);
    }
}

/// Hands each entry's row and weight to `take`.
#[inline]
fn for_each_weight(list: List, mut take: impl FnMut(u32, f32)) {
    for (block, lanes) in list.blocks() {
        let [weights, rows] = block else { return };
        // A list's lanes within a block are one unbroken run.
        for lane in lanes.trailing_zeros() as usize..LANES - lanes.leading_zeros() as usize {
            take(rows.words()[lane], weights.floats()[lane]);
        }
    }
}
