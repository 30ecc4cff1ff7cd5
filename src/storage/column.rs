//! A byte string for each row. Where all are equally long, no offsets are stored.

use std::ops::Range;

use super::footer::Section;
use super::paged_writer::PagedWriter;
use super::spool::Spool;
use super::{Folder, PageCache, PagedFile, Requested};
use crate::error::Result;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Column {
    pub values: Section,
    /// Where each value starts, then where the last ends, as `u64`. Empty if every value has `width` bytes.
    pub offsets: Section,
    pub width: u64,
}

impl Column {
    #[inline]
    pub fn get<'a>(&self, file: &'a PagedFile, row: u32) -> Result<&'a [u8]> {
        file.read(self.values, self.range(file, row)?)
    }

    /// The value of each of these rows, which rise.
    pub fn get_all<'a>(&self, file: &'a PagedFile, rows: &[u32], out: &mut [&'a [u8]]) -> Result<()> {
        // Neighbouring values of one width are found, and their pages checked, all at once.
        if self.offsets.len == 0
            && self.width > 0
            && let &[first, .., last] = rows
            && (last - first) as usize + 1 == rows.len()
        {
            let run = file.read(self.values, self.range(file, first)?.start..self.range(file, last)?.end)?;
            for (out, value) in out.iter_mut().zip(run.chunks_exact(self.width as usize)) {
                *out = value;
            }
            return Ok(());
        }

        for (&row, out) in rows.iter().zip(out) {
            *out = self.get(file, row)?;
        }
        Ok(())
    }

    #[inline]
    pub fn request<'a>(&self, file: &'a PagedFile, row: u32, page_cache: PageCache) -> Result<Requested<'a>> {
        file.request(self.values, self.range(file, row)?, page_cache)
    }

    #[inline]
    fn range(&self, file: &PagedFile, row: u32) -> Result<Range<usize>> {
        let row = row as usize;
        if self.offsets.len == 0 {
            let width = self.width as usize;
            return Ok(row.saturating_mul(width)..(row + 1).saturating_mul(width));
        }
        let offsets = file.array::<u64>(self.offsets, row..row + 2)?;
        Ok(offsets[0] as usize..offsets[1] as usize)
    }

    pub fn is_empty(&self) -> bool {
        self.values.len == 0
    }
}

/// Notes the lengths of a column's values while they are written elsewhere.
pub(super) struct Lengths {
    /// Empty for as long as every value has `width` bytes.
    offsets: Spool,
    rows: u64,
    total: u64,
    width: u64,
}

impl Lengths {
    pub fn new(folder: &Folder) -> Self {
        Self { offsets: Spool::new(folder), rows: 0, total: 0, width: 0 }
    }

    #[inline]
    pub fn push(&mut self, len: usize) -> Result<()> {
        let len = len as u64;
        if self.rows == 0 {
            self.width = len;
        } else if self.offsets.len() == 0 && len != self.width {
            // This value is the first to differ, so those before it need offsets after all.
            for row in 0..=self.rows {
                self.offsets.write(&(row * self.width).to_le_bytes())?;
            }
        }

        self.rows += 1;
        self.total += len;
        if self.offsets.len() > 0 {
            self.offsets.write(&self.total.to_le_bytes())?;
        }
        Ok(())
    }

    pub fn finish(mut self, values: Section, file: &mut PagedWriter) -> Result<Column> {
        let width = if self.offsets.len() == 0 { self.width } else { 0 };
        Ok(Column { values, offsets: file.copy_section(&mut self.offsets)?, width })
    }
}

/// A column that waits in a spool for its turn in the file.
pub(super) struct SpooledColumn {
    values: Spool,
    lengths: Lengths,
}

impl SpooledColumn {
    pub fn new(folder: &Folder) -> Self {
        Self { values: Spool::new(folder), lengths: Lengths::new(folder) }
    }

    #[inline]
    pub fn push(&mut self, value: &[u8]) -> Result<()> {
        self.values.write(value)?;
        self.lengths.push(value.len())
    }

    pub fn finish(mut self, file: &mut PagedWriter) -> Result<Column> {
        let values = file.copy_section(&mut self.values)?;
        self.lengths.finish(values, file)
    }
}
