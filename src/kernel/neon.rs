//! The kernels for NEON: every 64-bit Arm CPU.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::list::push_lanes;
use super::{
    BitRule, Candidate, Estimator, Gather, Gathered, LANES, Line, List, Quantised, Tables, centre_block_lines,
};

/// A word adds up to 8 × 255 to a 16-bit sum, so sums are widened after this many.
const WORDS_PER_NARROW_SUM: usize = 32;

pub fn is_supported() -> bool {
    std::arch::is_aarch64_feature_detected!("neon")
}

#[target_feature(enable = "neon")]
pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// As [`Line::by_byte`].
#[inline]
#[target_feature(enable = "neon")]
fn group_by_byte(line: &Line) -> [uint8x16_t; 4] {
    // SAFETY: the load reads 64 bytes, which is the line.
    let uint8x16x4_t(a, b, c, d) = unsafe { vld4q_u8(line.0.as_ptr()) };
    [a, b, c, d]
}

#[target_feature(enable = "neon")]
pub fn scan_tables<const BY_BYTE: bool>(
    list: List,
    tables: Tables,
    estimator: Estimator,
    cutoff: f32,
    out: &mut Vec<Candidate>,
) {
    for (block, lanes) in list.blocks() {
        let [codes @ .., factors, rows] = block else { return };
        let lower_bounds = estimator.lower_bounds(table_sums::<BY_BYTE>(codes, tables), factors);
        push_lanes(lanes & at_most(&lower_bounds, cutoff), &lower_bounds, |lane| rows.words()[lane], out);
    }
}

#[target_feature(enable = "neon")]
pub fn dot_with_two_bits(codes: &[i8], packed: &[u8]) -> i32 {
    super::gather::dot_with_two_bits(codes, packed, 0)
}

#[target_feature(enable = "neon")]
pub fn gather(gather: Gather, positions: &[[u32; LANES]], out: Gathered) {
    gather.run(positions, out, super::gather::transpose, |codes| table_sums::<false>(codes, gather.tables));
}

#[inline]
#[target_feature(enable = "neon")]
fn table_sums<const BY_BYTE: bool>(codes: &[Line], tables: Tables) -> [i32; LANES] {
    let tables: &[[[uint8x16_t; 4]; 2]] = bytemuck::cast_slice(tables.lines);
    let mut sums = [vdupq_n_u32(0); 4];
    for (codes, tables) in codes.chunks(WORDS_PER_NARROW_SUM).zip(tables.chunks(WORDS_PER_NARROW_SUM)) {
        // The sums of the first eight entries, and of the last eight.
        let mut first = vdupq_n_u16(0);
        let mut last = vdupq_n_u16(0);
        for (line, [low, high]) in codes.iter().zip(tables) {
            let bytes: [uint8x16_t; 4] = if BY_BYTE { cast(*line) } else { group_by_byte(line) };
            for byte in 0..4 {
                // One instruction looks the same four bits of all sixteen entries up in their table.
                let low = vqtbl1q_u8(low[byte], vandq_u8(bytes[byte], vdupq_n_u8(15)));
                let high = vqtbl1q_u8(high[byte], vshrq_n_u8::<4>(bytes[byte]));
                first = vaddq_u16(first, vaddl_u8(vget_low_u8(low), vget_low_u8(high)));
                last = vaddq_u16(last, vaddl_high_u8(low, high));
            }
        }
        for (at, narrow) in [(0, first), (2, last)] {
            sums[at] = vaddw_u16(sums[at], vget_low_u16(narrow));
            sums[at + 1] = vaddw_high_u16(sums[at + 1], narrow);
        }
    }
    cast(sums)
}

#[target_feature(enable = "neon")]
pub fn scan_bits(list: List, rule: BitRule, cutoff: f32, out: &mut Vec<Candidate>) {
    for (block, lanes) in list.blocks() {
        let lower_bounds = rule.lower_bounds(block);
        let rows = block[block.len() - 1].words();
        push_lanes(lanes & at_most(&lower_bounds, cutoff), &lower_bounds, |lane| rows[lane], out);
    }
}

