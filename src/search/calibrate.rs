//! Measuring a new segment's recall, by running the real query loop on rows that its functions were not fitted to.
//!
//! Effort has two dials. From almost none, each step turns the one that finds more neighbours for its extra work, so
//! the steps trace the cheapest way to each recall on this data.

use std::sync::Arc;

use fastrand::Rng;
use roaring::RoaringBitmap;

use super::calibration::{Calibration, Level, Rung};
use super::nearest::Nearest;
use super::options::Request;
use super::walk::Walk;
use super::{Buckets, Part, Place, Scope, Work};
use crate::error::Result;
use crate::family::{Demand, Effort, Hashing};
use crate::job::Job;
use crate::maths;
use crate::metric::Space;
use crate::storage::{Rows, Segment};

/// Each k that is measured, with the share of the held-out rows that it uses: a larger k averages more in each query.
const LEVELS: [(usize, f64); 3] = [(1, 1.0), (10, 1.0), (Effort::MOST_HITS, 0.25)];
const FIRST_EFFORT: Effort = Effort { reach: 0.1, errors: 0.2 };
const MOST_STEPS: usize = 64;
/// The true neighbours come from scanning every sketch with a bound so wide that it loses this share of them.
const TRUTH_MISS: f64 = 1e-5;
/// The margin on a measured recall, in standard errors. It also covers what is gained by luck in choosing the steps.
const MARGIN: f64 = 3.0;
/// Besides its bytes, fetching a bucket or an item takes about as long as scanning this many bytes.
const FETCH_COST: f64 = 2000.0;

/// The rows to keep from a family's sight, in random order.
pub(crate) fn hold_out(rows: &RoaringBitmap, space: &Space, seed: u64) -> Vec<u32> {
    let (len, mut random) = (rows.len() as usize, Rng::with_seed(maths::mix(seed)));
    // Texts are slow to measure. A smaller sample only widens the margin.
    let most = if space.text.is_some() { 400 } else { 1200 };
    let mut held = maths::sample(rows, (len / 24).clamp(256, most).min(len / 8), &mut random);
    random.shuffle(&mut held);
    held
}

pub(crate) fn calibrate(
    segment: &Arc<Segment>,
    buckets: Buckets,
    held: &[u32],
    space: &Space,
    job: &Job,
) -> Result<Arc<Buckets>> {
    // Rows that were dead from the start are in no bucket, so none need be named.
    let mut part = Part { segment: segment.clone(), buckets: Arc::new(buckets), dead: Arc::default() };
    let hashing = part.buckets.hashing(space)?;
    if hashing.needs_calibration() && !held.is_empty() {
        let calibration = Bench { part: &part, hashing, space, job }.measure(held)?;
        if let Some(buckets) = Arc::get_mut(&mut part.buckets) {
            buckets.calibration = calibration;
        }
    }
    Ok(part.buckets)
}

struct Bench<'a> {
    part: &'a Part,
    hashing: &'a dyn Hashing,
    space: &'a Space,
    job: &'a Job,
}

/// A held-out row as a query, and how it fared at some effort.
#[derive(Clone, Copy)]
struct Outcome {
    row: u32,
    /// The distance of its true kth neighbour.
    radius: f64,
    miss: f64,
    cost: f64,
}

