//! Reading a segment: items, ids and payloads in the order they were added.

use bytemuck::{Pod, Zeroable};
use roaring::RoaringBitmap;

use super::column::Column;
use super::footer::{Layout, Section};
use super::{FileEntry, Folder, PageCache, PagedFile, Requested, Rows, v1, v2};
use crate::error::{Error, Result};
use crate::kernel::prefetch;
use crate::record::{Id, IdKind, Payload};

/// So much of a hit's id or payload is prefetched. The hardware keeps up with the rest.
const DETAILS_AHEAD: usize = 256;

#[derive(Debug)]
pub(super) struct SegmentLayout {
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

impl Layout for SegmentLayout {
    type V1 = v1::SegmentLayout;
    type V2 = v2::SegmentLayout;
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub(super) struct Lookup {
    pub key: u64,
    pub row: u32,
}

/// An integer id is its own key. Different strings may share one.
pub(crate) fn lookup_key(id: &Id) -> u64 {
    id.as_integer().unwrap_or_else(|| xxhash_rust::xxh3::xxh3_64(id.as_bytes()))
}

pub(crate) struct Segment {
    file: PagedFile,
    layout: SegmentLayout,
}

impl Segment {
    pub fn open(folder: &Folder, entry: FileEntry) -> Result<Self> {
        let (file, layout) = PagedFile::open(folder, entry)?;
        Ok(Self { file, layout })
    }

    pub fn file(&self) -> &PagedFile {
        &self.file
    }

    #[inline]
    pub fn request_item(&self, row: u32, page_cache: PageCache) -> Result<Requested<'_>> {
        self.layout.items.request(&self.file, row, page_cache)
    }

    /// Starts to read a row's id and payload.
    #[inline]
    pub fn request_details(&self, row: u32, page_cache: PageCache) -> Result<()> {
        for column in [&self.layout.ids, &self.layout.payloads] {
            if !column.is_empty() {
                let bytes = column.request(&self.file, row, page_cache)?.place();
                prefetch(&bytes[..bytes.len().min(DETAILS_AHEAD)]);
            }
        }
        Ok(())
    }

    pub fn stored_payload(&self, row: u32) -> Result<&[u8]> {
        if self.layout.payloads.is_empty() { Ok(&[]) } else { self.layout.payloads.get(&self.file, row) }
    }

    /// The last row before row `before` that has this id, dead or alive.
    pub fn find(&self, id: &Id, before: u32) -> Result<Option<u32>> {
        let SegmentLayout { rows, first_id, lookup, .. } = self.layout;
        if self.ids_count_up() {
            let row = id.as_integer().and_then(|id| id.checked_sub(first_id));
            return Ok(row.filter(|&row| row < rows.min(before).into()).map(|row| row as u32));
        }

        let key = lookup_key(id);
        let is_earlier = |entry: Lookup| (entry.key, entry.row) < (key, before);
        let end = self.file.partition_point(lookup, 0..rows as usize, is_earlier)?;
        self.find_backwards(id, end)
    }

    /// The key and the number of the row at `place` in the order of their [keys](lookup_key); `None` past the last.
    pub fn by_key(&self, place: u32) -> Result<Option<(u64, u32)>> {
        if place >= self.layout.rows {
            return Ok(None);
        }
        if self.ids_count_up() {
            return Ok(Some((self.layout.first_id.saturating_add(place.into()), place)));
        }
        let Lookup { key, row } = self.file.value(self.layout.lookup, place as usize)?;
        if row < self.layout.rows { Ok(Some((key, row))) } else { Err(self.file.malformed(self.layout.lookup)) }
    }

    /// The first place in that order whose key is not below `key`. The key at `below` is.
    pub fn seek_key(&self, below: u32, key: u64) -> Result<u32> {
        let SegmentLayout { rows, first_id, lookup, .. } = self.layout;
        if self.ids_count_up() {
            return Ok(key.saturating_sub(first_id).min(rows.into()) as u32);
        }

        // The stride doubles, so a short move takes few reads and a long one hardly more than a binary search.
        let mut below = below;
        let mut stride = 1u32;
        while self.by_key(below.saturating_add(stride))?.is_some_and(|(other, _)| other < key) {
            below += stride;
            stride = stride.saturating_mul(2);
        }
        let between = below as usize + 1..below.saturating_add(stride).min(rows) as usize;
        Ok(self.file.partition_point(lookup, between, |Lookup { key: other, .. }| other < key)? as u32)
    }

    pub fn has_payloads(&self) -> bool {
        !self.layout.payloads.is_empty()
    }

    /// Whether its ids are the numbers of its rows, from 0 or from 1.
    pub fn counts_its_rows(&self) -> bool {
        self.ids_count_up() && self.layout.first_id <= 1 && self.layout.rows > 1
    }

    fn ids_count_up(&self) -> bool {
        self.layout.lookup.len == 0
    }

    /// The rows whose id comes again in a later row.
    pub fn superseded(&self) -> Result<RoaringBitmap> {
        let mut superseded = RoaringBitmap::new();
        let entries: &[Lookup] = self.file.whole_array(self.layout.lookup)?;
        for at in 1..entries.len() {
            let Lookup { key, row } = entries[at];
            let Lookup { key: previous_key, .. } = entries[at - 1];
            if key == previous_key
                && let Some(earlier) = self.find_backwards(&self.id(row)?, at)?
            {
                superseded.insert(earlier);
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
        self.layout.items.values.len.div_ceil(self.layout.rows.max(1).into()) as usize
    }

    fn id(&self, row: u32) -> Result<Id> {
        let SegmentLayout { has_string_ids, first_id, ids, .. } = &self.layout;
        let id = if self.ids_count_up() {
            first_id.checked_add(row.into()).map(Id::Integer)
        } else {
            let kind = if *has_string_ids { IdKind::String } else { IdKind::Integer };
            Id::from_bytes(kind, ids.get(&self.file, row)?)
        };
        id.ok_or_else(|| self.file.malformed(ids.values))
    }

    #[inline]
    fn item(&self, row: u32) -> Result<&[u8]> {
        self.layout.items.get(&self.file, row)
    }

    fn items<'a>(&'a self, rows: &[u32], out: &mut [&'a [u8]]) -> Result<()> {
        self.layout.items.get_all(&self.file, rows, out)
    }

    fn payload(&self, row: u32) -> Result<Option<Payload>> {
        let malformed = || self.file.malformed(self.layout.payloads.values);
        match self.stored_payload(row)? {
            [] => Ok(None),
            bytes => Payload::from_stored(bytes).map(Some).ok_or_else(malformed),
        }
    }

    fn malformed(&self, _row: u32) -> Error {
        self.file.malformed(self.layout.items.values)
    }
}
