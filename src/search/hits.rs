//! What a query returns.

use std::ops::{AddAssign, Deref};

use serde::{Serialize, Serializer};

use crate::record::{Id, Payload};

/// A record that is near the query.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Hit {
    /// The record's id.
    pub id: Id,
    /// Computed from the stored item, never estimated.
    pub distance: f64,
    /// The record's payload, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<Payload>,
}

/// What a query cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Work {
    /// Buckets probed. A scan of a whole table counts as one.
    pub buckets: u64,
    /// Sketches scanned.
    pub sketches: u64,
    /// Items read, and measured exactly.
    pub items: u64,
}

impl Work {
    /// What has been added to `earlier`.
    pub(super) fn since(self, earlier: Self) -> Self {
        Self {
            buckets: self.buckets - earlier.buckets,
            sketches: self.sketches - earlier.sketches,
            items: self.items - earlier.items,
        }
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.buckets += other.buckets;
        self.sketches += other.sketches;
        self.items += other.items;
    }
}

/// How many records lie within a radius.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Count {
    /// The estimate.
    pub count: u64,
    /// The start of a 95% interval.
    pub low: u64,
    /// Its end.
    pub high: u64,
}

/// The hits of one query, nearest first and ties by id; or in the order that their question gives them.
/// It derefs to a slice.
///
/// Under [`Metric::Edit`](crate::Metric::Edit), of equally near words the commoner comes first, if their payloads have
/// a `count` or a `frequency`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hits {
    pub(super) hits: Vec<Hit>,
    pub(super) count: Option<Count>,
    pub(super) work: Work,
}

impl Hits {
    /// The same without payloads.
    #[doc(hidden)]
    pub fn bare(&self) -> Self {
        let bare = |hit: &Hit| Hit { id: hit.id.clone(), distance: hit.distance, payload: None };
        Self { hits: self.hits.iter().map(bare).collect(), ..*self }
    }

    /// The answer to a [`Search::count`](crate::Search::count), which has no hits.
    pub fn count(&self) -> Option<Count> {
        self.count
    }

    /// What the query cost.
    pub fn work(&self) -> Work {
        self.work
    }
}

/// An object: `{"hits": [...]}`, or the fields of a [`Count`].
impl Serialize for Hits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.count {
            Some(count) => count.serialize(serializer),
            None => serializer.collect_map([("hits", &self.hits)]),
        }
    }
}

impl Deref for Hits {
    type Target = [Hit];

    fn deref(&self) -> &[Hit] {
        &self.hits
    }
}

impl IntoIterator for Hits {
    type Item = Hit;
    type IntoIter = std::vec::IntoIter<Hit>;

    fn into_iter(self) -> Self::IntoIter {
        self.hits.into_iter()
    }
}

impl<'a> IntoIterator for &'a Hits {
    type Item = &'a Hit;
    type IntoIter = std::slice::Iter<'a, Hit>;

    fn into_iter(self) -> Self::IntoIter {
        self.hits.iter()
    }
}
