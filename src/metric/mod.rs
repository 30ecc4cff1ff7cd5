//! What "near" means: the metrics, the stored form of items, and exact distances.
//!
//! This file describes each [`Metric`], and other modules ask it named questions. A [`Space`] is a metric with the kind
//! and size of its items. It hands each item to the file of its type, which makes of it a [`Point`] to measure from.

mod assembler;
mod bits;
pub(crate) mod coarse;
mod edit;
mod flat;
mod item_type;
mod lookup;
mod mask;
mod point;
mod set;
mod space;
mod store;
mod text;
mod tfidf;
mod trimmed;
mod vector;

use std::fmt;
use std::str::FromStr;

pub(crate) use assembler::{Assembled, Assembler};
pub(crate) use mask::QueryMask;
pub(crate) use point::Point;
pub(crate) use set::Containment;
pub(crate) use space::Space;
pub use store::Store;

use crate::as_text::serde_as_text;
use crate::defaults;
use crate::error::{Error, Result, ensure_option};
use crate::record::ItemKind;
use crate::text::Shingle;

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
    /// One minus the sum of the lesser of each two weights, over the sum of the greater. The weights are the numbers of
    /// a vector, of which none may be negative, or how often a text has each shingle.
    WeightedJaccard,
}

/// What hashing and sketching need to know of a metric. Families match on this, never on the metric.
///
/// The metric's distance must equal the one given here, taken between the views that a [`Point`] offers. To order items
/// alike is not enough, because sketches give bounds on this very distance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Geometry {
    /// The straight-line distance between [`Point::coordinates`].
    Euclidean,
    /// One minus the cosine of the angle between [`Point::coordinates`].
    Angular,
    /// Minus the inner product of [`Point::coordinates`].
    InnerProduct,
    /// The Lp distance between [`Point::coordinates`]. Manhattan is `Lp(1.0)`, but Euclidean is not `Lp(2.0)`.
    Lp(f64),
    /// The number of [`Point::bits`] that differ.
    Hamming,
    /// One minus the share of [`Point::elements`] that are common to both. A vector stands for the area under its
    /// [`Point::heights`].
    Jaccard,
    /// One minus the cosine of the angle between [`Point::weights`], of which the coordinates are a random projection.
    SparseAngular,
    /// The edit distance between [`Point::characters`], of which the elements are the n-grams.
    Edit,
}

/// What the rest of the crate may ask about a metric.
struct Description {
    geometry: Geometry,
    /// The usual kind comes first.
    item_kinds: &'static [ItemKind],
    /// Set where the distance is one minus a similarity, which then lies between this and 1.
    least_similarity: Option<f64>,
    /// Set where one similarity counts as near whatever the data.
    default_threshold: Option<f64>,
    /// Set where it measures text.
    usual_shingle: Option<Shingle>,
}

impl Description {
    /// With no similarity, and nothing to say of text.
    const fn of(geometry: Geometry, item_kinds: &'static [ItemKind]) -> Self {
        Self { geometry, item_kinds, least_similarity: None, default_threshold: None, usual_shingle: None }
    }
}

/// Makes the list of names and an exhaustive match from the same lines, so that a metric without a name cannot compile.
macro_rules! names {
    ($($variant:ident => $name:literal,)*) => {
        const NAMED: &[(&str, Metric)] = &[$(($name, Metric::$variant)),*];

        impl fmt::Display for Metric {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self {
                    $(Self::$variant => f.write_str($name),)*
                    Self::Lp(p) => write!(f, "lp:{p}"),
                }
            }
        }
    };
}

// Indexes store these names, so none may change.
names! {
    Cosine => "cosine",
    Euclidean => "euclidean",
    Dot => "dot",
    Manhattan => "manhattan",
    Hamming => "hamming",
    Jaccard => "jaccard",
    Tfidf => "tfidf",
    Edit => "edit",
    WeightedJaccard => "weighted-jaccard",
}

impl Metric {
    #[inline]
    const fn description(self) -> Description {
        use ItemKind::{Bits, Set, Text, Vector};

        match self {
            Self::Cosine => {
                Description { least_similarity: Some(-1.0), ..Description::of(Geometry::Angular, &[Vector]) }
            }
            Self::Euclidean => Description::of(Geometry::Euclidean, &[Vector]),
            Self::Dot => Description::of(Geometry::InnerProduct, &[Vector]),
            Self::Manhattan => Description::of(Geometry::Lp(1.0), &[Vector]),
            Self::Lp(p) => Description::of(Geometry::Lp(p), &[Vector]),
            Self::Hamming => Description::of(Geometry::Hamming, &[Bits]),
            Self::Jaccard => Description {
                least_similarity: Some(0.0),
                default_threshold: Some(defaults::THRESHOLD),
                // Unrelated documents seldom share a run of five words, yet one changed word spoils only five runs.
                usual_shingle: Some(Shingle::Words(5)),
                ..Description::of(Geometry::Jaccard, &[Set, Text, Bits])
            },
            Self::WeightedJaccard => Description { item_kinds: &[Vector, Text], ..Self::Jaccard.description() },
            Self::Tfidf => Description {
                // No weight is negative.
                least_similarity: Some(0.0),
                usual_shingle: Some(Shingle::Words(1)),
                ..Description::of(Geometry::SparseAngular, &[Text])
            },
            Self::Edit => Description {
                // One edit spoils up to n + 1 of a word's n-grams, and a short word has few to lose.
                usual_shingle: Some(Shingle::Characters(2)),
                ..Description::of(Geometry::Edit, &[Text])
            },
        }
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
        self.description().item_kinds
    }

