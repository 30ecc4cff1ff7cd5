//! Short texts under the optimal string alignment distance: a swap of neighbours is one edit.

use std::sync::{Arc, OnceLock};

use rapidfuzz::distance::osa::BatchComparator;

use crate::text::{Rules, padded_grams};

/// A short text, ready to measure from. Hashing needs only its n-grams, and measuring only its comparator, so each is
/// made when it is first asked for.
pub(crate) struct Spelling {
    rules: Arc<Rules>,
    pub characters: Vec<char>,
    /// Boxed, so that it does not set the size of every [`Point`](super::Point).
    comparator: OnceLock<Box<BatchComparator<char>>>,
    grams: OnceLock<Vec<u64>>,
}

impl Spelling {
    pub(super) fn new(text: &str, rules: &Arc<Rules>) -> Self {
        Self {
            rules: rules.clone(),
            characters: rules.characters(text),
            comparator: OnceLock::new(),
            grams: OnceLock::new(),
        }
    }

    /// The distinct hashes of its padded n-grams.
    pub(super) fn grams(&self) -> &[u64] {
        self.grams.get_or_init(|| {
            let mut grams = padded_grams(&self.characters, self.rules.shingle.len());
            grams.sort_unstable();
            grams.dedup();
            grams
        })
    }

    pub(super) fn distance(&self, text: &str) -> f64 {
        let comparator =
            self.comparator.get_or_init(|| Box::new(BatchComparator::new(self.characters.iter().copied())));
        comparator.distance(self.rules.characters(text).iter().copied()) as f64
    }
}
