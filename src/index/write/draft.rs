//! A segment on its way into a manifest: how its files are merged, built and copied.
//!
//! Nothing here touches the writer or the manifest. It reads files that never change, and writes new ones.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;

use super::REPORT_EVERY;
use super::file_numbers::FileNumbers;
use super::postings::PostingsBuilder;
use super::tiers::Size;
use crate::error::Result;
use crate::job::Job;
use crate::record::Payload;
use crate::snapshot::{HashTables, Payloads, SegmentReader, Snapshot, Updates};
use crate::storage::{
    FileKind, FileList, Folder, FormatVersion, PagedFile, Row, RowSketches, Rows, Segment, SegmentEntry, SegmentWriter,
    deletions,
};

#[derive(Clone)]
pub(super) struct Draft {
    pub rows: Arc<Segment>,
    pub dead: Arc<RoaringBitmap>,
    pub updates: Updates,
    /// `None` while it has only its rows. The other files are built last, so that no row is hashed only to be merged.
    pub built: Option<Built>,
}

/// A segment that has all its files.
#[derive(Clone)]
pub(super) struct Built {
    pub reader: SegmentReader,
    pub entry: SegmentEntry,
}

impl Draft {
    pub fn of_rows(rows: Segment, dead: RoaringBitmap) -> Self {
        Self { rows: Arc::new(rows), dead: Arc::new(dead), updates: Updates::default(), built: None }
    }

    /// A segment that a manifest names as `entry`.
    pub fn existing(reader: &SegmentReader, entry: &SegmentEntry) -> Self {
        let built = Built { reader: reader.clone(), entry: entry.clone() };
        Self {
            rows: reader.rows.clone(),
            dead: reader.dead.clone(),
            updates: reader.updates.clone(),
            built: Some(built),
        }
    }

    /// The segments of a snapshot.
    pub fn all_of(snapshot: &Snapshot) -> Vec<Self> {
        let segments = snapshot.corpus.segments.iter().zip(&snapshot.manifest.segments);
        segments.map(|(reader, entry)| Self::existing(reader, entry)).collect()
    }

    pub fn live(&self) -> usize {
        self.rows.len() as usize - self.dead.len() as usize
    }

    pub fn live_rows(&self) -> impl Iterator<Item = u32> {
        (0..self.rows.len()).filter(|&row| !self.dead.contains(row))
    }

    pub fn size(&self, first_own_file: u64) -> Size {
        let is_outdated = self.files().iter().any(|file| file.version() < FormatVersion::LATEST);
        let is_own = self.built.as_ref().is_none_or(|built| Size::of(&built.reader, first_own_file).is_own);
        Size { live: self.live(), dead: self.dead.len() as usize, is_outdated, is_own }
    }

    /// The files that it has so far, but for its deletions.
    pub fn files(&self) -> Vec<&PagedFile> {
        match &self.built {
            Some(built) => built.reader.files(),
            None => vec![self.rows.file()],
        }
    }

    /// Copies the live rows of `drafts` into one new segment.
    pub fn merge(drafts: &[Self], folder: &Folder, number: u64, job: &Job) -> Result<Self> {
        let start = Instant::now();
        let total = drafts.iter().map(Self::live).sum();
        let mut merged = SegmentWriter::create(folder, number)?;
        for draft in drafts {
            for row in draft.live_rows() {
                let done = merged.len() as usize;
                if done.is_multiple_of(REPORT_EVERY) {
                    job.report("merging", done, total)?;
                }
                draft.copy_row(row, &mut merged, job)?;
            }
        }
        let rows = merged.finish(job)?;

        log::info!(
            "{}: merged {} segments in {:.1?}: {total} rows kept, {} dropped, {} bytes",
            folder.path().display(),
            drafts.len(),
            start.elapsed(),
            drafts.iter().map(|draft| draft.dead.len()).sum::<u64>(),
            rows.file().entry().length,
        );
        Ok(Self::of_rows(rows, RoaringBitmap::new()))
    }

