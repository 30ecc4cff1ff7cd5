//! Committing through the manifest: new segments, their postings, deletions and an empty log, published at once.
//!
//! Until the manifest is renamed nothing that a reader can see has changed, so any failure before that is harmless.
//! The new manifest is always of the latest format, so a checkpoint is also how an index is upgraded.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use super::file_numbers::FileNumbers;
use super::former_fields::note_outdated;
use super::postings::PostingsBuilder;
use super::sample::{Sample, SampleChange};
use super::segments::Workspace;
use super::tiers::{self, Appetite, Merging, Size};
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::family::Family;
use crate::filter::FormerFields;
use crate::index::{Commit, Index};
use crate::job::Job;
use crate::snapshot::{Corpus, Schema, SegmentReader, Shape, Snapshot};
use crate::storage::{
    Changes, Extension, FORMER_FIELDS, FileKind, FileList, FormatVersion, LogEntry, LogWriter, Manifest, Rows, Segment,
};

/// Why a new manifest is written. It also decides which segments are rewritten.
#[derive(Clone, Copy)]
pub(super) enum Reason<'a> {
    FirstCommit,
    Upgrade,
    /// The log may have a torn end.
    Recovery,
    /// The schema is in the manifest.
    NewSchema,
    LargeBatch,
    /// The document frequencies must be counted anew.
    CorpusDoubled,
    Closing,
    /// The sample of queries is replaced or cleared.
    NewSample,
    Clearing,
    /// Rewrites every segment that could be better.
    Compaction,
    /// Takes in these indexes' segments, and rewrites none.
    Adoption(&'a [Index]),
    // These two are tasks in the background.
    Flush,
    Merge,
}

impl fmt::Display for Reason<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::FirstCommit => "a new index",
            Self::Upgrade => "an older format",
            Self::Recovery => "a write to the log that failed",
            Self::NewSchema => "a change of schema",
            Self::LargeBatch => "too many rows for the log",
            Self::CorpusDoubled => "a corpus that has doubled",
            Self::Closing => "tidying up at closing",
            Self::NewSample => "a change of sample queries",
            Self::Clearing => "clearing",
            Self::Compaction => "compaction",
            Self::Adoption(_) => "a merge of indexes",
            Self::Flush => "a full log",
            Self::Merge => "a merge of segments",
        })
    }
}

pub(super) struct Published {
    pub snapshot: Snapshot,
    /// `None` if the log goes on.
    pub log: Option<LogWriter>,
    pub commit: Commit,
}

/// The log that a new manifest names.
pub(super) enum NextLog {
    /// One that starts with this commit, unless that is empty.
    New(Changes),
    /// Its deletes and updates are stored with the segments too. To replay them again changes nothing.
    Same,
}

pub(super) struct Checkpoint<'a> {
    /// The latest commit.
    pub snapshot: &'a Snapshot,
    /// As the transaction has left it.
    pub schema: &'a Schema,
    pub sample_change: &'a SampleChange,
    pub next_id: u128,
    pub reason: Reason<'a>,
    pub merging: Merging,
    pub job: &'a Job,
    pub numbers: &'a FileNumbers,
    /// Whether to refuse to leave the index empty.
    pub needs_records: bool,
}

