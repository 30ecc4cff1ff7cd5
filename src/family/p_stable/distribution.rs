//! Symmetric p-stable distributions: Gaussian for p = 2, Cauchy for p = 1, and those with no closed form.

use std::f64::consts::{FRAC_PI_2, PI};

use fastrand::Rng;

use crate::family::persist::Persist;
use crate::maths::{gaussian, normal_tail};
use crate::storage::v1::functions as v1;

/// Every segment stores the table, so this is part of the format. The tail is taken to be straight between steps.
const TABLE_STEPS: usize = 256;
/// Each entry of the table costs this many powers. With fewer, the midpoint rule would miss the integrand's steep
/// fall when p is near 1.
const INTEGRAL_STEPS: u32 = 1024;
/// Under a small p a draw can overflow. This leaves room to multiply it by any `f32`, and to sum such products.
const LARGEST_DRAW: f64 = 1e250;
/// The share by which queries stretch the pth power of a distance, for each unit that p lies below 2. With less, an
/// unlucky draw of lines falls short of the recall; with more, every query probes further than it needs.
const CAUTION: f64 = 0.2;

pub(super) struct Stable {
    p: f64,
    /// Where there is no closed form: the tail at even steps of `xᵖ / (1 + xᵖ)`, in which it is nearly straight.
    tails: Vec<f64>,
}

fn has_closed_form(p: f64) -> bool {
    p == 1.0 || p == 2.0
}

impl Stable {
    pub fn new(p: f64) -> Self {
        let tails = if has_closed_form(p) { Vec::new() } else { tabulate_tails(p) };
        Self { p, tails }
    }

    pub fn is_sound(&self) -> bool {
        has_closed_form(self.p) || self.tails.len() == TABLE_STEPS + 1
    }

    /// With heavy tails a few huge coordinates decide a line's worth, so one draw of lines may do worse than the
    /// formula, which is an average over draws. Queries allow for that by taking distances to be this much greater.
    pub fn caution(&self) -> f64 {
        (1.0 + CAUTION * (2.0 - self.p)).powf(1.0 / self.p)
    }

    /// By the method of Chambers, Mallows and Stuck (1976), from a uniform angle and an exponential variable.
    pub fn draw(&self, random: &mut Rng) -> f64 {
        let p = self.p;
        if p == 2.0 {
            return gaussian(random);
        }
        let angle = PI * (random.f64() - 0.5);
        let exponential = -(1.0 - random.f64()).ln();
        let value = (p * angle).sin() / angle.cos().powf(1.0 / p)
            * (((1.0 - p) * angle).cos() / exponential).powf(1.0 / p - 1.0);
        value.clamp(-LARGEST_DRAW, LARGEST_DRAW)
    }

    /// The chance that a draw exceeds `x`, which is not negative.
    pub fn tail(&self, x: f64) -> f64 {
        if self.p == 2.0 {
            return normal_tail(x);
        }
        if self.p == 1.0 {
            return 0.5 - x.atan() / PI;
        }
        let position = TABLE_STEPS as f64 * (1.0 - 1.0 / (1.0 + x.powf(self.p)));
        let step = (position as usize).min(TABLE_STEPS - 1);
        self.tails[step] + (position - step as f64) * (self.tails[step + 1] - self.tails[step])
    }
}

impl Persist for Stable {
    type Frozen = v1::StableDistribution;

    fn to_frozen(&self) -> v1::StableDistribution {
        v1::StableDistribution { p: self.p, tails: self.tails.clone() }
    }

    fn from_frozen(frozen: v1::StableDistribution) -> Self {
        Self { p: frozen.p, tails: frozen.tails }
    }
}

fn tabulate_tails(p: f64) -> Vec<f64> {
    // The first step is at zero, and the last at infinity.
    let mut tails = vec![0.5];
    for step in 1..TABLE_STEPS {
        let x = (step as f64 / (TABLE_STEPS - step) as f64).powf(1.0 / p);
        tails.push(integrated_tail(p, x));
    }
    tails.push(0.0);
    tails
}

/// Zolotarev's integral, by the midpoint rule. Given the angle of [`Stable::draw`], whether a draw exceeds `x` depends
/// only on the exponential variable, and the integrand is the chance that this exceeds its threshold.
fn integrated_tail(p: f64, x: f64) -> f64 {
    let integrand = |step: u32| {
        let angle = (f64::from(step) + 0.5) / f64::from(INTEGRAL_STEPS) * FRAC_PI_2;
        let power = (x * angle.cos() / (p * angle).sin()).powf(p / (p - 1.0));
        (-power * ((p - 1.0) * angle).cos() / angle.cos()).exp()
    };
    // Only the positive half of the angles gives a positive draw.
    let half_mean = (0..INTEGRAL_STEPS).map(integrand).sum::<f64>() / f64::from(2 * INTEGRAL_STEPS);
    // A draw grows with the exponential variable if p is above 1, and shrinks with it if not.
    if p > 1.0 { half_mean } else { 0.5 - half_mean }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_have_the_tail_that_is_claimed() {
        const DRAWS: usize = 20_000;
        let mut random = Rng::with_seed(4);
        for p in [0.5, 1.0, 1.5, 2.0] {
            let stable = Stable::new(p);
            let draws: Vec<f64> = (0..DRAWS).map(|_| stable.draw(&mut random)).collect();
            for x in [0.1, 1.0, 3.0, 20.0] {
                let share = draws.iter().filter(|&&draw| draw > x).count() as f64 / DRAWS as f64;
                assert!((share - stable.tail(x)).abs() < 0.015, "p {p}, x {x}: {share} and {}", stable.tail(x));
            }
        }
    }
}
