//! Answering a checked query from one snapshot: each segment by its own plan, and then the tail.

use std::time::Instant;

use roaring::RoaringBitmap;

use super::collector::{Collector, Found};
use super::hits::{Count, Hits, Work};
use super::plan::{Asker, Plan, Planner};
use super::query::{Accuracy, Join, Neighbours, Query, Question};
use super::questions::{count, diverse, fair, related};
use super::scope::{Scope, SegmentSearch};
use super::walk::{Step, Walk};
use super::{by_centres, exact};
use crate::error::{Error, Result, ensure_option};
use crate::limits;
use crate::metric::{Point, Space};
use crate::record::Item;
use crate::snapshot::{Corpus, RowAddress, SegmentReader};

impl Query<'_> {
    pub fn answer(&self, corpus: &Corpus, space: &Space, item: &Item) -> Result<Hits> {
        let point = space.query(item, self.mask)?;
        if self.accuracy.probes().is_some() {
            space.check_has_buckets()?;
        }
        self.with_searcher(corpus, space, |searcher| match self.question {
            Question::Nearest(wanted) => searcher.find(&point, wanted)?.into_hits(corpus),
            // A group of one has nothing to be near but its own query.
            Question::Related { .. } => searcher.find(&point, Neighbours::top(1))?.into_hits(corpus),
            Question::Diverse { k, radius } => diverse::answer(searcher, &point, radius, k),
            Question::Sample { draws, radius, seed } => fair::answer(searcher, item, &point, radius, draws, seed),
            Question::Count { radius, seed } => count::answer(searcher, item, &point, radius, seed),
        })
    }

    /// The answer from an index that has never had a record.
    pub fn answer_without_records(&self) -> Hits {
        match self.question {
            Question::Count { .. } => Hits::of_count(Count::default(), Work::default()),
            _ => Hits::default(),
        }
    }

    /// The answers to a batch, if this query makes it one group. `None` if its items are answered one by one.
    pub fn answer_group(&self, corpus: &Corpus, space: &Space, items: &[Item]) -> Result<Option<Vec<Hits>>> {
        let Question::Related { weight } = self.question else { return Ok(None) };
        ensure_option!(
            items.len() <= limits::RELATED_QUERIES,
            "that is {} related queries, over the limit of {}; split the group",
            items.len(),
            limits::RELATED_QUERIES
        );
        space.check_records_are_comparable()?;

        let mut points = Vec::with_capacity(items.len());
        for (number, item) in items.iter().enumerate() {
            points.push(space.query(item, self.mask).map_err(|error| error.about(format_args!("query {number}")))?);
        }
        self.with_searcher(corpus, space, |searcher| related::answer(searcher, &points, weight)).map(Some)
    }

    /// The recall asked, if this is a search for the true nearest that may miss some.
    pub fn recall_promised(&self) -> Option<f64> {
        match (self.question, self.accuracy) {
            (Question::Nearest(Neighbours { approx: None, .. }), Accuracy::Recall { miss }) => Some(1.0 - miss),
            _ => None,
        }
    }

    /// The nearest of the rows that `admits` lets in. The query's own filters and time limit do not apply.
    pub fn nearest_among(
        &self,
        corpus: &Corpus,
        space: &Space,
        item: &Item,
        admits: &(dyn Fn(RowAddress) -> bool + Sync),
    ) -> Result<Hits> {
        let Question::Nearest(wanted) = self.question else {
            return Err(Error::BadOption("only a search for the nearest has a recall to measure".into()));
        };
        let scope = Scope { admits: Some(admits), ..Scope::EVERYTHING };
        let searcher = Searcher { corpus, space, accuracy: self.accuracy, asker: Asker::User, scope };
        searcher.find(&space.query(item, self.mask)?, wanted)?.into_hits(corpus)
    }

    /// Starts the clock and applies the filters.
    fn with_searcher<T>(&self, corpus: &Corpus, space: &Space, work: impl FnOnce(&Searcher) -> Result<T>) -> Result<T> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let passing = corpus.passing(self.filters)?;
        let scope = Scope { passing: passing.as_deref(), deadline, ..Scope::EVERYTHING };
        work(&Searcher { corpus, space, accuracy: self.accuracy, asker: Asker::User, scope })
    }
}

