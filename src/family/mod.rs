//! Where an item goes, and where to look for it: the hash families and their sketches.
//!
//! A family fits a [`Hashing`] to each segment. That gives every row its keys and its sketch, and every query the
//! buckets to probe and a way to scan them.

// What the families share.
mod classic;
mod definition;
#[cfg(test)]
mod fixture;
mod geometry;
mod hashing;
mod persist;
mod signature;
mod sketch;
mod training;

// The families. Each has a `DEFINITION`, and a line in `families!` below.
mod bit_sampling;
mod cross_polytope;
mod deletion;
mod flats;
mod grid;
mod hyperplane;
mod inverted;
mod learned;
mod minhash;
mod multi_index;
mod one_bit_minhash;
mod p_stable;
mod sign;

use std::fmt;
use std::str::FromStr;

pub(crate) use classic::{DataProfile, Functions, TablePlan};
pub(crate) use definition::Oblivious;
pub(crate) use hashing::{Bucket, CentreGap, Coverage, Effort, Hashing, Probe, ProbeState, SearchParams};
pub(crate) use sketch::minima::{WORDS as MINIMA_WORDS, close_pairs};
pub(crate) use sketch::{Scanner, sketch_words};
pub(crate) use training::{Training, Tuning, check_recall, entry_bytes};

use self::definition::Definition;
use crate::as_text::serde_as_text;
use crate::error::{Error, Result, ensure_option};
use crate::metric::{Metric, Space};
use crate::storage::FormatVersion;

/// Makes [`Family`], its list of all and the way to each definition from the same lines, so that none can be left out.
macro_rules! families {
    ($($variant:ident in $module:ident: $doc:literal,)+) => {
        /// A way of hashing items so that near ones tend to share a bucket.
        ///
        /// The choice changes speed and size, and for which queries the recall holds: [`Family::Learned`] and
        /// [`Family::Inverted`] keep it for those that resemble the data, and the others for any.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Family {
            $(#[doc = $doc] $variant,)+
        }

        impl Family {
            /// Every family. The first that suits a metric is its default.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            fn definition(self) -> Definition {
                match self {
                    $(Self::$variant => $module::DEFINITION,)+
                }
            }
        }
    };
}

families! {
    Learned in learned: "The nearest of centres fitted to the data: data-dependent LSH, as in an inverted file.",
    Inverted in inverted: "A bucket for each term of a text: an inverted index.",
    Deletion in deletion: "A string's length, and the string with one character left out. Its searches miss nothing.",
    Hyperplane in hyperplane: "The side of a random hyperplane.",
    Sign in sign: "The side of a random hyperplane whose entries are ±1.",
    CrossPolytope in cross_polytope: "The largest coordinate after a random rotation.",
    PStable in p_stable: "The slot on a random line.",
    Grid in grid: "A random coordinate against a random cut.",
    BitSampling in bit_sampling: "One random bit.",
    MultiIndex in multi_index: "Disjoint parts of a bit string. Its searches miss nothing, whatever recall they ask.",
    MinHash in minhash: "The least element under a random order.",
    OneBitMinHash in one_bit_minhash: "The lowest bit of a MinHash.",
    Flats in flats: "The sketches of stored flats. [`Settings::flat`](crate::Settings::flat) chooses it.",
}

impl Family {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        self.definition().name
    }

    /// Whether it can hash items under this metric.
    pub fn suits(self, metric: Metric) -> bool {
        (self.definition().suits)(metric.geometry())
    }

    /// The family that was asked for if it suits the metric, or else the metric's default.
    pub(crate) fn choose(wanted: Option<Self>, metric: Metric) -> Result<Self> {
        let suitable: Vec<_> = Self::ALL.iter().copied().filter(|family| family.suits(metric)).collect();
        // A metric that nothing suits gets as far as the error below.
        let family = wanted.or(suitable.first().copied()).unwrap_or(Self::Learned);
        let names = || suitable.iter().map(|family| family.name()).collect::<Vec<_>>().join(", ");
        ensure_option!(family.suits(metric), "the family {family} does not suit {metric}; choose from {}", names());
        Ok(family)
    }

    /// Refuses a number of tables or hashes that this family cannot have.
    pub(crate) fn check(self, tuning: &Tuning) -> Result<()> {
        (self.definition().check)(tuning)
    }

    /// `None` unless it has a collision formula.
    pub(crate) fn oblivious(self) -> Option<Oblivious> {
        self.definition().oblivious
    }

    pub(crate) fn fit(self, training: &Training) -> Result<Box<dyn Hashing>> {
        (self.definition().fit)(training)
    }

    /// Reads the functions in a postings file of this version. `None` if they are not this family's for this space.
    pub(crate) fn load(self, bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Box<dyn Hashing>> {
        (self.definition().load)(bytes, version, space)
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if let Some(&family) = Self::ALL.iter().find(|family| family.name().eq_ignore_ascii_case(text)) {
            return Ok(family);
        }
        let names: Vec<_> = Self::ALL.iter().map(|family| family.name()).collect();
        Err(Error::BadOption(format!("there is no family {text:?}; choose from {}", names.join(", "))))
    }
}

serde_as_text!(Family);
