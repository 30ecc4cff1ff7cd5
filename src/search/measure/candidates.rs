//! Measuring the rows that have survived a scan of their sketches, the most promising first.

use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::family::Scanner;
use crate::kernel::{Candidate, prefetch, prefetch_pages};
use crate::search::collector::Collector;
use crate::search::scope::SegmentSearch;
use crate::search::stopping::Evidence;
use crate::storage::{Requested, Rows};

/// Items are requested this many at a time, so that their reads and cache misses overlap. More would be fetched only
/// to be ruled out by those before them.
const ITEMS_AT_ONCE: usize = 24;

/// While one item is measured, this many bytes of the next are on their way. It is a quarter of a small L1 cache.
const BYTES_AHEAD: usize = 8 << 10;

/// Room for the survivors of a first round, when there is no bound yet and every entry survives.
const USUAL_CANDIDATES: usize = 1024;

/// A row may be here more than once, since it stands in several buckets.
#[derive(Default)]
pub(in crate::search) struct Candidates {
    /// In no order. Scanners append to it.
    pub waiting: Vec<Candidate>,
}

impl Candidates {
    fn new() -> Self {
        Self { waiting: Vec::with_capacity(USUAL_CANDIDATES) }
    }

    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    /// Drops those whose lower bounds lie beyond that of `last`.
    fn drop_beyond(&mut self, last: Candidate) {
        // Whether a candidate stays is unpredictable, so this is `retain` without its branch.
        let mut kept = 0;
        for at in 0..self.waiting.len() {
            let candidate = self.waiting[at];
            self.waiting[kept] = candidate;
            kept += usize::from(candidate <= last);
        }
        self.waiting.truncate(kept);
    }

    /// Moves up to `count` with the least lower bounds to the front, in order, and returns them.
    fn sort_best(&mut self, count: usize) -> &[Candidate] {
        let count = count.min(self.waiting.len());
        if count < self.waiting.len() {
            self.waiting.select_nth_unstable(count);
        }
        self.waiting[..count].sort_unstable();
        &self.waiting[..count]
    }

    /// Removes what [`Candidates::sort_best`] returned for this `count`.
    fn remove_best(&mut self, count: usize) {
        self.waiting.drain(..count.min(self.waiting.len()));
    }
}

/// Turns the candidates of one segment into hits.
pub(in crate::search) struct Measurer<'a, 's> {
    search: SegmentSearch<'a>,
    pub collector: &'a mut Collector<'s>,
    /// Gathered for as long as the stopping rule needs it.
    pub evidence: Option<Evidence>,
    pub candidates: Candidates,
    /// Whether a candidate also stands for the later rows that have its item.
    has_copies: bool,
    /// A row may be in several of the buckets probed.
    measured: FxHashSet<u32>,
    /// Working space.
    requested_items: Vec<RequestedItem<'a>>,
}

/// A candidate whose item is on its way.
struct RequestedItem<'a> {
    candidate: Candidate,
    item: Requested<'a>,
}

impl<'a, 's> Measurer<'a, 's> {
    /// For candidates that are entries of posting lists.
    pub fn of_entries(search: SegmentSearch<'a>, collector: &'a mut Collector<'s>, evidence: Option<Evidence>) -> Self {
        Self { has_copies: collector.scope.copies, evidence, ..Self::of_rows(search, collector) }
    }

    /// For candidates that stand for themselves alone.
    pub fn of_rows(search: SegmentSearch<'a>, collector: &'a mut Collector<'s>) -> Self {
        Self {
            search,
            collector,
            evidence: None,
            candidates: Candidates::new(),
            has_copies: false,
            measured: FxHashSet::with_capacity_and_hasher(200, Default::default()),
            requested_items: Vec::with_capacity(ITEMS_AT_ONCE),
        }
    }

    /// The greatest distance at which a row must still be found, as a hit or as a witness.
    #[inline]
    pub fn bound(&self) -> f64 {
        let wanted = self.collector.bound();
        self.evidence.as_ref().map_or(wanted, |evidence| evidence.bound(wanted))
    }

    /// Drops the candidates from `first_new` on that are dead or out of scope, and have no copy that is wanted.
    #[inline]
    pub fn drop_unwanted(&mut self, first_new: usize) -> Result<()> {
        if self.is_every_row_wanted() {
            return Ok(());
        }
        let mut kept = first_new;
        for at in first_new..self.candidates.len() {
            let candidate = self.candidates.waiting[at];
            if self.stands_for_wanted(candidate.row())? {
                self.candidates.waiting[kept] = candidate;
                kept += 1;
            }
        }
        self.candidates.waiting.truncate(kept);
        Ok(())
    }

