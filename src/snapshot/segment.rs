//! One segment as a snapshot sees it. This is the one place that lists a segment's files.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{HashTables, Links, Payloads, StoredUpdates, Updates};
use crate::error::{Error, Result};
use crate::family::Family;
use crate::record::{Id, Payload};
use crate::storage::{
    Dictionaries, Extension, FileEntry, FileKind, Folder, LINK_CALIBRATION, LinksFile, PagedFile, Postings,
    RowSketches, Rows, Segment, SegmentEntry, deletions,
};

/// Some records, their fates in this snapshot, and the indexes over them.
#[derive(Clone)]
pub(crate) struct SegmentReader {
    /// Its own payloads may be out of date: read them through the [`Rows`] of this reader.
    pub rows: Arc<Segment>,
    /// The same rows, with their columns.
    pub payloads: Arc<Payloads>,
    pub dead: Arc<RoaringBitmap>,
    /// The file that lists dead rows, with their number. No row comes back to life, so that tells if it is current.
    pub stored_dead: Option<(FileEntry, u64)>,
    pub updates: Updates,
    /// `None` only on the way into a manifest. They are built last, so that no row is hashed only to be merged.
    pub indexes: Option<Indexes>,
}

/// What is worked out from a segment's items.
#[derive(Clone)]
pub(crate) struct Indexes {
    pub tables: Arc<HashTables>,
    pub sketches: Option<Arc<RowSketches>>,
    pub links: Option<Arc<Links>>,
}

impl SegmentReader {
    /// With no dead rows, no updates and no indexes.
    pub fn of_rows(rows: impl Into<Arc<Segment>>) -> Self {
        Self::of_payloads(Arc::new(Payloads::new(rows.into(), None)))
    }

    fn of_payloads(payloads: Arc<Payloads>) -> Self {
        let rows = payloads.rows.clone();
        Self { rows, payloads, dead: Arc::default(), stored_dead: None, updates: Updates::default(), indexes: None }
    }

    /// Opens the segment that `entry` names. It shares each file that one of those `mapped` has already.
    pub fn open(folder: &Folder, entry: &SegmentEntry, family: Family, mapped: &[Self]) -> Result<Self> {
        let rows = entry.file(FileKind::SEGMENT, folder)?;
        let columns = entry.files.get(FileKind::COLUMNS);
        let mut segment = Self::of_payloads(share_or(
            mapped.iter().map(|segment| &segment.payloads),
            |payloads| payloads.has_files(rows, columns),
            || {
                let columns = columns.map(|file| Dictionaries::open(folder, file)).transpose()?;
                Ok(Payloads::new(Arc::new(entry.open_segment(folder)?), columns))
            },
        )?);
        segment.indexes = Some(Indexes::open(folder, entry, family, mapped)?);

        if let Some(rows) = entry.files.get(FileKind::UPDATES) {
            let columns = entry.files.get(FileKind::UPDATE_COLUMNS);
            let stored = mapped.iter().filter_map(|segment| segment.updates.stored.as_ref());
            let is_same = |stored: &StoredUpdates| stored.payloads.has_files(rows, columns);
            let open = || Payloads::open(folder, rows, columns).map(StoredUpdates::new);
            segment.updates.stored = Some(share_or(stored, is_same, open)?);
        }
        segment.dead = Arc::new(deletions::read(folder, entry, segment.rows.len())?);
        segment.stored_dead = entry.files.get(FileKind::DELETIONS).map(|file| (file, segment.dead.len()));
        Ok(segment)
    }

    /// Its files, but for the deletions. A checkpoint names these in the manifest, which has them verified and in the
    /// end deleted; and another index adopts the segment by copying them.
    pub fn files(&self) -> Vec<&PagedFile> {
        let mut files: Vec<&PagedFile> = self.payloads.files().collect();
        if let Some(Indexes { tables, sketches, links }) = &self.indexes {
            files.push(tables.postings.file());
            files.extend(sketches.as_deref().map(RowSketches::file));
            files.extend(links.as_deref().map(|links| links.file.file()));
        }
        files.extend(self.updates.stored.iter().flat_map(|stored| stored.payloads.files()));
        files
    }

    /// How a manifest names it. Files and fields that this release does not know are not carried over, since it cannot
    /// tell whether they still hold.
    pub fn entry(&self) -> SegmentEntry {
        let files = self.files().into_iter().map(PagedFile::entry).chain(self.stored_dead.map(|(file, _)| file));
        let calibration = self.indexes.as_ref().map_or(Vec::new(), |indexes| indexes.tables.stored_calibration.clone());
        let of_links = |links: &Links| Extension {
            tag: LINK_CALIBRATION.into(),
            is_required: false,
            value: links.stored_calibration.clone(),
        };
        SegmentEntry {
            files: files.collect(),
            calibration,
            extensions: self.links().map(of_links).into_iter().collect(),
        }
    }

    pub fn tables(&self) -> Result<&HashTables> {
        self.indexes.as_ref().map(|indexes| &*indexes.tables).ok_or_else(|| self.rows.malformed(0))
    }

    pub fn sketches(&self) -> Option<&RowSketches> {
        self.indexes.as_ref()?.sketches.as_deref()
    }

    pub fn links(&self) -> Option<&Links> {
        self.indexes.as_ref()?.links.as_deref()
    }

    pub fn live(&self) -> usize {
        self.rows.len() as usize - self.dead.len() as usize
    }

    pub fn live_rows(&self) -> impl Iterator<Item = u32> {
        (0..self.rows.len()).filter(|&row| !self.dead.contains(row))
    }
}

impl Indexes {
    fn open(folder: &Folder, entry: &SegmentEntry, family: Family, mapped: &[SegmentReader]) -> Result<Self> {
        let mapped = || mapped.iter().filter_map(|segment| segment.indexes.as_ref());
        let miscalibrated = || Error::damaged(&folder.manifest_path(), 0, "a calibration in it is malformed");
        let postings = entry.file(FileKind::POSTINGS, folder)?;
        let tables = share_or(
            mapped().map(|indexes| &indexes.tables),
            |tables| tables.postings.file().entry() == postings,
            || HashTables::new(Postings::open(folder, postings)?, family, &entry.calibration).ok_or_else(miscalibrated),
        )?;
        let open_sketches = |file| {
            let is_same = |sketches: &RowSketches| sketches.file().entry() == file;
            share_or(mapped().filter_map(|indexes| indexes.sketches.as_ref()), is_same, || {
                RowSketches::open(folder, file)
            })
        };
        let open_links = |file| {
            let calibration = entry.extensions.iter().find(|field| field.tag == LINK_CALIBRATION);
            let is_same = |links: &Links| links.file.file().entry() == file;
            share_or(mapped().filter_map(|indexes| indexes.links.as_ref()), is_same, || {
                Links::new(LinksFile::open(folder, file)?, calibration.map_or(&[], |field| &field.value))
                    .ok_or_else(miscalibrated)
            })
        };
        Ok(Self {
            tables,
            sketches: entry.files.get(FileKind::SKETCHES).map(open_sketches).transpose()?,
            links: entry.files.get(FileKind::LINKS).map(open_links).transpose()?,
        })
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