impl Join {
    /// The rows in scope that are near `point`, in no order.
    pub fn find(&self, corpus: &Corpus, space: &Space, point: &Point, scope: Scope) -> Result<Vec<Found>> {
        let searcher = Searcher { corpus, space, accuracy: self.accuracy, asker: Asker::Record, scope };
        Ok(searcher.find(point, self.neighbours)?.found().collect())
    }

    /// If the corpus is one segment whose rows would meet only in their own buckets, the rows that could meet any.
    /// The others, which in most corpora are most, need not be hashed again to be told that they have no neighbour.
    pub fn colliding_rows(&self, corpus: &Corpus, space: &Space) -> Result<Option<RoaringBitmap>> {
        let [segment] = &corpus.segments[..] else { return Ok(None) };
        if corpus.tail.live() > 0 || self.accuracy == Accuracy::Exact {
            return Ok(None);
        }
        if !segment.tables.hashing(space)?.probes_only_own_buckets(self.params()) {
            return Ok(None);
        }
        segment.tables.postings.rows_with_company().map(Some)
    }
}

/// Finds neighbours among the rows in scope, as accurately as was asked.
#[derive(Clone, Copy)]
pub(super) struct Searcher<'a> {
    pub corpus: &'a Corpus,
    pub space: &'a Space,
    pub accuracy: Accuracy,
    pub asker: Asker,
    pub scope: Scope<'a>,
}

impl<'a> Searcher<'a> {
    pub fn find(&self, point: &Point, wanted: Neighbours) -> Result<Collector<'a>> {
        let mut collector = self.collector(wanted);
        // The segments share one bound. The oldest is the largest, so it goes first and tightens it for the rest.
        for search in self.segments(point, wanted).skip(self.scope.first_segment as usize) {
            if collector.is_final() {
                break;
            }
            self.search_segment(search, &mut collector)?;
        }
        exact::scan_tail(self.corpus, point, &mut collector)?;
        Ok(collector)
    }

    pub fn collector(&self, wanted: Neighbours) -> Collector<'a> {
        Collector::new(wanted, self.accuracy, self.space.metric, self.scope)
    }

    /// The search of each segment for `point`'s neighbours, oldest first.
    pub fn segments<'p>(&self, point: &'p Point, wanted: Neighbours) -> impl Iterator<Item = SegmentSearch<'p>>
    where
        'a: 'p,
    {
        let Self { corpus, space, accuracy, .. } = *self;
        let search = move |(number, segment): (u32, &'a SegmentReader)| SegmentSearch {
            segment,
            number,
            space,
            point,
            wanted,
            accuracy,
        };
        (0..).zip(&corpus.segments).map(search)
    }

    pub fn planner<'p>(&self, search: SegmentSearch<'p>) -> Result<Planner<'p>> {
        let passing = self.scope.passing_in(search.number).map(RoaringBitmap::len);
        Planner::new(search, self.asker, passing, self.corpus.len())
    }

    fn search_segment(&self, search: SegmentSearch, collector: &mut Collector) -> Result<()> {
        let planner = self.planner(search)?;
        match planner.plan()? {
            Plan::MeasureRows => exact::scan_segment(search, collector),
            Plan::MeasureAroundCentres => by_centres::search(search, collector),
            Plan::Probe(probing) => {
                let before = collector.clone();
                if Walk::new(search, probing, collector)?.run(planner.budget())? == Step::GaveUp {
                    // The scan will offer the same rows again.
                    collector.go_back_to(before);
                    exact::scan_segment(search, collector)?;
                }
                Ok(())
            }
        }
    }
}
