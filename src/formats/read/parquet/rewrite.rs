//! Copying some rows of Parquet files, column by column, so that every type comes through as it is.

use std::fs::File;
use std::sync::Arc;

use arrow_array::BooleanArray;
use arrow_select::filter::filter_record_batch;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::basic::Compression;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};

use super::pages::CheckedPages;
use crate::error::{Result, ensure_option};
use crate::formats::input::source::Source;
use crate::formats::read::arrow::{Batches, guarded};
use crate::formats::write::rewrite::Rewriting;

/// The most rows of a column that are in memory at once. It balances that memory against the number of calls.
const BATCH_ROWS: usize = 1024;

pub fn rewrite(mut rewriting: Rewriting, out: &mut File) -> Result<()> {
    let Some(first) = rewriting.next_source()? else { return Ok(()) };
    let (mut name, file) = into_file(first)?;
    let mut reader = open(&name, &file, &rewriting)?;

    // The metadata goes along, since pandas and Arrow keep their own types in it.
    let metadata = reader.metadata().file_metadata();
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_key_value_metadata(metadata.key_value_metadata().cloned());
    for column in reader.metadata().row_groups().iter().take(1).flat_map(|group| group.columns()) {
        properties = properties.set_column_compression(column.column_path().clone(), column.compression());
    }
    if let (batches, true) = labelled_batches(&name, &file, &rewriting)? {
        return rewrite_with_labels(name, batches, properties.set_key_value_metadata(None).build(), rewriting, out);
    }
    let properties = properties.build();
    let schema = metadata.schema_descr().root_schema_ptr();
    let mut writer = guarded(&name, || SerializedFileWriter::new(out, schema.clone(), Arc::new(properties)))?;

    loop {
        let is_alike = reader.metadata().file_metadata().schema().get_fields() == schema.get_fields();
        ensure_option!(is_alike, "{name} differs in its columns from the first input, so no one file can hold both");
        for number in 0..reader.num_row_groups() {
            guarded(&name, || copy_row_group(reader.get_row_group(number)?.as_ref(), &mut rewriting, &mut writer))?;
        }
        let Some(next) = rewriting.next_source()? else { break };
        let file;
        (name, file) = into_file(next)?;
        reader = open(&name, &file, &rewriting)?;
    }
    writer.close().map_err(Rewriting::unwritable)?;
    Ok(())
}

fn into_file(source: Source) -> Result<(String, File)> {
    Ok((source.name().to_owned(), source.into_file(0)?))
}

fn pages(name: &str, file: &File, rewriting: &Rewriting) -> Result<CheckedPages> {
    Ok(CheckedPages::new(guarded(name, || file.try_clone())?, rewriting.context))
}

fn open(name: &str, file: &File, rewriting: &Rewriting) -> Result<SerializedFileReader<CheckedPages>> {
    let pages = pages(name, file, rewriting)?;
    guarded(name, || SerializedFileReader::new(pages))
}

fn labelled_batches(name: &str, file: &File, rewriting: &Rewriting) -> Result<(Batches, bool)> {
    let metadata = guarded(name, || ArrowReaderMetadata::load(file, Default::default()))?;
    super::labelled_batches(name, pages(name, file, rewriting)?, metadata)
}

/// A range of labels cannot leave rows out, so such files go through Arrow, where they gain a column.
fn rewrite_with_labels(
    mut name: String,
    mut batches: Batches,
    properties: WriterProperties,
    mut rewriting: Rewriting,
    out: &mut File,
) -> Result<()> {
    let schema = batches.schema();
    let mut writer = guarded(&name, || ArrowWriter::try_new(out, schema.clone(), Some(properties)))?;
    loop {
        let is_alike = batches.schema().fields() == schema.fields();
        ensure_option!(is_alike, "{name} differs in its columns from the first input, so no one file can hold both");
        while let Some(batch) = guarded(&name, || batches.next().transpose())? {
            let kept = BooleanArray::from(rewriting.next_rows(batch.num_rows() as u64));
            writer.write(&guarded(&name, || filter_record_batch(&batch, &kept))?).map_err(Rewriting::unwritable)?;
        }
        let Some(next) = rewriting.next_source()? else {
            return writer.close().map(drop).map_err(Rewriting::unwritable);
        };
        let file;
        (name, file) = into_file(next)?;
        (batches, _) = labelled_batches(&name, &file, &rewriting)?;
    }
}

fn copy_row_group(
    group: &dyn RowGroupReader,
    rewriting: &mut Rewriting,
    writer: &mut SerializedFileWriter<&mut File>,
) -> Result<(), ParquetError> {
    let kept = rewriting.next_rows(group.metadata().num_rows().try_into()?);
    if !kept.contains(&true) {
        return Ok(());
    }
    let mut copy = writer.next_row_group()?;
    let mut column = 0;
    while let Some(mut target) = copy.next_column()? {
        copy_column(group.get_column_reader(column)?, &kept, &mut target)?;
        target.close()?;
        column += 1;
    }
    copy.close()?;
    Ok(())
}

fn copy_column(source: ColumnReader, kept: &[bool], target: &mut SerializedColumnWriter) -> Result<(), ParquetError> {
    match source {
        ColumnReader::BoolColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::Int32ColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::Int64ColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::Int96ColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::FloatColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::DoubleColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::ByteArrayColumnReader(source) => copy_values(source, kept, target),
        ColumnReader::FixedLenByteArrayColumnReader(source) => copy_values(source, kept, target),
    }
}

fn copy_values<T: DataType>(
    mut source: ColumnReaderImpl<T>,
    kept: &[bool],
    target: &mut SerializedColumnWriter,
) -> Result<(), ParquetError> {
    // The rows of a run are all kept or all dropped.
    for run in kept.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(BATCH_ROWS)) {
        let mut definitions = Vec::new();
        let mut repetitions = Vec::new();
        let mut values = Vec::new();
        source.read_records(run.len(), Some(&mut definitions), Some(&mut repetitions), &mut values)?;
        if run[0] {
            target.typed::<T>().write_batch(&values, if_any(&definitions), if_any(&repetitions))?;
        }
    }
    Ok(())
}

/// A column that is never null has no definition levels, and one that is in no list has no repetition levels.
fn if_any(levels: &[i16]) -> Option<&[i16]> {
    (!levels.is_empty()).then_some(levels)
}
