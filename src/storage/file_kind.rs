//! The kinds of numbered file: their names, and the header that each starts with.

use std::ffi::OsStr;
use std::fmt;
use std::path::Path;

use byteorder::{ByteOrder, LittleEndian};

use super::FormatVersion;
use crate::error::{Error, Result};

pub(super) const MAGIC: &[u8; 7] = b"NEARKIN";

/// The magic number, a letter for the kind, the version, and the checksum of those twelve bytes.
pub(super) const HEADER: usize = 16;

/// The format's limit on the name of a kind.
const LONGEST_NAME: usize = 16;

/// Ends the name of every kind of file that format 1 did not have. A writer can thus tell the leftovers of a kind that
/// it does not know from files that a user put in the folder.
const EXTRA_SUFFIX: &str = ".extra";

/// A kind of numbered file, which may be one that only a later release knows. It is a name of lower-case letters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileKind {
    /// Padded with zeros.
    letters: [u8; LONGEST_NAME],
}

impl FileKind {
    pub const LOG: Self = Self::new("log");
    pub const SEGMENT: Self = Self::new("segment");
    pub const POSTINGS: Self = Self::new("postings");
    pub const DELETIONS: Self = Self::new("deletions");
    pub const FREQUENCIES: Self = Self::new("frequencies");
    /// The sample queries, laid out as a segment.
    pub const QUERIES: Self = Self::new("queries");
    /// The fields of a segment's payloads, as dictionaries.
    pub const COLUMNS: Self = Self::new("columns");
    pub const SKETCHES: Self = Self::new("sketches");
    pub const LINKS: Self = Self::new("links");
    /// Payloads that take the place of a segment's own, laid out as a segment whose ids are their rows.
    pub const UPDATES: Self = Self::new("updates");
    /// The columns of those.
    pub const UPDATE_COLUMNS: Self = Self::new("updatecolumns");

    /// The kinds without which an index would be misread. A release that does not know one refuses the index.
    const REQUIRED: &[Self] =
        &[Self::LOG, Self::SEGMENT, Self::POSTINGS, Self::DELETIONS, Self::FREQUENCIES, Self::UPDATES];

    /// The kinds that a release may pass over, and drop when it writes, if it does not know them.
    const OPTIONAL: &[Self] = &[Self::QUERIES, Self::COLUMNS, Self::SKETCHES, Self::LINKS, Self::UPDATE_COLUMNS];

    /// The kinds whose file names have no [`EXTRA_SUFFIX`]. This list never grows.
    const OF_FORMAT_1: [Self; 5] = [Self::LOG, Self::SEGMENT, Self::POSTINGS, Self::DELETIONS, Self::FREQUENCIES];

    const fn new(name: &str) -> Self {
        let mut letters = [0; LONGEST_NAME];
        letters.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
        Self { letters }
    }

    /// `None` unless the name is well formed. It becomes part of a path, so it must not be able to leave the folder.
    pub fn from_name(name: &str) -> Option<Self> {
        let is_word = (1..=LONGEST_NAME).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_lowercase());
        is_word.then(|| Self::new(name))
    }

    pub fn is_required(self) -> bool {
        Self::REQUIRED.contains(&self)
    }

    pub fn is_known(self) -> bool {
        self.is_required() || Self::OPTIONAL.contains(&self)
    }

    pub(super) fn file_name(self, number: u64) -> String {
        let suffix = if Self::OF_FORMAT_1.contains(&self) { "" } else { EXTRA_SUFFIX };
        format!("{number:08}.{self}{suffix}")
    }

    /// The kind and number of a file, if its name is just what [`FileKind::file_name`] would give it.
    pub(super) fn parse_file_name(name: &OsStr) -> Option<(Self, u64)> {
        let name = name.to_str()?;
        let (number, rest) = name.split_once('.')?;
        let number = number.parse().ok()?;
        let kind = Self::from_name(rest.strip_suffix(EXTRA_SUFFIX).unwrap_or(rest))?;
        (kind.file_name(number) == name).then_some((kind, number))
    }

    /// What a file of this kind starts with.
    pub(super) fn header(self, version: FormatVersion) -> [u8; HEADER] {
        self.header_stating(version.number())
    }

    pub(super) fn header_stating(self, version: u32) -> [u8; HEADER] {
        let mut header = [0; HEADER];
        header[..7].copy_from_slice(MAGIC);
        header[7] = self.letters[0].to_ascii_uppercase();
        LittleEndian::write_u32(&mut header[8..], version);

        // Format 1 left the place of the checksum empty.
        if version != FormatVersion::V1.number() {
            let checksum = crc32fast::hash(&header[..12]);
            LittleEndian::write_u32(&mut header[12..], checksum);
        }
        header
    }

    /// The version in the header that `bytes` start with. They lie at `offset` in the file at `path`.
    pub(super) fn read_header(self, bytes: &[u8], path: &Path, offset: u64) -> Result<FormatVersion> {
        if let Some(header) = bytes.get(..HEADER) {
            let version = LittleEndian::read_u32(&header[8..]);
            if header == self.header_stating(version) {
                return FormatVersion::stated(version, path, offset);
            }
        }
        Err(Error::damaged(path, offset, format!("it does not start as a {self} does")))
    }
}

impl fmt::Display for FileKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(String::from_utf8_lossy(&self.letters).trim_end_matches('\0'))
    }
}

impl fmt::Debug for FileKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_file_names_are_recognised() {
        let parse = |name: &str| FileKind::parse_file_name(name.as_ref());
        assert_eq!(parse("00000007.segment"), Some((FileKind::SEGMENT, 7)));
        assert_eq!(parse("123456789.columns.extra"), Some((FileKind::new("columns"), 123_456_789)));

        for name in ["7.segment", "+0000007.log", "20240101.txt", "00000007.segment.extra", "00000007..extra", "lock"] {
            assert_eq!(parse(name), None, "{name}");
        }
    }

    #[test]
    fn the_name_of_a_kind_cannot_leave_the_folder() {
        for name in ["", "../x", "a/b", "a.b", "Segment", "seventeenlettersx"] {
            assert_eq!(FileKind::from_name(name), None, "{name}");
        }
    }
}
