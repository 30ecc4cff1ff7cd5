//! How to search one segment: by probing its buckets, by sweeping its sketches, or by measuring its rows.

use super::costs::Costs;
use super::query::{Accuracy, Neighbours};
use super::scope::SegmentSearch;
use crate::error::{Result, ensure_option};
use crate::family::{Effort, SearchParams};
use crate::limits;
use crate::snapshot::Calibration;

/// Under a filter, calibration is trusted if at least this share of the rows around the query pass. The k hits then
/// lie among the 10k nearest rows, and a k of 100 is calibrated. With a lower share they would lie further out than
/// any neighbour that was measured; a higher one would send more filtered queries to the sweep.
pub(super) const LEAST_PASS_RATE: f64 = 0.1;

/// Passing rows that cost less than this to measure, some hundreds of microseconds, are not worth a trial that may
/// have to be thrown away.
const CHEAP_SCAN: f64 = 4e6;

/// A search by centres measures some percent of the rows, passing or not, so a filter that leaves less than this
/// share is quicker to scan.
const LEAST_SHARE_FOR_CENTRES: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Plan {
    /// Measure every row in scope.
    MeasureRows,
    /// Measure the rows around the nearest centres, for a distance that the sketches cannot estimate.
    MeasureAroundCentres,
    /// Probe buckets and scan their sketches. A family that needs calibration and is given no effort sweeps them all.
    Probe(SearchParams),
}

/// All that the choice of a plan depends on.
#[derive(Clone, Copy)]
pub(super) struct Planner<'a> {
    wanted: Neighbours,
    accuracy: Accuracy,
    /// Whether the query's distance is the one that the sketches estimate.
    can_be_hashed: bool,
    costs: Costs,
    tables: usize,
    calibration: &'a Calibration,
    live_rows: f64,
    /// The rows that pass the filter, if there is one.
    passing_rows: Option<f64>,
    /// The segment's share of the index's records.
    share: f64,
}

impl<'a> Planner<'a> {
    /// `records` counts those of the whole index.
    pub fn new(search: SegmentSearch<'a>, passing_rows: Option<u64>, records: usize) -> Self {
        let live_rows = search.segment.live() as f64;
        Self {
            wanted: search.wanted,
            accuracy: search.accuracy,
            can_be_hashed: search.point.can_be_hashed(),
            costs: Costs::of(search.segment, search.space),
            tables: search.segment.tables.postings.tables(),
            calibration: &search.segment.tables.calibration,
            live_rows,
            passing_rows: passing_rows.map(|rows| rows as f64),
            share: live_rows / records as f64,
        }
    }

    /// A plan that keeps the recall whatever rows the search meets.
    pub fn plan(&self) -> Result<Plan> {
        if self.accuracy == Accuracy::Exact {
            return Ok(Plan::MeasureRows);
        }
        if !self.can_be_hashed {
            let is_narrow = self.passing_rows.is_some_and(|rows| rows < LEAST_SHARE_FOR_CENTRES * self.live_rows);
            return Ok(if is_narrow { Plan::MeasureRows } else { Plan::MeasureAroundCentres });
        }
        if let Some(per_table) = self.accuracy.probes() {
            let probes = per_table.saturating_mul(self.tables);
            let most = limits::PROBES;
            ensure_option!(probes <= most, "that is {probes} probes in all tables, over the limit of {most}");
            return Ok(Plan::Probe(self.params(None)));
        }
        Ok(match self.passing_rows {
            None => Plan::Probe(self.params(self.effort(self.wanted.k))),
            Some(rows) if self.costs.of_measuring(rows) < self.costs.of_sweep() => Plan::MeasureRows,
            // The hits may lie further out than any that were calibrated on, so a formula must hold the recall.
            Some(_) => Plan::Probe(self.params(None)),
        })
    }

    /// Under a filter, a cheaper probe to try before the [plan](Self::plan). It keeps the recall only if
    /// [`LEAST_PASS_RATE`] of the rows that it meets pass, and is thrown away if they do not.
    pub fn trial(&self) -> Option<SearchParams> {
        let passing_rows = self.passing_rows?;
        let is_promising = matches!(self.accuracy, Accuracy::Recall { .. })
            && self.can_be_hashed
            && passing_rows >= LEAST_PASS_RATE * self.live_rows
            && self.costs.of_measuring(passing_rows) >= CHEAP_SCAN;
        if !is_promising {
            return None;
        }
        let farthest_rank = (self.wanted.k as f64 / LEAST_PASS_RATE) as usize;
        let effort = self.effort(self.wanted.k)?.max(self.effort(farthest_rank)?);
        Some(self.params(Some(effort)))
    }

