//! Choosing K, L and the width: the plan whose queries do the least work, within a budget of space.
//!
//! A plan is priced by running the real probe sequence for a few sampled queries until the recall holds at the near
//! distance, and adding up the entries that its buckets are expected to hold.

use fastrand::Rng;

use super::functions::{Draw, HashedPoint};
use super::profile::DataProfile;
use super::sequence::{KeyShape, Sequence};
use crate::family::geometry::Role;
use crate::family::hashing::PROBE_COST;
use crate::family::{SearchParams, Tuning, sketch_words};
use crate::{defaults, limits};

/// Each plan is run for this many queries. One alone could lie unusually near to, or far from, its buckets' edges.
const QUERIES: usize = 4;
/// The numbers of tables to try under multi-probe. The work changes slowly with them, so doubling is fine enough.
const TABLE_COUNTS: [usize; 6] = [1, 2, 4, 8, 16, 32];
/// All that the budget allows is tried too, if it is no more than the next doubling.
const MOST_TABLES_TRIED: usize = 64;
/// Even hashes of one bit then give more buckets than a segment has rows.
const MOST_HASHES: usize = 64;
/// A plan that needs more probes is given up. They would cost as much as scanning 600,000 entries.
const MOST_PROBES: usize = 4096;
/// Computing one hash takes about as long as scanning this many entries.
const HASH_COST: f64 = 20.0;
/// Tables cost space and build time too: twice as many must save an eighth of a query's work, as 2^-0.2 is 0.87.
const TABLE_EXPONENT: f64 = 0.2;
/// Longer keys are tried until the work is this many times the least so far. The work is noisy, so stopping at the
/// first rise could miss the best; going on prices ever dearer plans.
const GIVE_UP_RATIO: f64 = 1.3;
/// No number of tables gives a recall of 1, so that is planned as missing this share.
const LEAST_MISS: f64 = 1e-6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct TablePlan {
    pub tables: usize,
    pub hashes: usize,
    pub width: Option<f64>,
    /// The buckets that a query is expected to probe in all tables; `None` if no number of them reaches the recall.
    pub probes: Option<f64>,
}

/// Chooses whatever the tuning leaves open.
pub(in crate::family) fn plan<F: Draw>(profile: &DataProfile, tuning: &Tuning) -> TablePlan {
    let widths: Vec<Option<f64>> = match (F::WIDTHS, tuning.width) {
        ([], _) => vec![None],
        (_, Some(width)) => vec![Some(width)],
        (multiples, None) => multiples.iter().map(|multiple| Some(multiple * profile.unit())).collect(),
    };
    let hash_counts = tuning.hashes.map_or(1..=MOST_HASHES, |hashes| hashes..=hashes);
    let most_tables = tuning.most_tables(&profile.space, sketch_words(&profile.space));

    // If no plan reaches the recall, queries will scan every sketch, and the smallest tables serve.
    let mut best =
        TablePlan { tables: tuning.tables.unwrap_or(1), hashes: *hash_counts.start(), width: widths[0], probes: None };
    let mut best_score = f64::INFINITY;
    for width in widths {
        let simulation = Simulation::new::<F>(profile, width.unwrap_or(0.0), tuning);
        for tables in simulation.table_counts(tuning, most_tables) {
            // As keys grow, the work falls because buckets shrink, and then rises with the probes needed.
            let mut least_work = f64::INFINITY;
            for hashes in hash_counts.clone() {
                let cost = simulation.run(tables, hashes);
                let Some(cost) = cost.filter(|cost| cost.work < GIVE_UP_RATIO * least_work) else { break };
                least_work = least_work.min(cost.work);

                let score = cost.work * (tables as f64).powf(TABLE_EXPONENT);
                if score < best_score {
                    best_score = score;
                    best = TablePlan { tables, hashes, width, probes: Some(cost.probes) };
                }
            }
        }
    }
    best
}

