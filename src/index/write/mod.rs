//! How a change becomes durable: a batch goes to the log, or through a checkpoint into segments. Tasks in the
//! background flush the log and merge the segments.

mod adopt;
mod background;
mod batch;
mod checkpoint;
mod clashes;
mod committer;
mod draft;
mod edits;
mod file_numbers;
mod former_fields;
mod log_limits;
mod options;
mod postings;
mod sample;
mod staging;
mod task;
mod tiers;
mod turns;
mod updates;
mod upkeep;
mod writer;

pub use batch::Batch;
#[cfg(any(test, fuzzing))]
pub(crate) use log_limits::LogLimits;
pub use options::WriteOptions;
pub use writer::Writer;

/// Rows between reports of progress: some milliseconds of work, so that a cancellation is prompt and a report cheap.
const REPORT_EVERY: usize = 4096;
