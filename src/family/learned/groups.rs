//! Centres in two levels, so that a point is measured against only those around it.
//!
//! A point is measured against the mean of every group, and then against the centres of the nearest groups.

use std::ops::Range;

use super::centres::{Centres, Distances};
use crate::family::persist::Persist;
use crate::kernel::{Candidate, LANES, Quantised};
use crate::storage::v1::functions as v1;

/// Groups and centres are taken about this many at a time. Each taking is a pass over all the distances, so fewer
/// would mean more passes, and more would measure and sort what an easy query never asks for.
const TAKEN_AT_ONCE: usize = 8;
/// Of n centres, this many times √n are measured at first. With fewer, a point more often misses its nearest centre;
/// with more, every row and query pays for centres that are too far to matter.
const MEASURED_PER_ROOT: f64 = 6.0;

pub(super) struct Groups {
    /// The mean of each group's centres.
    means: Centres,
    pub centres: Centres,
    /// The first block of each group's centres, then the number of blocks.
    starts: Vec<u32>,
    /// Every point is measured against at least this many centres. Rows and queries must agree on it, so it is stored.
    first_measured: u32,
}

impl Groups {
    /// `starts` holds the first block of each group's centres, then the number of blocks.
    pub fn new(means: &[Quantised], centres: &[Quantised], starts: Vec<u32>) -> Self {
        debug_assert_eq!(starts.len(), means.len() + 1);
        let first_measured = (MEASURED_PER_ROOT * (centres.len() as f64).sqrt()) as u32;
        Self { means: Centres::new(means), centres: Centres::new(centres), starts, first_measured }
    }

    /// One centre, at the origin.
    pub fn single(width: usize) -> Self {
        let origin = [Quantised::centre(&vec![0.0; width])];
        Self::new(&origin, &origin, vec![0, 1])
    }

    pub fn is_single(&self) -> bool {
        self.centres.blocks() == 1
    }

    pub fn fits(&self, width: usize) -> bool {
        self.means.fits(width)
            && self.centres.fits(width)
            && self.starts.first() == Some(&0)
            && self.starts.is_sorted()
            && self.starts.last() == Some(&(self.centres.blocks() as u32))
    }

    pub fn rank(&self, point: Quantised) -> Ranking<'_> {
        let mut ranking = Ranking {
            groups: self,
            means: self.means.distances(&point),
            centres: self.centres.unmeasured(),
            point,
            waiting: Vec::with_capacity(4 * LANES),
        };
        ranking.widen((self.first_measured as usize).min(self.centres.blocks() * LANES));
        ranking
    }

    /// The blocks of a group's centres. In a damaged file a mean may have no group.
    fn blocks(&self, group: u32) -> Range<u32> {
        match self.starts.get(group as usize..) {
            Some(&[start, end, ..]) => start..end,
            _ => 0..0,
        }
    }
}

impl Persist for Groups {
    type Frozen = v1::Groups;

    fn to_frozen(&self) -> v1::Groups {
        v1::Groups {
            means: self.means.to_frozen(),
            centres: self.centres.to_frozen(),
            starts: self.starts.clone(),
            first_measured: self.first_measured,
        }
    }

    fn from_frozen(frozen: v1::Groups) -> Self {
        Self {
            means: Centres::from_frozen(frozen.means),
            centres: Centres::from_frozen(frozen.centres),
            starts: frozen.starts,
            first_measured: frozen.first_measured,
        }
    }
}

/// The centres by their distance from one point, as far as they have been measured.
///
/// Each is a [`Candidate`] whose row is its number, and whose lower bound is its squared distance.
pub(super) struct Ranking<'a> {
    groups: &'a Groups,
    point: Quantised,
    /// A group's mean is taken from here when its centres are measured.
    means: Distances,
    centres: Distances,
    /// The next few centres, nearest last.
    waiting: Vec<Candidate>,
}

