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

use super::candidates::Candidates;
use super::collector::Collector;
use super::evidence::{Evidence, LEAST_WITNESSES};
use super::hits::Work;
use super::plan::{Ahead, Budget, Course, Probing, Progress};
use super::query::Accuracy;
use super::scope::SegmentSearch;
use super::stop::{Findings, StoppingRule, Verdict};
use crate::error::Result;
use crate::family::{Bucket, Probe, ProbeState, Scanner};
use crate::kernel::{Candidate, List, prefetch, prefetch_pages};
use crate::snapshot::RowAddress;
use crate::storage::{PageCache, Requested, RequestedList, Rows};

/// A long list is scanned in stretches of this many entries, so that the bound can tighten on the way. Shorter ones
/// would interrupt the scan for little gain; longer ones would pile up candidates under a loose bound.
const STRETCH: usize = 2048;

/// When candidates pile up in the middle of a round, one in this many is measured: enough to tighten the bound, and
/// few enough that most of the reading still waits for the final one.
const MEASURED_OF_PILE: usize = 64;

/// Items are requested this many at a time, so that their reads and cache misses overlap. More would be fetched only
/// to be ruled out by those before them.
const ITEMS_AT_ONCE: usize = 24;

/// While one item is measured, this many bytes of the next are on their way. It is a quarter of a small L1 cache.
const BYTES_AHEAD: usize = 8 << 10;

/// If fetching a list or an item takes this long on average, some came from the disk: memory answers in under a
/// microsecond, and a fast disk in about a hundred.
const SLOW_FETCH: Duration = Duration::from_micros(10);

/// A 4 KiB page holds about this many of the smallest entries, so scanning them counts as one more fetch.
const ENTRIES_PER_FETCH: u64 = 1024;

/// An (r, c) query measures this many candidates a table in each round. By Markov's inequality, the query's buckets
/// hold fewer far rows than that two times in three (Indyk and Motwani 1998).
const FAR_ROWS_PER_TABLE: usize = 3;

pub(super) struct Walk<'a, 's> {
    search: SegmentSearch<'a>,
    probe: Box<dyn Probe + 'a>,
    scanner: Box<dyn Scanner + 'a>,
    stopping: StoppingRule,
    /// Gathered for as long as the stopping rule needs it.
    evidence: Option<Evidence>,
    budget: Option<Budget>,
    collector: &'a mut Collector<'s>,

    candidates: Candidates,
    /// With this many candidates waiting, some are measured even in the middle of a round.
    most_waiting: usize,
    /// The rows that have been measured. A row may be in several of the buckets probed.
    measured: FxHashSet<u32>,
    /// What the search had done before it came to this segment.
    earlier_work: Work,

    // The working space of a round, kept to save allocations.
    buckets: Vec<Bucket>,
    requested_lists: Vec<RequestedList<'a>>,
    lists: Vec<BucketList<'a>>,
    requested_items: Vec<RequestedItem<'a>>,
}

/// A bucket's entries.
#[derive(Clone, Copy)]
struct BucketList<'a> {
    entries: List<'a>,
    /// As [`Bucket::value`].
    value: Option<f32>,
}

/// A candidate whose item is on its way.
struct RequestedItem<'a> {
    candidate: Candidate,
    item: Requested<'a>,
}

/// How a round ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Again,
    Done,
    /// Measuring every row would cost less than going on. The collector's hits are not complete.
    GaveUp,
}