/// A bit for each value that is at most `limit`. NEON cannot gather a comparison into bits, so each lane keeps its own
/// bit if it passed, and the lanes are added.
#[inline]
#[target_feature(enable = "neon")]
fn at_most(values: &[f32; LANES], limit: f32) -> u16 {
    let values: [float32x4_t; 4] = cast(*values);
    let mut lanes = vdupq_n_u32(0);
    let bits: [uint32x4_t; 4] = cast(std::array::from_fn::<u32, LANES, _>(|lane| 1 << lane));
    for four in 0..4 {
        lanes = vorrq_u32(lanes, vandq_u32(vcleq_f32(values[four], vdupq_n_f32(limit)), bits[four]));
    }
    vaddvq_u32(lanes) as u16
}

#[target_feature(enable = "neon")]
pub fn select(runs: &[[f32; LANES]], limit: f32, out: &mut Vec<Candidate>) {
    for run in 0..runs.len() {
        push_lanes(at_most(&runs[run], limit), &runs[run], |lane| (run * LANES + lane) as u32, out);
    }
}

#[target_feature(enable = "neon")]
pub fn squared_gaps(a: &[u8], b: &[u8]) -> u32 {
    let (a_runs, a_rest) = a.as_chunks::<16>();
    let (b_runs, b_rest) = b.as_chunks::<16>();
    let mut sums = vdupq_n_u32(0);
    for (&a, &b) in a_runs.iter().zip(b_runs) {
        let gaps = vabdq_u8(cast(a), cast(b));
        // Each half is squared into sixteen bits, and those are added in pairs to the 32-bit sums.
        sums =
            vpadalq_u16(vpadalq_u16(sums, vmull_u8(vget_low_u8(gaps), vget_low_u8(gaps))), vmull_high_u8(gaps, gaps));
    }
    vaddvq_u32(sums) + super::portable::squared_gaps(a_rest, b_rest)
}

#[target_feature(enable = "neon")]
pub fn widen_halves(halves: &[[u8; 2]], out: &mut [f32]) {
    super::portable::widen_halves(halves, out);
}

#[target_feature(enable = "neon")]
pub fn centre_distances<const N: usize>(
    centres: &[Line],
    blocks: &[u32],
    points: [&Quantised; N],
    out: [&mut [Line]; N],
) {
    let lines = centre_block_lines(points[0].codes.len());
    for (point, out) in points.into_iter().zip(out) {
        for (&block, out) in blocks.iter().zip(out) {
            let [codes @ .., steps, squared_norms] = &centres[block as usize * lines..][..lines] else { return };
            // Two sums for each centre, side by side. Two lines' products still fit in sixteen bits.
            let mut sums = [vdupq_n_s32(0); 8];
            for (pair, words) in codes.as_chunks::<2>().0.iter().zip(point.codes.as_chunks::<8>().0) {
                let [first, second]: [[int8x16_t; 4]; 2] = cast(*pair);
                let [a, b] = cast::<_, [i32; 2]>(*words).map(|word| vreinterpretq_s8_s32(vdupq_n_s32(word)));
                for four in 0..4 {
                    let low = vmull_s8(vget_low_s8(first[four]), vget_low_s8(a));
                    let low = vmlal_s8(low, vget_low_s8(second[four]), vget_low_s8(b));
                    let high = vmlal_high_s8(vmull_high_s8(first[four], a), second[four], b);
                    sums[2 * four] = vpadalq_s16(sums[2 * four], low);
                    sums[2 * four + 1] = vpadalq_s16(sums[2 * four + 1], high);
                }
            }
            let products: [int32x4_t; 4] = std::array::from_fn(|four| vpaddq_s32(sums[2 * four], sums[2 * four + 1]));
            *out = point.distances(cast(products), steps, squared_norms);
        }
    }
}
