//! The list of formats, and telling which one a file is in.

use std::fmt;
use std::str::FromStr;

use super::parser::{Context, Parser};
use super::scalar::Scalar;
use super::source::Source;
use super::{json_lines, npy, txt, vecs};
use crate::error::{Error, Result};

/// A format of input file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A NumPy array, with an item in each row.
    Npy,
    /// For each vector, its dimension and then its `f32`s.
    Fvecs,
    /// A JSON object on each line.
    JsonLines,
    /// A text on each line; or rows of numbers, each perhaps after its word, as GloVe and word2vec write them.
    Txt,
    /// A hexadecimal string of bits on each line, perhaps followed by its id.
    Hex,
}

/// Each format's name, which is also its extension, and its other extensions.
const NAMES: &[(Format, &[&str])] = &[
    (Format::Npy, &["npy"]),
    (Format::Fvecs, &["fvecs"]),
    (Format::JsonLines, &["jsonl", "ndjson"]),
    (Format::Txt, &["txt", "text", "vec"]),
    (Format::Hex, &["hex"]),
];

impl Format {
    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        NAMES.iter().find(|(format, _)| *format == self).map_or("", |(_, names)| names[0])
    }

    /// By the file's extension, or else by how it starts.
    pub(super) fn of(source: &mut Source) -> Result<Self> {
        if let Some(format) = source.extension().and_then(|extension| extension.parse().ok()) {
            return Ok(format);
        }
        match source.peek()?.trim_ascii_start() {
            start if start.starts_with(npy::MAGIC) => Ok(Self::Npy),
            [] | [b'{', ..] => Ok(Self::JsonLines),
            _ => Err(source.error(format!("its name does not tell its format; give one of {}", names()))),
        }
    }

    pub(super) fn open(self, source: Source, context: &Context) -> Result<Box<dyn Parser>> {
        match self {
            Self::Npy => npy::open(source, context),
            Self::Fvecs => vecs::open(source, Scalar::F32),
            Self::JsonLines => json_lines::open(source, context),
            Self::Txt => txt::open(source, context),
            Self::Hex => txt::open_hexadecimal(source, context),
        }
    }
}

fn names() -> String {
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
        let found = NAMES.iter().find(|(_, names)| names.iter().any(|name| name.eq_ignore_ascii_case(text)));
        let unknown = || Error::BadOption(format!("there is no format {text:?}; choose from {}", names()));
        found.map(|&(format, _)| format).ok_or_else(unknown)
    }
}
