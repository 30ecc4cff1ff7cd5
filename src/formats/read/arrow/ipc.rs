//! Arrow's own files: the kind with a footer, which is also Feather, and the stream.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatchIterator};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_ipc::{Block, CompressionType};
use arrow_schema::{ArrowError, SchemaRef};
use arrow_select::filter::filter_record_batch;

use super::dictionaries::Dictionaries;
use super::pandas::LabelRange;
use super::{Batches, guarded};
use crate::error::{Result, ensure_option};
use crate::formats::input::source::{Section, Source, unreadable};
use crate::formats::read::Parser;
use crate::formats::write::rewrite::Rewriting;

pub const FILE_MAGIC: &[u8] = b"ARROW1\0\0";
/// Each message of a stream starts so.
pub const STREAM_MAGIC: &[u8] = b"\xFF\xFF\xFF\xFF";

pub fn open(source: Source) -> Result<Box<dyn Parser>> {
    Ok(super::open(source.name().to_owned(), labelled_batches(source)?.0))
}

/// The batches, and whether they come from the kind of file that has a footer.
fn labelled_batches(source: Source) -> Result<(Batches, bool)> {
    let name = source.name().to_owned();
    let file = source.file();
    let (batches, has_footer) = batches(source)?;
    let count_rows = || {
        let Some(file) = file else { return Ok(None) };
        let (batches, _) = self::batches(Source::open_as(name.as_ref(), Some(file), &Default::default())?)?;
        guarded(&name, || batches.map(|batch| Ok::<_, ArrowError>(batch?.num_rows() as u64)).sum()).map(Some)
    };
    Ok(match LabelRange::of(&batches.schema(), count_rows)? {
        Some(range) => (range.add_to(batches), has_footer),
        None => (batches, has_footer),
    })
}

fn batches(mut source: Source) -> Result<(Batches, bool)> {
    let name = source.name().to_owned();
    if source.peek()?.starts_with(FILE_MAGIC) {
        let file = source.into_file(0)?;
        check_footer(&name, &file)?;
        let file = BufReader::new(file);
        return Ok((Box::new(guarded(&name, || FileReader::try_new(file, None))?), true));
    }
    if !source.peek()?.starts_with(STREAM_MAGIC) {
        return Err(source.error("it does not start as an Arrow file does; is this the right format?"));
    }
    let mut stream = guarded(&name, || StreamReader::try_new(Box::new(source.bytes) as Box<dyn BufRead + Send>, None))?;
    let schema = stream.schema();

    // Streams may follow one another, as when they were written to one pipe.
    let next_batch = move || loop {
        let batch = stream.next().transpose()?;
        if batch.is_some() || stream.get_mut().fill_buf()?.is_empty() {
            return Ok(batch);
        }
        let next = StreamReader::try_new(std::mem::replace(stream.get_mut(), Box::new(std::io::empty())), None)?;
        if next.schema().fields() != stream.schema().fields() {
            return Err(ArrowError::SchemaError("a stream with other columns follows the first".into()));
        }
        stream = next;
    };
    let batches = std::iter::repeat_with(next_batch).map_while(Result::transpose);
    Ok((Box::new(RecordBatchIterator::new(batches, schema)), false))
}

/// Arrow's reader fills as much memory as a file claims for its footer, or as the footer claims for a batch, before it
/// looks whether that much is there.
fn check_footer(name: &str, file: &File) -> Result<()> {
    /// The footer's length, and then `ARROW1`.
    const TRAILER_BYTES: u64 = 10;
    let len = file.metadata().map_err(|cause| unreadable(name, &cause))?.len();
    let end_of_footer = len.saturating_sub(TRAILER_BYTES);
    let mut claim = [0; 4];
    file.read_exact_at(&mut claim, end_of_footer).map_err(|cause| unreadable(name, &cause))?;
    let Some(start_of_footer) = end_of_footer.checked_sub(u32::from_le_bytes(claim).into()) else {
        return Err(unreadable(name, &"it does not end as an Arrow file does"));
    };

    let mut bytes = vec![0; (end_of_footer - start_of_footer) as usize];
    file.read_exact_at(&mut bytes, start_of_footer).map_err(|cause| unreadable(name, &cause))?;
    // Arrow's reader says what is wrong with a footer that does not parse.
    let Ok(footer) = arrow_ipc::root_as_footer(&bytes) else { return Ok(()) };
    let blocks = || footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten();
    let size = |block: &Block| i128::from(block.metaDataLength()) + i128::from(block.bodyLength());
    if blocks().any(|block| size(block) > start_of_footer.into()) {
        return Err(unreadable(name, &"its footer lists a batch that is larger than the file"));
    }
    // Only a short mark lies between the last batch and the footer.
    let end = blocks().map(|block| i128::from(block.offset()) + size(block)).max();
    if end.is_some_and(|end| i128::from(start_of_footer) - end > 64) {
        return Err(unreadable(name, &"it seems to be several files joined end to end, which must be given apart"));
    }
    Ok(())
}

