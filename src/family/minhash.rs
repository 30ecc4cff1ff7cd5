//! The least element of a set under a random order (Broder 1997). Two sets share it with chance J.
//!
//! The functions depend on nothing but their number and the seed, so the keys of one index join across segments and
//! machines.

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::Role;
use super::persist::Persist;
use super::signature::signature;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<MinHashes>("minhash");

/// The padded bigrams of a word of nine letters, for a collision chance that is asked without a query.
const USUAL_GRAMS: f64 = 10.0;

pub(super) struct MinHashes {
    count: u32,
    seed: u64,
    /// Under the edit distance, the most n-grams that one edit takes from a string or adds to it; else zero.
    grams_per_edit: u32,
}

impl MinHashes {
    /// The least Jaccard similarity with a set of `size` elements at this distance.
    fn similarity(&self, size: f64, distance: f64) -> f64 {
        if self.grams_per_edit == 0 {
            return (1.0 - distance).clamp(0.0, 1.0);
        }
        // At worst the edits take this many n-grams from the intersection, and add as many to the union.
        let changed = f64::from(self.grams_per_edit) * distance.floor();
        ((size - changed) / (size + changed).max(1.0)).clamp(0.0, 1.0)
    }
}

fn grams_per_edit(space: &Space) -> u32 {
    use Geometry::*;

    match space.metric.geometry() {
        // A swap touches two characters, and n + 1 n-grams hold one or both.
        Edit => space.text.as_ref().map_or(0, |rules| rules.shingle.len() as u32 + 1),
        Jaccard | Euclidean | Angular | InnerProduct | Lp(_) | Hamming | SparseAngular => 0,
    }
}

impl Draw for MinHashes {
    fn suits(geometry: Geometry) -> bool {
        use Geometry::*;

        match geometry {
            Jaccard | Edit => true,
            Euclidean | Angular | InnerProduct | Lp(_) | Hamming | SparseAngular => false,
        }
    }

    fn draw(count: usize, _width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        Self { count: count as u32, seed: random.u64(..), grams_per_edit: grams_per_edit(&profile.space) }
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

    /// The one margin is the size of the set.
    fn evaluate(&self, point: &Point, _role: Role) -> HashedPoint {
        let values = signature(point, self.count as usize, self.seed);
        HashedPoint { values, margins: vec![point.elements().len() as f64], ..HashedPoint::default() }
    }

    fn chances(&self, query: &HashedPoint, distance: f64, out: &mut [f64]) {
        let size = query.margins[0];
        out.fill(self.similarity(size, distance));
    }
}

impl Persist for MinHashes {
    type Frozen = v1::MinHash;

    fn to_frozen(&self) -> v1::MinHash {
        v1::MinHash { count: self.count, seed: self.seed, grams_per_edit: self.grams_per_edit }
    }

    fn from_frozen(frozen: v1::MinHash) -> Self {
        Self { count: frozen.count, seed: frozen.seed, grams_per_edit: frozen.grams_per_edit }
    }
}
