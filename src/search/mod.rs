//! Answering a query: probe the buckets, scan their sketches, and measure the few survivors exactly.
//!
//! A [`Search`] is checked once, into a [`Query`]. `searcher.rs` answers that from one snapshot, a segment at a time.
//! Three decisions are made for each segment, each in one place:
//!
//! | decision | made by |
//! |---|---|
//! | whether to probe buckets, sweep the sketches, sift a filter's rows or measure them | `plan.rs` |
//! | in which order to probe the buckets | the family's [`Probe`](crate::family::Probe) |
//! | when enough have been probed | `stop.rs`, from what `evidence.rs` gathers |
//!
//! `walk.rs` is the loop that carries them out, and `calibrate.rs` runs that loop on a new segment to learn how much
//! effort each recall takes. `batch.rs` answers many queries together, and `joiner.rs` all the rows of a join.

mod answer;
mod batch;
mod by_centres;
mod by_lists;
mod calibrate;
mod candidates;
mod collector;
mod containment;
mod costs;
mod evidence;
mod exact;
mod found;
mod hits;
mod joiner;
mod options;
mod plan;
mod prefixes;
mod product;
mod query;
mod questions;
mod scope;
mod searcher;
mod sift;
mod stop;
mod walk;

pub(crate) use batch::{Among, Members};
pub(crate) use calibrate::{calibrate, hold_out};
pub(crate) use found::Found;
pub use hits::{Count, Hit, Hits, Work};
pub(crate) use joiner::{Joiner, Neighbourhood};
pub use options::Search;
pub(crate) use query::{Join, Query};
