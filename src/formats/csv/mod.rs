//! CSV and TSV, as programs and spreadsheets save them.

mod cell;
mod dialect;
mod split;

use std::collections::HashSet;

use self::dialect::Dialect;
use self::split::Splitter;
use super::context::Context;
use super::lines::{Lines, utf8};
use super::parser::{Framing, Parser};
use super::position::Position;
use super::source::Source;
use super::survey::{Survey, Surveyor};
use super::table::Table;
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::record::{Id, Record};

/// The lines that the dialect is told from. With fewer, no number might show the decimal mark; more would slow the
/// opening, which splits them once for each delimiter.
const LOOK_AHEAD: usize = 1000;

/// `usual` is the delimiter that the file's name suggests.
pub(super) fn open(source: Source, usual: u8, context: &Context) -> Result<Box<dyn Parser>> {
    if let Some(mark) = context.decimal_mark {
        ensure_option!(matches!(mark, '.' | ','), "the decimal mark is {mark:?}; give a point or a comma");
    }
    let mut lines = Lines::outside_quotes(source, context)?;
    let ahead = lines.look_ahead_raw(LOOK_AHEAD)?;
    let (dialect, table) = Dialect::of(&ahead, usual, context).map_err(|reason| lines.source.error(reason))?;
    let splitter = Splitter::new(dialect.delimiter, dialect.has_quoting);

    let mut csv = Csv { lines, splitter, dialect, table, header: Vec::new(), row_start: Position::Line(0) };
    csv.choose_kind_of_ids(context);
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

    fn id_column(&self) -> Option<usize> {
        let id = self.table.id_field()?;
        self.dialect.names.iter().position(|name| name == id)
    }

    /// The columns whose type matters: all but the item's.
    fn typed_columns(&self) -> Vec<usize> {
        let item: HashSet<&str> = self.table.item_fields().collect();
        let names = &self.dialect.names;
        (0..names.len()).filter(|&column| !item.contains(names[column].as_str())).collect()
    }

    /// As the index has them, or else strings unless all are plain integers.
    fn choose_kind_of_ids(&mut self, context: &Context) {
        let Some(column) = self.id_column() else { return };
        let style = &mut self.dialect.styles[column];
        style.has_string_ids = context.has_string_ids.unwrap_or(!style.column_type.has_integer_ids());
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

        self.table.record(self.dialect.fields(cells.into_iter()), context)
    }

    fn table(&mut self) -> Option<&mut Table> {
        Some(&mut self.table)
    }

    fn needs_survey(&mut self) -> bool {
        !self.typed_columns().is_empty()
    }

    fn survey(&mut self, surveyor: &mut Surveyor, _context: &Context) -> Result<()> {
        let columns = self.typed_columns();
        let labels = self.id_column().filter(|_| self.table.has_labels());
        let is_open = |csv: &Self| columns.iter().any(|&column| !csv.dialect.styles[column].column_type.is_text());
        while (labels.is_some() || is_open(self)) && self.advance()? {
            surveyor.count_row()?;
            let cells: Vec<&[u8]> = self.splitter.cells().collect();
            // A row that is at fault will be refused or skipped, so it must not change a column.
            let Some((cells, rest)) = cells.split_at_checked(self.dialect.names.len()) else { continue };
            if rest.iter().any(|cell| !cell.trim_ascii().is_empty()) {
                continue;
            }
            for &column in &columns {
                let Ok(cell) = str::from_utf8(cells[column]) else { continue };
                let style = &mut self.dialect.styles[column];
                style.column_type.note(cell, style.notation);
                if labels == Some(column) {
                    surveyor.note_label(&cell::integer(cell).map_or_else(|| cell.trim().into(), Id::Integer))?;
                }
            }
        }
        for column in columns {
            surveyor.note_type(&self.dialect.names[column], self.dialect.styles[column].column_type);
        }
        Ok(())
    }

    fn settle(&mut self, survey: &Survey, context: &Context) {
        for (name, style) in self.dialect.names.iter().zip(&mut self.dialect.styles) {
            style.column_type = style.column_type.and(survey.column_type(name));
        }
        survey.settle_labels(&mut self.table, context);
        self.choose_kind_of_ids(context);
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
