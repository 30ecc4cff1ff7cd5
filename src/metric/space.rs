//! The items of one index, in their three forms: as users give them, as they are stored, and ready to measure from.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Containment;
use super::item_type::ItemType;
use super::tfidf::Weights;
use super::{Geometry, Metric, Point, QueryMask, Store, bits, flat, set, text, vector};
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::limits;
use crate::record::{Item, ItemKind};
use crate::storage::{Frequencies, Rows};
use crate::text::{Choices, Rules};

/// A metric with the kind and size of its items. Its JSON is part of the stored schema.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Space {
    pub metric: Metric,
    pub kind: ItemKind,
    /// Zero where items have no fixed size.
    pub dimension: usize,
    /// Set where items are flats: the dimension of each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flat: Option<usize>,
    #[serde(default, skip_serializing_if = "Store::is_default")]
    pub store: Store,
    /// Set where items are text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<Arc<Rules>>,
    /// Set under TF-IDF, once there is a document. It has a file of its own.
    #[serde(skip)]
    pub frequencies: Option<Arc<Frequencies>>,
}

impl Space {
    pub fn new(metric: Metric, kind: ItemKind, dimension: usize, choices: &Choices) -> Result<Self> {
        let is_text = kind == ItemKind::Text;
        let usual_shingle = metric.description().usual_shingle.filter(|_| is_text);
        let text = usual_shingle.map(|shingle| Arc::new(Rules::new(choices, shingle)));

        let space = Self { metric, kind, dimension, flat: None, store: Store::default(), text, frequencies: None };
        space.check()?;
        ensure_option!(
            is_text || *choices == Choices::default(),
            "the settings for text do not apply to {}",
            kind.noun()
        );
        Ok(space)
    }

