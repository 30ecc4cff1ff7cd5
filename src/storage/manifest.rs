//! The manifest: the one file that is ever replaced, and so the root of every snapshot.

use std::path::Path;

use byteorder::{ByteOrder, LittleEndian};

use super::paged::FileEntry;
use super::{FORMAT_VERSION, FileKind, Folder, Rows, Segment, Stored};
use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"NEARKINM";
/// The magic number, the version, and the checksum of everything else. Every version keeps these sixteen bytes.
const HEADER: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct Manifest {
    /// One more than the greatest integer id ever used, as of the start of the log.
    pub next_id: u128,
    /// Above the number of every file that a manifest has ever named.
    pub next_file: u64,
    pub log: LogEntry,
    /// The index's settings, as JSON.
    pub schema: Vec<u8>,
    /// Oldest first.
    pub segments: Vec<SegmentEntry>,
    /// Under TF-IDF, what every segment's weights were worked out from.
    pub frequencies: Option<FileEntry>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct LogEntry {
    pub number: u64,
    /// Random, and part of every record's checksum, so that no other bytes can pass for a record of this log.
    pub salt: u64,
    /// The log holds at least this many good bytes: its length when a writer last closed it.
    pub closed_length: u64,
}

#[derive(Clone, Debug, PartialEq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct SegmentEntry {
    pub segment: FileEntry,
    pub postings: FileEntry,
    pub deletions: Option<FileEntry>,
    /// Measured on the finished postings, which is why it cannot be in them.
    pub calibration: Vec<u8>,
}

impl SegmentEntry {
    /// Each live row takes bytes in the postings, which bounds the time and memory that a claim of rows can cost.
    pub fn open_segment(&self, folder: &Folder) -> Result<Segment> {
        let segment = Segment::open(folder, self.segment)?;
        if u64::from(segment.len()) > self.postings.length { Err(segment.malformed(0)) } else { Ok(segment) }
    }

    pub fn files(&self) -> impl Iterator<Item = (FileKind, FileEntry)> + use<> {
        let deletions = self.deletions.map(|entry| (FileKind::Deletions, entry));
        [(FileKind::Segment, self.segment), (FileKind::Postings, self.postings)].into_iter().chain(deletions)
    }
}

impl Manifest {
    pub fn paged_files(&self) -> impl Iterator<Item = (FileKind, FileEntry)> {
        self.segments
            .iter()
            .flat_map(SegmentEntry::files)
            .chain(self.frequencies.map(|entry| (FileKind::Frequencies, entry)))
    }

    pub fn files(&self) -> impl Iterator<Item = (FileKind, u64)> {
        self.paged_files().map(|(kind, entry)| (kind, entry.number)).chain([(FileKind::Log, self.log.number)])
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes = [MAGIC.as_slice(), &FORMAT_VERSION.to_le_bytes(), &[0; 4], &self.to_bytes()?].concat();
        let checksum = checksum(&bytes);
        LittleEndian::write_u32(&mut bytes[12..], checksum);
        Ok(bytes)
    }

    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        if bytes.len() < HEADER || !bytes.starts_with(MAGIC) {
            return Err(Error::damaged(path, 0, "it does not start as a manifest does"));
        }
        if LittleEndian::read_u32(&bytes[12..]) != checksum(bytes) {
            return Err(Error::damaged(path, 0, "its checksum does not match"));
        }
        let found = LittleEndian::read_u32(&bytes[8..]);
        if found > FORMAT_VERSION {
            let path = path.parent().unwrap_or(path).to_owned();
            return Err(Error::NewerFormat { path, found, supported: FORMAT_VERSION });
        }
        Self::decode_unchecked(bytes).ok_or_else(|| Error::damaged(path, HEADER as u64, "it is malformed"))
    }

    /// Without looking at the header.
    pub fn decode_unchecked(bytes: &[u8]) -> Option<Self> {
        Self::from_bytes(bytes.get(HEADER..)?).filter(Self::is_sound)
    }

    /// A writer clears away files from `next_file` on, and counts on from there.
    fn is_sound(&self) -> bool {
        self.next_file < 1 << 62 && self.next_id <= 1 << 64 && self.files().all(|(_, number)| number < self.next_file)
    }
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&bytes[..12]);
    hasher.update(&bytes[HEADER..]);
    hasher.finalize()
}
