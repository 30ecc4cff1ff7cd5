//! The sketch of a set: one bit of each of 256 MinHashes, and its size.
//!
//! At Jaccard distance `d` each bit differs with chance `d / 2`, and the smaller set is at least `1 - d` of the larger.

use super::Scanner;
use crate::family::SearchParams;
use crate::family::signature::signature;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, LANES, Line, List};
use crate::metric::Point;

/// At a distance of 0.2 this many estimate it with a standard error of 0.04. Halving that would take four times the
/// bytes, in every band.
const BITS: usize = 256;
const BIT_WORDS: usize = BITS / 32;
/// The bits, and the size.
pub const WORDS: usize = BIT_WORDS + 1;

/// Replaces the contents of `out` with the sketch of a set.
pub fn write(point: &Point, seed: u64, out: &mut Vec<u32>) {
    out.clear();
    for minima in signature(point, BITS, seed).chunks(32) {
        out.push(minima.iter().fold(0, |word, minimum| word << 1 | minimum & 1));
    }
    // A vector has no elements, so sizes rule none out.
    out.push(point.elements().len() as u32);
}

/// Its lower bounds count the bits that differ.
pub struct MinimaScanner {
    bits: Vec<u32>,
    size: f64,
    /// How many standard errors past its mean the count may lie.
    errors: f64,
}

impl MinimaScanner {
    pub fn new(query: &Point, seed: u64, errors: f32) -> Self {
        let mut sketch = Vec::new();
        write(query, seed, &mut sketch);
        Self::of_sketch(&sketch, errors)
    }

    fn of_sketch(sketch: &[u32], errors: f32) -> Self {
        Self { bits: sketch[..BIT_WORDS].to_vec(), size: sketch[BIT_WORDS].into(), errors: errors.into() }
    }

    /// The least and greatest size of a set within `bound`.
    fn sizes(&self, bound: f64) -> [u32; 2] {
        let similarity = 1.0 - bound;
        if similarity > 0.0 {
            [(self.size * similarity) as u32, (self.size / similarity + 1.0) as u32]
        } else {
            [0, u32::MAX]
        }
    }
}

impl Scanner for MinimaScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        if bound >= 1.0 {
            return BITS as f32;
        }
        // The count is binomial, and this is its normal quantile with two corrections. The half is for continuity.
        // The last term bounds that of Cornish and Fisher for skew, (z² - 1)(1 - 2p) / 6, which matters when few
        // bits differ.
        let chance = bound.max(0.0) / 2.0;
        let mean = BITS as f64 * chance;
        let deviation = (mean * (1.0 - chance)).sqrt();
        (mean + self.errors * deviation + 0.5 + self.errors.powi(2) / 6.0) as f32
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let rule = BitRule { query: &self.bits, measure: BitMeasure::Differing, sizes: Some(self.sizes(bound)) };
        kernel::active().scan_bits(list, rule, self.cutoff(bound), out);
    }
}

/// The positions of each two sketches of which the earlier would survive a scan for the later.
pub fn close_pairs(sketches: &[[u32; WORDS]], params: SearchParams) -> Vec<(usize, usize)> {
    const ENTRY_WORDS: usize = WORDS + 1;
    if sketches.len() < 2 {
        return Vec::new();
    }

    // They are laid out as a posting list, with their positions for rows, so that the kernels can scan them.
    let mut lines: Vec<Line> = bytemuck::zeroed_vec(sketches.len().div_ceil(LANES) * ENTRY_WORDS);
    for (at, sketch) in sketches.iter().enumerate() {
        let block = &mut lines[at / LANES * ENTRY_WORDS..][..ENTRY_WORDS];
        for (line, &word) in block.iter_mut().zip(sketch) {
            line.words_mut()[at % LANES] = word;
        }
        block[WORDS].words_mut()[at % LANES] = at as u32;
    }

    let radius = params.radius.unwrap_or(1.0);
    let mut pairs = Vec::new();
    let mut survivors = Vec::new();
    for (later, sketch) in sketches.iter().enumerate() {
        let earlier = List::new(&lines, ENTRY_WORDS, 0, later);
        MinimaScanner::of_sketch(sketch, params.errors()).scan(earlier, None, radius, &mut survivors);
        pairs.extend(survivors.drain(..).map(|earlier| (earlier.row() as usize, later)));
    }
    pairs
}