/// The output is of the first input's kind, and has its compression.
pub fn rewrite(mut rewriting: Rewriting, out: &mut File) -> Result<()> {
    let Some(first) = rewriting.next_source()? else { return Ok(()) };
    let mut name = first.name().to_owned();
    let compression = first.file().and_then(compression_of);
    let (mut batches, has_footer) = labelled_batches(first)?;
    let mut dictionaries = Dictionaries::default();
    let schema = batches.schema();
    let mut writer = guarded(&name, || Writer::new(out, &schema, has_footer, compression))?;
    loop {
        let is_alike = batches.schema().fields() == schema.fields();
        ensure_option!(is_alike, "{name} differs in its columns from the first input, so no one file can hold both");
        while let Some(batch) = guarded(&name, || batches.next().transpose())? {
            let kept = BooleanArray::from(rewriting.next_rows(batch.num_rows() as u64));
            // Writing may panic on a malformed batch too, but its errors are the output's.
            let written = guarded(&name, || {
                let rows = filter_record_batch(&batch, &kept)?;
                Ok::<_, ArrowError>(writer.write(&if has_footer { dictionaries.unify(&rows)? } else { rows }))
            })?;
            written.map_err(Rewriting::unwritable)?;
        }

        let Some(next) = rewriting.next_source()? else { return writer.finish().map_err(Rewriting::unwritable) };
        name = next.name().to_owned();
        (batches, _) = labelled_batches(next)?;
    }
}

/// That of the first batch, which Arrow's readers do not tell. A file that is not as expected is refused by them.
fn compression_of(file: Arc<File>) -> Option<CompressionType> {
    let mut file = BufReader::new(Section { file, next: 0, end: u64::MAX });
    let mut next_message = || {
        // A message starts at a multiple of eight bytes, with its marker and then its length.
        let mut start = [0; 8];
        while !start.starts_with(STREAM_MAGIC) {
            file.read_exact(&mut start).ok()?;
        }
        let mut message = Vec::new();
        file.by_ref().take(u64::from_le_bytes(start) >> 32).read_to_end(&mut message).ok()?;
        Some(message)
    };
    let _schema = next_message()?;
    let bytes = next_message()?;
    let message = arrow_ipc::root_as_message(&bytes).ok()?;
    let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data())?;
    Some(batch.compression()?.codec())
}

enum Writer<'a> {
    File(FileWriter<BufWriter<&'a mut File>>),
    Stream(StreamWriter<BufWriter<&'a mut File>>),
}

impl<'a> Writer<'a> {
    fn new(
        out: &'a mut File,
        schema: &SchemaRef,
        has_footer: bool,
        compression: Option<CompressionType>,
    ) -> Result<Self, ArrowError> {
        let options = IpcWriteOptions::default().try_with_compression(compression)?;
        if has_footer {
            let options = options.with_dictionary_handling(DictionaryHandling::Delta);
            return FileWriter::try_new_with_options(BufWriter::new(out), schema, options).map(Self::File);
        }
        StreamWriter::try_new_with_options(BufWriter::new(out), schema, options).map(Self::Stream)
    }

    fn write(&mut self, batch: &arrow_array::RecordBatch) -> Result<(), ArrowError> {
        match self {
            Self::File(writer) => writer.write(batch),
            Self::Stream(writer) => writer.write(batch),
        }
    }

    fn finish(self) -> Result<(), ArrowError> {
        let buffer = match self {
            Self::File(writer) => writer.into_inner()?,
            Self::Stream(writer) => writer.into_inner()?,
        };
        buffer.into_inner().map_err(|failure| failure.into_error())?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_schema::{DataType, Field, Schema};

    use super::StreamWriter;
    use crate::formats::ReadOptions;

    #[test]
    fn a_malformed_type_does_no_harm_while_there_are_no_rows() {
        let keys_alone = DataType::Struct(vec![Field::new("key", DataType::Utf8, false)].into());
        let map = DataType::Map(Arc::new(Field::new("entries", keys_alone, false)), false);
        let schema = Schema::new(vec![Field::new("text", DataType::Utf8, true), Field::new("map", map, true)]);
        let file = tempfile::NamedTempFile::new().unwrap();
        StreamWriter::try_new(file.as_file(), &schema).unwrap().finish().unwrap();

        assert_eq!(ReadOptions::new().read([&file]).count(), 0);
    }
}
