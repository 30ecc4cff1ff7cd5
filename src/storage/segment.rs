//! Reading a segment: items, ids and payloads in the order they were added.

use bytemuck::{Pod, Zeroable};
use roaring::RoaringBitmap;

use super::column::Column;
use super::paged::{FileEntry, PageCache, PagedFile, Requested, Section};
use super::{FileKind, Folder, Rows};
use crate::error::{Error, Result};
use crate::record::{Id, IdKind, Payload};

#[derive(Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Layout {
    pub rows: u32,
    pub has_string_ids: bool,
    /// If `lookup` is empty, ids count up from this one and `ids` is empty too.
    pub first_id: u64,
    pub items: Column,
    pub ids: Column,
    pub payloads: Column,
    /// A [`Lookup`] for each row, sorted.
    pub lookup: Section,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub(super) struct Lookup {
    pub key: u64,
    pub row: u32,
}

pub(super) fn lookup_key(id: &Id) -> u64 {
    id.as_integer().unwrap_or_else(|| xxhash_rust::xxh3::xxh3_64(id.as_bytes()))
}

pub(crate) struct Segment {
    file: PagedFile,
    layout: Layout,
}

impl Segment {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, layout): (_, Layout) = PagedFile::open(folder, FileKind::Segment, entry)?;
        Ok(Self { file, layout })
    }

    pub fn copy_to(&self, folder: &Folder, number: u64) -> Result<Self> {
        Self::open(folder, self.file.copy_to(folder, FileKind::Segment, number)?)
    }

    pub fn entry(&self) -> FileEntry {
        self.file.entry()
    }

    #[inline]
    pub fn request_item(&self, row: u32, page_cache: PageCache) -> Result<Requested<'_>> {
        self.layout.items.request(&self.file, row, page_cache)
    }

    /// Starts to read a row's id and payload.
    #[inline]
    pub fn request_details(&self, row: u32, page_cache: PageCache) -> Result<()> {
        let mut columns = [&self.layout.ids, &self.layout.payloads].into_iter().filter(|column| !column.is_empty());
        columns.try_for_each(|column| column.request(&self.file, row, page_cache).map(drop))
    }

    pub fn stored_payload(&self, row: u32) -> Result<&[u8]> {
        if self.layout.payloads.is_empty() { Ok(&[]) } else { self.layout.payloads.get(&self.file, row) }
    }

    /// The last row before row `before` that has this id, dead or alive.
    pub fn find(&self, id: &Id, before: u32) -> Result<Option<u32>> {
        let Layout { rows, first_id, lookup, .. } = self.layout;
        if lookup.len == 0 {
            let row = id.as_integer().and_then(|id| id.checked_sub(first_id));
            return Ok(row.filter(|&row| row < rows.min(before).into()).map(|row| row as u32));
        }
        let key = lookup_key(id);
        let end = self.file.partition_point(lookup, 0..rows as usize, |at: Lookup| (at.key, at.row) < (key, before))?;
        self.find_backwards(id, end)
    }

    /// The rows whose id comes again in a later row.
    pub fn superseded(&self) -> Result<RoaringBitmap> {
        let mut superseded = RoaringBitmap::new();
        let entries: &[Lookup] = bytemuck::cast_slice(self.file.section(self.layout.lookup)?);
        for (end, pair) in (1..).zip(entries.windows(2)) {
            if { pair[0].key } == { pair[1].key } {
                superseded.extend(self.find_backwards(&self.id(pair[1].row)?, end)?);
            }
        }
        Ok(superseded)
    }

    /// Looks for `id` in the entries with its key that end at `end`. Different strings may share a key.
    fn find_backwards(&self, id: &Id, end: usize) -> Result<Option<u32>> {
        for at in (0..end).rev() {
            let Lookup { key, row } = self.file.value(self.layout.lookup, at)?;
            if key != lookup_key(id) {
                break;
            }
            if self.id(row)? == *id {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}

impl Rows for Segment {
    fn len(&self) -> u32 {
        self.layout.rows
    }

    fn item_bytes(&self) -> usize {
        self.layout.items.section().len.div_ceil(self.layout.rows.max(1).into()) as usize
    }

    fn id(&self, row: u32) -> Result<Id> {
        let Layout { has_string_ids, first_id, ids, lookup, .. } = &self.layout;
        let id = if lookup.len == 0 {
            first_id.checked_add(row.into()).map(Id::Integer)
        } else {
            Id::from_bytes(if *has_string_ids { IdKind::String } else { IdKind::Integer }, ids.get(&self.file, row)?)
        };
        id.ok_or_else(|| self.file.malformed(ids.section()))
    }

    #[inline]
    fn item(&self, row: u32) -> Result<&[u8]> {
        self.layout.items.get(&self.file, row)
    }

    fn items<'a>(&'a self, rows: &[u32], out: &mut [&'a [u8]]) -> Result<()> {
        self.layout.items.get_all(&self.file, rows, out)
    }

    fn payload(&self, row: u32) -> Result<Option<Payload>> {
        let malformed = || self.file.malformed(self.layout.payloads.section());
        match self.stored_payload(row)? {
            [] => Ok(None),
            bytes => Payload::from_stored(bytes).map(Some).ok_or_else(malformed),
        }
    }

    fn malformed(&self, _row: u32) -> Error {
        self.file.malformed(self.layout.items.section())
    }
}
