//! An Lp distance that leaves out the coordinates in which the two vectors differ most.

use super::Point;
use super::vector::Stored;
use crate::kernel::{Buffer, floats, screen};

/// A query that ignores its worst coordinates, which differ from row to row.
pub(crate) struct Trimmed {
    values: Buffer<f32>,
    p: f64,
    /// At least one, and fewer than the coordinates.
    ignored: usize,
}

impl Trimmed {
    pub(super) fn new(values: &[f32], p: f64, ignored: usize) -> Self {
        debug_assert!((1..values.len()).contains(&ignored));
        Self { values: Buffer::padded(values, values.len()), p, ignored }
    }

    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        let mut gaps = Stored::read(stored, self.values.len())?.widen();
        floats::update(&mut gaps, &self.values, |other, own| (other - f64::from(own)).abs());

        let kept = gaps.len() - self.ignored;
        // No gap is negative, so their bits order as integers.
        bytemuck::cast_slice_mut::<f64, u64>(&mut gaps).select_nth_unstable(kept - 1);

        let gaps = gaps[..kept].iter();
        let distance = match self.p {
            1.0 => gaps.sum(),
            2.0 => gaps.map(|gap| gap * gap).sum::<f64>().sqrt(),
            p => gaps.map(|gap| gap.powf(p)).sum::<f64>().powf(1.0 / p),
        };
        distance.is_finite().then_some(distance)
    }

    pub(super) fn screen(&self, run: &[&[u8]], bound: f64) -> u64 {
        if self.p == 2.0 { screen::by_trimmed(&self.values, self.ignored, run, bound) } else { Point::ALL_PASS }
    }
}
