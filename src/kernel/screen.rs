//! Ruling out most rows of an exact scan at the speed of memory.
//!
//! Sums are taken in `f32`, and a row is ruled out only if it lies beyond the bound by more than rounding could
//! explain. A sum that overflows or vanishes rules out nothing.

use super::distance::two_sums;
use super::{LANES, vectorised};

/// The most items in a run: one for each bit of the answer.
pub(crate) const RUN: usize = u64::BITS as usize;
/// A sum of squares is trusted only between these. They leave eight powers of ten before its terms lose bits or
/// overflow in `f32`.
const LEAST_TRUSTED: f64 = 1e-30;
const MOST_TRUSTED: f32 = 1e30;

/// A bit for each of the stored vectors that may lie within `bound` of the query, which is also given in bytes if it
/// fits them.
pub(crate) fn by_euclidean(query: &[f32], bytes: Option<&[u8]>, run: &[&[u8]], bound: f64) -> u64 {
    let limit = ((bound * bound * (1.0 + f64::from(rounding(query)))) as f32).max(LEAST_TRUSTED as f32);
    let kernel = super::active();
    let gap = |a: f32, b: f32| ((a - b) * (a - b), 0.0);
    screen(
        run,
        #[inline(always)]
        move |item| {
            let squared = match bytes {
                Some(bytes) if item.len() == bytes.len() => kernel.squared_gaps(bytes, item) as f32,
                _ => totals(query, item, gap).0,
            };
            squared <= limit || !squared.is_finite()
        },
    )
}

/// The same when each vector's `ignored` largest gaps are left out.
///
/// For any cap, what is left is at least the sum of the capped squares, less the cap for each that is ignored.
pub(crate) fn by_trimmed(query: &[f32], ignored: usize, run: &[&[u8]], bound: f64) -> u64 {
    // With this cap, a vector is ruled out once twice as many gaps reach it as are ignored.
    let cap = (bound * bound / ignored as f64) as f32;
    let limit = (bound * bound + ignored as f64 * f64::from(cap)) * (1.0 + f64::from(rounding(query)));
    let capped = move |a: f32, b: f32| {
        let squared = (a - b) * (a - b);
        // `min` would take further instructions, to deal with NaN.
        (if squared < cap { squared } else { cap }, 0.0)
    };
    screen(
        run,
        #[inline(always)]
        move |item| {
            let squared = totals(query, item, capped).0;
            f64::from(squared) <= limit.max(LEAST_TRUSTED) || !squared.is_finite()
        },
    )
}

/// A bit for each of the stored vectors whose product with `unit` may reach `least + per_length × its length`.
pub(crate) fn by_product(unit: &[f32], run: &[&[u8]], least: f32, per_length: f32) -> u64 {
    // The product's terms add up in size to the vector's length at most, so its rounding is a share of that.
    let per_length = per_length - rounding(unit);
    screen(
        run,
        #[inline(always)]
        move |item| {
            let (product, squared) = totals(unit, item, |a, b| (a * b, b * b));
            product >= least + per_length * squared.sqrt() || !(LEAST_TRUSTED as f32..MOST_TRUSTED).contains(&squared)
        },
    )
}

/// More than the relative error of any sum here. A term passes through one addition for each line of the vector, and
/// fewer than 32 other operations. Each is off by half an epsilon at most, and this allows four times that.
fn rounding(query: &[f32]) -> f32 {
    (query.len() / LANES + 32) as f32 * 2.0 * f32::EPSILON
}

/// Sums two terms over the query and a vector that is stored as `f32`s or as bytes.
/// Both are NaN for an item of the wrong length, so that measuring it reports the fault.
#[inline(always)]
fn totals(query: &[f32], item: &[u8], terms: impl Fn(f32, f32) -> (f32, f32)) -> (f32, f32) {
    if item.len() == 4 * query.len() {
        two_sums(query, item.as_chunks().0, |a, b| terms(a, f32::from_le_bytes(b)))
    } else if item.len() == query.len() {
        two_sums(query, item, |a, b| terms(a, f32::from(b)))
    } else {
        (f32::NAN, f32::NAN)
    }
}

#[inline(always)]
fn screen(run: &[&[u8]], may_be_near: impl Fn(&[u8]) -> bool) -> u64 {
    debug_assert!(run.len() <= RUN);
    vectorised!({
        let mut near = 0;
        for at in 0..run.len() {
            near |= u64::from(may_be_near(run[at])) << at;
        }
        near
    })
}
