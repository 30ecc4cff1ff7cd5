//! The kernels for AVX2: Haswell, Zen and later.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{
    BitRule, Candidate, Estimator, Gather, Gathered, LANES, Line, List, Precision, Quad, Quantised, Tables,
    centre_block_lines,
};

/// A word adds up to 8 × 255 to a 16-bit sum, so sums are widened after this many.
const WORDS_PER_NARROW_SUM: usize = 32;

/// For each set of eight lanes, their numbers, in the places from which two interleavings take them in order.
static CHOSEN_LANES: [[u8; 8]; 256] = {
    const PLACES: [usize; 8] = [0, 1, 4, 5, 2, 3, 6, 7];
    let mut table = [[0; 8]; 256];
    let mut set = 0;
    while set < table.len() {
        let mut left = set;
        let mut count = 0;
        while left != 0 {
            table[set][PLACES[count]] = left.trailing_zeros() as u8;
            left &= left - 1;
            count += 1;
        }
        set += 1;
    }
    table
};

pub fn is_supported() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("f16c")
        && is_x86_feature_detected!("popcnt")
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[inline(always)]
fn load(line: &Line) -> [__m256i; 2] {
    cast(*line)
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn scan_tables<const BY_BYTE: bool>(
    list: List,
    tables: Tables,
    estimator: Estimator,
    cutoff: f32,
    out: &mut Vec<Candidate>,
) {
    let lines = tables.lines.as_chunks().0;
    match tables.precision {
        Precision::EightBits => scan_blocks::<BY_BYTE, false>(list, lines, estimator, cutoff, out),
        Precision::SixBits => scan_blocks::<BY_BYTE, true>(list, lines, estimator, cutoff, out),
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn scan_blocks<const BY_BYTE: bool, const SIX_BITS: bool>(
    list: List,
    tables: &[[Line; 2]],
    estimator: Estimator,
    cutoff: f32,
    out: &mut Vec<Candidate>,
) {
    for (block, lanes) in list.blocks() {
        let [codes @ .., factors, rows] = block else { return };
        let lower_bounds = estimator.lower_bounds(wide_sums::<BY_BYTE, SIX_BITS>(codes, tables), factors);
        push_lanes(lanes & at_most(&lower_bounds, cutoff), &lower_bounds, rows, out);
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn gather(gather: Gather, positions: &[[u32; LANES]], out: Gathered) {
    let tables = gather.tables.lines.as_chunks().0;
    let transpose = |quads: [&Quad; LANES]| transpose(quads);
    match gather.tables.precision {
        Precision::EightBits => gather.run(positions, out, transpose, |codes| wide_sums::<false, false>(codes, tables)),
        Precision::SixBits => gather.run(positions, out, transpose, |codes| wide_sums::<false, true>(codes, tables)),
    }
}

#[target_feature(enable = "avx2")]
pub fn dot_with_two_bits(codes: &[i8], packed: &[u8]) -> i32 {
    let (runs, len) = (packed.as_chunks::<32>().0, packed.len());
    let quarter = |at: usize| &codes[at * len..].as_chunks::<32>().0[..runs.len()];
    let quarters = [quarter(0), quarter(1), quarter(2), quarter(3)];
    let mut sums = _mm256_setzero_si256();
    for at in 0..runs.len() {
        let (mut numbers, mut pairs) = (cast(runs[at]), _mm256_setzero_si256());
        for codes in quarters {
            let products = _mm256_maddubs_epi16(_mm256_and_si256(numbers, _mm256_set1_epi8(3)), cast(codes[at]));
            (numbers, pairs) = (_mm256_srli_epi16::<2>(numbers), _mm256_add_epi16(pairs, products));
        }
        sums = _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
    }
    let rest = if len.is_multiple_of(32) { 0 } else { super::gather::dot_with_two_bits(codes, packed, len / 32 * 32) };
    cast::<_, [i32; 8]>(sums).into_iter().fold(rest, i32::wrapping_add)
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose(quads: [&Quad; LANES]) -> [Line; 4] {
    let mut words = [[_mm256_setzero_si256(); 2]; 4];
    for half in 0..2 {
        // Each half of a register transposes four entries.
        let pair = |at: usize| _mm256_set_m128i(cast(*quads[8 * half + at + 4]), cast(*quads[8 * half + at]));
        let (a, b, c, d) = (pair(0), pair(1), pair(2), pair(3));
        let early = [_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d)];
        let late = [_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d)];
        words[0][half] = _mm256_unpacklo_epi64(early[0], early[1]);
        words[1][half] = _mm256_unpackhi_epi64(early[0], early[1]);
        words[2][half] = _mm256_unpacklo_epi64(late[0], late[1]);
        words[3][half] = _mm256_unpackhi_epi64(late[0], late[1]);
    }
    cast(words)
}

#[inline]
#[target_feature(enable = "avx2")]
fn wide_sums<const BY_BYTE: bool, const SIX_BITS: bool>(codes: &[Line], tables: &[[Line; 2]]) -> [i32; LANES] {
    // Nearly all codes fit one narrow sum, and are spared the loop over several.
    let (first_tables, later_tables) = tables.split_at(tables.len().min(WORDS_PER_NARROW_SUM));
    let mut sums = table_sums::<BY_BYTE, SIX_BITS>(codes, first_tables);
    for (run, tables) in (1..).zip(later_tables.chunks(WORDS_PER_NARROW_SUM)) {
        let [first, last] = table_sums::<BY_BYTE, SIX_BITS>(&codes[run * WORDS_PER_NARROW_SUM..], tables);
        sums = [_mm256_add_epi32(sums[0], first), _mm256_add_epi32(sums[1], last)];
    }
    cast(sums)
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn scan_bits(list: List, rule: BitRule, cutoff: f32, out: &mut Vec<Candidate>) {
    for (block, lanes) in list.blocks() {
        let lower_bounds = rule.lower_bounds(block);
        push_lanes(lanes & at_most(&lower_bounds, cutoff), &lower_bounds, &block[block.len() - 1], out);
    }
}

/// A bit for each value that is at most `limit`. The comparison is ordered, so NaN gets none.
#[inline]
#[target_feature(enable = "avx2")]
fn at_most(values: &[f32; LANES], limit: f32) -> u16 {
    let [first, last]: [__m256; 2] = cast(*values);
    let bits = |values| _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LE_OQ>(values, _mm256_set1_ps(limit))) as u16;
    bits(first) | bits(last) << 8
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn select(runs: &[[f32; LANES]], limit: f32, out: &mut Vec<Candidate>) {
    for run in 0..runs.len() {
        super::list::push_lanes(at_most(&runs[run], limit), &runs[run], |lane| (run * LANES + lane) as u32, out);
    }
}

/// [`Candidate::new`] for all the lanes whose bits are set, without a branch for each.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn push_lanes(lanes: u16, lower_bounds: &[f32; LANES], rows: &Line, out: &mut Vec<Candidate>) {
    if lanes == 0 {
        return;
    }
    let bits: [__m256i; 2] = cast(*lower_bounds);
    let rows = load(rows);
    out.reserve(LANES);
    for half in 0..2 {
        let chosen = lanes.to_le_bytes()[half];
        let order = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(cast(CHOSEN_LANES[usize::from(chosen)])));
        let flipped = _mm256_or_si256(_mm256_srai_epi32::<31>(bits[half]), _mm256_set1_epi32(i32::MIN));
        let ordered = _mm256_permutevar8x32_epi32(_mm256_xor_si256(bits[half], flipped), order);
        let rows = _mm256_permutevar8x32_epi32(rows[half], order);

        // All eight are appended, and those past the chosen ones are then cut off.
        let eight: [Candidate; 8] = cast([_mm256_unpacklo_epi32(rows, ordered), _mm256_unpackhi_epi32(rows, ordered)]);
        let len = out.len() + chosen.count_ones() as usize;
        out.extend_from_slice(&eight);
        out.truncate(len);
    }
}

/// The sums of the first eight entries and of the last eight, over as many words as there are tables for.
#[inline]
#[target_feature(enable = "avx2")]
fn table_sums<const BY_BYTE: bool, const SIX_BITS: bool>(codes: &[Line], tables: &[[Line; 2]]) -> [__m256i; 2] {
    let nibble = _mm256_set1_epi8(15);
    // Widening every byte would double the work. Instead `both` adds each pair of entries as one 16-bit number, and
    // `odd` its high byte alone. Taking 256 times `odd` from `both` leaves the even entry, however often it wrapped.
    let mut both = _mm256_setzero_si256();
    let mut odd = _mm256_setzero_si256();
    let mut add = |found| {
        both = _mm256_add_epi16(both, found);
        odd = _mm256_add_epi16(odd, _mm256_srli_epi16::<8>(found));
    };
    // A byte shuffle is a look-up in a table of sixteen.
    let look_up = |table, nibbles| _mm256_shuffle_epi8(table, _mm256_and_si256(nibbles, nibble));
    for word in 0..codes.len().min(tables.len()) {
        let bytes = if BY_BYTE { load(&codes[word]) } else { group_by_byte(&codes[word]) };
        let low = load(&tables[word][0]);
        let high = load(&tables[word][1]);
        let found = [
            look_up(low[0], bytes[0]),
            look_up(high[0], _mm256_srli_epi16::<4>(bytes[0])),
            look_up(low[1], bytes[1]),
            look_up(high[1], _mm256_srli_epi16::<4>(bytes[1])),
        ];
        if SIX_BITS {
            add(_mm256_add_epi8(_mm256_add_epi8(found[0], found[1]), _mm256_add_epi8(found[2], found[3])));
        } else {
            for found in found {
                add(found);
            }
        }
    }

    // Interleaving puts the entries back in order. A register's halves hold sums over different bytes of the same ones.
    let add_halves = |sums: __m256i| _mm_add_epi16(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
    let odd = add_halves(odd);
    let even = _mm_sub_epi16(add_halves(both), _mm_slli_epi16::<8>(odd));
    [_mm256_cvtepu16_epi32(_mm_unpacklo_epi16(even, odd)), _mm256_cvtepu16_epi32(_mm_unpackhi_epi16(even, odd))]
}

/// As [`Line::by_byte`].
#[inline]
#[target_feature(enable = "avx2")]
fn group_by_byte(codes: &Line) -> [__m256i; 2] {
    // This transposes sixteen entries of four bytes: first among the four in each half, then among the eight in each
    // register, and then between the two registers.
    let within_halves =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15));
    let across_halves = _mm256_setr_epi32(0, 4, 2, 6, 1, 5, 3, 7);
    let gather = |entries| _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(entries, within_halves), across_halves);
    let [first, last] = load(codes);
    let first = gather(first);
    let last = gather(last);
    [_mm256_unpacklo_epi64(first, last), _mm256_unpackhi_epi64(first, last)]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn squared_gaps(a: &[u8], b: &[u8]) -> u32 {
    let (a_runs, a_rest) = a.as_chunks::<32>();
    let (b_runs, b_rest) = b[..a.len()].as_chunks::<32>();
    let mut sums = _mm256_setzero_si256();
    for run in 0..a_runs.len() {
        let a = cast(a_runs[run]);
        let b = cast(b_runs[run]);
        // The greater less the lesser is the gap, and cannot wrap.
        let gaps = _mm256_sub_epi8(_mm256_max_epu8(a, b), _mm256_min_epu8(a, b));
        // Widened to sixteen bits, the gaps are squared and added in pairs by one instruction.
        let even = _mm256_and_si256(gaps, _mm256_set1_epi16(255));
        let odd = _mm256_srli_epi16::<8>(gaps);
        sums = _mm256_add_epi32(sums, _mm256_add_epi32(_mm256_madd_epi16(even, even), _mm256_madd_epi16(odd, odd)));
    }
    let rest = if a_rest.is_empty() { 0 } else { super::portable::squared_gaps(a_rest, b_rest) };
    cast::<_, [u32; 8]>(sums).into_iter().fold(rest, u32::wrapping_add)
}

#[target_feature(enable = "avx2,f16c")]
pub fn widen_halves(halves: &[[u8; 2]], out: &mut [f32]) {
    let (runs, rest) = halves.as_chunks::<8>();
    let (out_runs, out_rest) = out[..halves.len()].as_chunks_mut::<8>();
    for run in 0..runs.len() {
        out_runs[run] = cast(_mm256_cvtph_ps(cast(runs[run])));
    }
    super::portable::widen_halves(rest, out_rest);
}

#[target_feature(enable = "avx2")]
pub fn centre_distances<const N: usize>(
    centres: &[Line],
    blocks: &[u32],
    points: [&Quantised; N],
    out: [&mut [Line]; N],
) {
    /// A word at a time, a quarter of the instructions would be the loop's own. Every width is a multiple of these.
    const WORDS_AT_ONCE: usize = 4;
    let ones = _mm256_set1_epi16(1);
    let lines = centre_block_lines(points[0].codes.len());
    // Cutting the codes to a known length takes the bounds checks out of the loop.
    let mut words = [[].as_slice(); N];
    for point in 0..N {
        words[point] =
            &points[point].codes.as_chunks::<4>().0.as_chunks::<WORDS_AT_ONCE>().0[..(lines - 2) / WORDS_AT_ONCE];
    }
    for at in 0..blocks.len() {
        let [codes @ .., steps, squared_norms] = &centres[blocks[at] as usize * lines..][..lines] else { return };
        let mut sums = [[_mm256_setzero_si256(); 2]; N];
        let runs = codes.as_chunks::<WORDS_AT_ONCE>().0;
        for run in 0..runs.len() {
            for word in 0..WORDS_AT_ONCE {
                let centres = load(&runs[run][word]);
                for point in 0..N {
                    let own = _mm256_set1_epi32(cast(words[point][run][word]));
                    for half in 0..2 {
                        // `maddubs` adds the products in pairs, which seven-bit codes keep from saturating.
                        // Multiplying by one then adds those pairs, so each lane gets its centre's four.
                        let products = _mm256_madd_epi16(_mm256_maddubs_epi16(centres[half], own), ones);
                        sums[point][half] = _mm256_add_epi32(sums[point][half], products);
                    }
                }
            }
        }
        for point in 0..N {
            out[point][at] = points[point].distances(cast(sums[point]), steps, squared_norms);
        }
    }
}
