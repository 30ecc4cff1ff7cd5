//! The kernels in plain Rust: the reference for the others. [`Kernel`](super::Kernel) says what each does.

use super::list::push_lanes;
use super::{
    BitMeasure, BitRule, Candidate, Estimator, Gather, Gathered, LANES, Line, List, Quantised, Tables,
    centre_block_lines,
};

pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

pub fn scan_tables<const BY_BYTE: bool>(
    list: List,
    tables: Tables,
    estimator: Estimator,
    cutoff: f32,
    out: &mut Vec<Candidate>,
) {
    for (block, lanes) in list.blocks() {
        let [codes @ .., factors, rows] = block else { return };
        let sums = table_sums::<BY_BYTE>(codes, tables);
        let lower_bounds = estimator.lower_bounds(sums, factors);
        push_lanes(lanes & at_most(&lower_bounds, cutoff), &lower_bounds, |lane| rows.words()[lane], out);
    }
}

pub fn gather(gather: Gather, positions: &[[u32; LANES]], out: Gathered) {
    gather.run(positions, out, super::gather::transpose, |codes| table_sums::<false>(codes, gather.tables));
}

pub fn dot_with_two_bits(codes: &[i8], packed: &[u8]) -> i32 {
    super::gather::dot_with_two_bits(codes, packed, 0)
}

fn table_sums<const BY_BYTE: bool>(codes: &[Line], tables: Tables) -> [i32; LANES] {
    let mut sums = [0; LANES];
    for (codes, [low, high]) in codes.iter().zip(tables.lines.as_chunks().0) {
        for lane in 0..LANES {
            // Each byte of an entry's word has a table for its low four bits, and one for its high.
            for table in 0..4 {
                let byte = usize::from(codes.0[if BY_BYTE { LANES * table + lane } else { 4 * lane + table }]);
                sums[lane] += i32::from(low.0[16 * table + byte % 16]) + i32::from(high.0[16 * table + byte / 16]);
            }
        }
    }
    sums
}

impl Estimator {
    #[inline(always)]
    pub(super) fn lower_bounds(self, sums: [i32; LANES], factors: &Line) -> [f32; LANES] {
        let mut lower_bounds = [0.0; LANES];
        for lane in 0..LANES {
            let product = self.slope * sums[lane] as f32 + self.intercept;
            let factors = factors.words()[lane];
            let offset = f32::from_bits(factors << 16);
            let weight = f32::from_bits(factors & 0xFFFF_0000);
            lower_bounds[lane] = self.base + offset - weight * product;
        }
        lower_bounds
    }
}

pub fn scan_bits(list: List, rule: BitRule, cutoff: f32, out: &mut Vec<Candidate>) {
    for (block, lanes) in list.blocks() {
        let lower_bounds = rule.lower_bounds(block);
        let rows = block[block.len() - 1].words();
        push_lanes(lanes & at_most(&lower_bounds, cutoff), &lower_bounds, |lane| rows[lane], out);
    }
}

