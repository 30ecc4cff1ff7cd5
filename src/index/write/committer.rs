//! What it takes to change an index: its lock, its log and its latest commit. One thread has them at a time.

use std::sync::Arc;

use super::WriteOptions;
use super::checkpoint::{Published, Reason};
use super::file_numbers::FileNumbers;
use super::upkeep::Upkeep;
use crate::error::{Error, Result};
use crate::index::Commit;
use crate::snapshot::{LogState, Snapshot};
use crate::storage::{Change, Changes, FormatVersion, LOCK_IS_LOST, Lock, Log, LogWriter};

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

pub(super) struct Committer {
    pub snapshot: Arc<Snapshot>,
    /// `None` if the next commit must start a new log: there is none, or it may be torn, or its format is old.
    log: Option<LogWriter>,
    pub numbers: FileNumbers,
    state: State,
    pub options: WriteOptions,
    pub upkeep: Upkeep,
    lock: Arc<dyn Lock>,
}

impl Committer {
    pub fn new(
        mut snapshot: Snapshot,
        log: Option<LogWriter>,
        state: State,
        options: &WriteOptions,
        lock: Box<dyn Lock>,
    ) -> Self {
        let lock = Arc::from(lock);
        snapshot.folder = snapshot.folder.under(&lock);
        let first_file = snapshot.manifest.next_file;
        Self {
            snapshot: Arc::new(snapshot),
            log,
            numbers: FileNumbers::starting_at(first_file),
            state,
            options: options.clone(),
            upkeep: Upkeep::new(first_file),
            lock,
        }
    }

    pub fn check_usable(&self) -> Result<()> {
        let reason = if self.state == State::Poisoned {
            "a sync has failed, so this writer can do no more; check the disk, then open the index again"
        } else if !self.holds_lock()? {
            LOCK_IS_LOST
        } else {
            return Ok(());
        };
        Err(Error::WriterFailed { path: self.snapshot.folder.path().to_owned(), reason })
    }

    fn has_old_format(&self) -> bool {
        self.snapshot.manifest.version < FormatVersion::LATEST
    }

    /// Whether its files may be rearranged. Only a commit upgrades an index, so one of an older
    /// format is left as it is.
    pub fn may_tidy(&self) -> bool {
        self.state == State::Open && !self.has_old_format()
    }

    /// Whether a commit that leaves the index empty must be refused.
    pub fn needs_records(&self) -> bool {
        self.state == State::Replacing && !self.options.may_be_empty
    }

    /// Files are changed by path. Without the lock, those at this path are another writer's.
    pub fn holds_lock(&self) -> Result<bool> {
        self.lock.is_held().map_err(Error::io("check the lock of", self.snapshot.folder.path()))
    }

    pub fn is_before_first_commit(&self) -> bool {
        self.state != State::Open
    }

    /// Why the log cannot take these changes, if it cannot. Whether they upgrade the index is decided later, since a
    /// commit that changes nothing must not.
    fn why_not_log(&self, changes: &Changes) -> Option<Reason<'static>> {
        if self.log.is_none() && !self.has_old_format() {
            Some(Reason::Recovery)
        } else {
            (!self.options.limits.admit(&self.snapshot, changes)).then_some(Reason::LargeBatch)
        }
    }

    pub fn has_log(&self) -> bool {
        self.log.is_some()
    }

    /// Commits through the log, unless a checkpoint is due.
    pub fn commit_to_log(&mut self, changes: &Changes) -> Result<LogOutcome> {
        let displaced = self.snapshot.corpus.displaced_by(changes)?;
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
            if self.has_old_format() {
                return Ok(LogOutcome::CheckpointDue(Reason::Upgrade));
            }
            self.append_to_log(changes)?;
        }
        let commit = Arc::make_mut(&mut self.snapshot).apply(changes, &displaced);
        self.upkeep.note_commit(&commit);
        Ok(LogOutcome::Committed(commit))
    }

    /// `killed` counts the rows of segments that the changes replace or delete.
    fn why_checkpoint(&self, changes: &Changes, killed: usize) -> Option<Reason<'static>> {
        let Snapshot { corpus, schema, .. } = &*self.snapshot;
        let records = corpus.len().saturating_sub(killed) + changes.adds();
        self.why_not_log(changes).or_else(|| schema.is_outgrown_by(records).then_some(Reason::CorpusDoubled))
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
    pub fn move_to(&mut self, outcome: Result<Published>) -> Result<Commit> {
        let published = self.note_failure(outcome)?;
        self.snapshot = Arc::new(published.snapshot);
        if published.log.is_some() {
            self.log = published.log;
        }
        self.state = State::Open;
        self.upkeep.cancel_outdated(&self.snapshot);
        Ok(published.commit)
    }

    /// Removes the files that the current manifest has no use for.
    fn sweep(&self) -> Result<()> {
        if !self.holds_lock()? {
            return Ok(());
        }
        let Snapshot { folder, manifest, .. } = &*self.snapshot;
        let removed = match self.state {
            State::Open => folder.sweep_sparing(manifest, |number| self.upkeep.is_writing(number))?,
            // Files with lower numbers are those of the index that is yet to be replaced.
            State::New { .. } | State::Replacing => folder.sweep_from(manifest.next_file)?,
            State::Poisoned | State::Closed => 0,
        };
        if removed > 0 {
            log::debug!("{}: removed {removed} files that no manifest needs", folder.path().display());
        }
        Ok(())
    }

    /// A failure here must not pass for that of the commit before it. `close` tries again, and reports it.
    pub fn sweep_or_warn(&self) {
        if let Err(error) = self.sweep() {
            log::warn!("files that are no longer needed stay until the writer closes: {error}");
        }
    }

    pub fn note_failure<T>(&mut self, result: Result<T>) -> Result<T> {
        if let Err(Error::OutcomeUnknown { .. }) = result {
            self.poison();
        }
        result
    }

    /// For when it is no longer known which manifest is on disk.
    pub fn poison(&mut self) {
        self.state = State::Poisoned;
        self.upkeep.give_up();
    }

    /// The last step of closing, once no task is running.
    pub fn finish(&mut self) -> Result<()> {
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
