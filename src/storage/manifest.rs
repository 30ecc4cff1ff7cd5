//! The manifest: the one file that is ever replaced, and so the root of every snapshot.

use std::path::Path;

use byteorder::{ByteOrder, LittleEndian};

use super::extension::Extension;
use super::version::newer_feature;
use super::{FileKind, Folder, FormatVersion, Rows, Segment, Stored, v1, v2};
use crate::error::{Error, Result};

const MAGIC: &[u8; 8] = b"NEARKINM";

/// The magic number, the version, and the checksum of everything else. Every version keeps these sixteen bytes, which
/// is how a release tells a later format from damage.
const HEADER: usize = 16;

/// No index has used this many file numbers, and a writer that counts on from below it cannot overflow.
const MOST_FILES: u64 = 1 << 62;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Manifest {
    /// The format of the manifest itself. The files that it names may be older.
    pub version: FormatVersion,
    /// One more than the greatest integer id ever used, as of the start of the log.
    pub next_id: u128,
    /// Above the number of every file that a manifest has ever named.
    pub next_file: u64,
    pub log: LogEntry,
    /// The index's settings, as JSON.
    pub schema: Vec<u8>,
    /// Oldest first.
    pub segments: Vec<SegmentEntry>,
    /// The paged files that belong to no one segment.
    pub index_files: FileList,
    pub extensions: Vec<Extension>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct LogEntry {
    pub number: u64,
    /// Random, and part of every record's checksum, so that no other bytes can pass for a record of this log.
    pub salt: u64,
    /// The log holds at least this many good bytes: its length when a writer last closed it, or merged beside it.
    pub closed_length: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SegmentEntry {
    /// Its rows and its postings are always among them.
    pub files: FileList,
    /// In the format of the postings. It is measured on the finished file, which is why it cannot be in it.
    pub calibration: Vec<u8>,
    pub extensions: Vec<Extension>,
}

/// How a manifest names a paged file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileEntry {
    pub kind: FileKind,
    pub number: u64,
    pub length: u64,
    pub footer_length: u32,
    /// Covers the footer, which covers the page checksums, which cover the body.
    pub footer_checksum: u32,
}

/// The paged files of a segment, or of the index as a whole: at most one of each kind.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct FileList(Vec<FileEntry>);

impl FileList {
    pub fn get(&self, kind: FileKind) -> Option<FileEntry> {
        self.iter().find(|file| file.kind == kind)
    }

    /// Adds a file, in place of any of its kind.
    pub fn insert(&mut self, file: FileEntry) {
        self.remove(file.kind);
        self.0.push(file);
    }

    pub fn remove(&mut self, kind: FileKind) {
        self.0.retain(|file| file.kind != kind);
    }

    pub fn iter(&self) -> impl Iterator<Item = FileEntry> {
        self.0.iter().copied()
    }
}

impl FromIterator<FileEntry> for FileList {
    fn from_iter<I: IntoIterator<Item = FileEntry>>(files: I) -> Self {
        let mut list = Self::default();
        for file in files {
            list.insert(file);
        }
        list
    }
}

impl SegmentEntry {
    /// A file that every segment has.
    pub fn file(&self, kind: FileKind, folder: &Folder) -> Result<FileEntry> {
        let missing = || Error::damaged(&folder.manifest_path(), 0, format!("a segment in it has no {kind} file"));
        self.files.get(kind).ok_or_else(missing)
    }

    pub fn open_segment(&self, folder: &Folder) -> Result<Segment> {
        let segment = Segment::open(folder, self.file(FileKind::SEGMENT, folder)?)?;

        // Each live row takes bytes in the postings, which bounds the time and memory that a claim of rows can cost.
        if u64::from(segment.len()) > self.file(FileKind::POSTINGS, folder)?.length {
            return Err(segment.malformed(0));
        }
        Ok(segment)
    }
}

impl Manifest {
    /// Stands in for the manifest of an index that has none yet.
    pub fn empty(next_file: u64) -> Self {
        Self {
            version: FormatVersion::LATEST,
            next_id: 0,
            next_file,
            log: LogEntry::default(),
            schema: Vec::new(),
            segments: Vec::new(),
            index_files: FileList::default(),
            extensions: Vec::new(),
        }
    }

    /// Those of unknown kinds too, so that they are verified, and not swept away.
    pub fn paged_files(&self) -> impl Iterator<Item = FileEntry> {
        let of_segments = self.segments.iter().flat_map(|segment| segment.files.iter());
        of_segments.chain(self.index_files.iter())
    }

    /// The kind and number of every file that it names.
    pub fn files(&self) -> impl Iterator<Item = (FileKind, u64)> {
        self.paged_files().map(|file| (file.kind, file.number)).chain([(FileKind::LOG, self.log.number)])
    }

    /// The names of the optional files and fields in it that only a later release knows.
    pub fn unknown_parts(&self) -> Vec<String> {
        let files = self.paged_files().filter(|file| !file.kind.is_known());
        let fields = self.all_extensions().filter(|field| !field.is_known());
        files.map(|file| file.kind.file_name(file.number)).chain(fields.map(|field| field.tag.clone())).collect()
    }

    fn all_extensions(&self) -> impl Iterator<Item = &Extension> {
        self.segments.iter().flat_map(|segment| &segment.extensions).chain(&self.extensions)
    }

    /// Its bytes, in its own version.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let body = match self.version {
            FormatVersion::V1 => v1::Manifest::from(self).to_bytes()?,
            FormatVersion::V2 | FormatVersion::V3 => v2::Manifest::from(self).to_bytes()?,
        };
        Ok(with_header(self.version.number(), &body))
    }

    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        if bytes.len() < HEADER || !bytes.starts_with(MAGIC) {
            return Err(Error::damaged(path, 0, "it does not start as a manifest does"));
        }
        if LittleEndian::read_u32(&bytes[12..]) != checksum(bytes) {
            return Err(Error::damaged(path, 0, "its checksum does not match"));
        }
        let version = FormatVersion::stated(LittleEndian::read_u32(&bytes[8..]), path, 0)?;
        Self::decode_body(&bytes[HEADER..], version, path)
    }

    /// Without looking at the header, whose version may be the very thing that is damaged.
    pub fn decode_unchecked(bytes: &[u8], path: &Path) -> Option<Self> {
        let body = bytes.get(HEADER..)?;
        FormatVersion::ALL.into_iter().rev().find_map(|version| Self::decode_body(body, version, path).ok())
    }

    fn decode_body(body: &[u8], version: FormatVersion, path: &Path) -> Result<Self> {
        let malformed = || Error::damaged(path, HEADER as u64, "it is malformed");
        let manifest = match version {
            FormatVersion::V1 => Self::from(v1::Manifest::from_bytes(body).ok_or_else(malformed)?),
            FormatVersion::V2 | FormatVersion::V3 => {
                let stored = v2::Manifest::from_bytes(body).ok_or_else(malformed)?;
                if let Some(kind) = stored.required_kinds().find(|kind| !kind.is_known()) {
                    return Err(newer_feature(path, format!("a {kind} file")));
                }
                stored.into_live(version).ok_or_else(malformed)?
            }
        };
        for extension in manifest.all_extensions() {
            extension.check_understood(path)?;
        }
        if !manifest.is_sound() {
            return Err(malformed());
        }
        Ok(manifest)
    }

    /// A writer clears away files from `next_file` on, and counts on from there.
    fn is_sound(&self) -> bool {
        self.next_file < MOST_FILES
            && self.next_id <= 1 << 64
            && self.files().all(|(_, number)| number < self.next_file)
    }
}

