//! Searching the rows that pass a filter through their own sketches, wherever their buckets lie.
//!
//! No bucket is chosen, so no row is missed but by its sketch, whose error has a formula. That holds for any query and
//! any filter, and the cost follows the rows that pass.

use roaring::RoaringBitmap;

use super::candidates::Candidates;
use super::collector::Collector;
use super::exact;
use super::scope::SegmentSearch;
use crate::error::Result;
use crate::family::Scanner;
use crate::kernel::{Buffer, Candidate, LANES, Line, List};
use crate::storage::{RowSketches, Rows};

/// Sketches are requested this many at a time, so that their cache misses overlap, and they still fit the first cache.
const STRETCH: usize = 8 * LANES;
/// With this many candidates waiting, the best are measured, so that the bound rules out more of those to come.
const FIRST_PILE: usize = 512;
/// After the most promising k, candidates are measured this many at a time. More would be fetched only to be ruled out
/// by those before them.
const ITEMS_AT_ONCE: usize = 16;

/// A sketch's lower bound lies this many standard `errors` below its estimate.
pub(super) fn search(search: SegmentSearch, errors: f32, collector: &mut Collector) -> Result<()> {
    let segment = search.segment;
    let hashing = segment.tables.hashing(search.space)?;
    let passing = collector.scope.passing_in(search.number);
    let (Some(sketches), Some(sketcher), Some(passing)) = (&segment.sketches, hashing.row_sketcher(), passing) else {
        return exact::scan_segment(search, collector);
    };
    let mut sift =
        Sift { search, scanner: sketcher.scanner(search.point, errors), candidates: Candidates::new(), collector };
    sift.scan(sketches, hashing.sketch_words(), passing)?;
    sift.measure_best(sift.collector.k())?;
    sift.measure_best(usize::MAX)
}

struct Sift<'a, 's> {
    search: SegmentSearch<'a>,
    scanner: Box<dyn Scanner>,
    candidates: Candidates,
    collector: &'a mut Collector<'s>,
}

impl Sift<'_, '_> {
    fn scan(&mut self, sketches: &RowSketches, words: usize, passing: &RoaringBitmap) -> Result<()> {
        // An entry is a sketch and a row.
        let mut lines: Buffer<Line> = Buffer::stale(STRETCH / LANES * (words + 1));
        let mut rows = passing.iter();
        let mut stretch = [0; STRETCH];
        let mut of_stretch = [[].as_slice(); STRETCH];
        let mut most_waiting = FIRST_PILE;
        while !self.collector.is_final() {
            let stretch = &*rows.next_many(&mut stretch);
            if stretch.is_empty() {
                break;
            }
            self.collector.scope.check_time()?;
            sketches.get_all(stretch, words, self.collector.page_cache, &mut of_stretch)?;
            lay_out(stretch, &of_stretch, words, &mut lines);
            let list = List::new(&lines, words + 1, 0, stretch.len());
            self.scanner.scan(list, None, self.collector.bound(), &mut self.candidates.waiting);
            self.collector.work.sketches += stretch.len() as u64;
            if self.candidates.len() >= most_waiting {
                self.measure_best(self.collector.k())?;
                // Waiting for the pile to double keeps the passes over it linear in all.
                most_waiting = FIRST_PILE.max(2 * self.candidates.len());
            }
        }
        Ok(())
    }

    /// Measures up to `count` candidates, those with the least lower bounds first, and drops those that are then
    /// ruled out.
    fn measure_best(&mut self, count: usize) -> Result<()> {
        let SegmentSearch { segment, point, .. } = self.search;
        let last_wanted = |collector: &Collector| Candidate::last_within(self.scanner.cutoff(collector.bound()));
        let mut rows = Vec::with_capacity(ITEMS_AT_ONCE);
        let mut items = [[].as_slice(); ITEMS_AT_ONCE];
        for group in self.candidates.sort_best(count).chunks(ITEMS_AT_ONCE) {
            let last = last_wanted(self.collector);
            rows.clear();
            rows.extend(group.iter().take_while(|&&candidate| candidate <= last).map(|candidate| candidate.row()));
            if rows.is_empty() {
                break;
            }
            self.collector.scope.check_time()?;
            rows.sort_unstable();
            segment.rows.items(&rows, &mut items)?;
            exact::prefetch_items(&items[..rows.len()]);

            // Half of them are hits, so a screen would cost more than it spared.
            for (&row, item) in rows.iter().zip(items) {
                let address = self.search.address(row);
                if !self.collector.is_final() && self.collector.scope.admits(address) {
                    self.collector.offer(point.distance(item).ok_or_else(|| segment.rows.malformed(row))?, address);
                    self.collector.work.items += 1;
                }
            }
        }
        self.candidates.remove_best(count);
        self.candidates.drop_beyond(last_wanted(self.collector));
        Ok(())
    }
}

/// Puts the sketches of some rows into blocks, as a posting list has them.
fn lay_out(rows: &[u32], sketches: &[&[u8]], words: usize, lines: &mut [Line]) {
    let blocks = lines.chunks_exact_mut(words + 1);
    for ((rows, sketches), block) in rows.chunks(LANES).zip(sketches.chunks(LANES)).zip(blocks) {
        for (lane, sketch) in (0..LANES).zip(&sketches[..rows.len()]) {
            for (line, &word) in block.iter_mut().zip(sketch.as_chunks().0) {
                line.words_mut()[lane] = u32::from_le_bytes(word);
            }
        }
        block[words].words_mut()[..rows.len()].copy_from_slice(rows);
    }
}
