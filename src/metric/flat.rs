//! Affine flats: the line through two points, the plane through three, and so on.
//!
//! A flat is stored as its points, one after another, in the form of one long vector. It is only ever measured against
//! a point, so an index of vectors may be asked with a flat, and an index of flats with a vector.

use super::item_type::ItemType;
use super::vector::{self, Stored, Vectors};
use super::{Metric, Point, QueryMask, Space};
use crate::error::{Error, Result, ensure_option};
use crate::kernel::distance::dot;
use crate::kernel::{Buffer, floats};
use crate::limits;
use crate::record::Item;

/// A point that adds less than this share of its offset to the earlier ones' span differs from it only by rounding.
/// It is about eight times the precision of an `f32`. With less, rounding would give a flat directions that it does not
/// have; with more, a thin flat would lose one that it has.
const DEPENDENT: f64 = 1e-6;

pub(super) struct Flats;

impl ItemType for Flats {
    fn check_space(&self, space: &Space) -> Result<()> {
        let dimension = space.dimension;
        let fits = space.flat.is_some_and(|flat| flat < dimension.min(limits::FLAT_POINTS));
        ensure_option!(
            space.metric == Metric::Euclidean && fits,
            "a flat in {dimension} dimensions would fill them all; give it fewer"
        );
        Ok(())
    }

    /// Vectors pass too, because they are the queries here, and the parts of records.
    fn check(&self, space: &Space, item: &Item) -> Result<()> {
        Vectors.check(space, item)
    }

    fn encode(&self, space: &Space, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        let wanted = points_per_flat(space);
        if let Item::Flat(points) = item
            && points.len() == wanted
        {
            Stored::write(&points.concat(), out);
            return Ok(());
        }
        Err(Error::BadRecord(format!("each flat of this index is given by {wanted} points")))
    }

    fn decode(&self, space: &Space, stored: &[u8]) -> Option<Item> {
        let values = Stored::read(stored, points_per_flat(space) * space.dimension)?.to_vec();
        Some(Item::Flat(values.chunks(space.dimension).map(Vec::from).collect()))
    }

    fn prepare_stored(&self, space: &Space, stored: &[u8]) -> Option<Point> {
        Flat::of_stored(stored, points_per_flat(space), space.dimension).map(Point::Flat)
    }

    fn prepare_query(&self, space: &Space, item: &Item, mask: QueryMask) -> Result<Point> {
        ensure_option!(mask.hides_nothing(), "a query for flats can have no missing or ignored coordinates");
        let Item::Vector(values) = item else { return Err(space.wrong_kind(item)) };
        vector::check(space, values)?;
        Ok(Point::AmongFlats(AmongFlats { values: floats::widen(values), points: points_per_flat(space) }))
    }
}

fn points_per_flat(space: &Space) -> usize {
    space.flat.unwrap_or(0) + 1
}

impl Metric {
    pub(crate) fn check_measures_flats(self) -> Result<()> {
        ensure_option!(self == Self::Euclidean, "the distance to a flat is Euclidean, not {self}");
        Ok(())
    }
}

/// Checks a query that is a flat, and prepares it.
pub(super) fn prepare_flat_query(space: &Space, points: &[Vec<f32>], mask: QueryMask) -> Result<Point> {
    space.metric.check_measures_flats()?;
    ensure_option!(space.flat.is_none(), "this index holds flats, so a query must be a point");
    ensure_option!(mask.hides_nothing(), "a flat can have no missing or ignored coordinates");
    vector::check_points(space, points)?;
    Ok(Point::Flat(Flat::new(&floats::widen(&points.concat()), space.dimension)))
}

/// Whether `item` can be one of the points of a flat that is given a row at a time.
pub(super) fn is_part(item: &Item) -> bool {
    match item {
        Item::Vector(_) => true,
        Item::Flat(_) | Item::Bits(_) | Item::Set(_) | Item::Text(_) => false,
    }
}

/// The space of the points that could span a flat with this one.
pub(super) fn space_of_part(part: &Item) -> Result<Space> {
    Space::new(Metric::Euclidean, part.kind(), part.dimension().unwrap_or(0), &Default::default())
}

/// The flat through items for which [`is_part`] holds.
pub(super) fn join(parts: impl Iterator<Item = Item>) -> Item {
    let mut points = Vec::new();
    for part in parts {
        debug_assert!(is_part(&part));
        if let Item::Vector(values) = part {
            points.push(values);
        }
    }
    Item::Flat(points)
}

/// The error for a flat whose rows stopped coming.
pub(super) fn unfinished(found: usize, points: usize) -> Error {
    Error::BadRecord(format!("a flat has only {found} of its {points} rows; give the rest, or leave it out"))
}

/// A flat, ready to measure vectors from.
pub(crate) struct Flat {
    /// The first of its points.
    pub anchor: Buffer<f64>,
    /// Of unit length, and at right angles to each other.
    pub directions: Vec<Buffer<f64>>,
}

impl Flat {
    /// Through one or more points of this dimension, by Gram-Schmidt.
    fn new(points: &[f64], dimension: usize) -> Self {
        debug_assert!(!points.is_empty() && points.len().is_multiple_of(dimension));
        let anchor = Buffer::padded(&points[..dimension], dimension);
        let mut flat = Self { anchor, directions: Vec::new() };

        for point in points.chunks_exact(dimension).skip(1) {
            let mut offset = flat.offset(point);
            let whole = length(&offset);
            // A second pass removes what rounding left of the other directions.
            flat.remove_directions(&mut offset);
            flat.remove_directions(&mut offset);
            let left = length(&offset);
            if left > DEPENDENT * whole {
                flat.directions.push(floats::map(&offset, move |value| value / left));
            }
        }
        flat
    }

    fn of_stored(stored: &[u8], points: usize, dimension: usize) -> Option<Self> {
        let values = Stored::read(stored, points * dimension)?.widen();
        Some(Self::new(&values, dimension))
    }

    /// The distance to a stored vector.
    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        self.distance_to(&Stored::read(stored, self.anchor.len())?.widen())
    }

    /// The length of what is left across the flat. A difference of squares would cancel for a point close to it.
    fn distance_to(&self, point: &[f64]) -> Option<f64> {
        let mut across = self.offset(point);
        self.remove_directions(&mut across);
        let distance = length(&across);
        distance.is_finite().then_some(distance)
    }

    fn offset(&self, point: &[f64]) -> Buffer<f64> {
        let mut offset = Buffer::stale(point.len());
        floats::update_with_two(&mut offset, point, &self.anchor, |_, value, anchor| value - anchor);
        offset
    }

    fn remove_directions(&self, offset: &mut [f64]) {
        for direction in &self.directions {
            let along = dot(offset, direction);
            floats::update(offset, direction, move |value, direction| value - along * direction);
        }
    }
}

fn length(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// A vector, ready to measure flats from.
pub(crate) struct AmongFlats {
    pub(super) values: Buffer<f64>,
    /// The number that span each flat.
    points: usize,
}

impl AmongFlats {
    /// The distance to a stored flat.
    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        Flat::of_stored(stored, self.points, self.values.len())?.distance_to(&self.values)
    }
}
