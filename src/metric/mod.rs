//! What "near" means: the metrics, the stored form of items, and exact distances.

mod space;
mod vector;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
pub(crate) use space::{Point, Space};

use crate::error::{Error, Result, ensure_option};
use crate::record::ItemKind;

/// How the distance between two items is measured. An index has one, for life.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Metric {
    /// One minus the cosine of the angle between two vectors.
    Cosine,
    /// The straight-line distance between two vectors, not squared.
    Euclidean,
    /// Minus the inner product, so that the largest product comes first.
    Dot,
}

impl Metric {
    const NAMED: [(&str, Self); 3] = [("cosine", Self::Cosine), ("euclidean", Self::Euclidean), ("dot", Self::Dot)];

    pub(crate) fn default_for(kind: ItemKind) -> Self {
        match kind {
            ItemKind::Vector => Self::Cosine,
        }
    }

    /// The kinds of item that it can measure.
    pub fn item_kinds(self) -> &'static [ItemKind] {
        match self {
            Self::Cosine | Self::Euclidean | Self::Dot => &[ItemKind::Vector],
        }
    }

    /// Whether its distance is one minus a similarity, so that it takes a threshold.
    pub fn has_similarity(self) -> bool {
        matches!(self, Self::Cosine)
    }

    /// The distance that a similarity threshold stands for.
    pub(crate) fn radius_of(self, threshold: f64) -> Result<f64> {
        ensure_option!(self.has_similarity(), "{self} has no similarity, so it takes no threshold; give a radius");
        let least = if self == Self::Cosine { -1.0 } else { 0.0 };
        ensure_option!(
            (least..=1.0).contains(&threshold),
            "the threshold is {threshold}, but a {self} similarity lies between {least} and 1"
        );
        Ok(1.0 - threshold)
    }

    /// The p of an Lp distance.
    pub(crate) fn exponent(self) -> Option<f64> {
        (self == Self::Euclidean).then_some(2.0)
    }

    /// No distance is less than this.
    pub(crate) fn least_distance(self) -> f64 {
        if self == Self::Dot { f64::NEG_INFINITY } else { 0.0 }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMED.iter().find(|(_, metric)| metric == self).map_or("", |(name, _)| name))
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.map(|&(_, metric)| metric).ok_or_else(|| {
            let names = Self::NAMED.map(|(name, _)| name).join(", ");
            Error::BadOption(format!("there is no metric {text:?}; choose from {names}"))
        })
    }
}

impl From<Metric> for String {
    fn from(metric: Metric) -> Self {
        metric.to_string()
    }
}

impl TryFrom<String> for Metric {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}
