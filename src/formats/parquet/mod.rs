//! Apache Parquet, a row group at a time.

mod rewrite;

use std::borrow::Cow;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::reader::RowIter;
use parquet::record::{Field, Row};
pub(super) use rewrite::rewrite;

use super::fields::{self, Content};
use super::json::{self, Json};
use super::lines::utf8;
use super::parser::{Context, Parser, Position};
use super::source::{Source, unreadable};
use super::table::{self, Cell, Table};
use crate::error::{Error, Result};
use crate::record::{Bits, Id, Item, ItemKind, Record};

pub(super) const MAGIC: &[u8] = b"PAR1";

/// The values that are decoded at a time from each column. Fewer would call the decoder often, and more would hold much
/// memory when each is a long text or a vector.
const BATCH_SIZE: usize = 256;
/// The column where pandas keeps an index that has no name.
const UNNAMED_INDEX: &str = "__index_level_0__";

pub(super) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let ParquetFile { name, reader } = ParquetFile::open(source)?;
    let id_field = context.id_field.clone().or_else(|| pandas_index(&reader));
    let context = Context { id_field, ..context.clone() };
    let rows = RowIter::from_file_into(Box::new(reader)).with_batch_size(BATCH_SIZE);
    Ok(Box::new(Parquet { name, context, rows, row: None, rows_read: 0, table: Table::default() }))
}

/// The column that holds a pandas index of integers or strings, unless the table has ids of its own.
fn pandas_index(reader: &SerializedFileReader<File>) -> Option<String> {
    let metadata = reader.metadata().file_metadata();
    if metadata.schema().get_fields().iter().any(|column| fields::is_named(column.name(), "id")) {
        return None;
    }
    let entry = metadata.key_value_metadata()?.iter().find(|entry| entry.key == "pandas")?;
    let pandas: serde_json::Value = serde_json::from_str(entry.value.as_ref()?).ok()?;
    // An index of several levels is no id. A plain range has no column, and is described by an object, not a name.
    let [index] = &pandas["index_columns"].as_array()?[..] else { return None };
    index.as_str().map(String::from)
}

struct ParquetFile {
    name: String,
    reader: SerializedFileReader<File>,
}

impl ParquetFile {
    fn open(source: Source) -> Result<Self> {
        let name = source.name().to_owned();
        let file = source.into_file(0)?;
        let reader = guarded(&name, || SerializedFileReader::new(file))?;
        Ok(Self { name, reader })
    }
}

/// The `parquet` crate panics on some malformed files, and on types that it has no reader for.
fn guarded<T>(name: &str, work: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let Ok(outcome) = catch_unwind(AssertUnwindSafe(work)) else {
        let cause = "it is malformed, or has a column of an unusual type; save just the columns needed";
        return Err(unreadable(name, &cause));
    };
    outcome.map_err(|cause| {
        // Only the wording tells of a codec that the crate was built without.
        if cause.to_string().contains("Disabled feature") {
            let reason = "its compression is not supported; save it with Snappy or zstd".into();
            Error::BadInput { place: name.into(), reason }
        } else {
            unreadable(name, &cause)
        }
    })
}

struct Parquet {
    name: String,
    /// The user's, with the id's field as the file says if the user does not.
    context: Context,
    rows: RowIter<'static>,
    row: Option<Row>,
    rows_read: u64,
    table: Table,
}

impl Parser for Parquet {
    fn advance(&mut self) -> Result<bool> {
        self.row = guarded(&self.name, || self.rows.next().transpose())?;
        self.rows_read += 1;
        Ok(self.row.is_some())
    }

    fn record(&mut self, _context: &Context) -> Result<Record> {
        let mut fields = Vec::new();
        for (name, cell) in self.row.iter().flat_map(Row::get_column_iter) {
            // Unless it is the id, such an index is of no use in a payload.
            if name != UNNAMED_INDEX || self.context.id_field.as_ref() == Some(name) {
                fields.push(table::Field { name: name.into(), cell });
            }
        }
        self.table.record(fields, &self.context)
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }
}

/// A list of `uint8` is packed bits, as a matrix of them is.
fn packed_bits(elements: &[Field]) -> Result<Item> {
    let bytes = elements.iter().map(|element| match element {
        Field::UByte(byte) => Ok(*byte),
        _ => Err(Error::BadRecord("one of its bytes is null; packed bits can have no gaps".into())),
    });
    Ok(Bits::from_bytes(bytes.collect::<Result<Vec<u8>>>()?).into())
}

/// Numbers and bytes are read directly. All else means what its JSON would.
impl Cell for &Field {
    fn content(&self) -> Content {
        match self {
            Field::Bytes(_) => Content::Bytes,
            Field::Float(_) | Field::Double(_) => Content::Number,
            // Their JSON is a string, but they are not texts.
            Field::Date(_) | Field::TimestampMillis(_) | Field::TimestampMicros(_) | Field::Decimal(_) => {
                Content::Other
            }
            _ => Json(&self.json()).content(),
        }
    }

    fn id(&self) -> Result<Id> {
        Json(&self.json()).id()
    }

    fn item(&self, kind: ItemKind, context: &Context) -> Result<Item> {
        let through_json = || Json(&self.json()).item(kind, context);
        match kind {
            ItemKind::Vector => match self {
                Field::ListInternal(list) => {
                    json::in_columns(list.elements().iter().map(|element| element.number())).map(Item::Vector)
                }
                _ => through_json(),
            },
            ItemKind::Bits => match self {
                Field::ListInternal(list) if matches!(list.elements(), [Field::UByte(_), ..]) => {
                    packed_bits(list.elements())
                }
                Field::Bytes(bytes) => Ok(Bits::from_bytes(bytes.data()).into()),
                _ => through_json(),
            },
            ItemKind::Set => through_json(),
            ItemKind::Text => match self {
                Field::Bytes(bytes) => utf8(bytes.data()).map(Item::from),
                Field::Str(text) => Ok(text.into()),
                _ => through_json(),
            },
        }
    }

    fn number(&self) -> Result<f32> {
        match **self {
            Field::Float(value) => Ok(value),
            Field::Double(value) => Ok(value as f32),
            Field::Float16(value) => Ok(value.to_f32()),
            Field::UByte(value) => Ok(value.into()),
            Field::Long(value) => Ok(value as f32),
            _ => Json(&self.json()).number(),
        }
    }

    fn json(&self) -> Cow<'_, str> {
        match self {
            // The crate would widen it to an `f64`, and write 0.1 as 0.10000000149011612.
            Field::Float(value) if value.is_finite() => format!("{value:?}").into(),
            // A date beyond what can be written panics, and is read as null.
            _ => catch_unwind(AssertUnwindSafe(|| self.to_json_value())).unwrap_or_default().to_string().into(),
        }
    }
}
