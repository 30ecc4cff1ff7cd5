//! Searching by a distance that the sketches cannot estimate: masked, robust, or from a flat.
//!
//! The buckets' centres are ranked by that distance, and the rows around the nearest are measured.

use rustc_hash::FxHashSet;

use super::collector::Collector;
use super::exact;
use super::query::{Accuracy, Neighbours};
use super::scope::{Scope, SegmentSearch};
use super::stop::Patience;
use crate::error::Result;
use crate::snapshot::SegmentReader;
use crate::storage::{Rows, Tail};

/// The centres that are put in order at first, which is as far as most queries go. A query that goes further ranks
/// four times as many as it has used, so that the ranking is repeated only a few times.
const FIRST_RANKED: usize = 32;

pub(super) fn search(search: SegmentSearch, collector: &mut Collector) -> Result<()> {
    let centres = search.segment.tables.centres(search.space)?;
    if centres.len() == 0 {
        return exact::scan_segment(search, collector);
    }

    let mut patience = Patience::new(search.accuracy, search.point.directions().len());
    let mut ranked = Vec::new();
    let mut seen = FxHashSet::default();
    for probed in 0..centres.len() as usize {
        if collector.is_final() || patience.is_spent(probed, collector.len()) {
            break;
        }
        if probed == ranked.len() {
            ranked = nearest_centres(search, centres, FIRST_RANKED.max(4 * probed))?;
        }

        let earlier_bound = collector.bound();
        let earlier_hits = collector.len();
        let rows = rows_around(search, ranked[probed], collector, &mut seen)?;
        exact::scan(&*search.segment.rows, search.number, rows.into_iter(), search.point, collector)?;
        if collector.bound() != earlier_bound || collector.len() != earlier_hits || earlier_bound.is_infinite() {
            patience.note_gain(probed + 1);
        }
    }
    Ok(())
}

/// The numbers of the `count` nearest centres, in order.
fn nearest_centres(search: SegmentSearch, centres: &Tail, count: usize) -> Result<Vec<u32>> {
    let mut nearest = Collector::new(Neighbours::top(count), Accuracy::Exact, search.space.metric, Scope::EVERYTHING);
    exact::scan(centres, 0, 0..centres.len(), search.point, &mut nearest)?;
    let mut found: Vec<_> = nearest.found().collect();
    found.sort_unstable_by_key(|found| (*found, found.address));
    Ok(found.into_iter().map(|found| found.address.row).collect())
}

/// The live rows around a centre that have not been seen, with their copies, in rising order.
fn rows_around(
    search: SegmentSearch,
    centre: u32,
    collector: &mut Collector,
    seen: &mut FxHashSet<u32>,
) -> Result<Vec<u32>> {
    let SegmentReader { rows: stored, tables, dead } = search.segment;
    let bucket = tables.hashing(search.space)?.around(centre);
    let list = tables.request(bucket, collector.page_cache)?.take()?;
    collector.work.buckets += 1;

    let mut rows = Vec::new();
    for row in list.rows() {
        if seen.insert(row) {
            rows.push(row);
            rows.extend(tables.postings.copies_of(row)?);
        }
    }
    rows.retain(|&row| !dead.contains(row));
    rows.sort_unstable();
    rows.dedup();
    if rows.last().is_some_and(|&row| row >= stored.len()) {
        return Err(tables.postings.malformed_list());
    }
    Ok(rows)
}
