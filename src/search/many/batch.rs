//! Finding the neighbours of many points at once. Batches, `knn`, `pairs` and `dedup` all come here.
//!
//! An exact batch of vectors is [one matrix product](crate::search::many::product), and a join within a radius goes [list by
//! list](crate::search::many::by_lists). Any other is a search for each point, since each round depends on the last. Sharing its
//! lists could gain a quarter at most, which is what a search saves when all that it reads is in the cache.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::error::Result;
use crate::job::{Job, Stage};
use crate::metric::coarse::Coarse;
use crate::metric::{Point, QueryMask};
use crate::record::Item;
use crate::search::collector::Collector;
use crate::search::collector::Found;
use crate::search::many::by_lists;
use crate::search::many::prefixes::Prefixes;
use crate::search::many::product::{Product, Seeker};
use crate::search::measure;
use crate::search::plan::{BatchPlan, QueryOrigin};
use crate::search::query::Neighbours;
use crate::search::scope::{Scope, SegmentSearch};
use crate::search::searcher::Searcher;
use crate::snapshot::RowAddress;

/// With this many queries in one product, the rounding of the rows is a few percent of it.
const MOST_IN_PRODUCT: usize = 4096;
/// A thread joins up to this many points at once. Some tens then share each list, and their tables
/// still fit in the cache.
const MOST_IN_JOIN: usize = 2048;
/// The share of the memory that the points in hand may take, as a divisor.
const POINTS_SHARE: usize = 8;

/// The points whose neighbours are wanted.
#[derive(Clone, Copy)]
pub(crate) enum Members<'a> {
    Items(&'a [Item]),
    Rows(&'a [RowAddress], Among),
}

/// The rows that may be a stored row's neighbours.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Among {
    /// Itself too.
    All,
    Later,
}

impl Members<'_> {
    pub(in crate::search) fn len(&self) -> usize {
        match self {
            Self::Items(items) => items.len(),
            Self::Rows(rows, _) => rows.len(),
        }
    }
}

pub(in crate::search) struct QueryBatch<'a> {
    pub searcher: Searcher<'a>,
    pub members: Members<'a>,
    pub wanted: Neighbours,
    pub mask: QueryMask,
    /// For each member.
    pub timeout: Option<Duration>,
    /// If they are given, each member's search tries them before the buckets.
    pub prefixes: Option<&'a Prefixes>,
    pub job: &'a Job,
    /// Its steps are the members.
    pub stage: Stage,
}

