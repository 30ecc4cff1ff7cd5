//! Loops over the vectors that hashing works on, most of them of `f32`.

use bytemuck::Pod;

use super::distance::sum;
use super::{Buffer, LANES, Line, Precision, vectorised};

/// The nearest whole number, modulo 256. Adding 1.5 × 2^23 leaves it in the low bits; a cast would not vectorise.
#[inline(always)]
fn round_to_byte(value: f32) -> u8 {
    (value + 12_582_912.0).to_bits() as u8
}

/// The largest absolute value; not finite if any value is not.
pub(crate) fn largest_size(values: &[f32]) -> f32 {
    vectorised!({
        // Without their signs, floats order as their bits do, with infinity and NaN on top.
        let mut largest = 0;
        for value in values {
            largest = value.abs().to_bits().max(largest);
        }
        f32::from_bits(largest)
    })
}

pub(crate) fn widen(values: &[f32]) -> Buffer<f64> {
    map(values, f64::from)
}

#[inline]
pub(crate) fn widen_halves(halves: &[[u8; 2]]) -> Buffer<f32> {
    let mut values = Buffer::stale(halves.len());
    super::active().widen_halves(halves, &mut values);
    values
}

/// A byte for each value, if that loses nothing.
pub(crate) fn narrow(values: &[f32]) -> Option<Buffer<u8>> {
    let change = |value: f32| f32::from(round_to_byte(value)).to_bits() ^ value.to_bits();
    let fits = |values: &[f32]| {
        vectorised!({
            let mut changed = 0;
            for &value in values {
                changed |= change(value);
            }
            changed == 0
        })
    };
    // Most vectors that do not fit show it at once, so the start is tried first.
    let start = &values[..values.len().min(LANES)];
    if fits(start) && fits(values) { Some(map(values, round_to_byte)) } else { None }
}

/// Each value times `factor`, rounded.
pub(crate) fn quantise(values: &[f32], factor: f32) -> Vec<i8> {
    map(values, move |value| round_to_byte(value * factor) as i8).to_vec()
}

#[inline(always)]
pub(crate) fn map<A: Copy, T: Pod>(values: &[A], convert: impl Fn(A) -> T) -> Buffer<T> {
    let mut out = Buffer::stale(values.len());
    update(&mut out, values, move |_, value| convert(value));
    out
}

/// Replaces each of `targets` with `change` of it and its value in `values`, as far as both go.
/// A closure that captures numbers must be `move`, or the loop will not vectorise.
#[inline(always)]
pub(crate) fn update<T: Copy, A: Copy>(targets: &mut [T], values: &[A], change: impl Fn(T, A) -> T) {
    update_with_two(targets, values, values, move |target, value, _| change(target, value));
}

/// As [`update`], with a value from each of two slices.
#[inline(always)]
pub(crate) fn update_with_two<T: Copy, A: Copy, B: Copy>(
    targets: &mut [T],
    a: &[A],
    b: &[B],
    change: impl Fn(T, A, B) -> T,
) {
    vectorised!({
        // Cutting all three to one length takes the bounds checks out of the loop.
        let len = targets.len().min(a.len()).min(b.len());
        let targets = &mut targets[..len];
        let a = &a[..len];
        let b = &b[..len];
        for at in 0..len {
            targets[at] = change(targets[at], a[at], b[at]);
        }
    });
}

/// The sum of `term` over all pairs.
#[inline(always)]
pub(crate) fn total<A: Copy, B: Copy>(a: &[A], b: &[B], term: impl Fn(A, B) -> f32) -> f32 {
    vectorised!(sum(a, b, term))
}

pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    total(a, b, |a, b| a * b)
}

/// The sum of the codes, and of their squares.
pub(super) fn moments(codes: &[i8]) -> (i32, i32) {
    vectorised!({
        // Neither can wrap within the limit on dimensions. A check for overflow would keep the loop scalar.
        let mut sum = 0i32;
        let mut squares = 0i32;
        for &code in codes {
            sum = sum.wrapping_add(code.into());
            squares = squares.wrapping_add(i32::from(code).wrapping_mul(code.into()));
        }
        (sum, squares)
    })
}

