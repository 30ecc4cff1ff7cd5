//! A hyperplane whose entries are ±1: a byte each, where a Gaussian takes four. The chance tends to 1 - θ/π.
//!
//! It does so only if no few coordinates dominate the vectors, so they are rotated first. The formula then holds for
//! sparse data and low dimensions too.

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::{Reduction, Role, Rotation};
use super::hyperplane;
use super::persist::Persist;
use crate::kernel::floats;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<SignPlanes>("sign");

/// One round turns a lone coordinate into equally large ones. The second makes them about Gaussian.
const ROTATION_ROUNDS: usize = 2;

struct SignPlanes {
    rotation: Rotation,
    /// One vector after another.
    normals: Vec<i8>,
}

impl Draw for SignPlanes {
    fn suits(geometry: Geometry) -> bool {
        geometry == Geometry::Angular
    }

    fn draw(count: usize, _width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        let rotation = Rotation::draw(Rotation::width_for(profile.space.dimension), ROTATION_ROUNDS, random);
        let normals = (0..count * rotation.width()).map(|_| if random.bool() { 1 } else { -1 }).collect();
        Self { rotation, normals }
    }
}

impl Functions for SignPlanes {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.rotation.fits(space.dimension) && self.normals.len() == count * self.rotation.width()
    }

    fn collision(&self, distance: f64) -> f64 {
        hyperplane::collision(Reduction::Cosine.cosine(distance))
    }

    fn evaluate(&self, point: &Point, role: Role) -> HashedPoint {
        let (unit, distance_map) = Reduction::Cosine.to_floats(point, role);
        let rotated = self.rotation.apply(&unit);
        let height = |normal: &[i8]| floats::total(normal, &rotated, |sign, value| f32::from(sign) * value);
        hyperplane::sides(self.normals.chunks(rotated.len()).map(height).collect(), distance_map)
    }

    fn chances(&self, query: &HashedPoint, distance: f64, out: &mut [f64]) {
        hyperplane::chances(query, distance, out);
    }
}

impl Persist for SignPlanes {
    type Frozen = v1::Sign;

    fn to_frozen(&self) -> v1::Sign {
        v1::Sign { rotation: self.rotation.to_frozen(), normals: self.normals.clone() }
    }

    fn from_frozen(frozen: v1::Sign) -> Self {
        Self { rotation: Rotation::from_frozen(frozen.rotation), normals: frozen.normals }
    }
}