impl QueryBatch<'_> {
    /// What `answer` makes of each member's neighbours, in the members' order.
    pub fn run<T: Send>(&self, answer: impl Fn(usize, Collector) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.run_until(answer, |_| 0, 0)
    }

    /// The same, but it ends with the first answer at which their weights come to more than `most`. What the threads
    /// have done beyond that is dropped, so that the end does not depend on them.
    pub fn run_until<T: Send>(
        &self,
        answer: impl Fn(usize, Collector) -> Result<T> + Sync,
        weight: impl Fn(&T) -> usize + Sync,
        most: usize,
    ) -> Result<Vec<T>> {
        let plan = BatchPlan::choose(&self.searcher, self.wanted, self.members.len(), self.timeout, || self.point(0))?;
        let wave = match plan {
            BatchPlan::Product => self.affordable_points().clamp(BatchPlan::LEAST_FOR_PRODUCT, MOST_IN_PRODUCT),
            BatchPlan::Join => {
                self.affordable_points().clamp(BatchPlan::LEAST_FOR_JOIN, MOST_IN_JOIN * self.job.threads())
            }
            BatchPlan::OneByOne => usize::MAX,
        };

        let numbers: Vec<usize> = (0..self.members.len()).collect();
        let mut answers = Vec::with_capacity(numbers.len());
        let mut total = 0;
        for numbers in numbers.chunks(wave) {
            let stage = self.stage.after(answers.len());
            let together = match plan {
                BatchPlan::Product => self.multiply(numbers, stage, &answer)?,
                BatchPlan::Join => self.join_on_all_threads(numbers, stage, &answer)?,
                BatchPlan::OneByOne => numbers.iter().map(|_| None).collect(),
            };

            // Those that met a crowd of rows are left over, so that the hits of all of them are never held at once.
            let left: Vec<usize> =
                numbers.iter().zip(&together).filter(|(_, found)| found.is_none()).map(|(&number, _)| number).collect();
            let with_left = AtomicUsize::new(total);
            let answer_alone = |&number: &usize| {
                let alone = answer(number, self.find_alone(number)?)?;
                with_left.fetch_add(weight(&alone), Relaxed);
                Ok(alone)
            };
            let stage = stage.after(numbers.len() - left.len());
            let mut alone =
                self.job.map_until(stage, &left, answer_alone, || with_left.load(Relaxed) > most)?.into_iter();

            for next in together.into_iter().map_while(|found| found.or_else(|| alone.next())) {
                total += weight(&next);
                answers.push(next);
                if total > most {
                    return Ok(answers);
                }
            }
        }
        Ok(answers)
    }

    fn find_alone(&self, number: usize) -> Result<Collector<'_>> {
        let searcher = self.searcher_of(number);
        let point = self.point(number)?;
        if let Some(prefixes) = self.prefixes.filter(|_| !point.is_blank()) {
            let mut collector = searcher.collector(self.wanted);
            if prefixes.search(searcher.corpus, &point, &mut collector)? {
                return Ok(collector);
            }
        }
        searcher.find(&point, self.wanted)
    }

    fn point(&self, number: usize) -> Result<Point> {
        let Searcher { corpus, space, .. } = self.searcher;
        match self.members {
            Members::Items(items) => space
                .query(&items[number], self.mask)
                .map_err(|error| error.about(format_args!("query {}", self.stage.done + number))),
            Members::Rows(rows, _) if self.mask == QueryMask::default() => corpus.point(space, rows[number]),
            Members::Rows(rows, _) => space.query(&corpus.record(space, rows[number])?.item, self.mask),
        }
    }

    fn searcher_of(&self, number: usize) -> Searcher<'_> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut searcher = Searcher { scope: Scope { deadline, ..self.searcher.scope }, ..self.searcher };
        if let Members::Rows(rows, among) = self.members {
            let own = rows[number];
            match among {
                Among::All => searcher.origin = QueryOrigin::RowOf(own.segment),
                Among::Later => searcher.scope.first = own.successor(),
            }
        }
        searcher
    }

    fn affordable_points(&self) -> usize {
        // In its several forms a point takes about sixteen bytes a coordinate, and its buckets and
        // survivors some kilobytes.
        self.job.memory() / POINTS_SHARE / (16 * self.searcher.space.coordinates() + 8192)
    }

    fn join_on_all_threads<T: Send>(
        &self,
        numbers: &[usize],
        stage: Stage,
        answer: &(impl Fn(usize, Collector) -> Result<T> + Sync),
    ) -> Result<Vec<Option<T>>> {
        self.job.report_stage(stage)?;
        let shares = Vec::from_iter(numbers.chunks(numbers.len().div_ceil(self.job.threads())));
        Ok(self.job.map(&shares, |numbers| self.join(numbers, answer))?.into_iter().flatten().collect())
    }

    fn join<T>(&self, numbers: &[usize], answer: impl Fn(usize, Collector) -> Result<T>) -> Result<Vec<Option<T>>> {
        let searcher = self.searcher;
        let points = numbers.iter().map(|&number| self.point(number)).collect::<Result<Vec<_>>>()?;
        let start = |&number| Some(self.searcher_of(number).collector(self.wanted));
        let mut collectors: Vec<Option<Collector>> = numbers.iter().map(start).collect();

        for of_first in searcher.segments(&points[0], self.wanted) {
            let searches = Vec::from_iter(points.iter().map(|point| SegmentSearch { point, ..of_first }));
            if let Some(params) = searcher.planner(of_first)?.params_of_join()? {
                by_lists::search(&searches, params, &mut collectors)?;
                continue;
            }
            for (search, place) in searches.into_iter().zip(&mut collectors) {
                let Some(collector) = place else { continue };
                searcher.search_segment(search, collector)?;
                place.take_if(|collector| by_lists::is_crowded(collector));
            }
        }

        let finish = |((&number, point), collector): ((&usize, &Point), Option<Collector>)| {
            let Some(mut collector) = collector else { return Ok(None) };
            measure::scan_tail(searcher.corpus, point, &mut collector)?;
            answer(number, collector).map(Some)
        };
        numbers.iter().zip(&points).zip(collectors).map(finish).collect()
    }

    fn multiply<T>(
        &self,
        numbers: &[usize],
        stage: Stage,
        answer: impl Fn(usize, Collector) -> Result<T>,
    ) -> Result<Vec<Option<T>>> {
        let points = self.job.map(numbers, |&number| self.point(number))?;
        let Some(coarse) = Coarse::new(self.searcher.space, &points) else {
            return Ok(numbers.iter().map(|_| None).collect());
        };
        // The k hits are the answer, and must be held in any case. Ties, and hits within a radius, have no such limit.
        let spare = self.job.memory() / POINTS_SHARE / numbers.len() / size_of::<Found>();
        let most_held = self.wanted.k.checked_add(spare).unwrap_or(spare);

        let seeker =
            |(&number, point)| Seeker::new(point, &coarse, self.searcher_of(number).collector(self.wanted), most_held);
        let mut seekers: Vec<Seeker> = numbers.iter().zip(&points).map(seeker).collect();
        self.offer_all_rows(&coarse, &mut seekers, stage)?;
        let finish =
            |(&number, seeker): (&usize, Seeker)| seeker.collector.map(|found| answer(number, found)).transpose();
        numbers.iter().zip(seekers).map(finish).collect()
    }

    /// Offers the seekers every row that any of them may want.
    fn offer_all_rows(&self, coarse: &Coarse, seekers: &mut [Seeker], stage: Stage) -> Result<()> {
        let Searcher { corpus, scope, .. } = self.searcher;
        let job = self.job;
        let scopes = seekers.iter().filter_map(|seeker| Some(&seeker.collector.as_ref()?.scope));
        let Some(first) = scopes.map(|scope| scope.first).min() else { return Ok(()) };

        let count = seekers.len();
        let mut rows_done = 0;
        let mut report = |rows: usize| {
            rows_done += rows;
            job.report_stage(stage.after(count * rows_done / corpus.len()))
        };
        let in_scope = scope.passing.map_or_else(|| corpus.live_rows(), <[_]>::to_vec);
        for (segment, rows) in (0..).zip(&in_scope) {
            let rows = rows.iter().filter(|&row| RowAddress { segment, row } >= first);
            match corpus.segments.get(segment as usize) {
                Some(reader) => {
                    Product { stored: &*reader.rows, segment, coarse, job }.scan(rows, seekers, &mut report)?
                }
                None => Product { stored: &corpus.tail, segment, coarse, job }.scan(rows, seekers, &mut report)?,
            }
        }
        Ok(())
    }
}
