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
use crate::search::question::Question;
use crate::search::{Found, Hits, Work};
use crate::snapshot::RowAddress;

const NEIGHBOURS: usize = 16;
/// Starts at which all queries share one answer.
const SHARED_STARTS: usize = 4;
const MOST_GROWTHS: usize = 3;
/// A move must gain this share of the cost, so that rounding cannot keep the search going.
const LEAST_GAIN: f64 = 1e-9;

pub(in crate::search) fn answer(question: &Question, queries: &[Point], weight: f64) -> Result<Vec<Hits>> {
    let Question { corpus, space, .. } = *question;
    let (mut places, mut answers, mut work) = (BTreeSet::new(), Vec::new(), Work::default());
    let mut neighbours = |point: &Point, k| {
        let nearest = question.top(k).nearest(point)?;
        work += nearest.work;
        Result::<_>::Ok(Vec::from_iter(nearest.found().map(|found| found.place)))
    };
    for query in queries {
        answers.extend(neighbours(query, 1)?.first());
        places.extend(neighbours(query, NEIGHBOURS)?);
    }
    if answers.len() < queries.len() || queries.is_empty() {
        return Ok(vec![Hits::default(); queries.len()]);
    }
    if let Some(middle) = space.mean_of(queries) {
        places.extend(neighbours(&middle, NEIGHBOURS)?);
    }
    let mut grown_around = BTreeSet::new();
    for _ in 0..=MOST_GROWTHS {
        places.extend(&answers);
        answers = Pool::new(question, queries, Vec::from_iter(places.iter().copied()), weight)?.improve(&answers)?;
        let before = places.len();
        for &place in answers.iter().filter(|&&place| grown_around.insert(place)) {
            places.extend(neighbours(&corpus.point(space, place)?, NEIGHBOURS)?);
        }
        if places.len() == before {
            break;
        }
    }
    let hits = |(query, place): (&Point, RowAddress)| {
        let distance = query.distance_to(corpus.rows(place.segment), place.row)?;
        Hits::in_order(corpus, &[Found { distance, place }], work)
    };
    queries.iter().zip(answers).map(hits).collect()
}

/// The rows to choose from. A choice gives each query the number of one.
struct Pool<'a> {
    question: &'a Question<'a>,
    /// In order.
    places: Vec<RowAddress>,
    weight: f64,
    /// For each query, its distance from each row.
    from_queries: Vec<Vec<f64>>,
    /// The same for the rows that have been chosen at some time.
    from_rows: FxHashMap<usize, Rc<[f64]>>,
}

impl<'a> Pool<'a> {
    fn new(question: &'a Question<'a>, queries: &[Point], places: Vec<RowAddress>, weight: f64) -> Result<Self> {
        let mut pool = Self { question, places, weight, from_queries: Vec::new(), from_rows: FxHashMap::default() };
        pool.from_queries = queries.iter().map(|query| pool.distances(query)).collect::<Result<_>>()?;
        Ok(pool)
    }

    fn distances(&self, point: &Point) -> Result<Vec<f64>> {
        self.question.scope.check_time()?;
        self.places.iter().map(|place| point.distance_to(self.question.corpus.rows(place.segment), place.row)).collect()
    }

    fn distances_from_row(&mut self, row: usize) -> Result<Rc<[f64]>> {
        if !self.from_rows.contains_key(&row) {
            let point = self.question.corpus.point(self.question.space, self.places[row])?;
            self.from_rows.insert(row, self.distances(&point)?.into());
        }
        Ok(self.from_rows[&row].clone())
    }

    /// Answers that cost no more than these.
    fn improve(mut self, answers: &[RowAddress]) -> Result<Vec<RowAddress>> {
        let total = |row: usize| self.from_queries.iter().map(|distances| distances[row]).sum::<f64>();
        let mut shared = Vec::from_iter((0..self.places.len()).map(|row| (total(row), row)));
        shared.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let given = answers.iter().map(|answer| self.places.partition_point(|place| place < answer)).collect();
        let mut best = self.descend(given)?;
        for &(_, row) in shared.iter().take(SHARED_STARTS) {
            let other = self.descend(vec![row; answers.len()])?;
            best = if other.0 < best.0 { other } else { best };
        }
        Ok(best.1.into_iter().map(|row| self.places[row]).collect())
    }

    /// Moves single queries, and all that share an answer, until no move gains. Returns the cost too.
    fn descend(&mut self, mut choice: Vec<usize>) -> Result<(f64, Vec<usize>)> {
        // For each row, its summed distance from all the answers.
        let mut pulls = vec![0.0; self.places.len()];
        for &row in &choice {
            add(&mut pulls, &self.distances_from_row(row)?, 1.0);
        }
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for query in 0..choice.len() {
                has_moved |= self.try_move(&[query], &mut choice, &mut pulls)?;
                let sharing = Vec::from_iter((0..choice.len()).filter(|&other| choice[other] == choice[query]));
                if sharing.len() > 1 && sharing[0] == query {
                    has_moved |= self.try_move(&sharing, &mut choice, &mut pulls)?;
                }
            }
        }
        let share = |(distances, &row): (&Vec<f64>, &usize)| distances[row] + self.weight * pulls[row] / 2.0;
        Ok((self.from_queries.iter().zip(&choice).map(share).sum(), choice))
    }

    /// Gives queries that share an answer the best one for them together, and says whether that is another.
    fn try_move(&mut self, movers: &[usize], choice: &mut [usize], pulls: &mut [f64]) -> Result<bool> {
        let (from, count) = (choice[movers[0]], movers.len() as f64);
        let (own, mut costs) = (self.distances_from_row(from)?, vec![0.0; pulls.len()]);
        add(&mut costs, pulls, self.weight * count);
        add(&mut costs, &own, -self.weight * count * count);
        movers.iter().for_each(|&query| add(&mut costs, &self.from_queries[query], 1.0));
        let to = (0..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(from);
        let gains = costs[from] - costs[to] > LEAST_GAIN * (costs[from].abs() + self.weight * count * pulls[to].abs());
        if gains {
            add(pulls, &own, -count);
            add(pulls, &self.distances_from_row(to)?, count);
            movers.iter().for_each(|&query| choice[query] = to);
        }
        Ok(gains)
    }
}

fn add(sums: &mut [f64], values: &[f64], times: f64) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += times * value);
}
