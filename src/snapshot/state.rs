//! An index as of one commit: a manifest, its files, and the commits in its log.

use std::sync::Arc;
use std::time::Instant;

use super::{Commit, Corpus, RowAddress, Schema, SegmentReader};
use crate::error::{Error, Result};
use crate::filter::FormerFields;
use crate::record::Id;
use crate::storage::{Change, Changes, FORMER_FIELDS, FileKind, Folder, Frequencies, Log, Manifest, Segment, Tail};

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub folder: Folder,
    pub manifest: Manifest,
    pub schema: Schema,
    /// Its segments are those of the manifest, in the same order.
    pub corpus: Corpus,
    /// One more than the greatest integer id ever used.
    pub next_id: u128,
    pub log: LogState,
    /// `None` also if the file is damaged; [`Snapshot::sample`] tells the two apart.
    mapped_sample: Option<Arc<Segment>>,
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
    pub fn new(folder: &Folder, manifest: Manifest, schema: Schema, segments: Vec<SegmentReader>) -> Self {
        debug_assert_eq!(segments.len(), manifest.segments.len());
        let tail = Tail::new(folder.path_of(FileKind::LOG, manifest.log.number));
        let length = manifest.log.closed_length;
        let former_fields = Arc::new(former_fields(&manifest));
        Self {
            folder: folder.clone(),
            next_id: manifest.next_id,
            manifest,
            schema,
            corpus: Corpus { segments, tail, former_fields, ..Corpus::default() },
            log: LogState { commits: 0, length, file_length: length },
            mapped_sample: None,
        }
    }

    /// With the sample queries that its manifest names.
    pub fn with_sample(self, mapped_sample: Option<Arc<Segment>>) -> Self {
        Self { mapped_sample, ..self }
    }

    /// One with no records, whatever the folder holds.
    pub fn empty(folder: &Folder) -> Self {
        Self::new(folder, Manifest::empty(0), Schema::default(), Vec::new())
    }

    /// For a log that starts with these adds, if there are any. No segment has their ids.
    pub fn with_new_rows(mut self, adds: &Changes) -> Self {
        self.apply(adds, &vec![None; adds.adds()]);
        self.log.commits = usize::from(adds.adds() > 0);
        self
    }

    /// For a manifest that keeps the log of `earlier`, and has stored that log's deletes and updates.
    pub fn with_tail_of(mut self, earlier: &Self) -> Self {
        self.corpus.tail = earlier.corpus.tail.clone();
        Self { log: earlier.log, ..self }
    }

    /// The sample queries, if the index has been tuned.
    pub fn sample(&self) -> Result<Option<Arc<Segment>>> {
        match &self.mapped_sample {
            Some(sample) => Ok(Some(sample.clone())),
            None => open_sample(&self.folder, &self.manifest),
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
            if *manifest != self.manifest {
                return Ok(false);
            }
            Ok(self.folder.open(FileKind::LOG, manifest.log.number)?.len()? == self.log.length)
        })
    }

    pub fn load(folder: &Folder, manifest: &Manifest, earlier: Option<&Self>) -> Result<Self> {
        let start = Instant::now();
        let mut schema = Schema::decode(manifest, folder)?;
        let log = Log::read(folder, manifest.log)?;

        let mut segments = Vec::new();
        if let Some(shape) = &mut schema.shape {
            shape.space.frequencies = open_frequencies(folder, manifest, earlier)?;
            let mapped = earlier.map_or(&[][..], |earlier| &earlier.corpus.segments);
            for entry in &manifest.segments {
                segments.push(SegmentReader::open(folder, entry, shape.family, mapped)?);
            }
        }

        // The sample is mapped, but not read, so that it stays with this snapshot if a writer removes its file. No
        // search needs it, so damage to it is left for whatever does to report.
        let sample = match open_sample(folder, manifest) {
            Err(Error::Damaged { .. }) if folder.read_manifest()? == *manifest => None,
            outcome => outcome?,
        };

        let mut snapshot = Self::new(folder, manifest.clone(), schema, segments).with_sample(sample);
        snapshot.replay(&log)?;
        log::debug!(
            "{}: opened in {:.1?}: format {}, {} records, {} segments, {} commits in the log",
            folder.path().display(),
            start.elapsed(),
            manifest.version,
            snapshot.corpus.len(),
            manifest.segments.len(),
            log.commits.len(),
        );
        Ok(snapshot)
    }

    fn replay(&mut self, log: &Log) -> Result<()> {
        for changes in &log.commits {
            let displaced = self.corpus.displaced_by(changes)?;
            self.apply(changes, &displaced);
        }
        self.log = LogState { commits: log.commits.len(), length: log.length, file_length: log.file_length };
        Ok(())
    }

    /// Moves on by one commit, which cannot fail. `displaced` is what [`Corpus::displaced_by`] gave for it.
    pub fn apply(&mut self, changes: &Changes, displaced: &[Option<RowAddress>]) -> Commit {
        for change in changes.iter() {
            if let Change::Add { id, .. } = change {
                self.next_id = next_id_after(self.next_id, &id);
            }
        }
        self.corpus.apply(changes, displaced)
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
            outcome => return outcome,
        };
        let latest = folder.read_manifest()?;
        if latest == manifest {
            return Err(error);
        }
        log::debug!("{}: a writer replaced the manifest during a read; starting again", folder.path().display());
        manifest = latest;
    }
}

fn former_fields(manifest: &Manifest) -> FormerFields {
    let stored = manifest.extensions.iter().find(|extension| extension.tag == FORMER_FIELDS);
    stored.map_or_else(FormerFields::default, |stored| FormerFields::decode(&stored.value))
}

fn open_sample(folder: &Folder, manifest: &Manifest) -> Result<Option<Arc<Segment>>> {
    let Some(entry) = manifest.index_files.get(FileKind::QUERIES) else {
        return Ok(None);
    };
    Ok(Some(Arc::new(Segment::open(folder, entry)?)))
}

/// Opening checks the whole table, so it is shared with `earlier` if it has not been renewed since.
fn open_frequencies(
    folder: &Folder,
    manifest: &Manifest,
    earlier: Option<&Snapshot>,
) -> Result<Option<Arc<Frequencies>>> {
    let Some(entry) = manifest.index_files.get(FileKind::FREQUENCIES) else {
        return Ok(None);
    };
    if let Some(mapped) = earlier.and_then(|earlier| earlier.schema.frequencies())
        && mapped.entry() == entry
    {
        return Ok(Some(mapped.clone()));
    }
    Ok(Some(Arc::new(Frequencies::open(folder, entry)?)))
}
