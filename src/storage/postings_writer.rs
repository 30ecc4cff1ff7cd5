//! Writing a postings file from entries in any order, in bounded memory.

use bytemuck::Zeroable;

use super::blooms::{Bloom, BloomsWriter};
use super::extension::{BLOOMS, BY_BYTE, Extension};
use super::paged_writer::PagedWriter;
use super::postings::{BucketStart, Duplicate, PostingsLayout, Table};
use super::spool::Spool;
use super::{FileKind, Folder, Postings, Sorter};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::kernel::{LANES, Line};

/// A table has about this many buckets for each slot. Their starts then share a cache line, and the slots take an
/// eighth of the space that they do. With more, a look-up searches longer; with fewer, the slots miss the cache too.
const BUCKETS_PER_SLOT: u32 = 4;

/// Entries on their way to the tables.
#[derive(Default)]
pub(crate) struct Entries {
    /// For each, its table above its key.
    pub keys: Vec<u64>,
    /// For each, its sketch and then its row.
    pub words: Vec<u32>,
}

impl Entries {
    #[inline]
    pub fn push(&mut self, table: usize, key: u32, sketch: &[u32], row: u32) {
        self.keys.push(((table as u64) << 32) | u64::from(key));
        self.words.extend_from_slice(sketch);
        self.words.push(row);
    }
}

pub(crate) struct PostingsWriter {
    folder: Folder,
    file: PagedWriter,
    layout: PostingsLayout,
    entries: Sorter,
    blooms: Option<BloomsWriter>,
}

impl PostingsWriter {
    /// `copies` holds each copy's row under the row of the first with its item. `words` counts the row too.
    pub fn create(
        folder: &Folder,
        number: u64,
        functions: &[u8],
        copies: Sorter,
        words: usize,
        job: &Job,
    ) -> Result<Self> {
        let mut file = PagedWriter::create(folder, FileKind::POSTINGS, number)?;
        let functions = file.write_section(functions)?;
        copies.drain(job, |first, copy| {
            let pair = Duplicate { first: first as u32, copy: bytemuck::pod_read_unaligned(copy) };
            file.write(bytemuck::bytes_of(&pair))
        })?;
        let copies = file.end_section()?;

        let layout = PostingsLayout {
            functions,
            copies,
            words: words as u32,
            is_by_byte: false,
            blooms: None,
            tables: Vec::new(),
        };
        let entries = Sorter::new(folder, words * size_of::<u32>(), Sorter::main_share(job));
        Ok(Self { folder: folder.clone(), file, layout, entries, blooms: None })
    }

    /// For entries whose codes are looked up in tables: all their words but the last two.
    pub fn arrange_by_byte(&mut self) {
        self.layout.is_by_byte = true;
    }

    /// Rows must rise from call to call: the sort is stable, and that is what orders a bucket by row.
    pub fn add(&mut self, entries: &Entries, job: &Job) -> Result<()> {
        let words = self.layout.words as usize;
        debug_assert_eq!(entries.words.len(), entries.keys.len() * words);
        for (&key, entry) in entries.keys.iter().zip(entries.words.chunks_exact(words)) {
            self.entries.push(key, bytemuck::cast_slice(entry), job)?;
        }
        Ok(())
    }

    /// Either every row that has entries is given a filter, or none is.
    pub fn add_bloom(&mut self, bloom: Bloom) -> Result<()> {
        self.blooms.get_or_insert_default().push(bloom, &mut self.file)
    }

    /// Sorts the entries into `tables` tables, finishes and syncs the file, and opens it.
    pub fn finish(self, tables: usize, job: &Job) -> Result<Postings> {
        let Self { folder, mut file, mut layout, entries, blooms } = self;
        let mut extras = Vec::new();
        if let Some(blooms) = blooms {
            extras.push(Extension { tag: BLOOMS.into(), is_required: false, value: blooms.finish(&mut file)? });
        }

        let words = layout.words as usize;
        let mut writer = TableWriter::new(&folder, words, if layout.is_by_byte { words.saturating_sub(2) } else { 0 });
        entries.drain(job, |table_and_key, entry| {
            // A table may have no entries, so more than one may end here.
            let table = (table_and_key >> 32) as usize;
            while layout.tables.len() < table {
                layout.tables.push(writer.finish(&folder, &mut file)?);
            }
            writer.push(table_and_key as u32, entry, &mut file)
        })?;
        while layout.tables.len() < tables {
            layout.tables.push(writer.finish(&folder, &mut file)?);
        }
        let by_byte = Extension { tag: BY_BYTE.into(), is_required: true, value: file.end_section()? };
        extras.extend(layout.is_by_byte.then_some(by_byte));
        Postings::open(&folder, file.finish_with_extras(layout, extras)?)
    }
}

