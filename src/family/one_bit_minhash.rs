//! The lowest bit of a MinHash (Li and König 2010). Two sets share it with chance (1 + J) / 2.

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::Role;
use super::minhash::MinHashes;
use super::persist::Persist;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<LowestBits>("one-bit-minhash");

struct LowestBits(MinHashes);

impl Draw for LowestBits {
    fn suits(geometry: Geometry) -> bool {
        geometry == Geometry::Jaccard
    }

    fn draw(count: usize, width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        Self(MinHashes::draw(count, width, profile, random))
    }
}

impl Functions for LowestBits {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.0.fits(space, count)
    }

    /// Minima that differ still agree in their lowest bit half the time.
    fn collision(&self, distance: f64) -> f64 {
        (1.0 + self.0.collision(distance)) / 2.0
    }

    fn evaluate(&self, point: &Point, _role: Role) -> HashedPoint {
        HashedPoint::of_bits(self.0.hash(point).into_iter().map(|minimum| minimum & 1 == 1))
    }
}

impl Persist for LowestBits {
    type Frozen = v1::MinHash;

    fn to_frozen(&self) -> v1::MinHash {
        self.0.to_frozen()
    }

    fn from_frozen(frozen: v1::MinHash) -> Self {
        Self(MinHashes::from_frozen(frozen))
    }
}
