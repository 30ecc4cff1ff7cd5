//! What the planner knows about the data.

use fastrand::Rng;

use crate::error::Result;
use crate::family::Training;
use crate::family::geometry::Lift;
use crate::maths::{self, median};
use crate::metric::{Point, Space};
use crate::storage::Rows;

const QUERIES: usize = 24;
const ROWS: usize = 8192;
/// Tables are planned for finding this many neighbours, unless a threshold is given.
const NEIGHBOURS: usize = 10;

pub(crate) struct Survey {
    pub space: Space,
    pub lift: Lift,
    pub rows: usize,
    /// Some of the items, to stand in for queries.
    pub points: Vec<Point>,
    /// The distance at which neighbours must be found.
    pub near: f64,
    /// The distances from a query to all the items: each with the share of the items that are about that far.
    pub distances: Vec<(f64, f64)>,
}

impl Survey {
    pub fn of(training: &Training, random: &mut Rng) -> Result<Self> {
        let (points, others) = (training.sample(QUERIES, random)?, maths::sample(training.rows, ROWS, random));
        let rows = training.rows.len() as usize;
        let segment = training.segment;
        let sorted_distances = |point: &Point| {
            let distance = |&row: &u32| point.distance(segment.item(row)?).ok_or_else(|| segment.malformed(row));
            let mut distances =
                others.iter().map(distance).filter(|d| !matches!(d, Ok(0.0))).collect::<Result<Vec<_>>>()?;
            distances.sort_by(f64::total_cmp);
            Ok(distances)
        };
        let by_point = training.job.map(&points, sorted_distances)?;

        let rank = (NEIGHBOURS * others.len() / rows).max(1);
        let neighbour = |distances: &Vec<f64>| distances.iter().take(rank).next_back().copied();
        let near = match training.tuning.threshold {
            Some(threshold) => training.space.metric.radius_of(threshold)?,
            None => median(&mut by_point.iter().filter_map(neighbour).collect::<Vec<_>>()),
        };
        let (space, lift) = (training.space.clone(), Lift::fit(training)?);
        Ok(Self { space, lift, rows, points, near, distances: summarise(by_point.concat()) })
    }
}

/// Groups distances finely at the near end, where the few items that collide most are.
fn summarise(mut distances: Vec<f64>) -> Vec<(f64, f64)> {
    distances.sort_by(f64::total_cmp);
    let (mut groups, mut start) = (Vec::new(), 0);
    while start < distances.len() {
        let end = distances.len().min(start + (start.max(8)).min(distances.len().div_ceil(6)));
        groups.push((distances[(start + end) / 2], (end - start) as f64 / distances.len() as f64));
        start = end;
    }
    groups
}
