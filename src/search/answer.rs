//! Answering a checked query or join from one snapshot, by the question that it asks.

use std::time::Instant;

use roaring::RoaringBitmap;

use super::found::Found;
use super::hits::{Count, Hits, Work};
use super::plan::Asker;
use super::query::{Accuracy, Join, Neighbours, Query, Question};
use super::questions::{count, diverse, fair, groups, mmr, related};
use super::scope::Scope;
use super::searcher::Searcher;
use crate::error::{Error, Result, ensure_option};
use crate::filter::count_in;
use crate::limits;
use crate::metric::{Geometry, Point, Space};
use crate::record::Item;
use crate::snapshot::{Corpus, Limit, RowAddress};

impl Query<'_> {
    pub fn answer(&self, corpus: &Corpus, space: &Space, item: &Item) -> Result<Hits> {
        let point = space.query(item, self.mask)?;
        if self.accuracy.probes().is_some() {
            space.check_has_buckets()?;
        }
        self.with_searcher(corpus, space, |searcher| match self.question {
            Question::Nearest(wanted) => {
                Ok(searcher.find(&point, wanted)?.into_hits(corpus)?.without_first(self.offset))
            }
            Question::Groups(wanted) => groups::answer(searcher, &point, self.group_by, wanted, self.offset),
            Question::Varied { pool, k, lambda } => {
                Ok(mmr::answer(searcher, &point, pool, k, lambda)?.without_first(self.offset))
            }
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
            (Question::Nearest(Neighbours { approx: None, .. }), Accuracy::Recall { miss }) if self.offset == 0 => {
                Some(1.0 - miss)
            }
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
        let passing = corpus.passing(self.filters, Limit { deadline, job: None })?;
        // Edit distances are small whole numbers, so most hits are ties, and their order is most of the answer.
        let ranks_by_count = space.metric.geometry() == Geometry::Edit && has_counts(corpus)?;
        let scope = Scope { passing: passing.as_deref(), ranks_by_count, deadline, ..Scope::EVERYTHING };
        work(&Searcher { corpus, space, accuracy: self.accuracy, asker: Asker::User, scope })
    }
}

/// Whether the payloads say how common each word is, going by the first of each segment and of the tail.
fn has_counts(corpus: &Corpus) -> Result<bool> {
    for rows in (0..=corpus.segments.len() as u32).map(|segment| corpus.rows(segment)) {
        if rows.len() > 0 && rows.payload(0)?.is_some_and(|payload| count_in(payload.as_str()).is_some()) {
            return Ok(true);
        }
    }
    Ok(false)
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
