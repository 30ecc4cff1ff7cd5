//! JSON Lines: a record on each line.

use super::json;
use super::lines::Lines;
use super::parser::{Context, Framing, Parser, Position};
use super::source::Source;
use super::table::Table;
use crate::error::Result;
use crate::record::Record;

pub(super) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(JsonLines { lines: Lines::new(source, context)?, table: Table::default() }))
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
        json::record(self.lines.text()?, &mut self.table, context)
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
