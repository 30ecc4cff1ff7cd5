//! The versions of the file format. Every file states its own, so one index may hold files of several.

use std::fmt;
use std::path::Path;

use crate::error::{Error, Result};

/// A version of the file format that this release reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FormatVersion {
    V1 = 1,
    V2 = 2,
    /// It has the layouts of format 2, and more in its schema and its columns.
    V3 = 3,
}

impl FormatVersion {
    /// The only version that this release writes.
    pub const LATEST: Self = Self::V3;

    /// Oldest first.
    pub const ALL: [Self; 3] = [Self::V1, Self::V2, Self::V3];

    pub fn number(self) -> u32 {
        self as u32
    }

    /// The version that the file at `path` states at `offset`. The number must have passed a checksum, or damage would
    /// be taken for the work of a later release.
    pub(super) fn stated(number: u32, path: &Path, offset: u64) -> Result<Self> {
        let supported = Self::LATEST.number();
        if number > supported {
            return Err(Error::NewerFormat { path: index_of(path).to_owned(), found: number, supported });
        }
        let known = Self::ALL.into_iter().find(|version| version.number() == number);
        known.ok_or_else(|| Error::damaged(path, offset, format!("it states format version {number}, which never was")))
    }
}

impl fmt::Display for FormatVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// The error for a file that needs something which only a later release has.
pub(super) fn newer_feature(file: &Path, feature: String) -> Error {
    Error::NewerFeature { path: index_of(file).to_owned(), feature }
}

fn index_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}
