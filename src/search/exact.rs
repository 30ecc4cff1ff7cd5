//! Measuring every row: an exact search, and the tail of any search.

use super::nearest::Nearest;
use crate::error::Result;
use crate::kernel::screen::RUN;
use crate::kernel::{prefetch, prefetch_pages};
use crate::metric::Point;
use crate::snapshot::{Corpus, RowAddress, SegmentReader};
use crate::storage::Rows;

pub(super) fn scan_segment(part: &SegmentReader, number: u32, query: &Point, nearest: &mut Nearest) -> Result<()> {
    if let Some(passing) = nearest.scope.passing_in(number) {
        return scan(&*part.rows, number, passing.iter().filter(|&row| !part.dead.contains(row)), query, nearest);
    }
    if part.dead.is_empty() {
        return scan(&*part.rows, number, 0..part.rows.len(), query, nearest);
    }
    let mut dead = part.dead.iter().peekable();
    let live = (0..part.rows.len()).filter(|row| dead.next_if_eq(row).is_none());
    scan(&*part.rows, number, live, query, nearest)
}

pub(super) fn scan_tail(corpus: &Corpus, query: &Point, nearest: &mut Nearest) -> Result<()> {
    scan(&corpus.tail, corpus.in_tail(0).segment, corpus.tail.live_rows().map(|(row, _)| row), query, nearest)
}

/// `live` rises.
pub(super) fn scan(
    rows: &impl Rows,
    part: u32,
    mut live: impl Iterator<Item = u32>,
    query: &Point,
    nearest: &mut Nearest,
) -> Result<()> {
    let (mut run, mut items) = (Vec::new(), [[].as_slice(); RUN]);
    while !nearest.is_final() {
        nearest.scope.check_time()?;
        run.clear();
        run.extend(live.by_ref().take(RUN));
        if run.is_empty() {
            break;
        }
        if nearest.scope.admits.is_some() || nearest.scope.passing.is_some() {
            run.retain(|&row| nearest.scope.admits(RowAddress { segment: part, row }));
        }
        rows.items(&run, &mut items)?;
        if matches!(run[..], [first, .., last] if (last - first) as usize > 2 * run.len()) {
            items[..run.len()].iter().for_each(|item| prefetch_pages(item));
            items[..run.len()].iter().for_each(|item| prefetch(item));
        }
        nearest.work.items += run.len() as u64;
        let mut near =
            query.screen(&items[..run.len()], nearest.bound()) & u64::MAX.unbounded_shr((RUN - run.len()) as u32);
        while near != 0 && !nearest.is_final() {
            let (row, item) = (run[near.trailing_zeros() as usize], items[near.trailing_zeros() as usize]);
            nearest.offer(query.distance(item).ok_or_else(|| rows.malformed(row))?, RowAddress { segment: part, row });
            near &= near - 1;
        }
    }
    Ok(())
}
