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
        self.0.iter().fold(1, |hashes, (Stage::And(count) | Stage::Or(count))| count.saturating_mul(hashes))
    }

    /// The chance of a match, where one hash collides with chance `p`.
    pub fn probability(&self, p: f64) -> f64 {
        self.0.iter().fold(p, |p, stage| match *stage {
            Stage::And(count) => p.powf(count as f64),
            Stage::Or(count) => 1.0 - (1.0 - p).powf(count as f64),
        })
    }

    /// Whether two signatures match, by their first [`Amplifier::hashes`] hashes.
    pub fn matches(&self, a: &Signature, b: &Signature) -> Result<bool> {
        let (mut matches, needed) = (a.collisions(b)?.collect::<Vec<_>>(), self.hashes());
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
        Ok(matches[0])
    }
}
