//! CSV and TSV, as programs and spreadsheets save them.

mod cell;
mod dialect;
mod split;

use std::borrow::Cow;

use self::cell::Text;
use self::dialect::Dialect;
use self::split::Splitter;
use super::lines::{Lines, utf8};
use super::parser::{Context, Framing, Parser, Position};
use super::source::Source;
use super::table::Table;
use crate::error::{Result, ensure_record};
use crate::record::Record;

/// The lines that the dialect, and the contents of the columns, are told from.
const LOOK_AHEAD: usize = 1000;

/// `usual` is the delimiter that the file's name suggests.
pub(super) fn open(source: Source, usual: u8, context: &Context) -> Result<Box<dyn Parser>> {
    let mut lines = Lines::new(source, context)?;
    let ahead = lines.look_ahead_raw(LOOK_AHEAD)?;
    let (dialect, table) = Dialect::of(&ahead, usual, context).map_err(|reason| lines.source.error(reason))?;
    let mut csv = Csv {
        lines,
        splitter: Splitter::new(dialect.delimiter, dialect.has_quoting),
        dialect,
        table,
        header: Vec::new(),
        start: Position::Line(0),
    };
    for _ in 0..csv.dialect.rows_before_data {
        csv.advance()?;
        csv.header.extend_from_slice(csv.splitter.raw());
    }
    Ok(Box::new(csv))
}

struct Csv {
    lines: Lines,
    splitter: Splitter,
    dialect: Dialect,
    table: Table,
    header: Vec<u8>,
    start: Position,
}

impl Parser for Csv {
    fn advance(&mut self) -> Result<bool> {
        while self.lines.advance_to_any()? {
            if !self.splitter.is_open() {
                self.start = self.lines.position();
            }
            let is_whole = self
                .splitter
                .feed(self.lines.raw())
                .map_err(|reason| self.lines.source.error_at(self.position(), reason))?;
            if is_whole && !self.splitter.is_blank() {
                return Ok(true);
            }
        }
        if self.splitter.is_open() {
            return Err(self
                .lines
                .source
                .error_at(self.position(), "a quote opens here and never closes; was the file cut short?"));
        }
        Ok(false)
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        let (cells, dialect) = (self.splitter.cells().map(utf8).collect::<Result<Vec<_>>>()?, &self.dialect);
        let (found, expected) = (cells.len(), dialect.names.len());
        let fits = found >= expected && cells[expected..].iter().all(|cell| cell.trim().is_empty());
        ensure_record!(
            fits,
            "it has {found} cells, but the table has {expected} columns; a cell with {:?} in it needs quotes",
            dialect.delimiter as char
        );
        let row =
            dialect.names.iter().zip(cells).map(|(name, text)| (Cow::from(name), Text { text, style: dialect.style }));
        self.table.record(row.collect(), context)
    }

    fn position(&self) -> Position {
        self.start.clone()
    }

    fn raw(&self) -> &[u8] {
        self.splitter.raw()
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing::lines(self.header.clone())
    }
}
