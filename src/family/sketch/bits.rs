//! A bit string as its own sketch. The scan's lower bound is the distance itself.

use super::Scanner;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, List};
use crate::record::Bits;

pub fn words(dimension: usize) -> usize {
    dimension.div_ceil(32)
}

pub fn write(bits: &Bits, out: &mut Vec<u32>) {
    *out = bytemuck::pod_collect_to_vec(bits.as_bytes());
}

pub struct Exact {
    words: Vec<u32>,
    measure: BitMeasure,
}

impl Exact {
    pub fn new(query: &Bits, measure: BitMeasure) -> Self {
        Self { words: bytemuck::pod_collect_to_vec(query.as_bytes()), measure }
    }
}

impl Scanner for Exact {
    fn cutoff(&self, bound: f64) -> f32 {
        if self.measure == BitMeasure::Tanimoto {
            bound as f32 * (1.0 + 2.0 * f32::EPSILON)
        } else {
            bound.floor() as f32
        }
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let rule = BitRule { query: &self.words, measure: self.measure, sizes: None };
        kernel::active().scan_bits(list, rule, self.cutoff(bound), out);
    }
}
