//! Where an item goes, and where to look for it: the hash families and their sketches.
//!
//! A family fits a [`Hashing`] to each segment. That gives every row its keys and its sketch, and every query the
//! buckets to probe and a way to scan them.

// What the families share.
mod classic;
mod darts;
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
pub(crate) use hashing::{
    Bucket, CentreGap, Centred, Coverage, Effort, Hashing, Probe, ProbeState, Residuals, SearchParams,
};
pub(crate) use learned::links::{Coder, DEGREE, QueryCodes};
pub(crate) use sketch::minima::{WORDS as MINIMA_WORDS, close_pairs};
pub(crate) use sketch::{Scanner, has_table_codes, sketch_words};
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
        /// The choice changes speed and size, and how the recall is kept. [`Family::Learned`] judges each query by its
        /// own evidence, [`Family::Inverted`] is calibrated on the records, and the others have a formula or a proof.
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

    /// Whether it learns from the data, and so from sample queries. The others' recall has a formula or a proof.
    pub(crate) fn can_be_tuned(self) -> bool {
        matches!(self, Self::Learned | Self::Inverted)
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

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::fixture::Fixture;
    use super::*;
    use crate::storage::Entries;

    const PARAMS: SearchParams = SearchParams { miss: 0.05, radius: None, probes: None, effort: None };
    /// A segment so large that no probe gives up and scans it all.
    const STATE: ProbeState = ProbeState { bound: f64::INFINITY, scanned: 0, rows: usize::MAX };

    fn entries(hashing: &dyn Hashing, data: &Fixture, rows: std::ops::Range<u32>) -> Entries {
        let points: Vec<_> = rows.map(|row| (row, data.point(row))).collect();
        let mut entries = Entries::default();
        hashing.post(&points, &mut entries);
        entries
    }

    /// The rows that have an entry in any of the buckets.
    fn rows_in(buckets: &[Bucket], entries: &Entries) -> HashSet<u32> {
        let words = entries.words.len() / entries.keys.len();
        let mut rows = HashSet::new();
        for (&key, entry) in entries.keys.iter().zip(entries.words.chunks(words)) {
            let holds = |bucket: &Bucket| {
                let [first, last] = bucket.keys.unwrap_or([0, u32::MAX]);
                bucket.table as u64 == key >> 32 && (first..=last).contains(&(key as u32))
            };
            if buckets.iter().any(holds) {
                rows.insert(entry[words - 1]);
            }
        }
        rows
    }

    #[test]
    fn functions_that_are_read_back_hash_alike() {
        use Metric::*;

        for metric in [Cosine, Euclidean, Dot, Manhattan, Lp(0.5), Hamming, Jaccard, WeightedJaccard, Edit] {
            let data = Fixture::random(metric, 40, 50);
            for family in Family::ALL.iter().filter(|family| family.suits(metric)) {
                let fitted = family.fit(&data.training()).unwrap();
                let bytes = fitted.encode().unwrap();
                let loaded = family.load(&bytes, FormatVersion::V2, &data.space).unwrap();
                assert_eq!(loaded.encode().unwrap(), bytes, "{family} under {metric}");

                let [before, after] = [fitted, loaded].map(|hashing| entries(&*hashing, &data, 0..50));
                assert!(before.keys == after.keys && before.words == after.words, "{family} under {metric}");
            }
        }
    }

    #[test]
    fn a_certain_coverage_leaves_no_nearer_row_unmet() {
        for (family, metric) in [(Family::MultiIndex, Metric::Hamming), (Family::Deletion, Metric::Edit)] {
            let data = Fixture::random(metric, 16, 400);
            let hashing = family.fit(&data.training()).unwrap();
            let entries = entries(&*hashing, &data, 0..400);

            for query in (0..10).map(|row| data.point(row)) {
                let (mut probe, _) = hashing.probe(&query, PARAMS);
                let mut named = Vec::new();
                let mut covered = 0.0;
                while covered < 8.0 {
                    let mut round = Vec::new();
                    probe.advance(STATE, &mut round);
                    assert!(!round.is_empty(), "{family} stopped at {covered}");
                    named.append(&mut round);
                    let Coverage::Certain { nearer_than } = probe.coverage(f64::INFINITY) else { panic!("{family}") };
                    let met = rows_in(&named, &entries);
                    for row in (0..400).filter(|&row| data.distance(&query, row) < nearer_than) {
                        assert!(met.contains(&row), "{family} missed row {row} within {nearer_than}");
                    }
                    covered = nearer_than;
                }
                let distinct: HashSet<_> = named.iter().map(|bucket| (bucket.table, bucket.keys)).collect();
                assert_eq!(distinct.len(), named.len(), "{family} named a bucket twice");
            }
        }
    }

    #[test]
    fn a_chance_of_a_miss_is_how_often_one_happens() {
        const DRAWS: u64 = 400;
        for (family, metric) in [
            (Family::Hyperplane, Metric::Cosine),
            (Family::Sign, Metric::Cosine),
            (Family::CrossPolytope, Metric::Cosine),
            (Family::PStable, Metric::Euclidean),
            (Family::BitSampling, Metric::Hamming),
            (Family::MinHash, Metric::Jaccard),
            (Family::OneBitMinHash, Metric::Jaccard),
            (Family::MinHash, Metric::WeightedJaccard),
            (Family::OneBitMinHash, Metric::WeightedJaccard),
        ] {
            let mut data = Fixture::random(metric, 32, 2);
            let query = data.point(0);
            let bound = data.distance(&query, 1);
            // Few enough that the other row is missed about half the time.
            let hashes = if matches!(family, Family::MinHash | Family::CrossPolytope) { 1 } else { 5 };
            let rounds = if family == Family::MinHash { 1 } else { 3 };

            // The planner has nothing left to choose, and a low recall keeps it from simulating many probes.
            data.tuning = Tuning {
                tables: Some(2),
                hashes: Some(hashes),
                width: Some(2.0 * bound),
                recall: Some(0.01),
                ..Tuning::default()
            };

            let mut claimed = 0.0;
            let mut observed = 0.0;
            for seed in 0..DRAWS {
                data.tuning.seed = seed;
                let hashing = family.fit(&data.training()).unwrap();
                let (mut probe, _) = hashing.probe(&query, PARAMS);

                let mut named = Vec::new();
                for _ in 0..rounds {
                    let mut round = Vec::new();
                    probe.coverage(bound);
                    probe.advance(ProbeState { bound, ..STATE }, &mut round);
                    named.append(&mut round);
                }
                let Coverage::Chance { missed } = probe.coverage(bound) else { panic!("{family}") };
                claimed += missed / DRAWS as f64;
                if rows_in(&named, &entries(&*hashing, &data, 1..2)).is_empty() {
                    observed += 1.0 / DRAWS as f64;
                }
            }
            // The standard error is 0.025 at most.
            assert!((claimed - observed).abs() < 0.08, "{family} claimed {claimed}, and missed {observed}");
        }
    }
}
