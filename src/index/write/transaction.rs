//! Changes that commit together.

use std::fmt;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::adopt::check_types_agree;
use super::checkpoint::{Checkpoint, Reason};
use super::committer::LogOutcome;
use super::intake::{Intake, OnRepeat};
use super::sample::{Reservoir, SampleChange};
use super::segments::Workspace;
use super::turns::Turn;
use super::workings::{Edit, Workings};
use super::writer::Session;
use crate::error::{Error, Result, ensure_option};
use crate::filter::Filter;
use crate::index::{Commit, Index, Sink, sink};
use crate::job::Job;
use crate::record::{Id, Item, Payload, Record};
use crate::snapshot::{Corpus, Limit, RowAddress, Schema, Snapshot};
use crate::storage::Rows;

/// Adds, deletes and updates that take effect in order, and all together or not at all. Dropping it uncommitted changes
/// nothing. It may be of any size: a large one streams to disk.
///
/// ```
/// use nearkin::{Filter, Metric, Payload, Record, Writer};
/// # let folder = tempfile::tempdir().unwrap();
///
/// let chunk = |text, file| Record::new(text).with_payload(Payload::parse(&format!(r#"{{"file": "{file}"}}"#)).unwrap());
/// let mut writer = Writer::create(folder.path(), Metric::Edit)?;
/// writer.add([chunk("old", "a.md"), chunk("older", "a.md"), chunk("other", "b.md")])?;
///
/// let mut transaction = writer.transaction()?;
/// transaction.delete_where(&Filter::parse(r#"file = "a.md""#)?)?;
/// let id = transaction.add(chunk("new", "a.md"))?;
/// transaction.update([id], &Payload::parse(r#"{"seen": true}"#)?)?;
/// let commit = transaction.commit()?;
/// assert_eq!((commit.deleted, commit.added, commit.updated), (2, 1, 1));
/// # Ok::<(), nearkin::Error>(())
/// ```
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    turn: Turn,
    job: Job,
    /// The writer's, as the steps so far have left it.
    pub(super) schema: Schema,
    pub(super) intake: Intake,
    workings: Workings,
    pub(super) sample_change: SampleChange,
    /// Ids that were to be updated, but that no record had.
    absent: Vec<Id>,
    is_cleared: bool,
    /// Whether a step was left half done, so that it must not be committed.
    pub(super) has_failed: bool,
    /// It comes last, so that the turn has ended when this lets go of the index.
    _session: Arc<Session>,
}

/// A [`Transaction`], by the name that suits a bulk load.
pub type Batch = Transaction;

impl Transaction {
    pub(super) fn new(turn: Turn, session: Arc<Session>) -> Result<Self> {
        Ok(Self {
            job: turn.options.resources.with_memory_share(turn.transaction_share()).start()?,
            schema: turn.snapshot.schema.clone(),
            intake: Intake::new(&turn.snapshot),
            workings: Workings::new(&turn.snapshot, turn.options.limits),
            sample_change: SampleChange::Keep,
            absent: Vec::new(),
            is_cleared: false,
            has_failed: false,
            turn,
            _session: session,
        })
    }

    /// Numbers the coming records that have no id from here, instead of from above every id ever used.
    pub fn first_id(&mut self, first: u64) {
        self.intake.numbering = Some(first.into());
    }

    /// What to do about an id that comes twice in one input: one call of [`Transaction::add_all`], or all that a reader
    /// of files adds.
    pub fn on_repeat(&mut self, on_repeat: OnRepeat) {
        self.intake.on_repeat = on_repeat;
    }

    /// Adds a record in place of any with its id, and returns the id.
    ///
    /// After an [`Error::BadRecord`] the transaction is as it was. After any other error it cannot be committed.
    pub fn add(&mut self, record: impl Into<Record>) -> Result<Id> {
        self.take(record.into())
    }

    /// Adds the records of one input. After an error the transaction cannot be committed.
    pub fn add_all(&mut self, records: impl IntoIterator<Item: Into<Record>>) -> Result<()> {
        sink::add_all(self, records)
    }

    /// Deletes the record with this id. If there is none, the commit says so.
    pub fn delete(&mut self, id: impl Into<Id>) -> Result<()> {
        self.step(|workings, base, workspace| workings.delete(id.into(), base, workspace))
    }

