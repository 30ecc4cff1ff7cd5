//! How to search for many points at once.

use std::time::Duration;

use super::QueryOrigin;
use super::costs::{FETCH, PREPARING};
use crate::error::Result;
use crate::metric::{Point, Space};
use crate::record::ItemKind;
use crate::search::collector::Collector;
use crate::search::query::{Accuracy, Join, Neighbours};
use crate::search::searcher::Searcher;
use crate::snapshot::Corpus;

/// Building prefixes reads each row twice. They are built once the waste is that of reading one row in this many.
const ROWS_PER_ROW_WASTED: usize = 4;

/// Less waste than this, some tens of milliseconds, is never worth a change.
const LEAST_WASTE: usize = 125 << 20;

/// Looking at an entry of a list of prefixes, and finding that its row is not wanted.
const PREFIX_ENTRY: usize = 38;

#[derive(Clone, Copy)]
pub(in crate::search) enum BatchPlan {
    /// One matrix product with all the rows.
    Product,
    /// Each list is read once, for all the points that want it.
    Join,
    OneByOne,
}

impl BatchPlan {
    /// Rounding a row costs about as much as measuring it for this many queries.
    pub const LEAST_FOR_PRODUCT: usize = 8;
    /// With fewer, hardly any would share a list.
    pub const LEAST_FOR_JOIN: usize = 64;

    /// For `count` points, of which `first` makes one.
    pub fn choose(
        searcher: &Searcher,
        wanted: Neighbours,
        count: usize,
        timeout: Option<Duration>,
        first: impl FnOnce() -> Result<Point>,
    ) -> Result<Self> {
        if searcher.accuracy == Accuracy::Exact {
            let pays = searcher.space.kind == ItemKind::Vector && timeout.is_none() && count >= Self::LEAST_FOR_PRODUCT;
            return Ok(if pays { Self::Product } else { Self::OneByOne });
        }
        if searcher.origin != QueryOrigin::Record || count < Self::LEAST_FOR_JOIN {
            return Ok(Self::OneByOne);
        }
        // A segment with no centres is small, or its family's buckets are. Any other must be joined, or all is slow.
        let mut plan = Self::OneByOne;
        for search in searcher.segments(&first()?, wanted) {
            let planner = searcher.planner(search)?;
            match planner.params_of_join()? {
                Some(_) => plan = Self::Join,
                None if planner.has_centres => return Ok(Self::OneByOne),
                None => {}
            }
        }
        Ok(plan)
    }
}

/// What a join of sets spends, which decides when it turns from the buckets to prefixes.
#[derive(Clone, Copy)]
pub(in crate::search) struct JoinCosts {
    /// Measuring a row.
    pub row: usize,
}

impl JoinCosts {
    pub fn of(corpus: &Corpus) -> Self {
        let parts = (0..=corpus.segments.len() as u32).map(|segment| corpus.rows(segment));
        let bytes: usize = parts.map(|rows| rows.len() as usize * rows.item_bytes()).sum();
        // The limit keeps the products in range, whatever size a damaged segment claims.
        Self { row: (FETCH + PREPARING * (bytes / corpus.all_rows().max(1)) as f64).min(1e9) as usize }
    }

    /// What so many members may waste before prefixes are built. `None` if those cannot serve the join.
    pub fn allowance(self, join: Join, space: &Space, members: usize) -> Option<usize> {
        let suits = space.has_members() && matches!(join.accuracy, Accuracy::Recall { .. }) && join.radius() < 1.0;
        // No bucket knows anything of containment.
        suits.then(|| {
            if join.is_by_containment() { 0 } else { (members * self.row / ROWS_PER_ROW_WASTED).max(LEAST_WASTE) }
        })
    }

    /// What a search has spent beyond what its hits are worth. A hit is worth measuring it, and as much again.
    pub fn waste(self, collector: &Collector) -> usize {
        let spent = collector.work.items as usize * self.row + collector.work.sketches as usize * PREFIX_ENTRY;
        spent.saturating_sub(2 * collector.rows_held() * self.row)
    }
}
