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

// A path becomes a `Source` of bytes, whose `Format` opens a `Parser`. `Inputs` chains the parsers of several paths,
// and `Reader` hands on their records and deals with the bad ones. Formats with named fields share `table` and
// `fields`, binary ones share `matrix` and `scalar`, and those of text share `lines`.
mod compressor;
mod csv;
mod extract;
mod fbin;
mod fields;
mod folder;
mod format;
mod fps;
mod impostors;
mod inputs;
mod json;
mod lines;
mod matrix;
mod npy;
mod npz;
mod options;
mod parquet;
mod parser;
mod reader;
mod scalar;
mod sniff;
mod source;
mod table;
mod txt;
mod vecs;

pub use extract::Extract;
pub use format::Format;
pub use options::ReadOptions;
pub use reader::Reader;
