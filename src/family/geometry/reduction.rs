//! Reducing a metric to Euclidean distance.

use super::Stretch;
use crate::error::Result;
use crate::family::Training;
use crate::family::persist::Persist;
use crate::kernel::distance::dot;
use crate::metric::{Geometry, Point};
use crate::storage::v1::functions as v1;

/// The projection of TF-IDF weights stretches 99.5% of squared distances by less than this. Onto 1,024 coordinates
/// the stretch has a standard error of √(2 / 1024) = 0.044, and 99.5% lie below 2.58 of those.
const PROJECTION_STRETCH: f64 = 1.12;
/// Keeps a projection in which everything cancelled from being divided by zero.
const LEAST_PROJECTED_NORM: f64 = 1e-9;
/// Often enough for a build to be cancelled promptly, and seldom enough to cost nothing.
const ROWS_PER_REPORT: usize = 4096;

/// The reduction of `dot` treats queries and rows differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Query,
    Row,
}

/// A map of points under which a metric's distance follows from the Euclidean one.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Reduction {
    Euclidean,
    /// Bits as 0 and 1, so that each bit that differs adds 1 to the squared distance.
    Hamming,
    /// No reduction is exact. The points stay as they are, and distances are scaled by this on the whole.
    Lp {
        ratio: f64,
    },
    /// Onto the unit sphere, where `|a - b|² = 2 (1 - cos)`.
    Cosine,
    /// A random projection of a sparse vector, onto the unit sphere.
    Projected,
    /// Rows are divided by the largest norm M, and reach the unit sphere through one more coordinate. Queries are
    /// normalised, and have 0 there. The squared distance is then `2 - 2 q·x / (|q| M)`.
    Dot {
        largest_norm: f64,
    },
}

/// A reduced point: `values × factor`, then `extra`. The product is left to the caller's own pass over the values.
pub(crate) struct Reduced<'a> {
    pub values: &'a [f64],
    pub factor: f64,
    pub extra: f64,
    pub distance_map: DistanceMap,
}

/// From a distance under the metric, for one query, to the squared Euclidean distance between the reduced points.
/// Every reduction makes that a polynomial of degree two at most.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DistanceMap {
    constant: f64,
    linear: f64,
    quadratic: f64,
}

impl DistanceMap {
    fn linear(constant: f64, linear: f64) -> Self {
        Self { constant, linear, quadratic: 0.0 }
    }

    fn quadratic(quadratic: f64) -> Self {
        Self { constant: 0.0, linear: 0.0, quadratic }
    }

    /// The squared Euclidean distance that `distance` comes to.
    pub fn squared(self, distance: f64) -> f64 {
        // Infinity times a coefficient of zero would be NaN.
        if distance.is_infinite() {
            return distance.max(0.0);
        }
        (self.constant + distance * (self.linear + distance * self.quadratic)).max(0.0)
    }

    /// The cosine that `distance` comes to, for points on the unit sphere.
    pub fn cosine(self, distance: f64) -> f64 {
        (1.0 - self.squared(distance) / 2.0).max(-1.0)
    }

    /// The map for reduced points that are then multiplied by `scale`.
    pub fn scaled(self, scale: f64) -> Self {
        Self {
            constant: self.constant * scale * scale,
            linear: self.linear * scale * scale,
            quadratic: self.quadratic * scale * scale,
        }
    }
}

impl Reduction {
    pub fn fit(training: &Training) -> Result<Self> {
        Self::fit_after(None, training)
    }

    /// For rows that are first stretched so.
    pub fn fit_after(stretch: Option<&Stretch>, training: &Training) -> Result<Self> {
        Ok(match training.space.metric.geometry() {
            Geometry::Euclidean => Self::Euclidean,
            Geometry::Hamming => Self::Hamming,
            Geometry::Angular => Self::Cosine,
            Geometry::SparseAngular => Self::Projected,
            // A gap of g in each of d coordinates has the Lp length g d^(1/p), and the Euclidean length g d^(1/2).
            Geometry::Lp(p) => Self::Lp { ratio: (training.space.dimension as f64).powf(0.5 - 1.0 / p) },
            Geometry::InnerProduct => Self::Dot { largest_norm: largest_norm(stretch, training)? },
            // Sets and strings have no coordinates, so none of their families applies a reduction.
            Geometry::Jaccard | Geometry::Edit => Self::Euclidean,
        })
    }

    /// Whether a distance under the metric fixes the Euclidean one.
    pub fn is_exact(self) -> bool {
        match self {
            Self::Euclidean | Self::Hamming | Self::Cosine | Self::Dot { .. } => true,
            Self::Lp { .. } | Self::Projected => false,
        }
    }

    /// Under `dot`, every query lies off the rows, where their links cannot tell what has been missed. Buckets hold bits
    /// whole, and scan them faster than links could lead to them.
    pub fn suits_links(self) -> bool {
        matches!(self, Self::Euclidean | Self::Cosine)
    }

    /// The coordinates that a point of this many has once it is reduced.
    pub fn dimension(self, dimension: usize) -> usize {
        match self {
            Self::Dot { .. } => dimension + 1,
            Self::Euclidean | Self::Hamming | Self::Lp { .. } | Self::Cosine | Self::Projected => dimension,
        }
    }