    /// Deletes every record that passes the filter.
    ///
    /// It refuses an empty filter, for which there is [`Transaction::clear`], and one that would choose a record for
    /// lacking a field that no record has.
    pub fn delete_where(&mut self, filter: &Filter) -> Result<()> {
        let rows = self.chosen_by(filter)?;
        self.step(|workings, base, _| workings.edit(rows, &Edit::Delete, base))
    }

    /// Patches the payloads of the records with these ids, as [`Writer::update`](crate::Writer::update) does.
    pub fn update(&mut self, ids: impl IntoIterator<Item: Into<Id>>, patch: &Payload) -> Result<()> {
        self.schema.check_patch(patch)?;
        self.step(Workings::prepare_to_read)?;
        let corpus = self.workings.settled(&self.turn.snapshot);
        let mut rows = vec![RoaringBitmap::new(); corpus.segments.len() + 1];
        for id in ids.into_iter().map(Into::into) {
            match corpus.find(&id)? {
                Some(RowAddress { segment, row }) => _ = rows[segment as usize].insert(row),
                None => self.absent.push(id),
            }
        }
        self.step(|workings, base, _| workings.edit(rows, &Edit::patch(patch), base))
    }

    /// The same for every record that passes the filter, which is checked as for [`Transaction::delete_where`].
    pub fn update_where(&mut self, filter: &Filter, patch: &Payload) -> Result<()> {
        self.schema.check_patch(patch)?;
        let rows = self.chosen_by(filter)?;
        self.step(|workings, base, _| workings.edit(rows, &Edit::patch(patch), base))
    }

    fn chosen_by(&mut self, filter: &Filter) -> Result<Vec<RoaringBitmap>> {
        self.step(Workings::prepare_to_read)?;
        self.settled().chosen_for_change(filter, Limit { deadline: None, job: Some(&self.job) })
    }

    /// Deletes every record, and any sample of queries. The settings stay, but the next record may have another
    /// dimension, kind of id and fields.
    pub fn clear(&mut self) -> Result<()> {
        self.step(Workings::clear)?;
        self.schema.shape = None;
        self.sample_change = SampleChange::Clear;
        self.is_cleared = true;
        Ok(())
    }

    /// Makes the commit also do what [`Writer::tune`](crate::Writer::tune) does, and returns the number of queries
    /// kept. They may come before or after the records, and a build that has them hashes only once. After an error
    /// the transaction is as it was.
    ///
    /// ```
    /// use nearkin::{Metric, WriteOptions};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = WriteOptions::new().build(folder.path().join("line.nk"), Metric::Euclidean)?;
    /// let mut transaction = writer.transaction()?;
    /// transaction.tune((0..200).map(|n| [n as f32, 5.0]))?;
    /// transaction.add_all((0..1000).map(|n| [n as f32, 0.0]))?;
    /// transaction.commit()?;
    /// assert_eq!(writer.index().info()?.tuned_queries, 200);
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn tune(&mut self, queries: impl IntoIterator<Item: Into<Item>>) -> Result<usize> {
        self.tune_with(|sink| {
            for (position, query) in queries.into_iter().enumerate() {
                sink.add(Record::new(query.into())).map_err(|error| error.about(format_args!("query {position}")))?;
            }
            Ok(())
        })
    }

