//! Changes that commit together. A small batch goes to the log; a large one streams to a segment of its own.

use std::fmt;

use super::checkpoint::{Checkpoint, Reason};
use super::committer::LogOutcome;
use super::sample::{NewSample, Reservoir, SampleChange};
use super::staging::Staging;
use super::turns::Turn;
use crate::error::{Result, ensure_option, ensure_record};
use crate::index::{Commit, Index, Sink};
use crate::job::Job;
use crate::metric::{Assembled, Assembler, Metric};
use crate::record::{FieldNames, Id, IdKind, Item, Record};
use crate::snapshot::{Schema, Snapshot, next_id_after};
use crate::storage::{Change, Changes, FileKind, Rows};

/// Adds and deletes that take effect together, in order, or not at all. Dropping it uncommitted changes nothing.
///
/// ```
/// use nearkin::{Metric, Writer};
/// # let folder = tempfile::tempdir().unwrap();
///
/// let mut writer = Writer::create(folder.path().join("fruit.nk"), Metric::Cosine)?;
/// writer.add([("apple", [1.0, 0.1]), ("pear", [0.9, 0.3])])?;
///
/// let mut batch = writer.batch()?;
/// batch.delete("pear")?;
/// batch.add(("apple", [1.0, 0.2]))?;
/// let commit = batch.commit()?;
/// assert_eq!((commit.deleted, commit.replaced), (1, 1));
/// # Ok::<(), nearkin::Error>(())
/// ```
#[must_use = "a batch does nothing until it is committed"]
pub struct Batch<'a> {
    pub(super) writer: Turn<'a>,
    pub(super) job: Job,
    /// The writer's, as the records so far have left it.
    schema: Schema,
    /// One more than the greatest integer id ever used, in this batch too.
    next_id: u128,
    /// The next number for a record without an id, if the user chose where to start.
    numbering: Option<u128>,
    /// Numbers to leave out before the next.
    skipped: u128,
    /// The changes so far, for as long as the log could take them.
    changes: Changes,
    /// Once it is there, it holds all the changes so far.
    staging: Option<Staging>,
    /// Why the log could not take them.
    why_staged: Option<Reason<'static>>,
    sample_change: SampleChange,
    /// Whether files were begun that the writer's manifest may not name.
    has_written: bool,
    /// Whether a change was lost, so that the batch must not be committed.
    has_failed: bool,
    /// A buffer that each record's item is encoded into.
    stored_item: Vec<u8>,
    assembler: Assembler,
}

impl<'a> Batch<'a> {
    pub(super) fn new(writer: Turn<'a>) -> Result<Self> {
        let job = writer.options.resources.with_memory_share(writer.batch_share()).start()?;
        Ok(Self {
            schema: writer.snapshot.schema.clone(),
            next_id: writer.snapshot.next_id,
            assembler: Assembler::new(writer.snapshot.schema.settings.rows_per_item()),
            writer,
            job,
            numbering: None,
            skipped: 0,
            changes: Changes::default(),
            staging: None,
            why_staged: None,
            sample_change: SampleChange::Keep,
            has_written: false,
            has_failed: false,
            stored_item: Vec::new(),
        })
    }

    /// Numbers the coming records that have no id from here, instead of from above every id ever used.
    pub fn first_id(&mut self, first: u64) {
        self.numbering = Some(first.into());
    }

    /// Adds a record in place of any with its id, and returns the id.
    ///
    /// After an [`Error::BadRecord`](crate::Error::BadRecord) the batch is as it was. After any other error it cannot
    /// be committed.
    pub fn add(&mut self, record: impl Into<Record>) -> Result<Id> {
        let record = record.into();
        if self.assembler.is_part(&record.item) {
            return self.add_part(record);
        }
        self.assembler.check_finished()?;
        self.add_whole(record)
    }

    /// Takes one of the several rows that make a record, and returns that record's id.
    fn add_part(&mut self, row: Record) -> Result<Id> {
        self.assembler.check(&row.item, self.schema.space())?;
        let id = match &self.assembler.first().unwrap_or(&row).id {
            Some(id) => id.clone(),
            None => self.next_number()?,
        };

        match self.assembler.push(Some(row)) {
            Assembled::Waiting => {}
            Assembled::Spoilt => self.skip_number(),
            Assembled::Whole(record) => {
                // Its rows are gone, so a fault here cannot be skipped as that of one row.
                let added = self.add_whole(record);
                self.has_failed |= added.is_err();
                added?;
            }
        }
        Ok(id)
    }