    fn params(&self, effort: Option<Effort>) -> SearchParams {
        SearchParams { miss: self.accuracy.miss(), radius: self.wanted.radius, probes: self.accuracy.probes(), effort }
    }

    /// `None` if calibration cannot vouch for the recall.
    fn effort(&self, k: usize) -> Option<Effort> {
        let miss = self.accuracy.miss() as f32;
        if self.wanted.radius.is_some() || self.wanted.approx.is_some() {
            // Any number of rows may lie within a bound that is not the kth distance.
            return self.calibration.effort_for_any_k(miss);
        }
        let effort = self.calibration.effort(k as f32, miss)?;
        if self.share >= 1.0 {
            return Some(effort);
        }
        // Under a bound that it shares with other segments, this one holds only its share of the hits.
        Some(effort.max(self.calibration.effort(k as f32 * self.share as f32, miss)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::snapshot::{CalibrationPoint, Level};

    const EFFORT: Effort = Effort { reach: 1.0, errors: 2.0 };

    /// Vouches for a recall of 0.98.
    fn calibration() -> Calibration {
        let level = |k| Level { k, points: vec![CalibrationPoint { miss: 0.02, effort: EFFORT }] };
        Calibration { levels: vec![level(1), level(100)] }
    }

    /// A million rows of 128 floats.
    fn planner(calibration: &Calibration) -> Planner<'_> {
        Planner {
            wanted: Neighbours::top(10),
            accuracy: Accuracy::Recall { miss: 0.05 },
            can_be_hashed: true,
            costs: Costs { rows: 1e6, entry: 24.0, item: 512.0 },
            tables: 1,
            calibration,
            live_rows: 1e6,
            passing_rows: None,
            share: 1.0,
        }
    }

    fn effort(planner: Planner) -> Option<Effort> {
        let Plan::Probe(params) = planner.plan().unwrap() else { panic!("it does not probe") };
        params.effort
    }

    #[test]
    fn a_recall_is_probed_for_if_calibration_vouches_for_it_and_else_swept_for() {
        let calibration = calibration();
        assert_eq!(effort(planner(&calibration)), Some(EFFORT));
        assert_eq!(effort(Planner { accuracy: Accuracy::Recall { miss: 0.001 }, ..planner(&calibration) }), None);
        let exact = Planner { accuracy: Accuracy::Exact, ..planner(&calibration) };
        assert_eq!(exact.plan().unwrap(), Plan::MeasureRows);
    }

    #[test]
    fn a_filter_is_measured_swept_or_tried_as_it_widens() {
        let calibration = calibration();
        let filtered = |rows| Planner { passing_rows: Some(rows), ..planner(&calibration) };
        // A sweep costs 48 million, and each row 768: they are even at 62,500 rows.
        assert_eq!(filtered(62_000.0).plan().unwrap(), Plan::MeasureRows);
        assert_eq!(effort(filtered(63_000.0)), None);
        assert_eq!(filtered(99_000.0).trial(), None);
        assert_eq!(filtered(101_000.0).trial().unwrap().effort, Some(EFFORT));
        assert_eq!(planner(&calibration).trial(), None);
    }

    #[test]
    fn a_query_that_cannot_be_hashed_goes_by_centres_unless_its_filter_is_narrow() {
        let calibration = calibration();
        let masked = Planner { can_be_hashed: false, ..planner(&calibration) };
        assert_eq!(masked.plan().unwrap(), Plan::MeasureAroundCentres);
        assert_eq!(Planner { passing_rows: Some(1000.0), ..masked }.plan().unwrap(), Plan::MeasureRows);
    }

    #[test]
    fn dictated_probes_are_obeyed_up_to_their_limit() {
        let calibration = calibration();
        let dictated = |per_table| Planner {
            accuracy: Accuracy::Probes { per_table, most_candidates: None, miss: 0.05 },
            passing_rows: Some(10.0),
            ..planner(&calibration)
        };
        assert_eq!(effort(dictated(3)), None);
        assert!(dictated(limits::PROBES + 1).plan().is_err());
    }
}
