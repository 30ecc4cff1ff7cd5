use std::fmt;

use fastrand::Rng;

use super::sample;
use crate::error::{Error, Result, ensure_option};
use crate::family::{Family, Functions};
use crate::metric::{Metric, Space};
use crate::record::Item;
use crate::settings::Settings;

const DEFAULT_HASHES: usize = 128;
/// Unless a width is given, p-stable slots are this many near distances long.
const DEFAULT_WIDTH: f64 = 4.0;

/// Independent hash functions of one data-oblivious family.
pub struct Hasher {
    family: Family,
    space: Space,
    functions: Box<dyn Functions>,
}

/// The value of each of a [`Hasher`]'s functions for one item.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Signature(Vec<u32>);

impl Hasher {
    /// Draws `hashes × tables` functions of the settings' family; 128 if neither is set. With no family, it takes the
    /// metric's first that has a collision formula.
    ///
    /// `sample` must have an item, to tell their kind and size. `grid` takes its ranges from it, `p-stable` its width
    /// unless that is set, and `dot` its largest norm.
    pub fn new(settings: impl Into<Settings>, sample: impl IntoIterator<Item: Into<Item>>) -> Result<Self> {
        let (settings, sample) = (settings.into(), Vec::from_iter(sample.into_iter().map(Into::into)));
        let empty = || Error::BadOption("the sample is empty; give at least one item".into());
        let survey = sample::survey(&settings, &sample, sample.len())?.ok_or_else(empty)?;
        let (family, oblivious) = sample::oblivious_family(&settings, survey.space.metric)?;
        let tuning = &settings.tuning;
        let count = [tuning.hashes, tuning.tables].into_iter().flatten().reduce(|a, b| a * b).unwrap_or(DEFAULT_HASHES);
        let width = tuning.width.unwrap_or(DEFAULT_WIDTH * survey.unit());
        let functions = (oblivious.draw)(count, width, &survey, &mut Rng::with_seed(tuning.seed));
        Ok(Self { family, space: survey.space, functions })
    }

    /// Its family.
    pub fn family(&self) -> Family {
        self.family
    }

    /// Applies every function to an item.
    pub fn hash(&self, item: impl Into<Item>) -> Result<Signature> {
        Ok(Signature(self.functions.hash(&self.space.point(&item.into())?)))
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
        // The chance falls as the distance grows. Bisecting a logarithmic scale finds a distance of any size.
        let (mut low, mut high) = (if self.space.metric == Metric::Dot { -1400.0 } else { 0.0 }, 1400.0);
        let distance = |place: f64| place.signum() * (place.abs() - 700.0).exp();
        for _ in 0..64 {
            let middle = (low + high) / 2.0;
            *(if self.collision_probability(distance(middle)) > share + 1e-12 { &mut low } else { &mut high }) = middle;
        }
        Ok(if high < 1.0 && low >= 0.0 { 0.0 } else { distance(high) })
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

    pub(super) fn collisions(&self, other: &Self) -> Result<impl Iterator<Item = bool>> {
        ensure_option!(self.0.len() == other.0.len(), "the signatures differ in length; make both with one hasher");
        Ok(self.0.iter().zip(&other.0).map(|(a, b)| a == b))
    }
}
