//! Ruling out most rows of an exact scan at the speed of memory.
//!
//! Sums are taken in `f32`, and a row is ruled out only if it lies beyond the bound by more than rounding could
//! explain. A sum that overflows or vanishes rules out nothing.

use super::{Buffer, LANES, vectorised};

/// The most items in a run: one for each bit of the answer.
pub(crate) const RUN: usize = u64::BITS as usize;
/// A sum of squares is trusted only between these. They leave eight powers of ten before its terms lose bits or
/// overflow in `f32`.
const LEAST_TRUSTED: f64 = 1e-30;
const MOST_TRUSTED: f32 = 1e30;
/// Rows that are summed side by side. They are taken from far apart in the run, because memory delivers several streams
/// half again as fast as one.
const STREAMS: usize = 4;
/// The running sums of each row. Twice as many for all the streams would not fit in AVX2's registers.
const SUMS: usize = 8;

/// A bit for each of the stored vectors that may lie within `bound` of the query, which is also given in bytes if it
/// fits them.
pub(crate) fn by_euclidean(query: &[f32], bytes: Option<&[u8]>, run: &[&[u8]], bound: f64) -> u64 {
    let limit = ((bound * bound * (1.0 + f64::from(rounding(query)))) as f32).max(LEAST_TRUSTED as f32);
    if let Some(bytes) = bytes
        && run.iter().all(|item| item.len() == bytes.len())
    {
        let kernel = super::active();
        return vectorised!({
            let mut near = 0;
            for at in 0..run.len() {
                near |= u64::from(kernel.squared_gaps(bytes, run[at]) as f32 <= limit) << at;
            }
            near
        });
    }
    screen(query, run, |a, b| ((a - b) * (a - b), 0.0), move |squared, _| squared <= limit || !squared.is_finite())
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
    screen(query, run, capped, move |squared, _| f64::from(squared) <= limit.max(LEAST_TRUSTED) || !squared.is_finite())
}

/// A bit for each of the stored vectors whose product with `unit` may reach `least + per_length × its length`.
pub(crate) fn by_product(unit: &[f32], run: &[&[u8]], least: f32, per_length: f32) -> u64 {
    // The product's terms add up in size to the vector's length at most, so its rounding is a share of that.
    let per_length = per_length - rounding(unit);
    let may_be_near = move |product: f32, squared: f32| {
        product >= least + per_length * squared.sqrt() || !(LEAST_TRUSTED as f32..MOST_TRUSTED).contains(&squared)
    };
    screen(unit, run, |a, b| (a * b, b * b), may_be_near)
}

/// More than the relative error of any sum here. A term passes through two additions for each line of the vector, and
/// fewer than 32 other operations. Each is off by half an epsilon at most, and this allows twice that.
pub(crate) fn rounding(query: &[f32]) -> f32 {
    (query.len() / LANES + 32) as f32 * 2.0 * f32::EPSILON
}

/// Sums two terms over the query and each stored vector, and sets that vector's bit if `may_be_near` says so of the
/// sums. An item of the wrong length gets its bit too, so that measuring it reports the fault.
#[inline(always)]
fn screen(
    query: &[f32],
    run: &[&[u8]],
    terms: impl Fn(f32, f32) -> (f32, f32) + Copy,
    may_be_near: impl Fn(f32, f32) -> bool,
) -> u64 {
    debug_assert!(run.len() <= RUN);
    let mut widened = Buffer::<f32>::stale(STREAMS * query.len());
    let stream_length = run.len().div_ceil(STREAMS);
    let mut near = 0;
    for step in 0..stream_length {
        // The last stream may be shorter, and then repeats its last row.
        let places: [usize; STREAMS] = std::array::from_fn(|stream| (stream * stream_length + step).min(run.len() - 1));
        let mut rows = [[].as_slice(); STREAMS];
        for ((row, place), room) in rows.iter_mut().zip(places).zip(widened.chunks_exact_mut(query.len())) {
            // Widening reads one row at a time, so the streams would not overlap unless they were asked for ahead.
            if let Some(next) = run.get(place + 1).filter(|next| next.len() < size_of_val(query)) {
                super::prefetch(next);
            }
            *row = as_floats(run[place], room);
        }
        let sums = vectorised!(sums_of_rows(query, rows, terms));
        for (place, (first, second)) in places.into_iter().zip(sums) {
            near |= u64::from(may_be_near(first, second)) << place;
        }
    }
    near
}

/// A vector that is stored as `f32`s, `f16`s or bytes, as the first. `room` has its length. One of another is all NaN.
#[inline]
fn as_floats<'a>(item: &'a [u8], room: &'a mut [f32]) -> &'a [[u8; 4]] {
    if item.len() == 4 * room.len() {
        return item.as_chunks().0;
    } else if item.len() == 2 * room.len() {
        super::active().widen_halves(item.as_chunks().0, room);
    } else if item.len() == room.len() {
        super::floats::update(room, item, |_, byte| f32::from(byte));
    } else {
        room.fill(f32::NAN);
    }
    bytemuck::cast_slice(room)
}

#[inline(always)]
fn sums_of_rows(
    query: &[f32],
    rows: [&[[u8; 4]]; STREAMS],
    terms: impl Fn(f32, f32) -> (f32, f32),
) -> [(f32, f32); STREAMS] {
    let own = query.as_chunks::<SUMS>().0;
    // Cutting the rows to a known length takes the bounds checks out of the loop.
    let mut runs = [[].as_slice(); STREAMS];
    for row in 0..STREAMS {
        runs[row] = &rows[row].as_chunks::<SUMS>().0[..own.len()];
    }
    let mut firsts = [[0.0; SUMS]; STREAMS];
    let mut seconds = [[0.0; SUMS]; STREAMS];
    for at in 0..own.len() {
        for row in 0..STREAMS {
            for lane in 0..SUMS {
                let (first, second) = terms(own[at][lane], f32::from_le_bytes(runs[row][at][lane]));
                firsts[row][lane] += first;
                seconds[row][lane] += second;
            }
        }
    }

    // Without this the compiler picks the vector width that suits the last additions, for the loop too.
    let (firsts, seconds) = std::hint::black_box((firsts, seconds));
    let fold = |[a, b, c, d, e, f, g, h]: [f32; SUMS]| ((a + e) + (c + g)) + ((b + f) + (d + h));
    let mut totals = [(0.0, 0.0); STREAMS];
    for row in 0..STREAMS {
        totals[row] = (fold(firsts[row]), fold(seconds[row]));
        for at in own.len() * SUMS..query.len() {
            let (first, second) = terms(query[at], f32::from_le_bytes(rows[row][at]));
            totals[row] = (totals[row].0 + first, totals[row].1 + second);
        }
    }
    totals
}
