//! Searching the rows that pass a filter through their own sketches, wherever their buckets lie.
//!
//! No bucket is chosen, so no row is missed but by its sketch, whose error has a formula. That holds for any query and
//! any filter, and the cost follows the rows that pass.

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::family::Scanner;
use crate::kernel::{Buffer, LANES, Line, List};
use crate::search::collector::Collector;
use crate::search::measure::{self, Measurer};
use crate::search::scope::SegmentSearch;
use crate::storage::RowSketches;

/// Sketches are requested this many at a time, so that their cache misses overlap, and they still fit the first cache.
const STRETCH: usize = 8 * LANES;
/// With this many candidates waiting, the best are measured, so that the bound rules out more of those to come.
const FIRST_PILE: usize = 512;
/// A sketch's lower bound lies this many standard `errors` below its estimate.
pub(in crate::search) fn search(search: SegmentSearch, errors: f32, collector: &mut Collector) -> Result<()> {
    let segment = search.segment;
    let hashing = segment.tables()?.hashing(search.space)?;
    let passing = collector.scope.passing_in(search.number);
    let (Some(sketches), Some(sketcher), Some(passing)) = (segment.sketches(), hashing.row_sketcher(), passing) else {
        return measure::scan_segment(search, collector);
    };
    let mut scanner = sketcher.scanner(search.point, errors);
    let mut measurer = Measurer::of_rows(search, collector);
    scan(sketches, hashing.sketch_words(), passing, &mut *scanner, &mut measurer)?;
    measurer.measure_best(measurer.collector.k(), &*scanner)?;
    measurer.measure_best(usize::MAX, &*scanner)
}

fn scan(
    sketches: &RowSketches,
    words: usize,
    passing: &RoaringBitmap,
    scanner: &mut dyn Scanner,
    measurer: &mut Measurer,
) -> Result<()> {
    // An entry is a sketch and a row.
    let mut lines: Buffer<Line> = Buffer::stale(STRETCH / LANES * (words + 1));
    let mut rows = passing.iter();
    let mut stretch = [0; STRETCH];
    let mut of_stretch = [[].as_slice(); STRETCH];
    let mut most_waiting = FIRST_PILE;
    while !measurer.collector.is_final() {
        let stretch = &*rows.next_many(&mut stretch);
        if stretch.is_empty() {
            break;
        }
        measurer.collector.scope.check_time()?;
        sketches.get_all(stretch, words, measurer.collector.page_cache, &mut of_stretch)?;
        lay_out(stretch, &of_stretch, words, &mut lines);
        let list = List::new(&lines, words + 1, 0, stretch.len());
        scanner.scan(list, None, measurer.bound(), &mut measurer.candidates.waiting);
        measurer.collector.work.sketches += stretch.len() as u64;
        if measurer.candidates.len() >= most_waiting {
            measurer.measure_best(measurer.collector.k(), scanner)?;
            // Waiting for the pile to double keeps the passes over it linear in all.
            most_waiting = FIRST_PILE.max(2 * measurer.candidates.len());
        }
    }
    Ok(())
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
