//! What a data-oblivious family supplies.

use fastrand::Rng;

use super::survey::Survey;
use crate::family::geometry::{Gauge, Role};
use crate::metric::{Metric, Point, Space};
use crate::storage::Stored;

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

    fn locate(&self, point: &Point, role: Role) -> Location;

    /// Each function's value for a row.
    fn hash(&self, point: &Point) -> Vec<u32> {
        self.locate(point, Role::Row).values.into_iter().step_by(self.choices()).collect()
    }

    /// For each of the query's [`Location::values`], the chance that an item at `distance` has it.
    /// The default suits functions with two values, where nothing tells which are likelier to change.
    fn chances(&self, _query: &Location, distance: f64, out: &mut [f64]) {
        let same = self.collision(distance);
        out.as_chunks_mut().0.fill([same, 1.0 - same]);
    }
}

/// How a family's functions are made.
pub(in crate::family) trait Draw: Functions + Stored + 'static {
    /// The widths that the planner tries, in multiples of the near distance, if the functions have one.
    const WIDTHS: &[f64] = &[];

    fn suits(metric: Metric) -> bool;

    fn draw(count: usize, width: f64, survey: &Survey, random: &mut Rng) -> Self;
}

/// Where a point falls under some functions.
#[derive(Debug, Default)]
pub(crate) struct Location {
    /// For each function, the point's own value and then the likeliest others of a neighbour.
    pub values: Vec<u32>,
    /// What else [`Functions::chances`] needs: for each function, how near the point is to another value.
    pub margins: Vec<f64>,
    pub gauge: Gauge,
}

impl Location {
    /// For functions with two values.
    pub fn of_bits(bits: impl Iterator<Item = bool>) -> Self {
        Self { values: bits.flat_map(|bit| [bit, !bit]).map(u32::from).collect(), ..Self::default() }
    }
}
