//! Measuring what effort each recall takes in a new segment, for a family whose recall has no formula.
//!
//! 1. Some rows are *held out*: they are stored and hashed like the others, but the family is not fitted to them, so
//!    that they are as new to it as a query will be.
//! 2. A sweep of every sketch finds their true neighbours.
//! 3. The real query loop is run on them at rising effort, and the share of neighbours missed is noted at each step.
//!
//! If the index has sample queries, the last two steps are done again with those.
//!
//! Effort has two dials: how far to probe, and how much doubt to allow a sketch. From almost none, each step turns the
//! dial whose last turn found more neighbours for its extra work. So the steps trace the cheapest way to each recall on
//! this data.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use fastrand::Rng;
use roaring::RoaringBitmap;

use crate::error::Result;
use crate::family::{Effort, SearchParams};
use crate::job::Job;
use crate::limits::LEAST_SAMPLE_QUERIES;
use crate::maths;
use crate::metric::Space;
use crate::search::collector::Collector;
use crate::search::hits::Work;
use crate::search::plan::Costs;
use crate::search::plan::Probing;
use crate::search::query::{Accuracy, Neighbours};
use crate::search::scope::{Scope, SegmentSearch};
use crate::search::segment::follow::{self, Following};
use crate::search::segment::walk::{Step, Walk};
use crate::snapshot::{
    Calibration, CalibrationPoint, Curves, HashTables, Indexes, Level, Links, RowAddress, SegmentReader,
};
use crate::storage::{Rows, Segment};

/// Each k that is measured, with the share of the held-out rows that it uses: a larger k averages more in each query.
const LEVELS: [(usize, f64); 3] = [(1, 1.0), (10, 1.0), (Effort::MOST_HITS, 0.2)];

/// The most rows to hold out. With this many, the margin on a recall of 0.95 is under 0.02 even for one hit.
const MOST_HELD_OUT: f64 = 1200.0;
/// The same for texts, which are slow to measure.
const MOST_TEXTS_HELD_OUT: f64 = 400.0;
/// With fewer, the margin would be too wide to vouch for the usual recalls.
const LEAST_HELD_OUT: usize = 256;

/// Less than any recall that is worth asking for takes.
const FIRST_EFFORT: Effort = Effort { reach: 0.1, errors: 0.3 };
/// A backstop. Long before it, either dial has reached the point where nothing is missed.
const MOST_STEPS: usize = 64;

/// Some rows have no short path to them. Beyond this reach, buckets are the quicker way to those.
const MOST_REACH_BY_LINKS: f32 = 3.0;

/// Sweeps go side by side, this many at a time, so that each list comes from memory once and from the cache after
/// that. With many more, their own tables would crowd the lists out of the cache.
const SWEEPS_SIDE_BY_SIDE: usize = 24;
/// The sweep for the true neighbours may lose this share of them, which is far less than any sample here can detect.
const TRUTH_MISS: f64 = 1e-5;
/// The margin on a measured recall, in standard errors. It also covers what is gained by luck in choosing the steps.
const MARGIN: f64 = 3.0;

/// The rows to keep from a family's sight, in random order. `share` is the segment's share of the index.
pub(crate) fn hold_out(rows: &RoaringBitmap, share: f64, space: &Space, seed: u64) -> Vec<u32> {
    let len = rows.len() as usize;
    let most = if space.text.is_some() { MOST_TEXTS_HELD_OUT } else { MOST_HELD_OUT };
    // A smaller sample only widens the margin, which matters little for a segment that holds few of the hits.
    let most = (most * (1.5 * share).min(1.0)) as usize;
    // One row in 24 keeps calibration a small part of the build, and the family always sees seven rows in eight.
    let count = (len / 24).min(most).max(LEAST_HELD_OUT).min(len / 8);

    let mut random = Rng::with_seed(maths::mix(seed));
    let mut held_out = maths::sample(rows, count, &mut random);
    random.shuffle(&mut held_out);
    held_out
}

