//! Choosing K, L and the width: the plan whose queries do the least work, within a budget of space.
//!
//! A plan is priced by running the real probe sequence for a few sampled queries until the recall holds at the near
//! distance, and adding up the entries that its buckets are expected to hold.

use fastrand::Rng;

use super::functions::{Draw, Location};
use super::sequence::{KeyShape, Sequence};
use super::survey::Survey;
use crate::defaults;
use crate::family::geometry::Role;
use crate::family::hashing::PROBE_COST;
use crate::family::{SearchParams, Tuning, sketch_words};
use crate::metric::Metric;

const QUERIES: usize = 4;
const TABLE_COUNTS: [usize; 6] = [1, 2, 4, 8, 16, 32];
const MOST_HASHES: usize = 64;
const MOST_PROBES: usize = 4096;
/// Computing one hash takes about as long as scanning this many entries.
const HASH_COST: f64 = 20.0;
/// Tables cost space and build time too: twice as many must save an eighth of a query's work.
const TABLE_EXPONENT: f64 = 0.2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub tables: usize,
    pub hashes: usize,
    pub width: Option<f64>,
    /// The buckets that a query is expected to probe in all tables; `None` if no number of them reaches the recall.
    pub probes: Option<f64>,
}

pub(in crate::family) fn choose<F: Draw>(survey: &Survey, tuning: &Tuning) -> Choice {
    let widths: Vec<Option<f64>> = match (F::WIDTHS, tuning.width) {
        ([], _) => vec![None],
        (_, Some(width)) => vec![Some(width)],
        (multiples, None) => multiples.iter().map(|multiple| Some(multiple * survey.unit())).collect(),
    };
    let hash_counts = tuning.hashes.map_or(1..=MOST_HASHES, |hashes| hashes..=hashes);
    let most_tables = tuning.most_tables(&survey.space, sketch_words(&survey.space));
    let last_resort =
        Choice { tables: tuning.tables.unwrap_or(1), hashes: *hash_counts.start(), width: widths[0], probes: None };

    let mut best = (f64::INFINITY, last_resort);
    for width in widths {
        let trial = Trial::new::<F>(survey, width.unwrap_or(0.0), tuning);
        for tables in trial.table_counts(tuning, most_tables) {
            let mut least = f64::INFINITY;
            for hashes in hash_counts.clone() {
                // The cost falls as buckets shrink, then rises with the probes needed.
                let Some((work, probes)) = trial.run(tables, hashes).filter(|&(work, _)| work < 1.3 * least) else {
                    break;
                };
                least = least.min(work);
                let cost = work * (tables as f64).powf(TABLE_EXPONENT);
                if cost < best.0 {
                    best = (cost, Choice { tables, hashes, width, probes: Some(probes) });
                }
            }
        }
    }
    best.1
}

/// The chances of a pool of functions for a few queries. A plan takes as many as it needs, going round the pool.
struct Trial {
    rows: f64,
    miss: f64,
    choices: usize,
    queries: Vec<TrialQuery>,
}

struct TrialQuery {
    near: Vec<f64>,
    /// With the share of the items that each is for.
    others: Vec<(Vec<f64>, f64)>,
}

impl Trial {
    /// A prime, so that no two tables of a plan get the same functions.
    const POOL: usize = 67;

    fn new<F: Draw>(survey: &Survey, width: f64, tuning: &Tuning) -> Self {
        let functions = F::draw(Self::POOL, width, survey, &mut Rng::with_seed(!tuning.seed));
        let chances = |location: &Location, distance| {
            let mut chances = vec![0.0; location.values.len()];
            functions.chances(location, distance, &mut chances);
            chances
        };
        let query = |point| {
            let location = functions.locate(point, Role::Query);
            let others = survey.distances.iter().map(|&(distance, share)| (chances(&location, distance), share));
            TrialQuery { near: chances(&location, survey.near), others: others.collect() }
        };
        let queries = survey.points.iter().take(QUERIES).map(query).collect();
        let has_boundary = tuning.threshold.or(tuning.radius).is_some() || survey.space.metric == Metric::Jaccard;
        let recall = tuning.recall.unwrap_or(if has_boundary { defaults::THOROUGH_RECALL } else { defaults::RECALL });
        let miss = (1.0 - recall).max(1e-6) * (1.0 - SearchParams::SKETCH_SHARE);
        Self { rows: survey.rows as f64, miss, choices: functions.choices(), queries }
    }

    fn table_counts(&self, tuning: &Tuning, most: usize) -> Vec<usize> {
        match (tuning.tables, tuning.hashes) {
            (Some(tables), _) => vec![tables],
            // Without multi-probe, only more tables can make up for a long key, whatever they cost.
            (None, Some(hashes)) if self.choices == 1 => {
                Vec::from_iter((1..=crate::limits::TABLES).find(|&tables| self.run(tables, hashes).is_some()))
            }
            (None, None) if self.choices == 1 => (1..=most).collect(),
            (None, _) => {
                TABLE_COUNTS.into_iter().filter(|&tables| tables < most).chain((most <= 64).then_some(most)).collect()
            }
        }
    }

    /// A query's work in entries scanned, and its probes; `None` if the recall is out of reach.
    fn run(&self, tables: usize, hashes: usize) -> Option<(f64, f64)> {
        let shape = KeyShape { tables, hashes, choices: self.choices };
        let len = tables * hashes * self.choices;
        let take = |pool: &[f64]| pool.iter().copied().cycle().take(len).collect::<Vec<_>>();
        let cost = |query: &TrialQuery| {
            let near = take(&query.near);
            let mut sequence = Sequence::new(shape, &vec![0; len], &near);
            while sequence.miss(&near) > self.miss {
                let count = sequence.taken().div_ceil(8);
                if sequence.taken() > MOST_PROBES || (0..count).map_while(|_| sequence.next(|_| true)).count() == 0 {
                    return None;
                }
            }
            let entries = |(pool, share): &(Vec<f64>, f64)| share * sequence.coverage(&take(pool)).iter().sum::<f64>();
            let scanned = self.rows * query.others.iter().map(entries).sum::<f64>();
            let probes = sequence.taken() as f64;
            Some((scanned + PROBE_COST * probes + HASH_COST * (tables * hashes) as f64, probes))
        };
        let share = 1.0 / self.queries.len() as f64;
        self.queries
            .iter()
            .map(cost)
            .try_fold((0.0, 0.0), |mean, each| each.map(|each| (mean.0 + share * each.0, mean.1 + share * each.1)))
    }
}
