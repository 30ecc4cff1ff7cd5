//! The items of one index, in their three forms: as users give them, as they are stored, and ready to measure from.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bits::{self, BitString};
use super::edit::Spelling;
use super::flat::Flat;
use super::set::{self, Members};
use super::tfidf::Weights;
use super::vector::{self, Vector};
use super::{Metric, Point};
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::limits;
use crate::record::{Item, ItemKind};
use crate::storage::{Frequencies, Rows};
use crate::text::{self, Rules, Shingle};

/// A metric with the kind and size of its items.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Space {
    pub metric: Metric,
    pub kind: ItemKind,
    /// Zero where items have no fixed size.
    pub dimension: usize,
    /// Set where items are flats: the dimension of each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flat: Option<usize>,
    /// Set where items are text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<Arc<Rules>>,
    /// Set under TF-IDF, once there is a document. It has a file of its own.
    #[serde(skip)]
    pub frequencies: Option<Arc<Frequencies>>,
}

impl Space {
    pub fn new(metric: Metric, kind: ItemKind, dimension: usize, choices: &text::Choices) -> Result<Self> {
        let usual_shingle = metric.description().usual_shingle.filter(|_| kind == ItemKind::Text);
        let text = usual_shingle.map(|shingle| Arc::new(Rules::new(choices, shingle)));
        let space = Self { metric, kind, dimension, flat: None, text, frequencies: None };
        space.check()?;
        let has_choices = *choices != text::Choices::default();
        ensure_option!(kind == ItemKind::Text || !has_choices, "the settings for text do not apply to {}", kind.noun());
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
        ensure_record!(self.text.is_some() == (kind == ItemKind::Text), "{noun} cannot have these settings");
        ensure_option!(
            self.flat.is_none_or(|flat| metric == Metric::Euclidean && flat < dimension.min(limits::FLAT_POINTS)),
            "a flat in {dimension} dimensions would fill them all; give it fewer"
        );
        let is_by_words = self.text.as_ref().is_some_and(|rules| matches!(rules.shingle, Shingle::Words(_)));
        ensure_option!(
            metric != Metric::Edit || !is_by_words,
            "edit compares characters, so its shingle must be char:N"
        );
        let overflows = metric.exponent().is_some_and(|p| (dimension as f64).log10() / p > 200.0);
        ensure_record!(
            !overflows,
            "in {dimension} dimensions {metric} distances are too large to report; use a larger P"
        );
        Ok(())
    }

    /// The length of [`Point::coordinates`].
    pub fn coordinates(&self) -> usize {
        if self.metric == Metric::Tfidf { Weights::PROJECTED } else { self.dimension }
    }

    /// The size of an item as users hold it; zero where that varies.
    pub fn item_bytes(&self) -> usize {
        if self.kind == ItemKind::Bits { self.dimension.div_ceil(8) } else { self.dimension * size_of::<f32>() }
    }

    /// Checks `item` and appends its stored form.
    pub fn encode(&self, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        self.admit(item)?;
        let points = if let Item::Flat(points) = item { Some(points.len()) } else { None };
        match self.flat.map(|flat| flat + 1) {
            None if points.is_some() => return Err(Error::BadRecord("this index was not built to hold flats".into())),
            Some(wanted) if points != Some(wanted) => {
                return Err(Error::BadRecord(format!("each flat of this index is given by {wanted} points")));
            }
            _ => {}
        }
        match item {
            Item::Vector(values) => vector::encode(values, out),
            Item::Flat(points) => vector::encode(&points.concat(), out),
            Item::Bits(bits) => out.extend_from_slice(bits.as_bytes()),
            Item::Set(set) => set::encode(set, out),
            Item::Text(text) => out.extend_from_slice(text.as_bytes()),
        }
        let (size, most) = (out.len(), limits::ITEM_BYTES);
        ensure_record!(size <= most, "the item takes {size} bytes, over the limit of {most}");
        Ok(())
    }

    /// `None` if the bytes are no item of this space.
    pub fn decode(&self, stored: &[u8]) -> Option<Item> {
        match self.kind {
            ItemKind::Vector if let Some(flat) = self.flat => {
                let values = vector::decode(stored, (flat + 1) * self.dimension)?;
                Some(Item::Flat(values.chunks(self.dimension).map(Vec::from).collect()))
            }
            ItemKind::Vector => vector::decode(stored, self.dimension).map(Item::Vector),
            ItemKind::Bits => bits::decode(stored, self.dimension).map(Item::Bits),
            ItemKind::Set => set::decode(stored).map(Item::Set),
            ItemKind::Text => str::from_utf8(stored).ok().map(Item::from),
        }
    }

