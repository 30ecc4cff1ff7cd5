//! The one writer of an index: committing, and letting go.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::checkpoint::{Published, Reason};
use super::file_numbers::FileNumbers;
use super::{Batch, WriteOptions};
use crate::error::{Error, Result};
use crate::index::{Commit, Index, sink};
use crate::job::Job;
use crate::record::{Id, Item, Record};
use crate::settings::Settings;
use crate::snapshot::{LogState, Snapshot};
use crate::storage::{Change, Changes, FileKind, FormatVersion, Lock, Log, LogWriter};

/// When the log gives way to a checkpoint. Lower limits make more small segments, each at the cost of hashing and
/// several syncs; what higher ones cost is said of each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogLimits {
    /// Every query scans the tail's items. The default is about what a core's own cache holds.
    pub tail_bytes: usize,
    /// Every query measures each of the tail's rows, however short, and every filter parses those and the logged updates.
    pub tail_rows: usize,
    /// Every reader that opens or refreshes reads the log. The default holds a sector for each row of a full tail.
    pub log_bytes: u64,
    /// A writer that closes leaves no more than this for its readers. The default lets some fifteen short-lived writers
    /// each commit once before one of them pays for a checkpoint.
    pub closing_bytes: u64,
    /// Dead rows force a checkpoint when they are a third of all rows, and at least this many. Without that floor, a
    /// tiny index would be rewritten at nearly every delete.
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

/// What came of offering a commit to the log.
pub(super) enum LogOutcome {
    Committed(Commit),
    /// Nothing was written.
    CheckpointDue(Reason<'static>),
}

/// The one handle that can change an index. Each commit is atomic, and durable when it returns.
///
/// Dropping it loses no commit. [`Writer::close`] also tidies up, and can report a failure to do so.
///
/// The first commit to an index of an older file format upgrades it, after which older releases refuse it.
pub struct Writer {
    pub(super) snapshot: Arc<Snapshot>,
    /// `None` if the next commit must start a new log: there is none, or it may be torn, or its format is old.
    log: Option<LogWriter>,
    pub(super) numbers: FileNumbers,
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
        let numbers = FileNumbers::starting_at(snapshot.manifest.next_file);
        Self { snapshot: Arc::new(snapshot), log, numbers, state, options: options.clone(), lock }
    }

    /// Creates an empty index in a new or empty folder. [`WriteOptions`] has more ways.
    pub fn create(path: impl AsRef<Path>, settings: impl Into<Settings>) -> Result<Self> {
        WriteOptions::new().create(path, settings)
    }

