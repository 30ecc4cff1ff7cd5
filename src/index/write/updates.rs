//! Storing a segment's updated payloads at a checkpoint. Its rows keep their numbers, and so their postings.
//!
//! While the updates are few they have a file of their own, which each such checkpoint writes anew. Once they are many,
//! the segment's rows are copied with their new payloads instead.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::REPORT_EVERY;
use super::segments::Workspace;
use crate::error::Result;
use crate::record::{Id, Payload};
use crate::snapshot::{Payloads, SegmentReader, StoredUpdates, Updates};
use crate::storage::{FileKind, Row, Rows, Segment, SegmentWriter};

/// Say that a checkpoint comes after every b = 1,024 updates, and that a row costs c = 4 times as much to copy as a
/// payload. If n rows are copied whenever s updates have gathered, a checkpoint costs s / 2 + c n b / s on average.
/// That is least where s is √(2 b c) = 90 times √n.
const UPDATES_PER_ROOT: u64 = 90;

impl Workspace<'_> {
    pub fn store_updates(&self, segment: &mut SegmentReader, must_copy_rows: bool) -> Result<()> {
        let updated = segment.updates.rows(&segment.rows)? - &*segment.dead;
        let rows = u64::from(segment.rows.len());
        let mut stored = None;
        if must_copy_rows || updated.len() > (rows / 2).min(UPDATES_PER_ROOT * rows.isqrt()) {
            let SegmentReader { rows, payloads, .. } = SegmentReader::of_rows(self.copy_rows(segment)?);
            (segment.rows, segment.payloads) = (rows, payloads);
            self.add_columns(segment)?;
        } else if !updated.is_empty() {
            let file = Arc::new(self.write_payloads(segment, &updated)?);
            let payloads =
                Payloads::build(file, self.folder, FileKind::UPDATE_COLUMNS, || self.numbers.take(), self.job)?;
            stored = Some(Arc::new(StoredUpdates::new(payloads)));
        }
        segment.updates = Updates::of_stored(stored);
        Ok(())
    }

    /// Dead ones too.
    fn copy_rows(&self, segment: &SegmentReader) -> Result<Segment> {
        let mut copy = SegmentWriter::create(self.folder, self.numbers.take())?;
        let total = segment.rows.len() as usize;
        for row in 0..total {
            if row.is_multiple_of(REPORT_EVERY) {
                self.job.report("updating", row, total)?;
            }
            self.copy_row(segment, row as u32, &mut copy)?;
        }
        copy.finish(self.job)
    }

    fn write_payloads(&self, segment: &SegmentReader, rows: &RoaringBitmap) -> Result<Segment> {
        let mut file = SegmentWriter::of_kind(self.folder, FileKind::UPDATES, self.numbers.take())?;
        for (done, row) in rows.iter().enumerate() {
            if done.is_multiple_of(REPORT_EVERY) {
                self.job.report("updating", done, rows.len() as usize)?;
            }
            let payload = segment.payload(row)?;
            let payload = payload.as_ref().map_or("", Payload::as_str).as_bytes();
            file.push(Row { id: &Id::Integer(row.into()), item: &[], payload }, self.job)?;
        }
        file.finish(self.job)
    }
}
