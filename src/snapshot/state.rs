//! An index as of one commit: a manifest, its files, and the commits in its log.

use std::sync::Arc;

use super::Commit;
use super::{Corpus, HashTables, RowAddress, SegmentReader};
use super::{Schema, Shape};
use crate::error::{Error, Result};
use crate::record::Id;
use crate::storage::log::{Change, Changes, Log};
use crate::storage::{FileKind, Folder, Frequencies, Manifest, Postings, Row, Rows, SegmentEntry, Tail, deletions};

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub folder: Folder,
    pub manifest: Manifest,
    pub schema: Schema,
    pub corpus: Corpus,
    /// One more than the greatest integer id ever used.
    pub next_id: u128,
    pub log: LogState,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LogState {
    pub commits: usize,
    /// The bytes that hold whole commits.
    pub length: u64,
    /// The bytes in the file, a torn end included.
    pub file_length: u64,
}

impl Snapshot {
    /// The snapshot that a manifest gives before any commit is logged.
    pub fn new(folder: &Folder, manifest: Manifest, schema: Schema, parts: Vec<SegmentReader>) -> Self {
        let tail = Tail::new(folder.path_of(FileKind::Log, manifest.log.number));
        let (next_id, length) = (manifest.next_id, manifest.log.closed_length);
        let log = LogState { commits: 0, length, file_length: length };
        Self {
            folder: folder.clone(),
            manifest,
            schema,
            corpus: Corpus { segments: parts, tail, ..Corpus::default() },
            next_id,
            log,
        }
    }

    /// Opens the latest commit, sharing the files that `earlier` has mapped already.
    pub fn open(folder: &Folder, earlier: Option<&Self>) -> Result<Self> {
        crate::kernel::check()?;
        with_current_manifest(folder, |manifest| Self::load(folder, manifest, earlier))
    }

    /// Whether no commit has been made since this one. It reads the manifest and measures the log.
    pub fn is_latest(&self) -> Result<bool> {
        with_current_manifest(&self.folder, |manifest| {
            let log_length = || self.folder.open(FileKind::Log, manifest.log.number)?.len();
            Ok(*manifest == self.manifest && self.log.length == log_length()?)
        })
    }

    pub fn load(folder: &Folder, manifest: &Manifest, earlier: Option<&Self>) -> Result<Self> {
        let mut schema = Schema::decode(manifest, folder)?;
        let log = Log::read(folder, manifest.log)?;
        let mut parts = Vec::new();
        if let Some(shape) = &mut schema.shape {
            let mapped = earlier.and_then(|earlier| earlier.schema.space()?.frequencies.clone());
            let open = |entry| match mapped.filter(|mapped| mapped.entry() == entry) {
                Some(mapped) => Ok(mapped),
                None => Frequencies::open(folder, entry).map(Arc::new),
            };
            shape.space.frequencies = manifest.frequencies.map(open).transpose()?;
            for entry in &manifest.segments {
                parts.push(open_part(folder, entry, shape, earlier.map_or(&[], |earlier| &earlier.corpus.segments))?);
            }
        }
        let mut snapshot = Self::new(folder, manifest.clone(), schema, parts);
        snapshot.replay(&log)?;
        Ok(snapshot)
    }

    pub fn replay(&mut self, log: &Log) -> Result<()> {
        for changes in &log.commits {
            let displaced = self.displaced_by(changes)?;
            self.apply(changes, &displaced);
        }
        self.log = LogState { commits: log.commits.len(), length: log.length, file_length: log.file_length };
        Ok(())
    }

    /// For each change, the segment row that has its id. Finding them can fail, so it comes before the commit.
    pub fn displaced_by(&self, changes: &Changes) -> Result<Vec<Option<RowAddress>>> {
        changes.iter().map(|change| self.corpus.find_in_segments(&change.into_id())).collect()
    }

    pub fn apply(&mut self, changes: &Changes, displaced: &[Option<RowAddress>]) -> Commit {
        let mut commit = Commit::default();
        self.corpus.tail_outcomes = Default::default();
        for (change, place) in changes.iter().zip(displaced) {
            let was_in_segment = place.is_some_and(|place| self.corpus.kill(place));
            match change {
                Change::Add { id, item, payload } => {
                    self.next_id = next_id_after(self.next_id, &id);
                    let was_in_tail = self.corpus.tail.add(Row { id: &id, item, payload });
                    commit.added += 1;
                    commit.replaced += u64::from(was_in_segment || was_in_tail);
                }
                Change::Delete { id } if was_in_segment || self.corpus.tail.delete(&id) => commit.deleted += 1,
                Change::Delete { id } => commit.absent.push(id),
            }
        }
        commit
    }

    /// Rows that take space but no longer count.
    pub fn dead_rows(&self) -> usize {
        let Corpus { segments: parts, tail, .. } = &self.corpus;
        parts.iter().map(|part| part.dead.len() as usize).sum::<usize>() + tail.len() as usize - tail.live()
    }
}

pub(crate) fn next_id_after(next_id: u128, id: &Id) -> u128 {
    id.as_integer().map_or(next_id, |id| next_id.max(u128::from(id) + 1))
}

/// Runs `read` on the current manifest. Readers hold no lock, so a writer may remove a file that it names at any
/// moment: a failure counts only if the manifest is still current afterwards.
pub(crate) fn with_current_manifest<T>(folder: &Folder, mut read: impl FnMut(&Manifest) -> Result<T>) -> Result<T> {
    let mut manifest = folder.read_manifest()?;
    loop {
        let error = match read(&manifest) {
            Err(error @ Error::Damaged { .. }) => error,
            result => return result,
        };
        let latest = folder.read_manifest()?;
        if latest == manifest {
            return Err(error);
        }
        manifest = latest;
    }
}

fn open_part(folder: &Folder, entry: &SegmentEntry, shape: &Shape, mapped: &[SegmentReader]) -> Result<SegmentReader> {
    let is_same =
        |part: &&SegmentReader| part.rows.entry() == entry.segment && part.tables.postings.entry() == entry.postings;
    let (segment, buckets) = match mapped.iter().find(is_same) {
        Some(part) => (part.rows.clone(), part.tables.clone()),
        None => {
            let buckets = HashTables::new(Postings::open(folder, entry.postings)?, shape.family, &entry.calibration)
                .ok_or_else(|| Error::damaged(&folder.manifest_path(), 0, "a calibration in it is malformed"))?;
            (Arc::new(entry.open_segment(folder)?), Arc::new(buckets))
        }
    };
    let dead = entry.deletions.map(|entry| deletions::read(folder, entry, segment.len())).transpose()?;
    Ok(SegmentReader { rows: segment, tables: buckets, dead: Arc::new(dead.unwrap_or_default()) })
}
