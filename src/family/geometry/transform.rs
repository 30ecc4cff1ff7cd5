//! Into a segment's own coordinates: reduced to Euclidean distance, centred, scaled to about unit length, and rotated.
//!
//! In them `f32` is ample whatever the data's offset or scale, and all coordinates are about equally large, so that
//! eight bits or a sign say the most about each.

use fastrand::Rng;

use super::{DistanceMap, Reduction, Role, Rotation, Stretch};
use crate::error::Result;
use crate::family::Training;
use crate::family::persist::Persist;
use crate::kernel::distance::squared_euclidean;
use crate::kernel::{Buffer, floats};
use crate::maths::median;
use crate::metric::{Point, Space};
use crate::storage::v1::functions as v1;

/// The mean of this many rows is off by about 1/32 of their spread, which adds a thousandth to a squared length.
const SAMPLE: usize = 1024;
/// A sampled row this many times further out than the median has no say in the origin. A lower limit would cut into
/// ordinary data, and under a higher one a single row could drag the mean away from all the others.
const OUTLIER: f64 = 10.0;
/// Coordinates are clamped to this, so that the sum of 65,536 squares stays far inside `f32`. Clamping brings no two
/// points further apart, so lower bounds still hold.
const FARTHEST: f64 = 1e12;
/// One round turns a lone coordinate into equally large ones. The second makes them about Gaussian.
const ROTATION_ROUNDS: usize = 2;

#[derive(Clone, Debug)]
pub(crate) struct Transform {
    /// It comes first. Only the learned family has one, and stores it beside the rest.
    pub stretch: Option<Stretch>,
    reduction: Reduction,
    origin: Vec<f64>,
    scale: f64,
    rotation: Rotation,
}

impl Transform {
    pub fn fit(training: &Training, random: &mut Rng) -> Result<Self> {
        Self::fit_after(None, training, random)
    }

    /// For points that are first stretched so.
    pub fn fit_after(stretch: Option<Stretch>, training: &Training, random: &mut Rng) -> Result<Self> {
        let reduction = Reduction::fit_after(stretch.as_ref(), training)?;
        let dimension = reduction.dimension(training.space.coordinates());
        let reduce = |point: Point| {
            let stretched = stretch.as_ref().map(|stretch| stretch.apply(point.coordinates(), Role::Row));
            let values = stretched.as_deref().unwrap_or(point.coordinates());
            reduction.apply_to_coordinates(values, Role::Row).coordinates().take(dimension).collect()
        };
        let rows: Vec<Vec<f64>> = training.sample(SAMPLE, random)?.into_iter().map(reduce).collect();

        // Medians give a middle and a spread that no outlier can move.
        let column = |axis: usize| rows.iter().map(|row| row[axis]).collect::<Vec<_>>();
        let middle: Vec<f64> = (0..dimension).map(|axis| median(&mut column(axis))).collect();
        let from_middle = |row: &[f64]| squared_euclidean(row, &middle).sqrt();
        let mut distances: Vec<f64> = rows.iter().map(|row| from_middle(row)).filter(|&far| far > 0.0).collect();
        let spread = median(&mut distances);

        // The origin is a mean, because that leaves the shortest residuals.
        let usual: Vec<_> = rows.iter().filter(|row| from_middle(row) <= OUTLIER * spread).collect();
        let mean = |axis: usize| usual.iter().map(|row| row[axis]).sum::<f64>() / usual.len().max(1) as f64;

        Ok(Self {
            stretch,
            reduction,
            origin: (0..dimension).map(mean).collect(),
            scale: if spread > 0.0 { 1.0 / spread } else { 1.0 },
            rotation: Rotation::draw(Rotation::width_for(dimension), ROTATION_ROUNDS, random),
        })
    }

    /// The width of the transform that this space would be given.
    pub fn width_for(space: &Space) -> usize {
        Rotation::width_for(Reduction::dimension_under(space.metric.geometry(), space.coordinates()))
    }

    /// The coordinates of a transformed point.
    pub fn width(&self) -> usize {
        self.rotation.width()
    }

    pub fn fits(&self, space: &Space) -> bool {
        let dimension = self.reduction.dimension(space.coordinates());
        self.origin.len() == dimension
            && self.origin.iter().all(|value| value.is_finite())
            && self.scale > 0.0
            && self.rotation.fits(dimension)
            && self.stretch.as_ref().is_none_or(|stretch| stretch.fits(space.coordinates()))
    }

    /// Whether a distance under the metric fixes the Euclidean one.
    pub fn is_exact(&self) -> bool {
        self.reduction.is_exact()
    }

    pub fn suits_links(&self) -> bool {
        self.reduction.suits_links()
    }

    pub fn apply_to_row(&self, row: &Point) -> Buffer<f32> {
        self.apply(row, Role::Row).0
    }

    /// The query's coordinates, and what its distances come to in them.
    pub fn apply_to_query(&self, query: &Point) -> (Buffer<f32>, DistanceMap) {
        self.apply(query, Role::Query)
    }