impl<'a, 's> Walk<'a, 's> {
    pub fn new(search: SegmentSearch<'a>, probing: Probing, collector: &'a mut Collector<'s>) -> Result<Self> {
        let Probing { params, miss_by_evidence } = probing;
        let (probe, mut scanner) = search.segment.tables.hashing(search.space)?.probe(search.point, params);
        scanner.start(search.segment.rows.len() as usize);
        Ok(Self {
            search,
            probe,
            scanner,
            stopping: StoppingRule::new(params, miss_by_evidence),
            evidence: miss_by_evidence.is_some().then(Evidence::new),
            budget: None,
            earlier_work: collector.work,
            collector,
            candidates: Candidates::new(),
            most_waiting: STRETCH,
            measured: FxHashSet::with_capacity_and_hasher(200, Default::default()),
            buckets: Vec::with_capacity(16),
            requested_lists: Vec::with_capacity(8),
            lists: Vec::with_capacity(8),
            requested_items: Vec::with_capacity(ITEMS_AT_ONCE),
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
                self.collector.page_cache = PageCache::Doubtful;
            }
        }
    }

    /// Adds to `out` the rows that the sketches cannot rule out, each once, without measuring any.
    pub fn list_survivors(mut self, out: &mut Vec<RowAddress>) -> Result<()> {
        self.most_waiting = usize::MAX;
        loop {
            self.choose_buckets(self.candidates.len());
            if self.buckets.is_empty() {
                break;
            }
            self.scan_buckets()?;
        }

        let mut listed = FxHashSet::with_capacity_and_hasher(self.candidates.len(), Default::default());
        for candidate in &self.candidates.waiting {
            if listed.insert(candidate.row()) {
                let rows = self.with_copies(candidate.row())?.filter(|&row| self.is_wanted(row));
                out.extend(rows.map(|row| self.search.address(row)));
            }
        }
        Ok(())
    }

    /// Does one round.
    pub fn step(&mut self) -> Result<Step> {
        let ahead = self.choose_buckets(self.collector.len());
        let progress = Progress { work: self.work(), waiting: self.candidates.len(), ahead };
        match self.budget.map_or(Course::Keep, |budget| budget.reconsider(progress)) {
            Course::Keep => {}
            Course::MeasureRows => return Ok(Step::GaveUp),
            Course::Sweep => {
                self.probe.start_sweep();
                self.stopping = StoppingRule::NEVER;
                self.evidence = None;
            }
        }
        if self.buckets.is_empty() {
            self.evidence = None;
            self.measure_best(usize::MAX)?;
            return Ok(Step::Done);
        }

        self.scan_buckets()?;
        self.measure_best(self.measured_per_round())?;
        let last = self.last_wanted();
        if let Some(evidence) = &mut self.evidence {
            evidence.end_round(last);
        }
        Ok(if self.collector.is_final() { Step::Done } else { Step::Again })
    }

    fn measured_per_round(&self) -> usize {
        let wanted = self.search.wanted;
        if wanted.is_any_near() {
            FAR_ROWS_PER_TABLE * self.search.segment.tables.postings.tables()
        } else if self.evidence.is_some() {
            wanted.k.max(LEAST_WITNESSES)
        } else {
            wanted.k
        }
    }

    /// What has been done in this segment.
    fn work(&self) -> Work {
        self.collector.work.since(self.earlier_work)
    }

    /// The greatest distance at which a row must still be found, as a hit or as a witness.
    #[inline]
    fn bound(&self) -> f64 {
        let wanted = self.collector.bound();
        self.evidence.as_ref().map_or(wanted, |evidence| evidence.bound(wanted))
    }

    /// Scans the buckets that have been chosen.
    fn scan_buckets(&mut self) -> Result<()> {
        self.collector.scope.check_time()?;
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

        let first_new = self.candidates.len();
        self.scanner.end_round(self.collector.bound(), &mut self.candidates.waiting);
        self.drop_unwanted(first_new)
    }

