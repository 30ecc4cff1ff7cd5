//! A segment's postings, with the functions that lead into them.

use std::sync::OnceLock;

use super::calibration::Calibration;
use crate::error::Result;
use crate::family::{Bucket, Centred, Family, Hashing};
use crate::metric::Space;
use crate::record::Id;
use crate::storage::{PageCache, Postings, RequestedList, Row, Tail};

pub(crate) struct HashTables {
    pub postings: Postings,
    family: Family,
    /// Read by the first query, so that opening takes the same time at any size.
    hashing: OnceLock<Box<dyn Hashing>>,
    centres: OnceLock<Tail>,
    copied_rows: OnceLock<RowFilter>,
    pub calibration: Calibration,
    /// As the manifest has it, in the format of the postings.
    pub stored_calibration: Vec<u8>,
}

/// A set of rows that may seem to hold others too, and is quick to ask.
pub(crate) struct RowFilter {
    /// A flag for each remainder of a row. Their number is a power of two, or zero.
    slots: Vec<bool>,
}

impl RowFilter {
    /// With this many slots for each row, one block of sixteen in eight seems to hold a row that it does not.
    const SLOTS_PER_ROW: usize = 128;
    /// More would not stay in the cache.
    const MOST_SLOTS: usize = 1 << 18;

    fn of(rows: impl ExactSizeIterator<Item = u32>) -> Self {
        let count = (Self::SLOTS_PER_ROW * rows.len()).next_power_of_two().min(Self::MOST_SLOTS);
        let mut slots = vec![false; if rows.len() == 0 { 0 } else { count }];
        for row in rows {
            slots[row as usize % count] = true;
        }
        Self { slots }
    }

    #[inline]
    pub fn may_hold_any(&self, rows: &[u32]) -> bool {
        let Some(mask) = self.slots.len().checked_sub(1) else { return false };
        rows.iter().fold(false, |any, &row| any | self.slots[row as usize & mask])
    }
}

impl HashTables {
    /// `None` if the calibration is malformed. An empty one stands for none.
    pub fn new(postings: Postings, family: Family, calibration: &[u8]) -> Option<Self> {
        let decoded = Calibration::decode(calibration, postings.version())?;
        Some(Self {
            calibration: decoded,
            stored_calibration: calibration.to_vec(),
            ..Self::uncalibrated(postings, family)
        })
    }

    pub fn uncalibrated(postings: Postings, family: Family) -> Self {
        Self {
            postings,
            family,
            hashing: OnceLock::new(),
            centres: OnceLock::new(),
            copied_rows: OnceLock::new(),
            calibration: Calibration::default(),
            stored_calibration: Vec::new(),
        }
    }

    pub fn family(&self) -> Family {
        self.family
    }

    /// Starts to read a bucket's entries. One without keys is its whole table.
    #[inline]
    pub fn request(&self, bucket: Bucket, page_cache: PageCache) -> Result<RequestedList<'_>> {
        let entries = match bucket.keys {
            Some(keys) => self.postings.bucket(bucket.table, keys)?,
            None => 0..self.postings.entries(bucket.table),
        };
        self.postings.request(bucket.table, entries, page_cache)
    }

    /// The family's centres as rows that can be measured.
    pub fn centres(&self, space: &Space) -> Result<&Tail> {
        if let Some(centres) = self.centres.get() {
            return Ok(centres);
        }
        // They are made outside the cell. A child that was forked meanwhile would wait for ever for it to be filled.
        let mut rows = Tail::new(self.postings.path().to_owned());
        for (number, centre) in (0..).zip(self.centred(space)?.centres(space)) {
            rows.add(Row { id: &Id::Integer(number), item: bytemuck::cast_slice(&centre), payload: &[] });
        }
        Ok(self.centres.get_or_init(|| rows))
    }

    /// The rows whose entries also stand for later copies.
    pub fn copied_rows(&self) -> Result<&RowFilter> {
        if let Some(rows) = self.copied_rows.get() {
            return Ok(rows);
        }
        let rows = RowFilter::of(self.postings.copied_rows()?);
        Ok(self.copied_rows.get_or_init(|| rows))
    }

    /// For a caller that knows that the buckets have centres.
    pub fn centred(&self, space: &Space) -> Result<&dyn Centred> {
        self.hashing(space)?.centred().ok_or_else(|| self.postings.malformed_functions())
    }

    pub fn hashing(&self, space: &Space) -> Result<&dyn Hashing> {
        if let Some(hashing) = self.hashing.get() {
            return Ok(&**hashing);
        }

        // Functions that do not fit the tables would lead a scan astray. An entry is a sketch and a row.
        let postings = &self.postings;
        let fits = |hashing: &dyn Hashing| {
            hashing.tables() == postings.tables() && hashing.sketch_words() + 1 == postings.words()
        };
        let loaded = self.family.load(postings.functions()?, postings.version(), space);
        let hashing = loaded.filter(|hashing| fits(&**hashing)).ok_or_else(|| postings.malformed_functions())?;
        Ok(&**self.hashing.get_or_init(|| hashing))
    }
}
