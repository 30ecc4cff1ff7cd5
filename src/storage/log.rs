//! The write-ahead log: the commits since the last checkpoint.
//!
//! A log only grows. Each commit is one record, padded to whole sectors, so that tearing one cannot harm another.

use std::path::Path;

use byteorder::{ByteOrder, LittleEndian};

use super::changes::Unreadable;
use super::fs::Handle;
use super::version::newer_feature;
use super::{Changes, FileKind, Folder, FormatVersion, LogEntry};
use crate::error::{Error, Result};

/// The most that a loss of power is assumed to ruin around a write: the physical sector of today's disks.
const SECTOR: usize = 4096;

/// A record starts with its checksum (`u32`), the length of its changes (`u32`), its sequence number (`u64`) and the
/// log's salt (`u64`).
const RECORD_HEADER: usize = 24;

/// No writer lets a log grow to much over half of this. A longer log is damaged, and is not read into memory.
const MOST_BYTES: u64 = 64 << 20;

/// What a log holds.
#[derive(Debug, Default)]
pub(crate) struct Log {
    pub commits: Vec<Changes>,
    /// The bytes that hold whole commits.
    pub length: u64,
    /// The bytes in the file, a torn end included.
    pub file_length: u64,
}

impl Log {
    pub fn read(folder: &Folder, entry: LogEntry) -> Result<Self> {
        let mut file = folder.open(FileKind::LOG, entry.number)?;
        let mut read = || Self::parse(&file.read_all(MOST_BYTES)?, entry, &file.path);
        match read() {
            // A read is not atomic: it may catch half of one commit that is being written, and all of the next.
            Err(Error::Damaged { .. }) => read(),
            outcome => outcome,
        }
    }

    /// Every commit that is whole, wherever it lies, and what is wrong with the log if anything is.
    pub fn salvage(folder: &Folder, entry: LogEntry) -> (Self, Option<Error>) {
        if let Ok(log) = Self::read(folder, entry) {
            return (log, None);
        }
        let bytes = match folder.open(FileKind::LOG, entry.number).and_then(|mut file| file.read_all(MOST_BYTES)) {
            Ok(bytes) => bytes,
            Err(error) => return (Self::default(), Some(error)),
        };

        let commits = whole_records(&bytes, entry.salt).filter_map(|record| Changes::parse(record.changes).ok());
        let damage = Self::parse(&bytes, entry, &folder.path_of(FileKind::LOG, entry.number)).err();
        (Self { commits: commits.collect(), ..Self::default() }, damage)
    }

    pub fn parse(bytes: &[u8], entry: LogEntry, path: &Path) -> Result<Self> {
        let version = FileKind::LOG.read_header(bytes, path, 0)?;
        if !bytes.starts_with(&preamble(version)) {
            return Err(Error::damaged(path, 0, "it does not start as a log does"));
        }

        let mut commits = Vec::new();
        let mut at = SECTOR;
        while let Some(record) = Record::parse(&bytes[at..], entry.salt) {
            let malformed = || Error::damaged(path, at as u64, "the commit there is malformed");
            if record.sequence != commits.len() as u64 {
                return Err(malformed());
            }
            match (Changes::parse(record.changes), version) {
                (Ok(changes), _) => commits.push(changes),
                (Err(Unreadable::Malformed), _) => return Err(malformed()),
                // Format 1 has no other kinds. From format 2 on, a later release may add one.
                (Err(Unreadable::UnknownKind(_)), FormatVersion::V1) => return Err(malformed()),
                (Err(Unreadable::UnknownKind(kind)), _) => {
                    return Err(newer_feature(path, format!("a change of kind {kind} in its log")));
                }
            }
            at += record_length(record.changes.len());
        }

        // What follows is a torn write only if no writer vouched for it, and none wrote anything after it.
        if (at as u64) < entry.closed_length {
            let reason = "the commit there is cut short or does not match its checksum";
            return Err(Error::damaged(path, at as u64, reason));
        }
        if whole_records(&bytes[at..], entry.salt).next().is_some() {
            return Err(Error::damaged(path, at as u64, "the commit there is unreadable, but a later one is whole"));
        }
        Ok(Self { commits, length: at as u64, file_length: bytes.len() as u64 })
    }

    /// The bytes that a commit takes in the log.
    pub fn space_for(changes: &Changes) -> u64 {
        record_length(changes.as_bytes().len()) as u64
    }
}

/// The first sector of every log.
fn preamble(version: FormatVersion) -> Vec<u8> {
    let mut bytes = FileKind::LOG.header(version).to_vec();
    bytes.resize(SECTOR, 0);
    bytes
}

fn record_length(changes: usize) -> usize {
    (RECORD_HEADER + changes).next_multiple_of(SECTOR)
}

fn whole_records(bytes: &[u8], salt: u64) -> impl Iterator<Item = Record<'_>> {
    (0..bytes.len()).step_by(SECTOR).filter_map(move |at| Record::parse(&bytes[at..], salt))
}

/// One commit.
struct Record<'a> {
    sequence: u64,
    changes: &'a [u8],
}

