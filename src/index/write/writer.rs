//! The one writer of an index: committing, and letting go.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::checkpoint::{Extent, Published};
use super::{Batch, WriteOptions};
use crate::error::{Error, Result};
use crate::index::{Commit, Index, sink};
use crate::record::{Id, Record};
use crate::settings::Settings;
use crate::snapshot::RowAddress;
use crate::snapshot::{LogState, Snapshot};
use crate::storage::log::{self, Change, Changes, LogWriter};
use crate::storage::{Lock, Rows};

/// When the log gives way to a checkpoint.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogLimits {
    /// Every query scans the tail's items.
    pub tail_bytes: usize,
    pub tail_rows: usize,
    /// Every reader that opens or refreshes reads the log.
    pub log_bytes: u64,
    /// A writer that closes leaves no more than this for its readers.
    pub closing_bytes: u64,
    /// Dead rows force a checkpoint when they are a third of all rows, and at least this many.
    pub dead_rows: usize,
}

impl Default for LogLimits {
    fn default() -> Self {
        Self { tail_bytes: 1 << 20, tail_rows: 1024, log_bytes: 4 << 20, closing_bytes: 64 << 10, dead_rows: 64 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// The folder has no manifest yet.
    New {
        made_folder: bool,
    },
    /// The folder's manifest is still that of the index being replaced.
    Replacing,
    Open,
    /// After a failed sync nothing on disk can be trusted to be as this writer thinks.
    Poisoned,
    Closed,
}

/// The one handle that can change an index. Each commit is atomic, and durable when it returns.
///
/// Dropping it loses no commit. [`Writer::close`] also tidies up, and can report a failure to do so.
pub struct Writer {
    pub(super) snapshot: Arc<Snapshot>,
    /// `None` if the log may have a torn end, so that the next commit must start a new one.
    log: Option<LogWriter>,
    pub(super) next_file: u64,
    state: State,
    options: WriteOptions,
    lock: Box<dyn Lock>,
}

impl Writer {
    pub(super) fn new(
        snapshot: Snapshot,
        log: Option<LogWriter>,
        state: State,
        options: &WriteOptions,
        lock: Box<dyn Lock>,
    ) -> Self {
        let (next_file, snapshot) = (snapshot.manifest.next_file, Arc::new(snapshot));
        Self { snapshot, log, next_file, state, options: options.clone(), lock }
    }

    /// Creates an empty index in a new or empty folder. [`WriteOptions`] has more ways.
    pub fn create(path: impl AsRef<Path>, settings: impl Into<Settings>) -> Result<Self> {
        WriteOptions::new().create(path, settings)
    }

    /// Opens an existing index. It fails at once if another writer has it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        WriteOptions::new().open(path)
    }

    /// A view of the latest commit.
    pub fn index(&self) -> Index {
        Index { snapshot: self.snapshot.clone() }
    }

    /// Starts a batch of adds and deletes that commit together.
    pub fn batch(&mut self) -> Result<Batch<'_>> {
        self.check_usable()?;
        let job = self.options.resources.start()?;
        Ok(Batch::new(self, job))
    }

    /// Adds records in one commit, replacing any with the same ids. They stream to disk, so there may be any number.
    pub fn add(&mut self, records: impl IntoIterator<Item: Into<Record>>) -> Result<Commit> {
        let mut batch = self.batch()?;
        sink::add_all(&mut batch, records)?;
        batch.commit()
    }

    /// Deletes records in one commit.
    pub fn delete(&mut self, ids: impl IntoIterator<Item: Into<Id>>) -> Result<Commit> {
        let mut batch = self.batch()?;
        ids.into_iter().try_for_each(|id| batch.delete(id))?;
        batch.commit()
    }

    /// Takes in the records of other indexes in one commit, by copying their segments. Nothing is hashed again, except
    /// under TF-IDF, whose weights are renewed, or where the families differ.
    ///
    /// Of records with the same id the last wins, unless its index numbered its own rows: then the merge is refused.
    ///
    /// ```
    /// use nearkin::{Metric, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = |name| folder.path().join(name);
    ///
    /// let mut all = Writer::create(path("all"), Metric::Edit)?;
    /// let mut shard = Writer::create(path("shard"), Metric::Edit)?;
    /// all.add([(1, "one"), (2, "to")])?;
    /// shard.add([(2, "two"), (3, "three")])?;
    /// assert_eq!(all.merge(&[shard.index()])?.replaced, 1);
    /// assert_eq!(all.index().len(), 3);
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn merge(&mut self, others: &[Index]) -> Result<Commit> {
        self.batch()?.merge(others)
    }

    /// Rewrites the index as one segment with no dead rows: as small and as fast as a fresh build.
    pub fn compact(&mut self) -> Result<()> {
        self.batch()?.checkpoint(Extent::Everything).map(drop)
    }

