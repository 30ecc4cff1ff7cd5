//! Answering a query: find candidates by their sketches, and measure the few survivors exactly.
//!
//! A [`Search`] is checked once, into a [`Query`]. `searcher.rs` answers that from one snapshot, a segment at a time
//! and in row numbers. `ranking.rs` reads ids and payloads last.
//!
//! | folder | question |
//! |---|---|
//! | `plan/` | Which way is the cheapest? |
//! | `segment/` | Which rows of one segment may be near? |
//! | `measure/` | Which of those are hits? |
//! | `stopping/` | Has the search looked far enough? |
//! | `many/` | What can the points of a batch or a join share? |
//! | `questions/` | What else can be asked, besides the nearest? |

mod answer;
mod collector;
mod hits;
mod many;
mod measure;
mod options;
mod plan;
mod query;
mod questions;
mod ranking;
mod scope;
mod searcher;
mod segment;
mod stopping;

pub(crate) use collector::Found;
pub use hits::{Count, Hit, Hits, Work};
pub(crate) use many::batch::{Among, Members};
pub(crate) use many::joiner::{Joiner, Neighbourhood};
pub use options::Search;
pub(crate) use query::{Join, Query};
pub(crate) use stopping::{Calibrator, hold_out};
