//! What a query returns.

use std::cmp::Ordering;
use std::ops::{AddAssign, Deref};

use serde::{Serialize, Serializer};

use super::found::Found;
use crate::error::Result;
use crate::filter::count_in;
use crate::record::{Id, Payload};
use crate::snapshot::Corpus;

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

impl Hit {
    /// By distance, and then by id.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance).then_with(|| self.id.cmp(&other.id))
    }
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
    hits: Vec<Hit>,
    count: Option<Count>,
    work: Work,
}

impl Hits {
    pub(super) fn new(hits: Vec<Hit>, work: Work) -> Self {
        Self { hits, count: None, work }
    }

    pub(super) fn without_first(mut self, skipped: usize) -> Self {
        self.hits.drain(..skipped.min(self.hits.len()));
        self
    }

    /// The first `k` that have another id.
    pub(super) fn without(mut self, id: &Id, k: usize) -> Self {
        self.hits.retain(|hit| hit.id != *id);
        self.hits.truncate(k);
        self
    }

    /// The first `k` of `found`, by distance and then by id.
    pub(super) fn by_distance(
        corpus: &Corpus,
        found: impl Iterator<Item = Found>,
        k: usize,
        work: Work,
    ) -> Result<Self> {
        let mut named = with_ids(corpus, found)?;
        named.sort_unstable();
        named.truncate(k);
        Self::with_payloads(corpus, named, work)
    }

    /// The same, but of equally near rows the one whose payload has the greater count comes first.
    pub(super) fn by_distance_and_count(
        corpus: &Corpus,
        found: impl Iterator<Item = Found>,
        k: usize,
        work: Work,
    ) -> Result<Self> {
        let Self { hits, .. } = Self::by_distance(corpus, found, usize::MAX, work)?;
        let count = |hit: &Hit| hit.payload.as_ref().and_then(|payload| count_in(payload.as_str())).unwrap_or(0.0);
        let mut counted: Vec<(f64, Hit)> = hits.into_iter().map(|hit| (count(&hit), hit)).collect();
        // The sort is stable, so ids still decide between equal counts.
        counted.sort_by(|(count, hit), (other_count, other)| {
            hit.distance.total_cmp(&other.distance).then(other_count.total_cmp(count))
        });
        Ok(Self { hits: counted.into_iter().take(k).map(|(_, hit)| hit).collect(), count: None, work })
    }

    /// All of `found`, as they come.
    pub(super) fn in_order(corpus: &Corpus, found: &[Found], work: Work) -> Result<Self> {
        Self::with_payloads(corpus, with_ids(corpus, found.iter().copied())?, work)
    }

    fn with_payloads(corpus: &Corpus, named: Vec<(Found, Id)>, work: Work) -> Result<Self> {
        let mut hits = Vec::with_capacity(named.len());
        for (Found { distance, address }, id) in named {
            let payload = corpus.rows(address.segment).payload(address.row)?;
            hits.push(Hit { id, distance, payload });
        }
        Ok(Self { hits, count: None, work })
    }

    pub(super) fn of_count(count: Count, work: Work) -> Self {
        Self { hits: Vec::new(), count: Some(count), work }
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

fn with_ids(corpus: &Corpus, found: impl Iterator<Item = Found>) -> Result<Vec<(Found, Id)>> {
    let mut named = Vec::with_capacity(found.size_hint().0);
    for found in found {
        named.push((found, corpus.id(found.address)?));
    }
    Ok(named)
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
