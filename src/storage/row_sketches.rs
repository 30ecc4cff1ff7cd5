//! A sketch for each row of a segment, in the order of the rows.
//!
//! A posting list holds sketches by bucket, with each word of an entry in another cache line. The rows that pass a
//! filter lie in all buckets, so theirs are read from here: a line or two each.

use super::footer::Section;
use super::paged_writer::PagedWriter;
use super::{FileEntry, FileKind, Folder, PageCache, PagedFile};
use crate::error::Result;

pub(crate) struct RowSketches {
    file: PagedFile,
    sketches: Section,
}

impl RowSketches {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, sketches) = PagedFile::open(folder, entry)?;
        Ok(Self { file, sketches })
    }

    /// `produce` gives the words of all the sketches, in order, to the function that it gets.
    pub fn write(
        folder: &Folder,
        number: u64,
        produce: impl FnOnce(&mut dyn FnMut(&[u32]) -> Result<()>) -> Result<()>,
    ) -> Result<Self> {
        let mut file = PagedWriter::create(folder, FileKind::SKETCHES, number)?;
        produce(&mut |words| file.write(bytemuck::cast_slice(words)))?;
        let sketches = file.end_section()?;
        Self::open(folder, file.finish(sketches)?)
    }

    pub fn file(&self) -> &PagedFile {
        &self.file
    }

    /// The sketch of each of these rows, which rise. A sketch has so many 32-bit words.
    pub fn get_all<'a>(&'a self, rows: &[u32], words: usize, cache: PageCache, out: &mut [&'a [u8]]) -> Result<()> {
        self.file.read_scattered(self.sketches, words * size_of::<u32>(), rows, cache, out)
    }
}
