//! Reading a postings file: tables that map a 32-bit key to a list of entries.

use std::ops::Range;
use std::path::Path;

use bytemuck::{Pod, Zeroable};
use roaring::RoaringBitmap;

use super::blooms::BloomBlocks;
use super::extension::{BLOOMS, BY_BYTE};
use super::footer::{Layout, Section};
use super::{FileEntry, Folder, FormatVersion, PageCache, PagedFile, Requested, v1, v2};
use crate::error::{Error, Result};
use crate::kernel::{LANES, Line, List};

#[derive(Debug)]
pub(super) struct PostingsLayout {
    /// The family's hash functions, which it alone can read.
    pub functions: Section,
    /// A sorted [`Duplicate`] for each row that repeats an earlier row's item. Only the first is in the tables.
    pub copies: Section,
    /// The 32-bit words of an entry.
    pub words: u32,
    /// Whether in each block all lines but the last two are [arranged by byte](Line::by_byte).
    pub is_by_byte: bool,
    pub blooms: Option<Section>,
    pub tables: Vec<Table>,
}

impl Layout for PostingsLayout {
    type V1 = v1::PostingsLayout;
    type V2 = v2::PostingsLayout;

    fn note_extra(&mut self, tag: &str, section: Section) {
        match tag {
            BY_BYTE => self.is_by_byte = true,
            BLOOMS => self.blooms = Some(section),
            _ => {}
        }
    }
}

#[derive(Debug)]
pub(super) struct Table {
    /// The entries, by key and then by row.
    pub blocks: Section,
    /// A [`BucketStart`] for each bucket that has entries, then one with the key 0 for the end of the last.
    pub buckets: Section,
    /// For each value of `key >> shift`, its first bucket; then the number of buckets.
    pub slots: Section,
    pub shift: u32,
    pub entries: u32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct BucketStart {
    pub key: u32,
    pub entry: u32,
}

/// Two rows with the same item.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Duplicate {
    pub first: u32,
    pub copy: u32,
}

pub(crate) struct Postings {
    file: PagedFile,
    layout: PostingsLayout,
}

