//! How a change becomes durable: a batch goes to the log, or through a checkpoint into segments.

mod batch;
mod checkpoint;
mod merge;
mod options;
mod postings;
mod staging;
mod tiers;
mod writer;

pub use batch::Batch;
pub use options::WriteOptions;
#[cfg(any(test, fuzzing))]
pub(crate) use writer::LogLimits;
pub use writer::Writer;
