//! The manifest of format 2, which lists files by kind and has tagged fields, so that either can be added to.

use rkyv::{Archive, Deserialize, Serialize};

use super::{FileEntry, LogEntry};
use crate::storage::extension::Extension;
use crate::storage::{FileKind, FormatVersion, manifest as live};

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct Manifest {
    next_id: u128,
    next_file: u64,
    log: LogEntry,
    schema: Vec<u8>,
    pub segments: Vec<SegmentEntry>,
    pub files: Vec<ListedFile>,
    fields: Vec<Field>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct SegmentEntry {
    pub files: Vec<ListedFile>,
    calibration: Vec<u8>,
    fields: Vec<Field>,
}

#[derive(Archive, Serialize, Deserialize)]
pub(crate) struct ListedFile {
    entry: FileEntry,
    pub kind: Vec<u8>,
    pub is_required: bool,
}

#[derive(Archive, Serialize, Deserialize)]
struct Field {
    value: Vec<u8>,
    tag: Vec<u8>,
    is_required: bool,
}

impl Manifest {
    /// The kinds of file that a release must know in order to read this index.
    pub fn required_kinds(&self) -> impl Iterator<Item = FileKind> {
        let files = self.segments.iter().flat_map(|segment| &segment.files).chain(&self.files);
        files.filter(|file| file.is_required).filter_map(ListedFile::kind)
    }

    /// `None` if a list of files is malformed.
    pub fn into_live(self, version: FormatVersion) -> Option<live::Manifest> {
        Some(live::Manifest {
            version,
            next_id: self.next_id,
            next_file: self.next_file,
            log: self.log.into(),
            schema: self.schema,
            segments: self.segments.into_iter().map(SegmentEntry::into_live).collect::<Option<_>>()?,
            index_files: live_files(self.files)?,
            extensions: self.fields.into_iter().map(Into::into).collect(),
        })
    }
}

impl From<&live::Manifest> for Manifest {
    fn from(manifest: &live::Manifest) -> Self {
        Self {
            next_id: manifest.next_id,
            next_file: manifest.next_file,
            log: manifest.log.into(),
            schema: manifest.schema.clone(),
            segments: manifest.segments.iter().map(Into::into).collect(),
            files: manifest.index_files.iter().map(Into::into).collect(),
            fields: manifest.extensions.iter().map(Into::into).collect(),
        }
    }
}

impl SegmentEntry {
    fn into_live(self) -> Option<live::SegmentEntry> {
        Some(live::SegmentEntry {
            files: live_files(self.files)?,
            calibration: self.calibration,
            extensions: self.fields.into_iter().map(Into::into).collect(),
        })
    }
}

impl From<&live::SegmentEntry> for SegmentEntry {
    fn from(segment: &live::SegmentEntry) -> Self {
        Self {
            files: segment.files.iter().map(Into::into).collect(),
            calibration: segment.calibration.clone(),
            fields: segment.extensions.iter().map(Into::into).collect(),
        }
    }
}

impl ListedFile {
    fn kind(&self) -> Option<FileKind> {
        FileKind::from_name(str::from_utf8(&self.kind).ok()?)
    }
}

impl From<live::FileEntry> for ListedFile {
    fn from(file: live::FileEntry) -> Self {
        // A manifest that requires a kind unknown to this release is never read, so no flag is lost here.
        Self { entry: file.into(), kind: file.kind.to_string().into_bytes(), is_required: file.kind.is_required() }
    }
}

/// `None` if a kind is malformed, or comes twice.
fn live_files(stored: Vec<ListedFile>) -> Option<live::FileList> {
    let mut files = live::FileList::default();
    for file in stored {
        let kind = file.kind()?;
        if files.get(kind).is_some() {
            return None;
        }
        files.insert(file.entry.into_live(kind));
    }
    Some(files)
}

impl From<Field> for Extension {
    fn from(stored: Field) -> Self {
        let tag = String::from_utf8_lossy(&stored.tag).into_owned();
        Self { tag, is_required: stored.is_required, value: stored.value }
    }
}

impl From<&Extension> for Field {
    fn from(field: &Extension) -> Self {
        Self { value: field.value.clone(), tag: field.tag.clone().into_bytes(), is_required: field.is_required }
    }
}
