//! The query loop, for one segment and any family.
//!
//! Reading an item costs far more than scanning its sketch, so the loop's aim is to read few. It works in rounds:
//!
//! 1. The family names its next few buckets, for as long as the stopping rule asks for more.
//! 2. Their posting lists are scanned. Each sketch gives a lower bound on its row's distance, and a row whose lower
//!    bound is within the search's *bound*, the distance of the kth best hit so far, becomes a *candidate*.
//! 3. The k most promising candidates are measured exactly. That tightens the bound, so that the next round's scan
//!    lets fewer rows through, and the stopping rule has better evidence.
//!
//! The other candidates wait until the last round is over. By then the bound has ruled most of them out, unread.
//! Between rounds, the plan's budget may turn the walk into a sweep, or give it up for a scan of the rows.

use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::family::{Bucket, Probe, ProbeState, Scanner};
use crate::kernel::List;
use crate::search::collector::Collector;
use crate::search::hits::Work;
use crate::search::measure::Measurer;
use crate::search::plan::{Ahead, Budget, Course, Probing, Progress};
use crate::search::query::Accuracy;
use crate::search::scope::SegmentSearch;
use crate::search::stopping::{Evidence, LEAST_WITNESSES};
use crate::search::stopping::{Findings, StoppingRule, Verdict};
use crate::snapshot::{HashTables, RowAddress};
use crate::storage::{PageCache, RequestedList, Rows};

/// A long list is scanned in stretches of this many entries, so that the bound can tighten on the way. Shorter ones
/// would interrupt the scan for little gain; longer ones would pile up candidates under a loose bound.
const STRETCH: usize = 2048;

/// When candidates pile up in the middle of a round, one in this many is measured: enough to tighten the bound, and
/// few enough that most of the reading still waits for the final one.
const MEASURED_OF_PILE: usize = 64;

/// If fetching a list or an item takes this long on average, some came from the disk: memory answers in under a
/// microsecond, and a fast disk in about a hundred.
const SLOW_FETCH: Duration = Duration::from_micros(10);

/// A 4 KiB page holds about this many of the smallest entries, so scanning them counts as one more fetch.
const ENTRIES_PER_FETCH: u64 = 1024;

/// An (r, c) query measures this many candidates a table in each round. By Markov's inequality, the query's buckets
/// hold fewer far rows than that two times in three (Indyk and Motwani 1998).
const FAR_ROWS_PER_TABLE: usize = 3;

pub(in crate::search) struct Walk<'a, 's> {
    search: SegmentSearch<'a>,
    tables: &'a HashTables,
    probe: Box<dyn Probe + 'a>,
    scanner: Box<dyn Scanner + 'a>,
    stopping: StoppingRule,
    budget: Option<Budget>,
    measurer: Measurer<'a, 's>,
    /// With this many candidates waiting, some are measured even in the middle of a round.
    most_waiting: usize,
    /// What the search had done before it came to this segment.
    earlier_work: Work,

    // The working space of a round, kept to save allocations.
    buckets: Vec<Bucket>,
    requested_lists: Vec<RequestedList<'a>>,
    lists: Vec<BucketList<'a>>,
}

/// A bucket's entries.
#[derive(Clone, Copy)]
struct BucketList<'a> {
    entries: List<'a>,
    /// As [`Bucket::value`].
    value: Option<f32>,
}

/// How a round ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::search) enum Step {
    Again,
    Done,
    /// Measuring every row would cost less than going on. The collector's hits are not complete.
    GaveUp,
}

impl<'a, 's> Walk<'a, 's> {
    pub fn new(search: SegmentSearch<'a>, probing: Probing, collector: &'a mut Collector<'s>) -> Result<Self> {
        let Probing { params, miss_by_evidence } = probing;
        let tables = search.segment.tables()?;
        let (probe, mut scanner) = tables.hashing(search.space)?.probe(search.point, params);
        scanner.start(search.segment.rows.len() as usize);
        Ok(Self {
            search,
            tables,
            probe,
            scanner,
            stopping: StoppingRule::new(params, miss_by_evidence),
            budget: None,
            earlier_work: collector.work,
            measurer: Measurer::of_entries(search, collector, miss_by_evidence.is_some().then(Evidence::new)),
            most_waiting: STRETCH,
            buckets: Vec::with_capacity(16),
            requested_lists: Vec::with_capacity(8),
            lists: Vec::with_capacity(8),
        })
    }

