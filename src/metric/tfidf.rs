//! Texts as sparse vectors of TF-IDF weights, under the cosine distance.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::set::MOST_RESERVED;
use crate::maths::mix;
use crate::storage::Frequencies;
use crate::text::Rules;

/// The projection is cut into this many blocks, and each term is added to one coordinate of each (Kane and Nelson
/// 2014). With one block, two heavy terms that met would make unrelated texts look alike; each further block costs a
/// hash for every term. Stored keys depend on it.
const PROJECTION_BLOCKS: u64 = 8;
/// The term that stands for the empty text, which is then equal to other empty ones and unrelated to all else.
const EMPTY: u64 = 0;

/// A text's terms with their weights, ready to measure from.
pub(crate) struct Weights {
    rules: Arc<Rules>,
    frequencies: Option<Arc<Frequencies>>,
    /// Distinct, in order of first use.
    pub terms: Vec<u64>,
    /// Count × idf, for each term. Dividing by the length of the text, as the usual formula does, would change no
    /// cosine.
    weights: Vec<f64>,
    /// Above zero.
    squared_norm: f64,
    /// Where each term is in `terms`.
    places: FxHashMap<u64, u32>,
    projection: OnceLock<Vec<f64>>,
}

impl Weights {
    /// The coordinates of the random projection that dense families work on. It changes a cosine by about one over the
    /// root of this, or 0.03, and hashing takes time in proportion to it. Stored keys depend on it.
    pub const PROJECTED: usize = 1024;

    pub(super) fn new(text: &str, rules: &Arc<Rules>, frequencies: Option<&Arc<Frequencies>>) -> Self {
        let mut shingles = rules.shingles(text);
        if shingles.is_empty() {
            shingles.push(EMPTY);
        }

        let mut places = FxHashMap::with_capacity_and_hasher(shingles.len().min(MOST_RESERVED), Default::default());
        let mut terms = Vec::with_capacity(shingles.len());
        let mut counts = vec![0.0; shingles.len()];
        for term in shingles {
            let place = *places.entry(term).or_insert_with(|| {
                terms.push(term);
                terms.len() as u32 - 1
            });
            counts[place as usize] += 1.0;
        }
        counts.truncate(terms.len());

        let mut weights = frequencies.map_or_else(Vec::new, |frequencies| frequencies.weights(&terms));
        for (weight, count) in weights.iter_mut().zip(&counts) {
            *weight *= count;
        }
        // A text whose words are all in every document would have no direction, so it is compared by its counts.
        if !weights.iter().any(|&weight| weight > 0.0) {
            weights = counts;
        }

        Self {
            rules: rules.clone(),
            frequencies: frequencies.cloned(),
            terms,
            squared_norm: weights.iter().map(|weight| weight * weight).sum(),
            weights,
            places,
            projection: OnceLock::new(),
        }
    }

    /// Each term that has weight, with its coordinate in the unit vector.
    pub fn unit(&self) -> impl Iterator<Item = (u64, f64)> {
        let scale = self.squared_norm.sqrt().recip();
        self.terms
            .iter()
            .zip(&self.weights)
            .filter(|&(_, &weight)| weight > 0.0)
            .map(move |(&term, weight)| (term, weight * scale))
    }

    /// For each of [`Weights::unit`], about what share of the documents have the term.
    pub fn shares(&self) -> Vec<f64> {
        let terms: Vec<u64> = self.unit().map(|(term, _)| term).collect();
        match &self.frequencies {
            // The idf is about ln(1 / share).
            Some(frequencies) => frequencies.weights(&terms).into_iter().map(|idf| (-idf).exp()).collect(),
            None => vec![1.0; terms.len()],
        }
    }

    pub(super) fn projection(&self) -> &[f64] {
        self.projection.get_or_init(|| {
            let block_len = Self::PROJECTED as u64 / PROJECTION_BLOCKS;
            let mut coordinates = vec![0.0; Self::PROJECTED];
            for (term, weight) in self.unit() {
                for block in 0..PROJECTION_BLOCKS {
                    // The low bits of the hash pick the coordinate, and the top bit the sign.
                    let hash = mix(term.wrapping_add(block));
                    let at = block * block_len + hash % block_len;
                    coordinates[at as usize] += if hash >> 63 == 0 { weight } else { -weight };
                }
            }
            coordinates
        })
    }

    pub(super) fn distance(&self, text: &str) -> Option<f64> {
        let other = Self::new(text, &self.rules, self.frequencies.as_ref());
        let mut product = 0.0;
        for (term, weight) in other.terms.iter().zip(&other.weights) {
            if let Some(&place) = self.places.get(term) {
                product += self.weights[place as usize] * weight;
            }
        }

        let cosine = product / (self.squared_norm * other.squared_norm).sqrt();
        let distance = (1.0 - cosine).clamp(0.0, 1.0);
        distance.is_finite().then_some(distance)
    }
}
