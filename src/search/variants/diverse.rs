//! Hits within a radius that lie far from each other.
//!
//! The nearest comes first, and then always the row farthest from those chosen. The least distance among them is at
//! least half the best possible (Ravi, Rosenkrantz and Tayi 1994).

use crate::error::Result;
use crate::metric::Point;
use crate::search::question::Question;
use crate::search::{Found, Hits};

pub(in crate::search) fn answer(question: &Question, query: &Point) -> Result<Hits> {
    let Question { corpus, space, request, .. } = *question;
    let ball = question.top(usize::MAX).nearest(query)?;
    let mut found = Vec::from_iter(ball.found());
    if found.len() <= request.k {
        return Hits::by_distance(corpus, found.into_iter(), request.k, ball.work);
    }
    found.sort_unstable_by_key(|found| (*found, found.place));
    // Each with its distance from the nearest that has been chosen.
    let mut left: Vec<(Found, f64)> = found.into_iter().rev().map(|found| (found, f64::INFINITY)).collect();
    let mut chosen = Vec::new();
    while chosen.len() < request.k
        && let Some(farthest) = (0..left.len()).max_by(|&a, &b| left[a].1.total_cmp(&left[b].1))
    {
        question.scope.check_time()?;
        let (newest, _) = left.remove(farthest);
        let point = corpus.point(space, newest.place)?;
        for (Found { place, .. }, gap) in &mut left {
            *gap = gap.min(point.distance_to(corpus.rows(place.segment), place.row)?);
        }
        chosen.push(newest);
    }
    Hits::by_distance(corpus, chosen.into_iter(), request.k, ball.work)
}
