//! Measuring a new segment's recall, by running the real query loop on rows that its functions were not fitted to.
//!
//! Effort has two dials. From almost none, each step turns the one whose last turn found more neighbours for its extra
//! work, so the steps trace the cheapest way to each recall on this data.

use std::collections::VecDeque;
use std::sync::Arc;

use fastrand::Rng;
use roaring::RoaringBitmap;

use super::Request;
use super::nearest::Nearest;
use super::walk::Walk;
use super::{Scope, Work};
use crate::error::Result;
use crate::family::{Effort, Hashing, SearchParams};
use crate::job::Job;
use crate::maths;
use crate::metric::Space;
use crate::snapshot::{Calibration, CalibrationPoint, Level};
use crate::snapshot::{HashTables, RowAddress, SegmentReader};
use crate::storage::Segment;

/// Each k that is measured, with the share of the held-out rows that it uses: a larger k averages more in each query.
const LEVELS: [(usize, f64); 3] = [(1, 1.0), (10, 1.0), (Effort::MOST_HITS, 0.2)];
const FIRST_EFFORT: Effort = Effort { reach: 0.1, errors: 0.3 };
const DIALS: [fn(Effort) -> Effort; 2] = [
    |effort| Effort { reach: effort.reach * 1.5, ..effort },
    |effort| Effort { errors: effort.errors + 0.3, ..effort },
];
const MOST_STEPS: usize = 64;
/// Queries that scan every sketch go side by side, this many at a time, so that each list comes from memory once.
const SIDE_BY_SIDE: usize = 24;
/// The true neighbours come from scanning every sketch with a bound so wide that it loses this share of them.
const TRUTH_MISS: f64 = 1e-5;
/// The margin on a measured recall, in standard errors. It also covers what is gained by luck in choosing the steps.
const MARGIN: f64 = 3.0;

/// The rows to keep from a family's sight, in random order. A smaller sample only widens the margin, which matters
/// little for a segment with a small `share` of the index.
pub(crate) fn hold_out(rows: &RoaringBitmap, share: f64, space: &Space, seed: u64) -> Vec<u32> {
    let (len, mut random) = (rows.len() as usize, Rng::with_seed(maths::mix(seed)));
    // Texts are slow to measure.
    let most = (if space.text.is_some() { 400.0 } else { 1200.0 } * (1.5 * share).min(1.0)) as usize;
    let mut held = maths::sample(rows, (len / 24).min(most).max(256).min(len / 8), &mut random);
    random.shuffle(&mut held);
    held
}

pub(crate) fn calibrate(
    segment: &Arc<Segment>,
    buckets: HashTables,
    held: &[u32],
    space: &Space,
    job: &Job,
) -> Result<Arc<HashTables>> {
    // Rows that were dead from the start are in no bucket, so none need be named.
    let mut part = SegmentReader { rows: segment.clone(), tables: Arc::new(buckets), dead: Arc::default() };
    let hashing = part.tables.hashing(space)?;
    if hashing.needs_calibration() && !held.is_empty() {
        let calibration = Calibrator { part: &part, hashing, space, job }.measure(held)?;
        if let Some(buckets) = Arc::get_mut(&mut part.tables) {
            buckets.calibration = calibration;
        }
    }
    Ok(part.tables)
}

struct Calibrator<'a> {
    part: &'a SegmentReader,
    hashing: &'a dyn Hashing,
    space: &'a Space,
    job: &'a Job,
}

/// A held-out row as a query, and how it fared at some effort.
#[derive(Clone, Copy)]
struct Trial {
    row: u32,
    /// The distance of its true kth neighbour.
    radius: f64,
    miss: f64,
    cost: f64,
}

