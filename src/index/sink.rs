//! Where a stream of records goes, so that one reader of files serves both building and deduplicating.

use crate::error::Result;
use crate::record::{FieldNames, Record};

/// Something that takes a stream of records: a [`Batch`](crate::Batch), or the input of a [`Dedup`](crate::Dedup).
pub trait Sink {
    /// Takes a record. After an [`Error::BadRecord`](crate::Error::BadRecord) it is as it was.
    fn add(&mut self, record: Record) -> Result<()>;

    /// Leaves the next number unused, so that ids go on matching the rows of an input that had one left out.
    fn skip(&mut self);

    /// Hears which fields of a table the records came from, once they have all been added.
    fn name_fields(&mut self, _names: &FieldNames) -> Result<()> {
        Ok(())
    }
}

/// The error for a bad record gives its row.
pub(super) fn add_all(sink: &mut dyn Sink, records: impl IntoIterator<Item: Into<Record>>) -> Result<()> {
    for (row, record) in records.into_iter().enumerate() {
        sink.add(record.into()).map_err(|error| error.about(format_args!("row {row}")))?;
    }
    Ok(())
}
