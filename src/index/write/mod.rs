//! How a change becomes durable: a batch goes to the log, or through a checkpoint into segments.

mod adopt;
mod batch;
mod checkpoint;
mod clashes;
mod draft;
mod edits;
mod file_numbers;
mod former_fields;
mod options;
mod postings;
mod sample;
mod staging;
mod tiers;
mod updates;
mod writer;

pub use batch::Batch;
pub use options::WriteOptions;
#[cfg(any(test, fuzzing))]
pub(crate) use writer::LogLimits;
pub use writer::Writer;

/// Rows between reports of progress: some milliseconds of work, so that a cancellation is prompt and a report cheap.
const REPORT_EVERY: usize = 4096;
