//! Drawing from the rows within a radius, without listing them.
//!
//! Draws come from a set that holds the ball, and those outside the ball are rejected. A ball that is a good share of
//! the index lies in nearly every bucket, so that set is every row. Otherwise it is the pool: the rows of the query's
//! buckets that their sketches do not rule out, each once.

use fastrand::Rng;

use crate::error::Result;
use crate::kernel::{prefetch, prefetch_pages};
use crate::metric::Point;
use crate::search::nearest::Nearest;
use crate::search::question::Question;
use crate::search::walk::Walk;
use crate::search::{Found, Request, Work};
use crate::snapshot::RowAddress;

/// Rows are tried this many at a time, so that their cache misses overlap.
pub(super) const AT_ONCE: usize = 32;
/// The ball's share of the index is not judged on fewer trials.
const LEAST_TRIALS: usize = 128;
/// Some queries miss several times the average share. The recall must hold for them too, or their intervals would not.
const UNEVENNESS: f64 = 8.0;

pub(super) struct Ball<'a> {
    question: &'a Question<'a>,
    centre: &'a Point,
    pub random: Rng,
    pub work: Work,
}

impl<'a> Ball<'a> {
    pub fn new(question: &'a Question<'a>, centre: &'a Point, seed: u64) -> Self {
        Self { question, centre, random: Rng::with_seed(seed), work: Work::default() }
    }

    /// The rows that [`Ball::draw_from_all`] draws from, dead ones included.
    pub fn all_rows(&self) -> usize {
        let corpus = self.question.corpus;
        (0..=corpus.segments.len() as u32).map(|part| corpus.rows(part).len() as usize).sum()
    }

    /// Independent draws until `wanted` are in the ball, or until it looks quicker to get the rest from the pool.
    /// Returns those in the ball, and the number of trials.
    pub fn draw_from_all(&mut self, wanted: usize) -> Result<(Vec<Found>, usize)> {
        let Question { corpus, space, request, scope } = *self.question;
        let affordable: f64 = corpus.segments.iter().map(|part| part.cost_of_sweep() / part.cost_of_item(space)).sum();
        let (mut inside, mut trials, all_rows) = (Vec::new(), 0, self.all_rows());
        while inside.len() < wanted && !request.exact && affordable > LEAST_TRIALS as f64 {
            let still_needed = (wanted - inside.len()) as f64 * trials as f64 / (inside.len() + 1) as f64;
            if trials >= LEAST_TRIALS && still_needed > affordable {
                break;
            }
            let drawn = (0..AT_ONCE).map(|_| corpus.nth_place(self.random.usize(..all_rows)));
            let drawn = Vec::from_iter(drawn.filter(|&place| corpus.is_live(place) && scope.admits(place)));
            inside.extend(self.measure(&drawn)?);
            trials += AT_ONCE;
        }
        Ok((inside, trials))
    }

    /// Live rows in scope that include the ball, but for the share that the recall lets go.
    pub fn pool(&mut self) -> Result<Vec<RowAddress>> {
        let question @ Question { corpus, space, request, scope } = *self.question;
        if request.exact || !self.centre.can_be_hashed() {
            let ball = question.top(usize::MAX).nearest(self.centre)?;
            self.work += ball.work;
            return Ok(ball.found().map(|found| found.place).collect());
        }
        let (mut pool, mut nearest) =
            (Vec::new(), Nearest::new(&question.top(usize::MAX).request, space.metric, scope));
        let stricter = Question { request: Request { miss: request.miss / UNEVENNESS, ..request }, ..question };
        for (number, part) in (0..).zip(&corpus.segments) {
            if let Some(passing) = scope.passing_in(number).filter(|_| question.is_narrow(part, number)) {
                pool.extend((passing - &*part.dead).iter().map(|row| RowAddress { segment: number, row }));
            } else {
                let probe = (part.tables.hashing(space)?, stricter.params(part)?);
                Walk::new(part, number, self.centre, probe, &mut nearest).list_survivors(&request, &mut pool)?;
            }
        }
        pool.extend(corpus.tail.live_rows().map(|(row, _)| corpus.in_tail(row)).filter(|&place| scope.admits(place)));
        self.work += nearest.work;
        Ok(pool)
    }

    /// Those of the rows that are in the ball, in the same order.
    pub fn measure(&mut self, places: &[RowAddress]) -> Result<Vec<Found>> {
        self.question.scope.check_time()?;
        let (corpus, radius) = (self.question.corpus, self.question.request.radius.unwrap_or(f64::INFINITY));
        let items =
            places.iter().map(|place| corpus.rows(place.segment).item(place.row)).collect::<Result<Vec<_>>>()?;
        items.iter().for_each(|item| prefetch_pages(item));
        items.iter().for_each(|item| prefetch(item));
        self.work.items += places.len() as u64;
        let mut inside = Vec::new();
        for (&place, item) in places.iter().zip(items) {
            let distance = self.centre.distance(item).ok_or_else(|| corpus.rows(place.segment).malformed(place.row))?;
            inside.extend((distance <= radius).then_some(Found { distance, place }));
        }
        Ok(inside)
    }
}
