//! Affine flats: the line through two points, the plane through three, and so on.
//!
//! A flat is stored as its points, one after another, in the form of one long vector.

use super::{Metric, Space, vector};
use crate::error::{Error, Result};
use crate::kernel::distance::dot;
use crate::kernel::{Buffer, floats};
use crate::record::Item;

/// A point that adds less than this share of its offset to the earlier ones' span differs from it only by rounding.
const DEPENDENT: f64 = 1e-6;

/// Whether `item` can be one of the points of a flat that is given a row at a time.
pub(super) fn is_part(item: &Item) -> bool {
    matches!(item, Item::Vector(_))
}

/// The space of the points that could span a flat with this one.
pub(super) fn space_of_part(part: &Item) -> Result<Space> {
    Space::new(Metric::Euclidean, part.kind(), part.dimension().unwrap_or(0), &Default::default())
}

pub(super) fn join(parts: impl Iterator<Item = Item>) -> Item {
    let point = |part| if let Item::Vector(values) = part { values } else { Vec::new() };
    Item::Flat(parts.map(point).collect())
}

pub(super) fn unfinished(found: usize, points: usize) -> Error {
    Error::BadRecord(format!("a flat has only {found} of its {points} rows; give the rest, or leave it out"))
}

pub(crate) struct Flat {
    pub anchor: Buffer<f64>,
    /// Of unit length, and at right angles to each other.
    pub directions: Vec<Buffer<f64>>,
}

impl Flat {
    /// Through one or more points of this dimension.
    pub(super) fn new(points: &[f64], dimension: usize) -> Self {
        let mut flat = Self { anchor: Buffer::padded(&points[..dimension], dimension), directions: Vec::new() };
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

    pub(super) fn of_stored(stored: &[u8], points: usize, dimension: usize) -> Option<Self> {
        vector::widen(stored, points * dimension).map(|points| Self::new(&points, dimension))
    }

    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        self.distance_to(&vector::widen(stored, self.anchor.len())?)
    }

    /// The length of what is left across the flat. A difference of squares would cancel for a point close to it.
    pub(super) fn distance_to(&self, point: &[f64]) -> Option<f64> {
        let mut across = self.offset(point);
        self.remove_directions(&mut across);
        Some(length(&across)).filter(|distance| distance.is_finite())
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
