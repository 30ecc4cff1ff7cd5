//! The best rows found so far, and the bound that they set.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::Request;
use super::{Hits, Scope, Work};
use crate::error::Result;
use crate::metric::Metric;
use crate::snapshot::{Corpus, RowAddress};
use crate::storage::PageCache;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub distance: f64,
    pub place: RowAddress,
}

impl Ord for Found {
    fn cmp(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance)
    }
}

impl PartialOrd for Found {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Found {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Found {}

#[derive(Clone)]
pub(super) struct Nearest<'a> {
    pub scope: Scope<'a>,
    k: usize,
    /// The farthest on top.
    best: BinaryHeap<Found>,
    /// In an exact search, the rows that tie with the farthest but did not fit: their ids decide at the end.
    ties: Option<Vec<Found>>,
    bound: f64,
    /// Rows are sought only within the bound over this, though any within the bound is taken.
    approx: f64,
    has_enough: bool,
    least_distance: f64,
    pub work: Work,
    pub page_cache: PageCache,
}

impl<'a> Nearest<'a> {
    pub fn new(request: &Request, metric: Metric, mut scope: Scope<'a>) -> Self {
        if request.is_near() {
            scope.enough_before = Some(RowAddress::END);
        }
        Self {
            scope,
            k: if request.is_near() { request.k.min(1) } else { request.k },
            best: BinaryHeap::with_capacity(request.k.min(128)),
            ties: request.exact.then(Vec::new),
            bound: request.radius.map_or(f64::INFINITY, |radius| radius * request.approx.unwrap_or(1.0)),
            approx: request.approx.unwrap_or(1.0),
            has_enough: request.k == 0,
            least_distance: metric.least_distance(),
            work: Work::default(),
            page_cache: PageCache::Warm,
        }
    }

    /// Forgets the rows found since a copy was taken, but not what they cost.
    pub fn go_back_to(&mut self, earlier: Self) {
        *self = Self { work: self.work, ..earlier };
    }

    pub fn k(&self) -> usize {
        self.k
    }

    pub fn len(&self) -> usize {
        self.best.len()
    }

    /// The greatest distance at which a row must still be found.
    #[inline]
    pub fn bound(&self) -> f64 {
        self.bound / self.approx
    }

    #[inline]
    pub fn would_take(&self, distance: f64) -> bool {
        distance <= self.bound
    }

    /// Whether nothing could improve on what has been found.
    pub fn is_final(&self) -> bool {
        self.has_enough || self.bound < self.least_distance
    }

    #[inline]
    pub fn offer(&mut self, distance: f64, place: RowAddress) {
        if self.would_take(distance) {
            self.admit(Found { distance, place });
        }
    }

    fn admit(&mut self, found: Found) {
        self.has_enough |= self.scope.enough_before.is_some_and(|before| found.place < before);
        let mut left_out = None;
        if self.best.len() < self.k {
            self.best.push(found);
        } else if let Some(mut farthest) = self.best.peek_mut() {
            left_out = Some(std::mem::replace(&mut *farthest, found));
        }
        let Some(farthest) = self.best.peek().filter(|_| self.best.len() == self.k) else { return };
        let Some(ties) = &mut self.ties else {
            self.bound = farthest.distance.next_down();
            return;
        };
        self.bound = farthest.distance;
        match left_out {
            Some(tie) if tie == *farthest => ties.push(tie),
            _ => ties.clear(),
        }
    }

    /// In no order.
    pub fn found(&self) -> impl Iterator<Item = Found> {
        self.best.iter().chain(self.ties.iter().flatten()).copied()
    }

    pub fn into_hits(self, corpus: &Corpus) -> Result<Hits> {
        for Found { place, .. } in self.found() {
            let part = corpus.segments.get(place.segment as usize);
            part.map_or(Ok(()), |part| part.rows.request_details(place.row, self.page_cache))?;
        }
        Hits::by_distance(corpus, self.found(), self.k, self.work)
    }
}
