//! How the files of a segment are merged, built and copied on its way into a manifest.
//!
//! Nothing here touches the writer or the manifest. It reads files that never change, and writes new ones.

use std::sync::Arc;
use std::time::Instant;

use super::REPORT_EVERY;
use super::file_numbers::FileNumbers;
use super::postings::PostingsBuilder;
use crate::error::Result;
use crate::job::Job;
use crate::record::Payload;
use crate::snapshot::{Payloads, SegmentReader};
use crate::storage::{FileKind, Folder, Row, Rows, SegmentEntry, SegmentWriter, Tail, deletions};

/// Where new files go, and what may be used to make them.
#[derive(Clone, Copy)]
pub(super) struct Workspace<'a> {
    pub folder: &'a Folder,
    pub numbers: &'a FileNumbers,
    pub job: &'a Job,
}

impl Workspace<'_> {
    /// A segment that starts with the live rows of a tail.
    pub fn start_segment(&self, tail: &Tail) -> Result<SegmentWriter> {
        let mut segment = SegmentWriter::create(self.folder, self.numbers.take())?;
        tail.live_rows().try_for_each(|(_, row)| segment.push(row, self.job))?;
        Ok(segment)
    }

    pub fn flush(&self, tail: &Tail) -> Result<SegmentReader> {
        Ok(SegmentReader::of_rows(self.start_segment(tail)?.finish(self.job)?))
    }

    /// Copies the live rows of `segments` into a new one.
    pub fn merge(&self, segments: &[SegmentReader]) -> Result<SegmentReader> {
        let Self { folder, numbers, job } = *self;
        let start = Instant::now();
        let total = segments.iter().map(SegmentReader::live).sum();
        let mut merged = SegmentWriter::create(folder, numbers.take())?;
        for segment in segments {
            for row in segment.live_rows() {
                let done = merged.len() as usize;
                if done.is_multiple_of(REPORT_EVERY) {
                    job.report("merging", done, total)?;
                }
                self.copy_row(segment, row, &mut merged)?;
            }
        }
        let rows = merged.finish(job)?;

        log::info!(
            "{}: merged {} segments in {:.1?}: {total} rows kept, {} dropped, {} bytes",
            folder.path().display(),
            segments.len(),
            start.elapsed(),
            segments.iter().map(|segment| segment.dead.len()).sum::<u64>(),
            rows.file().entry().length,
        );
        Ok(SegmentReader::of_rows(rows))
    }

    /// With the payload that it has now.
    pub fn copy_row(&self, segment: &SegmentReader, row: u32, to: &mut SegmentWriter) -> Result<()> {
        let (id, item) = (segment.id(row)?, segment.item(row)?);
        if segment.updates.is_empty() {
            return to.push(Row { id: &id, item, payload: segment.rows.stored_payload(row)? }, self.job);
        }
        let payload = segment.payload(row)?;
        to.push(Row { id: &id, item, payload: payload.as_ref().map_or("", Payload::as_str).as_bytes() }, self.job)
    }

    /// Copies the files of another index's segment as they are, under the numbers from `first_number` on.
    pub fn copy(&self, segment: &SegmentReader, first_number: u64) -> Result<SegmentReader> {
        let copies = (first_number..).zip(segment.files()).map(|(number, file)| file.copy_to(self.folder, number));
        let entry = SegmentEntry { files: copies.collect::<Result<_>>()?, ..segment.entry() };
        let copy = SegmentReader::open(self.folder, &entry, segment.tables()?.family(), &[])?;
        Ok(SegmentReader { dead: segment.dead.clone(), ..copy })
    }

    /// Writes the columns of a segment's payloads, if it lacks them.
    pub fn add_columns(&self, segment: &mut SegmentReader) -> Result<()> {
        if segment.payloads.columns.is_none() {
            let number = || self.numbers.take();
            segment.payloads =
                Arc::new(Payloads::build(segment.rows.clone(), self.folder, FileKind::COLUMNS, number, self.job)?);
        }
        Ok(())
    }

    /// Writes whatever a segment still lacks. A compaction leaves no updates apart.
    pub fn finish(
        &self,
        mut segment: SegmentReader,
        builder: &PostingsBuilder,
        is_compaction: bool,
    ) -> Result<SegmentReader> {
        let mut indexes = match segment.indexes.take() {
            Some(indexes) => indexes,
            None => {
                let indexes = builder.build(&segment.rows, &segment.dead, self.numbers)?;
                self.add_columns(&mut segment)?;
                indexes
            }
        };
        if !segment.updates.are_all_stored() || (is_compaction && !segment.updates.is_empty()) {
            self.store_updates(&mut segment, is_compaction)?;
        }
        // They serve only filters.
        if indexes.sketches.is_none() && segment.payloads.columns.is_some() {
            indexes.sketches = builder.sketch_rows(&segment.rows, &indexes.tables, self.numbers)?.map(Arc::new);
        }
        if segment.stored_dead.map_or(0, |(_, count)| count) < segment.dead.len() {
            let file = deletions::write(self.folder, self.numbers.take(), &segment.dead)?;
            segment.stored_dead = Some((file, segment.dead.len()));
        }
        Ok(SegmentReader { indexes: Some(indexes), ..segment })
    }
}
