//! Applying a family's functions to items, and estimating distances from the values.

use std::fmt;

use fastrand::Rng;

use super::sample;
use crate::error::{Error, Result, ensure_option};
use crate::family::{Family, Functions};
use crate::metric::Space;
use crate::record::Item;
use crate::settings::Settings;

/// The share of this many that agree has a standard error of 0.044 at most. Halving that takes four times as many.
const DEFAULT_HASHES: usize = 128;
/// Unless a width is given, p-stable slots are this many near distances long, which is the planner's first choice.
const DEFAULT_WIDTH: f64 = 4.0;

/// Distances are estimated from e^-700 to e^700, which is nearly all that an `f64` holds.
const LARGEST_EXPONENT: f64 = 700.0;
/// That many halvings narrow the scale to the last bit.
const BISECTIONS: usize = 64;
/// A chance that is this near the share observed counts as equal to it, whichever way it was rounded.
const ROUNDING: f64 = 1e-12;

/// Independent hash functions of one data-oblivious family.
pub struct Hasher {
    family: Family,
    space: Space,
    functions: Box<dyn Functions>,
}

/// The value of each of a [`Hasher`]'s functions for one item.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Signature(pub(super) Vec<u32>);

impl Hasher {
    /// Draws `hashes × tables` functions of the settings' family; 128 if neither is set. With no family, it takes the
    /// metric's first that has a collision formula.
    ///
    /// `sample` must have an item, to tell their kind and size. `grid` takes its ranges from it, `p-stable` its width
    /// unless that is set, and `dot` its largest norm.
    pub fn new(settings: impl Into<Settings>, sample: impl IntoIterator<Item: Into<Item>>) -> Result<Self> {
        let settings = settings.into();
        let sample: Vec<Item> = sample.into_iter().map(Into::into).collect();
        let Some(profile) = sample::profile(&settings, &sample, sample.len())? else {
            return Err(Error::BadOption("the sample is empty; give at least one item".into()));
        };
        let (family, oblivious) = sample::oblivious_family(&settings, profile.space.metric)?;

        let tuning = &settings.tuning;
        let count = match (tuning.hashes, tuning.tables) {
            (None, None) => DEFAULT_HASHES,
            (hashes, tables) => hashes.unwrap_or(1) * tables.unwrap_or(1),
        };
        let width = tuning.width.unwrap_or(DEFAULT_WIDTH * profile.unit());
        let functions = (oblivious.draw)(count, width, &profile, &mut Rng::with_seed(tuning.seed));
        Ok(Self { family, space: profile.space, functions })
    }

    /// Its family.
    pub fn family(&self) -> Family {
        self.family
    }

    /// Applies every function to an item.
    pub fn hash(&self, item: impl Into<Item>) -> Result<Signature> {
        let point = self.space.point(&item.into())?;
        Ok(Signature(self.functions.hash(&point)))
    }

    /// The chance that one function gives two items at this distance the same value.
    /// Under `dot`, one of them is taken to have the largest norm.
    pub fn collision_probability(&self, distance: f64) -> f64 {
        self.functions.collision(distance)
    }

    /// Estimates the distance between two items from the share of their hashes that agree.
    pub fn distance(&self, a: &Signature, b: &Signature) -> Result<f64> {
        let collisions: Vec<bool> = a.collisions(b)?.collect();
        let share = collisions.iter().filter(|&&collides| collides).count() as f64 / collisions.len() as f64;
        Ok(self.distance_with_chance(share))
    }

    /// The least distance at which the collision chance has fallen to `chance`.
    fn distance_with_chance(&self, chance: f64) -> f64 {
        // Bisecting a logarithmic scale finds a distance of any size. Negative positions mirror the positive ones.
        let distance_at = |position: f64| position.signum() * (position.abs() - LARGEST_EXPONENT).exp();
        let mut high = 2.0 * LARGEST_EXPONENT;
        let mut low = if self.space.metric.can_be_negative() { -high } else { 0.0 };
        for _ in 0..BISECTIONS {
            let middle = (low + high) / 2.0;
            if self.collision_probability(distance_at(middle)) > chance + ROUNDING {
                low = middle;
            } else {
                high = middle;
            }
        }

        // The scale never reaches zero, so its very bottom stands for that.
        if low >= 0.0 && high < 1.0 { 0.0 } else { distance_at(high) }
    }

    /// Estimates the cosine or Jaccard similarity of two items.
    pub fn similarity(&self, a: &Signature, b: &Signature) -> Result<f64> {
        let metric = self.space.metric;
        ensure_option!(metric.has_similarity(), "{metric} has no similarity; ask for the distance");
        Ok(1.0 - self.distance(a, b)?)
    }
}

impl fmt::Debug for Hasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hasher")
            .field("family", &self.family)
            .field("metric", &self.space.metric)
            .finish_non_exhaustive()
    }
}

impl Signature {
    /// One for each function. Only whether two are equal means anything.
    pub fn values(&self) -> &[u32] {
        &self.0
    }

    /// Whether each function gave the two the same value.
    pub(super) fn collisions(&self, other: &Self) -> Result<impl Iterator<Item = bool>> {
        ensure_option!(self.0.len() == other.0.len(), "the signatures differ in length; make both with one hasher");
        Ok(self.0.iter().zip(&other.0).map(|(a, b)| a == b))
    }
}
