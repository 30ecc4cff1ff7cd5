//! Storing a segment's updated payloads at a checkpoint. Its rows keep their numbers, and so their postings.
//!
//! While the updates are few they have a file of their own, which each such checkpoint writes anew. Once they are many,
//! the segment's rows are copied with their new payloads instead.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::REPORT_EVERY;
use super::draft::{Draft, with_filter_files};
use super::file_numbers::FileNumbers;
use super::postings::PostingsBuilder;
use crate::error::Result;
use crate::record::{Id, Payload};
use crate::snapshot::{Payloads, SegmentReader, StoredUpdates, Updates};
use crate::storage::{FileKind, Row, Rows, Segment, SegmentWriter};

/// Say that a checkpoint comes after every b = 1,024 updates, and that a row costs c = 4 times as much to copy as a
/// payload. If n rows are copied whenever s updates have gathered, a checkpoint costs s / 2 + c n b / s on average.
/// That is least where s is √(2 b c) = 90 times √n.
const UPDATES_PER_ROOT: u64 = 90;

impl Draft {
    /// `reader` has this draft's rows and the files that were worked out from them.
    pub fn store_updates(
        &self,
        reader: SegmentReader,
        builder: &PostingsBuilder,
        numbers: &FileNumbers,
        must_copy_rows: bool,
    ) -> Result<SegmentReader> {
        let updated = self.updates.rows(&self.rows)? - &*self.dead;
        let rows = u64::from(self.rows.len());
        if must_copy_rows || updated.len() > (rows / 2).min(UPDATES_PER_ROOT * rows.isqrt()) {
            let copy = self.copy_rows(builder, numbers.take())?;
            return with_filter_files(Arc::new(copy), reader.tables, reader.sketches, builder, numbers);
        }
        if updated.is_empty() {
            return Ok(SegmentReader { updates: Updates::default(), ..reader });
        }

        let file = Arc::new(self.write_payloads(&updated, builder, numbers.take())?);
        let payloads = Payloads::build(file, builder.folder, FileKind::UPDATE_COLUMNS, || numbers.take(), builder.job)?;
        Ok(SegmentReader { updates: Updates::of_stored(Some(Arc::new(StoredUpdates::new(payloads)))), ..reader })
    }

    /// Dead ones too.
    fn copy_rows(&self, builder: &PostingsBuilder, number: u64) -> Result<Segment> {
        let mut copy = SegmentWriter::create(builder.folder, number)?;
        let total = self.rows.len() as usize;
        for row in 0..total {
            if row.is_multiple_of(REPORT_EVERY) {
                builder.job.report("updating", row, total)?;
            }
            self.copy_row(row as u32, &mut copy, builder.job)?;
        }
        copy.finish(builder.job)
    }

    fn write_payloads(&self, rows: &RoaringBitmap, builder: &PostingsBuilder, number: u64) -> Result<Segment> {
        let mut file = SegmentWriter::of_kind(builder.folder, FileKind::UPDATES, number)?;
        for (done, row) in rows.iter().enumerate() {
            if done.is_multiple_of(REPORT_EVERY) {
                builder.job.report("updating", done, rows.len() as usize)?;
            }
            let payload = self.updates.payload(&self.rows, row)?;
            let payload = payload.as_ref().map_or("", Payload::as_str).as_bytes();
            file.push(Row { id: &Id::Integer(row.into()), item: &[], payload }, builder.job)?;
        }
        file.finish(builder.job)
    }
}
