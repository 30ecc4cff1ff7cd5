//! Writing a paged file, front to back.

use super::extension::Extension;
use super::footer::{Footer, Layout, Section};
use super::fs::Handle;
use super::page::{PAGE, page_checksum};
use super::paged::WRITE_SIZE;
use super::spool::Spool;
use super::{FileEntry, FileKind, Folder, FormatVersion};
use crate::error::Result;

/// Each section starts at a multiple of this: a cache line, and the widest vector that a kernel loads.
const ALIGNMENT: u64 = 64;

pub(crate) struct PagedWriter {
    file: Handle,
    kind: FileKind,
    number: u64,
    /// Always shorter than [`WRITE_SIZE`] between calls.
    buffer: Vec<u8>,
    /// The bytes of the body that are in the file.
    flushed: u64,
    checksums: Spool,
    section_start: u64,
}

impl PagedWriter {
    pub fn create(folder: &Folder, kind: FileKind, number: u64) -> Result<Self> {
        let mut writer = Self {
            file: folder.create(kind, number)?,
            kind,
            number,
            buffer: Vec::new(),
            flushed: 0,
            checksums: Spool::new(folder),
            section_start: 0,
        };
        writer.write_section(&kind.header(FormatVersion::LATEST))?;
        Ok(writer)
    }

    /// Adds to the current section.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while let Some((fits, rest)) = bytes.split_at_checked(WRITE_SIZE - self.buffer.len()) {
            self.buffer.extend_from_slice(fits);
            self.flush()?;
            bytes = rest;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    /// The offset of the next byte.
    pub fn position(&self) -> u64 {
        self.flushed + self.buffer.len() as u64
    }

    /// Ends the current section and starts the next.
    pub fn end_section(&mut self) -> Result<Section> {
        let end = self.position();
        let section = Section { offset: self.section_start, len: end - self.section_start };

        self.section_start = end.next_multiple_of(ALIGNMENT);
        let padding = (self.section_start - end) as usize;
        self.write(&[0; ALIGNMENT as usize][..padding])?;
        Ok(section)
    }

    pub fn write_section(&mut self, bytes: &[u8]) -> Result<Section> {
        self.write(bytes)?;
        self.end_section()
    }

    pub fn copy_section(&mut self, spool: &mut Spool) -> Result<Section> {
        spool.replay(|bytes| self.write(bytes))?;
        self.end_section()
    }

    /// Writes the checksums and the footer, and syncs.
    pub fn finish(self, layout: impl Layout) -> Result<FileEntry> {
        self.finish_with_extras(layout, Vec::new())
    }

    /// The same, for a file with sections that its layout has no place for.
    pub fn finish_with_extras(mut self, layout: impl Layout, extras: Vec<Extension<Section>>) -> Result<FileEntry> {
        self.flush()?;
        let mut hasher = crc32fast::Hasher::new();
        self.checksums.replay(|bytes| {
            hasher.update(bytes);
            self.file.append(bytes)
        })?;

        let footer = Footer::encode(self.kind, layout, extras, self.flushed, hasher.finalize())?;
        self.file.append(&footer)?;
        self.file.sync()?;
        Ok(FileEntry {
            kind: self.kind,
            number: self.number,
            length: self.flushed + self.checksums.len() + footer.len() as u64,
            footer_length: footer.len() as u32,
            footer_checksum: crc32fast::hash(&footer),
        })
    }

    fn flush(&mut self) -> Result<()> {
        // Only the last flush ends inside a page.
        debug_assert!(self.flushed.is_multiple_of(PAGE as u64));
        let first_page = self.flushed as usize / PAGE;
        for (number, page) in (first_page..).zip(self.buffer.chunks(PAGE)) {
            self.checksums.write(&page_checksum(number, page).to_le_bytes())?;
        }

        self.file.append(&self.buffer)?;
        self.flushed += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}
