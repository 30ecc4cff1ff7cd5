//! Batches of Apache Arrow as records. Parquet files, Arrow files and data frames all come in this form.

pub(super) mod ipc;
mod pandas;
pub(super) mod values;

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, Schema};
pub(super) use pandas::PandasIndex;

use self::pandas::LabelRange;
use super::context::Context;
use super::frame::Frame;
use super::parser::Parser;
use super::position::Position;
use super::source::unreadable;
use super::table::Table;
use crate::error::{Error, Result};
use crate::record::Record;

/// The most rows that are handed on at once. A data frame may be one batch, whose records must not all be in memory.
const SLICE_ROWS: usize = 1024;

/// The Arrow and Parquet crates panic on some malformed files.
pub(super) fn guarded<T, E: Display>(name: &str, work: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let Ok(outcome) = catch_unwind(AssertUnwindSafe(work)) else {
        let cause = "it is malformed, or has a column of an unusual type; save just the columns needed";
        return Err(unreadable(name, &cause));
    };
    outcome.map_err(|cause| unreadable(name, &cause))
}

/// The batches of the input `name`, cut short, and without the empty ones.
pub(super) fn slices(
    name: String,
    mut batches: impl RecordBatchReader + Send,
) -> impl Iterator<Item = Result<RecordBatch>> + Send {
    // Not the batches' own schema: Arrow panics at making even an empty column of a malformed type.
    let mut rest = RecordBatch::new_empty(Schema::empty().into());
    let mut next_slice = move || -> Result<Option<RecordBatch>, ArrowError> {
        while rest.num_rows() == 0 {
            let Some(batch) = batches.next() else { return Ok(None) };
            rest = batch?;
        }
        let len = rest.num_rows().min(SLICE_ROWS);
        let slice = rest.slice(0, len);
        rest = rest.slice(len, rest.num_rows() - len);
        Ok(Some(slice))
    };
    std::iter::from_fn(move || guarded(&name, &mut next_slice).transpose())
}

/// `schema` is that of the batches, with the metadata of their file. `count_rows` is asked only if the batches claim an
/// index of a certain length.
pub(super) fn open(
    name: String,
    schema: &Schema,
    batches: impl RecordBatchReader + Send + 'static,
    count_rows: impl FnOnce() -> Result<Option<u64>>,
    context: &Context,
) -> Result<Box<dyn Parser>> {
    // A table that was cut down keeps the range that it had, which then says nothing.
    let PandasIndex { levels, range } = PandasIndex::of(schema);
    let range = match range {
        Some(range) if count_rows()? == Some(range.len()) => Some(range),
        _ => None,
    };
    let slices = Box::new(slices(name.clone(), batches));
    let mut parser = Batches {
        slices,
        levels,
        range,
        frame: Frame::default(),
        frame_start: 0,
        rows_read: 0,
        table: Table::default(),
    };
    parser.read_frame()?;
    parser.table = parser.frame.table(context).map_err(|reason| Error::BadInput { place: name, reason })?;
    Ok(Box::new(parser))
}

struct Batches {
    slices: Box<dyn Iterator<Item = Result<RecordBatch>> + Send>,
    /// The columns that hold a pandas index.
    levels: Vec<String>,
    range: Option<LabelRange>,
    /// The rows from `frame_start` on. It is empty only at the end.
    frame: Frame,
    frame_start: u64,
    rows_read: u64,
    table: Table,
}

impl Batches {
    fn read_frame(&mut self) -> Result<()> {
        self.frame_start = self.rows_read;
        self.frame = self
            .slices
            .next()
            .transpose()?
            .map(|batch| Frame::of_batch(&batch, self.levels.clone()))
            .unwrap_or_default();
        if let Some(range) = &self.range {
            let rows = self.frame_start..self.frame_start + self.frame.rows() as u64;
            self.frame.insert_index(range.name.clone(), rows.map(|row| range.label(row)).collect());
        }
        Ok(())
    }
}

impl Parser for Batches {
    fn advance(&mut self) -> Result<bool> {
        if self.frame.rows() > 0 && self.rows_read == self.frame_start + self.frame.rows() as u64 {
            self.read_frame()?;
        }
        let has_row = self.frame.rows() > 0;
        self.rows_read += u64::from(has_row);
        Ok(has_row)
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        let row = self.rows_read - 1 - self.frame_start;
        self.table.record(self.frame.row(row as usize), context)
    }

    fn table(&mut self) -> Option<&mut Table> {
        Some(&mut self.table)
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }
}