impl Bench<'_> {
    fn measure(&self, held: &[u32]) -> Result<Calibration> {
        let used = |share: f64| (held.len() as f64 * share).ceil() as usize;
        let true_distances = |&(at, &row): &(usize, &u32)| {
            let k = LEVELS.iter().filter(|&&(_, share)| at < used(share)).fold(1, |most, &(k, _)| most.max(k));
            let mut distances: Vec<f64> = self.search(row, k, None)?.0;
            distances.sort_by(f64::total_cmp);
            Ok(distances)
        };
        let truth = self.job.map_in_waves("calibrating", &Vec::from_iter(held.iter().enumerate()), true_distances)?;
        let level = |&(k, share): &(usize, f64)| {
            let start = |(&row, distances): (&u32, &Vec<f64>)| Outcome {
                row,
                radius: distances.get(k - 1).copied().unwrap_or(f64::INFINITY),
                miss: 1.0,
                cost: 0.0,
            };
            self.climb(k, held.iter().zip(&truth).take(used(share)).map(start).collect())
        };
        Ok(Calibration { levels: LEVELS.iter().map(level).collect::<Result<_>>()? })
    }

    /// A query that has found all its neighbours is taken to find them with more effort too, and drops out.
    fn climb(&self, k: usize, queries: Vec<Outcome>) -> Result<Level> {
        let (total, mut effort, mut rungs) = (queries.len(), FIRST_EFFORT, Vec::new());
        let mut left = self.retry(k, effort, &queries)?;
        for _ in 0..MOST_STEPS {
            left.retain(|query| query.miss > 0.0);
            rungs.push(Rung { miss: miss_with_margin(&left, total, k) as f32, effort });
            // The last few neighbours cost the most to find, and the margin would hide the gain.
            if left.iter().map(|query| query.miss).sum::<f64>() <= 0.5 {
                break;
            }
            let (further, wider) =
                (Effort { reach: effort.reach * 1.35, ..effort }, Effort { errors: effort.errors + 0.25, ..effort });
            let (if_further, if_wider) = (self.retry(k, further, &left)?, self.retry(k, wider, &left)?);
            let (further_worth, wider_worth) = (worth(&left, &if_further), worth(&left, &if_wider));
            (effort, left) = if further_worth.max(wider_worth) <= 0.0 {
                let both = Effort { reach: further.reach, errors: effort.errors + 0.1 };
                (both, self.retry(k, both, &left)?)
            } else if further_worth >= wider_worth {
                (further, if_further)
            } else {
                (wider, if_wider)
            };
        }
        Ok(Level { k: k as u32, rungs })
    }

    fn retry(&self, k: usize, effort: Effort, queries: &[Outcome]) -> Result<Vec<Outcome>> {
        // A text must be split and hashed to be measured.
        let byte_cost = if self.space.text.is_some() { 25.0 } else { 2.0 };
        let item_cost = FETCH_COST + byte_cost * self.part.segment.item_bytes() as f64;
        let entry_bytes = (4 * self.part.buckets.postings.words()) as f64;
        self.job.map_in_waves("calibrating", queries, |&Outcome { row, radius, .. }| {
            let (distances, work) = self.search(row, k, Some(effort))?;
            let found = distances.iter().filter(|&&distance| distance <= radius).count();
            let [buckets, sketches, items] = [work.buckets, work.sketches, work.items].map(|n| n as f64);
            let cost = buckets * FETCH_COST + sketches * entry_bytes + items * item_cost;
            Ok(Outcome { row, radius, miss: 1.0 - found as f64 / k as f64, cost })
        })
    }

    /// The distances of a row's `k` nearest others.
    fn search(&self, row: u32, k: usize, effort: Option<Effort>) -> Result<(Vec<f64>, Work)> {
        let (query, request) = (self.space.point_at(&*self.part.segment, row)?, Request { k, ..Request::default() });
        let is_other = |place: Place| place.row != row;
        let mut nearest = Nearest::new(
            &request,
            self.space.metric,
            Scope { admits: Some(&is_other), copies: false, ..Scope::EVERYTHING },
        );
        let (mut probe, scanner) =
            self.hashing.probe(&query, Demand { miss: TRUTH_MISS, radius: None, probes: None, effort });
        Walk::new(self.part, 0, &query, scanner, &mut nearest).run(&mut *probe, &request)?;
        Ok((nearest.found().map(|found| found.distance).collect(), nearest.work))
    }
}

/// Neighbours gained for each unit of extra work.
fn worth(before: &[Outcome], after: &[Outcome]) -> f64 {
    let change = |of: fn(&Outcome) -> f64| after.iter().map(of).sum::<f64>() - before.iter().map(of).sum::<f64>();
    -change(|query| query.miss) / change(|query| query.cost).max(1.0)
}

/// The mean miss of `total` queries, of which only `left` missed anything, raised by what the sample may hide.
fn miss_with_margin(left: &[Outcome], total: usize, k: usize) -> f64 {
    let mean_of = |power| left.iter().map(|query| query.miss.powi(power)).sum::<f64>() / total as f64;
    let (mean, variance) = (mean_of(1), (mean_of(2) - mean_of(1).powi(2)).max(0.0));
    mean + MARGIN * (variance / total as f64).sqrt() + 1.0 / (total as f64 * (k as f64).sqrt())
}
