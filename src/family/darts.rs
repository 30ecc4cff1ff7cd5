//! MinHashes of a vector of weights, by throwing darts (after DartMinHash, Christiani 2020).
//!
//! A vector is a bar chart, and the weighted Jaccard similarity of two is the area under both over the area under
//! either. Darts fall evenly on the plane as time goes on, the same ones for every vector. Each belongs to a random
//! bin, whose value is the first of its darts to land under the bars. The first under either of two charts is under
//! both with the chance of their similarity, and the bins are independent.
//!
//! To find only the darts that matter, each bar is cut into *strips* from one power of two to the next. A strip has a
//! stream of darts of its own, with exponential waits between them.

use crate::maths::mix;

/// Strips end this many powers of two below the mean of the weights that are not zero. The area below them is under a
/// four-thousandth of the whole, which bounds the error of a chance, and each further strip costs a hash for every bar.
const STRIPS_BELOW_MEAN: i32 = 12;
/// With ln(bins) + this many darts for each bin, all are filled nineteen times in twenty. If not, twice as many follow.
const SPARE_DARTS: f64 = 3.0;

#[derive(Clone, Copy)]
struct Dart {
    time: f64,
    name: u32,
}

/// `len` MinHashes of weights that are not negative. Those of a vector of zeros are all 0.
pub(super) fn signature(weights: &[f64], len: usize, seed: u64) -> Vec<u32> {
    let area: f64 = weights.iter().sum();
    if area <= 0.0 {
        return vec![0; len];
    }
    let bars = weights.iter().filter(|&&weight| weight > 0.0).count();
    let lowest = libm::ilogb(area / bars as f64) - STRIPS_BELOW_MEAN;

    let mut bins = vec![Dart { time: f64::INFINITY, name: 0 }; len];
    let mut until = len as f64 * (libm::log(len as f64) + SPARE_DARTS) / area;
    while bins.iter().any(|first| first.time.is_infinite()) {
        for (bar, &weight) in (1..).zip(weights).filter(|&(_, &weight)| weight > 0.0) {
            let salt = mix(seed ^ mix(bar));
            for power in lowest..=libm::ilogb(weight) {
                throw_at_strip(salt.wrapping_add(power as u64), power, weight, until, &mut bins);
            }
        }
        until *= 2.0;
    }
    bins.into_iter().map(|first| first.name).collect()
}

/// Gives the bins those darts of the strip from 2^`power` up that land under `weight` by the time `until`.
#[inline]
fn throw_at_strip(mut hash: u64, power: i32, weight: f64, until: f64, bins: &mut [Dart]) {
    // The powers of an `f32`, and a few below them, are all within those of an `f64`.
    let height = f64::from_bits(((1023 + power) as u64) << 52);
    // In a strip's own time, a dart falls once in each unit on average.
    let end = until * height;
    let mut time = 0.0;
    loop {
        hash = mix(hash);
        // A wait is at least the fraction that it is made from, which spares most low strips the logarithm.
        if time + fraction(hash) > end {
            return;
        }
        time -= libm::log(1.0 - fraction(hash));
        if time > end {
            return;
        }

        let place = mix(!hash);
        if height * (1.0 + fraction(place)) < weight {
            let name = mix(place);
            let first = &mut bins[(((name >> 32) * bins.len() as u64) >> 32) as usize];
            if time / height < first.time {
                *first = Dart { time: time / height, name: name as u32 };
            }
        }
        // `mix` leaves 0 as it is, so a stream needs this to be sure of moving on.
        hash = hash.wrapping_add(1);
    }
}

/// From 0, and below 1.
#[inline]
fn fraction(hash: u64) -> f64 {
    (hash >> 11) as f64 / (1u64 << 53) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_vectors_share_a_value_with_the_chance_of_their_similarity_at_any_scale() {
        let pairs: [(&[f64], &[f64]); 5] = [
            (&[1.0], &[3.0]),
            (&[1.0, 0.0, 2.5], &[0.0, 7.0, 0.0]),
            (&[5.0, 1.0, 0.0, 0.3], &[4.0, 1.5, 0.2, 0.3]),
            (&[1000.0, 1.0, 1.0], &[900.0, 0.0, 50.0]),
            (&[0.7; 50], &[0.7; 50]),
        ];
        for (a, b) in pairs {
            let sum = |of: fn(f64, f64) -> f64| a.iter().zip(b).map(|(&a, &b)| of(a, b)).sum::<f64>();
            let similarity = sum(f64::min) / sum(f64::max);
            for (scale, len) in [(1e-42, 1), (1.0, 10), (1e35, 250)] {
                let scaled = |weights: &[f64]| Vec::from_iter(weights.iter().map(|weight| weight * scale));
                let mut shared = 0;
                for seed in 0..(10_000 / len) as u64 {
                    let [a, b] = [a, b].map(|weights| signature(&scaled(weights), len, seed));
                    shared += a.iter().zip(b).filter(|&(&a, b)| a == b).count();
                }
                let error = (similarity * (1.0 - similarity) / 10_000.0).sqrt();
                assert!((shared as f64 / 10_000.0 - similarity).abs() <= 4.0 * error, "{shared} for {similarity}");
            }
        }
    }
}
