//! Maximal marginal relevance (Carbonell and Goldstein 1998): hits that are near the query, but not near each other.
//!
//! Of a pool of the nearest, the very nearest comes first. Each further hit is the one with the least
//!
//! ```text
//! λ × its distance from the query  -  (1 - λ) × its distance from the nearest hit before it
//! ```
//!
//! Where a distance is one minus a similarity, that is the paper's formula.

use crate::error::Result;
use crate::metric::Point;
use crate::search::collector::Found;
use crate::search::query::Neighbours;
use crate::search::ranking::Ranking;
use crate::search::searcher::Searcher;

/// A row of the pool that has not been chosen.
struct Unchosen {
    found: Found,
    /// Its distance from the nearest row that has.
    gap: f64,
}

/// The hits are in the order in which they were chosen.
pub(in crate::search) fn answer(
    searcher: &Searcher,
    point: &Point,
    pool: Neighbours,
    k: usize,
    lambda: f64,
) -> Result<Ranking> {
    let Searcher { corpus, space, scope, .. } = *searcher;
    space.check_records_are_comparable()?;
    let collector = searcher.find(point, pool)?;
    let Ranking { rows, work, .. } = Ranking::by_distance(corpus, collector.found(), pool.k, collector.work)?;
    let mut left: Vec<Unchosen> =
        rows.into_iter().map(|row| Unchosen { found: row.found, gap: f64::INFINITY }).collect();
    let mut chosen = Vec::new();
    let mut next = 0;
    while chosen.len() < k && !left.is_empty() {
        scope.check_time()?;
        let newest = left.remove(next).found;
        let newest_point = corpus.point(space, newest.address)?;
        for other in &mut left {
            let address = other.found.address;
            other.gap = other.gap.min(newest_point.distance_to(corpus.rows(address.segment), address.row)?);
        }
        chosen.push(newest);

        // Of equal costs `min_by` takes the first, which is the nearest.
        let cost = |place: &usize| lambda * left[*place].found.distance - (1.0 - lambda) * left[*place].gap;
        next = (0..left.len()).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
    }
    Ranking::in_order(corpus, chosen, work)
}