impl Checkpoint<'_> {
    /// `corpus` is what a transaction has made of the snapshot's, and `commit` says what that was.
    pub fn run(self, corpus: Corpus, mut commit: Commit) -> Result<Published> {
        let start = Instant::now();
        let Corpus { mut segments, former_fields, .. } = corpus;
        let mut former_fields = Arc::unwrap_or_clone(former_fields);
        let sources = segments.clone();
        let sample = self.choose_sample()?;

        // A merge that is running will look for its sources, so those stay even if they are all dead.
        let busy = self.merging.busy_segments;
        segments.extract_if(busy.., |segment| segment.live() == 0).for_each(drop);
        let new = segments.iter().take_while(|segment| segment.indexes.is_some()).count();
        if segments.len() - new > 1 {
            let joined = self.workspace().merge(&segments.split_off(new))?;
            segments.push(joined);
        }
        if sample.has_changed {
            segments.iter_mut().for_each(|segment| segment.indexes = None);
        }
        if let Reason::Adoption(others) = self.reason {
            commit = self.adopt(others, &sample, &mut segments, &mut former_fields)?;
        }
        ensure_record!(
            !(self.needs_records && segments.is_empty()),
            "the input holds no records, so nothing was replaced; to empty the old index, use clear"
        );

        // An index has no shape only while it has no record.
        let mut schema = self.schema.clone();
        if let Some(shape) = &mut schema.shape {
            segments = self.build_segments(segments, shape, &sample, commit.added as usize)?;
        }
        self.note_dropped(&sources, &segments, &mut former_fields)?;
        let published = self.publish(schema, segments, sample, &former_fields, NextLog::New(Changes::default()))?;
        self.log_outcome(&published.snapshot, start);
        Ok(Published { commit, ..published })
    }

    /// Publishes segments that hold the records that the snapshot has already. A task has let go of `more_fields`.
    pub fn install(
        self,
        sources: Vec<SegmentReader>,
        more_fields: &FormerFields,
        next_log: NextLog,
        start: Instant,
    ) -> Result<Published> {
        let segments = self.finish_segments(sources.clone())?;
        let mut former_fields = self.snapshot.corpus.former_fields_with_tail()?;
        former_fields.include(more_fields);
        self.note_dropped(&sources, &segments, &mut former_fields)?;
        let published = self.publish(self.schema.clone(), segments, self.choose_sample()?, &former_fields, next_log)?;
        self.log_outcome(&published.snapshot, start);
        Ok(published)
    }

    pub fn workspace(&self) -> Workspace<'_> {
        Workspace { folder: &self.snapshot.folder, numbers: self.numbers, job: self.job }
    }

    /// Writes what each segment lacks, and merges none.
    pub fn finish_segments(&self, segments: Vec<SegmentReader>) -> Result<Vec<SegmentReader>> {
        let Some(shape) = &self.schema.shape else { return Ok(Vec::new()) };
        let sample = self.choose_sample()?;
        let builder = self.builder(shape, &sample, self.snapshot.corpus.len());
        segments.into_iter().map(|segment| self.workspace().finish(segment, &builder, false)).collect()
    }

    /// Notes the fields that go with those of the `sources` whose rows are not `kept`.
    pub fn note_dropped(
        &self,
        sources: &[SegmentReader],
        kept: &[SegmentReader],
        fields: &mut FormerFields,
    ) -> Result<()> {
        let mut dropped =
            sources.iter().filter(|source| !kept.iter().any(|kept| Arc::ptr_eq(&kept.rows, &source.rows)));
        dropped.try_for_each(|source| note_outdated(source, fields, self.job))
    }

    /// The old sample is not read if it is to go, so that tuning or clearing mends an index whose sample is damaged.
    fn choose_sample(&self) -> Result<Sample> {
        match self.sample_change {
            SampleChange::Clear => Ok(Sample { queries: None, has_changed: true }),
            SampleChange::Replace(sample) => {
                ensure_option!(
                    self.schema.shape.is_some(),
                    "the index has never had a record; give the queries with its first records, or after them"
                );
                Ok(Sample { queries: Some(sample.queries.clone()), has_changed: true })
            }
            SampleChange::Keep => {
                if let Some(own) = self.snapshot.sample()? {
                    return Ok(Sample { queries: Some(own), has_changed: false });
                }
                let adopted = self.adopt_sample()?;
                Ok(Sample { has_changed: adopted.is_some(), queries: adopted })
            }
        }
    }

    /// Copies in the sample of the first index to be merged that has one.
    fn adopt_sample(&self) -> Result<Option<Arc<Segment>>> {
        let Reason::Adoption(others) = self.reason else { return Ok(None) };
        if !self.schema.family().is_some_and(Family::can_be_tuned) {
            return Ok(None);
        }

        let folder = &self.snapshot.folder;
        for other in others {
            if let Some(theirs) = other.snapshot.sample()? {
                let copy = theirs.file().copy_to(folder, self.numbers.take())?;
                return Ok(Some(Arc::new(Segment::open(folder, copy)?)));
            }
        }
        Ok(None)
    }

    /// Merges what is due, renews the TF-IDF weights in `shape` if that is due, and hashes what has no postings.
    fn build_segments(
        &self,
        mut segments: Vec<SegmentReader>,
        shape: &mut Shape,
        sample: &Sample,
        rows_added: usize,
    ) -> Result<Vec<SegmentReader>> {
        let records = segments.iter().map(SegmentReader::live).sum();
        let is_compaction = matches!(self.reason, Reason::Compaction);
        let is_adoption = matches!(self.reason, Reason::Adoption(_));
        let renews_weights = shape.space.metric.needs_frequencies()
            && (is_compaction || is_adoption || self.schema.is_outgrown_by(records));

        // Dead rows must not be counted, and new weights make every segment's postings useless, so all is merged.
        if renews_weights {
            segments = self.merge_by_tiers(&segments, Appetite::Everything)?;
            let rows = segments.iter().map(|segment| &*segment.rows);
            let frequencies = self.builder(shape, sample, records).count_terms(rows, self.numbers.take())?;
            shape.space.frequencies = frequencies.map(Arc::new);
            segments.iter_mut().for_each(|segment| segment.indexes = None);
        } else if is_compaction {
            segments = self.merge_by_tiers(&segments, Appetite::Everything)?;
        } else if !is_adoption {
            let free = segments.split_off(self.merging.busy_segments);
            let appetite = match self.merging.appetite {
                Appetite::Usual if !sample.has_changed => Appetite::WithBatch { rows_added },
                appetite => appetite,
            };
            segments.extend(self.merge_by_tiers(&free, appetite)?);
        }

        let builder = self.builder(shape, sample, records);
        let finish = |segment| self.workspace().finish(self.renew_rows(segment)?, &builder, is_compaction);
        segments.into_iter().map(finish).collect()
    }

    /// Rewrites rows that are about to be hashed, if they are of an older format, many are dead or some
    /// updated. That costs little beside the hashing, and a reader refuses a segment with more rows than its
    /// postings could account for.
    fn renew_rows(&self, segment: SegmentReader) -> Result<SegmentReader> {
        let size = Size::of(&segment, self.merging.first_own_file);
        if segment.indexes.is_none() && (size.is_outdated || size.has_many_dead() || !segment.updates.is_empty()) {
            return self.workspace().merge(&[segment]);
        }
        Ok(segment)
    }

    fn merge_by_tiers(&self, segments: &[SegmentReader], appetite: Appetite) -> Result<Vec<SegmentReader>> {
        let sizes: Vec<_> = segments.iter().map(|segment| Size::of(segment, self.merging.first_own_file)).collect();
        let mut merged = Vec::new();
        for group in tiers::plan(&sizes, appetite) {
            let members = &segments[group.segments];
            if group.rewrite {
                merged.push(self.workspace().merge(members)?);
            } else {
                merged.extend_from_slice(members);
            }
        }
        Ok(merged)
    }

    fn builder<'a>(&'a self, shape: &'a Shape, sample: &'a Sample, records: usize) -> PostingsBuilder<'a> {
        let tuning = &self.schema.settings.tuning;
        let queries = sample.queries.as_deref().map(|queries| queries as &dyn Rows);
        PostingsBuilder { folder: &self.snapshot.folder, shape, tuning, queries, job: self.job, records }
    }

    fn publish(
        &self,
        schema: Schema,
        segments: Vec<SegmentReader>,
        sample: Sample,
        former_fields: &FormerFields,
        next_log: NextLog,
    ) -> Result<Published> {
        let folder = &self.snapshot.folder;
        let (log, log_entry) = match &next_log {
            NextLog::New(first) => {
                let commits = if first.is_empty() { &[] } else { std::slice::from_ref(first) };
                let (log, entry) = LogWriter::create_with(folder, self.numbers.take(), commits)?;
                (Some(log), entry)
            }
            // The segments now depend on the commits so far, so damage to those must not pass for a torn write.
            NextLog::Same => (None, LogEntry { closed_length: self.snapshot.log.length, ..self.snapshot.manifest.log }),
        };
        let manifest = Manifest {
            version: FormatVersion::LATEST,
            next_id: self.next_id,
            next_file: self.numbers.next(),
            log: log_entry,
            schema: schema.encode()?,
            segments: segments.iter().map(SegmentReader::entry).collect(),
            index_files: self.index_files(&schema, &sample),
            extensions: extensions(former_fields)?,
        };

        // This is the last chance to cancel.
        self.job.report("publishing", 0, 1)?;
        folder.publish(&manifest)?;

        let snapshot = Snapshot::new(folder, manifest, schema, segments).with_sample(sample.queries);
        let snapshot = match next_log {
            NextLog::New(first) => snapshot.with_new_rows(&first),
            NextLog::Same => snapshot.with_tail_of(self.snapshot),
        };
        Ok(Published { snapshot, log, commit: Commit::default() })
    }

    /// An index-wide file stays until it is replaced. One of an unknown kind goes: it may no longer hold.
    fn index_files(&self, schema: &Schema, sample: &Sample) -> FileList {
        let earlier = &self.snapshot.manifest.index_files;
        let mut files: FileList = earlier.iter().filter(|file| file.kind.is_known()).collect();
        match schema.frequencies() {
            Some(frequencies) => files.insert(frequencies.entry()),
            None => files.remove(FileKind::FREQUENCIES),
        }
        match &sample.queries {
            Some(queries) => files.insert(queries.file().entry()),
            None => files.remove(FileKind::QUERIES),
        }
        files
    }

    fn log_outcome(&self, after: &Snapshot, start: Instant) {
        let path = after.folder.path().display();
        let before = &self.snapshot.manifest;
        log::info!(
            "{path}: checkpoint for {} in {:.1?}: {} records in {} segments, {} bytes",
            self.reason,
            start.elapsed(),
            after.corpus.len(),
            after.corpus.segments.len(),
            after.manifest.paged_files().map(|file| file.length).sum::<u64>(),
        );
        if before.version < after.manifest.version {
            let version = after.manifest.version;
            log::info!("{path}: upgraded from format {} to {version}, which older releases refuse", before.version);
        }
        let dropped = before.unknown_parts();
        if !dropped.is_empty() {
            log::warn!("{path}: dropped optional parts that a later release wrote: {}", dropped.join(", "));
        }
    }
}

/// Those of a later release are not carried over: they may no longer hold.
fn extensions(former_fields: &FormerFields) -> Result<Vec<Extension>> {
    if *former_fields == FormerFields::default() {
        return Ok(Vec::new());
    }
    let value = serde_json::to_vec(former_fields)
        .map_err(|cause| Error::BadOption(format!("the fields cannot be stored: {cause}")))?;
    Ok(vec![Extension { tag: FORMER_FIELDS.into(), is_required: false, value }])
}