    #[inline]
    pub fn is_every_row_wanted(&self) -> bool {
        !self.collector.scope.is_narrowed() && self.search.segment.dead.is_empty()
    }

    /// Whether a row is wanted, or one of its copies.
    #[inline]
    pub fn stands_for_wanted(&self, row: u32) -> Result<bool> {
        // Without a filter nearly any live copy will do, and there may be very many to look through.
        let is_filtered = self.collector.scope.passing.is_some();
        let will_do = |copy| if is_filtered { self.is_wanted(copy) } else { !self.search.segment.dead.contains(copy) };
        Ok(self.is_wanted(row) || self.copies_of(row)?.any(will_do))
    }

    pub fn is_wanted(&self, row: u32) -> bool {
        let segment = self.search.segment;
        row < segment.rows.len() && !segment.dead.contains(row) && self.collector.scope.admits(self.search.address(row))
    }

    /// The later rows that have the same item, if the search looks at those. They are in no bucket themselves.
    fn copies_of(&self, row: u32) -> Result<impl Iterator<Item = u32> + use<'a>> {
        let postings = &self.search.segment.tables()?.postings;
        let copies = if self.has_copies { Some(postings.copies_of(row)?) } else { None };
        Ok(copies.into_iter().flatten())
    }

    pub fn with_copies(&self, row: u32) -> Result<impl Iterator<Item = u32> + use<'a>> {
        Ok(std::iter::once(row).chain(self.copies_of(row)?))
    }

    /// The greatest candidate that could still be a hit.
    pub fn last_wanted(&self, scanner: &dyn Scanner) -> Candidate {
        Candidate::last_within(scanner.cutoff(self.bound()))
    }

    /// Measures up to `count` candidates, those with the least lower bounds first, and drops those that are then
    /// ruled out.
    pub fn measure_best(&mut self, count: usize, scanner: &dyn Scanner) -> Result<()> {
        let mut candidates = std::mem::take(&mut self.candidates);
        for group in candidates.sort_best(count).chunks(ITEMS_AT_ONCE) {
            if group[0] > self.last_wanted(scanner) || self.collector.is_final() {
                break;
            }
            self.collector.scope.check_time()?;
            self.request_items(group, scanner)?;
            self.measure_requested(scanner)?;
        }
        candidates.remove_best(count);
        candidates.drop_beyond(self.last_wanted(scanner));
        self.candidates = candidates;
        Ok(())
    }

    /// Starts to read the items of those `candidates`, which are in order, that are new and could be hits.
    fn request_items(&mut self, candidates: &[Candidate], scanner: &dyn Scanner) -> Result<()> {
        debug_assert!(candidates.is_sorted());
        let segment = self.search.segment;
        let last = self.last_wanted(scanner);
        for &candidate in candidates.iter().take_while(|&&candidate| candidate <= last) {
            if candidate.row() >= segment.rows.len() {
                return Err(segment.tables()?.postings.malformed_list());
            }
            if self.measured.insert(candidate.row()) {
                let item = segment.rows.request_item(candidate.row(), self.collector.page_cache)?;
                self.requested_items.push(RequestedItem { candidate, item });
            }
        }
        Ok(())
    }

    /// Measures the requested items in order, for as long as they could be hits.
    fn measure_requested(&mut self, scanner: &dyn Scanner) -> Result<()> {
        let mut requested = std::mem::take(&mut self.requested_items);
        // The pages' addresses are looked up together, so that the misses in the page tables overlap too.
        for each in &requested {
            prefetch_pages(each.start());
        }

        let mut bound = self.bound();
        let mut last = self.last_wanted(scanner);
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
                last = self.last_wanted(scanner);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_sorted_list() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut all: Vec<_> = (0..500).map(|row| Candidate::new(random.f32() - 0.5, row)).collect();
        let mut candidates = Candidates { waiting: all.clone() };
        all.retain(|candidate| candidate.lower_bound() <= 0.25);
        all.sort_by(|a, b| a.lower_bound().total_cmp(&b.lower_bound()));

        candidates.drop_beyond(Candidate::last_within(0.25));
        assert_eq!(candidates.sort_best(10), &all[..10]);
        candidates.remove_best(10);
        assert_eq!(candidates.sort_best(usize::MAX), &all[10..]);
    }
}
