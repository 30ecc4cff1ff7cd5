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

// A path, or each shard of a `dataset`, is an `Input`: a `Source` of bytes, whose `Format` opens a `Parser`.
// `Inputs` chains the parsers, and `Reader` hands on their records and deals with the bad ones. Whatever has named
// fields goes through `table`, and typed cells through `value`. Binary formats share `matrix` and `scalar`, and
// those of text `lines`.
mod arrays;
mod arrow;
mod bit_strings;
mod calendar;
mod cell;
mod column_type;
mod compressor;
mod context;
mod csv;
mod dataset;
mod doubts;
mod extract;
mod fbin;
mod folder;
mod format;
mod fps;
mod frame;
mod impostors;
mod input;
mod inputs;
mod json;
mod json_records;
mod lines;
mod matrix;
#[doc(hidden)]
pub mod memory;
mod meter;
mod notation;
mod npy;
mod npz;
mod options;
mod origins;
mod output;
mod output_folder;
mod parquet;
mod parser;
mod position;
mod reader;
mod rewrite;
mod safetensors;
mod scalar;
mod sniff;
mod source;
mod stream;
mod survey;
mod table;
mod txt;
mod value;
mod vecs;
mod word2vec;

pub use extract::Extract;
pub use format::Format;
pub use options::ReadOptions;
pub use origins::Origins;
pub use reader::Reader;