/// A value that at least `count` of these lie within, for a `count` from 1 to [`LANES`]: the `count`th least of the
/// lanes' minima. No value is negative, so their bits order as integers, which vectorise more readily.
pub(crate) fn bound_on_least(lines: &[Line], count: usize) -> f32 {
    vectorised!({
        let mut minima = [f32::INFINITY.to_bits(); LANES];
        for line in lines {
            // Hiding a line keeps the compiler from vectorising across lines instead of across lanes.
            let words = std::hint::black_box(line).words();
            for lane in 0..LANES {
                minima[lane] = minima[lane].min(words[lane]);
            }
        }

        // Counting the minima below each one ranks them with no branch, where a sort would take many.
        let others = std::hint::black_box(minima);
        let mut below = [0u32; LANES];
        for other in 0..LANES {
            for lane in 0..LANES {
                below[lane] += u32::from(others[other] < minima[lane]);
            }
        }

        let mut bound = 0;
        for lane in 0..LANES {
            bound = bound.max(if below[lane] < count as u32 { minima[lane] } else { 0 });
        }
        f32::from_bits(bound)
    })
}

/// Where the first of the least values lies. None is negative.
pub(crate) fn position_of_least(lines: &[Line]) -> u32 {
    let values: &[u32] = bytemuck::cast_slice(lines);
    vectorised!({
        // With each value above its position, one minimum finds both.
        let mut least = u64::MAX;
        for at in 0..values.len() {
            least = least.min(u64::from(values[at]) << 32 | at as u64);
        }
        least as u32
    })
}

/// Appends a bit for each value, set if its sign is plus. The first of each 32 is the lowest.
pub(crate) fn pack_signs(values: &[f32], out: &mut Vec<u32>) {
    vectorised!({
        for run in values.as_chunks::<32>().0 {
            let mut word = 0;
            for bit in 0..32 {
                word |= (!run[bit].to_bits() >> 31) << bit;
            }
            out.push(word);
        }
    });
}

/// Multiplies by `signs`, takes the Hadamard transform of each line, and then interleaves the sums and differences of
/// the two halves' lines, `stages` times over. The values fill an even number of lines.
pub(crate) fn butterflies(values: &mut Buffer<f32>, signs: &[f32], stages: u32) {
    let spare = &mut Buffer::stale(values.len());
    vectorised!({
        let lines = values.as_chunks_mut::<LANES>().0;
        let signs = signs.as_chunks::<LANES>().0;
        for at in 0..lines.len() {
            // Hiding a line keeps the compiler from vectorising across lines instead of across lanes.
            let place = std::hint::black_box(&mut lines[at]);
            let mut line = *place;
            for lane in 0..LANES {
                line[lane] *= signs[at][lane];
            }
            *place = within_line::<8>(within_line::<4>(within_line::<2>(within_line::<1>(line))));
        }
        for _ in 0..stages {
            across_lines(values.as_chunks().0, spare.as_chunks_mut().0.as_chunks_mut().0);
            std::mem::swap(values, spare);
        }
    });
}

/// The transpose of [`butterflies`], which undoes it if the signs are of the size that keeps lengths.
pub(crate) fn undo_butterflies(values: &mut [f32], signs: &[f32], stages: u32) {
    let lines = values.as_chunks_mut::<LANES>().0;
    for _ in 0..stages {
        let pairs = lines.as_chunks::<2>().0.to_vec();
        for (at, [sums, differences]) in pairs.iter().enumerate() {
            lines[at] = std::array::from_fn(|lane| sums[lane] + differences[lane]);
            lines[at + pairs.len()] = std::array::from_fn(|lane| sums[lane] - differences[lane]);
        }
    }
    for (line, signs) in lines.iter_mut().zip(signs.as_chunks::<LANES>().0) {
        let mixed = within_line::<8>(within_line::<4>(within_line::<2>(within_line::<1>(*line))));
        *line = std::array::from_fn(|lane| mixed[lane] * signs[lane]);
    }
}

