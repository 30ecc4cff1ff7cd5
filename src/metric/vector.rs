//! Dense vectors.

use half::f16;
use half::slice::HalfFloatSliceExt;

use super::item_type::ItemType;
use super::{Geometry, Metric, Point, QueryMask, Space, Store};
use crate::error::{Error, Result, ensure_record};
use crate::kernel::distance::{self, Coordinate};
use crate::kernel::{self, Buffer, floats, screen};
use crate::limits;
use crate::record::Item;

/// An Lp distance in d dimensions reaches d^(1/p) times the largest gap, and a gap between `f32`s is below 10^39. With
/// d^(1/p) up to 10 to this power the distance is well within an `f64`, which ends near 10^308.
const MOST_LP_DIGITS: f64 = 200.0;

pub(super) struct Vectors;

impl ItemType for Vectors {
    fn check_space(&self, space: &Space) -> Result<()> {
        let Space { metric, dimension, .. } = *space;
        if let Some(p) = metric.exponent() {
            ensure_record!(
                (dimension as f64).log10() / p <= MOST_LP_DIGITS,
                "in {dimension} dimensions {metric} distances are too large to report; use a larger P"
            );
        }
        Ok(())
    }

    fn check(&self, space: &Space, item: &Item) -> Result<()> {
        match item {
            Item::Vector(values) => check(space, values),
            Item::Flat(points) => check_points(space, points),
            Item::Bits(_) | Item::Set(_) | Item::Text(_) => Err(space.wrong_kind(item)),
        }
    }

    fn encode(&self, space: &Space, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        let values = values_of(space, item)?;
        match space.store {
            Store::Float32 => Stored::write(values, out),
            Store::Float16 => Stored::write_halves(&round_to_halves(space.metric, values)?, out),
        }
        Ok(())
    }

    fn decode(&self, space: &Space, stored: &[u8]) -> Option<Item> {
        Some(Item::Vector(Stored::read(stored, space.dimension)?.to_vec()))
    }

    fn prepare_stored(&self, space: &Space, stored: &[u8]) -> Option<Point> {
        self.prepare(space, &self.decode(space, stored)?).ok()
    }

    /// A query is not rounded as a record may be, so it does not go through the stored form.
    fn prepare(&self, space: &Space, item: &Item) -> Result<Point> {
        self.check(space, item)?;
        Ok(Point::Vector(Vector::new(space.metric, values_of(space, item)?)))
    }

    fn prepare_query(&self, space: &Space, item: &Item, mask: QueryMask) -> Result<Point> {
        let values = values_of(space, item)?;
        if !mask.hides_nothing() && values.len() == space.dimension {
            return mask.prepare(space.metric, values);
        }
        match self.prepare(space, item) {
            Err(Error::BadRecord(fault)) if !mask.missing && values.iter().any(|value| value.is_nan()) => {
                Err(Error::BadRecord(format!("{fault}; to search by the others, give the missing option")))
            }
            prepared => prepared,
        }
    }
}

fn values_of<'a>(space: &Space, item: &'a Item) -> Result<&'a [f32]> {
    match item {
        Item::Vector(values) => Ok(values),
        Item::Flat(_) => Err(Error::BadRecord("this index was not built to hold flats".into())),
        Item::Bits(_) | Item::Set(_) | Item::Text(_) => Err(space.wrong_kind(item)),
    }
}

pub(super) fn check(space: &Space, values: &[f32]) -> Result<()> {
    let found = values.len();
    let expected = space.dimension;
    ensure_record!(found == expected, "the vector has {found} dimensions, but those of the index have {expected}");
    check_values(space.metric, values)
}

/// The points that span a flat.
pub(super) fn check_points(space: &Space, points: &[Vec<f32>]) -> Result<()> {
    let count = points.len();
    let most = limits::FLAT_POINTS;
    ensure_record!((1..=most).contains(&count), "the flat has {count} points; give from 1 to {most}");
    for (number, point) in points.iter().enumerate() {
        check(space, point).map_err(|error| error.about(format_args!("point {number}")))?;
    }
    Ok(())
}

