//! The sketch of a set: one bit of each of 256 MinHashes, and its size.
//!
//! At Jaccard distance `d` each bit differs with chance `d / 2`, and the smaller set is at least `1 - d` of the larger.

use super::Scanner;
use crate::family::signature::signature;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, List};

const BITS: usize = 256;
pub const WORDS: usize = BITS / 32 + 1;

pub fn write(elements: &[u64], seed: u64, out: &mut Vec<u32>) {
    let word = |minima: &[u32]| minima.iter().fold(0, |word, minimum| word << 1 | minimum & 1);
    out.clear();
    out.extend(signature(elements, BITS, seed).chunks(32).map(word).chain([elements.len() as u32]));
}

pub struct Minima {
    words: Vec<u32>,
    size: f64,
    errors: f64,
}

impl Minima {
    pub fn new(query: &[u64], seed: u64, errors: f32) -> Self {
        let mut words = Vec::new();
        write(query, seed, &mut words);
        words.truncate(BITS / 32);
        Self { words, size: query.len() as f64, errors: errors.into() }
    }
}

impl Scanner for Minima {
    fn cutoff(&self, bound: f64) -> f32 {
        if bound >= 1.0 {
            return BITS as f32;
        }
        let chance = bound.max(0.0) / 2.0;
        let mean = BITS as f64 * chance;
        // The last term allows for the binomial's skew, which matters when few bits differ.
        (mean + self.errors * (mean * (1.0 - chance)).sqrt() + 0.5 + self.errors.powi(2) / 6.0) as f32
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let similarity = 1.0 - bound;
        let sizes =
            if similarity > 0.0 { [self.size * similarity, self.size / similarity + 1.0] } else { [0.0, f64::MAX] };
        let rule =
            BitRule { query: &self.words, measure: BitMeasure::Differing, sizes: Some(sizes.map(|size| size as u32)) };
        kernel::active().scan_bits(list, rule, self.cutoff(bound), out);
    }
}
