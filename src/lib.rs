//! Nearkin is a persistent locality-sensitive hashing database. Open a path, add items, and ask what is near.
//!
//! You state the recall and Nearkin picks everything else. Every distance that it reports is exact, and every commit
//! is atomic and durable.
//!
//! ```
//! use nearkin::{Index, Metric, Search, Writer};
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("colours.nk");
//!
//! let mut writer = Writer::create(&path, Metric::Euclidean)?;
//! writer.add([("red", [1.0, 0.0, 0.0]), ("teal", [0.0, 0.5, 0.5]), ("navy", [0.0, 0.0, 0.5])])?;
//! writer.close()?;
//!
//! let index = Index::open(&path)?;
//! let hits = index.search([0.0, 0.1, 0.6], &Search::top(2).recall(0.99))?;
//! assert_eq!(hits[0].id, "navy".into());
//! # Ok::<(), nearkin::Error>(())
//! ```
//!
//! # Writing
//!
//! An index is a folder, with one [`Writer`] at a time. [`Writer::add`] and [`Writer::delete`] are one commit each; a
//! [`Transaction`] mixes them with updates. It may be of any size: a large one streams to disk within the memory that
//! [`Resources`] allows, so a bulk load is just a large `add`. [`WriteOptions::build`] starts an index that appears
//! only when its first commit is whole.
//!
//! A [`Record`] is an [`Item`] with an optional [`Id`] and [`Payload`]. Adding an id that exists replaces its record.
//!
//! # Reading
//!
//! An [`Index`] is a snapshot. Any number of threads and processes may read while one writes, and each moves to the
//! latest commit when it calls [`Index::refresh`]. Queries run straight from mapped files, whose pages are checked
//! against their checksums at first touch, so a file that was damaged on disk gives the right answer or an [`Error`].
//! There are two exceptions. If a writer died without closing, damage to the very end of its log looks like a torn
//! write, and drops those commits. And a file must not change while it is open: a page is not checked twice, and the
//! system ends a process whose mapped file is cut short or cannot be read.
//!
//! A [`Search`] says what to find: the k nearest or all within a radius, at a recall or exactly.
//! It can also take a [`Filter`], or ask for diverse hits, fair draws or a count, or forgive a damaged query.
//! [`Index::eval`] measures the recall on your own queries, and [`Index::audit`] checks one answer.
//!
//! # Near-duplicates
//!
//! [`Index::pairs`] lists every pair within a threshold, and [`Dedup`] drops duplicates from a stream of records.
//!
//! # Without an index
//!
//! The [`lsh`] module offers the hash families themselves, their amplification, and the planner.
//!
//! # Logging
//!
//! Opening, recovery, checkpoints, merges, calibration and upgrades are logged through the [`log`] crate, under targets
//! that start with `nearkin`. Install any logger to see them.
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `formats` | the `formats` module, which reads records from files |
//! | `cli` (default) | the `nearkin` command, and `formats` |
//!
//! # Stability
//!
//! A program written against a release keeps working in every later one, and an index stored by one keeps opening.
//! Enums and results may gain variants and fields. The only other crate in the API is `serde`: results implement
//! `Serialize`, in the form that the command line prints.

// The command names the library as any other program would, and so keeps to its public API.
#[cfg(feature = "cli")]
extern crate self as nearkin;

mod as_text;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod defaults;
mod error;
mod family;
mod filter;
#[cfg(feature = "formats")]
pub mod formats;
mod index;
mod job;
mod kernel;
pub mod limits;
pub mod lsh;
mod maths;
mod metric;
#[doc(hidden)]
pub mod named;
mod record;
mod search;
mod settings;
mod snapshot;
mod storage;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod testing;
mod text;

pub use error::{Error, Result};
pub use family::Family;
pub use filter::Filter;
pub use index::{
    Audit, Batch, Cluster, Clusters, Commit, Dedup, DedupSummary, DistanceBin, Duplicate, Eval, Evaluation, Index,
    Info, Keep, KeptCluster, Knn, Measurement, OnRepeat, Pair, Pairs, Purpose, Records, Salvage, SegmentInfo,
    Selection, Sink, TableInfo, Template, Transaction, TuningGain, Verdict, Verdicts, Verification, WriteOptions,
    Writer,
};
pub use job::{Progress, Resources};
pub use metric::{Metric, Store};
pub use record::{Bits, Element, FieldNames, FieldType, FieldTypes, Id, Item, ItemKind, Payload, Record, Set};
pub use search::{Count, Hit, Hits, Search, Work};
pub use settings::Settings;
pub use text::{ENGLISH_STOP_WORDS, Shingle};