impl Postings {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, layout) = PagedFile::open::<PostingsLayout>(folder, entry)?;
        // An entry has at least its row, and a key has 32 bits.
        if layout.words == 0 || layout.tables.iter().any(|table| table.shift > 32) {
            return Err(file.malformed_footer());
        }
        Ok(Self { file, layout })
    }

    pub fn file(&self) -> &PagedFile {
        &self.file
    }

    /// The format of this file, of the hash functions in it, and of its calibration in the manifest.
    pub fn version(&self) -> FormatVersion {
        self.file.version()
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn functions(&self) -> Result<&[u8]> {
        self.file.section(self.layout.functions)
    }

    pub fn malformed_functions(&self) -> Error {
        self.file.malformed(self.layout.functions)
    }

    pub fn malformed_list(&self) -> Error {
        self.file.malformed(self.layout.tables.first().map_or(self.layout.copies, |table| table.blocks))
    }

    pub fn tables(&self) -> usize {
        self.layout.tables.len()
    }

    pub fn words(&self) -> usize {
        self.layout.words as usize
    }

    pub fn entries(&self, table: usize) -> usize {
        self.layout.tables[table].entries as usize
    }

    /// The entries with keys from `first` to `last`, as a range of their table's.
    #[inline]
    pub fn bucket(&self, table: usize, [first, last]: [u32; 2]) -> Result<Range<usize>> {
        let table = &self.layout.tables[table];

        // The slots narrow the search to a few buckets. The slot after that of `last` says where those end.
        let slot_of = |key: u32| (u64::from(key) >> table.shift) as usize;
        let slots = slot_of(first)..(slot_of(last) + 2).min(table.slots.count::<u32>());
        if slots.len() < 2 {
            return Ok(0..0);
        }
        let &[first_bucket, .., end_bucket] = self.file.array::<u32>(table.slots, slots)? else {
            return Ok(0..0);
        };

        // One more bucket is read for its first entry alone, where the one before it ends.
        let buckets = self.file.array::<BucketStart>(table.buckets, first_bucket as usize..end_bucket as usize + 1)?;
        let Some((_, candidates)) = buckets.split_last() else {
            return Ok(0..0);
        };
        let start = candidates.partition_point(|bucket| bucket.key < first);
        let end = candidates.partition_point(|bucket| bucket.key <= last);
        Ok(buckets[start].entry as usize..buckets[end].entry as usize)
    }

    /// Every bucket of a table that has entries, with its key.
    pub fn buckets(&self, table: usize) -> Result<impl Iterator<Item = (u32, Range<usize>)>> {
        let buckets = self.file.whole_array::<BucketStart>(self.layout.tables[table].buckets)?;
        Ok(buckets.windows(2).map(|pair| (pair[0].key, pair[0].entry as usize..pair[1].entry as usize)))
    }

    /// Starts to read a run of a table's entries.
    #[inline]
    pub fn request(&self, table: usize, entries: Range<usize>, page_cache: PageCache) -> Result<RequestedList<'_>> {
        let words = self.words();
        let section = self.layout.tables[table].blocks;
        if !section.offset.is_multiple_of(size_of::<Line>() as u64) {
            return Err(self.file.malformed(section));
        }

        // A block holds `LANES` entries, as one line for each of their words.
        let blocks = if entries.is_empty() { 0..0 } else { entries.start / LANES..entries.end.div_ceil(LANES) };
        let offset_of = |block: usize| (block * words).saturating_mul(size_of::<Line>());
        let lines = self.file.request(section, offset_of(blocks.start)..offset_of(blocks.end), page_cache)?;
        Ok(RequestedList {
            lines,
            words,
            skip: entries.start % LANES,
            len: entries.len(),
            is_by_byte: self.layout.is_by_byte,
        })
    }

    /// The Bloom filters of the rows that have entries, if it holds any.
    pub fn blooms(&self) -> Option<BloomBlocks<'_>> {
        self.layout.blooms.map(|section| BloomBlocks::new(&self.file, section))
    }

    /// The rows that share a bucket with another, or an item.
    pub fn rows_with_company(&self) -> Result<RoaringBitmap> {
        let mut rows = RoaringBitmap::from_iter(self.file.whole_array::<u32>(self.layout.copies)?);
        for table in 0..self.tables() {
            // One request for the whole table spares a wait for each bucket.
            self.request(table, 0..self.entries(table), PageCache::Warm)?;
            for (_, entries) in self.buckets(table)? {
                if entries.len() > 1 {
                    rows.extend(self.request(table, entries, PageCache::Warm)?.take()?.rows());
                }
            }
        }
        Ok(rows)
    }

    /// For each of the segment's `rows`, where one of its entries stands in the first table, or 0 if it has none.
    pub fn place_of_each(&self, rows: u32) -> Result<Vec<u32>> {
        let mut places = vec![0; rows as usize];
        if self.tables() > 0 {
            for (place, row) in (0..).zip(self.request(0, 0..self.entries(0), PageCache::Warm)?.take()?.rows()) {
                *places.get_mut(row as usize).ok_or_else(|| self.malformed_list())? = place;
            }
        }
        Ok(places)
    }

    /// The rows that have copies, in order, and once for each copy.
    pub fn copied_rows(&self) -> Result<impl ExactSizeIterator<Item = u32>> {
        Ok(self.file.whole_array::<Duplicate>(self.layout.copies)?.iter().map(|pair| pair.first))
    }

    /// The later rows whose item is the same as that of `row`.
    #[inline]
    pub fn copies_of(&self, row: u32) -> Result<impl ExactSizeIterator<Item = u32>> {
        Ok(self.duplicates_of(row)?.iter().map(|pair| pair.copy))
    }

    #[inline]
    fn duplicates_of(&self, row: u32) -> Result<&[Duplicate]> {
        let section = self.layout.copies;
        let count = section.count::<Duplicate>();
        if count == 0 {
            return Ok(&[]);
        }

        // Most rows have no copy, and are spared the second search.
        let start = self.file.partition_point(section, 0..count, |pair: Duplicate| pair.first < row)?;
        if start == count || self.file.value::<Duplicate>(section, start)?.first != row {
            return Ok(&[]);
        }
        let end = self.file.partition_point(section, start..count, |pair: Duplicate| pair.first == row)?;
        self.file.array(section, start..end)
    }
}

/// A posting list that is in memory, or on its way.
pub(crate) struct RequestedList<'a> {
    lines: Requested<'a>,
    words: usize,
    /// The entries of the first block that come before the list.
    skip: usize,
    len: usize,
    is_by_byte: bool,
}

impl<'a> RequestedList<'a> {
    #[inline]
    pub fn take(&self) -> Result<List<'a>> {
        Ok(List::new(bytemuck::cast_slice(self.lines.take()?), self.words, self.skip, self.len)
            .by_byte(self.is_by_byte))
    }
}
