//! The footer of a paged file, which gives its version and says where its sections lie.
//!
//! The manifest holds the footer's checksum, so a file is opened with one small read, and no page of its body need be
//! sound for that.

use std::path::{Path, PathBuf};

use byteorder::{ByteOrder, LittleEndian};

use super::extension::Extension;
use super::file_kind::{HEADER, MAGIC};
use super::fs::Handle;
use super::page::{CHECKSUM, PAGE};
use super::{FileEntry, FileKind, FormatVersion, Stored, v1, v2};
use crate::error::{Error, Result};

/// In every version, a footer ends with the body's length (`u64`) and the checksum of the page checksums (`u32`).
const TRAILER: usize = 12;

/// A range of the body. It starts at a multiple of 64.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Section {
    pub offset: u64,
    pub len: u64,
}

impl Section {
    /// How many values it holds, if it is an array of them.
    #[inline]
    pub fn count<T>(self) -> usize {
        self.len as usize / size_of::<T>()
    }
}

/// What one kind of file keeps in its footer, with the frozen type that each version stores it as.
pub(crate) trait Layout: Sized {
    type V1: Stored + Into<Self>;
    type V2: Stored + Into<Self> + From<Self>;

    /// Called for each extra section of the file.
    fn note_extra(&mut self, _tag: &str, _section: Section) {}
}

/// For a file that has one section.
impl Layout for Section {
    type V1 = v1::Section;
    type V2 = v2::Section;
}

/// A footer that has passed its checksum.
pub(super) struct Footer {
    /// All that comes before the trailer.
    contents: Vec<u8>,
    pub body_len: usize,
    pub checksums_checksum: u32,
    path: PathBuf,
    entry: FileEntry,
}

impl Footer {
    pub fn read(file: &mut Handle, entry: FileEntry) -> Result<Self> {
        let length = file.len()?;
        if length != entry.length {
            let reason = format!("it has {length} bytes instead of {}", entry.length);
            return Err(Error::damaged(&file.path, length.min(entry.length), reason));
        }

        let start = start_of(entry);
        let mut contents = vec![0; (length - start) as usize];
        file.read_at(start, &mut contents)?;
        if contents.len() < TRAILER || crc32fast::hash(&contents) != entry.footer_checksum {
            return Err(Error::damaged(&file.path, start, "its footer's checksum does not match"));
        }

        // The body and its page checksums must fill the file up to the footer. Every later read relies on that.
        let trailer = contents.split_off(contents.len() - TRAILER);
        let body_len = LittleEndian::read_u64(&trailer);
        let checksums_len = CHECKSUM as u64 * body_len.div_ceil(PAGE as u64);
        if body_len.checked_add(checksums_len) != Some(start) {
            return Err(malformed(&file.path, entry));
        }

        Ok(Self {
            contents,
            body_len: body_len as usize,
            checksums_checksum: LittleEndian::read_u32(&trailer[8..]),
            path: file.path.clone(),
            entry,
        })
    }

    /// The footer of a file of the latest version.
    pub fn encode<L: Layout>(
        kind: FileKind,
        layout: L,
        extras: Vec<Extension<Section>>,
        body_len: u64,
        checksums_checksum: u32,
    ) -> Result<Vec<u8>> {
        let layout = L::V2::from(layout).to_bytes()?;
        let stored = v2::Footer { layout, extras: extras.into_iter().map(Into::into).collect() };

        let mut bytes = kind.header(FormatVersion::LATEST).to_vec();
        bytes.extend_from_slice(&stored.to_bytes()?);
        bytes.extend_from_slice(&body_len.to_le_bytes());
        bytes.extend_from_slice(&checksums_checksum.to_le_bytes());
        Ok(bytes)
    }

    /// From format 2 on, a footer starts with a copy of the file's header. One of format 1 cannot be taken for that:
    /// it starts with a multiple of 64, which `N` is not, or has a boolean where the magic number has `K`.
    pub fn version(&self) -> Result<FormatVersion> {
        if !self.contents.starts_with(MAGIC) {
            return Ok(FormatVersion::V1);
        }
        self.entry.kind.read_header(&self.contents, &self.path, start_of(self.entry))
    }

    /// Refuses a file that has a required section which this release does not know.
    pub fn layout<L: Layout>(&self) -> Result<L> {
        let malformed = || malformed(&self.path, self.entry);
        match self.version()? {
            FormatVersion::V1 => Ok(L::V1::from_bytes(&self.contents).ok_or_else(malformed)?.into()),
            FormatVersion::V2 | FormatVersion::V3 => {
                let stored = v2::Footer::from_bytes(&self.contents[HEADER..]).ok_or_else(malformed)?;
                let extras = Vec::from_iter(stored.extras.into_iter().map(Extension::from));
                for extra in &extras {
                    extra.check_understood(&self.path)?;
                }
                let mut layout: L = L::V2::from_bytes(&stored.layout).ok_or_else(malformed)?.into();
                for extra in &extras {
                    layout.note_extra(&extra.tag, extra.value);
                }
                Ok(layout)
            }
        }
    }
}

fn start_of(entry: FileEntry) -> u64 {
    entry.length.saturating_sub(entry.footer_length.into())
}

pub(super) fn malformed(path: &Path, entry: FileEntry) -> Error {
    Error::damaged(path, start_of(entry), "its footer is malformed")
}
