//! CSV and TSV, as programs and spreadsheets save them.

mod cell;
mod dialect;
mod split;

use self::cell::Text;
use self::dialect::Dialect;
use self::split::Splitter;
use super::lines::{Lines, utf8};
use super::parser::{Context, Framing, Parser, Position};
use super::source::Source;
use super::table::{Field, Table};
use crate::error::{Error, Result, ensure_record};
use crate::record::Record;

/// The lines that the dialect, and the contents of the columns, are told from. With fewer, a string among the ids would
/// more often come too late and be an error; more would slow the opening, which splits them once for each delimiter.
const LOOK_AHEAD: usize = 1000;

/// `usual` is the delimiter that the file's name suggests.
pub(super) fn open(source: Source, usual: u8, context: &Context) -> Result<Box<dyn Parser>> {
    let mut lines = Lines::new(source, context)?;
    let ahead = lines.look_ahead_raw(LOOK_AHEAD)?;
    let (dialect, table) = Dialect::of(&ahead, usual, context).map_err(|reason| lines.source.error(reason))?;
    let splitter = Splitter::new(dialect.delimiter, dialect.has_quoting);

    let mut csv = Csv { lines, splitter, dialect, table, header: Vec::new(), row_start: Position::Line(0) };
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
    /// The rows before the data, as they stand in the input.
    header: Vec<u8>,
    /// The first line of the current row.
    row_start: Position,
}

impl Csv {
    fn malformed(&self, reason: impl Into<String>) -> Error {
        self.lines.source.error_at(self.position(), reason)
    }
}

impl Parser for Csv {
    fn advance(&mut self) -> Result<bool> {
        // A blank line may be part of a quoted cell.
        while self.lines.advance_to_any()? {
            if !self.splitter.is_open() {
                self.row_start = self.lines.position();
            }
            let is_whole = self.splitter.feed(self.lines.raw()).map_err(|reason| self.malformed(reason))?;
            if is_whole && !self.splitter.is_blank() {
                return Ok(true);
            }
        }
        if self.splitter.is_open() {
            return Err(self.malformed("a quote opens here and never closes; was the file cut short?"));
        }
        Ok(false)
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        let cells = self.splitter.cells().map(utf8).collect::<Result<Vec<_>>>()?;
        let found = cells.len();
        let expected = self.dialect.names.len();
        let fits = found >= expected && cells[expected..].iter().all(|cell| cell.trim().is_empty());
        ensure_record!(
            fits,
            "it has {found} cells, but the table has {expected} columns; a cell with {:?} in it needs quotes",
            char::from(self.dialect.delimiter)
        );

        let style = self.dialect.style;
        let named = self.dialect.names.iter().zip(cells);
        let fields = named.map(|(name, text)| Field { name: name.into(), cell: Text { text, style } }).collect();
        self.table.record(fields, context)
    }

    fn position(&self) -> Position {
        self.row_start.clone()
    }

    fn raw(&self) -> &[u8] {
        self.splitter.raw()
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing::lines(self.header.clone())
    }
}