    fn item_type(&self) -> &'static dyn ItemType {
        if self.flat.is_some() {
            return &flat::Flats;
        }
        match self.kind {
            ItemKind::Vector => &vector::Vectors,
            ItemKind::Bits => &bits::BitStrings,
            ItemKind::Set => &set::Sets,
            ItemKind::Text => &text::Texts,
        }
    }

    /// Checks that the fields agree with each other. Every other method relies on it.
    pub fn check(&self) -> Result<()> {
        let Self { metric, kind, dimension, .. } = *self;
        let noun = kind.noun();
        ensure_record!(metric.item_kinds().contains(&kind), "{metric} cannot measure {noun}; choose another metric");
        ensure_record!(
            (dimension > 0) == kind.has_dimension(),
            "{noun} needs at least one dimension, and this has none"
        );
        let most = limits::DIMENSION;
        ensure_record!(dimension <= most, "it has {dimension} dimensions, over the limit of {most}");
        ensure_record!(self.text.is_some() == (kind == ItemKind::Text), "{noun} cannot have these settings");
        ensure_option!(
            self.store.is_default() || (kind == ItemKind::Vector && self.flat.is_none()),
            "only plain vectors can be stored as {}; leave the store option out",
            self.store
        );
        self.item_type().check_space(self)
    }

    /// For whatever measures one record from another.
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
            ("store", self.store.to_string()),
        ];
        if let Some(rules) = &self.text {
            facts.extend(rules.facts());
        }
        facts
    }

    /// The length of [`Point::coordinates`].
    pub fn coordinates(&self) -> usize {
        use Geometry::*;

        match self.metric.geometry() {
            SparseAngular => Weights::PROJECTED,
            Euclidean | Angular | InnerProduct | Lp(_) | Hamming | Jaccard | Edit => self.dimension,
        }
    }

    /// Whether a stored item must be prepared each time that it is measured, which costs far more than reading it.
    pub fn prepares_each_row(&self) -> bool {
        self.text.is_some() || self.flat.is_some()
    }

    /// Whether its items are texts or sets, compared by the elements that they share.
    pub fn has_members(&self) -> bool {
        self.metric.geometry() == Geometry::Jaccard && !self.kind.has_dimension()
    }

    /// For whatever measures by containment.
    pub fn check_has_members(&self) -> Result<()> {
        let Self { metric, kind, .. } = self;
        ensure_option!(
            self.has_members(),
            "containment needs texts or sets under jaccard, but here an item is {} under {metric}",
            kind.noun()
        );
        Ok(())
    }

    /// The size of an item as users hold it; zero where that varies.
    pub fn item_bytes(&self) -> usize {
        match self.kind {
            ItemKind::Vector => self.dimension * size_of::<f32>(),
            ItemKind::Bits => self.dimension.div_ceil(8),
            ItemKind::Set | ItemKind::Text => 0,
        }
    }

    /// Checks that `item` could be a record or a query.
    pub fn admit(&self, item: &Item) -> Result<()> {
        self.item_type().check(self, item)
    }

    /// Checks `item` and appends its stored form.
    pub fn encode(&self, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        self.admit(item)?;
        let start = out.len();
        self.item_type().encode(self, item, out)?;

        let size = out.len() - start;
        let most = limits::ITEM_BYTES;
        ensure_record!(size <= most, "the item takes {size} bytes, over the limit of {most}");
        Ok(())
    }

    /// `None` if the bytes are no item of this space.
    pub fn decode(&self, stored: &[u8]) -> Option<Item> {
        self.item_type().decode(self, stored)
    }

    /// Checks `item` and prepares it, to be measured against the records.
    pub fn point(&self, item: &Item) -> Result<Point> {
        self.check_records_are_comparable()?;
        self.item_type().prepare(self, item)
    }

    pub fn point_at(&self, rows: &dyn Rows, row: u32) -> Result<Point> {
        self.item_type().prepare_stored(self, rows.item(row)?).ok_or_else(|| rows.malformed(row))
    }

    /// Checks a query and prepares it. It may be other than an item: partly unknown, partly wrong, or a flat.
    pub fn query(&self, item: &Item, mask: QueryMask) -> Result<Point> {
        if mask.containment.is_some() {
            self.check_has_members()?;
        }
        if let (Some(Containment::OfQuery), Some(rules), Item::Text(text)) = (mask.containment, &self.text, item) {
            ensure_record!(
                !rules.is_short(text),
                "the passage is shorter than a shingle ({}), so no longer text can hold it; give a longer one",
                rules.shingle
            );
        }
        match item {
            Item::Flat(points) => flat::prepare_flat_query(self, points, mask),
            Item::Vector(_) | Item::Bits(_) | Item::Set(_) | Item::Text(_) => {
                Ok(self.item_type().prepare_query(self, item, mask)?.measured_by(mask.containment))
            }
        }
    }

    /// The mean of ordinary vectors, if that is a query.
    pub fn mean_of(&self, points: &[Point]) -> Option<Point> {
        let mean = vector::mean(points, self.dimension)?;
        // A mean of zero has no direction, so under cosine it is no query.
        self.point(&Item::Vector(mean)).ok()
    }

    /// The error for an item of another kind.
    pub(super) fn wrong_kind(&self, item: &Item) -> Error {
        let found = item.kind().noun();
        let expected = self.kind.noun();
        let is_unembedded = item.kind() == ItemKind::Text && self.kind == ItemKind::Vector;
        let advice = if is_unembedded { "; embed it first, with the model that made those" } else { "" };
        Error::BadRecord(format!("this is {found}, but each item of the index is {expected}{advice}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Bits;

    fn space_for(metric: Metric, item: &Item) -> Space {
        Space::new(metric, item.kind(), item.dimension().unwrap_or(0), &Choices::default()).unwrap()
    }

    fn stored(space: &Space, item: &Item) -> Vec<u8> {
        let mut stored = Vec::new();
        space.encode(item, &mut stored).unwrap();
        stored
    }

    fn one_of_each_kind() -> [(Metric, Item); 7] {
        [
            (Metric::Cosine, [0.5, -2.0, 3.0].into()),
            (Metric::Euclidean, [0.0, 255.0, 3.0].into()),
            (Metric::Hamming, Bits::from_iter([true, false, true]).into()),
            (Metric::Jaccard, Item::set([-1, 7])),
            (Metric::Jaccard, "Some words".into()),
            (Metric::Tfidf, "Some words".into()),
            (Metric::Edit, "Some words".into()),
        ]
    }

    #[test]
    fn every_type_of_item_reads_back_and_lies_at_zero_from_its_copy() {
        for (metric, item) in one_of_each_kind() {
            let space = space_for(metric, &item);
            let stored = stored(&space, &item);
            assert_eq!(space.decode(&stored), Some(item.clone()));
            assert_eq!(space.query(&item, QueryMask::default()).unwrap().distance(&stored), Some(0.0), "{metric}");
        }
    }

    #[test]
    fn every_type_refuses_the_other_kinds() {
        for (metric, own) in one_of_each_kind() {
            let space = space_for(metric, &own);
            for (_, other) in one_of_each_kind().iter().filter(|(_, other)| other.kind() != own.kind()) {
                let expected = space.wrong_kind(other).to_string();
                assert_eq!(space.encode(other, &mut Vec::new()).unwrap_err().to_string(), expected);
                assert_eq!(space.point(other).err().unwrap().to_string(), expected);
            }
        }
    }

    #[test]
    fn the_stored_json_names_only_what_applies() {
        let points = space_for(Metric::Euclidean, &[0.0, 1.0].into());
        let lines = Space { flat: Some(1), ..points.clone() };
        let json = |space| serde_json::to_string(space).unwrap();
        assert_eq!(json(&points), r#"{"metric":"euclidean","kind":"vector","dimension":2}"#);
        assert_eq!(json(&lines), r#"{"metric":"euclidean","kind":"vector","dimension":2,"flat":1}"#);
    }

    #[test]
    fn a_line_and_a_point_are_as_far_apart_whichever_is_stored() {
        let point = Item::from([9.0, 3.0, 4.0]);
        let axis = Item::Flat(vec![vec![0.0, 0.0, 0.0], vec![0.5, 0.0, 0.0]]);
        let points = space_for(Metric::Euclidean, &point);
        let lines = Space { flat: Some(1), ..points.clone() };

        for (space, record, query) in [(&points, &point, &axis), (&lines, &axis, &point)] {
            let stored = stored(space, record);
            assert_eq!(space.decode(&stored).as_ref(), Some(record));
            assert_eq!(space.query(query, QueryMask::default()).unwrap().distance(&stored), Some(5.0));
            assert!(space.encode(query, &mut Vec::new()).is_err());
        }
    }

    #[test]
    fn a_mask_leaves_out_the_missing_coordinates_and_then_the_worst() {
        let query = Item::from([f32::NAN, 0.0, 0.0, 0.0]);
        let space = space_for(Metric::Euclidean, &query);
        // The first is stored in bytes, and the second in floats.
        for record in [[7.0, 3.0, 12.0, 4.0], [0.5, -3.0, 12.0, 4.0]] {
            let stored = stored(&space, &record.into());
            for (ignore_worst, expected) in [(0, 13.0), (1, 5.0), (2, 3.0)] {
                let point = space.query(&query, QueryMask { missing: true, ignore_worst, containment: None }).unwrap();
                assert_eq!(point.distance(&stored), Some(expected));
                assert_eq!(point.screen(&[&stored], expected) & 1, 1);
            }
        }
    }
}
