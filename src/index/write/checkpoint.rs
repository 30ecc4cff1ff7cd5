//! Committing through the manifest: new segments, their postings, deletions and an empty log, published at once.
//!
//! Until the manifest is renamed nothing that a reader can see has changed, so any failure before that is harmless.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::postings::PostingsBuilder;
use super::staging::{Staged, Staging};
use super::tiers::{self, Group, Size};
use crate::error::{Result, ensure_record};
use crate::index::{Commit, Index};
use crate::job::Job;
use crate::snapshot::Snapshot;
use crate::snapshot::{HashTables, SegmentReader};
use crate::snapshot::{Schema, Shape};
use crate::storage::log::LogWriter;
use crate::storage::{FileEntry, Manifest, Row, Rows, Segment, SegmentEntry, SegmentWriter, deletions};

const REPORT_EVERY: usize = 4096;

/// Which segments a checkpoint rewrites.
#[derive(Clone, Copy)]
pub(super) enum Extent<'a> {
    ByTiers,
    Everything,
    /// Takes in these indexes' segments, and rewrites none.
    Adopting(&'a [Index]),
}

pub(super) struct Published {
    pub snapshot: Snapshot,
    pub log: LogWriter,
    pub commit: Commit,
}

pub(super) struct Checkpoint<'a> {
    pub snapshot: &'a Snapshot,
    pub schema: &'a Schema,
    pub job: &'a Job,
    pub next_file: &'a mut u64,
    pub needs_records: bool,
}

/// A part that may still lack its postings. They are built last, so that no row is hashed only to be merged.
#[derive(Clone)]
pub(super) struct Draft {
    pub segment: Arc<Segment>,
    pub buckets: Option<Arc<HashTables>>,
    pub dead: Arc<RoaringBitmap>,
}

impl Draft {
    fn size(&self) -> Size {
        Size { live: self.segment.len() as usize - self.dead.len() as usize, dead: self.dead.len() as usize }
    }
}

