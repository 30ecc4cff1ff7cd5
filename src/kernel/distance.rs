//! Sums over the coordinates of two vectors.
//!
//! Exact distances are summed in `f64`, where no `f32` input can overflow, vanish or cancel.

use std::ops::Add;

use super::{LANES, vectorised};

/// A number as it lies in memory or in a segment.
pub(crate) trait Coordinate: Copy {
    fn value(self) -> f64;
}

impl Coordinate for f64 {
    #[inline(always)]
    fn value(self) -> f64 {
        self
    }
}

impl Coordinate for u8 {
    #[inline(always)]
    fn value(self) -> f64 {
        f64::from(self)
    }
}

/// An `f32` that need not be aligned.
impl Coordinate for [u8; 4] {
    #[inline(always)]
    fn value(self) -> f64 {
        f64::from(f32::from_le_bytes(self))
    }
}

impl Coordinate for f32 {
    #[inline(always)]
    fn value(self) -> f64 {
        f64::from(self)
    }
}

/// Adds `term` over all pairs in sixteen running sums. The fixed order lets the compiler vectorise it, and makes
/// every CPU round alike.
#[inline(always)]
pub(super) fn sum<A: Copy, B: Copy, T: Copy + Default + Add<Output = T>>(
    a: &[A],
    b: &[B],
    term: impl Fn(A, B) -> T,
) -> T {
    let len = a.len().min(b.len());
    let a_runs = a[..len].as_chunks::<LANES>().0;
    let b_runs = b[..len].as_chunks::<LANES>().0;
    let mut sums = [T::default(); LANES];
    for run in 0..len / LANES {
        for lane in 0..LANES {
            sums[lane] = sums[lane] + term(a_runs[run][lane], b_runs[run][lane]);
        }
    }

    let mut total = fold(sums);
    for at in len / LANES * LANES..len {
        total = total + term(a[at], b[at]);
    }
    total
}

/// Adds the upper half of the sums to the lower, until one is left.
#[inline(always)]
fn fold<T: Copy + Add<Output = T>>(sums: [T; LANES]) -> T {
    // Without this the compiler picks the vector width that suits the last additions, for the loop too.
    let mut sums = std::hint::black_box(sums);
    for halving in 1..LANES.ilog2() + 1 {
        for lane in 0..LANES >> halving {
            sums[lane] = sums[lane] + sums[lane + (LANES >> halving)];
        }
    }
    sums[0]
}

/// Two of [`sum`] in one pass.
#[inline(always)]
fn two_sums<A: Copy, B: Copy, T: Copy + Default + Add<Output = T>>(
    a: &[A],
    b: &[B],
    terms: impl Fn(A, B) -> (T, T),
) -> (T, T) {
    let len = a.len().min(b.len());
    let a_runs = a[..len].as_chunks::<LANES>().0;
    let b_runs = b[..len].as_chunks::<LANES>().0;
    let mut firsts = [T::default(); LANES];
    let mut seconds = [T::default(); LANES];
    for run in 0..len / LANES {
        for lane in 0..LANES {
            let (first, second) = terms(a_runs[run][lane], b_runs[run][lane]);
            firsts[lane] = firsts[lane] + first;
            seconds[lane] = seconds[lane] + second;
        }
    }

    let mut first_total = fold(firsts);
    let mut second_total = fold(seconds);
    for at in len / LANES * LANES..len {
        let (first, second) = terms(a[at], b[at]);
        first_total = first_total + first;
        second_total = second_total + second;
    }
    (first_total, second_total)
}

/// `a·b` and `b·b` in one pass, each with the bits that [`dot`] gives.
pub(crate) fn dot_and_square(a: &[f64], b: &[impl Coordinate]) -> (f64, f64) {
    vectorised!(two_sums(a, b, |a, b| (a * b.value(), b.value() * b.value())))
}

/// The sum of the absolute differences, and that of the greater of each two.
pub(crate) fn gaps_and_maxima(a: &[f64], b: &[impl Coordinate]) -> (f64, f64) {
    // `max` would take further instructions, to deal with NaN.
    vectorised!(two_sums(a, b, |a, b| ((a - b.value()).abs(), if a > b.value() { a } else { b.value() })))
}

pub(crate) fn squared_euclidean(a: &[f64], b: &[impl Coordinate]) -> f64 {
    vectorised!(sum(a, b, |a, b| (a - b.value()) * (a - b.value())))
}

pub(crate) fn dot(a: &[impl Coordinate], b: &[impl Coordinate]) -> f64 {
    vectorised!(sum(a, b, |a, b| a.value() * b.value()))
}

/// The sum of `power` of each absolute difference.
pub(crate) fn sum_of_gaps(a: &[f64], b: &[impl Coordinate], power: impl Fn(f64) -> f64) -> f64 {
    vectorised!(sum(a, b, |a, b| power((a - b.value()).abs())))
}

/// The ones in `combine` of two equally long bit strings.
pub(crate) fn count_bits(a: &[u8], b: &[u8], combine: impl Fn(u64, u64) -> u64) -> u32 {
    vectorised!({
        let (a_words, a_rest) = a.as_chunks();
        let (b_words, b_rest) = b[..a.len()].as_chunks();
        let mut ones = 0;
        for at in 0..a_words.len() {
            ones += combine(u64::from_le_bytes(a_words[at]), u64::from_le_bytes(b_words[at])).count_ones();
        }
        for at in 0..a_rest.len() {
            ones += combine(a_rest[at].into(), b_rest[at].into()).count_ones();
        }
        ones
    })
}
