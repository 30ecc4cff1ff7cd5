//! Searching by a distance that the sketches cannot estimate: masked, robust, or from a flat.
//!
//! The buckets' centres are ranked by that distance, and the rows around the nearest are measured. Nothing was
//! calibrated for it, so what stands behind the search's own evidence is only a rule of thumb. A flat has
//! that rule alone.

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::family::{CentreGap, Residuals};
use crate::kernel::Candidate;
use crate::metric::Geometry;
use crate::search::collector::Collector;
use crate::search::collector::Found;
use crate::search::measure;
use crate::search::query::{Accuracy, Neighbours};
use crate::search::scope::{Scope, SegmentSearch};
use crate::search::stopping::Evidence;
use crate::search::stopping::{Patience, estimated_miss, tolerance};
use crate::snapshot::SegmentReader;
use crate::storage::{Rows, Tail};

/// The centres that are put in order at first, which is as far as most queries go. A query that goes further ranks
/// four times as many as it has used, so that the ranking is repeated only a few times.
const FIRST_RANKED: usize = 32;

/// Scattered rows cost somewhat more than they do in order. So once one row in this many has been measured, the rest
/// are scanned. Any sooner, and searches that would have stopped a little later would read everything.
/// Each direction of a flat adds a product to every distance, beside which the scattering matters that much less.
const ROWS_PER_ROW_PROBED: u32 = 4;

pub(in crate::search) fn search(search: SegmentSearch, collector: &mut Collector) -> Result<()> {
    let SegmentSearch { segment, number, point, accuracy, .. } = search;
    let centres = segment.tables()?.centres(search.space)?;
    let mut ranked = Vec::new();
    let mut evidence = Evidence::new();
    let mut patience = Patience::new(accuracy.miss(), point.directions().len());
    let mut measured = RoaringBitmap::new();
    let products = 1 + point.directions().len() as u64;
    let most_measured = products * u64::from(segment.rows.len() / ROWS_PER_ROW_PROBED);

    for probed in 0..centres.len() as usize {
        if probed == ranked.len() {
            ranked = nearest_centres(search, centres, FIRST_RANKED.max(4 * probed))?;
        }
        let scale = Scale::new(search, &ranked);
        let is_enough = match accuracy.probes() {
            Some(probes) => probed >= probes,
            None => {
                // The estimate is for the rows around a point. A flat has no surroundings that lists could cover.
                let is_point = point.directions().is_empty();
                patience.is_spent(probed, collector.len())
                    && (!is_point
                        || is_evidence_enough(search, scale, &ranked[..=probed], &mut evidence, collector.bound())?)
            }
        };
        if is_enough || collector.is_final() {
            break;
        }
        if accuracy.probes().is_none() && measured.len() > most_measured {
            let mut rest = RoaringBitmap::new();
            rest.insert_range(0..segment.rows.len());
            rest = rest - measured - &*segment.dead;
            return measure::scan(&*segment.rows, number, rest.into_iter(), point, collector);
        }

        let earlier_bound = collector.bound();
        let earlier_hits = collector.len();
        evidence.start_list(scale.squared(ranked[probed].distance));
        measure_around(search, ranked[probed].address.row, &mut measured, &mut evidence, collector)?;
        if collector.bound() != earlier_bound || collector.len() != earlier_hits || earlier_bound.is_infinite() {
            patience.note_gain(probed + 1);
        }
    }
    Ok(())
}

/// `centres` holds those that have been probed, and then the next.
fn is_evidence_enough(
    search: SegmentSearch,
    scale: Scale,
    centres: &[Found],
    evidence: &mut Evidence,
    bound: f64,
) -> Result<bool> {
    let [_, second, .., next] = centres else { return Ok(false) };
    // The residuals' length is in the segment's own coordinates, and so of no use here.
    let dimension = search.segment.tables()?.centred(search.space)?.residuals().dimension;
    let gap = CentreGap {
        probed: centres.len() - 1,
        second: scale.squared(second.distance),
        next: scale.squared(next.distance),
        bound: scale.squared(bound),
        is_bound_exact: true,
        residuals: Residuals { dimension, ..Residuals::UNKNOWN },
    };
    let estimate = estimated_miss(gap, evidence.recaptures(bound), search.space.coordinates());
    Ok(estimate <= tolerance(search.accuracy.miss()))
}

/// Brings distances to the form that the evidence takes: squared lengths, of a size that suits `f32`.
#[derive(Clone, Copy)]
struct Scale {
    unit: f64,
    is_angular: bool,
}

impl Scale {
    /// It is the same for any longer run of the `ranked` centres.
    fn new(search: SegmentSearch, ranked: &[Found]) -> Self {
        let farthest = ranked.iter().take(FIRST_RANKED).next_back().map_or(0.0, |centre| centre.distance);
        let is_angular = search.space.metric.geometry() == Geometry::Angular;
        Self { unit: farthest.max(f64::MIN_POSITIVE), is_angular }
    }

    fn squared(self, distance: f64) -> f32 {
        let length = distance / self.unit;
        // One less a cosine is half a squared chord already.
        (if self.is_angular { length } else { length * length }) as f32
    }
}

/// The `count` nearest centres, in order. A centre's number is its row.
fn nearest_centres(search: SegmentSearch, centres: &Tail, count: usize) -> Result<Vec<Found>> {
    let mut nearest = Collector::new(Neighbours::top(count), Accuracy::Exact, search.space.metric, Scope::EVERYTHING);
    measure::scan(centres, 0, 0..centres.len(), search.point, &mut nearest)?;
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
    let SegmentReader { rows: stored, dead, .. } = search.segment;
    let tables = search.segment.tables()?;
    let bucket = tables.centred(search.space)?.around(centre);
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
    measure::scan_for_evidence(&**stored, number, (rows - &**dead).into_iter(), point, collector, Some(evidence))?;
    // Every row that will ever be a witness is one already.
    evidence.end_round(Candidate::last_within(0.0));
    // A copy stands in no list, so it has nothing to tell.
    measure::scan(&**stored, number, (copies - &**dead).into_iter(), point, collector)
}