    /// As [`Reduction::dimension`], for the reduction that this geometry would be given.
    pub fn dimension_under(geometry: Geometry, dimension: usize) -> usize {
        use Geometry::*;

        match geometry {
            InnerProduct => dimension + 1,
            Euclidean | Angular | Lp(_) | Hamming | Jaccard | SparseAngular | Edit => dimension,
        }
    }

    /// The cosine between two points at this distance, for the reductions onto the unit sphere. Under `dot`, the query
    /// is taken to have the largest norm.
    pub fn cosine(self, distance: f64) -> f64 {
        let cosine = match self {
            Self::Dot { largest_norm } => -distance / largest_norm.powi(2),
            Self::Euclidean | Self::Hamming | Self::Lp { .. } | Self::Cosine | Self::Projected => 1.0 - distance,
        };
        cosine.clamp(-1.0, 1.0)
    }

    /// As [`Reduction::apply`], with the coordinates worked out.
    pub fn to_floats(self, point: &Point, role: Role) -> (Vec<f32>, DistanceMap) {
        let reduced = self.apply(point, role);
        let mut floats: Vec<f32> = reduced.values.iter().map(|value| (value * reduced.factor) as f32).collect();
        floats.resize(self.dimension(floats.len()), reduced.extra as f32);
        (floats, reduced.distance_map)
    }

    pub fn apply(self, point: &Point, role: Role) -> Reduced<'_> {
        self.apply_to_coordinates(point.coordinates(), role)
    }

    pub fn apply_to_coordinates(self, values: &[f64], role: Role) -> Reduced<'_> {
        let scaled = |factor, distance_map| Reduced { values, factor, extra: 0.0, distance_map };
        match (self, role) {
            (Self::Euclidean, _) => scaled(1.0, DistanceMap::quadratic(1.0)),
            (Self::Hamming, _) => scaled(1.0, DistanceMap::linear(0.0, 1.0)),
            (Self::Lp { ratio }, _) => scaled(1.0, DistanceMap::quadratic(ratio * ratio)),
            (Self::Cosine, _) => scaled(1.0 / norm(values), DistanceMap::linear(0.0, 2.0)),
            (Self::Projected, _) => {
                let norm = norm(values).max(LEAST_PROJECTED_NORM);
                scaled(1.0 / norm, DistanceMap::linear(0.0, 2.0 * PROJECTION_STRETCH))
            }
            (Self::Dot { largest_norm }, Role::Row) => {
                let extra = (1.0 - (norm(values) / largest_norm).powi(2)).max(0.0).sqrt();
                // Distances are measured only from queries, so a row needs no map.
                Reduced { values, factor: 1.0 / largest_norm, extra, distance_map: DistanceMap::default() }
            }
            (Self::Dot { largest_norm }, Role::Query) => match norm(values) {
                // Every row is equally near a query of zeros, and this bound lets all through.
                0.0 => scaled(0.0, DistanceMap::linear(2.0, 0.0)),
                norm => scaled(1.0 / norm, DistanceMap::linear(2.0, 2.0 / (norm * largest_norm))),
            },
        }
    }
}

impl Reduced<'_> {
    /// The coordinates, going on for ever with zeros.
    pub fn coordinates(&self) -> impl Iterator<Item = f64> {
        self.values.iter().map(|value| value * self.factor).chain([self.extra]).chain(std::iter::repeat(0.0))
    }
}

impl Persist for Reduction {
    type Frozen = v1::Reduction;

    fn to_frozen(&self) -> v1::Reduction {
        match *self {
            Self::Euclidean => v1::Reduction::Euclidean,
            Self::Hamming => v1::Reduction::Hamming,
            Self::Lp { ratio } => v1::Reduction::Lp { ratio },
            Self::Cosine => v1::Reduction::Cosine,
            Self::Projected => v1::Reduction::Projected,
            Self::Dot { largest_norm } => v1::Reduction::Dot { largest_norm },
        }
    }

    fn from_frozen(frozen: v1::Reduction) -> Self {
        match frozen {
            v1::Reduction::Euclidean => Self::Euclidean,
            v1::Reduction::Hamming => Self::Hamming,
            v1::Reduction::Lp { ratio } => Self::Lp { ratio },
            v1::Reduction::Cosine => Self::Cosine,
            v1::Reduction::Projected => Self::Projected,
            v1::Reduction::Dot { largest_norm } => Self::Dot { largest_norm },
        }
    }
}

/// Reads every row, because one that a sample missed would not fit on the sphere.
fn largest_norm(stretch: Option<&Stretch>, training: &Training) -> Result<f64> {
    // Rows are divided by it, so it starts from the least positive `f32`.
    let mut largest = f64::from(f32::from_bits(1));
    for (done, row) in training.rows.iter().enumerate() {
        if done.is_multiple_of(ROWS_PER_REPORT) {
            training.job.report("measuring", done, training.count)?;
        }
        let point = training.point(row)?;
        largest = largest.max(match stretch {
            Some(stretch) => norm(&stretch.apply(point.coordinates(), Role::Row)),
            None => norm(point.coordinates()),
        });
    }
    Ok(largest)
}

fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}
