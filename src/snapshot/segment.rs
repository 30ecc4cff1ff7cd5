//! One segment as a snapshot sees it. This is the one place that lists a segment's files.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::HashTables;
use crate::error::{Error, Result};
use crate::family::Family;
use crate::storage::{FileKind, Folder, PagedFile, Postings, Rows, Segment, SegmentEntry, deletions};

/// A segment with its postings, and the rows that are dead in this snapshot.
#[derive(Clone)]
pub(crate) struct SegmentReader {
    pub rows: Arc<Segment>,
    pub tables: Arc<HashTables>,
    pub dead: Arc<RoaringBitmap>,
}

impl SegmentReader {
    /// Opens the segment that `entry` names. If it is among those `mapped` already, only its deletions are read.
    pub fn open(folder: &Folder, entry: &SegmentEntry, family: Family, mapped: &[Self]) -> Result<Self> {
        let mut segment = match mapped.iter().find(|segment| segment.has_files_of(entry)) {
            Some(segment) => segment.clone(),
            None => Self::map(folder, entry, family)?,
        };
        segment.dead = Arc::new(deletions::read(folder, entry, segment.rows.len())?);
        Ok(segment)
    }

    fn map(folder: &Folder, entry: &SegmentEntry, family: Family) -> Result<Self> {
        let postings = Postings::open(folder, entry.file(FileKind::POSTINGS, folder)?)?;
        let tables = HashTables::new(postings, family, &entry.calibration)
            .ok_or_else(|| Error::damaged(&folder.manifest_path(), 0, "a calibration in it is malformed"))?;
        let rows = entry.open_segment(folder)?;
        Ok(Self { rows: Arc::new(rows), tables: Arc::new(tables), dead: Arc::default() })
    }

    /// Its files, but for the deletions, which change during its life. A checkpoint names these in the manifest, which
    /// has them verified and in the end deleted; and another index adopts the segment by copying them.
    pub fn files(&self) -> Vec<&PagedFile> {
        vec![self.rows.file(), self.tables.postings.file()]
    }

    fn has_files_of(&self, entry: &SegmentEntry) -> bool {
        self.files().into_iter().map(PagedFile::entry).all(|file| entry.files.get(file.kind) == Some(file))
    }

    pub fn live(&self) -> usize {
        self.rows.len() as usize - self.dead.len() as usize
    }
}
