//! Reading a columns file: for each block of rows, named dictionaries that map sorted keys to the rows that have them.
//!
//! What the names and the keys mean is for `filter/columns/` to say.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::footer::Section;
use super::{FileEntry, Folder, PagedFile};
use crate::error::{Error, Result};

const WORD: u64 = size_of::<u32>() as u64;

/// The file's one section is an array of these, in the order of their rows.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct BlockLayout {
    /// Where its [`DictionaryLayout`]s lie, in the order of their names.
    pub directory: u64,
    /// Where the names lie, end to end.
    pub names: u64,
    pub first_row: u32,
    pub rows: u32,
    pub dictionaries: u32,
    pub name_bytes: u32,
}

/// From `offset` on, a dictionary has its rows by key, each key's first place among those, each key's offset, and the
/// keys. The places are left out if each key has one row, and the offsets if all keys have one width.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct DictionaryLayout {
    pub offset: u64,
    pub name_start: u32,
    pub name_len: u32,
    pub rows: u32,
    pub keys: u32,
    /// Zero if the keys differ in length.
    pub width: u32,
    pub key_bytes: u32,
}

pub(crate) struct Dictionaries {
    file: PagedFile,
    blocks: Section,
}

impl Dictionaries {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, blocks) = PagedFile::open(folder, entry)?;
        Ok(Self { file, blocks })
    }

    pub fn file(&self) -> &PagedFile {
        &self.file
    }

    /// Its blocks, which must cover just so many rows.
    pub fn blocks(&self, rows: u32) -> Result<Vec<Block<'_>>> {
        let layouts: &[BlockLayout] = self.file.whole_array(self.blocks)?;
        let next = |end: u32, block: &BlockLayout| end.checked_add(block.rows).filter(|_| block.first_row == end);
        if layouts.iter().try_fold(0, next) != Some(rows) {
            return Err(self.file.malformed(self.blocks));
        }
        Ok(layouts.iter().map(|&layout| Block { file: &self.file, layout }).collect())
    }
}

/// The dictionaries of a run of rows: as many as the writer could sort in memory.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    file: &'a PagedFile,
    layout: BlockLayout,
}

impl<'a> Block<'a> {
    pub fn rows(&self) -> Range<u32> {
        self.layout.first_row..self.layout.first_row + self.layout.rows
    }

    pub fn dictionaries(&self) -> usize {
        self.layout.dictionaries as usize
    }

    /// The dictionaries whose names start so, each with the rest of its name.
    pub fn named(&self, prefix: &[u8]) -> Result<Vec<(&'a [u8], Dictionary<'a>)>> {
        let len = self.dictionaries();
        let first = partition_point(0..len, |place| Ok(self.dictionary(place)?.0 < prefix))?;
        let mut found = Vec::new();
        for place in first..len {
            let (name, dictionary) = self.dictionary(place)?;
            let Some(rest) = name.strip_prefix(prefix) else { break };
            found.push((rest, dictionary));
        }
        Ok(found)
    }

    /// The one at this place in the order of their names, with its name.
    pub fn dictionary(&self, place: usize) -> Result<(&'a [u8], Dictionary<'a>)> {
        let BlockLayout { directory, names, dictionaries, name_bytes, .. } = self.layout;
        let directory =
            Section { offset: directory, len: u64::from(dictionaries) * size_of::<DictionaryLayout>() as u64 };
        let layout: DictionaryLayout = self.file.value(directory, place)?;

        let start = layout.name_start as usize;
        let names = Section { offset: names, len: name_bytes.into() };
        let name = self.file.read(names, start..start + layout.name_len as usize)?;
        Ok((name, Dictionary { file: self.file, layout }))
    }

    /// The error for a block whose checksums hold, but which is at odds with its rows.
    pub fn mismatch(&self) -> Error {
        Error::damaged(self.file.path(), self.layout.directory, "its columns do not match the payloads")
    }
}

/// Keys in rising order, each with its rows. A key that has few rows may come several times, with one each.
#[derive(Clone, Copy)]
pub(crate) struct Dictionary<'a> {
    file: &'a PagedFile,
    layout: DictionaryLayout,
}

impl<'a> Dictionary<'a> {
    pub fn keys(&self) -> usize {
        self.layout.keys as usize
    }

    /// The rows of all its keys together.
    pub fn len(&self) -> usize {
        self.layout.rows as usize
    }

    /// The part of [`Dictionary::rows`] that belongs to the keys in this range.
    pub fn span_between(&self, keys: Range<&[u8]>) -> Result<Range<usize>> {
        let first = partition_point(0..self.keys(), |place| Ok(self.key(place)? < keys.start))?;
        let end = partition_point(first..self.keys(), |place| Ok(self.key(place)? < keys.end))?;
        self.span_of(first..end)
    }

    /// The same, for the keys at these places.
    pub fn span_of(&self, places: Range<usize>) -> Result<Range<usize>> {
        let [_, starts, ..] = self.sections();
        if starts.len == 0 {
            return Ok(places);
        }
        let start = self.file.value::<u32>(starts, places.start)? as usize;
        let end = self.file.value::<u32>(starts, places.end)? as usize;
        if start <= end && end <= self.len() { Ok(start..end) } else { Err(self.malformed()) }
    }

    /// Rows in the order of their keys. They come from the file, and so may be any numbers.
    pub fn rows(&self, span: Range<usize>) -> Result<&'a [u32]> {
        let [rows, ..] = self.sections();
        self.file.array(rows, span)
    }

    pub fn key(&self, place: usize) -> Result<&'a [u8]> {
        let [_, _, offsets, keys] = self.sections();
        let width = self.layout.width as usize;
        if width > 0 {
            return self.file.read(keys, place * width..(place + 1) * width);
        }
        let ends: &[u32] = self.file.array(offsets, place..place + 2)?;
        self.file.read(keys, ends[0] as usize..ends[1] as usize)
    }

    pub fn malformed(&self) -> Error {
        let [rows, ..] = self.sections();
        self.file.malformed(rows)
    }

    #[inline]
    fn sections(&self) -> [Section; 4] {
        let DictionaryLayout { mut offset, rows, keys, width, key_bytes, .. } = self.layout;
        let ends = WORD * (u64::from(keys) + 1);
        let starts = if keys == rows { 0 } else { ends };
        let offsets = if width > 0 { 0 } else { ends };
        [WORD * u64::from(rows), starts, offsets, key_bytes.into()].map(|len| {
            let section = Section { offset, len };
            offset = offset.saturating_add(len);
            section
        })
    }
}

/// The first of these places that is not `before` the one sought.
fn partition_point(mut places: Range<usize>, before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    while !places.is_empty() {
        let middle = places.start + places.len() / 2;
        if before(middle)? {
            places.start = middle + 1;
        } else {
            places.end = middle;
        }
    }
    Ok(places.start)
}
