//! What the planner knows about the data: how far neighbours are, and how far everything else.

use fastrand::Rng;

use crate::defaults;
use crate::error::Result;
use crate::family::geometry::Reduction;
use crate::family::{Training, Tuning};
use crate::maths::{self, gaussian, median};
use crate::metric::{Geometry, Metric, Point, Space};
use crate::record::{Bits, Item, ItemKind};
use crate::storage::Rows;

/// The items that a family may look at. `grid` needs the most, to find ranges that leave out 0.5% at each end.
const POINTS: usize = 1024;
/// Of those, this many are measured against other rows. A median of fewer would swing with the sample.
const QUERIES: usize = 24;
/// The rows that they are measured against. More would show nearer neighbours, at a cost that every segment pays.
const MOST_ROWS: usize = 8192;
/// Large items are measured against only as many rows as fill this, so that planning takes a bounded time.
const MOST_ROW_BYTES: usize = 8 << 20;
/// With fewer rows than this, the nearest of them would say little about a true neighbour.
const LEAST_ROWS: usize = 256;
/// What MinHash tables are planned for, so that they are the same in every segment.
const NOMINAL_ROWS: usize = 1_000_000;
/// The histogram's first bins hold this many distances, so that no one of them decides a plan.
const SMALLEST_BIN: usize = 8;
/// No bin holds more than one distance in this many. Each bin is one more pass for every plan that is priced.
const LEAST_BINS: usize = 6;

pub(crate) struct DataProfile {
    pub space: Space,
    pub(in crate::family) reduction: Reduction,
    pub rows: usize,
    /// Some of the items, in random order.
    pub points: Vec<Point>,
    /// The distance at which neighbours must be found.
    pub near: f64,
    /// The distance that a plan is judged against.
    pub far: f64,
    /// The distances from a query to all the items.
    pub(super) histogram: Vec<Bin>,
}

/// The share of the items that lie at about one distance.
pub(super) struct Bin {
    pub distance: f64,
    pub share: f64,
}

impl DataProfile {
    /// Measures a sample of the segment.
    pub fn of(training: &Training, random: &mut Rng) -> Result<Self> {
        let Training { space, tuning, segment, count, .. } = *training;
        if !is_measured(space.metric.geometry()) {
            return Self::nominal(space, tuning, NOMINAL_ROWS, random);
        }

        let mut points = training.sample(POINTS, random)?;
        let row_count = (MOST_ROW_BYTES / segment.item_bytes().max(1)).clamp(LEAST_ROWS, MOST_ROWS);
        let rows = maths::sample(training.rows, row_count, random);
        random.shuffle(&mut points);
        let queries = &points[..points.len().min(QUERIES)];
        let by_query = training.job.map(queries, |query| sorted_distances(query, segment, &rows))?;

        // The kth nearest of all the items is about this near the top of the sample.
        let rank = (defaults::K * rows.len() / count.max(1)).max(1);
        let mut kth_nearest: Vec<f64> =
            by_query.iter().filter_map(|distances| distances.iter().take(rank).next_back().copied()).collect();
        let near = tuning.near(space.metric)?.unwrap_or(median(&mut kth_nearest));

        let mut all = by_query.concat();
        let far = median(&mut all);
        let reduction = Reduction::fit(training)?;
        Ok(Self { space: space.clone(), reduction, rows: count, points, near, far, histogram: histogram(all) })
    }

    /// With no data to look at, most items are taken to be unrelated to a query, and a few to lie twice as far as near.
    pub fn nominal(space: &Space, tuning: &Tuning, rows: usize, random: &mut Rng) -> Result<Self> {
        let usual = Assumptions::of(space);
        let near = tuning.near(space.metric)?.unwrap_or(usual.near);
        let unrelated = usual.unrelated.unwrap_or(4.0 * near).max(near);
        let far = (near + near.abs()).min((near + unrelated) / 2.0);
        // A guess: each step nearer holds a hundredth as many. Fewer near items would make short keys look free.
        let histogram = vec![
            Bin { distance: far, share: 1e-4 },
            Bin { distance: (far + unrelated) / 2.0, share: 1e-2 },
            Bin { distance: unrelated, share: 0.99 },
        ];

        let spread = coordinate_spread(space.metric, space.dimension, unrelated);
        let points = (0..QUERIES).map(|_| space.point(&random_item(space, spread, random))).collect::<Result<_>>()?;
        Ok(Self { space: space.clone(), reduction: usual.reduction, rows, points, near, far, histogram })
    }

