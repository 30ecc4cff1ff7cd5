//! The kernels for AVX-512 with VBMI and VNNI: Ice Lake, Zen 4 and later.

use std::arch::x86_64::*;

use bytemuck::cast;

pub use super::avx2::dot_with_two_bits;
pub use super::avx2::{squared_gaps, widen_halves};
use super::{
    BitRule, Candidate, Estimator, Gather, Gathered, LANES, Line, List, Quad, Quantised, Tables, centre_block_lines,
};

pub fn is_supported() -> bool {
    super::avx2::is_supported()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vbmi")
        && is_x86_feature_detected!("avx512vnni")
        && is_x86_feature_detected!("avx512vpopcntdq")
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vnni,avx512vpopcntdq,bmi1,bmi2,popcnt")]
pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[inline(always)]
fn load(line: &Line) -> __m512i {
    cast(*line)
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vnni,bmi2,popcnt")]
pub fn scan_tables<const BY_BYTE: bool>(
    list: List,
    tables: Tables,
    estimator: Estimator,
    cutoff: f32,
    out: &mut Vec<Candidate>,
) {
    let cutoff = _mm512_set1_ps(cutoff);
    for (block, lanes) in list.blocks() {
        let [codes @ .., factors, rows] = block else { return };
        let lower_bounds = cast(estimator.lower_bounds(table_sums::<BY_BYTE>(codes, tables), factors));
        let close = _mm512_mask_cmp_ps_mask::<_CMP_LE_OQ>(lanes, lower_bounds, cutoff);
        if close != 0 {
            push_lanes(close, lower_bounds, load(rows), out);
        }
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vnni,bmi2,popcnt")]
pub fn gather(gather: Gather, positions: &[[u32; LANES]], out: Gathered) {
    gather.run(positions, out, |quads| transpose(quads), |codes| table_sums::<false>(codes, gather.tables));
}

#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(quads: [&Quad; LANES]) -> [Line; 4] {
    // Each quarter of a register transposes four entries.
    let four = |at: usize| {
        let first = _mm512_inserti32x4::<1>(_mm512_castsi128_si512(cast(*quads[at])), cast(*quads[at + 4]));
        _mm512_inserti32x4::<3>(_mm512_inserti32x4::<2>(first, cast(*quads[at + 8])), cast(*quads[at + 12]))
    };
    let (a, b, c, d) = (four(0), four(1), four(2), four(3));
    let early = [_mm512_unpacklo_epi32(a, b), _mm512_unpacklo_epi32(c, d)];
    let late = [_mm512_unpackhi_epi32(a, b), _mm512_unpackhi_epi32(c, d)];
    cast([
        _mm512_unpacklo_epi64(early[0], early[1]),
        _mm512_unpackhi_epi64(early[0], early[1]),
        _mm512_unpacklo_epi64(late[0], late[1]),
        _mm512_unpackhi_epi64(late[0], late[1]),
    ])
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vnni")]
fn table_sums<const BY_BYTE: bool>(codes: &[Line], tables: Tables) -> [i32; LANES] {
    /// `(a & b) | c`, for `vpternlog`.
    const MASK_THEN_SET: i32 = 0xEA;
    let nibble = _mm512_set1_epi8(15);
    let table_of_byte = _mm512_set1_epi32(0x3020_1000);
    let ones = _mm512_set1_epi8(1);
    // A byte permute looks up six bits in a whole line, which is four tables. The low four bits are the code, and the
    // two above them say which byte of its word it is, and so which table is its own.
    let look_up = |codes, table| {
        _mm512_permutexvar_epi8(_mm512_ternarylogic_epi32::<MASK_THEN_SET>(codes, nibble, table_of_byte), load(table))
    };
    let tables: &[[Line; 2]] = tables.lines.as_chunks().0;

    // Two sums, so that neither addition waits for the other.
    let mut low_sums = _mm512_setzero_si512();
    let mut high_sums = _mm512_setzero_si512();
    for word in 0..codes.len().min(tables.len()) {
        let codes = load(&codes[word]);
        let codes = if BY_BYTE { _mm512_permutexvar_epi8(load(&Line::BACK_BY_WORD), codes) } else { codes };
        let [low, high] = &tables[word];
        // A dot product with ones adds an entry's four bytes to its 32-bit sum.
        low_sums = _mm512_dpbusd_epi32(low_sums, look_up(codes, low), ones);
        high_sums = _mm512_dpbusd_epi32(high_sums, look_up(_mm512_srli_epi32::<4>(codes), high), ones);
    }
    cast(_mm512_add_epi32(low_sums, high_sums))
}

#[target_feature(enable = "avx512f,avx512vpopcntdq,bmi2,popcnt")]
pub fn scan_bits(list: List, rule: BitRule, cutoff: f32, out: &mut Vec<Candidate>) {
    for (block, lanes) in list.blocks() {
        let lower_bounds = cast(rule.lower_bounds(block));
        let close = _mm512_mask_cmp_ps_mask::<_CMP_LE_OQ>(lanes, lower_bounds, _mm512_set1_ps(cutoff));
        if close != 0 {
            push_lanes(close, lower_bounds, load(&block[block.len() - 1]), out);
        }
    }
}

#[target_feature(enable = "avx512f,popcnt")]
pub fn select(runs: &[[f32; LANES]], limit: f32, out: &mut Vec<Candidate>) {
    let mut positions = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    for &run in runs {
        let lanes = _mm512_cmp_ps_mask::<_CMP_LE_OQ>(cast(run), _mm512_set1_ps(limit));
        if lanes != 0 {
            push_lanes(lanes, cast(run), positions, out);
        }
        positions = _mm512_add_epi32(positions, _mm512_set1_epi32(LANES as i32));
    }
}

/// [`Candidate::new`] for all the lanes whose bits are set, without a branch for each.
#[inline]
#[target_feature(enable = "avx512f,popcnt")]
fn push_lanes(lanes: u16, lower_bounds: __m512, rows: __m512i, out: &mut Vec<Candidate>) {
    let bits = _mm512_castps_si512(lower_bounds);
    let ordered = _mm512_xor_si512(bits, _mm512_or_si512(_mm512_srai_epi32::<31>(bits), _mm512_set1_epi32(i32::MIN)));
    // Compressing moves the chosen lanes to the front. Interleaving then puts each row below its bound, in a `u64`.
    let rows = _mm512_maskz_compress_epi32(lanes, rows);
    let ordered = _mm512_maskz_compress_epi32(lanes, ordered);
    let first_pairs = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    let last_pairs = _mm512_add_epi32(first_pairs, _mm512_set1_epi32(8));
    out.reserve(LANES);
    // SAFETY: there is room for the sixteen candidates written, and the length grows by no more than that.
    // A candidate is a plain `u64`.
    unsafe {
        let end = out.as_mut_ptr().add(out.len()).cast::<__m512i>();
        _mm512_storeu_si512(end, _mm512_permutex2var_epi32(rows, first_pairs, ordered));
        _mm512_storeu_si512(end.add(1), _mm512_permutex2var_epi32(rows, last_pairs, ordered));
        out.set_len(out.len() + lanes.count_ones() as usize);
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
pub fn centre_distances<const N: usize>(
    centres: &[Line],
    blocks: &[u32],
    points: [&Quantised; N],
    out: [&mut [Line]; N],
) {
    let lines = centre_block_lines(points[0].codes.len());
    // Cutting the codes to a known length takes the bounds checks out of the loop.
    let mut words: [&[[[i8; 4]; 4]]; N] = [&[]; N];
    for point in 0..N {
        words[point] = &points[point].codes.as_chunks().0.as_chunks().0[..(lines - 2) / 4];
    }
    for at in 0..blocks.len() {
        let [codes @ .., steps, squared_norms] = &centres[blocks[at] as usize * lines..][..lines] else { return };
        let fours = codes.as_chunks::<4>().0;
        // Four sums for each point, so that no product waits for the one before it.
        let mut sums = [[_mm512_setzero_si512(); 4]; N];
        for four in 0..fours.len() {
            for point in 0..N {
                for word in 0..4 {
                    // Every lane multiplies its centre's four codes by the same four of the point, and adds them up.
                    let own = _mm512_set1_epi32(cast(words[point][four][word]));
                    sums[point][word] = _mm512_dpbusd_epi32(sums[point][word], load(&fours[four][word]), own);
                }
            }
        }
        for point in 0..N {
            let [a, b, c, d] = sums[point];
            let products = _mm512_add_epi32(_mm512_add_epi32(a, b), _mm512_add_epi32(c, d));
            out[point][at] = points[point].distances(cast(products), steps, squared_norms);
        }
    }
}