pub(super) fn check_values(metric: Metric, values: &[f32]) -> Result<()> {
    // One vectorised pass answers both questions. Only a faulty vector is read again.
    let largest = floats::largest_size(values);
    if !largest.is_finite()
        && let Some((column, value)) = values.iter().enumerate().find(|(_, value)| !value.is_finite())
    {
        let value = if value.is_nan() { "NaN or null".into() } else { value.to_string() };
        return Err(Error::BadRecord(format!("column {column} is {value}; every number must be a finite float32")));
    }
    if metric.geometry() == Geometry::Jaccard
        && let Some(column) = values.iter().position(|&value| value < 0.0)
    {
        let value = values[column];
        return Err(Error::BadRecord(format!(
            "column {column} is {value}, but {metric} takes no negative numbers; for those, use cosine or manhattan"
        )));
    }
    ensure_record!(
        largest > 0.0 || metric.geometry() != Geometry::Angular,
        "the vector is all zeros, so it has no direction for {metric}; leave it out, or use euclidean"
    );
    Ok(())
}

fn round_to_halves(metric: Metric, values: &[f32]) -> Result<Vec<f16>> {
    let mut halves = vec![f16::ZERO; values.len()];
    halves.convert_from_f32_slice(values);
    if let Some(column) = halves.iter().position(|half| half.is_infinite()) {
        return Err(Error::BadRecord(format!(
            "column {column} is {}, and float16 ends at ±{}; scale the vectors down, or store them as float32",
            values[column],
            f16::MAX
        )));
    }
    ensure_record!(
        metric.geometry() != Geometry::Angular || halves.iter().any(|&half| half != f16::ZERO),
        "in float16 the vector is all zeros, so it has no direction; scale the vectors up, or store them as float32"
    );
    Ok(halves)
}

/// `None` unless all the points are ordinary vectors.
pub(super) fn mean(points: &[Point], dimension: usize) -> Option<Vec<f32>> {
    let mut mean = vec![0.0; dimension];
    for point in points {
        let Point::Vector(vector) = point else { return None };
        for (sum, value) in mean.iter_mut().zip(vector.values()) {
            // Dividing first keeps the sum within the range of an `f32`.
            *sum += (value / points.len() as f64) as f32;
        }
    }
    Some(mean)
}

