//! Searching by a distance that the sketches know nothing of: masked, robust, or from a flat.
//!
//! The buckets' centres are ranked by that distance, and the rows around the nearest are measured. Nothing was
//! calibrated for it, so a query judges for itself when to stop. The share of the neighbours that lie past the jth
//! bucket falls at least as fast as 1/j on real data, and is about 1/(k + 1) past the last bucket that gave a hit.

use rustc_hash::FxHashSet;

use super::Request;
use super::nearest::Nearest;
use super::{Scope, exact};
use crate::error::Result;
use crate::metric::{Point, Space};
use crate::snapshot::SegmentReader;
use crate::storage::{Rows, Tail};

/// A query goes at least this many times as far as the last bucket that gave a hit, and further for a high recall.
const LEAST_PATIENCE: f64 = 2.0;
const MARGIN: f64 = 1.5;
/// Hits in the first few buckets say little of how many more there are.
const LEAST_LAST_GAIN: usize = 3;
const FIRST_RANKED: usize = 32;
/// A filter that leaves less than this share of the rows is quicker to scan.
const NARROW: f64 = 0.05;

/// One query's search of one segment.
pub(super) struct Landmarks<'a> {
    pub part: &'a SegmentReader,
    pub number: u32,
    pub space: &'a Space,
    pub request: &'a Request,
    pub query: &'a Point,
}

impl Landmarks<'_> {
    pub fn search(&self, nearest: &mut Nearest) -> Result<()> {
        let Self { part, number, space, query, .. } = *self;
        let centres = part.tables.centres(space)?;
        let passing = nearest.scope.passing_in(number);
        if centres.len() == 0 || passing.is_some_and(|rows| (rows.len() as f64) < NARROW * part.live() as f64) {
            return exact::scan_segment(part, number, query, nearest);
        }
        let (mut ranked, mut seen) = (Vec::new(), FxHashSet::default());
        let (mut probed, mut last_gain) = (0, LEAST_LAST_GAIN);
        while probed < self.reach(last_gain, nearest.len()).min(centres.len() as usize) && !nearest.is_final() {
            if probed == ranked.len() {
                ranked = self.rank(centres, FIRST_RANKED.max(4 * probed))?;
            }
            let before = (nearest.bound(), nearest.len());
            let rows = self.rows_around(ranked[probed], nearest, &mut seen)?;
            exact::scan(&*part.rows, number, rows.into_iter(), query, nearest)?;
            probed += 1;
            if (nearest.bound(), nearest.len()) != before || nearest.bound().is_infinite() {
                last_gain = last_gain.max(probed);
            }
        }
        Ok(())
    }

    /// The buckets to probe if no later one gives a hit.
    fn reach(&self, last_gain: usize, hits: usize) -> usize {
        let patience = LEAST_PATIENCE.max(MARGIN / (self.request.miss * (hits + 1) as f64));
        // A flat passes near many buckets, so its neighbours are spread over more of them.
        let spread = ((1 + self.query.directions().len()) as f64).sqrt();
        self.request.probes.unwrap_or((patience * spread * last_gain as f64).ceil() as usize)
    }

    /// The numbers of the `count` nearest centres, in order.
    fn rank(&self, centres: &Tail, count: usize) -> Result<Vec<u32>> {
        let request = Request { k: count, exact: true, ..Request::default() };
        let mut nearest = Nearest::new(&request, self.space.metric, Scope::EVERYTHING);
        exact::scan(centres, 0, 0..centres.len(), self.query, &mut nearest)?;
        let mut found = Vec::from_iter(nearest.found());
        found.sort_unstable_by_key(|found| (*found, found.place));
        Ok(found.into_iter().map(|found| found.place.row).collect())
    }

    /// The live rows around a centre that have not been seen, with their copies, in order.
    fn rows_around(&self, centre: u32, nearest: &mut Nearest, seen: &mut FxHashSet<u32>) -> Result<Vec<u32>> {
        let (SegmentReader { rows: segment, tables: buckets, dead }, mut rows) = (self.part, Vec::new());
        let list = buckets.request(buckets.hashing(self.space)?.around(centre), nearest.page_cache)?.take()?;
        nearest.work.buckets += 1;
        for row in list.rows().filter(|&row| seen.insert(row)) {
            rows.extend([row].into_iter().chain(buckets.postings.copies_of(row)?).filter(|&row| !dead.contains(row)));
        }
        rows.sort_unstable();
        rows.dedup();
        if rows.last().is_some_and(|&row| row >= segment.len()) {
            Err(buckets.postings.malformed_list())
        } else {
            Ok(rows)
        }
    }
}