/// Calibrates the indexes of a new segment.
pub(crate) struct Calibrator<'a> {
    rows: &'a Arc<Segment>,
    space: &'a Space,
    job: &'a Job,
    on_rows: Sample<'a>,
    on_queries: Option<Sample<'a>>,
}

/// Rows that ask, with their true neighbours once those have been found.
struct Sample<'a> {
    /// Where they are, if they are not the segment's own.
    queries: Option<&'a dyn Rows>,
    rows: Vec<u32>,
    truth: Vec<Answer>,
}

impl<'a> Calibrator<'a> {
    /// The sample `queries` are in random order.
    pub fn new(
        rows: &'a Arc<Segment>,
        held_out: &[u32],
        queries: Option<&'a dyn Rows>,
        space: &'a Space,
        job: &'a Job,
    ) -> Self {
        let on_queries = queries.filter(|sample| sample.len() as usize >= LEAST_SAMPLE_QUERIES).map(|sample| Sample {
            queries,
            rows: (0..sample.len()).take(held_out.len()).collect(),
            truth: Vec::new(),
        });
        Self {
            rows,
            space,
            job,
            on_rows: Sample { queries: None, rows: held_out.to_vec(), truth: Vec::new() },
            on_queries,
        }
    }

    /// Gives new tables their calibration, if their family needs one.
    pub fn tables(&mut self, tables: HashTables) -> Result<Arc<HashTables>> {
        let mut tables = Arc::new(tables);
        if tables.hashing(self.space)?.needs_calibration() && !self.on_rows.rows.is_empty() {
            let calibration = self.measure(Indexes { tables: tables.clone(), sketches: None, links: None })?;
            // Nothing else has seen these tables, so they are not shared.
            if let Some(tables) = Arc::get_mut(&mut tables) {
                (tables.stored_calibration, tables.calibration) = (calibration.encode()?, calibration);
            }
        }
        Ok(tables)
    }

    /// The same for the links that were made from those.
    pub fn links(&mut self, tables: &Arc<HashTables>, links: Links) -> Result<Arc<Links>> {
        let mut links = Arc::new(links);
        let calibration =
            self.measure(Indexes { tables: tables.clone(), sketches: None, links: Some(links.clone()) })?;
        if let Some(links) = Arc::get_mut(&mut links) {
            (links.stored_calibration, links.calibration) = (calibration.encode()?, calibration);
        }
        Ok(links)
    }

    /// It measures the links if there are any, and otherwise the buckets.
    fn measure(&mut self, indexes: Indexes) -> Result<Calibration> {
        // Rows that were dead from the start are in no bucket, so none need be named.
        let segment = SegmentReader { indexes: Some(indexes), ..SegmentReader::of_rows(self.rows.clone()) };
        let curves = |sample: &mut Sample, name| {
            let start = Instant::now();
            let trials = Trials { segment: &segment, queries: sample.queries, space: self.space, job: self.job };
            if sample.truth.is_empty() {
                sample.truth = trials.truth(&sample.rows)?;
            }
            let curves = trials.curves(&sample.rows, &sample.truth);
            log::info!("calibrated on {} {name} in {:.1?}", sample.rows.len(), start.elapsed());
            curves
        };
        let on_rows = curves(&mut self.on_rows, "held-out rows")?;
        let on_queries = self.on_queries.as_mut().map(|sample| curves(sample, "sample queries")).transpose()?;
        Ok(Calibration { on_rows, on_queries })
    }
}

#[derive(Clone, Copy)]
struct Trials<'a> {
    segment: &'a SegmentReader,
    /// The rows that ask, if they are not the segment's own.
    queries: Option<&'a dyn Rows>,
    space: &'a Space,
    job: &'a Job,
}

/// A held-out row or a sample query, and how it fared at some effort.
#[derive(Clone, Copy)]
struct Trial {
    row: u32,
    /// The distance of its true kth neighbour.
    radius: f64,
    /// The share of its neighbours that were missed.
    miss: f64,
    cost: f64,
}

/// What a search for a held-out row's neighbours found.
struct Answer {
    /// In rising order.
    distances: Vec<f64>,
    work: Work,
}