    /// Checks `item` and prepares it.
    pub fn point(&self, item: &Item) -> Result<Point> {
        self.check_records_are_comparable()?;
        if let Item::Vector(values) = item {
            return self.admit(item).map(|()| Point::Vector(Vector::new(self.metric, values)));
        }
        let mut stored = Vec::new();
        self.encode(item, &mut stored)?;
        self.stored_point(&stored).ok_or_else(|| Error::BadRecord("the item cannot be read back".into()))
    }

    /// For whatever compares records with each other.
    pub fn check_records_are_comparable(&self) -> Result<()> {
        ensure_option!(self.flat.is_none(), "this index holds flats, which can be measured only from a point");
        Ok(())
    }

    /// For a query that says how many buckets to probe.
    pub fn check_has_buckets(&self) -> Result<()> {
        ensure_option!(self.flat.is_none(), "flats are in no buckets; give a recall instead");
        Ok(())
    }

    /// What two indexes must agree on to be merged, each with its name.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![
            ("metric", self.metric.to_string()),
            ("kind of item", self.kind.to_string()),
            ("dimension", self.dimension.to_string()),
            ("dimension of a flat", self.flat.unwrap_or(0).to_string()),
        ];
        if let Some(rules) = &self.text {
            facts.extend(rules.facts());
        }
        facts
    }

    pub fn point_at(&self, rows: &dyn Rows, row: u32) -> Result<Point> {
        self.stored_point(rows.item(row)?).ok_or_else(|| rows.malformed(row))
    }

    /// `None` if the bytes are no item of this space.
    fn stored_point(&self, stored: &[u8]) -> Option<Point> {
        match self.kind {
            ItemKind::Vector if let Some(flat) = self.flat => {
                Flat::of_stored(stored, flat + 1, self.dimension).map(Point::Flat)
            }
            ItemKind::Vector => self.point(&self.decode(stored)?).ok(),
            ItemKind::Bits => Some(Point::Bits(BitString::new(self.metric, bits::decode(stored, self.dimension)?))),
            ItemKind::Set => Members::of_stored(stored).map(Point::Set),
            ItemKind::Text => {
                let (text, rules) = (str::from_utf8(stored).ok()?, self.text.as_ref()?);
                Some(match self.metric {
                    Metric::Tfidf => Point::Weights(Weights::new(text, rules, self.frequencies.as_ref())),
                    Metric::Edit => Point::Spelling(Spelling::new(text, rules)),
                    _ => Point::Shingles(Members::of_shingles(rules.shingles(text)), rules.clone()),
                })
            }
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
            Item::Vector(values) => self.admit_vector(values)?,
            Item::Flat(points) => self.admit_flat(points)?,
            Item::Bits(bits) => {
                ensure_record!(
                    bits::fit(bits, expected),
                    "it has {found} bits, but the items of the index have {expected}"
                );
            }
            Item::Text(text) if self.metric == Metric::Edit => {
                let (size, most) = (text.len(), limits::EDIT_BYTES);
                ensure_record!(
                    size <= most,
                    "the text has {size} bytes, over edit's limit of {most}; for documents, use jaccard"
                );
            }
            Item::Set(set) => {
                let (size, most) = (set.elements().len(), limits::SET_ELEMENTS);
                ensure_record!(size <= most, "the set has {size} elements, over the limit of {most}");
            }
            Item::Text(_) => {}
        }
        Ok(())
    }

    fn admit_flat(&self, points: &[Vec<f32>]) -> Result<()> {
        let (count, most) = (points.len(), limits::FLAT_POINTS);
        ensure_record!((1..=most).contains(&count), "the flat has {count} points; give from 1 to {most}");
        let admit = |(number, point): (usize, &Vec<f32>)| {
            self.admit_vector(point).map_err(|error| error.about(format_args!("point {number}")))
        };
        points.iter().enumerate().try_for_each(admit)
    }

    fn admit_vector(&self, values: &[f32]) -> Result<()> {
        let (found, expected) = (values.len(), self.dimension);
        ensure_record!(found == expected, "the vector has {found} dimensions, but those of the index have {expected}");
        vector::check(self.metric, values)
    }
}
