//! The side of a random hyperplane (Charikar 2002). Two vectors at angle θ share it with chance 1 - θ/π.

use std::f64::consts::PI;

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::{DistanceMap, Reduction, Role};
use super::persist::Persist;
use crate::kernel::floats;
use crate::maths::{gaussian, normal_tail};
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<Hyperplanes>("hyperplane");

/// Keeps the cotangent finite at an angle of 0 or π.
const LEAST_SINE: f64 = 1e-6;

struct Hyperplanes {
    reduction: Reduction,
    /// One Gaussian vector after another.
    normals: Vec<f32>,
}

impl Draw for Hyperplanes {
    fn suits(geometry: Geometry) -> bool {
        use Geometry::*;

        match geometry {
            // These are reduced onto the unit sphere.
            Angular | InnerProduct | SparseAngular => true,
            Euclidean | Lp(_) | Hamming | Jaccard | Edit => false,
        }
    }

    fn draw(count: usize, _width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        let reduction = profile.reduction;
        let len = count * reduction.dimension(profile.space.coordinates());
        Self { reduction, normals: (0..len).map(|_| gaussian(random) as f32).collect() }
    }
}

impl Functions for Hyperplanes {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.normals.len() == count * self.reduction.dimension(space.coordinates())
    }

    fn collision(&self, distance: f64) -> f64 {
        collision(self.reduction.cosine(distance))
    }

    fn evaluate(&self, point: &Point, role: Role) -> HashedPoint {
        let (unit, distance_map) = self.reduction.to_floats(point, role);
        let heights = self.normals.chunks(unit.len()).map(|normal| floats::dot(normal, &unit));
        sides(heights.collect(), distance_map)
    }

    fn chances(&self, query: &HashedPoint, distance: f64, out: &mut [f64]) {
        chances(query, distance, out);
    }
}

impl Persist for Hyperplanes {
    type Frozen = v1::Hyperplane;

    fn to_frozen(&self) -> v1::Hyperplane {
        v1::Hyperplane { reduction: self.reduction.to_frozen(), normals: self.normals.clone() }
    }

    fn from_frozen(frozen: v1::Hyperplane) -> Self {
        Self { reduction: Reduction::from_frozen(frozen.reduction), normals: frozen.normals }
    }
}

pub(super) fn collision(cosine: f64) -> f64 {
    1.0 - cosine.acos() / PI
}

/// The hashes of a unit vector that stands these heights above the planes.
pub(super) fn sides(heights: Vec<f32>, distance_map: DistanceMap) -> HashedPoint {
    let margins = heights.iter().map(|height| f64::from(height.abs())).collect();
    HashedPoint { margins, distance_map, ..HashedPoint::of_bits(heights.into_iter().map(|height| height > 0.0)) }
}

/// An item at angle θ from a query of height `h` stands `h cos θ` above the plane, give or take a Gaussian of size
/// `sin θ`. So it is on the other side with the chance that a standard Gaussian exceeds `h cot θ`.
pub(super) fn chances(query: &HashedPoint, distance: f64, out: &mut [f64]) {
    let cosine = query.distance_map.cosine(distance);
    let cotangent = cosine / (1.0 - cosine * cosine).sqrt().max(LEAST_SINE);
    for (height, chances) in query.margins.iter().zip(out.as_chunks_mut().0) {
        let other_side = normal_tail(height * cotangent);
        *chances = [1.0 - other_side, other_side];
    }
}
