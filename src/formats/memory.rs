//! Data that a binding holds in memory, read by the same rules as files. It is no part of the stable API.

use arrow_array::RecordBatchReader;
pub use arrow_array::ffi_stream::FFI_ArrowArrayStream as ArrowStream;
use arrow_array::ffi_stream::RecordBatchStreamReader;

use super::context::Context;
pub use super::read::arrow::frame::Frame;
use super::read::{Heading, Parser, Position, Row, arrow};
pub use super::table::json::parse as parse_json;
use super::table::names;
pub use super::table::{Member, Value, Wanted};
use super::{ReadOptions, Reader};
use crate::error::{Error, Result};

pub(super) const NAME: &str = "the table";

/// Some rows of the data.
pub enum Rows {
    /// Rows of a table.
    Frame(Frame),
    /// Objects with named fields, or bare items.
    Values(Vec<Value<'static>>),
}

/// Some rows, with the ids and payloads that were given apart. Those overrule the rows' own.
pub struct Block {
    /// The rows.
    pub rows: Rows,
    /// One for each row.
    pub ids: Option<Vec<Value<'static>>>,
    /// One for each row.
    pub payloads: Option<Vec<Value<'static>>>,
}

/// The rows of an Arrow C stream, a few at a time however large its batches are.
pub fn frames(stream: ArrowStream) -> Result<impl Iterator<Item = Result<Frame>> + Send> {
    let reader = arrow::guarded(NAME, || RecordBatchStreamReader::try_new(stream))?;
    let has_columns = !reader.schema().fields().is_empty();
    Ok(arrow::frames(NAME.to_owned(), Box::new(reader)).take_while(move |_| has_columns))
}

/// The names that say what their field holds, in order of preference.
pub fn item_names() -> impl Iterator<Item = &'static str> {
    names::ITEM_NAMES.into_iter().map(|(name, _)| name)
}

/// Reads the records of these blocks. `rows` is their number, if that is known.
pub fn read(
    options: &ReadOptions,
    blocks: impl Iterator<Item = Result<Block>> + Send + 'static,
    rows: Option<u64>,
) -> Reader {
    options.read_memory(Ok(Box::new(Blocks::new(NAME.into(), blocks))), rows)
}

pub(super) struct Blocks<B> {
    name: String,
    blocks: B,
    block: Block,
    /// The rows of that block that have been passed, the current one included.
    passed: usize,
    rows_read: u64,
    heading: Heading,
}

impl<B> Blocks<B> {
    pub fn new(name: String, blocks: B) -> Self {
        let block = Block { rows: Rows::Values(Vec::new()), ids: None, payloads: None };
        Self { name, blocks, block, passed: 0, rows_read: 0, heading: Heading::default() }
    }

    fn block_len(&self) -> usize {
        match &self.block.rows {
            Rows::Frame(frame) => frame.rows(),
            Rows::Values(values) => values.len(),
        }
    }
}

impl<B: Iterator<Item = Result<Block>> + Send> Parser for Blocks<B> {
    fn advance(&mut self) -> Result<bool> {
        while self.passed == self.block_len() {
            let Some(block) = self.blocks.next() else { return Ok(false) };
            (self.block, self.passed) = (block?, 0);
            if let (0, Rows::Frame(frame)) = (self.rows_read, &self.block.rows) {
                self.heading =
                    frame.heading().map_err(|reason| Error::BadInput { place: self.name.clone(), reason })?;
            }
        }
        self.passed += 1;
        self.rows_read += 1;
        Ok(true)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        let row = self.passed - 1;
        let take = |values: &mut Vec<Value<'static>>| values.get_mut(row).map(std::mem::take).unwrap_or_default();
        let (id, payload) = (self.block.ids.as_mut().map(take), self.block.payloads.as_mut().map(take));
        let value = match &mut self.block.rows {
            Rows::Frame(frame) => frame.row(row),
            Rows::Values(values) => take(values),
        };
        Ok(Some(Row { value, id, payload }))
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }

    fn heading(&self) -> Heading {
        self.heading.clone()
    }
}
