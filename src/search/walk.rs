//! The query loop, for one segment and any family.
//!
//! Each round scans a few lists and then measures the most promising survivors, which tightens the bound for the next.
//! The doubtful ones wait until the end, by when the bound has ruled most of them out unread.

use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;

use super::Request;
use super::nearest::Nearest;
use super::{Scope, Work};
use crate::error::Result;
use crate::family::{Bucket, Probe, ProbeState, Scanner};
use crate::kernel::{Candidate, List, prefetch, prefetch_pages};
use crate::metric::Point;
use crate::snapshot::{RowAddress, SegmentReader};
use crate::storage::{PageCache, Requested, RequestedList, Rows};

/// A long list is scanned in stretches of this many entries, so that the bound can tighten on the way.
const STRETCH: usize = 2048;
/// Items are requested this many at a time, so that their reads and cache misses overlap.
const ITEMS_AT_ONCE: usize = 24;
/// Of those, this many bytes are on their way to the cache while one is measured.
const BYTES_AHEAD: usize = 8 << 10;
/// Under a filter, calibration is trusted if at least this share of the rows around the query pass.
pub(super) const LEAST_PASS_RATE: f64 = 0.1;
/// That share is not judged on fewer entries, unless the search ends first.
const LEAST_MET: usize = 1000;
/// If fetching a list or an item takes this long on average, some came from the disk.
const SLOW_FETCH: Duration = Duration::from_micros(10);

