//! Reducing a metric to Euclidean distance.

use crate::error::Result;
use crate::family::Training;
use crate::kernel::distance::dot;
use crate::metric::{Metric, Point};

/// The projection of TF-IDF weights stretches 99.5% of squared distances by less than this.
const PROJECTION_STRETCH: f64 = 1.12;

/// The reduction of `dot` treats queries and rows differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Query,
    Row,
}

#[derive(Clone, Copy, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) enum Lift {
    Euclidean,
    /// Bits as 0 and 1.
    Hamming,
    /// No reduction is exact. The points stay as they are, and distances are scaled by this on the whole.
    Lp {
        ratio: f64,
    },
    /// Onto the unit sphere.
    Cosine,
    /// A random projection of a sparse vector, onto the unit sphere.
    Projected,
    /// Rows are divided by the largest norm, and reach the unit sphere through one more coordinate.
    /// Queries are normalised, and have 0 there.
    Dot {
        largest_norm: f64,
    },
}

/// A lifted point: `values × factor`, then `extra`.
pub(crate) struct Lifted<'a> {
    pub values: &'a [f64],
    pub factor: f64,
    pub extra: f64,
    pub gauge: Gauge,
}

/// The squared Euclidean distance that a distance from one query comes to, as a polynomial.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gauge([f64; 3]);

impl Gauge {
    pub fn squared(self, distance: f64) -> f64 {
        let [constant, linear, quadratic] = self.0;
        if distance.is_infinite() {
            distance.max(0.0)
        } else {
            (constant + distance * (linear + distance * quadratic)).max(0.0)
        }
    }

    /// For points on the unit sphere.
    pub fn cosine(self, distance: f64) -> f64 {
        (1.0 - self.squared(distance) / 2.0).max(-1.0)
    }

    pub fn scaled(self, scale: f64) -> Self {
        Self(self.0.map(|coefficient| coefficient * scale * scale))
    }
}

impl Lift {
    pub fn fit(training: &Training) -> Result<Self> {
        Ok(match training.space.metric {
            Metric::Euclidean => Self::Euclidean,
            Metric::Hamming => Self::Hamming,
            Metric::Tfidf => Self::Projected,
            Metric::Manhattan | Metric::Lp(_) => {
                let p = training.space.metric.exponent().unwrap_or(1.0);
                Self::Lp { ratio: (training.space.dimension as f64).powf(0.5 - 1.0 / p) }
            }
            Metric::Dot => {
                let mut largest_norm = f64::from(f32::from_bits(1));
                for (done, row) in training.rows.iter().enumerate() {
                    if done.is_multiple_of(4096) {
                        training.job.report("measuring", done, training.count)?;
                    }
                    largest_norm = largest_norm.max(norm(training.point(row)?.coordinates()));
                }
                Self::Dot { largest_norm }
            }
            _ => Self::Cosine,
        })
    }

    /// The coordinates of a lifted point.
    pub fn dimension(self, dimension: usize) -> usize {
        dimension + usize::from(matches!(self, Self::Dot { .. }))
    }

    /// The cosine between two lifted points at this distance. Under `dot`, the query has the largest norm.
    pub fn cosine(self, distance: f64) -> f64 {
        let cosine =
            if let Self::Dot { largest_norm } = self { -distance / largest_norm.powi(2) } else { 1.0 - distance };
        cosine.clamp(-1.0, 1.0)
    }

    pub fn to_floats(self, point: &Point, role: Role) -> (Vec<f32>, Gauge) {
        let lifted = self.apply(point, role);
        let mut floats: Vec<f32> = lifted.values.iter().map(|value| (value * lifted.factor) as f32).collect();
        floats.resize(self.dimension(floats.len()), lifted.extra as f32);
        (floats, lifted.gauge)
    }

    pub fn apply(self, point: &Point, role: Role) -> Lifted<'_> {
        let values = point.coordinates();
        let (factor, extra, gauge) = match self {
            Self::Euclidean => (1.0, 0.0, [0.0, 0.0, 1.0]),
            Self::Projected => (1.0 / norm(values).max(1e-9), 0.0, [0.0, 2.0 * PROJECTION_STRETCH, 0.0]),
            Self::Hamming => (1.0, 0.0, [0.0, 1.0, 0.0]),
            Self::Lp { ratio } => (1.0, 0.0, [0.0, 0.0, ratio * ratio]),
            Self::Cosine => (1.0 / norm(values), 0.0, [0.0, 2.0, 0.0]),
            Self::Dot { largest_norm } => match (role, norm(values)) {
                (Role::Row, norm) => {
                    (1.0 / largest_norm, (1.0 - (norm / largest_norm).powi(2)).max(0.0).sqrt(), [0.0; 3])
                }
                (Role::Query, 0.0) => (0.0, 0.0, [2.0, 0.0, 0.0]),
                (Role::Query, norm) => (1.0 / norm, 0.0, [2.0, 2.0 / (norm * largest_norm), 0.0]),
            },
        };
        Lifted { values, factor, extra, gauge: Gauge(gauge) }
    }
}

impl Lifted<'_> {
    /// The coordinates, going on for ever with zeros.
    pub fn coordinates(&self) -> impl Iterator<Item = f64> {
        self.values.iter().map(|value| value * self.factor).chain([self.extra]).chain(std::iter::repeat(0.0))
    }
}

fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}