/// One of the two ways to raise the effort.
#[derive(Clone, Copy)]
struct Dial {
    turn: fn(Effort) -> Effort,
    /// The neighbours that its last turn gained for each unit of extra cost.
    worth: Option<f64>,
}

impl Dial {
    // Each turn roughly halves what is missed through that dial, which is fine enough to interpolate between.
    const REACH: Self = Self { turn: |effort| Effort { reach: effort.reach * 1.5, ..effort }, worth: None };
    const ERRORS: Self = Self { turn: |effort| Effort { errors: effort.errors + 0.3, ..effort }, worth: None };
}

/// How many of some rows a level uses.
fn rows_for(share: f64, rows: &[u32]) -> usize {
    (rows.len() as f64 * share).ceil() as usize
}

impl Trials<'_> {
    fn truth(&self, held_out: &[u32]) -> Result<Vec<Answer>> {
        // Each row's truth is needed up to the largest k that uses it.
        let largest_k = |position: usize| {
            let levels = LEVELS.iter().filter(|&&(_, share)| position < rows_for(share, held_out));
            levels.map(|&(k, _)| k).max().unwrap_or(1)
        };
        let side_by_side = if self.space.text.is_some() { 1 } else { SWEEPS_SIDE_BY_SIDE };
        let groups: Vec<(usize, &[u32])> = held_out.chunks(side_by_side).enumerate().collect();
        let sweep = |&(number, rows): &(usize, &[u32])| self.search(rows, largest_k(number * side_by_side), None);
        Ok(self.job.map_in_waves("calibrating", &groups, sweep)?.into_iter().flatten().collect())
    }

    fn curves(&self, held_out: &[u32], truth: &[Answer]) -> Result<Curves> {
        let mut levels = Vec::new();
        for (k, share) in LEVELS {
            let untried = |(&row, truth): (&u32, &Answer)| {
                let radius = truth.distances.get(k - 1).copied().unwrap_or(f64::INFINITY);
                Trial { row, radius, miss: 1.0, cost: 0.0 }
            };
            let trials: Vec<Trial> = held_out.iter().zip(truth).take(rows_for(share, held_out)).map(untried).collect();
            levels.push(self.raise_effort(k, &trials)?);
        }
        Ok(Curves { levels })
    }

    /// Runs the trials at rising effort, until next to nothing is missed.
    fn raise_effort(&self, k: usize, trials: &[Trial]) -> Result<Level> {
        let mut points = Vec::new();
        let mut effort = FIRST_EFFORT;
        let mut unfinished = self.run_trials(k, effort, trials)?;
        let mut next = Dial::REACH;
        let mut other = Dial::ERRORS;
        for _ in 0..MOST_STEPS {
            // A query that has found all its neighbours is taken to find them with more effort too.
            unfinished.retain(|trial| trial.miss > 0.0);
            points.push(CalibrationPoint { miss: miss_with_margin(&unfinished, trials.len(), k) as f32, effort });
            // The last few neighbours cost the most to find, and the margin would hide the gain.
            if unfinished.iter().map(|trial| trial.miss).sum::<f64>() <= 0.5
                || (self.segment.links().is_some() && effort.reach > MOST_REACH_BY_LINKS)
            {
                break;
            }

            effort = (next.turn)(effort);
            let retried = self.run_trials(k, effort, &unfinished)?;
            // A turn may gain nothing by chance, so the dial keeps enough worth to be tried again.
            next.worth = Some(worth(&unfinished, &retried).max(other.worth.unwrap_or(0.0) / 4.0));
            if other.worth.is_none() || next.worth <= other.worth {
                std::mem::swap(&mut next, &mut other);
            }
            unfinished = retried;
        }
        Ok(Level { k: k as u32, points })
    }

    fn run_trials(&self, k: usize, effort: Effort, trials: &[Trial]) -> Result<Vec<Trial>> {
        let costs = Costs::of(self.segment, self.space)?;
        self.job.map_in_waves("calibrating", trials, |&trial| {
            let answer = self.search(&[trial.row], k, Some(effort))?.swap_remove(0);
            let found = answer.distances.partition_point(|&distance| distance <= trial.radius);
            Ok(Trial { miss: 1.0 - found as f64 / k as f64, cost: costs.of_walk(answer.work), ..trial })
        })
    }

    /// Searches for each row's `k` nearest others. With no effort given, that is a sweep.
    fn search(&self, rows: &[u32], k: usize, effort: Option<Effort>) -> Result<Vec<Answer>> {
        let Self { segment, queries, space, .. } = *self;
        let wanted = Neighbours::top(k);
        let accuracy = Accuracy::Recall { miss: TRUTH_MISS };
        let params = SearchParams { miss: TRUTH_MISS, radius: None, probes: None, effort };

        let points = rows
            .iter()
            .map(|&row| space.point_at(queries.unwrap_or(&*segment.rows), row))
            .collect::<Result<Vec<_>>>()?;
        let is_other: Vec<_> = rows.iter().map(|&row| move |address: RowAddress| address.row != row).collect();
        let mut collectors = Vec::with_capacity(rows.len());
        for is_other in &is_other {
            let scope = Scope {
                admits: if queries.is_none() { Some(is_other) } else { None },
                copies: false,
                ..Scope::EVERYTHING
            };
            collectors.push(Collector::new(wanted, accuracy, space.metric, scope));
        }

        // The walks take turns, a round at a time.
        let mut walks = VecDeque::with_capacity(rows.len());
        for ((point, collector), &row) in points.iter().zip(&mut collectors).zip(rows) {
            let search = SegmentSearch { segment, number: 0, space, point, wanted, accuracy };
            match effort.filter(|_| segment.links().is_some()) {
                Some(effort) => {
                    let shunned = queries.is_none().then_some(row);
                    follow::search(search, Following { effort, miss_by_evidence: None, shunned }, collector)?;
                }
                None => walks.push_back(Walk::new(search, Probing { params, miss_by_evidence: None }, collector)?),
            }
        }
        while let Some(mut walk) = walks.pop_front() {
            if walk.step()? == Step::Again {
                walks.push_back(walk);
            }
        }
        drop(walks);

        let answer = |collector: &Collector| {
            let mut distances: Vec<f64> = collector.found().map(|found| found.distance).collect();
            distances.sort_by(f64::total_cmp);
            Answer { distances, work: collector.work }
        };
        Ok(collectors.iter().map(answer).collect())
    }
}

