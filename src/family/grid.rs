//! A random coordinate against a random cut: bit sampling on the unary code of a vector, which is never built
//! (Gionis, Indyk and Motwani 1999). Two vectors fall on one side with chance 1 - L1 distance / total range.
//!
//! The ranges come from a sample. No cut lies outside them, so vectors out there only collide more than that.

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::Role;
use super::persist::Persist;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<Cuts>("grid");

/// One sampled value in this many is left out at each end of a range. An outlier would stretch it, so that most cuts
/// parted nothing; trimming more would leave more of the data beyond every cut.
const TRIM: usize = 200;

struct Cuts {
    total_range: f64,
    /// For each function, the coordinate that it reads and the value that it compares that with.
    axes: Vec<u32>,
    cuts: Vec<f64>,
}

/// The least and greatest value along one axis, outliers aside.
fn range(points: &[Point], axis: usize) -> (f64, f64) {
    let mut values: Vec<f64> = points.iter().map(|point| point.coordinates()[axis]).collect();
    values.sort_by(f64::total_cmp);
    let outliers = values.len() / TRIM;
    let trimmed = &values[outliers..values.len() - outliers];
    (trimmed.first().copied().unwrap_or(0.0), trimmed.last().copied().unwrap_or(0.0))
}

impl Draw for Cuts {
    fn suits(geometry: Geometry) -> bool {
        geometry == Geometry::Lp(1.0)
    }

    fn draw(count: usize, _width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        // The ranges are laid end to end, so that an axis is cut in proportion to its length.
        let mut highs = Vec::new();
        let mut ends = Vec::new();
        let mut total_range = 0.0;
        for axis in 0..profile.space.dimension {
            let (low, high) = range(&profile.points, axis);
            total_range += high - low;
            highs.push(high);
            ends.push(total_range);
        }

        let mut axes = Vec::with_capacity(count);
        let mut cuts = Vec::with_capacity(count);
        for _ in 0..count {
            let position = random.f64() * total_range;
            let axis = ends.partition_point(|&end| end < position).min(ends.len() - 1);
            axes.push(axis as u32);
            cuts.push(highs[axis] - (ends[axis] - position));
        }
        Self { total_range, axes, cuts }
    }
}

impl Functions for Cuts {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.axes.len() == count
            && self.cuts.len() == count
            && self.axes.iter().all(|&axis| (axis as usize) < space.dimension)
    }

    fn collision(&self, distance: f64) -> f64 {
        (1.0 - distance / self.total_range.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
    }

    fn evaluate(&self, point: &Point, _role: Role) -> HashedPoint {
        let coordinates = point.coordinates();
        HashedPoint::of_bits(self.axes.iter().zip(&self.cuts).map(|(&axis, &cut)| coordinates[axis as usize] > cut))
    }
}

impl Persist for Cuts {
    type Frozen = v1::Grid;

    fn to_frozen(&self) -> v1::Grid {
        v1::Grid { total_range: self.total_range, axes: self.axes.clone(), cuts: self.cuts.clone() }
    }

    fn from_frozen(frozen: v1::Grid) -> Self {
        Self { total_range: frozen.total_range, axes: frozen.axes, cuts: frozen.cuts }
    }
}
