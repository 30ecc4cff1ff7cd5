//! Reading records from files.
//!
//! ```
//! use nearkin::formats::ReadOptions;
//! use nearkin::{Metric, Writer};
//! # let folder = tempfile::tempdir().unwrap();
//! # let input = folder.path().join("docs.jsonl");
//! # let path = folder.path().join("docs.nk");
//!
//! std::fs::write(&input, r#"{"id": "a", "embedding": [0.6, 0.8], "title": "First"}"#).unwrap();
//!
//! let mut writer = Writer::create(&path, Metric::Cosine)?;
//! let mut batch = writer.batch()?;
//! ReadOptions::new().read([&input]).add_to(&mut batch)?;
//! assert_eq!(batch.commit()?.added, 1);
//! # Ok::<(), nearkin::Error>(())
//! ```

// A path, or each shard of a data set, is an `input`: bytes, whose `Format` opens a parser in `read`. A parser only
// finds the rows and their typed values. `table` alone decides what they mean, for files and for `memory` alike.
// `reader` hands on the records and deals with the bad ones, and `write` copies some of them out again.
mod context;
mod format;
mod input;
mod inputs;
#[doc(hidden)]
pub mod memory;
mod options;
mod read;
mod reader;
mod table;
mod write;

pub use format::Format;
pub use inputs::Origins;
pub use options::ReadOptions;
pub use reader::Reader;
pub use write::Extract;
