//! How bytes reach the disk and come back. Nothing here knows about distances or hashing.
//!
//! `docs/format.md` gives each file byte by byte.

mod archive;
mod column;
pub(crate) mod deletions;
mod folder;
mod frequencies;
mod fs;
pub(crate) mod log;
mod manifest;
mod os;
mod paged;
mod paged_writer;
mod postings;
mod postings_writer;
mod segment;
mod segment_writer;
mod sorter;
mod spool;
mod tail;
pub(crate) mod v1;
mod version;

pub(crate) use archive::Stored;
pub(crate) use folder::{Contents, FileKind, Folder};
pub(crate) use frequencies::Frequencies;
pub(crate) use fs::Lock;
#[cfg(any(test, fuzzing))]
pub(crate) use fs::{File, FileSystem};
pub(crate) use manifest::{LogEntry, Manifest, SegmentEntry};
pub(crate) use paged::{FileEntry, PageCache, Requested, verify_pages};
pub(crate) use postings::{Postings, RequestedList};
pub(crate) use postings_writer::{Entries, PostingsWriter};
pub(crate) use segment::Segment;
pub(crate) use segment_writer::SegmentWriter;
pub(crate) use sorter::Sorter;
pub(crate) use tail::Tail;
pub(crate) use version::FormatVersion;

use crate::error::Result;
use crate::record::{Id, Payload};

/// The version of the file format that this release writes.
pub(crate) const FORMAT_VERSION: u32 = 1;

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
        rows.iter().zip(out).try_for_each(|(&row, out)| self.item(row).map(|item| *out = item))
    }
    fn payload(&self, row: u32) -> Result<Option<Payload>>;
    /// The error for a row whose checksum holds but whose bytes make no sense.
    fn malformed(&self, row: u32) -> crate::error::Error;
}
