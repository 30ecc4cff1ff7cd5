//! How a change becomes durable: a transaction goes to the log, or through a checkpoint into segments. Tasks in the
//! background flush the log and merge the segments.

mod adopt;
mod background;
mod checkpoint;
mod clashes;
mod committer;
mod file_numbers;
mod former_fields;
mod intake;
mod log_limits;
mod options;
mod postings;
mod sample;
mod segments;
mod staging;
mod task;
mod tiers;
mod transaction;
mod turns;
mod updates;
mod upkeep;
mod workings;
mod writer;

pub use intake::OnRepeat;
#[cfg(any(test, fuzzing))]
pub(crate) use log_limits::LogLimits;
pub use options::WriteOptions;
pub use transaction::{Batch, Transaction};
pub use writer::Writer;

/// Rows between reports of progress: some milliseconds of work, so that a cancellation is prompt and a report cheap.
const REPORT_EVERY: usize = 4096;
