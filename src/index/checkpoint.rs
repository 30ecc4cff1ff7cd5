//! Committing through the manifest: new segments, their postings, deletions and an empty log, published at once.
//!
//! Until the manifest is renamed nothing that a reader can see has changed, so any failure before that is harmless.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::schema::{Schema, Shape};
use super::snapshot::Snapshot;
use super::staging::{Staged, Staging};
use super::tiers::{self, Size};
use super::{Commit, hashing};
use crate::error::Result;
use crate::job::Job;
use crate::search::{Buckets, Part};
use crate::storage::log::LogWriter;
use crate::storage::{FileEntry, Manifest, Row, Rows, Segment, SegmentEntry, SegmentWriter, deletions};

const REPORT_EVERY: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Checkpoint {
    ByTiers,
    Everything,
}

pub(super) struct Outcome {
    pub snapshot: Snapshot,
    pub log: LogWriter,
    pub commit: Commit,
}

pub(super) struct Context<'a> {
    pub snapshot: &'a Snapshot,
    pub schema: &'a Schema,
    pub job: &'a Job,
    pub next_file: &'a mut u64,
}

/// A part that may still lack its postings. They are built last, so that no row is hashed only to be merged.
struct Draft {
    segment: Arc<Segment>,
    buckets: Option<Arc<Buckets>>,
    dead: Arc<RoaringBitmap>,
}

impl Draft {
    fn size(&self) -> Size {
        Size { live: self.segment.len() as usize - self.dead.len() as usize, dead: self.dead.len() as usize }
    }
}

impl Context<'_> {
    pub fn run(mut self, staging: Staging, kind: Checkpoint, next_id: u128) -> Result<Outcome> {
        let Staged { segment, dead, older, commit } = staging.finish(self.snapshot, self.job)?;
        let draft = |Part { segment, buckets, dead }| Draft { segment, buckets: Some(buckets), dead };
        let mut drafts: Vec<Draft> = older.parts.into_iter().map(draft).collect();
        drafts.push(Draft { segment: Arc::new(segment), buckets: None, dead: Arc::new(dead) });
        drafts.retain(|draft| draft.size().live > 0);

        let parts = match &self.schema.shape {
            Some(shape) => self.merge_and_hash(&drafts, kind, shape)?,
            None => Vec::new(),
        };
        let segments = parts.iter().map(|part| self.entry(part)).collect::<Result<_>>()?;
        let folder = &self.snapshot.folder;
        let (log, log_entry) = LogWriter::create(folder, self.file_number())?;
        let manifest =
            Manifest { next_id, next_file: *self.next_file, log: log_entry, schema: self.schema.encode()?, segments };
        self.job.report("publishing", 0, 1)?;
        folder.publish(&manifest)?;
        Ok(Outcome { snapshot: Snapshot::new(folder, manifest, self.schema.clone(), parts), log, commit })
    }

    fn merge_and_hash(&mut self, drafts: &[Draft], kind: Checkpoint, shape: &Shape) -> Result<Vec<Part>> {
        let sizes: Vec<Size> = drafts.iter().map(Draft::size).collect();
        let mut parts = Vec::new();
        for group in tiers::plan(&sizes, kind == Checkpoint::Everything) {
            let members = &drafts[group.segments];
            let merged = group.rewrite.then(|| self.merge(members)).transpose()?;
            let Draft { segment, buckets, dead } = merged.as_ref().unwrap_or(&members[0]);
            let buckets = match buckets {
                Some(buckets) => buckets.clone(),
                None => {
                    let (folder, tuning) = (&self.snapshot.folder, &self.schema.settings.tuning);
                    hashing::Hasher { folder, shape, tuning, job: self.job }.hash(segment, dead, self.file_number())?
                }
            };
            parts.push(Part { segment: segment.clone(), buckets, dead: dead.clone() });
        }
        Ok(parts)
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

    fn entry(&mut self, part: &Part) -> Result<SegmentEntry> {
        let (segment, postings) = (part.segment.entry(), part.buckets.postings.entry());
        Ok(SegmentEntry {
            segment,
            postings,
            deletions: self.deletions(part)?,
            calibration: part.buckets.encode_calibration()?,
        })
    }

    /// The file that holds a part's dead rows: the one it has, if no row has died since that was written.
    fn deletions(&mut self, part: &Part) -> Result<Option<FileEntry>> {
        let Snapshot { folder, manifest, .. } = self.snapshot;
        if part.dead.is_empty() {
            return Ok(None);
        }
        let earlier = manifest.segments.iter().find(|entry| entry.segment == part.segment.entry());
        if let Some(file) = earlier.and_then(|entry| entry.deletions)
            && deletions::read(folder, file, part.segment.len())? == *part.dead
        {
            return Ok(Some(file));
        }
        deletions::write(folder, self.file_number(), &part.dead).map(Some)
    }

    fn file_number(&mut self) -> u64 {
        *self.next_file += 1;
        *self.next_file - 1
    }
}
