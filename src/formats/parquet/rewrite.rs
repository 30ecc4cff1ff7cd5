//! Copying some rows of Parquet files, column by column, so that every type comes through as it is.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::FileReader;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};

use super::{guarded, open_file};
use crate::error::{Result, ensure_option};
use crate::formats::source::Source;

/// `keeps` is asked about each row in turn.
pub(in crate::formats) fn rewrite(sources: Vec<Source>, keeps: &mut dyn FnMut() -> bool, out: &mut File) -> Result<()> {
    let files = sources.into_iter().map(open_file).collect::<Result<Vec<_>>>()?;
    let Some((first_name, first)) = files.first() else { return Ok(()) };
    let about = first.metadata().file_metadata();
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
    let properties = Arc::new(properties.set_key_value_metadata(about.key_value_metadata().cloned()).build());
    let mut writer =
        guarded(first_name, || SerializedFileWriter::new(out, about.schema_descr().root_schema_ptr(), properties))?;
    for (name, file) in &files {
        let is_alike = file.metadata().file_metadata().schema() == about.schema();
        ensure_option!(is_alike, "{name} differs in its columns from the first input, so no one file can hold both");
        for number in 0..file.num_row_groups() {
            guarded(name, || {
                let (group, mut copy) = (file.get_row_group(number)?, writer.next_row_group()?);
                let kept: Vec<bool> = (0..group.metadata().num_rows()).map(|_| keeps()).collect();
                for column in 0.. {
                    let Some(mut target) = copy.next_column()? else { break };
                    copy_column(group.get_column_reader(column)?, &kept, &mut target)?;
                    target.close()?;
                }
                copy.close()
            })?;
        }
    }
    guarded(first_name, || writer.close().map(drop))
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
    for run in kept.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(1024)) {
        let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
        source.read_records(run.len(), Some(&mut definitions), Some(&mut repetitions), &mut values)?;
        if run[0] {
            let [definitions, repetitions] =
                [&definitions, &repetitions].map(|levels| Some(&levels[..]).filter(|levels| !levels.is_empty()));
            target.typed::<T>().write_batch(&values, definitions, repetitions)?;
        }
    }
    Ok(())
}
