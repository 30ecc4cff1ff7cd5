//! Answering a checked query from one snapshot, by the question that it asks.

use std::time::Instant;

use super::hits::{Count, Hits, Work};
use super::many::batch::{Among, Members, QueryBatch};
use super::plan::QueryOrigin;
use super::query::{Accuracy, Neighbours, Query, Question};
use super::questions::{count, diverse, fair, groups, mmr, related};
use super::ranking::{Page, Payloads, Ranking};
use super::scope::Scope;
use super::searcher::Searcher;
use crate::error::{Error, Result, ensure_option};
use crate::filter::count_in;
use crate::job::{Job, Stage};
use crate::metric::{Geometry, Space};
use crate::record::Item;
use crate::snapshot::{Corpus, Limit, RowAddress};
use crate::{defaults, limits};

impl Query<'_> {
    pub fn answer(&self, corpus: &Corpus, space: &Space, item: &Item) -> Result<Hits> {
        let point = space.query(item, self.mask)?;
        let ranking = self.with_searcher(corpus, space, |searcher| match self.question {
            Question::Nearest(wanted) => self.page_of_rows(wanted.k, self.accuracy == Accuracy::Exact, |k| {
                searcher.find(&point, Neighbours { k, ..wanted })?.into_ranking(corpus)
            }),
            Question::Groups(wanted) => groups::answer(
                searcher,
                &point,
                self.group_by,
                wanted,
                Page { offset: self.offset, len: wanted.groups },
            ),
            Question::Varied { pool, radius, k, lambda } => self.page_of_rows(k, false, |k| {
                let pool = Neighbours { k: pool.unwrap_or(defaults::mmr_pool(k)).max(k), radius, approx: None };
                mmr::answer(searcher, &point, pool, k, lambda)
            }),
            // A group of one has nothing to be near but its own query.
            Question::Related { .. } => searcher.find(&point, Neighbours::top(1))?.into_ranking(corpus),
            Question::Diverse { k, radius } => diverse::answer(searcher, &point, radius, k),
            Question::Sample { draws, radius, seed } => fair::answer(searcher, item, &point, radius, draws, seed),
            Question::Count { radius, seed } => count::answer(searcher, item, &point, radius, seed),
        })?;
        ranking.into_hits(corpus, self.payloads)
    }

    /// As [`Page::cut`].
    fn page_of_rows(&self, len: usize, is_stable: bool, first: impl Fn(usize) -> Result<Ranking>) -> Result<Ranking> {
        if self.offset == 0 {
            return first(len);
        }
        let mut work = Work::default();
        let first = |count| first(count).inspect(|ranking| work += ranking.work).map(|ranking| ranking.rows);
        let rows = Page { offset: self.offset, len }.cut(is_stable, first, |row| row.found.address)?;
        Ok(Ranking { rows, count: None, work })
    }

    /// The answer to each item. The error for a bad one gives its position in the stage.
    pub fn answer_each(
        &self,
        corpus: &Corpus,
        space: &Space,
        items: &[Item],
        job: &Job,
        stage: Stage,
    ) -> Result<Vec<Hits>> {
        if let Some(answers) = self.answer_group(corpus, space, items)? {
            return Ok(answers);
        }
        if let (Question::Nearest(wanted), 0) = (self.question, self.offset) {
            return self.with_searcher(corpus, space, |searcher| {
                let batch = self.batch(searcher, Members::Items(items), wanted, job, stage);
                batch.run(|_, collector| collector.into_ranking(corpus)?.into_hits(corpus, self.payloads))
            });
        }
        let numbered: Vec<(usize, &Item)> = (stage.done..).zip(items).collect();
        job.map_in_stage(stage, &numbered, |(number, item)| {
            self.answer(corpus, space, item).map_err(|error| error.about(format_args!("query {number}")))
        })
    }

    /// For each of these rows, its nearest others.
    pub fn answer_rows(
        &self,
        corpus: &Corpus,
        space: &Space,
        rows: &[RowAddress],
        job: &Job,
        stage: Stage,
    ) -> Result<Vec<Hits>> {
        let Question::Nearest(wanted) = self.question else {
            return Err(Error::BadOption(
                "the records' own neighbours are their nearest; ask no other question".into(),
            ));
        };
        ensure_option!(
            !wanted.is_any_near(),
            "any one hit would be the record itself; give approx or a radius, not both"
        );
        space.check_records_are_comparable()?;

        // A row finds itself at the cost of one item, which is less than to look out for it in every list.
        let page = Page { offset: self.offset, len: wanted.k };
        let with_itself = Neighbours { k: page.end().saturating_add(1), ..wanted };
        self.with_searcher(corpus, space, |searcher| {
            self.batch(searcher, Members::Rows(rows, Among::All), with_itself, job, stage).run(|number, collector| {
                let mut ranking = collector.into_ranking(corpus)?;
                let others = ranking.rows.into_iter().filter(|row| row.found.address != rows[number]);
                ranking.rows = others.skip(page.offset).take(page.len).collect();
                ranking.into_hits(corpus, self.payloads)
            })
        })
    }

    fn batch<'b>(
        &self,
        searcher: &Searcher<'b>,
        members: Members<'b>,
        wanted: Neighbours,
        job: &'b Job,
        stage: Stage,
    ) -> QueryBatch<'b> {
        QueryBatch {
            searcher: *searcher,
            members,
            wanted,
            mask: self.mask,
            timeout: self.timeout,
            prefixes: None,
            job,
            stage,
        }
    }

    /// The most hits that one answer can have. `None` if it is a count, or they have no limit.
    pub fn most_hits(&self) -> Option<usize> {
        let limited = |k: usize| (k != usize::MAX).then_some(k);
        match self.question {
            Question::Nearest(Neighbours { k, .. }) | Question::Varied { k, .. } | Question::Diverse { k, .. } => {
                limited(k)
            }
            Question::Groups(wanted) => limited(wanted.groups)?.checked_mul(wanted.per_group),
            Question::Sample { draws, .. } => Some(draws),
            Question::Related { .. } => Some(1),
            Question::Count { .. } => None,
        }
    }

    /// The answer from an index that has never had a record.
    pub fn answer_without_records(&self) -> Hits {
        match self.question {
            Question::Count { .. } => Hits { count: Some(Count::default()), ..Hits::default() },
            _ => Hits::default(),
        }
    }

    /// The answers to a batch, if this query makes it one group. `None` if its items are answered one by one.
    fn answer_group(&self, corpus: &Corpus, space: &Space, items: &[Item]) -> Result<Option<Vec<Hits>>> {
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
        let rankings = self.with_searcher(corpus, space, |searcher| related::answer(searcher, &points, weight))?;
        rankings.into_iter().map(|ranking| ranking.into_hits(corpus, self.payloads)).collect::<Result<_>>().map(Some)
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
        let searcher = Searcher { corpus, space, accuracy: self.accuracy, origin: QueryOrigin::User, scope };
        searcher.find(&space.query(item, self.mask)?, wanted)?.into_ranking(corpus)?.into_hits(corpus, Payloads::None)
    }

    /// Starts the clock and applies the filters.
    fn with_searcher<T>(&self, corpus: &Corpus, space: &Space, work: impl FnOnce(&Searcher) -> Result<T>) -> Result<T> {
        if self.accuracy.probes().is_some() {
            space.check_has_buckets()?;
        }
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let passing = corpus.passing(self.filters, Limit { deadline, job: None })?;
        // Edit distances are small whole numbers, so most hits are ties, and their order is most of the answer.
        let ranks_by_count = space.metric.geometry() == Geometry::Edit && has_counts(corpus)?;
        let scope = Scope { passing: passing.as_deref(), ranks_by_count, deadline, ..Scope::EVERYTHING };
        work(&Searcher { corpus, space, accuracy: self.accuracy, origin: QueryOrigin::User, scope })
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
