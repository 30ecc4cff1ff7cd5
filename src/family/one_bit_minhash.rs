//! The lowest bit of a MinHash (Li and König 2010). Two sets share it with chance (1 + J) / 2.

use fastrand::Rng;

use super::classic::{Draw, Functions, Location, Survey};
use super::definition::Definition;
use super::geometry::Role;
use super::minhash::MinHashes;
use crate::metric::{Metric, Point, Space};

pub(super) const DEFINITION: Definition = Definition::classic::<LowestBits>("one-bit-minhash");

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct LowestBits(MinHashes);

impl Draw for LowestBits {
    fn suits(metric: Metric) -> bool {
        metric == Metric::Jaccard
    }

    fn draw(count: usize, width: f64, survey: &Survey, random: &mut Rng) -> Self {
        Self(MinHashes::draw(count, width, survey, random))
    }
}

impl Functions for LowestBits {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.0.fits(space, count)
    }

    fn collision(&self, distance: f64) -> f64 {
        (1.0 + self.0.collision(distance)) / 2.0
    }

    fn locate(&self, point: &Point, _role: Role) -> Location {
        Location::of_bits(self.0.hash(point).into_iter().map(|minimum| minimum & 1 == 1))
    }
}
