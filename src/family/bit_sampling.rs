//! One random bit (Indyk and Motwani 1998). Two strings of d bits share it with chance 1 - distance / d.

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::Role;
use super::persist::Persist;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<SampledBits>("bit-sampling");

struct SampledBits {
    dimension: u32,
    /// The bit that each function reads.
    positions: Vec<u32>,
}

impl Draw for SampledBits {
    fn suits(geometry: Geometry) -> bool {
        geometry == Geometry::Hamming
    }

    fn draw(count: usize, _width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        let dimension = profile.space.dimension as u32;
        Self { dimension, positions: (0..count).map(|_| random.u32(..dimension)).collect() }
    }
}

impl Functions for SampledBits {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.positions.len() == count && self.positions.iter().all(|&position| (position as usize) < space.dimension)
    }

    fn collision(&self, distance: f64) -> f64 {
        (1.0 - distance / f64::from(self.dimension)).clamp(0.0, 1.0)
    }

    fn evaluate(&self, point: &Point, _role: Role) -> HashedPoint {
        HashedPoint::of_bits(self.positions.iter().map(|&position| point.bits().get(position as usize)))
    }
}

impl Persist for SampledBits {
    type Frozen = v1::BitSampling;

    fn to_frozen(&self) -> v1::BitSampling {
        v1::BitSampling { dimension: self.dimension, positions: self.positions.clone() }
    }

    fn from_frozen(frozen: v1::BitSampling) -> Self {
        Self { dimension: frozen.dimension, positions: frozen.positions }
    }
}
