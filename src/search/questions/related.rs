//! One answer for each of several queries, chosen so that the answers are also near each other.
//!
//! The joint cost is the sum of the answers' distances from their queries, plus a weight times that between each two
//! answers. The queries' neighbours are pooled, and local search lowers the cost from several starts, the independent
//! answers among them. A heavy weight draws the answers to rows that are near no query, so the pool then grows around
//! them.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::metric::Point;
use crate::search::collector::Found;
use crate::search::hits::Work;
use crate::search::query::Neighbours;
use crate::search::ranking::Ranking;
use crate::search::searcher::Searcher;
use crate::snapshot::RowAddress;

/// The neighbours of each point that join the pool. The work of each move grows with the pool.
const NEIGHBOURS: usize = 16;
/// Local search also starts from this many choices in which all queries share one answer, as a heavy weight favours.
const SHARED_STARTS: usize = 4;
/// Local search is repeated at most this many times on a pool that has grown, which bounds the searches at a few for
/// each query.
const MOST_GROWTHS: usize = 3;
/// A move must gain this share of the cost, so that rounding cannot keep the search going.
const LEAST_GAIN: f64 = 1e-9;

pub(in crate::search) fn answer(searcher: &Searcher, queries: &[Point], weight: f64) -> Result<Vec<Ranking>> {
    let Searcher { corpus, space, .. } = *searcher;
    let mut work = Work::default();
    let mut nearest = |point: &Point, k| -> Result<Vec<RowAddress>> {
        let collector = searcher.find(point, Neighbours::top(k))?;
        work += collector.work;
        Ok(collector.found().map(|found| found.address).collect())
    };

    let mut pooled = BTreeSet::new();
    let mut answers = Vec::new();
    for query in queries {
        answers.extend(nearest(query, 1)?.first());
        pooled.extend(nearest(query, NEIGHBOURS)?);
    }
    if answers.len() < queries.len() || queries.is_empty() {
        return Ok(vec![Ranking::default(); queries.len()]);
    }
    if let Some(mean) = space.mean_of(queries) {
        pooled.extend(nearest(&mean, NEIGHBOURS)?);
    }

    let mut grown_around = BTreeSet::new();
    for _ in 0..=MOST_GROWTHS {
        pooled.extend(&answers);
        answers = Pool::new(searcher, queries, pooled.iter().copied().collect(), weight)?.improve(&answers)?;

        let earlier_size = pooled.len();
        for &address in &answers {
            if grown_around.insert(address) {
                pooled.extend(nearest(&corpus.point(space, address)?, NEIGHBOURS)?);
            }
        }
        if pooled.len() == earlier_size {
            break;
        }
    }

    let hits = |(query, address): (&Point, RowAddress)| {
        let distance = query.distance_to(corpus.rows(address.segment), address.row)?;
        Ranking::in_order(corpus, [Found { distance, address }], work)
    };
    queries.iter().zip(answers).map(hits).collect()
}

/// The rows to choose from, which are known by their positions here.
struct Pool<'a> {
    searcher: &'a Searcher<'a>,
    /// In rising order.
    addresses: Vec<RowAddress>,
    weight: f64,
    /// For each query, its distance from each row.
    from_queries: Vec<Vec<f64>>,
    /// The same for the rows that have been chosen at some time.
    from_rows: FxHashMap<usize, Rc<[f64]>>,
}

/// A row of the pool for each query.
struct Choice {
    rows: Vec<usize>,
    /// For each row of the pool, its summed distance from all the chosen ones.
    from_chosen: Vec<f64>,
}

impl<'a> Pool<'a> {
    fn new(searcher: &'a Searcher<'a>, queries: &[Point], addresses: Vec<RowAddress>, weight: f64) -> Result<Self> {
        debug_assert!(addresses.is_sorted());
        let mut pool = Self { searcher, addresses, weight, from_queries: Vec::new(), from_rows: FxHashMap::default() };
        pool.from_queries = queries.iter().map(|query| pool.distances(query)).collect::<Result<_>>()?;
        Ok(pool)
    }

