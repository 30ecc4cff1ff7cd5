//! Texts as sparse vectors of TF-IDF weights, under the cosine distance.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use crate::maths::mix;
use crate::storage::Frequencies;
use crate::text::Rules;

/// Each term is added to this many of the projection's coordinates (Kane and Nelson 2014).
const PROJECTION_SPREAD: u64 = 8;
/// Stands for the empty text, which is then equal to other empty ones and unrelated to all else.
const EMPTY: u64 = 0;

pub(crate) struct Weights {
    rules: Arc<Rules>,
    frequencies: Option<Arc<Frequencies>>,
    /// Distinct, in order of first use.
    pub terms: Vec<u64>,
    /// Count × idf. Dividing by the length of the text, as the usual formula does, would change no cosine.
    weights: Vec<f64>,
    squared_norm: f64,
    places: FxHashMap<u64, u32>,
    projection: OnceLock<Vec<f64>>,
}

impl Weights {
    /// The coordinates of the random projection that dense families work on.
    pub const PROJECTED: usize = 1024;

    pub(super) fn new(text: &str, rules: &Arc<Rules>, frequencies: Option<&Arc<Frequencies>>) -> Self {
        let mut shingles = rules.shingles(text);
        shingles.extend(shingles.is_empty().then_some(EMPTY));
        let mut places = FxHashMap::with_capacity_and_hasher(shingles.len().min(1 << 16), Default::default());
        let (mut terms, mut counts) = (Vec::with_capacity(shingles.len()), vec![0.0; shingles.len()]);
        for term in shingles {
            let place = *places.entry(term).or_insert_with(|| {
                terms.push(term);
                terms.len() as u32 - 1
            });
            counts[place as usize] += 1.0;
        }
        counts.truncate(terms.len());
        let mut weights = frequencies.map_or_else(Vec::new, |frequencies| frequencies.weights(&terms));
        weights.iter_mut().zip(&counts).for_each(|(weight, count)| *weight *= count);
        // A text whose words are all in every document is compared by its counts.
        let weights = if weights.iter().any(|&weight| weight > 0.0) { weights } else { counts };
        let squared_norm = weights.iter().map(|weight| weight * weight).sum();
        let (rules, frequencies) = (rules.clone(), frequencies.cloned());
        Self { rules, frequencies, terms, weights, squared_norm, places, projection: OnceLock::new() }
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
        let weights = self.frequencies.as_ref().map_or_else(|| vec![0.0; terms.len()], |all| all.weights(&terms));
        weights.into_iter().map(|weight| (-weight).exp()).collect()
    }

    pub(super) fn projection(&self) -> &[f64] {
        self.projection.get_or_init(|| {
            let mut coordinates = vec![0.0; Self::PROJECTED];
            let part = Self::PROJECTED as u64 / PROJECTION_SPREAD;
            for (term, weight) in self.unit() {
                for number in 0..PROJECTION_SPREAD {
                    let hash = mix(term.wrapping_add(number));
                    coordinates[(number * part + hash % part) as usize] +=
                        if hash >> 63 == 0 { weight } else { -weight };
                }
            }
            coordinates
        })
    }

    pub(super) fn distance(&self, text: &str) -> Option<f64> {
        let other = Self::new(text, &self.rules, self.frequencies.as_ref());
        let product = |(term, weight): (&u64, &f64)| Some(self.weights[*self.places.get(term)? as usize] * weight);
        let dot: f64 = other.terms.iter().zip(&other.weights).filter_map(product).sum();
        Some((1.0 - dot / (self.squared_norm * other.squared_norm).sqrt()).clamp(0.0, 1.0))
            .filter(|distance| distance.is_finite())
    }
}