/// Writes the entries of a table as they come, in order of key, and its directory after them.
struct TableWriter {
    block: Vec<Line>,
    lines_by_byte: usize,
    buckets: Spool,
    last_key: Option<u32>,
    entries: u32,
}

impl TableWriter {
    fn new(folder: &Folder, words: usize, lines_by_byte: usize) -> Self {
        Self {
            block: vec![Line::zeroed(); words],
            lines_by_byte,
            buckets: Spool::new(folder),
            last_key: None,
            entries: 0,
        }
    }

    fn push(&mut self, key: u32, entry: &[u8], file: &mut PagedWriter) -> Result<()> {
        debug_assert!(self.last_key <= Some(key));
        if self.last_key != Some(key) {
            self.last_key = Some(key);
            self.buckets.write(bytemuck::bytes_of(&BucketStart { key, entry: self.entries }))?;
        }

        let lane = self.entries as usize % LANES;
        let (words, _) = entry.as_chunks();
        for (line, word) in self.block.iter_mut().zip(words) {
            line.words_mut()[lane] = u32::from_le_bytes(*word);
        }
        self.entries = self.entries.checked_add(1).ok_or_else(|| {
            Error::BadOption("a table is limited to 2^32 entries; add the records in smaller batches".into())
        })?;

        if lane == LANES - 1 {
            self.write_block(file)?;
        }
        Ok(())
    }

    fn write_block(&mut self, file: &mut PagedWriter) -> Result<()> {
        for line in &mut self.block[..self.lines_by_byte] {
            *line = line.by_byte();
        }
        file.write(bytemuck::cast_slice(&self.block))?;
        self.block.fill(Line::zeroed());
        Ok(())
    }

    /// Ends this table and starts the next.
    fn finish(&mut self, folder: &Folder, file: &mut PagedWriter) -> Result<Table> {
        if !(self.entries as usize).is_multiple_of(LANES) {
            self.write_block(file)?;
        }
        let blocks = file.end_section()?;

        let shift = self.write_slots(file)?;
        let slots = file.end_section()?;

        self.buckets.write(bytemuck::bytes_of(&BucketStart { key: 0, entry: self.entries }))?;
        let buckets = file.copy_section(&mut self.buckets)?;

        let table = Table { blocks, buckets, slots, shift, entries: self.entries };
        *self = Self::new(folder, self.block.len(), self.lines_by_byte);
        Ok(table)
    }

    /// Returns the shift. It keeps as many of the greatest key's bits as it takes to number the slots wanted, which
    /// suits keys that are small numbers as well as those spread over 32 bits.
    fn write_slots(&mut self, file: &mut PagedWriter) -> Result<u32> {
        let bits = |number: u32| u32::BITS - number.leading_zeros();
        let buckets = (self.buckets.len() / size_of::<BucketStart>() as u64) as u32;
        let shift = bits(self.last_key.unwrap_or(0)).saturating_sub(bits(buckets / BUCKETS_PER_SLOT));

        let mut bucket: u32 = 0;
        let mut slots = 0;
        self.buckets.replay(|piece| {
            for bytes in piece.chunks_exact(size_of::<BucketStart>()) {
                let start: BucketStart = bytemuck::pod_read_unaligned(bytes);
                while slots <= u64::from(start.key) >> shift {
                    file.write(&bucket.to_le_bytes())?;
                    slots += 1;
                }
                bucket += 1;
            }
            Ok(())
        })?;
        file.write(&buckets.to_le_bytes())?;
        Ok(shift)
    }
}
