//! One segment as a snapshot sees it. This is the one place that lists a segment's files.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{HashTables, Payloads, StoredUpdates, Updates};
use crate::error::{Error, Result};
use crate::family::Family;
use crate::record::{Id, Payload};
use crate::storage::{
    Dictionaries, FileKind, Folder, PagedFile, Postings, RowSketches, Rows, Segment, SegmentEntry, deletions,
};

/// A segment with its postings, and its rows' fates in this snapshot.
#[derive(Clone)]
pub(crate) struct SegmentReader {
    /// Its own payloads may be out of date: read them through the [`Rows`] of this reader.
    pub rows: Arc<Segment>,
    /// The same rows, with their columns.
    pub payloads: Arc<Payloads>,
    pub tables: Arc<HashTables>,
    pub sketches: Option<Arc<RowSketches>>,
    pub dead: Arc<RoaringBitmap>,
    pub updates: Updates,
}

impl SegmentReader {
    /// With no dead rows and no updates.
    pub fn new(payloads: Arc<Payloads>, tables: Arc<HashTables>, sketches: Option<Arc<RowSketches>>) -> Self {
        Self {
            rows: payloads.rows.clone(),
            payloads,
            tables,
            sketches,
            dead: Arc::default(),
            updates: Updates::default(),
        }
    }

    /// Opens the segment that `entry` names. It shares each file that one of those `mapped` has already.
    pub fn open(folder: &Folder, entry: &SegmentEntry, family: Family, mapped: &[Self]) -> Result<Self> {
        let postings = entry.file(FileKind::POSTINGS, folder)?;
        let tables = mapped.iter().map(|segment| &segment.tables);
        let tables = share_or(
            tables,
            |tables| tables.postings.file().entry() == postings,
            || {
                HashTables::new(Postings::open(folder, postings)?, family, &entry.calibration)
                    .ok_or_else(|| Error::damaged(&folder.manifest_path(), 0, "a calibration in it is malformed"))
            },
        )?;

        let payloads = mapped.iter().map(|segment| &segment.payloads);
        let rows = entry.file(FileKind::SEGMENT, folder)?;
        let columns = entry.files.get(FileKind::COLUMNS);
        let payloads = share_or(
            payloads,
            |payloads| payloads.has_files(rows, columns),
            || {
                let columns = columns.map(|file| Dictionaries::open(folder, file)).transpose()?;
                Ok(Payloads::new(Arc::new(entry.open_segment(folder)?), columns))
            },
        )?;

        let mut segment = Self::new(payloads, tables, None);
        if let Some(file) = entry.files.get(FileKind::SKETCHES) {
            let sketches = mapped.iter().filter_map(|segment| segment.sketches.as_ref());
            let is_same = |sketches: &RowSketches| sketches.file().entry() == file;
            segment.sketches = Some(share_or(sketches, is_same, || RowSketches::open(folder, file))?);
        }
        if let Some(rows) = entry.files.get(FileKind::UPDATES) {
            let columns = entry.files.get(FileKind::UPDATE_COLUMNS);
            let stored = mapped.iter().filter_map(|segment| segment.updates.stored.as_ref());
            let is_same = |stored: &StoredUpdates| stored.payloads.has_files(rows, columns);
            let open = || Payloads::open(folder, rows, columns).map(StoredUpdates::new);
            segment.updates.stored = Some(share_or(stored, is_same, open)?);
        }
        segment.dead = Arc::new(deletions::read(folder, entry, segment.rows.len())?);
        Ok(segment)
    }

    /// Its files, but for the deletions. A checkpoint names these in the manifest, which has them verified and in the
    /// end deleted; and another index adopts the segment by copying them.
    pub fn files(&self) -> Vec<&PagedFile> {
        let mut files: Vec<&PagedFile> = self.payloads.files().collect();
        files.push(self.tables.postings.file());
        files.extend(self.sketches.as_deref().map(RowSketches::file));
        files.extend(self.updates.stored.iter().flat_map(|stored| stored.payloads.files()));
        files
    }

    pub fn live(&self) -> usize {
        self.rows.len() as usize - self.dead.len() as usize
    }
}

fn share_or<'a, T: 'a>(
    mut mapped: impl Iterator<Item = &'a Arc<T>>,
    is_same: impl Fn(&T) -> bool,
    open: impl FnOnce() -> Result<T>,
) -> Result<Arc<T>> {
    match mapped.find(|each| is_same(each)) {
        Some(shared) => Ok(shared.clone()),
        None => open().map(Arc::new),
    }
}

impl Rows for SegmentReader {
    fn len(&self) -> u32 {
        self.rows.len()
    }

    fn item_bytes(&self) -> usize {
        self.rows.item_bytes()
    }

    fn id(&self, row: u32) -> Result<Id> {
        self.rows.id(row)
    }

    fn item(&self, row: u32) -> Result<&[u8]> {
        self.rows.item(row)
    }

    fn items<'a>(&'a self, rows: &[u32], out: &mut [&'a [u8]]) -> Result<()> {
        self.rows.items(rows, out)
    }

    fn payload(&self, row: u32) -> Result<Option<Payload>> {
        self.updates.payload(&self.rows, row)
    }

    fn malformed(&self, row: u32) -> Error {
        self.rows.malformed(row)
    }
}
