//! A segment's links: for each row an entry and a node, at one *position* in two tables that are sorted by bucket.
//!
//! The family says what their words mean. This file only finds them.

use std::ops::Range;

use super::footer::Section;
use super::paged::Table;
use super::paged_writer::PagedWriter;
use super::{FileEntry, FileKind, Folder, PageCache, PagedFile};
use crate::error::{Error, Result};

pub(crate) struct LinksFile {
    file: PagedFile,
    /// The offset and the length of each [`Part`].
    directory: Section,
}

/// The sections, in their order.
#[derive(Clone, Copy)]
enum Part {
    Functions,
    /// The first position of each bucket, and then the number of positions.
    Starts,
    /// There is one more than there are positions, which stands for no row.
    Entries,
    Nodes,
}

/// The two tables of a file, once it is known how wide they are.
pub(crate) struct LinkTables {
    entries: Table,
    nodes: Table,
    /// The number of positions, and so the one that stands for no row.
    pub positions: u32,
}

impl LinksFile {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, directory) = PagedFile::open(folder, entry)?;
        Ok(Self { file, directory })
    }

    pub fn file(&self) -> &PagedFile {
        &self.file
    }

    fn part(&self, part: Part) -> Result<Section> {
        let [offset, len] = self.file.value(self.directory, part as usize)?;
        Ok(Section { offset, len })
    }

    pub fn functions(&self) -> Result<&[u8]> {
        self.file.section(self.part(Part::Functions)?)
    }

    /// The positions of each bucket, and the tables, if their entries and nodes have so many words.
    pub fn tables(&self, entry_words: usize, node_words: usize) -> Result<(Vec<Range<u32>>, LinkTables)> {
        let starts: &[u32] = self.file.whole_array(self.part(Part::Starts)?)?;
        let positions = starts.last().copied().unwrap_or(u32::MAX);
        let table = |part, words: usize, count: u64| {
            let section = self.part(part)?;
            let is_sound = starts.is_sorted() && section.len < self.file.entry().length;
            Table::new(section, words * size_of::<u32>(), count).filter(|_| is_sound).ok_or_else(|| self.malformed())
        };
        let entries = table(Part::Entries, entry_words, u64::from(positions) + 1)?;
        let nodes = table(Part::Nodes, node_words, positions.into())?;
        Ok((starts.windows(2).map(|ends| ends[0]..ends[1]).collect(), LinkTables { entries, nodes, positions }))
    }

    #[inline]
    pub fn prefetch_entries(&self, tables: &LinkTables, positions: &[u32]) {
        self.file.prefetch(&tables.entries, positions);
    }

    /// The words of all the entries, of which only those at `positions` may be read.
    #[inline]
    pub fn entries(&self, tables: &LinkTables, positions: &[u32], cache: PageCache) -> Result<&[u32]> {
        self.fetch(&tables.entries, positions, cache)
    }

    /// The same of the nodes.
    #[inline]
    pub fn nodes(&self, tables: &LinkTables, positions: &[u32], cache: PageCache) -> Result<&[u32]> {
        // Only a malformed entry can have put the position that stands for no row within reach.
        if positions.contains(&tables.positions) {
            return Err(self.malformed());
        }
        self.file.prefetch(&tables.nodes, positions);
        self.fetch(&tables.nodes, positions, cache)
    }

    #[inline]
    fn fetch(&self, table: &Table, positions: &[u32], cache: PageCache) -> Result<&[u32]> {
        bytemuck::try_cast_slice(self.file.fetch(table, positions, cache)?).map_err(|_| self.malformed())
    }

    pub fn malformed(&self) -> Error {
        self.file.malformed(self.directory)
    }
}

/// Takes the parts in their order.
pub(crate) struct LinksWriter {
    file: PagedWriter,
    parts: Vec<[u64; 2]>,
}

impl LinksWriter {
    pub fn create(folder: &Folder, number: u64, functions: &[u8], starts: &[u32]) -> Result<Self> {
        let mut writer = Self { file: PagedWriter::create(folder, FileKind::LINKS, number)?, parts: Vec::new() };
        for part in [functions, bytemuck::cast_slice(starts)] {
            writer.file.write(part)?;
            writer.end_part()?;
        }
        Ok(writer)
    }

    pub fn write(&mut self, words: &[u32]) -> Result<()> {
        self.file.write(bytemuck::cast_slice(words))
    }

    /// Ends the entries, or the nodes.
    pub fn end_part(&mut self) -> Result<()> {
        let Section { offset, len } = self.file.end_section()?;
        self.parts.push([offset, len]);
        Ok(())
    }

    pub fn finish(mut self, folder: &Folder) -> Result<LinksFile> {
        debug_assert_eq!(self.parts.len(), Part::Nodes as usize + 1);
        let directory = self.file.write_section(bytemuck::cast_slice(&self.parts))?;
        LinksFile::open(folder, self.file.finish(directory)?)
    }
}
