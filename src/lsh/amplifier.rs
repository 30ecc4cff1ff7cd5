//! AND and OR constructions over any hash functions.

use super::Signature;
use crate::error::{Result, ensure_option};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    And(usize),
    Or(usize),
}

/// A cascade of AND and OR constructions, which sharpens the gap between near and far.
///
/// An index's tables are `and(K).or(L)`.
///
/// ```
/// use nearkin::lsh::Amplifier;
///
/// let cascade = Amplifier::new().or(4).and(4).and(4).or(4);
/// assert_eq!(cascade.hashes(), 256);
/// assert!(cascade.probability(0.2) < 0.001 && cascade.probability(0.8) > 0.999_999);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Amplifier(Vec<Stage>);

impl Amplifier {
    /// A single hash.
    pub fn new() -> Self {
        Self::default()
    }

    /// Matches when all of `count` copies of the construction so far match. Zero is taken as one.
    pub fn and(mut self, count: usize) -> Self {
        self.0.push(Stage::And(count.max(1)));
        self
    }

    /// Matches when any of `count` copies of the construction so far matches. Zero is taken as one.
    pub fn or(mut self, count: usize) -> Self {
        self.0.push(Stage::Or(count.max(1)));
        self
    }

    /// The number of hashes that it takes.
    pub fn hashes(&self) -> usize {
        let copies = self.0.iter().map(|&(Stage::And(count) | Stage::Or(count))| count);
        copies.fold(1, usize::saturating_mul)
    }

    /// The chance of a match, where one hash collides with chance `p`.
    pub fn probability(&self, p: f64) -> f64 {
        // The copies are independent. AND needs all to match, and OR fails only if all fail.
        self.0.iter().fold(p, |p, stage| match *stage {
            Stage::And(count) => p.powf(count as f64),
            Stage::Or(count) => 1.0 - (1.0 - p).powf(count as f64),
        })
    }

    /// Whether two signatures match, by their first [`Amplifier::hashes`] hashes.
    pub fn matches(&self, a: &Signature, b: &Signature) -> Result<bool> {
        let mut matches: Vec<bool> = a.collisions(b)?.collect();
        let needed = self.hashes();
        ensure_option!(
            matches.len() >= needed,
            "this takes {needed} hashes, but the signatures have {}",
            matches.len()
        );
        matches.truncate(needed);

        for stage in &self.0 {
            matches = match *stage {
                Stage::And(count) => matches.chunks(count).map(|group| !group.contains(&false)).collect(),
                Stage::Or(count) => matches.chunks(count).map(|group| group.contains(&true)).collect(),
            };
        }
        debug_assert_eq!(matches.len(), 1, "each stage divides the hashes by its count");
        Ok(matches[0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_textbook_s_curves() {
        let similarities = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8];
        let curves = [
            (Amplifier::new().and(5).or(20), [0.006, 0.047, 0.186, 0.470, 0.802, 0.975, 0.9996], 5e-4),
            (Amplifier::new().and(4).or(4), [0.0064, 0.0320, 0.0985, 0.2275, 0.4260, 0.6666, 0.8785], 5e-5),
            (Amplifier::new().or(4).and(4), [0.1215, 0.3334, 0.5740, 0.7725, 0.9015, 0.9680, 0.9936], 5e-5),
        ];
        for (amplifier, chances, rounding) in curves {
            for (p, expected) in similarities.into_iter().zip(chances) {
                assert!((amplifier.probability(p) - expected).abs() <= rounding, "{amplifier:?} at {p}");
            }
        }

        let cascade = Amplifier::new().or(4).and(4).and(4).or(4);
        assert!((cascade.probability(0.2) - 0.000_871_5).abs() < 1e-7);
        assert!((cascade.probability(0.8) - 0.999_999_6).abs() < 1e-7);
    }

    #[test]
    fn matches_as_often_as_its_formula_says() {
        let amplifier = Amplifier::new().or(2).and(3).or(2);
        let zeros = Signature(vec![0; 12]);
        let p = 0.3f64;

        // Every pattern of twelve hashes that collide or not, weighted by its chance.
        let mut chance = 0.0;
        for pattern in 0..1u32 << 12 {
            let other = Signature((0..12).map(|hash| pattern >> hash & 1).collect());
            if amplifier.matches(&zeros, &other).unwrap() {
                let differing = pattern.count_ones() as i32;
                chance += p.powi(12 - differing) * (1.0 - p).powi(differing);
            }
        }
        assert!((chance - amplifier.probability(p)).abs() < 1e-12);
    }
}