    /// Whether its distance is one minus a similarity, so that it takes a threshold.
    pub fn has_similarity(self) -> bool {
        self.description().least_similarity.is_some()
    }

    #[inline]
    pub(crate) fn geometry(self) -> Geometry {
        self.description().geometry
    }

    /// The similarity that counts as near when none is given, if the metric has one that suits any data.
    pub(crate) fn default_threshold(self) -> Option<f64> {
        self.description().default_threshold
    }

    /// The p of an Lp distance.
    pub(crate) fn exponent(self) -> Option<f64> {
        use Geometry::*;

        match self.geometry() {
            Euclidean => Some(2.0),
            Lp(p) => Some(p),
            Angular | InnerProduct | Hamming | Jaccard | SparseAngular | Edit => None,
        }
    }

    /// Whether a distance can be below zero, so that a multiple of it is not always farther.
    pub(crate) fn can_be_negative(self) -> bool {
        use Geometry::*;

        match self.geometry() {
            InnerProduct => true,
            Euclidean | Angular | Lp(_) | Hamming | Jaccard | SparseAngular | Edit => false,
        }
    }

    /// Whether nothing is nearer to an item than its copy. Duplicates and diversity mean nothing otherwise.
    pub(crate) fn puts_copies_nearest(self) -> bool {
        // Wherever zero is the least distance, copies lie at zero.
        !self.can_be_negative()
    }

    /// No distance is less than this.
    pub(crate) fn least_distance(self) -> f64 {
        if self.can_be_negative() { f64::NEG_INFINITY } else { 0.0 }
    }

    /// Whether distances depend on how many of the index's documents have each term.
    pub(crate) fn needs_frequencies(self) -> bool {
        use Geometry::*;

        match self.geometry() {
            SparseAngular => true,
            Euclidean | Angular | InnerProduct | Lp(_) | Hamming | Jaccard | Edit => false,
        }
    }

    /// Whether it matters how often a text has a shingle, and not only that it does.
    fn counts_repeats(self) -> bool {
        self == Self::WeightedJaccard
    }

    pub(crate) fn check(self) -> Result<Self> {
        // P-stable distributions, which the hash functions are drawn from, exist only in this range.
        if let Some(p) = self.exponent() {
            ensure_option!(p > 0.0 && p <= 2.0, "in {self}, P must be above 0 and up to 2");
        }
        Ok(self)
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

        let Some(least) = self.description().least_similarity else {
            return Err(Error::BadOption(format!("{self} has no similarity, so it takes no threshold; give a radius")));
        };
        ensure_option!(
            (least..=1.0).contains(&threshold),
            "the threshold is {threshold}, but a {self} similarity lies between {least} and 1"
        );
        Ok(Some(1.0 - threshold))
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.to_ascii_lowercase();
        if let Some(exponent) = lower.strip_prefix("lp:")
            && let Ok(p) = exponent.parse()
        {
            return Self::Lp(p).check();
        }
        if let Some(&(_, metric)) = NAMED.iter().find(|(name, _)| *name == lower) {
            return Ok(metric);
        }

        let names: Vec<&str> = NAMED.iter().map(|(name, _)| *name).collect();
        Err(Error::BadOption(format!("there is no metric {text:?}; choose from {}, lp:P", names.join(", "))))
    }
}

serde_as_text!(Metric);

#[cfg(test)]
mod tests {
    use super::*;

    fn all() -> impl Iterator<Item = Metric> {
        NAMED.iter().map(|&(_, metric)| metric).chain([Metric::Lp(0.5), Metric::Lp(2.0)])
    }

    #[test]
    fn each_name_reads_back_in_either_case() {
        for metric in all() {
            assert_eq!(metric.to_string().parse::<Metric>().unwrap(), metric);
            assert_eq!(metric.to_string().to_uppercase().parse::<Metric>().unwrap(), metric);
        }
    }

    #[test]
    fn descriptions_are_consistent() {
        for metric in all() {
            let description = metric.description();
            assert_eq!(description.usual_shingle.is_some(), metric.item_kinds().contains(&ItemKind::Text), "{metric}");
            assert!(metric.boundary(None, description.default_threshold).is_ok(), "{metric}");
        }
    }
}