impl<'a> Record<'a> {
    /// The record at the start of `bytes`, if a whole one is there.
    fn parse(bytes: &'a [u8], salt: u64) -> Option<Self> {
        let header = bytes.get(..RECORD_HEADER)?;
        if LittleEndian::read_u64(&header[16..]) != salt {
            return None;
        }
        let len = LittleEndian::read_u32(&header[4..]) as usize;
        if crc32fast::hash(bytes.get(4..record_length(len))?) != LittleEndian::read_u32(header) {
            return None;
        }
        Some(Self { sequence: LittleEndian::read_u64(&header[8..]), changes: &bytes[RECORD_HEADER..][..len] })
    }

    fn encode(&self, salt: u64) -> Vec<u8> {
        let mut bytes = vec![0; record_length(self.changes.len())];
        LittleEndian::write_u32(&mut bytes[4..], self.changes.len() as u32);
        LittleEndian::write_u64(&mut bytes[8..], self.sequence);
        LittleEndian::write_u64(&mut bytes[16..], salt);
        bytes[RECORD_HEADER..][..self.changes.len()].copy_from_slice(self.changes);

        let checksum = crc32fast::hash(&bytes[4..]);
        LittleEndian::write_u32(&mut bytes, checksum);
        bytes
    }
}

pub(crate) struct LogWriter {
    file: Handle,
    salt: u64,
    sequence: u64,
}

impl LogWriter {
    /// Starts a log that holds these commits, and syncs it.
    pub fn create_with(folder: &Folder, number: u64, commits: &[Changes]) -> Result<(Self, LogEntry)> {
        // The system is asked, because a generator's state would be the same in every child of a fork.
        let random =
            getrandom::u64().map_err(|cause| Error::io("draw a random number for", folder.path())(cause.into()))?;
        // It is never zero, so that a zeroed sector has the wrong salt.
        let salt = random.max(1);

        let mut bytes = preamble(FormatVersion::LATEST);
        for (sequence, changes) in (0..).zip(commits) {
            bytes.extend(Record { sequence, changes: changes.as_bytes() }.encode(salt));
        }
        let mut file = folder.create(FileKind::LOG, number)?;
        file.append(&bytes)?;
        file.sync()?;

        let entry = LogEntry { number, salt, closed_length: bytes.len() as u64 };
        Ok((Self { file, salt, sequence: commits.len() as u64 }, entry))
    }

    /// Goes on with a log of the latest version that was closed after `commits` commits, and has not grown since.
    pub fn resume(folder: &Folder, entry: LogEntry, commits: usize) -> Result<Self> {
        let file = folder.open_to_append(FileKind::LOG, entry.number)?;
        Ok(Self { file, salt: entry.salt, sequence: commits as u64 })
    }

    /// Appends a commit and syncs it. After an error the log may have a torn end, so the writer is used up.
    pub fn commit(mut self, changes: &Changes) -> Result<Self> {
        let record = Record { sequence: self.sequence, changes: changes.as_bytes() };
        self.file.append(&record.encode(self.salt))?;
        self.file.sync()?;
        self.sequence += 1;
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::Change;

    const ENTRY: LogEntry = LogEntry { number: 1, salt: 5, closed_length: 0 };

    /// Parses a log that states this version, and has one commit.
    fn parse(version: u32, changes: &[u8]) -> Result<Log> {
        let mut bytes = FileKind::LOG.header_stating(version).to_vec();
        bytes.resize(SECTOR, 0);
        bytes.extend(Record { sequence: 0, changes }.encode(ENTRY.salt));
        Log::parse(&bytes, ENTRY, Path::new("index/log"))
    }

    #[test]
    fn changes_come_back_from_a_log_of_either_version() {
        let written = [Change::Add { id: "é".into(), item: b"item", payload: b"" }, Change::Delete { id: 7.into() }];
        let mut changes = Changes::default();
        for change in &written {
            changes.push(change);
        }

        for version in [1, 2] {
            let log = parse(version, changes.as_bytes()).unwrap();
            assert_eq!(Vec::from_iter(log.commits[0].iter()), written);
            assert_eq!(log.commits[0].adds(), 1);
        }
    }

    #[test]
    fn a_later_version_is_newer_and_version_zero_is_damage() {
        assert!(matches!(parse(4, &[]), Err(Error::NewerFormat { found: 4, supported: 3, .. })));
        assert!(matches!(parse(0, &[]), Err(Error::Damaged { reason, .. }) if reason.contains("version 0")));
    }

    #[test]
    fn a_flipped_bit_in_the_header_is_never_taken_for_another_version() {
        for version in FormatVersion::ALL {
            for bit in 0..128 {
                let mut bytes = preamble(version);
                bytes[bit / 8] ^= 1 << (bit % 8);
                assert!(matches!(Log::parse(&bytes, ENTRY, Path::new("log")), Err(Error::Damaged { .. })));
            }
        }
    }

    #[test]
    fn an_unknown_kind_of_change_is_newer_in_format_2_and_damage_in_format_1() {
        assert!(matches!(parse(2, &[8]), Err(Error::NewerFeature { .. })));
        assert!(matches!(parse(1, &[8]), Err(Error::Damaged { offset: 4096, .. })));
    }
}