    fn skip_number(&mut self) {
        match &mut self.numbering {
            Some(number) => *number += 1,
            None => self.skipped += 1,
        }
    }

    fn add_whole(&mut self, Record { id, item, payload }: Record) -> Result<Id> {
        let is_numbered = id.is_none();
        let id = match id {
            Some(id) => id,
            None => self.next_number()?,
        };
        // The first record fixes the shape, which a sample that came before it must have too.
        if self.schema.shape.is_none()
            && let SampleChange::Replace(sample) = &self.sample_change
        {
            sample.space.admit(&item).map_err(|error| error.about("it is unlike the sample queries"))?;
        }
        let mut stored = std::mem::take(&mut self.stored_item);
        stored.clear();
        self.schema.admit(&id, &item, &mut stored)?;

        // Nothing changes before this point, so a bad record leaves the batch as it was.
        self.next_id = next_id_after(self.next_id, &id);
        self.skipped = 0;
        if is_numbered {
            if let Some(shape) = &mut self.schema.shape {
                shape.has_numbered = true;
            }
            if let Some(number) = &mut self.numbering {
                *number += 1;
            }
        }

        let payload = payload.as_ref().map_or(&[][..], |payload| payload.as_str().as_bytes());
        self.push(Change::Add { id: id.clone(), item: &stored, payload })?;
        self.stored_item = stored;
        Ok(id)
    }

    /// Deletes the record with this id. If there is none, the commit says so.
    pub fn delete(&mut self, id: impl Into<Id>) -> Result<()> {
        self.push(Change::Delete { id: id.into() })
    }

    /// Makes the commit also do what [`Writer::tune`](crate::Writer::tune) does, and returns the number of queries
    /// kept. They may come before or after the records, and a build that has them hashes only once. After an error
    /// the batch is as it was.
    ///
    /// ```
    /// use nearkin::{Metric, WriteOptions};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = WriteOptions::new().build(folder.path().join("line.nk"), Metric::Euclidean)?;
    /// let mut batch = writer.batch()?;
    /// batch.tune((0..200).map(|n| [n as f32, 5.0]))?;
    /// for n in 0..1000 {
    ///     batch.add([n as f32, 0.0])?;
    /// }
    /// batch.commit()?;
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