    /// Takes buckets in the family's order, until the round is full or the stopping rule is met.
    /// About `rows_within` rows lie within the bound.
    fn choose_buckets(&mut self, rows_within: usize) -> Ahead {
        let bound = self.collector.bound();
        let testimony = self.evidence.as_mut().and_then(|evidence| evidence.testimony(bound));
        let findings = Findings { bound, rows_within, testimony, dimension: self.search.space.coordinates() };
        let rows = self.search.segment.tables.postings.entries(0);
        let state = ProbeState { bound, scanned: self.work().sketches as usize, rows };

        // A hit that is far nearer than the witnesses is easier to find than they are, but by less than its distance
        // suggests: it may be a lone row of a list that is otherwise far. So the probe is judged halfway between.
        let judged_at = bound.midpoint(self.bound());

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
            self.requested_lists.push(self.search.segment.tables.request(bucket, self.collector.page_cache)?);
        }
        self.lists.clear();
        for (list, bucket) in self.requested_lists.drain(..).zip(self.buckets.drain(..)) {
            self.lists.push(BucketList { entries: list.take()?, value: bucket.value });
        }

        if let Accuracy::Probes { most_candidates: Some(most), .. } = self.search.accuracy {
            keep_smallest(&mut self.lists, most);
        }
        self.collector.work.buckets += self.lists.len() as u64;
        self.lists.retain(|list| list.entries.len() > 0);
        Ok(())
    }

    fn scan(&mut self, list: BucketList) -> Result<()> {
        let len = list.entries.len();
        if let Some(evidence) = &mut self.evidence {
            evidence.start_list(list.value.unwrap_or(0.0));
        }
        // Where one hit is enough, the first candidate may spare the rest of a long list.
        let is_eager = len > STRETCH && self.collector.scope.ends_at_any_hit;

        for start in (0..len).step_by(STRETCH) {
            if self.collector.is_final() {
                break;
            }
            let bound = self.bound();
            let stretch = list.entries.slice(start, STRETCH);
            let first_new = self.candidates.len();
            self.scanner.scan(stretch, list.value, bound, &mut self.candidates.waiting);
            self.drop_unwanted(first_new)?;
            if let Some(evidence) = &mut self.evidence {
                evidence.note_survivors(&self.candidates.waiting[first_new..]);
            }
            self.collector.work.sketches += stretch.len() as u64;

            if is_eager || self.candidates.len() >= self.most_waiting {
                self.measure_best(self.collector.k().max(self.most_waiting / MEASURED_OF_PILE))?;
                // Waiting for the pile to double keeps the passes over it linear in all.
                self.most_waiting = STRETCH.max(2 * self.candidates.len());
            }
        }
        Ok(())
    }

    /// Drops the candidates from `first_new` on that are dead or out of scope, and have no copy that is wanted.
    #[inline]
    fn drop_unwanted(&mut self, first_new: usize) -> Result<()> {
        if !self.collector.scope.is_narrowed() && self.search.segment.dead.is_empty() {
            return Ok(());
        }
        let is_filtered = self.collector.scope.passing.is_some();
        let mut kept = first_new;
        for at in first_new..self.candidates.len() {
            let candidate = self.candidates.waiting[at];
            // Without a filter nearly any copy will do, and there may be very many to look through.
            let will_do = |copy| !is_filtered || self.is_wanted(copy);
            if self.is_wanted(candidate.row()) || self.copies_of(candidate.row())?.any(will_do) {
                self.candidates.waiting[kept] = candidate;
                kept += 1;
            }
        }
        self.candidates.waiting.truncate(kept);
        Ok(())
    }

    fn is_wanted(&self, row: u32) -> bool {
        let segment = self.search.segment;
        row < segment.rows.len() && !segment.dead.contains(row) && self.collector.scope.admits(self.search.address(row))
    }

    /// The later rows that have the same item, if the search looks at those. They are in no bucket themselves.
    fn copies_of(&self, row: u32) -> Result<impl Iterator<Item = u32> + use<'a>> {
        let postings = &self.search.segment.tables.postings;
        let copies = if self.collector.scope.copies { Some(postings.copies_of(row)?) } else { None };
        Ok(copies.into_iter().flatten())
    }

    fn with_copies(&self, row: u32) -> Result<impl Iterator<Item = u32> + use<'a>> {
        Ok(std::iter::once(row).chain(self.copies_of(row)?))
    }

    /// The greatest candidate that could still be a hit.
    fn last_wanted(&self) -> Candidate {
        Candidate::last_within(self.scanner.cutoff(self.bound()))
    }

    /// Measures up to `count` candidates, those with the least lower bounds first, and drops those that are then
    /// ruled out.
    fn measure_best(&mut self, count: usize) -> Result<()> {
        let mut candidates = std::mem::take(&mut self.candidates);
        for group in candidates.sort_best(count).chunks(ITEMS_AT_ONCE) {
            if group[0] > self.last_wanted() || self.collector.is_final() {
                break;
            }
            self.collector.scope.check_time()?;
            self.request_items(group)?;
            self.measure_requested()?;
        }
        candidates.remove_best(count);
        candidates.drop_beyond(self.last_wanted());
        self.candidates = candidates;
        Ok(())
    }

    /// Starts to read the items of those `candidates`, which are in order, that are new and could be hits.
    fn request_items(&mut self, candidates: &[Candidate]) -> Result<()> {
        debug_assert!(candidates.is_sorted());
        let segment = self.search.segment;
        let last = self.last_wanted();
        for &candidate in candidates.iter().take_while(|&&candidate| candidate <= last) {
            if candidate.row() >= segment.rows.len() {
                return Err(segment.tables.postings.malformed_list());
            }
            if self.measured.insert(candidate.row()) {
                let item = segment.rows.request_item(candidate.row(), self.collector.page_cache)?;
                self.requested_items.push(RequestedItem { candidate, item });
            }
        }
        Ok(())
    }

    /// Measures the requested items in order, for as long as they could be hits.
    fn measure_requested(&mut self) -> Result<()> {
        let mut requested = std::mem::take(&mut self.requested_items);
        // The pages' addresses are looked up together, so that the misses in the page tables overlap too.
        for each in &requested {
            prefetch_pages(each.start());
        }

        let mut bound = self.bound();
        let mut last = self.last_wanted();
        let mut unfetched = requested.iter();
        let mut bytes_ahead = 0;
        for (at, each) in requested.iter().enumerate() {
            if each.candidate > last || self.collector.is_final() {
                // Their sketches in other lists may yet speak for them.
                for unread in &requested[at..] {
                    self.measured.remove(&unread.candidate.row());
                }
                break;
            }
            while bytes_ahead < BYTES_AHEAD
                && let Some(later) = unfetched.next()
            {
                prefetch(later.start());
                bytes_ahead += later.start().len();
            }
            bytes_ahead -= each.start().len();

            let row = each.candidate.row();
            let distance = self.search.point.distance(each.item.take()?);
            let distance = distance.ok_or_else(|| self.search.segment.rows.malformed(row))?;
            self.collector.work.items += 1;
            if let Some(evidence) = &mut self.evidence {
                evidence.note_distance(row, distance, self.collector.bound());
            }
            if self.collector.would_take(distance) {
                self.offer_with_copies(row, distance)?;
            }
            if self.bound() < bound {
                bound = self.bound();
                last = self.last_wanted();
            }
        }
        requested.clear();
        self.requested_items = requested;
        Ok(())
    }

    fn offer_with_copies(&mut self, first: u32, distance: f64) -> Result<()> {
        for row in self.with_copies(first)? {
            if self.collector.is_final() || !self.collector.would_take(distance) {
                break;
            }
            if self.is_wanted(row) {
                self.collector.offer(distance, self.search.address(row));
            }
        }
        Ok(())
    }
}

impl<'a> RequestedItem<'a> {
    /// As much of the item as is worth prefetching. The hardware keeps up with the rest.
    #[inline]
    fn start(&self) -> &'a [u8] {
        let bytes = self.item.place();
        &bytes[..bytes.len().min(BYTES_AHEAD / 2)]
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
