//! The sketch of a set: one bit of each of 256 MinHashes, and its size.
//!
//! At Jaccard distance `d` each bit differs with chance `d / 2`, and the smaller set is at least `1 - d` of the larger.

use super::Scanner;
use crate::family::SearchParams;
use crate::family::signature::signature;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, LANES, Line, List};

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
        Self::of_sketch(&words, errors)
    }

    fn of_sketch(sketch: &[u32], errors: f32) -> Self {
        Self { words: sketch[..BITS / 32].to_vec(), size: sketch[BITS / 32].into(), errors: errors.into() }
    }
}

/// The places of each two sketches of which the earlier would survive a scan for the later.
pub fn close_pairs(sketches: &[[u32; WORDS]], params: SearchParams) -> Vec<(usize, usize)> {
    if sketches.len() < 2 {
        return Vec::new();
    }
    let mut lines: Vec<Line> = bytemuck::zeroed_vec(sketches.len().div_ceil(LANES) * (WORDS + 1));
    for (at, sketch) in sketches.iter().enumerate() {
        let block = lines[at / LANES * (WORDS + 1)..].iter_mut();
        block.zip(sketch.iter().chain([&(at as u32)])).for_each(|(line, &word)| line.words_mut()[at % LANES] = word);
    }
    let (mut pairs, mut found) = (Vec::new(), Vec::new());
    for (later, sketch) in sketches.iter().enumerate() {
        let earlier = List::new(&lines, WORDS + 1, 0, later);
        Minima::of_sketch(sketch, params.errors()).scan(earlier, None, params.radius.unwrap_or(1.0), &mut found);
        pairs.extend(found.drain(..).map(|earlier| (earlier.row() as usize, later)));
    }
    pairs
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
