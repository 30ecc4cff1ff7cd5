//! The dead rows of a segment, as a Roaring bitmap in a paged file.

use roaring::RoaringBitmap;

use super::footer::Section;
use super::paged_writer::PagedWriter;
use super::{FileEntry, FileKind, Folder, PagedFile, SegmentEntry};
use crate::error::{Error, Result};

pub(crate) fn write(folder: &Folder, number: u64, dead: &RoaringBitmap) -> Result<FileEntry> {
    let mut bytes = Vec::with_capacity(dead.serialized_size());
    dead.serialize_into(&mut bytes).map_err(Error::io("encode the deletions of", folder.path()))?;

    let mut file = PagedWriter::create(folder, FileKind::DELETIONS, number)?;
    let section = file.write_section(&bytes)?;
    file.finish(section)
}

/// Reads the deletions of a segment of `rows` rows. A segment with no such file has none.
pub(crate) fn read(folder: &Folder, segment: &SegmentEntry, rows: u32) -> Result<RoaringBitmap> {
    let Some(entry) = segment.files.get(FileKind::DELETIONS) else {
        return Ok(RoaringBitmap::new());
    };
    let (file, section) = PagedFile::open::<Section>(folder, entry)?;
    match RoaringBitmap::deserialize_from(file.section(section)?) {
        // Counts of live rows rely on every dead row being a row.
        Ok(dead) if dead.max().is_none_or(|row| row < rows) => Ok(dead),
        _ => Err(file.malformed(section)),
    }
}
