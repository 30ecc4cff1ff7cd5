//! Reading a postings file: tables that map a 32-bit key to a list of entries.

use std::ops::Range;
use std::path::Path;

use roaring::RoaringBitmap;

use super::paged::{FileEntry, PageCache, PagedFile, Requested, Section};
use super::{FileKind, Folder, FormatVersion};
use crate::error::{Error, Result};
use crate::kernel::{LANES, Line, List};

#[derive(Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Layout {
    /// The family's hash functions, which it alone can read.
    pub functions: Section,
    /// `[first, copy]` for each row that repeats an earlier row's item, sorted. Only the first is in the tables.
    pub copies: Section,
    /// The 32-bit words of an entry.
    pub words: u32,
    pub tables: Vec<Table>,
}

#[derive(Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Table {
    /// The entries, by key and then by row.
    pub blocks: Section,
    /// `[key, first entry]` for each bucket that has entries, then `[0, entries]`.
    pub buckets: Section,
    /// For each value of `key >> shift`, its first bucket; then the number of buckets.
    pub slots: Section,
    pub shift: u32,
    pub entries: u32,
}

pub(crate) struct Postings {
    file: PagedFile,
    layout: Layout,
}

impl Postings {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, layout): (_, Layout) = PagedFile::open(folder, FileKind::Postings, entry)?;
        if layout.words == 0 || layout.tables.iter().any(|table| table.shift > 32) {
            return Err(file.malformed_footer());
        }
        Ok(Self { file, layout })
    }

    pub fn copy_to(&self, folder: &Folder, number: u64) -> Result<Self> {
        Self::open(folder, self.file.copy_to(folder, FileKind::Postings, number)?)
    }

    pub fn entry(&self) -> FileEntry {
        self.file.entry()
    }

    /// The format of this file, of the hash functions in it, and of its calibration in the manifest.
    pub fn version(&self) -> FormatVersion {
        FormatVersion::V1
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
        let slot = |key: u32| (u64::from(key) >> table.shift) as usize;
        let slots = slot(first)..(slot(last) + 2).min(table.slots.len as usize / size_of::<u32>());
        if slots.len() < 2 {
            return Ok(0..0);
        }
        let &[start, .., end] = self.file.array::<u32>(table.slots, slots)? else { return Ok(0..0) };
        let buckets = self.file.array::<[u32; 2]>(table.buckets, start as usize..end as usize + 1)?;
        let Some((_, keyed)) = buckets.split_last() else { return Ok(0..0) };
        let (start, end) =
            (keyed.partition_point(|&[key, _]| key < first), keyed.partition_point(|&[key, _]| key <= last));
        Ok(buckets[start][1] as usize..buckets[end][1] as usize)
    }

    /// Every bucket of a table that has entries, with its key.
    pub fn buckets(&self, table: usize) -> Result<impl Iterator<Item = (u32, Range<usize>)>> {
        let section = self.layout.tables[table].buckets;
        let buckets = self.file.array::<[u32; 2]>(section, 0..section.len as usize / size_of::<[u32; 2]>())?;
        Ok(buckets.windows(2).map(|pair| (pair[0][0], pair[0][1] as usize..pair[1][1] as usize)))
    }

    /// Starts to read a run of a table's entries.
    #[inline]
    pub fn request(&self, table: usize, entries: Range<usize>, page_cache: PageCache) -> Result<RequestedList<'_>> {
        let (words, section) = (self.words(), self.layout.tables[table].blocks);
        let blocks = if entries.is_empty() { 0..0 } else { entries.start / LANES..entries.end.div_ceil(LANES) };
        let byte = |block: usize| (block * words).saturating_mul(size_of::<Line>());
        if !section.offset.is_multiple_of(size_of::<Line>() as u64) {
            return Err(self.file.malformed(section));
        }
        let lines = self.file.request(section, byte(blocks.start)..byte(blocks.end), page_cache)?;
        Ok(RequestedList { lines, words, skip: entries.start % LANES, len: entries.len() })
    }

    /// The rows that share a bucket with another, or an item.
    pub fn rows_with_company(&self) -> Result<RoaringBitmap> {
        let copies =
            self.file.array::<u32>(self.layout.copies, 0..self.layout.copies.len as usize / size_of::<u32>())?;
        let mut rows = RoaringBitmap::from_iter(copies);
        for table in 0..self.tables() {
            self.request(table, 0..self.entries(table), PageCache::Warm)?;
            for (_, entries) in self.buckets(table)?.filter(|(_, entries)| entries.len() > 1) {
                rows.extend(self.request(table, entries, PageCache::Warm)?.take()?.rows());
            }
        }
        Ok(rows)
    }

    /// The later rows whose item is the same as that of `row`.
    #[inline]
    pub fn copies_of(&self, row: u32) -> Result<impl ExactSizeIterator<Item = u32>> {
        let (section, mut pairs) = (self.layout.copies, [].as_slice());
        if section.len > 0 {
            let len = section.len as usize / size_of::<[u32; 2]>();
            let start = self.file.partition_point(section, 0..len, |[first, _]: [u32; 2]| first < row)?;
            if start < len && self.file.value::<[u32; 2]>(section, start)?[0] == row {
                let end = self.file.partition_point(section, start..len, |[first, _]: [u32; 2]| first == row)?;
                pairs = self.file.array::<[u32; 2]>(section, start..end)?;
            }
        }
        Ok(pairs.iter().map(|&[_, copy]| copy))
    }
}

/// A posting list that is in memory, or on its way.
pub(crate) struct RequestedList<'a> {
    lines: Requested<'a>,
    words: usize,
    skip: usize,
    len: usize,
}

impl<'a> RequestedList<'a> {
    #[inline]
    pub fn take(&self) -> Result<List<'a>> {
        Ok(List::new(bytemuck::cast_slice(self.lines.take()?), self.words, self.skip, self.len))
    }
}