/// One stage: of each two lanes this far apart, the first gets their sum and the second their difference.
#[inline(always)]
fn within_line<const APART: usize>(line: [f32; LANES]) -> [f32; LANES] {
    let mut mixed = [0.0; LANES];
    for lane in 0..LANES {
        mixed[lane] = line[lane ^ APART] + line[lane] * if lane & APART == 0 { 1.0 } else { -1.0 };
    }
    mixed
}

/// One stage: each line of the first half and its like in the second become a pair of their sum and their difference.
/// The same step mixes any even number of lines, so the width need not be a power of two.
#[inline(always)]
fn across_lines(lines: &[[f32; LANES]], out: &mut [[[f32; LANES]; 2]]) {
    for at in 0..out.len() {
        let first = lines[at];
        let last = lines[at + out.len()];
        let pair = std::hint::black_box(&mut out[at]);
        for lane in 0..LANES {
            pair[0][lane] = first[lane] + last[lane];
            pair[1][lane] = first[lane] - last[lane];
        }
    }
}

/// Gives each four codes a table of their sixteen signed sums, for [`Kernel::scan_tables`](super::Kernel::scan_tables).
/// An entry is its sum times the returned scale, plus the middle of its range.
pub(crate) fn fill_sign_tables(codes: &[i8], precision: Precision, tables: &mut [Line]) -> f32 {
    /// The sums are in fixed point, with this many bits after it. Those of a full byte then just fit in sixteen.
    const FRACTION_BITS: u32 = 8;
    /// For each of the four codes and each entry, 1 if the entry's number has that bit, and else -1.
    const SIGNS: [[i16; 16]; 4] = {
        let mut signs = [[-1; 16]; 4];
        let mut at = 0;
        while at < 64 {
            let code = at / 16;
            let entry = at % 16;
            if entry >> code & 1 == 1 {
                signs[code][entry] = 1;
            }
            at += 1;
        }
        signs
    };

    // All the tables share one scale, which the largest entry of any sets.
    let largest = vectorised!({
        let mut largest = 1;
        for &[a, b, c, d] in codes.as_chunks().0 {
            let size = |code: i8| u32::from(code.unsigned_abs());
            largest = (size(a) + size(b) + size(c) + size(d)).max(largest);
        }
        largest
    });
    let middle = u16::from(precision.middle());
    // A whole factor leaves the sums exact until they are rounded.
    let factor = (u32::from(middle - 1) << FRACTION_BITS) / largest;
    // The half makes the shift round to the nearest.
    let start = (middle << FRACTION_BITS | 1 << (FRACTION_BITS - 1)) as i16;

    let scaled = map(codes, move |code| i16::from(code).wrapping_mul(factor as i16));
    let tables: &mut [[u8; 16]] = bytemuck::cast_slice_mut(tables);
    vectorised!({
        let fours: &[[i16; 4]] = scaled.as_chunks().0;
        for number in 0..fours.len() {
            let mut table = [0; 16];
            for entry in 0..16 {
                // A sum may pass the sign bit, and is read as unsigned in the end.
                let mut sum = start;
                for code in 0..4 {
                    sum = sum.wrapping_add(fours[number][code].wrapping_mul(SIGNS[code][entry]));
                }
                table[entry] = (sum as u16 >> FRACTION_BITS) as u8;
            }
            tables[table_position(number)] = table;
        }
    });
    factor as f32 / (1 << FRACTION_BITS) as f32
}

/// Where the table for the `number`th four bits of a code lies among the tables: by word, then low halves before
/// high, then by byte.
#[inline(always)]
pub(crate) fn table_position(number: usize) -> usize {
    let word = number / 8;
    let half = number % 2;
    let byte = number % 8 / 2;
    8 * word + 4 * half + byte
}
