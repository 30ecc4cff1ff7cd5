//! Loops over the vectors that hashing works on, most of them of `f32`.

use super::distance::sum;
use super::{LANES, Line, vectorised};

/// The nearest whole number, modulo 256. Adding 1.5 × 2^23 leaves it in the low bits; a cast would not vectorise.
#[inline(always)]
fn round_to_byte(value: f32) -> u8 {
    (value + 12_582_912.0).to_bits() as u8
}

/// The largest absolute value; not finite if any value is not.
pub(crate) fn largest_size(values: &[f32]) -> f32 {
    vectorised!({
        let mut largest = 0;
        for value in values {
            largest = value.abs().to_bits().max(largest);
        }
        f32::from_bits(largest)
    })
}

pub(crate) fn widen(values: &[f32]) -> Vec<f64> {
    map(values, f64::from)
}

/// A byte for each value, if that loses nothing.
pub(crate) fn narrow(values: &[f32]) -> Option<Vec<u8>> {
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
    (fits(&values[..values.len().min(LANES)]) && fits(values)).then(|| map(values, round_to_byte))
}

/// Each value times `factor`, rounded.
pub(crate) fn quantise(values: &[f32], factor: f32) -> Vec<i8> {
    map(values, |value| round_to_byte(value * factor) as i8)
}

#[inline(always)]
pub(crate) fn map<A: Copy, T: Copy + Default>(values: &[A], convert: impl Fn(A) -> T) -> Vec<T> {
    let mut out = vec![T::default(); values.len()];
    update(&mut out, values, |_, value| convert(value));
    out
}

/// Replaces each of `targets` with `change` of it and its value in `values`, as far as both go.
#[inline(always)]
pub(crate) fn update<T: Copy, A: Copy>(targets: &mut [T], values: &[A], change: impl Fn(T, A) -> T) {
    update_with_two(targets, values, values, |target, value, _| change(target, value));
}

#[inline(always)]
pub(crate) fn update_with_two<T: Copy, A: Copy, B: Copy>(
    targets: &mut [T],
    a: &[A],
    b: &[B],
    change: impl Fn(T, A, B) -> T,
) {
    vectorised!({
        let len = targets.len().min(a.len()).min(b.len());
        let (targets, a, b) = (&mut targets[..len], &a[..len], &b[..len]);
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

/// The least value in each lane.
pub(crate) fn lane_minima(values: &[i32]) -> [i32; LANES] {
    vectorised!({
        let mut minima = [i32::MAX; LANES];
        for run in values.as_chunks::<LANES>().0 {
            for lane in 0..LANES {
                minima[lane] = minima[lane].min(run[lane]);
            }
        }
        minima
    })
}

/// Appends a bit for each value, set if it is positive.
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

/// Interleaves the sums and differences of the two halves, `stages` times over. `spare` is as long as `values`.
pub(crate) fn butterflies(values: &mut Vec<f32>, spare: &mut Vec<f32>, stages: u32) {
    vectorised!({
        for _ in 0..stages {
            let (first, last) = values.split_at(values.len() / 2);
            butterfly_stage(first, &last[..first.len()], &mut spare.as_chunks_mut().0[..first.len()]);
            std::mem::swap(values, spare);
        }
    });
}

#[inline(always)]
fn butterfly_stage(first: &[f32], last: &[f32], out: &mut [[f32; 2]]) {
    for at in 0..first.len() {
        out[at] = [first[at] + last[at], first[at] - last[at]];
    }
}

/// Gives each four codes a table of their sixteen signed sums, for [`Kernel::scan_tables`](super::Kernel::scan_tables).
/// An entry is its sum times the returned scale, plus 128.
pub(crate) fn fill_sign_tables(codes: &[i8], tables: &mut [Line]) -> f32 {
    const SIGNS: [[f32; 16]; 4] = {
        let (mut signs, mut at) = ([[-1.0; 16]; 4], 0);
        while at < 64 {
            if (at % 16) >> (at / 16) & 1 == 1 {
                signs[at / 16][at % 16] = 1.0;
            }
            at += 1;
        }
        signs
    };
    let largest = vectorised!({
        let mut largest = 1;
        for &[a, b, c, d] in codes.as_chunks().0 {
            let size = |code: i8| u32::from(code.unsigned_abs());
            largest = (size(a) + size(b) + size(c) + size(d)).max(largest);
        }
        largest
    });
    let scale = 127.0 / largest as f32;
    let scaled = map(codes, |code| f32::from(code) * scale);
    let tables: &mut [[u8; 16]] = bytemuck::cast_slice_mut(tables);
    vectorised!({
        let fours = scaled.as_chunks().0;
        for number in 0..fours.len() {
            let ([a, b, c, d], mut table) = (fours[number], [0; 16]);
            for entry in 0..16 {
                let sum = (a * SIGNS[0][entry] + b * SIGNS[1][entry]) + (c * SIGNS[2][entry] + d * SIGNS[3][entry]);
                table[entry] = round_to_byte(sum) ^ 128;
            }
            tables[table_place(number)] = table;
        }
    });
    scale
}

/// Where the table for the `number`th four bits of a code lies among the tables.
#[inline(always)]
pub(crate) fn table_place(number: usize) -> usize {
    number / 8 * 8 + number % 2 * 4 + number % 8 / 2
}