impl Calibrator<'_> {
    fn measure(&self, held: &[u32]) -> Result<Calibration> {
        let used = |share: f64| (held.len() as f64 * share).ceil() as usize;
        let true_distances = |held: &&[(usize, u32)]| {
            let k = LEVELS.iter().filter(|&&(_, share)| held[0].0 < used(share)).fold(1, |most, &(k, _)| most.max(k));
            let answers = self.search(&Vec::from_iter(held.iter().map(|&(_, row)| row)), k, None)?;
            Ok(Vec::from_iter(answers.into_iter().map(|(distances, _)| distances)))
        };
        let numbered = Vec::from_iter(held.iter().copied().enumerate());
        let side_by_side = if self.space.text.is_some() { 1 } else { SIDE_BY_SIDE };
        let truth =
            self.job.map_in_waves("calibrating", &Vec::from_iter(numbered.chunks(side_by_side)), true_distances)?;
        let truth = truth.concat();
        let level = |&(k, share): &(usize, f64)| {
            let start = |(&row, distances): (&u32, &Vec<f64>)| Trial {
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
    fn climb(&self, k: usize, queries: Vec<Trial>) -> Result<Level> {
        let (total, mut effort, mut rungs) = (queries.len(), FIRST_EFFORT, Vec::new());
        let mut left = self.retry(k, effort, &queries)?;
        // The dial to turn next comes first, each with the worth of its last turn.
        let mut dials = DIALS.map(|turn| (turn, None));
        for _ in 0..MOST_STEPS {
            left.retain(|query| query.miss > 0.0);
            rungs.push(CalibrationPoint { miss: miss_with_margin(&left, total, k) as f32, effort });
            // The last few neighbours cost the most to find, and the margin would hide the gain.
            if left.iter().map(|query| query.miss).sum::<f64>() <= 0.5 {
                break;
            }
            let [(turn, _), (_, rival)] = dials;
            effort = turn(effort);
            let after = self.retry(k, effort, &left)?;
            // A turn may gain nothing by chance, so the dial keeps enough worth to be tried again.
            dials[0].1 = Some(worth(&left, &after).max(rival.unwrap_or(0.0) / 4.0));
            if rival.is_none() || dials[0].1 <= rival {
                dials.swap(0, 1);
            }
            left = after;
        }
        Ok(Level { k: k as u32, rungs })
    }

    fn retry(&self, k: usize, effort: Effort, queries: &[Trial]) -> Result<Vec<Trial>> {
        self.job.map_in_waves("calibrating", queries, |&Trial { row, radius, .. }| {
            let (distances, work) = self.search(&[row], k, Some(effort))?.swap_remove(0);
            let found = distances.iter().filter(|&&distance| distance <= radius).count();
            let cost = self.part.cost_of(work, self.space);
            Ok(Trial { row, radius, miss: 1.0 - found as f64 / k as f64, cost })
        })
    }

    /// For each row, the distances of its `k` nearest others in order. The searches take turns, a round at a time.
    fn search(&self, rows: &[u32], k: usize, effort: Option<Effort>) -> Result<Vec<(Vec<f64>, Work)>> {
        let queries = rows.iter().map(|&row| self.space.point_at(&*self.part.rows, row)).collect::<Result<Vec<_>>>()?;
        let request = Request { k, ..Request::default() };
        let params = SearchParams { miss: TRUTH_MISS, radius: None, probes: None, effort };
        let others: Vec<_> = rows.iter().map(|&row| move |place: RowAddress| place.row != row).collect();
        let scope = |is_other| Scope { admits: Some(is_other), copies: false, ..Scope::EVERYTHING };
        let mut nearest: Vec<_> =
            others.iter().map(|is_other| Nearest::new(&request, self.space.metric, scope(is_other))).collect();
        let start = |(query, nearest)| Walk::new(self.part, 0, query, (self.hashing, params), nearest);
        let mut walks: VecDeque<_> = queries.iter().zip(&mut nearest).map(start).collect();
        while let Some(mut walk) = walks.pop_front() {
            if walk.step(&request)? {
                walks.push_back(walk);
            }
        }
        drop(walks);
        let answer = |nearest: &Nearest| {
            let mut distances: Vec<f64> = nearest.found().map(|found| found.distance).collect();
            distances.sort_by(f64::total_cmp);
            (distances, nearest.work)
        };
        Ok(nearest.iter().map(answer).collect())
    }
}

/// Neighbours gained for each unit of extra work.
fn worth(before: &[Trial], after: &[Trial]) -> f64 {
    let change = |of: fn(&Trial) -> f64| after.iter().map(of).sum::<f64>() - before.iter().map(of).sum::<f64>();
    -change(|query| query.miss) / change(|query| query.cost).max(1.0)
}

/// The mean miss of `total` queries, of which only `left` missed anything, raised by what the sample may hide.
fn miss_with_margin(left: &[Trial], total: usize, k: usize) -> f64 {
    let mean_of = |power| left.iter().map(|query| query.miss.powi(power)).sum::<f64>() / total as f64;
    let (mean, variance) = (mean_of(1), (mean_of(2) - mean_of(1).powi(2)).max(0.0));
    mean + MARGIN * (variance / total as f64).sqrt() + 1.0 / (total as f64 * (k as f64).sqrt())
}