/// The share of the items at the near distance that the buckets may miss.
fn allowed_miss(profile: &DataProfile, tuning: &Tuning) -> f64 {
    let has_boundary =
        tuning.threshold.is_some() || tuning.radius.is_some() || profile.space.metric.default_threshold().is_some();
    let recall = tuning.recall.unwrap_or(if has_boundary { defaults::THOROUGH_RECALL } else { defaults::RECALL });
    (1.0 - recall).max(LEAST_MISS) * (1.0 - SearchParams::SKETCH_SHARE)
}

/// What a query takes to reach the recall.
#[derive(Default)]
struct Cost {
    /// In entries scanned.
    work: f64,
    probes: f64,
}

/// The chances of a pool of functions for a few queries. A plan takes as many as it needs, going round the pool.
struct Simulation {
    rows: f64,
    allowed_miss: f64,
    choices: usize,
    queries: Vec<SimulatedQuery>,
}

/// Each list holds [`Functions::chances`](super::Functions::chances) for the whole pool.
struct SimulatedQuery {
    /// For a neighbour.
    near: Vec<f64>,
    /// For each bin of the histogram.
    others: Vec<BinChances>,
}

struct BinChances {
    chances: Vec<f64>,
    /// The share of the items that they are for.
    share: f64,
}

impl Simulation {
    /// A prime above [`MOST_HASHES`], so that no table has a function twice, and tables seldom get the same ones.
    const POOL: usize = 67;

    fn new<F: Draw>(profile: &DataProfile, width: f64, tuning: &Tuning) -> Self {
        // The seed is not the index's own, so that the plan is not fitted to the luck of its functions.
        let functions = F::draw(Self::POOL, width, profile, &mut Rng::with_seed(!tuning.seed));
        let chances_at = |query: &HashedPoint, distance| {
            let mut chances = vec![0.0; query.values.len()];
            functions.chances(query, distance, &mut chances);
            chances
        };

        let mut queries = Vec::new();
        for point in profile.points.iter().take(QUERIES) {
            let query = functions.evaluate(point, Role::Query);
            let bins = profile.histogram.iter();
            let others = bins.map(|bin| BinChances { chances: chances_at(&query, bin.distance), share: bin.share });
            queries.push(SimulatedQuery { near: chances_at(&query, profile.near), others: others.collect() });
        }
        let allowed_miss = allowed_miss(profile, tuning);
        Self { rows: profile.rows as f64, allowed_miss, choices: functions.choices(), queries }
    }

    /// The numbers of tables worth pricing, where the budget allows `most`.
    fn table_counts(&self, tuning: &Tuning, most: usize) -> Vec<usize> {
        if let Some(tables) = tuning.tables {
            return vec![tables];
        }
        if self.choices > 1 {
            let mut counts: Vec<usize> = TABLE_COUNTS.into_iter().filter(|&tables| tables < most).collect();
            if most <= MOST_TABLES_TRIED {
                counts.push(most);
            }
            return counts;
        }
        // Without multi-probe the recall is met by tables alone, so each number of them counts.
        match tuning.hashes {
            None => (1..=most).collect(),
            // Only more tables can make up for a long key, whatever they cost.
            Some(hashes) => Vec::from_iter((1..=limits::TABLES).find(|&tables| self.run(tables, hashes).is_some())),
        }
    }

    /// The mean cost of a query; `None` if the recall is out of reach for any.
    fn run(&self, tables: usize, hashes: usize) -> Option<Cost> {
        let shape = KeyShape { tables, hashes, choices: self.choices };
        let weight = 1.0 / self.queries.len() as f64;
        let mut mean = Cost::default();
        for query in &self.queries {
            let cost = self.run_query(query, shape)?;
            mean.work += weight * cost.work;
            mean.probes += weight * cost.probes;
        }
        Some(mean)
    }

