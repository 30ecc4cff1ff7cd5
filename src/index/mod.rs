//! What users hold. An [`Index`] is a snapshot to read from; all that changes one is in `write`.

mod audit;
mod clusters;
mod dedup;
mod eval;
mod export;
mod info;
mod knn;
mod pairs;
mod reader;
mod salvage;
mod sink;
mod template;
mod verify;
mod write;

pub use crate::snapshot::Commit;
pub use audit::Audit;
pub use clusters::{Cluster, Clusters};
pub use dedup::{Dedup, DedupSummary, DistanceBin, Duplicate, Keep, KeptCluster, Verdict, Verdicts};
pub use eval::{Eval, Evaluation, Measurement, TuningGain};
pub use export::{Records, Selection};
pub use info::{Info, SegmentInfo, TableInfo};
pub use knn::Knn;
pub use pairs::{Pair, Pairs};
pub use reader::Index;
pub use salvage::Salvage;
pub use sink::{Purpose, Sink};
pub use template::Template;
pub use verify::Verification;
#[cfg(any(test, fuzzing))]
pub(crate) use write::LogLimits;
pub use write::{Batch, OnRepeat, Transaction, WriteOptions, Writer};
