//! JSON Lines: a record on each line.

use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::lines::Lines;
use crate::formats::parser::{Framing, Parser, rows_to_look_at};
use crate::formats::position::Position;
use crate::formats::source::Source;
use crate::formats::table::Table;
use crate::record::Record;

pub(in crate::formats) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let rows = rows_to_look_at(&source, context);
    let mut lines = Lines::new(source, context)?;
    let ahead = lines.look_ahead_raw(rows)?;
    let table = super::table_of(ahead.iter().map(Vec::as_slice), context)
        .map_err(|reason| lines.source.error_at(Position::Line(1), reason))?;
    Ok(Box::new(JsonLines { lines, table }))
}

struct JsonLines {
    lines: Lines,
    table: Table,
}

impl Parser for JsonLines {
    fn advance(&mut self) -> Result<bool> {
        self.lines.advance()
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        super::record(self.lines.text()?, &mut self.table, context)
    }

    fn table(&mut self) -> Option<&mut Table> {
        Some(&mut self.table)
    }

    fn position(&self) -> Position {
        self.lines.position()
    }

    fn raw(&self) -> &[u8] {
        self.lines.raw()
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing::lines(Vec::new())
    }
}