impl BitRule<'_> {
    /// An entry of the wrong size gets NaN, which no cutoff lets through.
    #[inline(always)]
    pub(super) fn lower_bounds(self, block: &[Line]) -> [f32; LANES] {
        let mut bounds = self.count(block, |entry, query| entry ^ query);
        match self.measure {
            BitMeasure::Differing => {}
            BitMeasure::Tanimoto => {
                let either = self.count(block, |entry, query| entry | query);
                for lane in 0..LANES {
                    // Two strings of zeros are at distance 0.
                    bounds[lane] /= either[lane].max(1.0);
                }
            }
            BitMeasure::OneSided => {
                let extra = self.count(block, |entry, query| entry & !query);
                for lane in 0..LANES {
                    // The other bits that differ are those that only the query has.
                    bounds[lane] = extra[lane].max(bounds[lane] - extra[lane]);
                }
            }
        }
        if let Some([least, most]) = self.sizes {
            let sizes = block[self.query.len()].words();
            for lane in 0..LANES {
                // `&&` would be a branch in each lane.
                bounds[lane] = if (least <= sizes[lane]) & (sizes[lane] <= most) { bounds[lane] } else { f32::NAN };
            }
        }
        bounds
    }

    /// For each entry, the ones in `combine` of its bits and the query's.
    #[inline(always)]
    fn count(self, block: &[Line], combine: impl Fn(u32, u32) -> u32) -> [f32; LANES] {
        let mut ones = [0; LANES];
        for word in 0..self.query.len() {
            // Hiding the line keeps the compiler from vectorising across words, with gathers, instead of across lanes.
            let entries = std::hint::black_box(&block[word]).words();
            let query = self.query[word];
            for lane in 0..LANES {
                ones[lane] += combine(entries[lane], query).count_ones();
            }
        }

        let mut counts = [0.0; LANES];
        for lane in 0..LANES {
            // AVX2 converts only signed integers in one instruction.
            counts[lane] = ones[lane] as i32 as f32;
        }
        counts
    }
}

/// A bit for each value that is at most `limit`.
#[inline(always)]
fn at_most(values: &[f32; LANES], limit: f32) -> u16 {
    let mut lanes = 0;
    for lane in 0..LANES {
        lanes |= u16::from(values[lane] <= limit) << lane;
    }
    lanes
}

pub fn select(runs: &[[f32; LANES]], limit: f32, out: &mut Vec<Candidate>) {
    for run in 0..runs.len() {
        push_lanes(at_most(&runs[run], limit), &runs[run], |lane| (run * LANES + lane) as u32, out);
    }
}

#[inline]
pub fn squared_gaps(a: &[u8], b: &[u8]) -> u32 {
    a.iter().zip(b).map(|(&a, &b)| u32::from(a.abs_diff(b)).pow(2)).fold(0, u32::wrapping_add)
}

#[inline]
pub fn widen_halves(halves: &[[u8; 2]], out: &mut [f32]) {
    const SIGN: u32 = 1 << 31;
    const EXPONENT_AND_FRACTION: u32 = 0x7FFF << 13;
    const DIFFERENCE_OF_BIASES: u32 = (127 - 15) << 23;
    const LEAST_NORMAL: f32 = 1.0 / 16384.0;

    // With no branch and no subnormal `f32`, this vectorises on any CPU.
    for (half, out) in halves.iter().zip(out) {
        let bits = (i32::from(i16::from_le_bytes(*half)) << 13) as u32;
        let if_normal = f32::from_bits((bits & EXPONENT_AND_FRACTION) + DIFFERENCE_OF_BIASES);
        // A subnormal has no leading one, and twice the scale. This is the lesser of the two just
        // when the number is one.
        let if_subnormal = (if_normal + if_normal) - LEAST_NORMAL;
        let size = if if_subnormal < if_normal { if_subnormal } else { if_normal };
        *out = f32::from_bits(size.to_bits() | bits & SIGN);
    }
}

pub fn centre_distances<const N: usize>(
    centres: &[Line],
    blocks: &[u32],
    points: [&Quantised; N],
    out: [&mut [Line]; N],
) {
    for (point, out) in points.into_iter().zip(out) {
        let lines = centre_block_lines(point.codes.len());
        for (&block, out) in blocks.iter().zip(out) {
            let [codes @ .., steps, squared_norms] = &centres[block as usize * lines..][..lines] else { return };
            let mut products = [0; LANES];
            for (line, word) in codes.iter().zip(point.codes.as_chunks::<4>().0) {
                for lane in 0..LANES {
                    // The mask tells the compiler that a code has seven bits, so that it multiplies in sixteen.
                    let term = |byte: usize| (line.words()[lane] >> (8 * byte) & 127) as i16 * i16::from(word[byte]);
                    products[lane] += i32::from(term(0) + term(1)) + i32::from(term(2) + term(3));
                }
            }
            *out = point.distances(products, steps, squared_norms);
        }
    }
}
