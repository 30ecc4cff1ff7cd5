//! What "near" means: the metrics, the stored form of items, and exact distances.

mod bits;
mod edit;
mod flat;
mod masked;
mod point;
mod query;
mod set;
mod space;
mod tfidf;
mod trimmed;
mod vector;

use std::fmt;
use std::str::FromStr;

pub(crate) use point::Point;
pub(crate) use query::QueryMask;
pub(crate) use space::Space;

use crate::as_text::serde_as_text;
use crate::error::{Error, Result, ensure_option};
use crate::record::ItemKind;

/// How the distance between two items is measured. An index has one, for life.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Metric {
    /// One minus the cosine of the angle between two vectors.
    Cosine,
    /// The straight-line distance between two vectors, not squared.
    Euclidean,
    /// Minus the inner product, so that the largest product comes first.
    Dot,
    /// The sum of the differences between two vectors: L1.
    Manhattan,
    /// The Lp distance between two vectors, for a p above 0 and up to 2.
    Lp(f64),
    /// The number of bits that differ.
    Hamming,
    /// One minus the share of their elements that two sets have in common. Between bit strings this is Tanimoto's,
    /// and texts are taken as sets of shingles.
    Jaccard,
    /// One minus the cosine between two texts' TF-IDF weights.
    Tfidf,
    /// The fewest insertions, deletions, substitutions and swaps of neighbours that turn one short text into another,
    /// with no part edited twice.
    Edit,
}

impl Metric {
    const NAMED: &[(&str, Self)] = &[
        ("cosine", Self::Cosine),
        ("euclidean", Self::Euclidean),
        ("dot", Self::Dot),
        ("manhattan", Self::Manhattan),
        ("hamming", Self::Hamming),
        ("jaccard", Self::Jaccard),
        ("tfidf", Self::Tfidf),
        ("edit", Self::Edit),
    ];

    pub(crate) fn check(self) -> Result<Self> {
        ensure_option!(self.exponent().is_none_or(|p| p > 0.0 && p <= 2.0), "in {self}, P must be above 0 and up to 2");
        Ok(self)
    }

    pub(crate) fn default_for(kind: ItemKind) -> Self {
        match kind {
            ItemKind::Vector => Self::Cosine,
            ItemKind::Bits => Self::Hamming,
            ItemKind::Set | ItemKind::Text => Self::Jaccard,
        }
    }

    /// The kinds of item that it can measure.
    pub fn item_kinds(self) -> &'static [ItemKind] {
        match self {
            Self::Cosine | Self::Euclidean | Self::Dot | Self::Manhattan | Self::Lp(_) => &[ItemKind::Vector],
            Self::Hamming => &[ItemKind::Bits],
            Self::Jaccard => &[ItemKind::Set, ItemKind::Text, ItemKind::Bits],
            Self::Tfidf | Self::Edit => &[ItemKind::Text],
        }
    }

    /// Whether its distance is one minus a similarity, so that it takes a threshold.
    pub fn has_similarity(self) -> bool {
        matches!(self, Self::Cosine | Self::Jaccard | Self::Tfidf)
    }

    /// The distance that a radius or a similarity threshold stands for, if either is given.
    pub(crate) fn boundary(self, radius: Option<f64>, threshold: Option<f64>) -> Result<Option<f64>> {
        ensure_option!(radius.is_none() || threshold.is_none(), "give a radius or a threshold, not both");
        if let Some(radius) = radius {
            ensure_option!(
                radius >= self.least_distance(),
                "the radius is {radius}, but no {self} distance is below 0"
            );
        }
        let Some(threshold) = threshold else { return Ok(radius) };
        ensure_option!(self.has_similarity(), "{self} has no similarity, so it takes no threshold; give a radius");
        let least = if self == Self::Cosine { -1.0 } else { 0.0 };
        ensure_option!(
            (least..=1.0).contains(&threshold),
            "the threshold is {threshold}, but a {self} similarity lies between {least} and 1"
        );
        Ok(Some(1.0 - threshold))
    }

    /// The p of an Lp distance.
    pub(crate) fn exponent(self) -> Option<f64> {
        match self {
            Self::Euclidean => Some(2.0),
            Self::Manhattan => Some(1.0),
            Self::Lp(p) => Some(p),
            _ => None,
        }
    }

    /// No distance is less than this.
    pub(crate) fn least_distance(self) -> f64 {
        if self == Self::Dot { f64::NEG_INFINITY } else { 0.0 }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Lp(p) = self {
            return write!(f, "lp:{p}");
        }
        f.write_str(Self::NAMED.iter().find(|(_, metric)| metric == self).map_or("", |(name, _)| name))
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Some(Ok(p)) = text.to_ascii_lowercase().strip_prefix("lp:").map(str::parse) {
            return Self::Lp(p).check();
        }
        let found = Self::NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.map(|&(_, metric)| metric).ok_or_else(|| {
            let names = Self::NAMED.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
            Error::BadOption(format!("there is no metric {text:?}; choose from {names}, lp:P"))
        })
    }
}

serde_as_text!(Metric);
