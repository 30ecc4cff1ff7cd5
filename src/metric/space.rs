//! The items of one index, in their three forms: as users give them, as they are stored, and ready to measure from.

use serde::{Deserialize, Serialize};

use super::Metric;
use super::vector::{self, Vector};
use crate::error::{Result, ensure_record};
use crate::limits;
use crate::record::{Item, ItemKind};

/// A metric with the kind and size of its items.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Space {
    pub metric: Metric,
    pub kind: ItemKind,
    /// Zero where items have no fixed size.
    pub dimension: usize,
}

/// An item, prepared so that many distances from it are cheap.
#[derive(Clone, Debug)]
pub(crate) enum Point {
    Vector(Vector),
}

impl Space {
    /// The space of an index whose first item is `item`.
    pub fn of(item: &Item, metric: Option<Metric>) -> Result<Self> {
        let kind = item.kind();
        let metric = metric.unwrap_or(Metric::default_for(kind));
        let space = Self { metric, kind, dimension: item.dimension().unwrap_or(0) };
        space.check()?;
        Ok(space)
    }

    pub fn check(&self) -> Result<()> {
        let Self { metric, kind, dimension } = *self;
        ensure_record!(metric.item_kinds().contains(&kind), "{metric} cannot measure a {kind}; choose another metric");
        ensure_record!(dimension > 0, "the vector is empty; give it at least one number");
        let most = limits::DIMENSION;
        ensure_record!(dimension <= most, "the vector has {dimension} dimensions, over the limit of {most}");
        Ok(())
    }

    /// Checks `item` and appends its stored form.
    pub fn encode(&self, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        self.admit(item)?;
        match item {
            Item::Vector(values) => vector::encode(values, out),
        }
        Ok(())
    }

    /// `None` if the bytes are no item of this space.
    pub fn decode(&self, stored: &[u8]) -> Option<Item> {
        match self.kind {
            ItemKind::Vector => vector::decode(stored, self.dimension).map(Item::Vector),
        }
    }

    /// Checks `item` and prepares it.
    pub fn point(&self, item: &Item) -> Result<Point> {
        self.admit(item)?;
        Ok(match item {
            Item::Vector(values) => Point::Vector(Vector::new(self.metric, values)),
        })
    }

    /// `None` if the bytes are no item of this space.
    pub fn stored_point(&self, stored: &[u8]) -> Option<Point> {
        self.point(&self.decode(stored)?).ok()
    }

    pub fn admit(&self, item: &Item) -> Result<()> {
        let (found, expected) = (item.kind(), self.kind);
        ensure_record!(found == expected, "this is a {found}, but the index holds a {expected} in each record");
        let (found, expected) = (item.dimension().unwrap_or(0), self.dimension);
        ensure_record!(found == expected, "the vector has {found} dimensions, but those of the index have {expected}");
        match item {
            Item::Vector(values) => vector::check(self.metric, values),
        }
    }
}

impl Point {
    /// The exact distance to a stored item; `None` if the bytes are no item of this space.
    #[inline]
    pub fn distance(&self, stored: &[u8]) -> Option<f64> {
        match self {
            Self::Vector(vector) => vector.distance(stored),
        }
    }

    /// The point as a vector of numbers.
    pub fn coordinates(&self) -> &[f64] {
        match self {
            Self::Vector(vector) => vector.values(),
        }
    }
}
