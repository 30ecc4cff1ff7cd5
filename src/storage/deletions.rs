//! The dead rows of a segment, as a Roaring bitmap in a paged file.

use roaring::RoaringBitmap;

use super::paged::{FileEntry, PagedFile, Section};
use super::paged_writer::PagedWriter;
use super::{FileKind, Folder};
use crate::error::{Error, Result};

pub(crate) fn write(folder: &Folder, number: u64, dead: &RoaringBitmap) -> Result<FileEntry> {
    let mut bytes = Vec::with_capacity(dead.serialized_size());
    dead.serialize_into(&mut bytes).map_err(Error::io("encode the deletions of", folder.path()))?;
    let mut file = PagedWriter::create(folder, FileKind::Deletions, number)?;
    let section = file.write_section(&bytes)?;
    file.finish(&section)
}

/// Reads the deletions of a segment of `rows` rows.
pub(crate) fn read(folder: &Folder, entry: FileEntry, rows: u32) -> Result<RoaringBitmap> {
    let (file, section): (_, Section) = PagedFile::open(folder, FileKind::Deletions, entry)?;
    match RoaringBitmap::deserialize_from(file.section(section)?) {
        Ok(dead) if dead.max().is_none_or(|row| row < rows) => Ok(dead),
        _ => Err(file.malformed(section)),
    }
}
