//! The least element of a set under a random order (Broder 1997). Two sets share it with chance J.
//!
//! The functions depend on nothing but their number and the seed, so the keys of one index join across segments and
//! machines.

use fastrand::Rng;

use super::classic::{Draw, Functions, Location, Survey};
use super::definition::Definition;
use super::geometry::Role;
use super::signature::signature;
use crate::metric::{Metric, Point, Space};

pub(super) const DEFINITION: Definition = Definition::classic::<MinHashes>("minhash");

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct MinHashes {
    count: u32,
    seed: u64,
    /// Under the edit distance, the most n-grams that one edit takes from a string or adds to it; else zero.
    grams_per_edit: u32,
}

/// The n-grams of a typical word, for a collision chance that is asked without one.
const USUAL_GRAMS: f64 = 10.0;

impl MinHashes {
    /// The least Jaccard similarity with a set of `size` elements at this distance.
    fn similarity(&self, size: f64, distance: f64) -> f64 {
        let changed = f64::from(self.grams_per_edit) * distance.floor();
        let similarity =
            if self.grams_per_edit == 0 { 1.0 - distance } else { (size - changed) / (size + changed).max(1.0) };
        similarity.clamp(0.0, 1.0)
    }
}

impl Draw for MinHashes {
    fn suits(metric: Metric) -> bool {
        matches!(metric, Metric::Jaccard | Metric::Edit)
    }

    fn draw(count: usize, _width: f64, survey: &Survey, random: &mut Rng) -> Self {
        let rules = survey.space.text.as_ref().filter(|_| survey.space.metric == Metric::Edit);
        Self {
            count: count as u32,
            seed: random.u64(..),
            grams_per_edit: rules.map_or(0, |rules| rules.shingle.len() as u32 + 1),
        }
    }
}

impl Functions for MinHashes {
    fn fits(&self, _space: &Space, count: usize) -> bool {
        self.count as usize == count
    }

    fn collision(&self, distance: f64) -> f64 {
        self.similarity(USUAL_GRAMS, distance)
    }

    fn treats_queries_alike(&self) -> bool {
        self.grams_per_edit == 0
    }

    /// Nothing tells which other value a neighbour might have.
    fn choices(&self) -> usize {
        1
    }

    fn locate(&self, point: &Point, _role: Role) -> Location {
        let values = signature(point.elements(), self.count as usize, self.seed);
        Location { values, margins: vec![point.elements().len() as f64], ..Location::default() }
    }

    fn chances(&self, query: &Location, distance: f64, out: &mut [f64]) {
        out.fill(self.similarity(query.margins[0], distance));
    }
}