/// Neighbours gained for each unit of extra cost.
fn worth(before: &[Trial], after: &[Trial]) -> f64 {
    let total = |trials: &[Trial], of: fn(&Trial) -> f64| trials.iter().map(of).sum::<f64>();
    let gained = total(before, |trial| trial.miss) - total(after, |trial| trial.miss);
    let spent = total(after, |trial| trial.cost) - total(before, |trial| trial.cost);
    gained / spent.max(1.0)
}

/// The mean miss of `total` queries, of which only the `unfinished` missed anything, raised by what a sample may hide.
fn miss_with_margin(unfinished: &[Trial], total: usize, k: usize) -> f64 {
    let total = total as f64;
    let mean = unfinished.iter().map(|trial| trial.miss).sum::<f64>() / total;
    let mean_square = unfinished.iter().map(|trial| trial.miss.powi(2)).sum::<f64>() / total;
    let standard_error = ((mean_square - mean.powi(2)).max(0.0) / total).sqrt();
    // A sample that missed nothing has no variance, yet proves little. One more query is assumed, which misses √k of
    // its k neighbours, since misses come together.
    let unseen = 1.0 / (total * (k as f64).sqrt());
    mean + MARGIN * standard_error + unseen
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_covers_the_true_share_in_nearly_every_sample() {
        let mut random = Rng::with_seed(1);
        let missed = Trial { row: 0, radius: 0.0, miss: 1.0, cost: 0.0 };
        let is_too_low = |_: &u32| {
            let misses = (0..1200).filter(|_| random.f64() < 0.05).count();
            miss_with_margin(&vec![missed; misses], 1200, 1) < 0.05
        };
        assert!((0..1000).filter(is_too_low).count() <= 10);
        assert!(miss_with_margin(&[], 1200, 1) > 0.0);
    }
}