impl Ranking<'_> {
    /// Measures the next nearest groups, until `count` centres have been measured or all have.
    pub fn widen(&mut self, count: usize) {
        let groups = self.groups;
        // The groups pass through the end of `waiting`, which saves a query an allocation.
        let start = self.waiting.len();
        while self.centres.len() < count {
            self.means.take_nearest(TAKEN_AT_ONCE, &mut self.waiting);
            if self.waiting.len() == start {
                break;
            }
            let blocks = self.waiting.drain(start..).flat_map(|group| groups.blocks(group.row()));
            groups.centres.measure(blocks, &self.point, &mut self.centres);
        }
    }

    /// Measures every group, so that the rest of the order is exact.
    pub fn measure_all(&mut self) {
        if self.centres.len() == self.groups.centres.blocks() * LANES {
            return;
        }
        self.centres.put_back(&self.waiting);
        self.waiting.clear();
        self.widen(usize::MAX);
    }

    /// The centres that have not been handed out, by number.
    pub fn rest(&mut self) -> Vec<Candidate> {
        self.widen(usize::MAX);
        let mut rest = self.centres.rest();
        for centre in self.waiting.drain(..) {
            let at = rest.partition_point(|other| other.row() < centre.row());
            rest.insert(at, centre);
        }
        rest
    }

    /// The nearest centre that has been measured and not handed out.
    pub fn peek(&mut self) -> Option<Candidate> {
        if self.waiting.is_empty() {
            self.centres.take_nearest(TAKEN_AT_ONCE, &mut self.waiting);
            self.waiting.sort_unstable_by(|a, b| b.cmp(a));
        }
        self.waiting.last().copied()
    }
}

impl Iterator for Ranking<'_> {
    type Item = Candidate;

    fn next(&mut self) -> Option<Candidate> {
        self.peek()?;
        self.waiting.pop()
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::maths::gaussian;

    const WIDTH: usize = 64;
    const GROUPS: usize = 40;

    fn near(point: &[f32], spread: f64, random: &mut Rng) -> Vec<f32> {
        point.iter().map(|value| value + (spread * gaussian(random)) as f32).collect()
    }

    /// Groups of one block each, and their centres.
    fn groups(random: &mut Rng) -> (Groups, Vec<Quantised>) {
        let mut means = Vec::new();
        let mut centres = Vec::new();
        for _ in 0..GROUPS {
            let mean = near(&[0.0; WIDTH], 1.0, random);
            centres.extend((0..LANES).map(|_| Quantised::centre(&near(&mean, 0.3, random))));
            means.push(Quantised::centre(&mean));
        }
        (Groups::new(&means, &centres, (0..=GROUPS as u32).collect()), centres)
    }

    fn values(point: &Quantised) -> Vec<f32> {
        point.codes.iter().map(|&code| f32::from(code) * point.step).collect()
    }

    #[test]
    fn ranks_every_centre_as_brute_force_does() {
        let mut random = Rng::with_seed(1);
        let (groups, centres) = groups(&mut random);
        let query = Quantised::new(&near(&[0.0; WIDTH], 1.0, &mut random));
        let distances: Vec<f32> = centres.iter().map(|centre| centre.squared_error(&values(&query))).collect();
        let mut sorted = distances.clone();
        sorted.sort_by(f32::total_cmp);

        let mut ranking = groups.rank(query);
        ranking.widen(usize::MAX);
        let ranked: Vec<Candidate> = ranking.collect();
        assert_eq!(ranked.len(), centres.len());
        for (centre, expected) in ranked.iter().zip(sorted) {
            assert!((centre.lower_bound() - expected).abs() < 1e-3);
            assert!((distances[centre.row() as usize] - expected).abs() < 1e-3);
        }
    }

    #[test]
    fn a_centre_ranks_itself_first_though_few_groups_are_measured() {
        let (groups, centres) = groups(&mut Rng::with_seed(2));
        for (number, centre) in centres.iter().enumerate() {
            let mut ranking = groups.rank(centre.clone());
            assert!(ranking.centres.len() < centres.len());
            assert_eq!(ranking.next().unwrap().row() as usize, number);
        }
    }

    #[test]
    fn the_rest_are_the_centres_not_handed_out_in_order_of_number() {
        let (groups, centres) = groups(&mut Rng::with_seed(3));
        let mut ranking = groups.rank(centres[100].clone());
        let taken: Vec<u32> = ranking.by_ref().take(21).map(Candidate::row).collect();

        let rest: Vec<u32> = ranking.rest().into_iter().map(Candidate::row).collect();
        let expected: Vec<u32> = (0..centres.len() as u32).filter(|centre| !taken.contains(centre)).collect();
        assert_eq!(rest, expected);
    }
}
