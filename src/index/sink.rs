//! Where a stream of records goes, so that one reader of files serves both building and deduplicating.

use crate::error::{Error, Result};
use crate::record::{FieldNames, Id, Record};

/// What rows are read for.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Purpose {
    /// To be stored whole.
    #[default]
    Records,
    /// To be asked. An id only names its query.
    Queries,
    /// To be compared by their items, and ranked by one field if any. An id only names its row.
    Rows {
        /// A field of the row itself.
        field: Option<String>,
    },
}

/// Something that takes a stream of records: a [`Transaction`](crate::Transaction), or the input of a [`Dedup`](crate::Dedup).
pub trait Sink {
    /// What it makes of the records, and so what of each row need be read.
    #[doc(hidden)]
    fn purpose(&self) -> Purpose {
        Purpose::Records
    }

    /// Hears that an input starts.
    fn begin(&mut self) -> Result<()> {
        Ok(())
    }

    /// Takes a record. After an [`Error::BadRecord`](crate::Error::BadRecord) it is as it was.
    fn add(&mut self, record: Record) -> Result<()>;

    /// Takes a record whose id the user did not name as one, such as a row's label. It must replace no other, unless
    /// both are files of the same folders, of which this is a hash.
    #[doc(hidden)]
    fn add_with_guessed_id(&mut self, record: Record, _folders: Option<u64>) -> Result<()> {
        self.add(record)
    }

    /// Takes a row that has no item, as when its text is null. `fault` says so, for a sink that has no use for it.
    #[doc(hidden)]
    fn add_without_item(&mut self, _id: Option<Id>, fault: Error) -> Result<()> {
        Err(fault)
    }

    /// Leaves the next number unused, so that ids go on matching the rows of an input that had one left out.
    fn skip(&mut self);

    /// Hears which fields of a table the records came from, once they have all been added.
    fn name_fields(&mut self, _names: &FieldNames) -> Result<()> {
        Ok(())
    }

    /// Hears that the input has ended without an error.
    fn end(&mut self) -> Result<()> {
        Ok(())
    }
}

/// The error for a bad record gives its row.
pub(super) fn add_all(sink: &mut dyn Sink, records: impl IntoIterator<Item: Into<Record>>) -> Result<()> {
    sink.begin()?;
    for (row, record) in records.into_iter().enumerate() {
        sink.add(record.into()).map_err(|error| error.about(format_args!("row {row}")))?;
    }
    sink.end()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Metric, Writer};

    fn coordinates(names: [&str; 2]) -> FieldNames {
        FieldNames {
            id: None,
            item: names.map(String::from).into(),
            are_coordinates: true,
            numbers_rows: false,
            decimal: None,
            is_typed: false,
        }
    }

    fn add_named(sink: &mut dyn Sink, names: [&str; 2]) -> Result<()> {
        (0..100).try_for_each(|row| sink.add([row as f32, 1.0].into()))?;
        sink.name_fields(&coordinates(names))
    }

    #[test]
    fn the_first_records_name_the_fields_and_the_sample_queries_must_agree() {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = Writer::create(folder.path(), Metric::Euclidean).unwrap();
        let mut batch = writer.batch().unwrap();
        batch.tune_with(|sink| add_named(sink, ["y", "x"])).unwrap();
        assert!(add_named(&mut batch, ["x", "y"]).is_err());
        drop(batch);

        let mut batch = writer.batch().unwrap();
        add_named(&mut batch, ["x", "y"]).unwrap();
        add_named(&mut batch, ["a", "b"]).unwrap();
        batch.commit().unwrap();
        assert_eq!(writer.index().fields(), Some(&coordinates(["x", "y"])));
    }
}