fn with_header(version: u32, body: &[u8]) -> Vec<u8> {
    let mut bytes = [MAGIC.as_slice(), &version.to_le_bytes(), &[0; 4], body].concat();
    let checksum = checksum(&bytes);
    LittleEndian::write_u32(&mut bytes[12..], checksum);
    bytes
}

/// Of all but the four bytes that hold it.
fn checksum(bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&bytes[..12]);
    hasher.update(&bytes[HEADER..]);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> Result<Manifest> {
        Manifest::decode(bytes, Path::new("index/manifest"))
    }

    fn golden_manifests() -> Vec<Vec<u8>> {
        let indexes = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/v1")).unwrap();
        let folders = indexes.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
        folders.map(|folder| std::fs::read(folder.join("manifest")).unwrap()).collect()
    }

    #[test]
    fn the_frozen_types_give_the_bytes_that_format_1_wrote() {
        for bytes in golden_manifests() {
            let manifest = decode(&bytes).unwrap();
            assert_eq!(manifest.version, FormatVersion::V1);
            assert_eq!(manifest.encode().unwrap(), bytes);
        }
    }

    #[test]
    fn format_2_holds_all_that_format_1_did() {
        for bytes in golden_manifests() {
            let manifest = Manifest { version: FormatVersion::V2, ..decode(&bytes).unwrap() };
            assert_eq!(decode(&manifest.encode().unwrap()).unwrap(), manifest);
        }
    }

    #[test]
    fn either_version_is_recognised_under_a_ruined_header() {
        let old = decode(&golden_manifests()[0]).unwrap();
        // The manifests of formats 2 and 3 differ only in their headers.
        for version in [FormatVersion::V1, FormatVersion::V3] {
            let manifest = Manifest { version, ..old.clone() };
            let mut bytes = manifest.encode().unwrap();
            bytes[..HEADER].fill(0);
            assert_eq!(Manifest::decode_unchecked(&bytes, Path::new("manifest")), Some(manifest));
        }
    }

    #[test]
    fn a_later_version_is_newer_and_version_zero_is_damage() {
        let newer = decode(&with_header(4, b"anything")).unwrap_err();
        assert_eq!(newer.to_string(), "index has format version 4, but this release reads up to 3; upgrade Nearkin");

        let zero = decode(&with_header(0, b"anything"));
        assert!(matches!(zero, Err(Error::Damaged { reason, .. }) if reason.contains("version 0")));
    }

    #[test]
    fn a_file_of_an_unknown_kind_is_refused_only_if_it_is_required() {
        let mut manifest = Manifest { version: FormatVersion::V2, ..decode(&golden_manifests()[0]).unwrap() };
        let kind = FileKind::from_name("novel").unwrap();
        let novel = FileEntry { kind, ..manifest.paged_files().next().unwrap() };
        manifest.index_files.insert(novel);
        manifest.segments[0].files.insert(novel);
        assert_eq!(decode(&manifest.encode().unwrap()).unwrap(), manifest);

        for is_in_segment in [false, true] {
            let mut stored = v2::Manifest::from(&manifest);
            let files = if is_in_segment { &mut stored.segments[0].files } else { &mut stored.files };
            files.last_mut().unwrap().is_required = true;
            let outcome = decode(&with_header(2, &stored.to_bytes().unwrap()));
            assert!(matches!(outcome, Err(Error::NewerFeature { feature, .. }) if feature == "a novel file"));
        }
    }

    #[test]
    fn two_files_of_one_kind_are_damage() {
        let mut stored = v2::Manifest::from(&decode(&golden_manifests()[0]).unwrap());
        stored.segments[0].files[1].kind = "segment".into();
        assert!(matches!(decode(&with_header(2, &stored.to_bytes().unwrap())), Err(Error::Damaged { .. })));
    }

    #[test]
    fn numbers_that_a_writer_could_not_go_on_from_are_damage() {
        let sound = decode(&golden_manifests()[0]).unwrap();
        let last_file = sound.files().map(|(_, number)| number).max().unwrap();
        for manifest in [
            Manifest { next_file: last_file, ..sound.clone() },
            Manifest { next_file: MOST_FILES, ..sound.clone() },
            Manifest { next_id: (1 << 64) + 1, ..sound.clone() },
        ] {
            assert!(matches!(decode(&manifest.encode().unwrap()), Err(Error::Damaged { .. })));
        }
    }

    #[test]
    fn a_manifest_that_ends_within_its_header_is_damage() {
        let bytes = &golden_manifests()[0];
        assert!((0..=HEADER).all(|len| matches!(decode(&bytes[..len]), Err(Error::Damaged { .. }))));
    }
}
