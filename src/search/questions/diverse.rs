//! Hits within a radius that lie far from each other.
//!
//! The nearest comes first, and then always the row farthest from those chosen. The least distance among them is at
//! least half the best possible (Ravi, Rosenkrantz and Tayi 1994).

use crate::error::Result;
use crate::metric::Point;
use crate::search::collector::Found;
use crate::search::query::Neighbours;
use crate::search::ranking::Ranking;
use crate::search::searcher::Searcher;

/// A row of the ball that has not been chosen.
struct Unchosen {
    found: Found,
    /// Its distance from the nearest row that has.
    gap: f64,
}

pub(in crate::search) fn answer(searcher: &Searcher, point: &Point, radius: f64, k: usize) -> Result<Ranking> {
    let Searcher { corpus, space, scope, .. } = *searcher;
    space.check_records_are_comparable()?;
    let ball = searcher.find(point, Neighbours::all_within(radius))?;
    let mut found: Vec<Found> = ball.found().collect();
    if found.len() <= k {
        return Ranking::by_distance(corpus, found, k, ball.work);
    }

    // Of equal gaps `max_by` takes the last, so the nearest rows go last.
    found.sort_unstable_by_key(|found| (*found, found.address));
    let mut left: Vec<Unchosen> = found.into_iter().rev().map(|found| Unchosen { found, gap: f64::INFINITY }).collect();
    let mut chosen = Vec::new();
    while chosen.len() < k
        && let Some(farthest) = (0..left.len()).max_by(|&a, &b| left[a].gap.total_cmp(&left[b].gap))
    {
        scope.check_time()?;
        let newest = left.remove(farthest).found;
        let newest_point = corpus.point(space, newest.address)?;
        for other in &mut left {
            let address = other.found.address;
            other.gap = other.gap.min(newest_point.distance_to(corpus.rows(address.segment), address.row)?);
        }
        chosen.push(newest);
    }
    Ranking::by_distance(corpus, chosen, k, ball.work)
}
