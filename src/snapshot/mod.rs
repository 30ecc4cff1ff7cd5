//! The read model: an index as of one commit, with its segments, their dead rows, the tail, ids and payloads.

mod calibration;
mod commit;
mod corpus;
mod field_types;
mod links;
mod outcomes;
mod passing;
mod payloads;
mod row_set;
mod schema;
mod segment;
mod state;
mod tables;
#[cfg(test)]
mod tests;
mod updates;

pub(crate) use calibration::{Calibration, CalibrationPoint, Curves, Level};
pub use commit::Commit;
pub(crate) use corpus::{Corpus, RowAddress, read_record};
pub(crate) use links::{LinkLayout, Links};
pub(crate) use passing::Limit;
pub(crate) use payloads::Payloads;
pub(crate) use row_set::RowSet;
pub(crate) use schema::{Schema, Shape};
pub(crate) use segment::{Indexes, SegmentReader};
pub(crate) use state::{LogState, Snapshot, next_id_after, with_current_manifest};
pub(crate) use tables::HashTables;
pub(crate) use updates::{StoredUpdates, Updates};
