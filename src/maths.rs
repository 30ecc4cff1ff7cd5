//! The little probability that the families share.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use fastrand::Rng;
use roaring::RoaringBitmap;

/// The chance that a standard normal variable exceeds `z`.
pub(crate) fn normal_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z * FRAC_1_SQRT_2)
}

/// The inverse of [`normal_tail`] for chances up to a half, within 0.0005 (Abramowitz and Stegun, 26.2.23).
pub(crate) fn standard_errors(chance: f64) -> f64 {
    // The floor keeps the result finite, at about seven.
    let t = (-2.0 * chance.clamp(1e-12, 0.5).ln()).sqrt();
    let numerator = 2.515517 + t * (0.802853 + t * 0.010328);
    let denominator = 1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308));
    t - numerator / denominator
}

/// A standard normal variable, by the Box-Muller transform. `libm` gives the same bits on every system, so a seed does
/// too.
pub(crate) fn gaussian(random: &mut Rng) -> f64 {
    // A draw may be 0 but never 1, so this logarithm is finite.
    let radius = libm::sqrt(-2.0 * libm::log(1.0 - random.f64()));
    let angle = TAU * random.f64();
    radius * libm::cos(angle)
}

/// Scatters a number over 64 bits, one to one (the finaliser of SplitMix64).
#[inline(always)]
pub(crate) fn mix(mut value: u64) -> u64 {
    value = (value ^ value >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    value = (value ^ value >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ value >> 31
}

/// `count` of the rows, or all if there are fewer: each subset equally likely, in ascending order.
///
/// This is selection sampling (Knuth's Algorithm S): a row is taken with the chance that is still wanted / still left.
pub(crate) fn sample(rows: &RoaringBitmap, count: usize, random: &mut Rng) -> Vec<u32> {
    let mut chosen = Vec::new();
    for (row, left) in rows.iter().zip((1..=rows.len()).rev()) {
        let wanted = (count - chosen.len()) as u64;
        if random.u64(..left) < wanted {
            chosen.push(row);
        }
    }
    chosen
}

/// The middle value, or zero if there are none. Reorders `values`.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let (_, middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    *middle
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn standard_errors_inverts_the_normal_tail() {
        for z in [0.0, 0.5, 1.0, 1.96, 3.0, 5.0] {
            assert!((standard_errors(normal_tail(z)) - z).abs() < 0.0005);
        }
        assert!((normal_tail(1.959_964) - 0.025).abs() < 1e-7);
    }
}
