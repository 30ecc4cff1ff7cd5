//! JSON Lines: a record on each line.

use super::json::Records;
use super::lines::Lines;
use super::parser::{Context, Framing, Parser, Position};
use super::source::Source;
use crate::error::Result;
use crate::record::Record;

pub(super) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(JsonLines { lines: Lines::new(source, context)?, records: Records::default() }))
}

struct JsonLines {
    lines: Lines,
    records: Records,
}

impl Parser for JsonLines {
    fn advance(&mut self) -> Result<bool> {
        self.lines.advance()
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        self.records.parse(self.lines.text()?, context)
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
