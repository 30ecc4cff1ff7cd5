//! What a format needs in order to write some of its rows, if its records are not runs of bytes that can be copied.

use std::fmt::Display;
use std::fs::File;

use roaring::RoaringTreemap;

use crate::error::{Error, Result, ensure_option};
use crate::formats::context::Context;
use crate::formats::input::source::Source;

/// Writes the kept rows of the sources to a file.
pub type Rewrite = fn(Rewriting, &mut File) -> Result<()>;

pub struct Rewriting<'a> {
    /// Each is opened only when its turn comes, so that there may be any number.
    sources: &'a mut dyn ExactSizeIterator<Item = Result<Source>>,
    kept: &'a RoaringTreemap,
    next_row: u64,
    pub context: &'a Context,
}

impl<'a> Rewriting<'a> {
    pub fn new(
        sources: &'a mut dyn ExactSizeIterator<Item = Result<Source>>,
        kept: &'a RoaringTreemap,
        context: &'a Context,
    ) -> Self {
        Self { sources, kept, next_row: 0, context }
    }

    pub fn next_source(&mut self) -> Result<Option<Source>> {
        self.sources.next().transpose()
    }

    /// For a format whose files cannot be joined.
    pub fn only_source(&mut self, format: &str) -> Result<Option<Source>> {
        ensure_option!(
            self.sources.len() <= 1,
            "the kept rows of several {format} files cannot be written as one; take them one at a time"
        );
        self.next_source()
    }

    /// Whether the next row is kept.
    pub fn keeps_next(&mut self) -> bool {
        self.next_row += 1;
        self.kept.contains(self.next_row - 1)
    }

    /// The same for each of so many rows.
    pub fn next_rows(&mut self, rows: u64) -> Vec<bool> {
        (0..rows).map(|_| self.keeps_next()).collect()
    }

    pub fn unwritable(cause: impl Display) -> Error {
        Error::BadInput { place: "the kept rows".into(), reason: format!("they cannot be written: {cause}") }
    }
}
