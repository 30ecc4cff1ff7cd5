//! A bit string as its own sketch. The scan's lower bound is the distance itself.

use super::Scanner;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, List};
use crate::record::Bits;

pub fn words(dimension: usize) -> usize {
    dimension.div_ceil(32)
}

/// Replaces the contents of `out` with the bits, padded with zeros to whole words.
pub fn write(bits: &Bits, out: &mut Vec<u32>) {
    *out = bytemuck::pod_collect_to_vec(bits.as_bytes());
}

pub struct BitScanner {
    query: Vec<u32>,
    measure: BitMeasure,
}

impl BitScanner {
    pub fn new(query: &Bits, measure: BitMeasure) -> Self {
        Self { query: bytemuck::pod_collect_to_vec(query.as_bytes()), measure }
    }
}

impl Scanner for BitScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        match self.measure {
            // The bound and the kernel's quotient are each rounded once, and a row exactly at the bound must pass.
            BitMeasure::Tanimoto => bound as f32 * (1.0 + 2.0 * f32::EPSILON),
            BitMeasure::Differing | BitMeasure::OneSided => bound.floor() as f32,
        }
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let rule = BitRule { query: &self.query, measure: self.measure, sizes: None };
        kernel::active().scan_bits(list, rule, self.cutoff(bound), out);
    }
}