    fn distances(&self, point: &Point) -> Result<Vec<f64>> {
        let Searcher { corpus, scope, .. } = *self.searcher;
        scope.check_time()?;
        self.addresses.iter().map(|address| point.distance_to(corpus.rows(address.segment), address.row)).collect()
    }

    fn distances_from_row(&mut self, row: usize) -> Result<Rc<[f64]>> {
        if !self.from_rows.contains_key(&row) {
            let point = self.searcher.corpus.point(self.searcher.space, self.addresses[row])?;
            self.from_rows.insert(row, self.distances(&point)?.into());
        }
        Ok(self.from_rows[&row].clone())
    }

    /// Answers that cost no more than these.
    fn improve(mut self, answers: &[RowAddress]) -> Result<Vec<RowAddress>> {
        let position = |answer| self.addresses.partition_point(|address| address < answer);
        let given = answers.iter().map(position).collect();
        let mut best = self.descend(given)?;
        for row in self.best_shared_answers() {
            let other = self.descend(vec![row; answers.len()])?;
            if self.cost(&other) < self.cost(&best) {
                best = other;
            }
        }
        Ok(best.rows.into_iter().map(|row| self.addresses[row]).collect())
    }

    /// The few rows whose summed distance from the queries is least.
    fn best_shared_answers(&self) -> Vec<usize> {
        let mut totals = vec![0.0; self.addresses.len()];
        for distances in &self.from_queries {
            add_scaled(&mut totals, distances, 1.0);
        }
        let mut rows: Vec<usize> = (0..totals.len()).collect();
        rows.sort_unstable_by(|&a, &b| totals[a].total_cmp(&totals[b]));
        rows.truncate(SHARED_STARTS);
        rows
    }

    fn cost(&self, choice: &Choice) -> f64 {
        // Each pair of answers is counted from both its ends.
        let share =
            |(distances, &row): (&Vec<f64>, &usize)| distances[row] + self.weight * choice.from_chosen[row] / 2.0;
        self.from_queries.iter().zip(&choice.rows).map(share).sum()
    }

    /// Moves single queries, and all that share an answer, until no move gains.
    fn descend(&mut self, rows: Vec<usize>) -> Result<Choice> {
        let mut from_chosen = vec![0.0; self.addresses.len()];
        for &row in &rows {
            add_scaled(&mut from_chosen, &self.distances_from_row(row)?, 1.0);
        }
        let queries = 0..rows.len();
        let mut choice = Choice { rows, from_chosen };
        loop {
            self.searcher.scope.check_time()?;
            let mut has_moved = false;
            for query in queries.clone() {
                has_moved |= self.try_move(&[query], &mut choice)?;
                let sharing: Vec<_> =
                    queries.clone().filter(|&other| choice.rows[other] == choice.rows[query]).collect();
                if sharing.len() > 1 && sharing[0] == query {
                    has_moved |= self.try_move(&sharing, &mut choice)?;
                }
            }
            if !has_moved {
                return Ok(choice);
            }
        }
    }

    /// Gives queries that share an answer the best one for them together, and says whether that is another.
    fn try_move(&mut self, movers: &[usize], choice: &mut Choice) -> Result<bool> {
        let from = choice.rows[movers[0]];
        let count = movers.len() as f64;
        let from_own = self.distances_from_row(from)?;

        // At a new row each mover pays for its distance from all the answers but the movers' own, and from its query.
        let mut costs = vec![0.0; self.addresses.len()];
        add_scaled(&mut costs, &choice.from_chosen, self.weight * count);
        add_scaled(&mut costs, &from_own, -self.weight * count * count);
        for &query in movers {
            add_scaled(&mut costs, &self.from_queries[query], 1.0);
        }

        let to = (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(from);
        let size_of_terms = costs[from].abs() + self.weight * count * choice.from_chosen[to].abs();
        let gains = costs[from] - costs[to] > LEAST_GAIN * size_of_terms;
        if gains {
            add_scaled(&mut choice.from_chosen, &from_own, -count);
            add_scaled(&mut choice.from_chosen, &self.distances_from_row(to)?, count);
            for &query in movers {
                choice.rows[query] = to;
            }
        }
        Ok(gains)
    }
}

fn add_scaled(sums: &mut [f64], values: &[f64], factor: f64) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += factor * value;
    }
}
