//! The best rows found so far, and the bound that they set.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::hits::Work;
use super::query::{Accuracy, Neighbours};
use super::ranking::Ranking;
use super::scope::Scope;
use crate::error::Result;
use crate::metric::Metric;
use crate::snapshot::{Corpus, RowAddress};
use crate::storage::PageCache;

/// Room for this many hits is made at once. A larger k may stand for "no limit", so its room comes as it is needed.
const USUAL_MOST_HITS: usize = 128;

/// A row and its exact distance. Rows compare by distance alone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub distance: f64,
    pub address: RowAddress,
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

/// Gathers the hits of one search, from all its segments and the tail.
#[derive(Clone)]
pub(super) struct Collector<'a> {
    pub scope: Scope<'a>,
    pub work: Work,
    /// What this search has learnt about whether the index is in memory.
    pub page_cache: PageCache,
    k: usize,
    /// At most `k` rows, the farthest on top.
    best: BinaryHeap<Found>,
    /// Where ties matter, the rows that tie with the farthest but did not fit: their counts or ids decide at the end.
    ties: Option<Vec<Found>>,
    /// No row beyond this is taken. It never grows.
    bound: f64,
    /// Rows are sought only within the bound over this, though any within the bound is taken.
    approx: f64,
    has_enough: bool,
    least_distance: f64,
}

impl<'a> Collector<'a> {
    pub fn new(wanted: Neighbours, accuracy: Accuracy, metric: Metric, mut scope: Scope<'a>) -> Self {
        let mut k = wanted.k;
        if wanted.is_any_near() {
            k = k.min(1);
            scope.ends_at_any_hit = true;
        }
        let approx = wanted.approx.unwrap_or(1.0);
        Self {
            scope,
            work: Work::default(),
            page_cache: PageCache::Warm,
            k,
            best: BinaryHeap::with_capacity(k.min(USUAL_MOST_HITS)),
            ties: (accuracy == Accuracy::Exact || scope.ranks_by_count).then(Vec::new),
            bound: wanted.radius.map_or(f64::INFINITY, |radius| radius * approx),
            approx,
            has_enough: k == 0,
            least_distance: metric.least_distance(),
        }
    }

    /// Forgets the rows found since a copy was taken, but not what they cost.
    pub fn go_back_to(&mut self, earlier: Self) {
        *self = Self { work: self.work, ..earlier };
    }

    /// Takes in the rows of a search that started from the same copy as this one.
    pub fn join(&mut self, other: &Self) {
        let own = FxHashSet::from_iter(self.found().map(|found| (found.address.segment, found.address.row)));
        for Found { distance, address } in other.found() {
            if !own.contains(&(address.segment, address.row)) {
                self.offer(distance, address);
            }
        }
    }

    pub fn k(&self) -> usize {
        self.k
    }

    pub fn len(&self) -> usize {
        self.best.len()
    }

    /// With the ties.
    pub fn rows_held(&self) -> usize {
        self.best.len() + self.ties.as_ref().map_or(0, Vec::len)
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

    /// A row must not be offered twice.
    #[inline]
    pub fn offer(&mut self, distance: f64, address: RowAddress) {
        if self.would_take(distance) {
            self.take(Found { distance, address });
        }
    }

    fn take(&mut self, found: Found) {
        if self.scope.ends_at_any_hit {
            self.has_enough = true;
        }

        let mut displaced = None;
        if self.best.len() < self.k {
            self.best.push(found);
        } else if let Some(mut farthest) = self.best.peek_mut() {
            displaced = Some(std::mem::replace(&mut *farthest, found));
        }
        if self.best.len() < self.k {
            return;
        }

        let Some(&farthest) = self.best.peek() else { return };
        debug_assert!(farthest.distance <= self.bound.next_up());
        let Some(ties) = &mut self.ties else {
            // A tie is as good as the hit that it would displace, so only a nearer row is worth finding.
            self.bound = farthest.distance.next_down();
            return;
        };
        self.bound = farthest.distance;
        match displaced {
            Some(tie) if tie == farthest => ties.push(tie),
            _ => ties.clear(),
        }
    }

    /// In no order.
    pub fn found(&self) -> impl Iterator<Item = Found> {
        self.best.iter().chain(self.ties.iter().flatten()).copied()
    }

    pub fn into_ranking(self, corpus: &Corpus) -> Result<Ranking> {
        // All ids and payloads are requested before any is read, so that their reads from the disk overlap.
        for Found { address, .. } in self.found() {
            if let Some(segment) = corpus.segments.get(address.segment as usize) {
                segment.rows.request_details(address.row, self.page_cache)?;
            }
        }
        if self.scope.ranks_by_count {
            return Ranking::by_distance_and_count(corpus, self.found(), self.k, self.work);
        }
        Ranking::by_distance(corpus, self.found(), self.k, self.work)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const APPROXIMATE: Accuracy = Accuracy::Recall { miss: 0.05 };

    fn collect(wanted: Neighbours, accuracy: Accuracy, distances: &[f64]) -> (Collector<'static>, Vec<f64>) {
        let mut collector = Collector::new(wanted, accuracy, Metric::Euclidean, Scope::EVERYTHING);
        for (row, &distance) in (0..).zip(distances) {
            collector.offer(distance, RowAddress { segment: 0, row });
        }
        let mut found: Vec<f64> = collector.found().map(|found| found.distance).collect();
        found.sort_by(f64::total_cmp);
        (collector, found)
    }

    #[test]
    fn keeps_what_sorting_would_and_in_an_exact_search_the_ties_too() {
        let mut random = fastrand::Rng::with_seed(1);
        let distances: Vec<f64> = (0..300).map(|_| f64::from(random.u8(1..40))).collect();
        let mut sorted = distances.clone();
        sorted.sort_by(f64::total_cmp);
        for k in [1, 7, 100, 300] {
            assert_eq!(collect(Neighbours::top(k), APPROXIMATE, &distances).1, sorted[..k]);
            let with_ties = sorted.partition_point(|&distance| distance <= sorted[k - 1]);
            assert_eq!(collect(Neighbours::top(k), Accuracy::Exact, &distances).1, sorted[..with_ties]);
        }
    }

    #[test]
    fn exact_copies_end_an_approximate_search() {
        assert!(collect(Neighbours::top(2), APPROXIMATE, &[0.0, 3.0, 0.0]).0.is_final());
        assert!(!collect(Neighbours::top(2), APPROXIMATE, &[0.0, 3.0]).0.is_final());
    }

    #[test]
    fn a_near_query_seeks_within_its_radius_but_takes_any_one_hit_within_the_wider() {
        let wanted = Neighbours { approx: Some(2.0), ..Neighbours::all_within(1.0) };
        assert_eq!(collect(wanted, APPROXIMATE, &[2.5]).0.bound(), 1.0);
        let (collector, found) = collect(wanted, APPROXIMATE, &[2.5, 1.9]);
        assert!(collector.is_final() && found == [1.9]);
    }
}
