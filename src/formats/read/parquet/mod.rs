//! Apache Parquet, read as Arrow. A page that has a checksum is checked against it.

mod pages;
mod rewrite;
mod types;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::ArrowError;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
pub use rewrite::rewrite;

use self::pages::CheckedPages;
use super::Parser;
use super::arrow::pandas::LabelRange;
use super::arrow::{self, Batches, guarded};
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::input::source::Source;

pub const MAGIC: &[u8] = b"PAR1";

/// About so many bytes are decoded at a time. Fewer would call each column's decoder often, and more would only take
/// memory.
const BATCH_BYTES: i64 = 4 << 20;
/// The size of a column with a dictionary says little of that of its values, so the rows are bounded too.
const MOST_BATCH_ROWS: i64 = 1024;

pub fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let name = source.name().to_owned();
    let file = source.into_file(0)?;
    let metadata = guarded(&name, || types::load_metadata(&file))?;
    Ok(arrow::open(name.clone(), labelled_batches(&name, CheckedPages::new(file, context), metadata)?.0))
}

/// The batches, and whether they have gained a column for a pandas index that the file has as a range.
fn labelled_batches(name: &str, pages: CheckedPages, metadata: ArrowReaderMetadata) -> Result<(Batches, bool)> {
    let groups = metadata.metadata().row_groups();
    let rows = groups.iter().map(|group| group.num_rows()).fold(0, i64::saturating_add);
    let bytes = groups.iter().map(|group| group.total_byte_size()).fold(0, i64::saturating_add);
    let batch_rows = (BATCH_BYTES / (bytes / rows.max(1)).max(1)).clamp(1, MOST_BATCH_ROWS);

    let schema = metadata.schema().clone();
    let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(pages, metadata);
    let batches = guarded(name, || builder.with_batch_size(batch_rows as usize).build())?;
    let batches = Box::new(RecordBatchIterator::new(expecting(rows, batches), schema.clone()));
    Ok(match LabelRange::of(&schema, || Ok(u64::try_from(rows).ok()))? {
        Some(range) => (range.add_to(batches), true),
        None => (batches, false),
    })
}

/// The batches, and then an error if they have not had as many rows as the footer says. The crate does not look.
fn expecting(
    rows: i64,
    mut batches: ParquetRecordBatchReader,
) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> {
    let mut found = 0;
    std::iter::from_fn(move || match batches.next() {
        Some(Ok(batch)) => {
            found += batch.num_rows() as i64;
            Some(Ok(batch))
        }
        None if found != rows => Some(Err(ArrowError::ParquetError(format!("it has {found} rows, but claims {rows}")))),
        end => end,
    })
}

#[cfg(test)]
mod tests {
    use parquet::data_type::FloatType;
    use parquet::file::writer::SerializedFileWriter;
    use parquet::schema::parser::parse_message_type;

    use crate::formats::ReadOptions;
    use crate::record::Item;

    #[test]
    fn lists_in_the_older_layouts_are_read() {
        for field in ["required group vector (LIST) { repeated float array; }", "repeated float vector;"] {
            let schema = parse_message_type(&format!("message table {{ {field} }}")).unwrap();
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut writer = SerializedFileWriter::new(file.as_file(), schema.into(), Default::default()).unwrap();
            let mut group = writer.next_row_group().unwrap();
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<FloatType>().write_batch(&[1.0, 2.0, 3.0, 4.0], Some(&[1; 4]), Some(&[0, 1, 0, 1])).unwrap();
            column.close().unwrap();
            group.close().unwrap();
            writer.close().unwrap();

            let items: Vec<Item> = ReadOptions::new().read([&file]).map(|record| record.unwrap().item).collect();
            assert_eq!(items, [[1.0, 2.0].into(), [3.0, 4.0].into()]);
        }
    }
}
