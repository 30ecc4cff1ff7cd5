//! What a data-oblivious family supplies.

use fastrand::Rng;

use super::profile::DataProfile;
use crate::family::geometry::{DistanceMap, Role};
use crate::family::persist::Persist;
use crate::metric::{Geometry, Point, Space};

/// Independent hash functions of one family.
pub(crate) trait Functions: Send + Sync {
    /// Whether these are `count` well-formed functions for this space.
    fn fits(&self, space: &Space, count: usize) -> bool;

    /// The chance that one function gives two items at this distance the same value.
    fn collision(&self, distance: f64) -> f64;

    /// Whether [`Functions::chances`] are the same for every query, and so just [`Functions::collision`].
    fn treats_queries_alike(&self) -> bool {
        false
    }

    /// How many values of each function a query considers.
    fn choices(&self) -> usize {
        2
    }

    /// Applies every function to a point.
    fn evaluate(&self, point: &Point, role: Role) -> HashedPoint;

    /// Each function's value for a row.
    fn hash(&self, point: &Point) -> Vec<u32> {
        self.evaluate(point, Role::Row).values.into_iter().step_by(self.choices()).collect()
    }

    /// For each of the query's [`HashedPoint::values`], the chance that an item at `distance` has it.
    /// The default suits functions with two values, where nothing tells which are likelier to change.
    fn chances(&self, _query: &HashedPoint, distance: f64, out: &mut [f64]) {
        let same = self.collision(distance);
        out.as_chunks_mut().0.fill([same, 1.0 - same]);
    }
}

/// How a family's functions are made.
pub(in crate::family) trait Draw: Functions + Persist + 'static {
    /// The widths that the planner tries, in multiples of the near distance, if the functions have one.
    const WIDTHS: &[f64] = &[];

    fn suits(geometry: Geometry) -> bool;

    /// Draws `count` functions. Those that have no width ignore it.
    fn draw(count: usize, width: f64, profile: &DataProfile, random: &mut Rng) -> Self;
}

/// A point's hash values, with what multi-probe needs to rank the other values that a neighbour could have.
#[derive(Debug, Default)]
pub(crate) struct HashedPoint {
    /// For each function, [`Functions::choices`] values: the point's own, and then the likeliest others.
    pub values: Vec<u32>,
    /// What else [`Functions::chances`] needs. For most families, how near the point is to each function's next value.
    pub margins: Vec<f64>,
    pub distance_map: DistanceMap,
}

impl HashedPoint {
    /// For functions with two values.
    pub fn of_bits(bits: impl Iterator<Item = bool>) -> Self {
        Self { values: bits.flat_map(|bit| [bit, !bit]).map(u32::from).collect(), ..Self::default() }
    }
}