    /// Like [`Transaction::tune`], for queries that `feed` gives to a [`Sink`], as a reader of files does. Their ids and
    /// payloads are ignored.
    pub fn tune_with(&mut self, feed: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<usize> {
        let mut reservoir = Reservoir::new(&self.schema, &self.job)?;
        feed(&mut reservoir)?;
        // The stream may have taken long, and a file must not be made in a folder that is no longer this writer's.
        self.turn.check_usable()?;
        self.workings.has_written = true;
        let written = reservoir.write(&self.turn.snapshot.folder, self.turn.numbers.take(), &self.job);
        let sample = self.turn.note_failure(written)?;
        let kept = sample.queries.len() as usize;
        self.sample_change = SampleChange::Replace(sample);
        Ok(kept)
    }

    /// Makes the changes durable, and visible to readers that open or refresh from now on.
    ///
    /// After an error the index is as it was, unless the error is [`Error::OutcomeUnknown`].
    pub fn commit(mut self) -> Result<Commit> {
        self.turn.check_usable()?;
        self.intake.assembler.check_finished()?;
        ensure_option!(
            !self.has_failed && !self.intake.is_open(),
            "a step of this transaction has failed, so it cannot be committed; start another"
        );
        let absent = std::mem::take(&mut self.absent);
        let mut commit = match self.offer_to_log()? {
            LogOutcome::Committed(commit) => commit,
            LogOutcome::CheckpointDue(reason) => self.checkpoint(reason)?,
        };
        commit.absent.extend(absent);
        Ok(commit)
    }

    fn offer_to_log(&mut self) -> Result<LogOutcome> {
        Ok(LogOutcome::CheckpointDue(match self.workings.for_log() {
            _ if self.is_cleared => Reason::Clearing,
            _ if !matches!(self.sample_change, SampleChange::Keep) => Reason::NewSample,
            _ if self.turn.is_before_first_commit() => Reason::FirstCommit,
            None => Reason::LargeBatch,
            _ if self.schema != self.turn.snapshot.schema => Reason::NewSchema,
            Some(changes) => {
                // This is the last chance to cancel.
                self.job.report("publishing", 0, 1)?;
                return self.turn.commit_to_log(&changes);
            }
        }))
    }

    /// Commits through the manifest, taking the tail along.
    pub(super) fn checkpoint(&mut self, reason: Reason) -> Result<Commit> {
        let (corpus, commit) = self.step(Workings::finish)?;
        if matches!(reason, Reason::Compaction | Reason::Clearing | Reason::NewSample | Reason::Adoption(_)) {
            self.turn.upkeep.cancel_all();
        }
        let checkpoint = Checkpoint {
            snapshot: &self.turn.snapshot,
            schema: &self.schema,
            sample_change: &self.sample_change,
            next_id: self.intake.next_id,
            reason,
            merging: self.turn.merging(),
            job: &self.job,
            numbers: &self.turn.numbers,
            needs_records: self.turn.needs_records() && !self.is_cleared,
        };
        let outcome = checkpoint.run(corpus, commit);
        let commit = self.turn.move_to(outcome)?;

        let next_file = self.turn.numbers.next();
        let upkeep = &mut self.turn.upkeep;
        if let Reason::Adoption(_) = reason {
            upkeep.note_adoption(next_file);
        } else {
            upkeep.note_commit(&commit);
            upkeep.note_checkpoint();
        }
        Ok(commit)
    }

    pub(super) fn merge(mut self, others: &[Index]) -> Result<Commit> {
        for other in others {
            self.schema.admit_index(&other.snapshot.schema, other.path())?;
            self.intake.next_id = self.intake.next_id.max(other.snapshot.next_id);
        }
        let Snapshot { folder, corpus, .. } = &*self.turn.snapshot;
        check_types_agree(std::iter::once(&*self.turn.snapshot).chain(others.iter().map(|other| &*other.snapshot)))?;
        // An index that holds nothing else is a copy.
        if corpus.len() == 0 {
            others.iter().try_for_each(|other| folder.keep_as_private_as(&other.snapshot.folder))?;
        }
        self.checkpoint(Reason::Adoption(others))
    }

    /// The records as of the last step that had to look at them.
    pub(super) fn settled(&self) -> &Corpus {
        self.workings.settled(&self.turn.snapshot)
    }

    /// Whether the index had no record when this began, or has been cleared since.
    pub(super) fn is_first(&self) -> bool {
        self.is_cleared || self.turn.snapshot.schema.shape.is_none()
    }

    /// Does something that cannot be taken back if it fails.
    pub(super) fn step<T>(&mut self, work: impl FnOnce(&mut Workings, &Snapshot, Workspace) -> Result<T>) -> Result<T> {
        if self.has_failed {
            return Err(Error::BadOption("a step of this transaction has failed; drop it, and start another".into()));
        }
        let base = &*self.turn.snapshot;
        let workspace = Workspace { folder: &base.folder, numbers: &self.turn.numbers, job: &self.job };
        let outcome = work(&mut self.workings, base, workspace);
        self.has_failed = outcome.is_err();
        self.turn.note_failure(outcome)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // In the child of a fork, the files are the parent's.
        if self.workings.has_written && !self.turn.turns.is_inherited() {
            self.workings.abandon();
            self.turn.sweep_or_warn();
        }
        self.turn.start_due_tasks();
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("path", &self.turn.snapshot.folder.path()).finish_non_exhaustive()
    }
}
