//! The kernels for AVX2: Haswell, Zen and later.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::portable::keep_close;
use super::{CENTRE_GROUP, Candidate, Estimator, Line, List};

/// A word adds up to 4 × 255 to a 16-bit sum, so sums are widened after this many.
const WORDS_PER_NARROW_SUM: usize = 64;

pub fn is_supported() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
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
pub fn scan_tables(list: List, tables: &[Line], estimator: Estimator, cutoff: f32, out: &mut Vec<Candidate>) {
    for (block, lanes) in list.blocks() {
        let mut sums = [_mm256_setzero_si256(); 2];
        for (codes, tables) in block.chunks(WORDS_PER_NARROW_SUM).zip(tables.chunks(2 * WORDS_PER_NARROW_SUM)) {
            let [first, last] = table_sums(codes, tables);
            sums = [_mm256_add_epi32(sums[0], first), _mm256_add_epi32(sums[1], last)];
        }
        keep_close(block, lanes, cast(sums), estimator, cutoff, out);
    }
}

/// The sums of the first eight entries and of the last eight.
#[inline]
#[target_feature(enable = "avx2")]
fn table_sums(codes: &[Line], tables: &[Line]) -> [__m256i; 2] {
    let nibble = _mm256_set1_epi8(15);
    // `both` adds each pair of entries as one 16-bit number. Taking the odd entries out of it leaves the even.
    let (mut both, mut odd) = (_mm256_setzero_si256(), _mm256_setzero_si256());
    for (codes, [low, high]) in codes.iter().zip(tables.as_chunks().0) {
        for ((bytes, low), high) in group_by_byte(codes).into_iter().zip(load(low)).zip(load(high)) {
            for (nibbles, table) in [(bytes, low), (_mm256_srli_epi16::<4>(bytes), high)] {
                let found = _mm256_shuffle_epi8(table, _mm256_and_si256(nibbles, nibble));
                both = _mm256_add_epi16(both, found);
                odd = _mm256_add_epi16(odd, _mm256_srli_epi16::<8>(found));
            }
        }
    }
    let even = _mm256_sub_epi16(both, _mm256_slli_epi16::<8>(odd));
    let add_halves = |sums: __m256i| {
        let [first, last]: [__m128i; 2] = cast(sums);
        _mm256_add_epi32(_mm256_cvtepu16_epi32(first), _mm256_cvtepu16_epi32(last))
    };
    [add_halves(_mm256_unpacklo_epi16(even, odd)), add_halves(_mm256_unpackhi_epi16(even, odd))]
}

/// A byte shuffle has one table for each half of a register, so each half must hold the same byte of all sixteen
/// entries: bytes 0 and 1 go in the first register, 2 and 3 in the second.
#[inline]
#[target_feature(enable = "avx2")]
fn group_by_byte(codes: &Line) -> [__m256i; 2] {
    let within_halves =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15));
    let across_halves = _mm256_setr_epi32(0, 4, 2, 6, 1, 5, 3, 7);
    let gather = |entries| _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(entries, within_halves), across_halves);
    let [first, last] = load(codes);
    let (first, last) = (gather(first), gather(last));
    [_mm256_unpacklo_epi64(first, last), _mm256_unpackhi_epi64(first, last)]
}

#[target_feature(enable = "avx2")]
pub fn centre_products<const N: usize>(centres: &[Line], points: [&[i8]; N], mut out: [&mut [i32]; N]) {
    let (bias, ones) = (_mm256_set1_epi8(i8::MIN), _mm256_set1_epi16(1));
    for (number, group) in centres.chunks_exact(points[0].len()).enumerate() {
        for (codes, products) in points.iter().zip(&mut out) {
            let mut sums = [_mm256_setzero_si256(); 8];
            let words = bytemuck::cast_slice::<i8, u8>(codes).as_chunks::<4>().0;
            for (centres, word) in bytemuck::cast_slice::<Line, [__m256i; 8]>(group).iter().zip(words) {
                let codes = _mm256_set1_epi32(i32::from_le_bytes(*word));
                let sizes = _mm256_abs_epi8(codes);
                for (sum, &centres) in sums.iter_mut().zip(centres) {
                    // Moving the point's signs onto the centres keeps each pair of products within 16 bits.
                    let signed = _mm256_sign_epi8(_mm256_xor_si256(centres, bias), codes);
                    *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(_mm256_maddubs_epi16(sizes, signed), ones));
                }
            }
            products.as_chunks_mut::<CENTRE_GROUP>().0[number] = cast(sums);
        }
    }
}
