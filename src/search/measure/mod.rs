//! The one place where rows become hits. Plans only name rows; this sees to copies, dead rows, scope and prefetching.
//!
//! Rows that come with lower bounds go to a [`Measurer`], which reads as few as it can. Any others are [scanned](scan).

mod candidates;

pub(super) use self::candidates::Measurer;
use super::collector::Collector;
use super::scope::SegmentSearch;
use super::stopping::Evidence;
use crate::error::Result;
use crate::kernel::screen::RUN;
use crate::kernel::{prefetch, prefetch_pages};
use crate::metric::Point;
use crate::snapshot::{Corpus, RowAddress, SegmentReader};
use crate::storage::Rows;

pub(super) fn scan_segment(search: SegmentSearch, collector: &mut Collector) -> Result<()> {
    let SegmentSearch { segment, number, point, .. } = search;
    let SegmentReader { rows, dead, .. } = segment;
    if let Some(passing) = collector.scope.passing_in(number) {
        return scan(&**rows, number, passing.iter(), point, collector);
    }
    if dead.is_empty() {
        return scan(&**rows, number, 0..rows.len(), point, collector);
    }
    // Stepping through the dead rows beside the others is quicker than looking each row up.
    let mut dead = dead.iter().peekable();
    let live = (0..rows.len()).filter(|row| dead.next_if_eq(row).is_none());
    scan(&**rows, number, live, point, collector)
}

pub(super) fn scan_tail(corpus: &Corpus, point: &Point, collector: &mut Collector) -> Result<()> {
    let live = corpus.tail.live_rows().map(|(row, _)| row);
    scan(&corpus.tail, corpus.in_tail(0).segment, live, point, collector)
}

/// Offers the collector the rows of some entries of posting lists, each with its copies.
pub(super) fn scan_entries(search: SegmentSearch, mut rows: Vec<u32>, collector: &mut Collector) -> Result<()> {
    let SegmentSearch { segment, number, point, .. } = search;
    let postings = &segment.tables()?.postings;
    if collector.scope.copies {
        for at in 0..rows.len() {
            rows.extend(postings.copies_of(rows[at])?);
        }
    }
    rows.sort_unstable();
    if rows.last().is_some_and(|&row| row >= segment.rows.len()) {
        return Err(postings.malformed_list());
    }
    scan(&*segment.rows, number, rows.into_iter().filter(|&row| !segment.dead.contains(row)), point, collector)
}

/// Offers the collector one live row, if it is in scope.
#[inline]
pub(super) fn one(
    rows: &(impl Rows + ?Sized),
    address: RowAddress,
    point: &Point,
    collector: &mut Collector,
) -> Result<()> {
    if !collector.is_final() && collector.scope.admits(address) {
        collector.offer(point.distance_to(rows, address.row)?, address);
    }
    Ok(())
}

/// Offers the collector those of the `live` rows that are in its scope. They must come in rising order.
pub(super) fn scan(
    rows: &impl Rows,
    segment: u32,
    live: impl Iterator<Item = u32>,
    point: &Point,
    collector: &mut Collector,
) -> Result<()> {
    scan_for_evidence(rows, segment, live, point, collector, None)
}

/// Like [`scan`], and also tells `evidence` of the rows that are near enough to be witnesses.
pub(super) fn scan_for_evidence(
    rows: &impl Rows,
    segment: u32,
    mut live: impl Iterator<Item = u32>,
    point: &Point,
    collector: &mut Collector,
    mut evidence: Option<&mut Evidence>,
) -> Result<()> {
    let mut run = Vec::new();
    let mut items = [[].as_slice(); RUN];
    while !collector.is_final() {
        collector.scope.check_time()?;
        run.clear();
        run.extend(live.by_ref().take(RUN));
        if run.is_empty() {
            break;
        }
        debug_assert!(run.is_sorted());
        if collector.scope.is_narrowed() {
            run.retain(|&row| collector.scope.admits(RowAddress { segment, row }));
        }

        rows.items(&run, &mut items)?;
        let items = &items[..run.len()];
        if is_scattered(&run) {
            prefetch_items(items);
        }
        collector.work.items += run.len() as u64;

        // A cheap pass in single precision leaves a bit set for each item that may be within the bound.
        let bits_in_run = u64::MAX.unbounded_shr((RUN - run.len()) as u32);
        let bound = evidence.as_ref().map_or(collector.bound(), |evidence| evidence.bound(collector.bound()));
        let mut survivors = point.screen(items, bound) & bits_in_run;
        while survivors != 0 && !collector.is_final() {
            let at = survivors.trailing_zeros() as usize;
            let distance = point.distance(items[at]).ok_or_else(|| rows.malformed(run[at]))?;
            if let Some(evidence) = &mut evidence {
                evidence.note_distance(run[at], distance, collector.bound());
            }
            collector.offer(distance, RowAddress { segment, row: run[at] });
            survivors &= survivors - 1;
        }
    }
    Ok(())
}

/// Whether a run skips most rows, so that the hardware would not fetch ahead by itself.
fn is_scattered(run: &[u32]) -> bool {
    matches!(run, [first, .., last] if (last - first) as usize > 2 * run.len())
}

/// Fetches scattered items together: first their pages' addresses, and then their bytes.
#[inline]
pub(super) fn prefetch_items(items: &[&[u8]]) {
    for item in items {
        prefetch_pages(item);
    }
    for item in items {
        prefetch(item);
    }
}
