//! Drawing from the rows within a radius, without listing them.
//!
//! Draws come from a set that holds the ball, and those outside the ball are rejected. A ball that is a good share of
//! the index lies in nearly every bucket, so that set is every row. Otherwise it is the *pool*: the rows that their
//! sketches do not rule out, each once, from the query's buckets or, where only evidence could tell which, from all.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Result;
use crate::family::SearchParams;
use crate::metric::Point;
use crate::record::Item;
use crate::search::collector::Found;
use crate::search::hits::Work;
use crate::search::measure::prefetch_items;
use crate::search::plan::Costs;
use crate::search::plan::{Probing, SegmentPlan};
use crate::search::query::{Accuracy, Neighbours};
use crate::search::searcher::Searcher;
use crate::search::segment::walk::Walk;
use crate::snapshot::RowAddress;
use crate::storage::Rows;

/// Rows are tried this many at a time, so that their cache misses overlap. More would overshoot a small sample.
pub(super) const AT_ONCE: usize = 32;

/// The ball's share of the index is not judged on fewer trials. With none of them inside, it is under about 2%.
const LEAST_TRIALS: usize = 128;

/// The pool may miss this many times less than was asked. Some queries miss several times the average share, and the
/// recall must hold for them too, or their intervals would not.
const UNEVENNESS: f64 = 8.0;

pub(super) struct Ball<'a> {
    searcher: &'a Searcher<'a>,
    centre: &'a Point,
    radius: f64,
    pub random: Rng,
    pub work: Work,
}

/// The outcome of drawing rows at random.
#[derive(Default)]
pub(super) struct Draws {
    pub inside: Vec<Found>,
    pub trials: usize,
}

impl<'a> Ball<'a> {
    /// `centre` is `item`, prepared. Draws are the same for the same seed and item, and unrelated for different items.
    pub fn new(searcher: &'a Searcher<'a>, item: &Item, centre: &'a Point, radius: f64, seed: u64) -> Self {
        let seed = if let Item::Vector(values) = item {
            xxh3_64_with_seed(bytemuck::cast_slice(values), seed)
        } else {
            xxh3_64_with_seed(format!("{item:?}").as_bytes(), seed)
        };
        Self { searcher, centre, radius, random: Rng::with_seed(seed), work: Work::default() }
    }

    /// Independent draws from all rows, dead ones included, until `wanted` are in the ball, or until it looks quicker to
    /// get the rest from the pool.
    pub fn draw_from_all(&mut self, wanted: usize) -> Result<Draws> {
        let Searcher { corpus, accuracy, scope, .. } = *self.searcher;
        let mut draws = Draws::default();
        let affordable = self.trials_that_a_sweep_costs();
        if accuracy == Accuracy::Exact || affordable <= LEAST_TRIALS as f64 {
            return Ok(draws);
        }

        let all_rows = corpus.all_rows();
        while draws.inside.len() < wanted {
            let trials_per_hit = draws.trials as f64 / (draws.inside.len() + 1) as f64;
            let trials_to_go = (wanted - draws.inside.len()) as f64 * trials_per_hit;
            if draws.trials >= LEAST_TRIALS && trials_to_go > affordable {
                break;
            }
            let drawn: Vec<RowAddress> = (0..AT_ONCE)
                .map(|_| corpus.nth_place(self.random.usize(..all_rows)))
                .filter(|&address| corpus.is_live(address) && scope.admits(address))
                .collect();
            draws.inside.extend(self.measure(&drawn)?);
            draws.trials += AT_ONCE;
        }
        Ok(draws)
    }

    fn trials_that_a_sweep_costs(&self) -> f64 {
        let Searcher { corpus, space, .. } = *self.searcher;
        let costs = corpus.segments.iter().flat_map(|segment| Costs::of(segment, space));
        costs.map(|costs| costs.of_sweep() / costs.of_measuring(1.0)).sum()
    }

    /// Live rows in scope that include the ball, but for the share that the recall lets go.
    pub fn pool(&mut self) -> Result<Vec<RowAddress>> {
        let Searcher { corpus, accuracy, scope, .. } = *self.searcher;
        let wanted = Neighbours::all_within(self.radius);
        if accuracy == Accuracy::Exact || !self.centre.can_be_hashed() {
            // No sketch can help, so the pool is the ball itself.
            let ball = self.searcher.find(self.centre, wanted)?;
            self.work += ball.work;
            return Ok(ball.found().map(|found| found.address).collect());
        }

        let stricter = Searcher { accuracy: accuracy.stricter(UNEVENNESS), ..*self.searcher };
        let mut collector = stricter.collector(wanted);
        let mut pool = Vec::new();
        for search in stricter.segments(self.centre, wanted) {
            match stricter.planner(search)?.without_links()? {
                SegmentPlan::Probe(mut probing) => {
                    // Evidence comes from measured rows, and none is measured here. A sweep needs none.
                    if probing.miss_by_evidence.is_some() {
                        probing =
                            Probing { params: SearchParams { effort: None, ..probing.params }, miss_by_evidence: None };
                    }
                    Walk::new(search, probing, &mut collector)?.list_survivors(&mut pool)?;
                }
                SegmentPlan::MeasureRows
                | SegmentPlan::Follow(_)
                | SegmentPlan::SiftRows { .. }
                | SegmentPlan::MeasureAroundCentres
                | SegmentPlan::ScanBlooms => {
                    let every_row = || (0..search.segment.rows.len()).collect();
                    let live =
                        scope.passing_in(search.number).map_or_else(every_row, Clone::clone) - &*search.segment.dead;
                    pool.extend(live.iter().map(|row| search.address(row)));
                }
            }
        }
        let in_tail = corpus.tail.live_rows().map(|(row, _)| corpus.in_tail(row));
        pool.extend(in_tail.filter(|&address| scope.admits(address)));
        self.work += collector.work;
        Ok(pool)
    }

    /// Those of the rows that are in the ball, in the same order.
    pub fn measure(&mut self, addresses: &[RowAddress]) -> Result<Vec<Found>> {
        let Searcher { corpus, scope, .. } = *self.searcher;
        scope.check_time()?;
        let items = addresses.iter().map(|address| corpus.rows(address.segment).item(address.row));
        let items = items.collect::<Result<Vec<_>>>()?;
        prefetch_items(&items);
        self.work.items += addresses.len() as u64;

        let mut inside = Vec::new();
        for (&address, item) in addresses.iter().zip(items) {
            let malformed = || corpus.rows(address.segment).malformed(address.row);
            let distance = self.centre.distance(item).ok_or_else(malformed)?;
            if distance <= self.radius {
                inside.push(Found { distance, address });
            }
        }
        Ok(inside)
    }
}
