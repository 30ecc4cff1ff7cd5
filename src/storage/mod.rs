//! How bytes reach the disk and come back. Nothing here knows about distances or hashing.
//!
//! `docs/format.md` gives each file byte by byte. The types that are stored lie frozen in `v1/` and `v2/`; the rest of
//! the crate sees only the live types that they convert to.

mod access;
mod archive;
mod blooms;
mod changes;
mod column;
pub(crate) mod deletions;
mod dictionaries;
mod dictionaries_writer;
mod extension;
mod file_kind;
mod folder;
mod footer;
mod frequencies;
mod fs;
mod links;
mod log;
mod manifest;
mod nameless;
mod os;
mod os_lock;
mod page;
mod page_copies;
mod paged;
mod paged_writer;
mod postings;
mod postings_writer;
mod row_sketches;
mod scratch;
mod segment;
mod segment_writer;
mod sorter;
mod spool;
mod tail;
pub(crate) mod v1;
pub(crate) mod v2;
mod verify;
mod version;

pub(crate) use self::log::{Log, LogWriter};
#[cfg(feature = "formats")]
pub(crate) use access::Access;
pub(crate) use archive::Stored;
pub(crate) use blooms::{Bloom, BloomBlock};
pub(crate) use changes::{Change, Changes};
pub(crate) use dictionaries::{Block, Dictionaries, Dictionary};
pub(crate) use dictionaries_writer::{DictionariesWriter, Sorted, Unsorted};
pub(crate) use extension::{Extension, FORMER_FIELDS, LINK_CALIBRATION};
pub(crate) use file_kind::FileKind;
pub(crate) use folder::{Contents, Folder, LOCK_IS_LOST};
pub(crate) use frequencies::Frequencies;
pub(crate) use fs::Lock;
#[cfg(any(test, fuzzing))]
pub(crate) use fs::{File, FileSystem};
pub(crate) use links::{LinkTables, LinksFile, LinksWriter};
pub(crate) use manifest::{FileEntry, FileList, LogEntry, Manifest, SegmentEntry};
pub(crate) use paged::{PageCache, PagedFile, Requested};
#[cfg(test)]
pub(crate) use paged_writer::PagedWriter;
pub(crate) use postings::{Postings, RequestedList};
pub(crate) use postings_writer::{Entries, PostingsWriter};
pub(crate) use row_sketches::RowSketches;
pub(crate) use scratch::{ScratchArray, ScratchStrings, ScratchStringsWriter, ScratchWriter};
pub(crate) use segment::Segment;
#[cfg(feature = "formats")]
pub(crate) use segment::lookup_key;
pub(crate) use segment_writer::SegmentWriter;
pub(crate) use sorter::Sorter;
pub(crate) use tail::Tail;
pub(crate) use verify::verify_pages;
pub(crate) use version::FormatVersion;

use crate::error::{Error, Result};
use crate::record::{Id, Payload};

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("Nearkin maps little-endian files whole, so it needs a little-endian, 64-bit target");

/// A record in stored form. An empty payload stands for none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row<'a> {
    pub id: &'a Id,
    pub item: &'a [u8],
    pub payload: &'a [u8],
}

/// Numbered rows, dead ones included: a segment, or the tail.
pub(crate) trait Rows: Sync {
    fn len(&self) -> u32;

    /// The mean size of a stored item, rounded up.
    fn item_bytes(&self) -> usize;

    fn id(&self, row: u32) -> Result<Id>;

    fn item(&self, row: u32) -> Result<&[u8]>;

    /// The item of each of these rows, which rise.
    fn items<'a>(&'a self, rows: &[u32], out: &mut [&'a [u8]]) -> Result<()> {
        for (&row, out) in rows.iter().zip(out) {
            *out = self.item(row)?;
        }
        Ok(())
    }

    fn payload(&self, row: u32) -> Result<Option<Payload>>;

    /// The error for a row whose checksum holds but whose bytes make no sense.
    fn malformed(&self, row: u32) -> Error;
}
