//! What a query returns.

use std::ops::Deref;

use serde::Serialize;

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

/// The hits of one query, nearest first and ties by id. It derefs to a slice.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hits {
    pub(super) hits: Vec<Hit>,
    pub(super) work: Work,
}

impl Hits {
    /// What the query cost.
    pub fn work(&self) -> Work {
        self.work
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
