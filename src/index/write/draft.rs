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
use crate::snapshot::SegmentReader;
use crate::storage::{
    FileKind, FileList, Folder, FormatVersion, PagedFile, Row, Rows, Segment, SegmentEntry, SegmentWriter, deletions,
};

#[derive(Clone)]
pub(super) struct Draft {
    pub rows: Arc<Segment>,
    pub dead: Arc<RoaringBitmap>,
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
        Self { rows: Arc::new(rows), dead: Arc::new(dead), built: None }
    }

    /// A segment that a manifest names as `entry`.
    pub fn existing(reader: &SegmentReader, entry: &SegmentEntry) -> Self {
        let built = Built { reader: reader.clone(), entry: entry.clone() };
        Self { rows: reader.rows.clone(), dead: reader.dead.clone(), built: Some(built) }
    }

    pub fn live(&self) -> usize {
        self.rows.len() as usize - self.dead.len() as usize
    }

    pub fn live_rows(&self) -> impl Iterator<Item = u32> {
        (0..self.rows.len()).filter(|&row| !self.dead.contains(row))
    }

    pub fn size(&self) -> Size {
        let is_outdated = self.files().iter().any(|file| file.version() < FormatVersion::LATEST);
        Size { live: self.live(), dead: self.dead.len() as usize, is_outdated }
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
                let id = draft.rows.id(row)?;
                let item = draft.rows.item(row)?;
                let payload = draft.rows.stored_payload(row)?;
                merged.push(Row { id: &id, item, payload }, job)?;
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

    /// Copies its [files](Draft::files) into `folder` as they are, under the numbers from `first_number` on.
    pub fn copy_to(&self, folder: &Folder, first_number: u64) -> Result<Self> {
        let Some(built) = &self.built else {
            let rows = Segment::open(folder, self.rows.file().copy_to(folder, first_number)?)?;
            return Ok(Self { rows: Arc::new(rows), dead: self.dead.clone(), built: None });
        };

        let mut files = FileList::default();
        for (number, file) in (first_number..).zip(built.reader.files()) {
            files.insert(file.copy_to(folder, number)?);
        }
        let entry = SegmentEntry { files, calibration: built.entry.calibration.clone(), extensions: Vec::new() };
        let reader = SegmentReader::open(folder, &entry, built.reader.tables.family(), &[])?;
        Ok(Self { dead: self.dead.clone(), ..Self::existing(&reader, &entry) })
    }

    /// Writes whatever it still lacks, and gives its entry for the next manifest.
    pub fn finish(self, builder: &PostingsBuilder, numbers: &FileNumbers) -> Result<Built> {
        let folder = builder.folder;
        let Built { mut reader, entry: earlier } = match self.built {
            Some(built) => built,
            None => build(self.rows, &self.dead, builder, numbers)?,
        };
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

    let reader = SegmentReader { rows, tables, dead: dead.clone() };
    let files = reader.files().into_iter().map(PagedFile::entry).collect();
    Ok(Built { reader, entry: SegmentEntry { files, calibration, extensions: Vec::new() } })
}
