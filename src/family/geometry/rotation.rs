//! A random rotation in O(d log d): rounds of random signs, each followed by Hadamard butterflies.

use fastrand::Rng;

use crate::family::persist::Persist;
use crate::kernel::{Buffer, LANES, floats};
use crate::storage::v1::functions as v1;

#[derive(Clone, Debug)]
pub(crate) struct Rotation {
    /// For each round and coordinate, a sign times the factor that undoes the butterflies' growth.
    signs: Vec<f32>,
    width: u32,
}

impl Rotation {
    /// Whole words of sign bits, and enough of them for a sum over the coordinates to be about Gaussian.
    pub fn width_for(dimension: usize) -> usize {
        dimension.next_multiple_of(32).max(64)
    }

    pub fn draw(width: usize, rounds: usize, random: &mut Rng) -> Self {
        debug_assert!(width.is_multiple_of(2 * LANES), "the butterflies pair whole lines");
        // Each stage turns a and b into a + b and a - b, which doubles the squared length.
        let size = 0.5f64.powi(stages(width) as i32).sqrt() as f32;
        let signs = (0..rounds * width).map(|_| if random.bool() { size } else { -size }).collect();
        Self { signs, width: width as u32 }
    }

    pub fn width(&self) -> usize {
        self.width as usize
    }

    pub fn fits(&self, dimension: usize) -> bool {
        self.width() == Self::width_for(dimension) && self.signs.len().is_multiple_of(self.width())
    }

    /// Pads `values` with zeros, and rotates them.
    pub fn apply(&self, values: &[f32]) -> Buffer<f32> {
        self.apply_to_padded(Buffer::padded(values, self.width()))
    }

    /// Rotates values that already fill the width.
    pub fn apply_to_padded(&self, mut values: Buffer<f32>) -> Buffer<f32> {
        debug_assert_eq!(values.len(), self.width());
        for signs in self.signs.chunks_exact(self.width()) {
            floats::butterflies(&mut values, signs, self.stages_across_lines());
        }
        values
    }

    pub fn invert(&self, values: &mut [f32]) {
        for signs in self.signs.chunks_exact(self.width()).rev() {
            floats::undo_butterflies(values, signs, self.stages_across_lines());
        }
    }

    /// The first stages of a round stay within a line, and the kernel always takes those.
    fn stages_across_lines(&self) -> u32 {
        stages(self.width()) - LANES.ilog2()
    }
}

/// After this many stages every output depends on every input, whether or not the width is a power of two.
fn stages(width: usize) -> u32 {
    width.next_power_of_two().ilog2()
}

impl Persist for Rotation {
    type Frozen = v1::Rotation;

    fn to_frozen(&self) -> v1::Rotation {
        v1::Rotation { signs: self.signs.clone(), width: self.width }
    }

    fn from_frozen(frozen: v1::Rotation) -> Self {
        Self { signs: frozen.signs, width: frozen.width }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn product(a: &[f32], b: &[f32]) -> f32 {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    }

    #[test]
    fn keeps_products_and_spreads_a_spike() {
        let mut random = Rng::with_seed(3);
        for width in [32, 64, 96, 800] {
            let rotation = Rotation::draw(width, 2, &mut random);
            let rotated_axis = |axis| rotation.apply(&Vec::from_iter((0..width).map(|at| f32::from(at == axis))));
            let first = rotated_axis(0);
            let mut last = rotated_axis(width - 1);

            assert!((product(&first, &first) - 1.0).abs() < 1e-5);
            assert!(product(&first, &last).abs() < 1e-5);
            assert!(first.iter().all(|value| value.abs() < 5.0 / (width as f32).sqrt()));

            rotation.invert(&mut last);
            assert!((last[width - 1] - 1.0).abs() < 1e-5);
        }
    }
}