    /// A direction has no origin or length to change, so it is only rotated.
    pub fn apply_to_direction(&self, direction: &[f64]) -> Buffer<f32> {
        self.rotation.apply(&floats::map(direction, |value| value as f32))
    }

    fn apply(&self, point: &Point, role: Role) -> (Buffer<f32>, DistanceMap) {
        let stretched = self.stretch.as_ref().map(|stretch| stretch.apply(point.coordinates(), role));
        let reduced = self.reduction.apply_to_coordinates(stretched.as_deref().unwrap_or(point.coordinates()), role);
        let len = reduced.values.len();
        let factor = reduced.factor;
        let scale = self.scale;
        let normalise = move |value: f64, origin: f64| ((value - origin) * scale).clamp(-FARTHEST, FARTHEST) as f32;

        let mut coordinates = Buffer::stale(self.width());
        coordinates[len..].fill(0.0);
        floats::update_with_two(&mut coordinates, reduced.values, &self.origin, move |_, value, origin| {
            normalise(value * factor, origin)
        });
        // The origin is longer than the point only if the reduction adds a coordinate.
        if let Some(&origin) = self.origin.get(len) {
            coordinates[len] = normalise(reduced.extra, origin);
        }
        (self.rotation.apply_to_padded(coordinates), reduced.distance_map.scaled(self.scale))
    }

    /// The first `dimension` coordinates of the row that is transformed to `coordinates`. Under cosine they are
    /// right only up to a factor, and under dot they mean nothing.
    pub fn invert(&self, coordinates: &[f32], dimension: usize) -> Vec<f32> {
        let mut values = coordinates.to_vec();
        self.rotation.invert(&mut values);

        let restore = |(&value, origin): (&f32, &f64)| {
            let restored = (f64::from(value) / self.scale + origin) as f32;
            restored.clamp(f32::MIN, f32::MAX)
        };
        values.iter().zip(&self.origin).take(dimension).map(restore).collect()
    }
}

impl Persist for Transform {
    type Frozen = v1::Transform;

    /// All but the stretch.
    fn to_frozen(&self) -> v1::Transform {
        v1::Transform {
            reduction: self.reduction.to_frozen(),
            origin: self.origin.clone(),
            scale: self.scale,
            rotation: self.rotation.to_frozen(),
        }
    }

    fn from_frozen(frozen: v1::Transform) -> Self {
        Self {
            stretch: None,
            reduction: Reduction::from_frozen(frozen.reduction),
            origin: frozen.origin,
            scale: frozen.scale,
            rotation: Rotation::from_frozen(frozen.rotation),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::fixture::Fixture;
    use crate::metric::Metric;

    #[test]
    fn exact_reductions_keep_distances() {
        for metric in [Metric::Euclidean, Metric::Cosine, Metric::Dot, Metric::Hamming] {
            let data = Fixture::random(metric, 40, 50);
            let transform = Transform::fit(&data.training(), &mut Rng::with_seed(1)).unwrap();
            assert_eq!(transform.width(), Transform::width_for(&data.space));

            let query = data.point(0);
            let (from, distance_map) = transform.apply_to_query(&query);
            for row in 1..50 {
                let to = transform.apply_to_row(&data.point(row));
                let squared: f32 = from.iter().zip(&*to).map(|(a, b)| (a - b).powi(2)).sum();
                let expected = distance_map.squared(data.distance(&query, row));
                assert!((f64::from(squared) / expected - 1.0).abs() < 1e-4, "{metric}: {squared}, {expected}");
            }
        }
    }

    #[test]
    fn a_stretch_keeps_dot_products() {
        let data = Fixture::random(Metric::Dot, 40, 50);
        let direction =
            |axis: usize| (0..40).map(|at| if at % 2 == axis { 20f64.sqrt().recip() } else { 0.0 }).collect();
        let stored = crate::storage::v2::functions::Stretch {
            directions: vec![direction(0), direction(1)],
            gains: vec![9.0, 2.0],
        };
        let stretch = Some(Stretch::from_frozen(stored));
        let transform = Transform::fit_after(stretch, &data.training(), &mut Rng::with_seed(1)).unwrap();
        let (from, distance_map) = transform.apply_to_query(&data.point(0));
        for row in 1..50 {
            let to = transform.apply_to_row(&data.point(row));
            let squared: f32 = from.iter().zip(&*to).map(|(a, b)| (a - b).powi(2)).sum();
            assert!((f64::from(squared) / distance_map.squared(data.distance(&data.point(0), row)) - 1.0).abs() < 1e-4);
        }
    }

    #[test]
    fn the_inverse_gives_a_row_back() {
        let data = Fixture::random(Metric::Euclidean, 70, 20);
        let transform = Transform::fit(&data.training(), &mut Rng::with_seed(1)).unwrap();
        let row = data.point(3);
        let restored = transform.invert(&transform.apply_to_row(&row), 70);
        assert_eq!(restored.len(), 70);
        assert!(restored.iter().zip(row.coordinates()).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-4));
    }
}
