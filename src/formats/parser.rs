//! What each format implements.

use std::io::{self, Write};

use super::context::Context;
use super::position::Position;
use super::source::Source;
use super::survey::{Survey, Surveyor};
use super::table::{SAMPLE_ROWS, Table};
use crate::error::Result;
use crate::record::Record;

/// The records of one input. Finding a record's end is apart from reading it, so that a bad one can be skipped.
pub(super) trait Parser: Send {
    /// Moves to the next record, if there is one. After an error the input cannot be read on.
    fn advance(&mut self) -> Result<bool>;

    /// The current record. If it alone is at fault, the error is a `BadRecord`.
    fn record(&mut self, context: &Context) -> Result<Record>;

    fn position(&self) -> Position;

    /// What reads its rows, if it has named fields.
    fn table(&mut self) -> Option<&mut Table> {
        None
    }

    /// Whether what its records are depends on a pass over all the inputs.
    fn needs_survey(&mut self) -> bool {
        self.table().is_some_and(|table| table.has_labels())
    }

    /// Does its part of that pass, which uses it up.
    fn survey(&mut self, surveyor: &mut Surveyor, context: &Context) -> Result<()> {
        while self.advance()? {
            surveyor.count_row()?;
            // A record that is at fault is named when it is read for good.
            match self.record(context).map(|record| record.id) {
                Ok(Some(label)) => surveyor.note_label(&label)?,
                Ok(None) => surveyor.note_numbered()?,
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Takes on what that pass found, before the first record is read.
    fn settle(&mut self, survey: &Survey, context: &Context) {
        if let Some(table) = self.table() {
            survey.settle_labels(table, context);
        }
    }

    /// The current record as it stands in the input.
    /// A format that has no such thing has a [`Rewrite`](super::rewrite::Rewrite) instead.
    fn raw(&self) -> &[u8] {
        &[]
    }

    /// What makes a file of this format out of so many raw records.
    fn framing(&self, _rows: u64) -> Framing {
        Framing::default()
    }
}

/// What stands before, between and after the raw records of a file.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Framing {
    pub header: Vec<u8>,
    pub separator: &'static [u8],
    /// Whether a record that lacks a line ending, as the last of a file may, is to be given one.
    pub ends_lines: bool,
    pub footer: &'static [u8],
}

impl Framing {
    pub fn lines(header: Vec<u8>) -> Self {
        Self { header, ends_lines: true, ..Self::default() }
    }

    /// Writes one raw record.
    pub fn write(&self, raw: &[u8], is_first: bool, out: &mut dyn Write) -> io::Result<()> {
        if !is_first {
            out.write_all(self.separator)?;
        }
        out.write_all(raw)?;
        if self.ends_lines && !matches!(raw.last(), Some(b'\n' | b'\r')) {
            out.write_all(b"\n")?;
        }
        Ok(())
    }
}

/// How many rows a table may be judged by. Queries that come down a pipe are not kept waiting for more.
pub(super) fn rows_to_look_at(source: &Source, context: &Context) -> usize {
    if context.is_for_queries && source.is_stream() { 1 } else { SAMPLE_ROWS }
}
