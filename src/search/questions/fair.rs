//! Uniform draws from a ball: a row at its edge is as likely as one at its centre.

use std::hash::{BuildHasher, RandomState};

use super::ball::Ball;
use crate::error::Result;
use crate::metric::Point;
use crate::record::Item;
use crate::search::collector::Found;
use crate::search::ranking::Ranking;
use crate::search::searcher::Searcher;

/// `count` independent draws in the order drawn, or none if the ball is empty.
pub(in crate::search) fn answer(
    searcher: &Searcher,
    item: &Item,
    point: &Point,
    radius: f64,
    count: usize,
    seed: Option<u64>,
) -> Result<Ranking> {
    // Forked workers inherit the state of their parent's generators, and the process's id sets them apart.
    let seed = seed.unwrap_or_else(|| RandomState::new().hash_one(std::process::id()));
    let mut ball = Ball::new(searcher, item, point, radius, seed);
    let mut drawn = ball.draw_from_all(count)?.inside;
    drawn.truncate(count);
    if drawn.len() < count {
        draw_from_pool(&mut ball, count, &mut drawn)?;
    }
    Ranking::in_order(searcher.corpus, drawn, ball.work)
}

/// Draws until `drawn` holds `count` rows, or the pool has proved to hold none of the ball.
fn draw_from_pool(ball: &mut Ball, count: usize, drawn: &mut Vec<Found>) -> Result<()> {
    // A row of the pool is measured once: it then leaves the pool, or joins those known to be inside. Either way each
    // row of the ball keeps one ticket in the draw.
    let mut untried = ball.pool()?;
    let mut inside = Vec::new();
    while drawn.len() < count && untried.len() + inside.len() > 0 {
        let ticket = ball.random.usize(..untried.len() + inside.len());
        if ticket >= untried.len() {
            drawn.push(inside[ticket - untried.len()]);
        } else if let Some(found) = ball.measure(&[untried.swap_remove(ticket)])?.pop() {
            drawn.push(found);
            inside.push(found);
        }
    }
    Ok(())
}
