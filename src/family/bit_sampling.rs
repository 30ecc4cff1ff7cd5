//! One random bit (Indyk and Motwani 1998). Two strings of d bits share it with chance 1 - distance / d.

use fastrand::Rng;

use super::classic::{Draw, Functions, Location, Survey};
use super::definition::Definition;
use super::geometry::Role;
use crate::metric::{Metric, Point, Space};

pub(super) const DEFINITION: Definition = Definition::classic::<SampledBits>("bit-sampling");

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct SampledBits {
    dimension: u32,
    places: Vec<u32>,
}

impl Draw for SampledBits {
    fn suits(metric: Metric) -> bool {
        metric == Metric::Hamming
    }

    fn draw(count: usize, _width: f64, survey: &Survey, random: &mut Rng) -> Self {
        let dimension = survey.space.dimension as u32;
        Self { dimension, places: (0..count).map(|_| random.u32(..dimension)).collect() }
    }
}

impl Functions for SampledBits {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.places.len() == count && self.places.iter().all(|&place| (place as usize) < space.dimension)
    }

    fn collision(&self, distance: f64) -> f64 {
        (1.0 - distance / f64::from(self.dimension)).clamp(0.0, 1.0)
    }

    fn locate(&self, point: &Point, _role: Role) -> Location {
        Location::of_bits(self.places.iter().map(|&place| point.bits().get(place as usize)))
    }
}
