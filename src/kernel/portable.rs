//! The kernels in plain Rust: the reference for the others.

use super::list::push_lanes;
use super::{CENTRE_GROUP, Candidate, Estimator, LANES, Line, List};

pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

pub fn scan_tables(list: List, tables: &[Line], estimator: Estimator, cutoff: f32, out: &mut Vec<Candidate>) {
    for (block, lanes) in list.blocks() {
        let mut sums = [0; LANES];
        for (codes, [low, high]) in block.iter().zip(tables.as_chunks().0) {
            for (sum, word) in sums.iter_mut().zip(codes.0.as_chunks::<4>().0) {
                for (table, &byte) in word.iter().enumerate() {
                    *sum += i32::from(low.0[16 * table + usize::from(byte & 15)]);
                    *sum += i32::from(high.0[16 * table + usize::from(byte >> 4)]);
                }
            }
        }
        keep_close(block, lanes, sums, estimator, cutoff, out);
    }
}

/// Turns a block's sums into lower bounds, and keeps the entries within the cutoff.
#[inline(always)]
pub(super) fn keep_close(
    block: &[Line],
    lanes: u16,
    sums: [i32; LANES],
    Estimator { base, slope, intercept }: Estimator,
    cutoff: f32,
    out: &mut Vec<Candidate>,
) {
    let [.., offsets, weights, rows] = block else { return };
    let mut lower_bounds = [0.0; LANES];
    let mut close = 0;
    for lane in 0..LANES {
        let product = slope * sums[lane] as f32 + intercept;
        lower_bounds[lane] = base + offsets.floats()[lane] - weights.floats()[lane] * product;
        close |= u16::from(lower_bounds[lane] <= cutoff) << lane;
    }
    push_lanes(close & lanes, &lower_bounds, rows, out);
}

pub fn centre_products<const N: usize>(centres: &[Line], points: [&[i8]; N], out: [&mut [i32]; N]) {
    for (codes, products) in points.into_iter().zip(out) {
        let groups = centres.chunks_exact(codes.len());
        for (group, products) in groups.zip(products.as_chunks_mut::<CENTRE_GROUP>().0) {
            let words = bytemuck::cast_slice::<Line, [u32; CENTRE_GROUP]>(group);
            products.fill(0);
            for (centre_words, word) in words.iter().zip(codes.as_chunks::<4>().0) {
                for (product, centre) in products.iter_mut().zip(centre_words) {
                    let term = |byte: usize| (i32::from((centre >> (8 * byte)) as u8) - 128) * i32::from(word[byte]);
                    *product += term(0) + term(1) + term(2) + term(3);
                }
            }
        }
    }
}
