//! A random coordinate against a random cut: bit sampling on the unary code of a vector, which is never built
//! (Gionis, Indyk and Motwani 1999). Two vectors fall on one side with chance 1 - L1 distance / total range.
//!
//! The ranges come from a sample. No cut lies outside them, so vectors out there only collide more than that.

use fastrand::Rng;

use super::classic::{Draw, Functions, Location, Survey};
use super::definition::Definition;
use super::geometry::Role;
use crate::metric::{Metric, Point, Space};

pub(super) const DEFINITION: Definition = Definition::classic::<Cuts>("grid");

/// One sampled value in this many is left out at each end of a range, so that an outlier cannot stretch it.
const TRIM: usize = 200;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Cuts {
    total_range: f64,
    axes: Vec<u32>,
    cuts: Vec<f64>,
}

impl Draw for Cuts {
    fn suits(metric: Metric) -> bool {
        metric.exponent() == Some(1.0)
    }

    /// Lays the ranges end to end, and picks places along them.
    fn draw(count: usize, _width: f64, survey: &Survey, random: &mut Rng) -> Self {
        let (mut highs, mut ends, mut total_range) = (Vec::new(), Vec::new(), 0.0);
        for axis in 0..survey.space.dimension {
            let mut values: Vec<f64> = survey.points.iter().map(|point| point.coordinates()[axis]).collect();
            values.sort_by(f64::total_cmp);
            let trimmed = &values[values.len() / TRIM..values.len() - values.len() / TRIM];
            let [low, high] = [trimmed.first(), trimmed.last()].map(|end| end.copied().unwrap_or(0.0));
            total_range += high - low;
            highs.push(high);
            ends.push(total_range);
        }
        let cut = |_| {
            let place = random.f64() * total_range;
            let axis = ends.partition_point(|&end| end < place).min(ends.len() - 1);
            (axis as u32, highs[axis] - (ends[axis] - place))
        };
        let (axes, cuts) = (0..count).map(cut).unzip();
        Self { total_range, axes, cuts }
    }
}

impl Functions for Cuts {
    fn fits(&self, space: &Space, count: usize) -> bool {
        [self.axes.len(), self.cuts.len()] == [count; 2]
            && self.axes.iter().all(|&axis| (axis as usize) < space.dimension)
    }

    fn collision(&self, distance: f64) -> f64 {
        (1.0 - distance / self.total_range.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
    }

    fn locate(&self, point: &Point, _role: Role) -> Location {
        Location::of_bits(
            self.axes.iter().zip(&self.cuts).map(|(&axis, &cut)| point.coordinates()[axis as usize] > cut),
        )
    }
}
