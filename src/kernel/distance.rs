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

/// Adds `term` over all pairs in sixteen running sums. The fixed order lets the compiler vectorise it, and makes
/// every CPU round alike.
#[inline(always)]
pub(crate) fn sum<A: Copy, B: Copy, T: Copy + Default + Add<Output = T>>(
    a: &[A],
    b: &[B],
    term: impl Fn(A, B) -> T,
) -> T {
    let ((a_runs, a_rest), (b_runs, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [T::default(); LANES];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for lane in 0..LANES {
            sums[lane] = sums[lane] + term(a[lane], b[lane]);
        }
    }
    // Without this the compiler picks the vector width that suits the last additions, for the loop too.
    let mut sums = std::hint::black_box(sums);
    for width in [8, 4, 2, 1] {
        for lane in 0..width {
            sums[lane] = sums[lane] + sums[lane + width];
        }
    }
    a_rest.iter().zip(b_rest).fold(sums[0], |total, (&a, &b)| total + term(a, b))
}

pub(crate) fn squared_euclidean(a: &[f64], b: &[impl Coordinate]) -> f64 {
    vectorised(
        #[inline(always)]
        || sum(a, b, |a, b| (a - b.value()) * (a - b.value())),
    )
}

pub(crate) fn dot(a: &[impl Coordinate], b: &[impl Coordinate]) -> f64 {
    vectorised(
        #[inline(always)]
        || sum(a, b, |a, b| a.value() * b.value()),
    )
}

/// Exact in integers: [`limits::DIMENSION`](crate::limits::DIMENSION) × 255² fits in 32 bits.
pub(crate) fn squared_euclidean_of_bytes(a: &[u8], b: &[u8]) -> u32 {
    vectorised(
        #[inline(always)]
        || {
            let square = |(&a, &b): (&u8, &u8)| i32::from(i16::from(a) - i16::from(b)).pow(2);
            a.iter().zip(b).map(square).fold(0, i32::wrapping_add) as u32
        },
    )
}

/// For hashing, where `f32` is enough.
pub(crate) fn rough_dot(a: &[f32], b: &[f32]) -> f32 {
    vectorised(
        #[inline(always)]
        || sum(a, b, |a, b| a * b),
    )
}