    fn run_query(&self, query: &SimulatedQuery, shape: KeyShape) -> Option<Cost> {
        let functions = shape.tables * shape.hashes;
        let len = functions * shape.choices;
        let from_pool = |pool: &[f64]| pool.iter().copied().cycle().take(len).collect::<Vec<_>>();

        // No bucket is looked up, so the values that make the keys do not matter.
        let near = from_pool(&query.near);
        let mut sequence = Sequence::new(shape, &vec![0; len], &near);
        while sequence.miss(&near) > self.allowed_miss {
            let taken = sequence.taken();
            if taken > MOST_PROBES {
                return None;
            }
            // The miss is a pass over all the buckets taken, so it is asked again only after an eighth more.
            for _ in 0..taken.div_ceil(8) {
                sequence.next(|_| true);
            }
            if sequence.taken() == taken {
                return None;
            }
        }

        // An item is scanned once for each table that covers it.
        let entries = |bin: &BinChances| bin.share * sequence.coverage(&from_pool(&bin.chances)).iter().sum::<f64>();
        let scanned = self.rows * query.others.iter().map(entries).sum::<f64>();
        let probes = sequence.taken() as f64;
        Some(Cost { work: scanned + PROBE_COST * probes + HASH_COST * functions as f64, probes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::fixture::Fixture;
    use crate::family::minhash::MinHashes;
    use crate::metric::Metric;

    /// Sets that must be found at a similarity of 0.8.
    fn sets(rows: usize) -> DataProfile {
        let space = Fixture::random(Metric::Jaccard, 0, 0).space;
        DataProfile::nominal(&space, &Tuning::default(), rows, &mut Rng::with_seed(0)).unwrap()
    }

    /// The chance of sharing a key in some table.
    fn s_curve(p: f64, hashes: usize, tables: usize) -> f64 {
        1.0 - (1.0 - p.powi(hashes as i32)).powi(tables as i32)
    }

    #[test]
    fn a_plan_is_priced_by_the_textbook_formula() {
        let profile = sets(1_000_000);
        let simulation = Simulation::new::<MinHashes>(&profile, 0.0, &Tuning::default());

        // Twenty bands of five find 99.96% of the pairs at 0.8, and scan each item in 20 p⁵ of them.
        let cost = simulation.run(20, 5).unwrap();
        let per_item: f64 = profile.histogram.iter().map(|bin| bin.share * 20.0 * (1.0 - bin.distance).powi(5)).sum();
        assert_eq!(cost.probes, 20.0);
        assert!((cost.work - (1e6 * per_item + 20.0 * PROBE_COST + 100.0 * HASH_COST)).abs() < 1e-6);
    }

    #[test]
    fn bands_that_balance_false_hits_against_misses_are_refused() {
        // That usual rule picks nine bands of thirteen for 0.8, and so finds 40% of the pairs there.
        assert!((s_curve(0.8, 13, 9) - 0.40).abs() < 0.005);
        let tuning = Tuning { tables: Some(9), hashes: Some(13), ..Tuning::default() };
        assert_eq!(plan::<MinHashes>(&sets(1_000_000), &tuning).probes, None);
    }

    #[test]
    fn a_given_key_gets_the_fewest_tables_that_reach_the_recall() {
        for hashes in [1, 5, 13] {
            let tuning = Tuning { hashes: Some(hashes), recall: Some(0.9), ..Tuning::default() };
            let tables = plan::<MinHashes>(&sets(1_000_000), &tuning).tables;
            let needed = 1.0 - 0.1 * (1.0 - SearchParams::SKETCH_SHARE);
            assert!(s_curve(0.8, hashes, tables) >= needed);
            assert!(s_curve(0.8, hashes, tables - 1) < needed);
        }
    }

    #[test]
    fn more_rows_get_longer_keys_at_the_same_recall() {
        let [small, large] = [1000, 100_000_000].map(|rows| plan::<MinHashes>(&sets(rows), &Tuning::default()));
        assert!(small.hashes < large.hashes);
        for TablePlan { hashes, tables, .. } in [small, large] {
            assert!(s_curve(0.8, hashes, tables) >= defaults::THOROUGH_RECALL);
        }
    }
}