    /// Walks to the end, and watches on the way for signs that the index is not in memory.
    pub fn run(mut self, budget: Option<Budget>) -> Result<Step> {
        self.budget = budget;
        let start = Instant::now();
        loop {
            let step = self.step()?;
            if step != Step::Again {
                return Ok(step);
            }
            let work = self.work();
            let fetches = work.buckets + work.items + work.sketches / ENTRIES_PER_FETCH;
            if start.elapsed() > SLOW_FETCH * fetches as u32 {
                self.measurer.collector.page_cache = PageCache::Doubtful;
            }
        }
    }

    /// Adds to `out` the rows that the sketches cannot rule out, each once, without measuring any.
    pub fn list_survivors(mut self, out: &mut Vec<RowAddress>) -> Result<()> {
        self.most_waiting = usize::MAX;
        loop {
            self.choose_buckets(self.measurer.candidates.len());
            if self.buckets.is_empty() {
                break;
            }
            self.scan_buckets()?;
        }

        let mut listed = FxHashSet::with_capacity_and_hasher(self.measurer.candidates.len(), Default::default());
        for candidate in &self.measurer.candidates.waiting {
            if listed.insert(candidate.row()) {
                let rows = self.measurer.with_copies(candidate.row())?.filter(|&row| self.measurer.is_wanted(row));
                out.extend(rows.map(|row| self.search.address(row)));
            }
        }
        Ok(())
    }

    /// Does one round.
    pub fn step(&mut self) -> Result<Step> {
        let ahead = self.choose_buckets(self.measurer.collector.len());
        let progress = Progress { work: self.work(), waiting: self.measurer.candidates.len(), ahead };
        match self.budget.map_or(Course::Keep, |budget| budget.reconsider(progress)) {
            Course::Keep => {}
            Course::MeasureRows => return Ok(Step::GaveUp),
            Course::Sweep => {
                self.probe.start_sweep();
                self.stopping = StoppingRule::NEVER;
                self.measurer.evidence = None;
            }
        }
        if self.buckets.is_empty() {
            self.measurer.evidence = None;
            self.measurer.measure_best(usize::MAX, &*self.scanner)?;
            return Ok(Step::Done);
        }

        self.scan_buckets()?;
        self.measurer.measure_best(self.measured_per_round(), &*self.scanner)?;
        let last = self.measurer.last_wanted(&*self.scanner);
        if let Some(evidence) = &mut self.measurer.evidence {
            evidence.end_round(last);
        }
        Ok(if self.measurer.collector.is_final() { Step::Done } else { Step::Again })
    }

    fn measured_per_round(&self) -> usize {
        let wanted = self.search.wanted;
        if wanted.is_any_near() {
            FAR_ROWS_PER_TABLE * self.tables.postings.tables()
        } else if self.measurer.evidence.is_some() {
            wanted.k.max(LEAST_WITNESSES)
        } else {
            wanted.k
        }
    }

    /// What has been done in this segment.
    fn work(&self) -> Work {
        self.measurer.collector.work.since(self.earlier_work)
    }

    /// Scans the buckets that have been chosen.
    fn scan_buckets(&mut self) -> Result<()> {
        self.measurer.collector.scope.check_time()?;
        self.fetch_lists()?;
        if let Some(first) = self.lists.first() {
            first.entries.prefetch();
        }
        for at in 0..self.lists.len() {
            let mut list = self.lists[at];
            if let Some(next) = self.lists.get(at + 1) {
                list.entries = list.entries.followed_by(&next.entries);
            }
            self.scan(list)?;
        }

        let first_new = self.measurer.candidates.len();
        self.scanner.end_round(self.measurer.collector.bound(), &mut self.measurer.candidates.waiting);
        self.measurer.drop_unwanted(first_new)
    }