pub(super) struct Walk<'a, 's> {
    part: &'a SegmentReader,
    number: u32,
    query: &'a Point,
    probe: Box<dyn Probe + 'a>,
    params: crate::family::SearchParams,
    scanner: Box<dyn Scanner + 'a>,
    nearest: &'a mut Nearest<'s>,
    round: Vec<Bucket>,
    requested: Vec<RequestedList<'a>>,
    lists: Vec<(List<'a>, Option<f32>)>,
    items: Vec<(Candidate, Requested<'a>)>,
    scanned: usize,
    /// The survivors that a filter was asked about, and those that it let through.
    met: usize,
    passed: usize,
    candidates: Vec<Candidate>,
    /// With this many candidates waiting, some are measured even in the middle of a round.
    crowd: usize,
    /// A row may be in several of the buckets probed.
    seen: FxHashSet<u32>,
}

impl<'a, 's> Walk<'a, 's> {
    pub fn new(
        part: &'a SegmentReader,
        number: u32,
        query: &'a Point,
        (hashing, params): (&'a dyn crate::family::Hashing, crate::family::SearchParams),
        nearest: &'a mut Nearest<'s>,
    ) -> Self {
        let (probe, mut scanner) = hashing.probe(query, params);
        scanner.start(part.rows.len() as usize);
        Self {
            part,
            number,
            query,
            probe,
            params,
            scanner,
            nearest,
            round: Vec::with_capacity(16),
            requested: Vec::with_capacity(8),
            lists: Vec::with_capacity(8),
            items: Vec::with_capacity(ITEMS_AT_ONCE),
            scanned: 0,
            met: 0,
            passed: 0,
            candidates: Vec::with_capacity(1024),
            crowd: STRETCH,
            seen: FxHashSet::with_capacity_and_hasher(200, Default::default()),
        }
    }

    pub fn run(mut self, request: &Request) -> Result<()> {
        let (start, fetches) = (Instant::now(), |work: Work| work.buckets + work.items + work.sketches / 1024);
        let before = fetches(self.nearest.work);
        while self.step(request)? {
            let fetched = (fetches(self.nearest.work) - before) as u32;
            if start.elapsed() > SLOW_FETCH * fetched {
                self.nearest.page_cache = PageCache::Doubtful;
            }
        }
        Ok(())
    }

    /// Like [`Walk::run`], but gives up and returns false if too few of the rows that it meets pass the filter.
    pub fn run_while_rows_pass(mut self, request: &Request) -> Result<bool> {
        while (self.met < LEAST_MET || self.pass_rate() >= LEAST_PASS_RATE) && self.step(request)? {}
        Ok(self.pass_rate() >= LEAST_PASS_RATE)
    }

    /// Adds the rows that the sketches cannot rule out, each once, without measuring any.
    pub fn list_survivors(mut self, request: &Request, out: &mut Vec<RowAddress>) -> Result<()> {
        self.crowd = usize::MAX;
        while self.scan_round(request, self.candidates.len())? {}
        self.seen.reserve(self.candidates.len());
        for first in std::mem::take(&mut self.candidates).into_iter().map(Candidate::row) {
            if self.seen.insert(first) {
                let rows = [first].into_iter().chain(self.copies_of(first)?).filter(|&row| self.is_wanted(row));
                out.extend(rows.map(|row| RowAddress { segment: self.number, row }));
            }
        }
        Ok(())
    }

    /// Does one round, and says whether another is due.
    pub fn step(&mut self, request: &Request) -> Result<bool> {
        if !self.scan_round(request, (self.nearest.len() as f64 / self.pass_rate()) as usize)? {
            return self.measure_best(usize::MAX).map(|()| false);
        }
        // A near query gives up on a round after three far items for each table, and goes on to the next.
        self.measure_best(if request.is_near() { 3 * self.part.tables.postings.tables() } else { request.k })?;
        Ok(!self.nearest.is_final())
    }

    fn pass_rate(&self) -> f64 {
        (self.passed + 1) as f64 / (self.met + 1) as f64
    }

    /// Scans the family's next buckets, if it names any. `found` is as in [`ProbeState`].
    fn scan_round(&mut self, request: &Request, found: usize) -> Result<bool> {
        self.nearest.scope.check_time()?;
        let (bound, rows) = (self.nearest.bound(), self.part.tables.postings.entries(0));
        for _ in 0..self.probe.round_length() {
            if super::stop::is_enough(&self.params, self.probe.coverage(bound), bound, found) {
                break;
            }
            self.probe.advance(ProbeState { bound, scanned: self.scanned, rows }, &mut self.round);
        }
        if self.round.is_empty() {
            return Ok(false);
        }
        self.fetch_lists(request)?;
        self.lists.first().inspect(|(list, _)| list.prefetch());
        for at in 0..self.lists.len() {
            let (list, value) = self.lists[at];
            self.scanned += list.len();
            self.scan(self.lists.get(at + 1).map_or(list, |(next, _)| list.followed_by(next)), value)?;
        }
        self.gather(|scanner, bound, out| scanner.end_round(bound, out)).map(|()| true)
    }

    /// Turns the round's buckets into lists, none of them empty.
    fn fetch_lists(&mut self, request: &Request) -> Result<()> {
        for &bucket in &self.round {
            self.requested.push(self.part.tables.request(bucket, self.nearest.page_cache)?);
        }
        self.lists.clear();
        for (list, bucket) in self.requested.drain(..).zip(self.round.drain(..)) {
            self.lists.push((list.take()?, bucket.value));
        }
        request.candidates.inspect(|&most| keep_smallest(&mut self.lists, most));
        self.nearest.work.buckets += self.lists.len() as u64;
        self.lists.retain(|(list, _)| list.len() > 0);
        Ok(())
    }

    fn scan(&mut self, list: List, value: Option<f32>) -> Result<()> {
        for start in (0..list.len()).step_by(STRETCH) {
            if self.nearest.is_final() {
                break;
            }
            let stretch = list.slice(start, STRETCH);
            self.gather(|scanner, bound, out| scanner.scan(stretch, value, bound, out))?;
            self.nearest.work.sketches += stretch.len() as u64;
            // Where one hit is enough, the first candidate may spare the rest of a long list.
            if self.candidates.len() >= self.crowd
                || (list.len() > STRETCH && self.nearest.scope.enough_before.is_some())
            {
                self.measure_best(self.nearest.k().max(self.crowd / 64))?;
                self.drop_ruled_out();
                self.crowd = STRETCH.max(2 * self.candidates.len());
            }
        }
        Ok(())
    }

    /// Takes the candidates that `scan` finds, less those that could not be hits.
    #[inline]
    fn gather(&mut self, scan: impl FnOnce(&mut dyn Scanner, f64, &mut Vec<Candidate>)) -> Result<()> {
        let first_new = self.candidates.len();
        scan(&mut *self.scanner, self.nearest.bound(), &mut self.candidates);
        let Scope { admits, passing, .. } = self.nearest.scope;
        if admits.is_none() && passing.is_none() && self.part.dead.is_empty() {
            return Ok(());
        }
        let mut kept = first_new;
        for at in first_new..self.candidates.len() {
            let candidate = self.candidates[at];
            // Without a filter nearly any copy will do, and there may be very many to look through.
            let will_do = |copy| passing.is_none() || self.is_wanted(copy);
            if self.is_wanted(candidate.row()) || self.copies_of(candidate.row())?.any(will_do) {
                self.candidates[kept] = candidate;
                kept += 1;
            }
        }
        if passing.is_some() {
            (self.met, self.passed) = (self.met + self.candidates.len() - first_new, self.passed + kept - first_new);
        }
        self.candidates.truncate(kept);
        Ok(())
    }

    fn is_wanted(&self, row: u32) -> bool {
        row < self.part.rows.len()
            && !self.part.dead.contains(row)
            && self.nearest.scope.admits(RowAddress { segment: self.number, row })
    }

    fn copies_of(&self, row: u32) -> Result<impl Iterator<Item = u32> + use<'a>> {
        let copies = self.nearest.scope.copies.then(|| self.part.tables.postings.copies_of(row)).transpose()?;
        Ok(copies.into_iter().flatten())
    }

    fn last_wanted(&self) -> Candidate {
        Candidate::last_within(self.scanner.cutoff(self.nearest.bound()))
    }

    fn drop_ruled_out(&mut self) {
        // Whether a candidate stays is unpredictable, so this is `retain` without its branch.
        let (last, mut kept) = (self.last_wanted(), 0);
        for at in 0..self.candidates.len() {
            let candidate = self.candidates[at];
            self.candidates[kept] = candidate;
            kept += usize::from(candidate <= last);
        }
        self.candidates.truncate(kept);
    }

    /// Measures up to `count` candidates, those with the least lower bounds first.
    fn measure_best(&mut self, count: usize) -> Result<()> {
        if self.nearest.bound().is_finite() {
            self.drop_ruled_out();
        }
        let mut candidates = std::mem::take(&mut self.candidates);
        let count = count.min(candidates.len());
        if count < candidates.len() {
            candidates.select_nth_unstable(count);
        }
        candidates[..count].sort_unstable();
        for group in candidates[..count].chunks(ITEMS_AT_ONCE) {
            if group[0] > self.last_wanted() || self.nearest.is_final() {
                break;
            }
            self.measure(group)?;
        }
        candidates.drain(..count);
        self.candidates = candidates;
        Ok(())
    }

    /// Measures the candidates in order, for as long as they could be hits, and offers each with its copies.
    fn measure(&mut self, candidates: &[Candidate]) -> Result<()> {
        self.nearest.scope.check_time()?;
        let SegmentReader { rows: segment, tables: buckets, .. } = self.part;
        let mut last = self.last_wanted();
        let mut items = std::mem::take(&mut self.items);
        for &candidate in candidates.iter().take_while(|&&candidate| candidate <= last) {
            if candidate.row() >= segment.len() {
                return Err(buckets.postings.malformed_list());
            }
            if self.seen.insert(candidate.row()) {
                items.push((candidate, segment.request_item(candidate.row(), self.nearest.page_cache)?));
            }
        }
        let starts = || items.iter().map(|(_, item)| &item.place()[..item.place().len().min(BYTES_AHEAD / 2)]);
        starts().for_each(prefetch_pages);
        let (mut unfetched, mut bytes_ahead) = (starts(), 0);
        for ((candidate, item), start) in items.iter().zip(starts()) {
            if *candidate > last || self.nearest.is_final() {
                break;
            }
            while bytes_ahead < BYTES_AHEAD
                && let Some(later) = unfetched.next()
            {
                prefetch(later);
                bytes_ahead += later.len();
            }
            bytes_ahead -= start.len();
            let distance = self.query.distance(item.take()?).ok_or_else(|| segment.malformed(candidate.row()))?;
            self.nearest.work.items += 1;
            if self.nearest.would_take(distance) {
                self.offer(candidate.row(), distance)?;
                last = self.last_wanted();
            }
        }
        items.clear();
        self.items = items;
        Ok(())
    }

    fn offer(&mut self, first: u32, distance: f64) -> Result<()> {
        for row in [first].into_iter().chain(self.copies_of(first)?) {
            if self.nearest.is_final() || !self.nearest.would_take(distance) {
                break;
            }
            if self.is_wanted(row) {
                self.nearest.offer(distance, RowAddress { segment: self.number, row });
            }
        }
        Ok(())
    }
}

/// Keeps lists from the smallest up, until they hold more than `most` distinct rows.
fn keep_smallest(lists: &mut Vec<(List, Option<f32>)>, most: usize) {
    lists.sort_by_key(|(list, _)| list.len());
    let mut held = FxHashSet::default();
    lists.retain(|(list, _)| {
        let is_needed = held.len() <= most;
        held.extend(list.rows().take_while(|_| is_needed));
        is_needed
    });
}
