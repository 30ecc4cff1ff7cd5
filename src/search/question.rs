//! One search of a corpus: choosing, for each segment, between its buckets and an exact scan.

use super::Request;
use super::landmarks::Landmarks;
use super::nearest::Nearest;
use super::walk::{LEAST_PASS_RATE, Walk};
use super::{Scope, exact};
use crate::error::{Result, ensure_option};
use crate::family::SearchParams;
use crate::limits;
use crate::metric::{Point, Space};
use crate::snapshot::{Corpus, SegmentReader};

/// Rows that cost less than this to measure are not worth probing for under a filter.
const CHEAP_SCAN: f64 = 4e6;

#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    pub corpus: &'a Corpus,
    pub space: &'a Space,
    pub request: Request,
    pub scope: Scope<'a>,
}

impl<'a> Question<'a> {
    /// The same question, for another number of hits.
    pub fn top(&self, k: usize) -> Self {
        Self { request: Request { k, ..self.request }, ..*self }
    }

    /// Segments share one bound. The oldest is the largest, so it goes first and tightens the bound for the rest.
    pub fn nearest(&self, query: &Point) -> Result<Nearest<'a>> {
        let mut nearest = Nearest::new(&self.request, self.space.metric, self.scope);
        for (number, part) in (0..).zip(&self.corpus.segments).skip(self.scope.first_part as usize) {
            if !nearest.is_final() {
                self.search_part(part, number, query, &mut nearest)?;
            }
        }
        exact::scan_tail(self.corpus, query, &mut nearest)?;
        Ok(nearest)
    }

    fn search_part(&self, part: &SegmentReader, number: u32, query: &Point, nearest: &mut Nearest) -> Result<()> {
        let request = &self.request;
        if request.exact {
            return exact::scan_segment(part, number, query, nearest);
        }
        if !query.can_be_hashed() {
            return Landmarks { part, number, space: self.space, request, query }.search(nearest);
        }
        let hashing = part.tables.hashing(self.space)?;
        if let Some(params) = self.hopeful_demand(part, number) {
            let before = nearest.clone();
            if Walk::new(part, number, query, (hashing, params), nearest).run_while_rows_pass(request)? {
                return Ok(());
            }
            nearest.go_back_to(before);
        }
        if self.is_narrow(part, number) {
            return exact::scan_segment(part, number, query, nearest);
        }
        Walk::new(part, number, query, (hashing, self.params(part)?), nearest).run(request)
    }

    /// Under a filter the hits may lie further out than any that were calibrated on, so a formula must hold the recall.
    pub fn params(&self, part: &SegmentReader) -> Result<SearchParams> {
        let Request { miss, radius, probes, .. } = self.request;
        let (all, most) = (probes.unwrap_or(1).saturating_mul(part.tables.postings.tables()), limits::PROBES);
        ensure_option!(all <= most, "that is {all} probes in all tables, over the limit of {most}");
        let calibration = Some(&part.tables.calibration).filter(|_| self.scope.passing.is_none());
        let effort = calibration.and_then(|calibration| calibration.effort(&self.request, self.share(part)));
        Ok(SearchParams { miss, radius, probes, effort })
    }

    /// Calibration does hold if enough of the rows around the query pass, for the hits are then among a few times k.
    fn hopeful_demand(&self, part: &SegmentReader, number: u32) -> Option<SearchParams> {
        let passing = self.scope.passing_in(number)?.len() as f64;
        if passing < LEAST_PASS_RATE * part.live() as f64 || passing * part.cost_of_item(self.space) < CHEAP_SCAN {
            return None;
        }
        let Request { k, miss, radius, probes, .. } = self.request;
        let effort = |k| part.tables.calibration.effort(&Request { k, ..self.request }, self.share(part));
        let effort = effort(k)?.max(effort((k as f64 / LEAST_PASS_RATE) as usize)?);
        Some(SearchParams { miss, radius, probes, effort: Some(effort) })
    }

    /// Whether measuring the rows that pass the filter costs less than scanning every sketch.
    pub fn is_narrow(&self, part: &SegmentReader, number: u32) -> bool {
        let passing = self.scope.passing_in(number).filter(|_| self.request.probes.is_none());
        passing.is_some_and(|rows| rows.len() as f64 * part.cost_of_item(self.space) < part.cost_of_sweep())
    }

    fn share(&self, part: &SegmentReader) -> f64 {
        part.live() as f64 / self.corpus.len() as f64
    }
}
