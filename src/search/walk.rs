//! The query loop, for one segment and any family.
//!
//! Each round scans a few lists and then measures the most promising survivors, which tightens the bound for the next.
//! The doubtful ones wait until the end, by when the bound has ruled most of them out unread.

use rustc_hash::FxHashSet;

use super::nearest::Nearest;
use super::options::Request;
use super::{Part, Place};
use crate::error::Result;
use crate::family::{Bucket, Probe, Scanner, Status};
use crate::kernel::{Candidate, List, prefetch};
use crate::metric::Point;
use crate::storage::Rows;

/// A long list is scanned in stretches of this many entries, so that the bound can tighten on the way.
const STRETCH: usize = 2048;
/// Items are fetched this many at a time, so that their cache misses overlap.
const READ_AHEAD: usize = 8;
const ITEM_PREFETCH: usize = 2048;

pub(super) struct Walk<'a, 's> {
    part: &'a Part,
    number: u32,
    query: &'a Point,
    scanner: Box<dyn Scanner + 'a>,
    nearest: &'a mut Nearest<'s>,
    candidates: Vec<Candidate>,
    /// With this many candidates waiting, some are measured even in the middle of a round.
    crowd: usize,
    /// A row may be in several of the buckets probed.
    seen: FxHashSet<u32>,
}

impl<'a, 's> Walk<'a, 's> {
    pub fn new(
        part: &'a Part,
        number: u32,
        query: &'a Point,
        scanner: Box<dyn Scanner + 'a>,
        nearest: &'a mut Nearest<'s>,
    ) -> Self {
        let seen = FxHashSet::with_capacity_and_hasher(100, Default::default());
        Self { part, number, query, scanner, nearest, candidates: Vec::with_capacity(1024), crowd: STRETCH, seen }
    }

    pub fn run(mut self, probe: &mut dyn Probe, request: &Request) -> Result<()> {
        let postings = &self.part.buckets.postings;
        let (mut round, mut lists, mut scanned) = (Vec::with_capacity(16), Vec::with_capacity(16), 0);
        // A near query gives up on a round after three far items for each table, and goes on to the next.
        let per_round = if request.is_near() { 3 * postings.tables() } else { request.k };
        self.scanner.start(self.part.segment.len() as usize);
        while !self.nearest.is_final() {
            let (bound, found) = (self.nearest.bound(), self.nearest.len());
            probe.next_round(Status { bound, found, scanned, rows: postings.entries(0) }, &mut round);
            if round.is_empty() {
                return self.measure_best(usize::MAX);
            }
            for Bucket { table, key, value } in round.drain(..) {
                let entries = key.map_or(Ok(0..postings.entries(table)), |key| postings.bucket(table, key))?;
                lists.push((postings.list(table, entries)?, value));
            }
            request.candidates.inspect(|&most| keep_smallest(&mut lists, most));
            self.nearest.work.buckets += lists.len() as u64;
            lists[0].0.prefetch();
            for (at, &(list, value)) in lists.iter().enumerate() {
                lists.get(at + 1).inspect(|(next, _)| next.prefetch());
                scanned += list.len();
                self.scan(list, value)?;
            }
            lists.clear();
            self.gather(|scanner, bound, out| scanner.end_round(bound, out))?;
            self.measure_best(per_round)?;
        }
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
        if self.nearest.scope.admits.is_none() && self.part.dead.is_empty() {
            return Ok(());
        }
        let mut kept = first_new;
        for at in first_new..self.candidates.len() {
            let candidate = self.candidates[at];
            if self.is_wanted(candidate.row()) || self.copies_of(candidate.row())?.next().is_some() {
                self.candidates[kept] = candidate;
                kept += 1;
            }
        }
        self.candidates.truncate(kept);
        Ok(())
    }

    fn is_wanted(&self, row: u32) -> bool {
        row < self.part.segment.len()
            && !self.part.dead.contains(row)
            && self.nearest.scope.admits(Place { part: self.number, row })
    }

    fn copies_of(&self, row: u32) -> Result<impl Iterator<Item = u32> + use<'a>> {
        let copies = self.nearest.scope.copies.then(|| self.part.buckets.postings.copies_of(row)).transpose()?;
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
        for group in candidates[..count].chunks(READ_AHEAD) {
            let last = self.last_wanted();
            if group[0] > last || self.nearest.is_final() {
                break;
            }
            self.measure(group.iter().take_while(|&&candidate| candidate <= last).map(|candidate| candidate.row()))?;
        }
        candidates.drain(..count);
        self.candidates = candidates;
        Ok(())
    }

    /// Measures at most [`READ_AHEAD`] rows, and offers each with its copies.
    fn measure(&mut self, rows: impl Iterator<Item = u32>) -> Result<()> {
        let Part { segment, buckets, .. } = self.part;
        let (mut fetched, mut len) = ([(0, [].as_slice()); READ_AHEAD], 0);
        for row in rows {
            if row >= segment.len() {
                return Err(buckets.postings.malformed_list());
            }
            if self.seen.insert(row) {
                let item = segment.item(row)?;
                prefetch(&item[..item.len().min(ITEM_PREFETCH)]);
                (fetched[len], len) = ((row, item), len + 1);
            }
        }
        for &(row, item) in &fetched[..len] {
            if self.nearest.is_final() {
                break;
            }
            let distance = self.query.distance(item).ok_or_else(|| segment.malformed(row))?;
            self.nearest.work.items += 1;
            if self.nearest.would_take(distance) {
                self.offer(row, distance)?;
            }
        }
        Ok(())
    }

    fn offer(&mut self, first: u32, distance: f64) -> Result<()> {
        for row in [first].into_iter().chain(self.copies_of(first)?) {
            if self.nearest.is_final() || !self.nearest.would_take(distance) {
                break;
            }
            if self.is_wanted(row) {
                self.nearest.offer(distance, Place { part: self.number, row });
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
