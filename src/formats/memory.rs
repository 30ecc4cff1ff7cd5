//! Data that a binding holds in memory, read by the same rules as files. It is no part of the stable API.

use std::collections::VecDeque;

use arrow_array::RecordBatchReader;
pub use arrow_array::ffi_stream::FFI_ArrowArrayStream as ArrowStream;
use arrow_array::ffi_stream::RecordBatchStreamReader;

use super::arrow::{PandasIndex, guarded, slices};
use super::cell::{Cell, Field};
use super::context::Context;
pub use super::frame::Frame;
use super::table::names::ITEM_NAMES;
use super::table::{SAMPLE_ROWS, Table};
pub use super::value::Value;
use super::{ReadOptions, Reader};
use crate::error::{Error, Result};
use crate::record::{Bits, Id, Item, Payload, Record};

const NAME: &str = "the table";

/// Some rows of the data.
pub enum Rows {
    /// Rows of a table.
    Frame(Frame),
    /// Objects with named fields, or bare items.
    Values(Vec<Value>),
    /// Items, or what is wrong with each.
    Items(Vec<Result<Item>>),
}

impl Rows {
    /// How many there are.
    pub fn count(&self) -> usize {
        match self {
            Self::Frame(frame) => frame.rows(),
            Self::Values(values) => values.len(),
            Self::Items(items) => items.len(),
        }
    }
}

/// Some rows, with the ids and payloads that were given apart. Those overrule the rows' own.
pub struct Block {
    /// The rows.
    pub rows: Rows,
    /// One for each row.
    pub ids: Option<Vec<Result<Id>>>,
    /// One for each row.
    pub payloads: Option<Vec<Value>>,
}

/// The rows of an Arrow C stream, a few at a time however large its batches are.
pub fn frames(stream: ArrowStream) -> Result<impl Iterator<Item = Result<Frame>> + Send> {
    let reader = guarded(NAME, || RecordBatchStreamReader::try_new(stream))?;
    let levels = PandasIndex::of(&reader.schema()).levels;
    let has_columns = !reader.schema().fields().is_empty();
    Ok(slices(NAME.to_owned(), reader)
        .take_while(move |_| has_columns)
        .map(move |batch| Ok(Frame::of_batch(&batch?, levels.clone()))))
}

/// The id that a value stands for.
pub fn id(value: &Value) -> Result<Id> {
    value.id()
}

/// The bits that a string stands for, as in [`Index::parse_bits`](crate::Index::parse_bits).
pub fn bits(digits: &str, dimension: Option<usize>) -> Result<Bits> {
    Bits::parse(digits, dimension)
}

/// The names that say what their field holds, in order of preference.
pub fn item_names() -> impl Iterator<Item = &'static str> {
    ITEM_NAMES.into_iter().map(|(name, _)| name)
}

/// A value as JSON.
pub fn json(value: &Value) -> Result<String> {
    Ok(value.json()?.into_owned())
}

/// The payload that a value stands for: none if it is null.
pub fn payload(value: &Value) -> Result<Option<Payload>> {
    if *value == Value::Null {
        return Ok(None);
    }
    Payload::parse(&value.json().map_err(|error| error.about("the payload is not JSON"))?).map(Some)
}

/// Reads the records of these blocks. `rows` is their number, if that is known.
pub fn read(
    options: &ReadOptions,
    blocks: impl Iterator<Item = Result<Block>> + Send + 'static,
    rows: Option<u64>,
) -> Reader {
    let options = options.for_new_reading();
    let records = Records { blocks, context: options.context.clone(), table: None, ready: VecDeque::new() };
    options.read_numbered(records, rows)
}

struct Records<B> {
    blocks: B,
    context: Context,
    /// `None` until a row with named fields has come.
    table: Option<Table>,
    /// What is left of the last block.
    ready: VecDeque<Result<Record>>,
}

impl<B: Iterator<Item = Result<Block>>> Iterator for Records<B> {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        while self.ready.is_empty() {
            match self.blocks.next()?.and_then(|block| self.records(block)) {
                Ok(records) => self.ready = records.into(),
                Err(error) => return Some(Err(error)),
            }
        }
        self.ready.pop_front()
    }
}

impl<B> Records<B> {
    fn records(&mut self, Block { rows, ids, payloads }: Block) -> Result<Vec<Result<Record>>> {
        self.context.ignores_payloads = payloads.is_some();
        let mut records = match rows {
            Rows::Items(items) => items.into_iter().map(|item| item.map(Record::new)).collect(),
            Rows::Frame(frame) => self.records_of_frame(&frame, ids.is_some())?,
            Rows::Values(values) => self.records_of_values(values, ids.is_some())?,
        };

        for (record, id) in records.iter_mut().zip(ids.into_iter().flatten()) {
            match (record.as_mut(), id) {
                (Ok(record), Ok(id)) => record.id = Some(id),
                (Ok(_), Err(error)) => *record = Err(error),
                (Err(_), _) => {}
            }
        }
        for (record, value) in records.iter_mut().zip(payloads.iter().flatten()) {
            match (record.as_mut(), payload(value)) {
                (Ok(record), Ok(payload)) => record.payload = payload,
                (Ok(_), Err(error)) => *record = Err(error),
                (Err(_), _) => {}
            }
        }
        Ok(records)
    }

    fn records_of_frame(&mut self, frame: &Frame, has_ids_apart: bool) -> Result<Vec<Result<Record>>> {
        if self.table.is_none() && frame.rows() > 0 {
            self.start_table(frame.table(&self.context), has_ids_apart)?;
        }
        let Some(table) = &mut self.table else { return Ok(Vec::new()) };
        Ok((0..frame.rows()).map(|row| table.record(frame.row(row), &self.context)).collect())
    }

    fn records_of_values(&mut self, values: Vec<Value>, has_ids_apart: bool) -> Result<Vec<Result<Record>>> {
        if self.table.is_none() {
            let objects = values.iter().filter_map(|value| match value {
                Value::Object(members) => Some(fields(members.clone())),
                _ => None,
            });
            let sample: Vec<_> = objects.take(SAMPLE_ROWS).collect();
            if !sample.is_empty() {
                self.start_table(Table::of(&sample, &[], &self.context), has_ids_apart)?;
            }
        }

        let record = |value| match (value, &mut self.table) {
            (Value::Object(members), Some(table)) => table.record(fields(members), &self.context),
            (Value::Null, _) => {
                Err(Error::BadRecord("the item is None; drop the rows that are missing, or pass skip_bad=True".into()))
            }
            (item, _) => item.item(item.content().kind_to_read(&self.context), &self.context).map(Record::new),
        };
        Ok(values.into_iter().map(record).collect())
    }

    fn start_table(&mut self, table: Result<Table, String>, has_ids_apart: bool) -> Result<()> {
        let table = self.table.insert(table.map_err(|reason| Error::BadInput { place: NAME.into(), reason })?);
        // Hits are looked up in a frame by their row, and a stream cannot be checked for labels that repeat.
        table.forgo_labels();
        if has_ids_apart {
            table.forgo_ids();
        }
        Ok(())
    }
}

fn fields(members: Vec<(String, Value)>) -> Vec<Field<'static, Value>> {
    members.into_iter().map(|(name, cell)| Field { name: name.into(), cell }).collect()
}
