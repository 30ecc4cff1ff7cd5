//! CSV and TSV, as programs and spreadsheets save them.

mod dialect;
mod header;
mod split;

use self::dialect::Dialect;
pub use self::dialect::is_header_of_r;
use self::split::Splitter;
use super::lines::utf8;
use super::{Framing, Heading, Parser, Position, Row};
use crate::error::{Result, ensure_option, ensure_record};
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::formats::table::Value;

/// The rows that the dialect is told from. With fewer, no number might show the decimal mark; more would slow the
/// opening, which splits them once for each delimiter.
const LOOK_AHEAD: usize = 1000;

/// `usual` is the delimiter that the file's name suggests.
pub fn open(source: Source, usual: u8, context: &Context) -> Result<Box<dyn Parser>> {
    if let Some(mark) = context.decimal_mark {
        ensure_option!(matches!(mark, '.' | ','), "the decimal mark is {mark:?}; give a point or a comma");
    }
    let mut source = source.into_text(context)?;
    let dialect = Dialect::of(&source.look_ahead(LOOK_AHEAD)?, usual, context).map_err(|it| source.error(it))?;
    let splitter = Splitter::new(dialect.delimiter, dialect.has_quoting);
    let mut csv = Csv { source, splitter, dialect, header: Vec::new(), gaps: 0 };
    for _ in 0..csv.dialect.rows_before_data {
        while csv.split_row()? && csv.splitter.is_blank() {}
        let gap = b"\n".repeat(csv.splitter.empty_lines.min(1) as usize);
        csv.header.extend([&gap, csv.splitter.raw()].concat());
    }
    Ok(Box::new(csv))
}

struct Csv {
    source: Source,
    splitter: Splitter,
    dialect: Dialect,
    /// The rows before the data, as they stand in the input.
    header: Vec<u8>,
    /// The empty lines that are yet to be passed before the splitter's row, the current one included.
    gaps: u64,
}

impl Csv {
    fn split_row(&mut self) -> Result<bool> {
        let outcome = self.splitter.advance(&mut self.source.bytes);
        outcome.map_err(|reason| self.source.error_at(self.position(), reason))
    }

    /// In such a table an empty line is an empty cell, so it counts as a row.
    fn has_one_column(&self) -> bool {
        self.dialect.names.len() == 1
    }
}

impl Parser for Csv {
    fn advance(&mut self) -> Result<bool> {
        if self.gaps > 0 {
            self.gaps -= 1;
            return Ok(true);
        }
        while self.split_row()? {
            if self.has_one_column() {
                self.gaps = self.splitter.empty_lines;
                return Ok(true);
            }
            if !self.splitter.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        if self.gaps > 0 || self.splitter.is_blank() {
            return Ok(None);
        }
        let Dialect { names, notations, delimiter, .. } = &self.dialect;
        let mut cells = self.splitter.cells();
        let (found, expected) = (cells.len(), names.len());
        let mut members = Vec::with_capacity(expected);
        for ((name, &notation), cell) in names.iter().zip(notations).zip(&mut cells) {
            members.push((name.into(), Value::Cell(utf8(cell)?.into(), notation)));
        }
        ensure_record!(
            found >= expected && cells.all(|cell| cell.trim_ascii().is_empty()),
            "it has {found} cells, but the table has {expected} columns; a cell with {:?} in it needs quotes",
            char::from(*delimiter)
        );
        Ok(Row::of(Value::Object(members)))
    }

    fn position(&self) -> Position {
        Position::Line(self.splitter.line - self.gaps)
    }

    fn heading(&self) -> Heading {
        let Dialect { decimal_mark, has_guessed_ids, .. } = self.dialect;
        Heading { is_typed: true, has_cells: true, decimal_mark, has_guessed_ids, ..Heading::default() }
    }

    fn raw(&self) -> &[u8] {
        if self.gaps > 0 { b"\n" } else { self.splitter.raw() }
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing::lines(self.header.clone())
    }
}