    /// Moves a long log into a segment, records where the log ends, and releases the lock.
    /// An error here takes back no commit.
    pub fn close(mut self) -> Result<()> {
        if self.state == State::Open
            && self.holds_lock()?
            && (self.log.is_none() || self.snapshot.log.length > self.options.limits.closing_bytes)
        {
            self.batch()?.checkpoint(Extent::ByTiers)?;
        }
        self.finish()
    }

    pub(super) fn check_usable(&self) -> Result<()> {
        let reason = if self.state == State::Poisoned {
            "a sync has failed, so this writer can do no more; check the disk, then open the index again"
        } else if !self.holds_lock()? {
            "this writer's folder was removed or replaced, or this process is a fork of its own; open the index again"
        } else {
            return Ok(());
        };
        Err(Error::WriterFailed { path: self.snapshot.folder.path().to_owned(), reason })
    }

    pub(super) fn needs_records(&self) -> bool {
        self.state == State::Replacing && !self.options.may_be_empty
    }

    /// Files are changed by path. Without the lock, those at this path are another writer's.
    fn holds_lock(&self) -> Result<bool> {
        self.lock.is_held().map_err(Error::io("check the lock of", self.snapshot.folder.path()))
    }

    /// Whether a batch of this size could be committed through the log.
    pub(super) fn log_has_room(&self, changes: &Changes) -> bool {
        let LogLimits { tail_bytes, tail_rows, log_bytes, .. } = self.options.limits;
        self.log.is_some()
            && self.snapshot.corpus.tail.len() as usize + changes.adds() <= tail_rows
            && self.snapshot.corpus.tail.bytes() + changes.bytes() <= tail_bytes
            && self.snapshot.log.length + log::padded(changes.bytes()) as u64 <= log_bytes
    }

    /// Commits through the log, unless a checkpoint is due.
    pub(super) fn commit_to_log(&mut self, changes: &Changes) -> Result<Option<Commit>> {
        let displaced: Vec<Option<RowAddress>> = self.snapshot.displaced_by(changes)?;
        let killed = displaced.iter().flatten().count();
        if self.is_checkpoint_due(changes, killed) {
            return Ok(None);
        }
        let has_effect = |change| match change {
            Change::Add { .. } => true,
            Change::Delete { id } => self.snapshot.corpus.tail.find(&id).is_some(),
        };
        if killed > 0 || changes.iter().any(has_effect) {
            let committed = self.log.take().map(|log| log.commit(changes)).transpose();
            self.log = self.note_failure(committed)?;
            let state = &mut Arc::make_mut(&mut self.snapshot).log;
            let length = state.length + log::padded(changes.bytes()) as u64;
            *state = LogState { commits: state.commits + 1, length, file_length: length };
        }
        Ok(Some(Arc::make_mut(&mut self.snapshot).apply(changes, &displaced)))
    }

    /// `killed` counts the rows of segments that the changes replace or delete.
    fn is_checkpoint_due(&self, changes: &Changes, killed: usize) -> bool {
        let records = self.snapshot.corpus.len();
        !self.log_has_room(changes)
            || self.snapshot.schema.is_outgrown_by(records.saturating_sub(killed) + changes.adds())
            || self.snapshot.dead_rows() + killed >= self.options.limits.dead_rows.max(records / 2)
    }

    /// Takes on the result of a checkpoint.
    pub(super) fn move_to(&mut self, outcome: Result<Published>) -> Result<Commit> {
        let Published { snapshot, log, commit } = self.note_failure(outcome)?;
        (self.snapshot, self.log, self.state) = (Arc::new(snapshot), Some(log), State::Open);
        Ok(commit)
    }

    /// Removes the files that the current manifest has no use for. A failure here must not pass for that of the commit
    /// before it, so batches let it go; `close` tries again, and reports it.
    pub(super) fn sweep(&self) -> Result<()> {
        let Snapshot { folder, manifest, .. } = &*self.snapshot;
        match self.state {
            _ if !self.holds_lock()? => Ok(()),
            State::Open => folder.sweep(manifest),
            State::New { .. } | State::Replacing => folder.sweep_from(manifest.next_file),
            State::Poisoned | State::Closed => Ok(()),
        }
    }

    fn note_failure<T>(&mut self, result: Result<T>) -> Result<T> {
        if matches!(result, Err(Error::OutcomeUnknown { .. })) {
            self.state = State::Poisoned;
        }
        result
    }

    fn finish(&mut self) -> Result<()> {
        let swept = self.sweep();
        let Snapshot { folder, manifest, log, .. } = &*self.snapshot;
        match std::mem::replace(&mut self.state, State::Closed) {
            _ if !self.holds_lock()? => Ok(()),
            State::New { made_folder } => folder.abandon(made_folder),
            State::Open if self.log.is_some() && log.length > manifest.log.closed_length => {
                let mut manifest = manifest.clone();
                manifest.log.closed_length = log.length;
                folder.publish(&manifest).and(swept)
            }
            _ => swept,
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // A failure leaves what a crash would: the next writer recovers from it.
        self.finish().ok();
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("index", &self.index()).finish_non_exhaustive()
    }
}