impl Checkpoint<'_> {
    pub fn run(mut self, staging: Staging, extent: Extent, next_id: u128) -> Result<Published> {
        let Staged { segment, dead, older, mut commit } = staging.finish(self.snapshot, self.job)?;
        let draft =
            |SegmentReader { rows: segment, tables: buckets, dead }| Draft { segment, buckets: Some(buckets), dead };
        let mut drafts: Vec<Draft> = older.segments.into_iter().map(draft).collect();
        drafts.push(Draft { segment: Arc::new(segment), buckets: None, dead: Arc::new(dead) });
        if let Extent::Adopting(others) = extent {
            self.adopt(others, &mut drafts, &mut commit)?;
        }
        drafts.retain(|draft| draft.size().live > 0);
        ensure_record!(
            !(self.needs_records && drafts.is_empty()),
            "the input holds no records, so nothing was replaced; if the old index is to go, remove its folder"
        );

        let mut schema = self.schema.clone();
        let parts = schema.shape.as_mut().map_or(Ok(Vec::new()), |shape| self.settle(drafts, extent, shape))?;
        let (snapshot, log) = self.publish(schema, parts, next_id)?;
        Ok(Published { snapshot, log, commit })
    }

    /// Merges what is due, renews the TF-IDF weights in `shape` if that is due, and hashes what has no postings.
    fn settle(&mut self, mut drafts: Vec<Draft>, extent: Extent, shape: &mut Shape) -> Result<Vec<SegmentReader>> {
        let records = drafts.iter().map(|draft| draft.size().live).sum();
        let renews_weights = shape.space.metric.needs_frequencies()
            && (self.schema.is_outgrown_by(records) || !matches!(extent, Extent::ByTiers));
        if renews_weights || !matches!(extent, Extent::Adopting(_)) {
            drafts = self.merge_by_tiers(drafts, renews_weights || matches!(extent, Extent::Everything))?;
        }
        if renews_weights {
            let (number, segments) = (self.file_number(), drafts.iter().map(|draft| &*draft.segment));
            shape.space.frequencies = self.builder(shape, records).count_terms(segments, number)?.map(Arc::new);
            drafts.iter_mut().for_each(|draft| draft.buckets = None);
        }
        drafts.into_iter().map(|draft| self.complete(draft, shape, records)).collect()
    }

    fn publish(&mut self, schema: Schema, parts: Vec<SegmentReader>, next_id: u128) -> Result<(Snapshot, LogWriter)> {
        let segments = parts.iter().map(|part| self.entry(part)).collect::<Result<_>>()?;
        let folder = &self.snapshot.folder;
        let (log, log_entry) = LogWriter::create(folder, self.file_number())?;
        let manifest = Manifest {
            next_id,
            next_file: *self.next_file,
            log: log_entry,
            schema: schema.encode()?,
            segments,
            frequencies: schema.space().and_then(|space| Some(space.frequencies.as_ref()?.entry())),
        };
        self.job.report("publishing", 0, 1)?;
        folder.publish(&manifest)?;
        Ok((Snapshot::new(folder, manifest, schema, parts), log))
    }

    fn merge_by_tiers(&mut self, drafts: Vec<Draft>, everything: bool) -> Result<Vec<Draft>> {
        let groups = tiers::plan(&drafts.iter().map(Draft::size).collect::<Vec<_>>(), everything);
        let merge = |Group { segments, rewrite }| {
            if rewrite { self.merge(&drafts[segments]) } else { Ok(drafts[segments.start].clone()) }
        };
        groups.into_iter().map(merge).collect()
    }

    fn complete(
        &mut self,
        Draft { segment, buckets, dead }: Draft,
        shape: &Shape,
        records: usize,
    ) -> Result<SegmentReader> {
        let buckets = match buckets {
            Some(buckets) => buckets,
            None => {
                let number = self.file_number();
                self.builder(shape, records).build(&segment, &dead, number)?
            }
        };
        Ok(SegmentReader { rows: segment, tables: buckets, dead })
    }

    fn builder<'a>(&'a self, shape: &'a Shape, records: usize) -> PostingsBuilder<'a> {
        let (folder, tuning) = (&self.snapshot.folder, &self.schema.settings.tuning);
        PostingsBuilder { folder, shape, tuning, job: self.job, records }
    }

    /// Copies the live rows into one new segment.
    fn merge(&mut self, drafts: &[Draft]) -> Result<Draft> {
        let mut merged = SegmentWriter::create(&self.snapshot.folder, self.file_number())?;
        let total = drafts.iter().map(|draft| draft.size().live).sum();
        for Draft { segment, dead, .. } in drafts {
            for row in (0..segment.len()).filter(|&row| !dead.contains(row)) {
                if (merged.len() as usize).is_multiple_of(REPORT_EVERY) {
                    self.job.report("merging", merged.len() as usize, total)?;
                }
                let (id, item, payload) = (&segment.id(row)?, segment.item(row)?, segment.stored_payload(row)?);
                merged.push(Row { id, item, payload }, self.job)?;
            }
        }
        Ok(Draft { segment: Arc::new(merged.finish(self.job)?), buckets: None, dead: Arc::default() })
    }

    fn entry(&mut self, part: &SegmentReader) -> Result<SegmentEntry> {
        let (segment, postings) = (part.rows.entry(), part.tables.postings.entry());
        Ok(SegmentEntry {
            segment,
            postings,
            deletions: self.deletions(part)?,
            calibration: part.tables.encode_calibration()?,
        })
    }

    /// The file that holds a part's dead rows: the one it has, if no row has died since that was written.
    fn deletions(&mut self, part: &SegmentReader) -> Result<Option<FileEntry>> {
        let Snapshot { folder, manifest, .. } = self.snapshot;
        if part.dead.is_empty() {
            return Ok(None);
        }
        let earlier = manifest.segments.iter().find(|entry| entry.segment == part.rows.entry());
        if let Some(file) = earlier.and_then(|entry| entry.deletions)
            && deletions::read(folder, file, part.rows.len())? == *part.dead
        {
            return Ok(Some(file));
        }
        deletions::write(folder, self.file_number(), &part.dead).map(Some)
    }

    pub fn file_number(&mut self) -> u64 {
        *self.next_file += 1;
        *self.next_file - 1
    }
}