/// A stored vector, in one of the ways that there are to store it. Its length tells which.
///
/// Outside this file, only [`screen`] and the implementations of [`Coordinate`] know these ways.
#[derive(Clone, Copy)]
pub(super) enum Stored<'a> {
    /// Little-endian `f32`s.
    Floats(&'a [[u8; 4]]),
    /// Little-endian `f16`s.
    Halves(&'a [[u8; 2]]),
    /// For a vector whose numbers are all whole and from 0 to 255. Nothing is lost, and images and descriptors take a
    /// quarter of the space and of the reading.
    Bytes(&'a [u8]),
}

impl<'a> Stored<'a> {
    pub const MOST_COORDINATE_BYTES: usize = size_of::<f32>();

    pub fn write(values: &[f32], out: &mut Vec<u8>) {
        match floats::narrow(values) {
            Some(bytes) => out.extend_from_slice(&bytes),
            None => out.extend_from_slice(bytemuck::cast_slice(values)),
        }
    }

    fn write_halves(halves: &[f16], out: &mut Vec<u8>) {
        match floats::narrow(&halves.to_f32_vec()) {
            Some(bytes) => out.extend_from_slice(&bytes),
            None => out.extend_from_slice(bytemuck::cast_slice(halves.reinterpret_cast())),
        }
    }

    /// `None` if the bytes are not `len` stored numbers.
    #[inline(always)]
    pub fn read(stored: &'a [u8], len: usize) -> Option<Self> {
        if stored.len() == len * size_of::<f32>() {
            Some(Self::Floats(stored.as_chunks().0))
        } else if stored.len() == len * size_of::<f16>() {
            Some(Self::Halves(stored.as_chunks().0))
        } else if stored.len() == len {
            Some(Self::Bytes(stored))
        } else {
            None
        }
    }

    pub fn coordinate_bytes(self) -> usize {
        match self {
            Self::Floats(_) => size_of::<f32>(),
            Self::Halves(_) => size_of::<f16>(),
            Self::Bytes(_) => size_of::<u8>(),
        }
    }

    pub fn to_vec(self) -> Vec<f32> {
        self.to_floats().to_vec()
    }

    #[inline]
    pub fn to_floats(self) -> Buffer<f32> {
        match self {
            Self::Floats(values) => floats::map(values, f32::from_le_bytes),
            Self::Halves(values) => floats::widen_halves(values),
            Self::Bytes(values) => floats::map(values, f32::from),
        }
    }

    #[inline]
    pub fn widen(self) -> Buffer<f64> {
        match self {
            Self::Floats(values) => floats::map(values, Coordinate::value),
            Self::Halves(values) => floats::widen(&floats::widen_halves(values)),
            Self::Bytes(values) => floats::map(values, Coordinate::value),
        }
    }
}

/// A vector, ready to measure from.
pub(crate) struct Vector {
    /// One that measures vectors.
    metric: Metric,
    values: Buffer<f64>,
    /// The same values if they fit in bytes.
    bytes: Option<Buffer<u8>>,
    /// Zero where the metric has no use for it.
    squared_norm: f64,
}

impl Vector {
    pub(super) fn new(metric: Metric, given: &[f32]) -> Self {
        use Metric::*;

        let values = floats::widen(given);
        let squared_norm = match metric {
            Cosine | Dot => distance::dot(&values, &values),
            Euclidean | Manhattan | Lp(_) | Hamming | Jaccard | WeightedJaccard | Tfidf | Edit => 0.0,
        };
        Self { metric, values, bytes: floats::narrow(given), squared_norm }
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.values
    }

    /// See [`Point::screen`].
    pub(super) fn screen(&self, run: &[&[u8]], bound: f64) -> u64 {
        use Metric::*;

        let scaled = |factor: f64| floats::map(&self.values, move |value| (value * factor) as f32);
        let norm = self.squared_norm.sqrt();
        match self.metric {
            Euclidean => screen::by_euclidean(&scaled(1.0), self.bytes.as_deref(), run, bound),
            // With u the unit query, 1 - u·x / |x| ≤ bound just when u·x ≥ (1 - bound) |x|.
            Cosine => screen::by_product(&scaled(1.0 / norm), run, 0.0, (1.0 - bound) as f32),
            // Likewise -q·x ≤ bound just when u·x ≥ -bound / |q|, which is rounded down so that no row is lost.
            Dot if norm > 0.0 => {
                let least = ((-bound / norm) as f32).next_down();
                screen::by_product(&scaled(1.0 / norm), run, least, 0.0)
            }
            Dot | Manhattan | Lp(_) | Hamming | Jaccard | WeightedJaccard | Tfidf | Edit => Point::ALL_PASS,
        }
    }

    #[inline]
    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        let distance = match Stored::read(stored, self.values.len())? {
            Stored::Floats(other) => self.distance_to(other),
            Stored::Halves(other) => self.distance_to(&floats::widen_halves(other)),
            Stored::Bytes(other) => match &self.bytes {
                // The sum in integers is exact, so it is the one that floats would give.
                Some(own) if self.metric == Metric::Euclidean => {
                    f64::from(kernel::active().squared_gaps(own, other)).sqrt()
                }
                _ => self.distance_to(other),
            },
        };
        // Items that passed their checks are a finite distance apart.
        distance.is_finite().then_some(distance)
    }

    #[inline]
    fn distance_to(&self, other: &[impl Coordinate]) -> f64 {
        use Metric::*;

        let own = &self.values;
        match self.metric {
            Manhattan | Lp(1.0) => distance::sum_of_gaps(own, other, |gap| gap),
            // Square roots are vectorised, and other powers are not.
            Lp(0.5) => distance::sum_of_gaps(own, other, f64::sqrt).powi(2),
            Lp(p) => distance::sum_of_gaps(own, other, move |gap| gap.powf(p)).powf(1.0 / p),
            Euclidean => distance::squared_euclidean(own, other).sqrt(),
            // Negating would report a product of zero as -0.
            Dot => 0.0 - distance::dot(own, other),
            Cosine => {
                // For a copy all three sums are the same bits, and the root of a square is exact: the result is 0.
                let (product, square) = distance::dot_and_square(own, other);
                (1.0 - product / (self.squared_norm * square).sqrt()).clamp(0.0, 2.0)
            }
            WeightedJaccard => {
                // 1 - Σ min / Σ max is Σ |a - b| / Σ max, which loses nothing to cancelling. Two
                // vectors of zeros are equal.
                let (gaps, greater) = distance::gaps_and_maxima(own, other);
                if greater > 0.0 { gaps / greater } else { 0.0 }
            }
            // `Space::check` gives these no vectors.
            Hamming | Jaccard | Tfidf | Edit => f64::NAN,
        }
    }
}
