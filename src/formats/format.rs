//! The list of formats, with their names and their parsers.

use std::fmt;
use std::str::FromStr;

use super::context::Context;
use super::input::source::Source;
use super::read::scalar::Scalar;
use super::read::{Parser, arrow, csv, fbin, fps, json, npy, npz, parquet, safetensors, txt, vecs, word2vec};
use super::write::rewrite::Rewrite;
use crate::error::{Error, Result};

/// A format of input file. Any may be wrapped in gzip or zstd.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A NumPy array, with an item in each row.
    Npy,
    /// Named NumPy arrays, or a SciPy sparse matrix.
    Npz,
    /// For each vector, its dimension and then its `f32`s.
    Fvecs,
    /// The same with `u8`s.
    Bvecs,
    /// The same with `i32`s.
    Ivecs,
    /// The numbers of rows and columns, then a matrix of `f32`s.
    Fbin,
    /// The same with `u8`s.
    U8bin,
    /// The same with `i8`s.
    I8bin,
    /// Apache Parquet.
    Parquet,
    /// A JSON record on each line.
    JsonLines,
    /// A JSON array of records.
    Json,
    /// A table with commas, semicolons, tabs or bars between its cells.
    Csv,
    /// The same, where tabs are expected.
    Tsv,
    /// A text on each line; or rows of numbers, each perhaps after its word, as GloVe and word2vec write them.
    Txt,
    /// A hexadecimal string of bits on each line, perhaps followed by its id.
    Hex,
    /// Chemical fingerprints.
    Fps,
    /// Apache Arrow, as a file or as a stream. Feather is the former.
    Arrow,
    /// Named tensors.
    Safetensors,
    /// Words with their vectors, as word2vec writes them in binary.
    Word2vecBinary,
    /// A text on each line, whatever it holds.
    Lines,
    /// A folder in which each file is one text, whatever it holds.
    Files,
}

/// Each format's name, which is also its extension, and its other names.
const NAMES: &[(Format, &[&str])] = &[
    (Format::Npy, &["npy"]),
    (Format::Npz, &["npz"]),
    (Format::Fvecs, &["fvecs"]),
    (Format::Bvecs, &["bvecs"]),
    (Format::Ivecs, &["ivecs"]),
    (Format::Fbin, &["fbin"]),
    (Format::U8bin, &["u8bin"]),
    (Format::I8bin, &["i8bin"]),
    (Format::Parquet, &["parquet", "pq"]),
    (Format::JsonLines, &["jsonl", "ndjson"]),
    (Format::Json, &["json"]),
    (Format::Csv, &["csv"]),
    (Format::Tsv, &["tsv", "tab"]),
    (Format::Txt, &["txt", "text", "vec", "glove", "word2vec"]),
    (Format::Hex, &["hex"]),
    (Format::Fps, &["fps"]),
    (Format::Arrow, &["arrow", "feather", "arrows", "ipc"]),
    (Format::Safetensors, &["safetensors"]),
    (Format::Word2vecBinary, &["word2vec-binary"]),
    (Format::Lines, &["lines"]),
    (Format::Files, &["files"]),
];

impl Format {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        NAMES.iter().find(|(format, _)| *format == self).map_or("", |(_, names)| names[0])
    }

    fn has_named_fields(self) -> bool {
        use Format::*;

        matches!(self, Npz | Parquet | JsonLines | Json | Csv | Tsv | Arrow | Safetensors)
    }

    /// Whether a folder of such files is a data set, and not a collection of texts.
    pub(super) fn holds_records(self) -> bool {
        !matches!(self, Self::Txt | Self::Lines | Self::Files)
    }

    /// Whether a stream in this format is worth saving, so that it can be read twice.
    pub(super) fn is_often_surveyed(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::Parquet)
    }

    pub(super) fn open(self, source: Source, context: &Context) -> Result<Box<dyn Parser>> {
        if !self.has_named_fields() && (context.field.is_some() || context.id_field.is_some()) {
            context.tell_once(&format!("{} has no named fields, so none is looked for", source.name()));
        }
        match self {
            Self::Npy => npy::open(source, context),
            Self::Npz => npz::open(source, context),
            Self::Fvecs => vecs::open(source, Scalar::F32),
            Self::Bvecs => vecs::open(source, Scalar::U8),
            Self::Ivecs => vecs::open(source, Scalar::I32),
            Self::Fbin => fbin::open(source, Scalar::F32),
            Self::U8bin => fbin::open(source, Scalar::U8),
            Self::I8bin => fbin::open(source, Scalar::I8),
            Self::Parquet => parquet::open(source, context),
            Self::JsonLines => json::open_lines(source, context),
            Self::Json => json::open(source, context),
            Self::Csv => csv::open(source, b',', context),
            Self::Tsv => csv::open(source, b'\t', context),
            Self::Txt => txt::open(source, context),
            Self::Hex => txt::open_hexadecimal(source, context),
            Self::Fps => fps::open(source, context),
            Self::Arrow => arrow::ipc::open(source),
            Self::Safetensors => safetensors::open(source, context),
            Self::Word2vecBinary => word2vec::open(source),
            Self::Lines => txt::open_texts(source, context),
            Self::Files => Err(source.error("it is no folder; give the folder that holds it")),
        }
    }

    /// `None` if the format's records can be copied as [`Parser::raw`] gives them.
    pub(super) fn rewrite(self) -> Option<Rewrite> {
        match self {
            Self::Npz => Some(npz::rewrite),
            Self::Parquet => Some(parquet::rewrite),
            Self::Arrow => Some(arrow::ipc::rewrite),
            Self::Safetensors => Some(safetensors::rewrite),
            _ => None,
        }
    }
}

/// The names of all formats, for a message.
pub(super) fn names() -> String {
    NAMES.iter().map(|(_, names)| names[0]).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        for (format, names) in NAMES {
            if names.iter().any(|name| name.eq_ignore_ascii_case(text)) {
                return Ok(*format);
            }
        }
        Err(Error::BadOption(format!("there is no format {text:?}; choose from {}", names())))
    }
}