    /// A length to measure widths in: the near distance, unless that is zero.
    pub fn unit(&self) -> f64 {
        [self.near, self.far / 100.0].into_iter().find(|&length| length > 0.0).unwrap_or(1.0)
    }
}

/// Whether plans look at the data. MinHash keys must agree between segments and machines, so theirs do not.
fn is_measured(geometry: Geometry) -> bool {
    use Geometry::*;

    match geometry {
        Euclidean | Angular | InnerProduct | Lp(_) | Hamming | SparseAngular => true,
        Jaccard | Edit => false,
    }
}

/// Leaves out distances of zero, since the query is itself a row.
fn sorted_distances(query: &Point, segment: &dyn Rows, rows: &[u32]) -> Result<Vec<f64>> {
    let mut distances = Vec::with_capacity(rows.len());
    for &row in rows {
        let distance = query.distance_to(segment, row)?;
        if distance != 0.0 {
            distances.push(distance);
        }
    }
    distances.sort_by(f64::total_cmp);
    Ok(distances)
}

/// Bins double in size from the near end, where the few items that collide most are.
fn histogram(mut distances: Vec<f64>) -> Vec<Bin> {
    distances.sort_by(f64::total_cmp);
    let len = distances.len();
    let mut bins = Vec::new();
    let mut start = 0;
    while start < len {
        let size = start.max(SMALLEST_BIN).min(len.div_ceil(LEAST_BINS));
        let end = len.min(start + size);
        bins.push(Bin { distance: distances[(start + end) / 2], share: (end - start) as f64 / len as f64 });
        start = end;
    }
    bins
}

/// What is taken to be true of data that cannot be seen.
struct Assumptions {
    reduction: Reduction,
    near: f64,
    /// The distance between unrelated items, unless the data's scale decides it.
    unrelated: Option<f64>,
}

impl Assumptions {
    fn of(space: &Space) -> Self {
        let bits = space.dimension as f64;
        let similar = |reduction| Self { reduction, near: 1.0 - defaults::THRESHOLD, unrelated: Some(0.99) };
        match space.metric.geometry() {
            Geometry::Angular | Geometry::Jaccard => similar(Reduction::Cosine),
            Geometry::SparseAngular => similar(Reduction::Projected),
            // Unit vectors, with a product of 0.8 between neighbours.
            Geometry::InnerProduct => {
                Self { reduction: Reduction::Dot { largest_norm: 1.0 }, near: -0.8, unrelated: Some(0.0) }
            }
            // Unrelated bits differ half the time.
            Geometry::Hamming => Self { reduction: Reduction::Hamming, near: bits / 10.0, unrelated: Some(bits / 2.0) },
            // One typo in a word of nine letters.
            Geometry::Edit => Self { reduction: Reduction::Euclidean, near: 1.0, unrelated: Some(9.0) },
            Geometry::Euclidean | Geometry::Lp(_) => {
                Self { reduction: Reduction::Euclidean, near: 1.0, unrelated: None }
            }
        }
    }
}

/// The size of a coordinate that puts random vectors about `unrelated` apart under an Lp distance. Under any other,
/// it makes them about one long.
fn coordinate_spread(metric: Metric, dimension: usize, unrelated: f64) -> f64 {
    let dimension = dimension as f64;
    match metric.exponent() {
        Some(p) => unrelated.max(1e-30) / dimension.powf(1.0 / p),
        None => dimension.powf(-0.5),
    }
}

/// A stand-in for a query.
fn random_item(space: &Space, spread: f64, random: &mut Rng) -> Item {
    match space.kind {
        ItemKind::Vector if space.metric.geometry() == Geometry::Jaccard => {
            Item::Vector((0..space.dimension).map(|_| random.f32()).collect())
        }
        ItemKind::Vector => Item::Vector((0..space.dimension).map(|_| (spread * gaussian(random)) as f32).collect()),
        ItemKind::Bits => Bits::from_iter((0..space.dimension).map(|_| random.bool())).into(),
        ItemKind::Set => Item::set([random.u64(..)]),
        // Letters that never repeat, so that it has the n-grams of a nine-letter word.
        ItemKind::Text => Item::Text(random.choose_multiple('a'..='z', 9).into_iter().collect()),
    }
}
