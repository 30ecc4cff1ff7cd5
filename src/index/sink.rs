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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Metric, Writer};

    fn coordinates(names: [&str; 2]) -> FieldNames {
        FieldNames { id: None, item: names.map(String::from).into(), are_coordinates: true }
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
