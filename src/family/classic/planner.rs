//! Choosing K, L and the width: the plan whose queries do the least work, within a budget of space.
//!
//! A plan is priced by running the real probe sequence for a few sampled queries until the recall holds at the near
//! distance, and adding up the entries that its buckets are expected to hold.

use fastrand::Rng;

use super::multi_probe::PROBE_COST;
use super::sequence::{Sequence, Shape};
use super::{Draw, Location, Survey};
use crate::family::Tuning;
use crate::family::geometry::Role;

const PLANNED_MISS: f64 = 0.04;
const QUERIES: usize = 4;
const TABLE_COUNTS: [usize; 6] = [1, 2, 4, 8, 16, 32];
const MOST_HASHES: usize = 64;
const MOST_PROBES: usize = 4096;
/// Computing one hash takes about as long as scanning this many entries.
const HASH_COST: f64 = 20.0;
/// Tables cost space and build time too: twice as many must save an eighth of a query's work.
const TABLE_EXPONENT: f64 = 0.2;
/// The most that a bucket directory adds to an entry.
const DIRECTORY_BYTES: usize = 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub tables: usize,
    pub hashes: usize,
    pub width: f64,
}

pub(super) fn choose<F: Draw>(survey: &Survey, tuning: &Tuning, sketch_words: usize) -> Choice {
    let item_bytes = 4 * survey.space.dimension;
    let budget = (3 * item_bytes).max(1024) - item_bytes;
    let most_tables = (budget / (4 * (sketch_words + 1) + DIRECTORY_BYTES)).max(1);
    let mut table_counts = TABLE_COUNTS.map(|tables| tuning.tables.unwrap_or(tables.min(most_tables))).to_vec();
    table_counts.dedup();
    let hash_counts = tuning.hashes.map_or(1..=MOST_HASHES, |hashes| hashes..=hashes);

    let unit = if survey.near > 0.0 { survey.near } else { 1.0 };
    let widths: Vec<f64> = if F::WIDTHS.is_empty() { vec![0.0] } else { F::WIDTHS.iter().map(|w| w * unit).collect() };

    let mut best = (f64::INFINITY, Choice { tables: table_counts[0], hashes: *hash_counts.start(), width: widths[0] });
    for width in widths {
        let trial = Trial::new::<F>(survey, width, tuning.seed);
        for &tables in &table_counts {
            let mut least = f64::INFINITY;
            for hashes in hash_counts.clone() {
                let cost = trial.cost(tables, hashes) * (tables as f64).powf(TABLE_EXPONENT);
                if cost < best.0 {
                    best = (cost, Choice { tables, hashes, width });
                }
                // The cost falls as buckets shrink, then rises with the probes needed.
                least = least.min(cost);
                if cost.is_infinite() || cost > 1.3 * least {
                    break;
                }
            }
        }
    }
    best.1
}

/// The chances of a pool of functions for a few queries. A plan takes as many as it needs, going round the pool.
struct Trial {
    rows: f64,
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

    fn new<F: Draw>(survey: &Survey, width: f64, seed: u64) -> Self {
        let functions = F::draw(Self::POOL, width, survey, &mut Rng::with_seed(!seed));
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
        Self { rows: survey.rows as f64, choices: functions.choices(), queries }
    }

    /// The work of the queries, in entries scanned.
    fn cost(&self, tables: usize, hashes: usize) -> f64 {
        let shape = Shape { tables, hashes, choices: self.choices };
        let len = tables * hashes * self.choices;
        let take = |pool: &[f64]| pool.iter().copied().cycle().take(len).collect::<Vec<_>>();
        let cost = |query: &TrialQuery| {
            let near = take(&query.near);
            let mut sequence = Sequence::new(shape, &vec![0; len], &near);
            while sequence.miss(&near) > PLANNED_MISS {
                let count = sequence.taken().div_ceil(8);
                if sequence.taken() > MOST_PROBES || (0..count).map_while(|_| sequence.next(|_| true)).count() == 0 {
                    return f64::INFINITY;
                }
            }
            let entries = |(pool, share): &(Vec<f64>, f64)| share * sequence.coverage(&take(pool)).iter().sum::<f64>();
            let scanned = self.rows * query.others.iter().map(entries).sum::<f64>();
            scanned + PROBE_COST * sequence.taken() as f64 + HASH_COST * (tables * hashes) as f64
        };
        self.queries.iter().map(cost).sum()
    }
}