    /// Opens an existing index. It fails at once if another writer has it; [`WriteOptions::wait`] waits.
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
        let job = self.start_job()?;
        Ok(Batch::new(self, job))
    }

    pub(super) fn start_job(&self) -> Result<Job> {
        self.options.resources.start()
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
        for id in ids {
            batch.delete(id)?;
        }
        batch.commit()
    }

    /// Takes in the records of other indexes in one commit, by copying their segments. Nothing is hashed again, except
    /// under TF-IDF, whose weights are renewed, or where the families or the [samples of queries](Writer::tune) differ.
    /// This index keeps its own sample, or else takes that of the first other to have one.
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

    /// Keeps a sample of real queries in the index, in place of any earlier one, and fits and calibrates every segment
    /// to it, later ones too. Queries like them are then answered faster. It is one commit, and hashes every
    /// record again; [`Batch::tune`] spares a build that.
    ///
    /// The queries stream, and a uniform sample of up to [`SAMPLE_QUERIES`](crate::limits::SAMPLE_QUERIES) is kept,
    /// or as many as fit in a quarter of the memory. It takes at least
    /// [`LEAST_SAMPLE_QUERIES`](crate::limits::LEAST_SAMPLE_QUERIES), an index that has had a record, and the family
    /// [`Learned`](crate::Family::Learned) or [`Inverted`](crate::Family::Inverted).
    pub fn tune(&mut self, queries: impl IntoIterator<Item: Into<Item>>) -> Result<()> {
        let mut batch = self.batch()?;
        batch.tune(queries)?;
        batch.commit()?;
        Ok(())
    }

    /// Drops the sample of queries and hashes every record again, in one commit. With no sample, it does nothing.
    pub fn clear_tuning(&mut self) -> Result<()> {
        self.check_usable()?;
        if self.snapshot.manifest.index_files.get(FileKind::QUERIES).is_some() {
            self.batch()?.clear_tuning()?;
        }
        Ok(())
    }

    /// Rewrites the index as one segment with no dead rows: as small and as fast as a fresh build, and wholly in
    /// the latest file format.
    pub fn compact(&mut self) -> Result<()> {
        self.batch()?.checkpoint(Reason::Compaction)?;
        Ok(())
    }

    /// Moves a long log into a segment, records where the log ends, and releases the lock.
    /// An error here takes back no commit.
    pub fn close(mut self) -> Result<()> {
        // Only a commit upgrades an index, so one of an older format is left as it is.
        if self.state == State::Open && !self.has_old_format() && self.holds_lock()? {
            if self.log.is_none() {
                self.batch()?.checkpoint(Reason::Recovery)?;
            } else if self.snapshot.log.length > self.options.limits.closing_bytes {
                self.batch()?.checkpoint(Reason::Closing)?;
            }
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

    fn has_old_format(&self) -> bool {
        self.snapshot.manifest.version < FormatVersion::LATEST
    }

    /// Whether a commit that leaves the index empty must be refused.
    pub(super) fn needs_records(&self) -> bool {
        self.state == State::Replacing && !self.options.may_be_empty
    }

    /// Files are changed by path. Without the lock, those at this path are another writer's.
    fn holds_lock(&self) -> Result<bool> {
        self.lock.is_held().map_err(Error::io("check the lock of", self.snapshot.folder.path()))
    }

    /// Why the log cannot take a batch of this size, if it cannot.
    pub(super) fn why_not_log(&self, changes: &Changes) -> Option<Reason<'static>> {
        let limits = &self.options.limits;
        let corpus = &self.snapshot.corpus;
        if self.state != State::Open {
            Some(Reason::FirstCommit)
        } else if self.has_old_format() {
            Some(Reason::Upgrade)
        } else if self.log.is_none() {
            Some(Reason::Recovery)
        } else if corpus.logged_payloads() + changes.adds() + changes.updates() > limits.tail_rows
            || corpus.tail.bytes() + changes.as_bytes().len() > limits.tail_bytes
        {
            Some(Reason::TailFull)
        } else if self.snapshot.log.length + Log::space_for(changes) > limits.log_bytes {
            Some(Reason::LogFull)
        } else {
            None
        }
    }

    /// Commits through the log, unless a checkpoint is due.
    pub(super) fn commit_to_log(&mut self, changes: &Changes) -> Result<LogOutcome> {
        let displaced = self.snapshot.displaced_by(changes)?;
        let is_fatal = |(change, row): &(Change, &Option<_>)| row.is_some() && !matches!(change, Change::Update { .. });
        let killed = changes.iter().zip(&displaced).filter(is_fatal).count();
        if let Some(reason) = self.why_checkpoint(changes, killed) {
            return Ok(LogOutcome::CheckpointDue(reason));
        }

        // A commit that only deletes absent ids changes nothing, and is spared its sync.
        let has_effect = |change| match change {
            Change::Add { .. } | Change::Update { .. } => true,
            Change::Delete { id } => self.snapshot.corpus.tail.find(&id).is_some(),
        };
        if killed > 0 || changes.iter().any(has_effect) {
            self.append_to_log(changes)?;
        }
        Ok(LogOutcome::Committed(Arc::make_mut(&mut self.snapshot).apply(changes, &displaced)))
    }

    /// `killed` counts the rows of segments that the changes replace or delete.
    fn why_checkpoint(&self, changes: &Changes, killed: usize) -> Option<Reason<'static>> {
        if let Some(reason) = self.why_not_log(changes) {
            return Some(reason);
        }
        let Snapshot { corpus, schema, .. } = &*self.snapshot;
        let records = corpus.len();
        if schema.is_outgrown_by(records.saturating_sub(killed) + changes.adds()) {
            return Some(Reason::CorpusDoubled);
        }

        // Half as many dead rows as live ones are a third of all.
        let most_dead = self.options.limits.dead_rows.max(records / 2);
        (corpus.dead_rows() + killed >= most_dead).then_some(Reason::ManyDeadRows)
    }

    /// After a failure the writer has no log, so its next commit is a checkpoint.
    fn append_to_log(&mut self, changes: &Changes) -> Result<()> {
        debug_assert!(self.log.is_some());
        let committed = self.log.take().map(|log| log.commit(changes)).transpose();
        self.log = self.note_failure(committed)?;

        let state = &mut Arc::make_mut(&mut self.snapshot).log;
        let length = state.length + Log::space_for(changes);
        *state = LogState { commits: state.commits + 1, length, file_length: length };
        Ok(())
    }

    /// Takes on the result of a checkpoint.
    pub(super) fn move_to(&mut self, outcome: Result<Published>) -> Result<Commit> {
        let published = self.note_failure(outcome)?;
        self.snapshot = Arc::new(published.snapshot);
        self.log = Some(published.log);
        self.state = State::Open;
        Ok(published.commit)
    }

    /// Removes the files that the current manifest has no use for. A failure here must not pass for that of the commit
    /// before it, so batches let it go; `close` tries again, and reports it.
    pub(super) fn sweep(&self) -> Result<()> {
        if !self.holds_lock()? {
            return Ok(());
        }
        let Snapshot { folder, manifest, .. } = &*self.snapshot;
        let removed = match self.state {
            State::Open => folder.sweep(manifest)?,
            // Files with lower numbers are those of the index that is yet to be replaced.
            State::New { .. } | State::Replacing => folder.sweep_from(manifest.next_file)?,
            State::Poisoned | State::Closed => 0,
        };
        if removed > 0 {
            log::debug!("{}: removed {removed} files that no manifest needs", folder.path().display());
        }
        Ok(())
    }

    pub(super) fn note_failure<T>(&mut self, result: Result<T>) -> Result<T> {
        if let Err(Error::OutcomeUnknown { .. }) = result {
            self.state = State::Poisoned;
        }
        result
    }

    /// All of closing but the checkpoint, which is too much work for a drop.
    fn finish(&mut self) -> Result<()> {
        // A failed sweep is reported last, so that it does not keep the log from being closed.
        let swept = self.sweep();
        let state = std::mem::replace(&mut self.state, State::Closed);
        if !self.holds_lock()? {
            return Ok(());
        }

        let Snapshot { folder, manifest, log, .. } = &*self.snapshot;
        if let State::New { made_folder } = state {
            // This removes all that the sweep was to.
            return folder.abandon(made_folder);
        }

        // Once the log's length is in the manifest, damage to its end cannot pass for a torn write.
        if state == State::Open && self.log.is_some() && log.length > manifest.log.closed_length {
            let mut manifest = manifest.clone();
            manifest.log.closed_length = log.length;
            folder.publish(&manifest)?;
        }
        swept
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // A failure leaves what a crash would.
        if let Err(error) = self.finish() {
            log::warn!("a dropped writer could not tidy up, which the next one will do: {error}");
        }
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("index", &self.index()).finish_non_exhaustive()
    }
}
