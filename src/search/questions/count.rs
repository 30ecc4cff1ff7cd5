//! The size of a ball, from the share of a sample that lies in it.

use super::ball::{AT_ONCE, Ball};
use crate::error::Result;
use crate::metric::Point;
use crate::record::Item;
use crate::search::hits::Count;
use crate::search::query::Accuracy;
use crate::search::ranking::Ranking;
use crate::search::searcher::Searcher;

/// Sampling ends with this many rows in the ball, which leaves a standard error of 1/√256, about 6%.
const ENOUGH: usize = 256;

/// The standard errors on each side of the estimate: a little over the 1.96 of a 95% interval, because the sample's
/// size depends on what it finds.
const ERRORS: f64 = 2.1;

pub(in crate::search) fn answer(
    searcher: &Searcher,
    item: &Item,
    point: &Point,
    radius: f64,
    seed: u64,
) -> Result<Ranking> {
    let mut ball = Ball::new(searcher, item, point, radius, seed);
    let draws = ball.draw_from_all(ENOUGH)?;
    let count = if draws.inside.len() >= ENOUGH {
        estimate(draws.inside.len(), draws.trials, searcher.corpus.all_rows(), ERRORS)
    } else {
        count_in_pool(&mut ball, searcher.accuracy)?
    };
    Ok(Ranking::of_count(count, ball.work))
}

fn count_in_pool(ball: &mut Ball, accuracy: Accuracy) -> Result<Count> {
    let mut pool = ball.pool()?;
    if accuracy == Accuracy::Exact {
        let count = pool.len() as u64;
        return Ok(Count { count, low: count, high: count });
    }

    let mut inside = 0;
    let mut trials = 0;
    while inside < ENOUGH && trials < pool.len() {
        // Fisher and Yates's shuffle, carried only as far as the rows that are tried.
        let end = pool.len().min(trials + AT_ONCE);
        for at in trials..end {
            let other = ball.random.usize(at..pool.len());
            pool.swap(at, other);
        }
        inside += ball.measure(&pool[trials..end])?.len();
        trials = end;
    }

    // No row is tried twice, so the variance shrinks with the share that is left: the finite population correction.
    let untried = 1.0 - trials as f64 / pool.len().max(1) as f64;
    let mut count = estimate(inside, trials, pool.len(), ERRORS * untried.sqrt());
    // The rows that the pool missed are rare events, whose variance is their mean.
    let missed = count.high as f64 * accuracy.miss();
    count.high += (missed + ERRORS * missed.sqrt()).round() as u64;
    Ok(count)
}

/// Wilson's score interval (1927) for the share `p = inside / trials`, scaled to the population. With `a = z² / trials`
/// its ends are `(p + a/2 ± √(a (p (1 - p) + a/4))) / (1 + a)`.
fn estimate(inside: usize, trials: usize, population: usize, errors: f64) -> Count {
    let trials = trials.max(1) as f64;
    let share = inside as f64 / trials;
    let pull = errors * errors / trials;
    let middle = share + pull / 2.0;
    let half_width = (pull * (share * (1.0 - share) + pull / 4.0)).sqrt();

    let scaled = |share: f64| (share * population as f64).round() as u64;
    Count {
        count: scaled(share),
        low: scaled((middle - half_width) / (1.0 + pull)),
        high: scaled((middle + half_width) / (1.0 + pull)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_end_of_the_interval_is_that_many_of_its_own_standard_errors_away() {
        let count = estimate(30, 200, 1_000_000_000, 1.96);
        assert_eq!(count.count, 150_000_000);
        for end in [count.low, count.high] {
            let share = end as f64 / 1e9;
            let standard_error = (share * (1.0 - share) / 200.0).sqrt();
            assert!(((share - 0.15).abs() / standard_error - 1.96).abs() < 1e-6);
        }
    }
}
