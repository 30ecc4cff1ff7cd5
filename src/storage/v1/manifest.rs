//! The manifest of format 1, which has a fixed place for each kind of file.

use rkyv::{Archive, Deserialize, Serialize};

use crate::storage::{FileKind, FormatVersion, manifest as live};

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Manifest {
    next_id: u128,
    next_file: u64,
    log: LogEntry,
    schema: Vec<u8>,
    segments: Vec<SegmentEntry>,
    frequencies: Option<FileEntry>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct LogEntry {
    number: u64,
    salt: u64,
    closed_length: u64,
}

#[derive(Archive, Serialize, Deserialize)]
struct SegmentEntry {
    segment: FileEntry,
    postings: FileEntry,
    deletions: Option<FileEntry>,
    calibration: Vec<u8>,
}

#[derive(Default, Archive, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    number: u64,
    length: u64,
    footer_length: u32,
    footer_checksum: u32,
}

impl From<Manifest> for live::Manifest {
    fn from(stored: Manifest) -> Self {
        let frequencies = stored.frequencies.map(|file| file.into_live(FileKind::FREQUENCIES));
        Self {
            version: FormatVersion::V1,
            next_id: stored.next_id,
            next_file: stored.next_file,
            log: stored.log.into(),
            schema: stored.schema,
            segments: stored.segments.into_iter().map(Into::into).collect(),
            index_files: frequencies.into_iter().collect(),
            extensions: Vec::new(),
        }
    }
}

/// Only for a manifest that was read from format 1, and so holds nothing for which there is no place here.
impl From<&live::Manifest> for Manifest {
    fn from(manifest: &live::Manifest) -> Self {
        Self {
            next_id: manifest.next_id,
            next_file: manifest.next_file,
            log: manifest.log.into(),
            schema: manifest.schema.clone(),
            segments: manifest.segments.iter().map(Into::into).collect(),
            frequencies: manifest.index_files.get(FileKind::FREQUENCIES).map(Into::into),
        }
    }
}

impl From<SegmentEntry> for live::SegmentEntry {
    fn from(stored: SegmentEntry) -> Self {
        let mut files = live::FileList::default();
        files.insert(stored.segment.into_live(FileKind::SEGMENT));
        files.insert(stored.postings.into_live(FileKind::POSTINGS));
        if let Some(deletions) = stored.deletions {
            files.insert(deletions.into_live(FileKind::DELETIONS));
        }
        Self { files, calibration: stored.calibration, extensions: Vec::new() }
    }
}

impl From<&live::SegmentEntry> for SegmentEntry {
    fn from(segment: &live::SegmentEntry) -> Self {
        let file = |kind| segment.files.get(kind).map(FileEntry::from);
        debug_assert!(file(FileKind::SEGMENT).is_some() && file(FileKind::POSTINGS).is_some());
        Self {
            segment: file(FileKind::SEGMENT).unwrap_or_default(),
            postings: file(FileKind::POSTINGS).unwrap_or_default(),
            deletions: file(FileKind::DELETIONS),
            calibration: segment.calibration.clone(),
        }
    }
}

impl From<LogEntry> for live::LogEntry {
    fn from(LogEntry { number, salt, closed_length }: LogEntry) -> Self {
        Self { number, salt, closed_length }
    }
}

impl From<live::LogEntry> for LogEntry {
    fn from(live::LogEntry { number, salt, closed_length }: live::LogEntry) -> Self {
        Self { number, salt, closed_length }
    }
}

impl FileEntry {
    pub fn into_live(self, kind: FileKind) -> live::FileEntry {
        let Self { number, length, footer_length, footer_checksum } = self;
        live::FileEntry { kind, number, length, footer_length, footer_checksum }
    }
}

impl From<live::FileEntry> for FileEntry {
    fn from(live::FileEntry { kind: _, number, length, footer_length, footer_checksum }: live::FileEntry) -> Self {
        Self { number, length, footer_length, footer_checksum }
    }
}
