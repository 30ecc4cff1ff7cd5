//! The items of one index, in their three forms: as users give them, as they are stored, and ready to measure from.

use serde::{Deserialize, Serialize};

use super::Metric;
use super::bits::{self, BitString};
use super::set::{self, Members};
use super::vector::{self, Vector};
use crate::error::{Result, ensure_record};
use crate::limits;
use crate::record::{Bits, Item, ItemKind};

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
    Bits(BitString),
    Set(Members),
}

impl Space {
    /// The space of an index whose first item is `item`.
    pub fn of(item: &Item, metric: Metric) -> Result<Self> {
        let space = Self { metric, kind: item.kind(), dimension: item.dimension().unwrap_or(0) };
        space.check()?;
        Ok(space)
    }

    pub fn check(&self) -> Result<()> {
        let Self { metric, kind, dimension, .. } = *self;
        let (noun, most) = (kind.noun(), limits::DIMENSION);
        ensure_record!(metric.item_kinds().contains(&kind), "{metric} cannot measure {noun}; choose another metric");
        ensure_record!(
            (dimension > 0) == kind.has_dimension(),
            "{noun} needs at least one dimension, and this has none"
        );
        ensure_record!(dimension <= most, "it has {dimension} dimensions, over the limit of {most}");
        let overflows = metric.exponent().is_some_and(|p| (dimension as f64).log10() / p > 200.0);
        ensure_record!(
            !overflows,
            "in {dimension} dimensions {metric} distances are too large to report; use a larger P"
        );
        Ok(())
    }

    /// The size of an item as users hold it; zero where that varies.
    pub fn item_bytes(&self) -> usize {
        if self.kind == ItemKind::Bits { self.dimension.div_ceil(8) } else { self.dimension * size_of::<f32>() }
    }

    /// Checks `item` and appends its stored form.
    pub fn encode(&self, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        self.admit(item)?;
        match item {
            Item::Vector(values) => vector::encode(values, out),
            Item::Bits(bits) => out.extend_from_slice(bits.as_bytes()),
            Item::Set(set) => set::encode(set, out),
        }
        let (size, most) = (out.len(), limits::ITEM_BYTES);
        ensure_record!(size <= most, "the item takes {size} bytes, over the limit of {most}");
        Ok(())
    }

    /// `None` if the bytes are no item of this space.
    pub fn decode(&self, stored: &[u8]) -> Option<Item> {
        match self.kind {
            ItemKind::Vector => vector::decode(stored, self.dimension).map(Item::Vector),
            ItemKind::Bits => bits::decode(stored, self.dimension).map(Item::Bits),
            ItemKind::Set => set::decode(stored).map(Item::Set),
        }
    }

    /// Checks `item` and prepares it.
    pub fn point(&self, item: &Item) -> Result<Point> {
        if let Item::Vector(values) = item {
            return self.admit(item).map(|()| Point::Vector(Vector::new(self.metric, values)));
        }
        let mut stored = Vec::new();
        self.encode(item, &mut stored)?;
        self.stored_point(&stored).ok_or_else(|| crate::Error::BadRecord("the item cannot be read back".into()))
    }

    /// `None` if the bytes are no item of this space.
    pub fn stored_point(&self, stored: &[u8]) -> Option<Point> {
        match self.kind {
            ItemKind::Vector => self.point(&self.decode(stored)?).ok(),
            ItemKind::Bits => Some(Point::Bits(BitString::new(self.metric, bits::decode(stored, self.dimension)?))),
            ItemKind::Set => Members::of_stored(stored).map(Point::Set),
        }
    }

    pub fn admit(&self, item: &Item) -> Result<()> {
        let (found, expected) = (item.kind(), self.kind);
        ensure_record!(
            found == expected,
            "this is {}, but each item of the index is {}",
            found.noun(),
            expected.noun()
        );
        let (found, expected) = (item.dimension().unwrap_or(0), self.dimension);
        match item {
            Item::Vector(values) => {
                ensure_record!(
                    found == expected,
                    "the vector has {found} dimensions, but those of the index have {expected}"
                );
                vector::check(self.metric, values)?;
            }
            Item::Bits(bits) => {
                ensure_record!(
                    bits::fit(bits, expected),
                    "it has {found} bits, but the items of the index have {expected}"
                );
            }
            Item::Set(_) => {}
        }
        Ok(())
    }
}

/// A family asks for the view that suits its metrics. Points of other kinds have an empty one.
impl Point {
    /// The exact distance to a stored item; `None` if the bytes are no item of this space.
    #[inline]
    pub fn distance(&self, stored: &[u8]) -> Option<f64> {
        match self {
            Self::Vector(vector) => vector.distance(stored),
            Self::Bits(bits) => bits.distance(stored),
            Self::Set(members) => Some(members.distance(&Members::of_stored(stored)?)),
        }
    }

    pub fn coordinates(&self) -> &[f64] {
        match self {
            Self::Vector(vector) => vector.values(),
            Self::Bits(bits) => bits.coordinates(),
            _ => &[],
        }
    }

    pub fn bits(&self) -> &Bits {
        static NONE: Bits = Bits::EMPTY;
        if let Self::Bits(bits) = self { &bits.bits } else { &NONE }
    }

    /// The hashes of a set's elements, each once.
    pub fn elements(&self) -> &[u64] {
        match self {
            Self::Bits(bits) => bits.elements(),
            Self::Set(members) => members.hashes(),
            _ => &[],
        }
    }
}
