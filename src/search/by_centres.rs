//! Searching by a distance that the sketches cannot estimate: masked, robust, or from a flat.
//!
//! The buckets' centres are ranked by that distance, and the rows around the nearest are measured. Nothing was
//! calibrated for it, so the search stops by its own evidence alone.

use roaring::RoaringBitmap;

use super::collector::{Collector, Found};
use super::evidence::Evidence;
use super::exact;
use super::query::{Accuracy, Neighbours};
use super::scope::{Scope, SegmentSearch};
use super::stop::{estimated_miss, tolerance};
use crate::error::Result;
use crate::family::CentreGap;
use crate::kernel::Candidate;
use crate::metric::Geometry;
use crate::snapshot::SegmentReader;
use crate::storage::{Rows, Tail};

/// The centres that are put in order at first, which is as far as most queries go. A query that goes further ranks
/// four times as many as it has used, so that the ranking is repeated only a few times.
const FIRST_RANKED: usize = 32;

/// Scattered rows cost about twice what they do in order. So once one row in this many has been measured, the rest are
/// scanned, and the search has lost less than a tenth against an exact one.
const ROWS_PER_ROW_PROBED: u32 = 12;

pub(super) fn search(search: SegmentSearch, collector: &mut Collector) -> Result<()> {
    let SegmentSearch { segment, number, point, .. } = search;
    let centres = segment.tables.centres(search.space)?;
    let mut ranked = Vec::new();
    let mut evidence = Evidence::new();
    let mut measured = RoaringBitmap::new();

    for probed in 0..centres.len() as usize {
        if probed == ranked.len() {
            ranked = nearest_centres(search, centres, FIRST_RANKED.max(4 * probed))?;
        }
        let centre = ranked[probed];
        let is_enough = match search.accuracy.probes() {
            Some(probes) => probed >= probes,
            None => probed >= 2 && is_evidence_enough(search, &ranked[..=probed], &mut evidence, collector.bound()),
        };
        if is_enough || collector.is_final() {
            break;
        }
        if search.accuracy.probes().is_none() && measured.len() > u64::from(segment.rows.len() / ROWS_PER_ROW_PROBED) {
            let mut rest = RoaringBitmap::new();
            rest.insert_range(0..segment.rows.len());
            rest = rest - measured - &*segment.dead;
            return exact::scan(&*segment.rows, number, rest.into_iter(), point, collector);
        }

        evidence.start_list(squared(search, centre.distance));
        measure_around(search, centre.address.row, &mut measured, &mut evidence, collector)?;
    }
    Ok(())
}

/// `centres` holds those that have been probed, and then the next.
fn is_evidence_enough(search: SegmentSearch, centres: &[Found], evidence: &mut Evidence, bound: f64) -> bool {
    let [_, second, .., next] = centres else { return false };
    let gap = CentreGap {
        probed: centres.len() - 1,
        second: squared(search, second.distance),
        next: squared(search, next.distance),
        bound: squared(search, bound),
        is_bound_exact: true,
        residual: f32::INFINITY,
    };
    let estimate = estimated_miss(gap, evidence.testimony(bound), search.space.coordinates());
    estimate <= tolerance(search.accuracy.miss())
}

/// A distance as the evidence takes it: in proportion to a squared length.
fn squared(search: SegmentSearch, distance: f64) -> f32 {
    // One less a cosine is half a squared chord already.
    let is_angular = search.space.metric.geometry() == Geometry::Angular;
    (if is_angular { distance } else { distance * distance }) as f32
}

/// The `count` nearest centres, in order. A centre's number is its row.
fn nearest_centres(search: SegmentSearch, centres: &Tail, count: usize) -> Result<Vec<Found>> {
    let mut nearest = Collector::new(Neighbours::top(count), Accuracy::Exact, search.space.metric, Scope::EVERYTHING);
    exact::scan(centres, 0, 0..centres.len(), search.point, &mut nearest)?;
    let mut found: Vec<_> = nearest.found().collect();
    found.sort_unstable_by_key(|found| (*found, found.address));
    Ok(found)
}

/// Measures the live rows around a centre, with their copies, unless they have been `measured` before.
fn measure_around(
    search: SegmentSearch,
    centre: u32,
    measured: &mut RoaringBitmap,
    evidence: &mut Evidence,
    collector: &mut Collector,
) -> Result<()> {
    let SegmentReader { rows: stored, tables, dead } = search.segment;
    let bucket = tables.hashing(search.space)?.around(centre);
    let list = tables.request(bucket, collector.page_cache)?.take()?;
    collector.work.buckets += 1;

    let mut rows = RoaringBitmap::new();
    let mut copies = RoaringBitmap::new();
    for row in list.rows() {
        evidence.note_survivors(&[Candidate::new(f32::INFINITY, row)]);
        if !measured.contains(row) {
            rows.insert(row);
            copies.extend(tables.postings.copies_of(row)?);
        }
    }
    if rows.max().max(copies.max()).is_some_and(|row| row >= stored.len()) {
        return Err(tables.postings.malformed_list());
    }
    *measured |= &rows | &copies;

    let SegmentSearch { number, point, .. } = search;
    exact::scan_for_evidence(&**stored, number, (rows - &**dead).into_iter(), point, collector, Some(evidence))?;
    // Every row that will ever be a witness is one already.
    evidence.end_round(Candidate::last_within(0.0));
    // A copy stands in no list, so it has nothing to tell.
    exact::scan(&**stored, number, (copies - &**dead).into_iter(), point, collector)
}