    /// Like [`Batch::tune`], for queries that `feed` gives to a [`Sink`], as a reader of files does. Their ids and
    /// payloads are ignored.
    pub fn tune_with(&mut self, feed: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<usize> {
        let mut reservoir = Reservoir::new(&self.schema, &self.job)?;
        feed(&mut reservoir)?;

        // The stream may have taken long, and a file must not be made in a folder that is no longer this writer's.
        self.writer.check_usable()?;
        self.has_written = true;
        let written = reservoir.write(&self.writer.snapshot.folder, self.writer.numbers.take(), &self.job);
        let sample = self.writer.note_failure(written)?;

        let kept = sample.queries.len() as usize;
        self.sample_change = SampleChange::Replace(sample);
        Ok(kept)
    }

    /// Makes the changes durable, and visible to readers that open or refresh from now on.
    ///
    /// After an error the index is as it was, unless the error is
    /// [`Error::OutcomeUnknown`](crate::Error::OutcomeUnknown).
    pub fn commit(mut self) -> Result<Commit> {
        self.writer.check_usable()?;
        self.assembler.check_finished()?;
        ensure_option!(!self.has_failed, "a write of this batch has failed, so it cannot be committed; start another");

        if !matches!(self.sample_change, SampleChange::Keep) {
            return self.checkpoint(Reason::NewSample);
        }
        if let Some(reason) = self.why_staged {
            return self.checkpoint(reason);
        }
        if self.schema != self.writer.snapshot.schema {
            return self.checkpoint(Reason::NewSchema);
        }
        match self.writer.commit_to_log(&self.changes)? {
            LogOutcome::Committed(commit) => Ok(commit),
            LogOutcome::CheckpointDue(reason) => self.checkpoint(reason),
        }
    }

    /// Commits through the manifest, taking the tail along.
    pub(super) fn checkpoint(mut self, reason: Reason) -> Result<Commit> {
        debug_assert!(!self.has_failed);
        let staging = match self.staging.take() {
            Some(staging) => staging,
            None => self.stage()?,
        };
        if matches!(reason, Reason::Compaction | Reason::NewSample | Reason::Adoption(_)) {
            self.writer.upkeep.cancel_all();
        }
        let outcome = self.checkpoint_of(&self.writer.snapshot, reason).run(staging);
        let commit = self.writer.move_to(outcome)?;

        let next_file = self.writer.numbers.next();
        let upkeep = &mut self.writer.upkeep;
        if let Reason::Adoption(_) = reason {
            upkeep.note_adoption(next_file);
        } else {
            upkeep.note_commit(&commit);
            upkeep.note_checkpoint();
        }
        Ok(commit)
    }

    /// The same for a batch with no changes of its own, from a copy of the writer's snapshot that has some.
    pub(super) fn checkpoint_edited(mut self, edited: &Snapshot, reason: Reason) -> Result<()> {
        self.has_written = true;
        let staging = Staging::start(edited, self.writer.numbers.take(), &self.job)?;
        let outcome = self.checkpoint_of(edited, reason).run(staging);
        self.writer.move_to(outcome)?;
        self.writer.upkeep.note_checkpoint();
        Ok(())
    }

    fn checkpoint_of<'c>(&'c self, snapshot: &'c Snapshot, reason: Reason<'c>) -> Checkpoint<'c> {
        Checkpoint {
            snapshot,
            schema: &self.schema,
            sample_change: &self.sample_change,
            next_id: self.next_id,
            reason,
            merging: self.writer.merging(),
            job: &self.job,
            numbers: &self.writer.numbers,
            needs_records: self.writer.needs_records(),
        }
    }

    pub(super) fn merge(mut self, others: &[Index]) -> Result<Commit> {
        for other in others {
            self.schema.admit_index(&other.snapshot.schema, other.path())?;
            self.next_id = self.next_id.max(other.snapshot.next_id);
        }
        self.checkpoint(Reason::Adoption(others))
    }

    pub(super) fn clear_tuning(mut self) -> Result<()> {
        if self.writer.snapshot.manifest.index_files.get(FileKind::QUERIES).is_some() {
            self.sample_change = SampleChange::Clear;
            self.commit()?;
        }
        Ok(())
    }

    pub(in crate::index) fn metric(&self) -> Option<Metric> {
        self.schema.metric()
    }

    fn next_number(&self) -> Result<Id> {
        let has_string_ids = self.schema.shape.as_ref().is_some_and(|shape| shape.ids == IdKind::String);
        ensure_record!(!has_string_ids, "the record has no id, and this index has string ids; give it one");

        let number = self.numbering.unwrap_or(self.next_id + self.skipped);
        ensure_record!(
            number <= u64::MAX.into(),
            "no id is left above 2^64 - 1, which has been used; give the record one"
        );
        Ok(Id::Integer(number as u64))
    }

    fn push(&mut self, change: Change) -> Result<()> {
        let pushed = self.try_push(change);
        self.has_failed |= pushed.is_err();
        pushed
    }

    fn try_push(&mut self, change: Change) -> Result<()> {
        if let Some(staging) = &mut self.staging {
            return staging.push(change, &self.job);
        }
        self.changes.push(&change);
        self.why_staged = self.writer.why_not_log(&self.changes);
        if self.why_staged.is_some() {
            self.staging = Some(self.stage()?);
        }
        Ok(())
    }

    /// Starts a segment, and moves the changes so far into it.
    fn stage(&mut self) -> Result<Staging> {
        self.has_written = true;
        let mut staging = Staging::start(&self.writer.snapshot, self.writer.numbers.take(), &self.job)?;
        for change in std::mem::take(&mut self.changes).iter() {
            staging.push(change, &self.job)?;
        }
        Ok(staging)
    }
}

impl Sink for Batch<'_> {
    fn add(&mut self, record: Record) -> Result<()> {
        Batch::add(self, record)?;
        Ok(())
    }

    fn skip(&mut self) {
        if let Assembled::Spoilt = self.assembler.push(None) {
            self.skip_number();
        }
    }

    fn name_fields(&mut self, names: &FieldNames) -> Result<()> {
        // Only the first records name the fields. The order of any that came before them is not known.
        let is_first_commit = self.writer.snapshot.schema.shape.is_none();
        let Some(shape) = self.schema.shape.as_mut().filter(|shape| is_first_commit && shape.fields.is_none()) else {
            return Ok(());
        };
        if let SampleChange::Replace(NewSample { fields: Some(of_queries), .. }) = &self.sample_change {
            ensure_option!(
                !of_queries.is_shuffle_of(names),
                "the sample queries have the records' columns in another order; build without them, and then tune"
            );
        }
        shape.fields = Some(names.clone());
        Ok(())
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        if self.has_written {
            // The staged file is closed before it is removed.
            self.staging = None;
            self.writer.sweep_or_warn();
        }
        self.writer.start_due_tasks();
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("path", &self.writer.snapshot.folder.path()).finish_non_exhaustive()
    }
}