    /// Takes buckets in the family's order, until the round is full or the stopping rule is met.
    /// About `rows_within` rows lie within the bound.
    fn choose_buckets(&mut self, rows_within: usize) -> Ahead {
        let bound = self.measurer.collector.bound();
        let recaptures = self.measurer.evidence.as_mut().and_then(|evidence| evidence.recaptures(bound));
        let findings = Findings { bound, rows_within, recaptures, dimension: self.search.space.coordinates() };
        let rows = self.tables.postings.entries(0);
        let state = ProbeState { bound, scanned: self.work().sketches as usize, rows };

        // A hit that is far nearer than the witnesses is easier to find than they are, but by less than its distance
        // suggests: it may be a lone row of a list that is otherwise far. So the probe is judged halfway between.
        let judged_at = bound.midpoint(self.measurer.bound());

        let mut ahead = Ahead::Unknown;
        for taken in 0..self.probe.round_length() {
            let Verdict::GoOn { shortfall } = self.stopping.judge(self.probe.coverage(judged_at), &findings) else {
                break;
            };
            if let (0, Some(shortfall)) = (taken, shortfall) {
                ahead = Ahead::Shortfall(shortfall);
            }
            self.probe.advance(state, &mut self.buckets);
        }
        if self.buckets.is_empty() {
            Ahead::Nothing
        } else if self.probe.is_sweep() {
            Ahead::Sweep
        } else {
            ahead
        }
    }

    /// Turns the round's buckets into lists, none of them empty.
    fn fetch_lists(&mut self) -> Result<()> {
        // All are requested before any is waited for, so that their reads from the disk overlap.
        for &bucket in &self.buckets {
            self.requested_lists.push(self.tables.request(bucket, self.measurer.collector.page_cache)?);
        }
        self.lists.clear();
        for (list, bucket) in self.requested_lists.drain(..).zip(self.buckets.drain(..)) {
            self.lists.push(BucketList { entries: list.take()?, value: bucket.value });
        }

        if let Accuracy::Probes { most_candidates: Some(most), .. } = self.search.accuracy {
            keep_smallest(&mut self.lists, most);
        }
        self.measurer.collector.work.buckets += self.lists.len() as u64;
        self.lists.retain(|list| list.entries.len() > 0);
        Ok(())
    }

    fn scan(&mut self, list: BucketList) -> Result<()> {
        let len = list.entries.len();
        if let Some(evidence) = &mut self.measurer.evidence {
            evidence.start_list(list.value.unwrap_or(0.0));
        }
        // Where one hit is enough, the first candidate may spare the rest of a long list.
        let is_eager = len > STRETCH && self.measurer.collector.scope.ends_at_any_hit;

        for start in (0..len).step_by(STRETCH) {
            if self.measurer.collector.is_final() {
                break;
            }
            let bound = self.measurer.bound();
            let stretch = list.entries.slice(start, STRETCH);
            let first_new = self.measurer.candidates.len();
            self.scanner.scan(stretch, list.value, bound, &mut self.measurer.candidates.waiting);
            self.measurer.drop_unwanted(first_new)?;
            if let Some(evidence) = &mut self.measurer.evidence {
                evidence.note_survivors(&self.measurer.candidates.waiting[first_new..]);
            }
            self.measurer.collector.work.sketches += stretch.len() as u64;

            if is_eager || self.measurer.candidates.len() >= self.most_waiting {
                self.measurer.measure_best(
                    self.measurer.collector.k().max(self.most_waiting / MEASURED_OF_PILE),
                    &*self.scanner,
                )?;
                // Waiting for the pile to double keeps the passes over it linear in all.
                self.most_waiting = STRETCH.max(2 * self.measurer.candidates.len());
            }
        }
        Ok(())
    }
}

/// The opportunistic way: keeps lists from the smallest up, until they hold more than `most` distinct rows.
fn keep_smallest(lists: &mut Vec<BucketList>, most: usize) {
    lists.sort_by_key(|list| list.entries.len());
    let mut rows = FxHashSet::default();
    let mut kept = 0;
    while kept < lists.len() && rows.len() <= most {
        rows.extend(lists[kept].entries.rows());
        kept += 1;
    }
    lists.truncate(kept);
}