    /// With the payload that it has now.
    pub fn copy_row(&self, row: u32, to: &mut SegmentWriter, job: &Job) -> Result<()> {
        let id = self.rows.id(row)?;
        let item = self.rows.item(row)?;
        if self.updates.is_empty() {
            return to.push(Row { id: &id, item, payload: self.rows.stored_payload(row)? }, job);
        }
        let payload = self.updates.payload(&self.rows, row)?;
        to.push(Row { id: &id, item, payload: payload.as_ref().map_or("", Payload::as_str).as_bytes() }, job)
    }

    /// Copies its [files](Draft::files) into `folder` as they are, under the numbers from `first_number` on.
    pub fn copy_to(&self, folder: &Folder, first_number: u64) -> Result<Self> {
        let Some(built) = &self.built else {
            let rows = Segment::open(folder, self.rows.file().copy_to(folder, first_number)?)?;
            return Ok(Self { rows: Arc::new(rows), ..self.clone() });
        };

        let mut files = FileList::default();
        for (number, file) in (first_number..).zip(built.reader.files()) {
            files.insert(file.copy_to(folder, number)?);
        }
        let entry = SegmentEntry { files, calibration: built.entry.calibration.clone(), extensions: Vec::new() };
        let reader = SegmentReader::open(folder, &entry, built.reader.tables.family(), &[])?;
        Ok(Self { dead: self.dead.clone(), updates: self.updates.clone(), ..Self::existing(&reader, &entry) })
    }

    /// Writes whatever it still lacks, and gives its entry for the next manifest. A compaction leaves no updates apart.
    pub fn finish(mut self, builder: &PostingsBuilder, numbers: &FileNumbers, is_compaction: bool) -> Result<Built> {
        let folder = builder.folder;
        let Built { mut reader, entry: earlier } = match self.built.take() {
            Some(built) => built,
            None => build(self.rows.clone(), &self.dead, builder, numbers)?,
        };
        if !self.updates.are_all_stored() || (is_compaction && !self.updates.is_empty()) {
            reader = self.store_updates(reader, builder, numbers, is_compaction)?;
        }
        reader.dead = self.dead;

        // Files and fields that this release does not know are not carried over: it cannot tell if they still hold.
        let mut files: FileList = reader.files().into_iter().map(PagedFile::entry).collect();
        if let Some(file) = earlier.files.get(FileKind::DELETIONS)
            && deletions::read(folder, &earlier, reader.rows.len())? == *reader.dead
        {
            files.insert(file);
        } else if !reader.dead.is_empty() {
            files.insert(deletions::write(folder, numbers.take(), &reader.dead)?);
        }

        let entry = SegmentEntry { files, calibration: earlier.calibration, extensions: Vec::new() };
        Ok(Built { reader, entry })
    }
}

/// Writes every file that is worked out from a segment's rows.
fn build(
    rows: Arc<Segment>,
    dead: &Arc<RoaringBitmap>,
    builder: &PostingsBuilder,
    numbers: &FileNumbers,
) -> Result<Built> {
    let tables = builder.build(&rows, dead, numbers.take())?;
    let calibration = tables.encode_calibration()?;

    let reader = with_filter_files(rows, tables, None, builder, numbers)?;
    let files = reader.files().into_iter().map(PagedFile::entry).collect();
    Ok(Built { reader, entry: SegmentEntry { files, calibration, extensions: Vec::new() } })
}

/// Writes what serves only filters, if the rows have payloads: their columns, and their sketches unless they have some.
pub(super) fn with_filter_files(
    rows: Arc<Segment>,
    tables: Arc<HashTables>,
    mut sketches: Option<Arc<RowSketches>>,
    builder: &PostingsBuilder,
    numbers: &FileNumbers,
) -> Result<SegmentReader> {
    if sketches.is_none() && rows.has_payloads() {
        sketches = builder.sketch_rows(&rows, &tables, numbers)?.map(Arc::new);
    }
    let payloads = Payloads::build(rows, builder.folder, FileKind::COLUMNS, || numbers.take(), builder.job)?;
    Ok(SegmentReader::new(Arc::new(payloads), tables, sketches))
}
