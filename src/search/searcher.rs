//! Finding a point's neighbours in one snapshot: each segment by its own plan, and then the tail.

use roaring::RoaringBitmap;

use super::collector::Collector;
use super::measure;
use super::plan::{Planner, QueryOrigin, SegmentPlan};
use super::query::{Accuracy, Neighbours};
use super::scope::{Scope, SegmentSearch};
use super::segment::walk::{Step, Walk};
use super::segment::{by_centres, containment, follow, sift};
use crate::error::Result;
use crate::metric::{Point, Space};
use crate::snapshot::{Corpus, SegmentReader};

/// Finds neighbours among the rows in scope, as accurately as was asked.
#[derive(Clone, Copy)]
pub(super) struct Searcher<'a> {
    pub corpus: &'a Corpus,
    pub space: &'a Space,
    pub accuracy: Accuracy,
    pub origin: QueryOrigin,
    pub scope: Scope<'a>,
}

impl<'a> Searcher<'a> {
    pub fn find(&self, point: &Point, wanted: Neighbours) -> Result<Collector<'a>> {
        let mut collector = self.collector(wanted);
        if wanted.radius.is_some() && point.is_blank() {
            return Ok(collector);
        }
        // The segments share one bound. The oldest is the largest, so it goes first and tightens it for the rest.
        for search in self.segments(point, wanted) {
            self.search_segment(search, &mut collector)?;
        }
        measure::scan_tail(self.corpus, point, &mut collector)?;
        Ok(collector)
    }

    pub fn collector(&self, wanted: Neighbours) -> Collector<'a> {
        Collector::new(wanted, self.accuracy, self.space.metric, self.scope)
    }

    /// The search of each segment for `point`'s neighbours, oldest first.
    pub fn segments<'p>(&self, point: &'p Point, wanted: Neighbours) -> impl Iterator<Item = SegmentSearch<'p>>
    where
        'a: 'p,
    {
        let Self { corpus, space, accuracy, .. } = *self;
        let search = move |(number, segment): (u32, &'a SegmentReader)| SegmentSearch {
            segment,
            number,
            space,
            point,
            wanted,
            accuracy,
        };
        (0..).zip(&corpus.segments).map(search)
    }

    pub fn planner<'p>(&self, search: SegmentSearch<'p>) -> Result<Planner<'p>> {
        let passing = self.scope.passing_in(search.number).map(RoaringBitmap::len);
        Planner::new(search, self.origin, passing, self.corpus.len())
    }

    pub fn search_segment(&self, search: SegmentSearch, collector: &mut Collector) -> Result<()> {
        if collector.is_final() || collector.scope.first_row_in(search.number).is_none() {
            return Ok(());
        }
        let planner = self.planner(search)?;
        Self::carry_out(planner.plan()?, &planner, search, collector)
    }

    fn carry_out(plan: SegmentPlan, planner: &Planner, search: SegmentSearch, collector: &mut Collector) -> Result<()> {
        match plan {
            SegmentPlan::SiftRows { errors } => sift::search(search, errors, collector),
            SegmentPlan::MeasureRows => measure::scan_segment(search, collector),
            SegmentPlan::MeasureAroundCentres => by_centres::search(search, collector),
            SegmentPlan::ScanBlooms => containment::search(search, collector),
            SegmentPlan::Follow(following) => {
                let before = collector.clone();
                if !follow::search(search, following, collector)? {
                    // The buckets have the last word, but a link may have led to a lone row that they will miss.
                    let by_links = collector.clone();
                    collector.go_back_to(before);
                    Self::carry_out(planner.without_links()?, planner, search, collector)?;
                    collector.join(&by_links);
                }
                Ok(())
            }
            SegmentPlan::Probe(probing) => {
                let before = collector.clone();
                if Walk::new(search, probing, collector)?.run(planner.budget())? == Step::GaveUp {
                    // The scan will offer the same rows again.
                    collector.go_back_to(before);
                    Self::carry_out(planner.without_buckets(), planner, search, collector)?;
                }
                Ok(())
            }
        }
    }
}
