//! Changes that commit together. A small batch goes to the log; a large one streams to a segment of its own.

use std::fmt;

use super::Writer;
use super::checkpoint::{Checkpoint, Extent};
use super::staging::Staging;
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::index::{Commit, Index, Sink};
use crate::job::Job;
use crate::metric::{Assembled, Assembler, Metric};
use crate::record::{Id, IdKind, Record};
use crate::snapshot::Schema;
use crate::snapshot::next_id_after;
use crate::storage::Row;
use crate::storage::log::{Change, Changes};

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
    writer: &'a mut Writer,
    job: Job,
    schema: Schema,
    next_id: u128,
    /// The next number for a record without an id, if the user chose where to start.
    numbering: Option<u128>,
    /// Numbers to leave out before the next.
    skipped: u128,
    changes: Changes,
    /// Once it is there, it holds all the changes so far.
    staging: Option<Staging>,
    /// Whether files were begun that the writer's manifest may not name.
    has_written: bool,
    has_failed: bool,
    stored_item: Vec<u8>,
    assembler: Assembler,
}

impl<'a> Batch<'a> {
    pub(super) fn new(writer: &'a mut Writer, job: Job) -> Self {
        Self {
            schema: writer.snapshot.schema.clone(),
            next_id: writer.snapshot.next_id,
            assembler: Assembler::new(writer.snapshot.schema.settings.rows_per_item()),
            writer,
            job,
            numbering: None,
            skipped: 0,
            changes: Changes::default(),
            staging: None,
            has_written: false,
            has_failed: false,
            stored_item: Vec::new(),
        }
    }

    /// Numbers the coming records that have no id from here, instead of from above every id ever used.
    pub fn first_id(&mut self, first: u64) {
        self.numbering = Some(first.into());
    }

    /// Adds a record in place of any with its id, and returns the id.
    ///
    /// After an [`Error::BadRecord`] the batch is as it was. After any other error it cannot be committed.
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
        let id = id.map_or_else(|| self.next_number(), Ok)?;
        let mut stored = std::mem::take(&mut self.stored_item);
        stored.clear();
        self.schema.admit(&id, &item, &mut stored)?;
        self.schema.shape.iter_mut().for_each(|shape| shape.has_numbered |= is_numbered);
        (self.next_id, self.skipped) = (next_id_after(self.next_id, &id), 0);
        self.numbering = self.numbering.map(|number| number + u128::from(is_numbered));
        let payload = payload.as_ref().map_or(&[][..], |payload| payload.as_str().as_bytes());
        self.push(Change::Add { id: id.clone(), item: &stored, payload })?;
        self.stored_item = stored;
        Ok(id)
    }

    /// Deletes the record with this id. If there is none, the commit says so.
    pub fn delete(&mut self, id: impl Into<Id>) -> Result<()> {
        self.push(Change::Delete { id: id.into() })
    }

    /// Makes the changes durable, and visible to readers that open or refresh from now on.
    ///
    /// After an error the index is as it was, unless the error is [`Error::OutcomeUnknown`].
    pub fn commit(self) -> Result<Commit> {
        self.writer.check_usable()?;
        self.assembler.check_finished()?;
        if self.staging.is_none()
            && !self.has_failed
            && self.schema == self.writer.snapshot.schema
            && let Some(commit) = self.writer.commit_to_log(&self.changes)?
        {
            return Ok(commit);
        }
        self.checkpoint(Extent::ByTiers)
    }

    /// Commits through the manifest, taking the tail along.
    pub(super) fn checkpoint(mut self, extent: Extent) -> Result<Commit> {
        ensure_option!(!self.has_failed, "a write of this batch has failed, so it cannot be committed; start another");
        let staging = self.staging.take().map_or_else(|| self.stage(), Ok)?;
        let needs_records = self.writer.needs_records();
        let Writer { snapshot, next_file, .. } = &mut *self.writer;
        let checkpoint = Checkpoint { snapshot, schema: &self.schema, job: &self.job, next_file, needs_records };
        let outcome = checkpoint.run(staging, extent, self.next_id);
        self.writer.move_to(outcome)
    }

    pub(super) fn merge(mut self, others: &[Index]) -> Result<Commit> {
        for other in others {
            self.schema.admit_index(&other.snapshot.schema, other.path())?;
            self.next_id = self.next_id.max(other.snapshot.next_id);
        }
        self.checkpoint(Extent::Adopting(others))
    }

    pub(in crate::index) fn metric(&self) -> Option<Metric> {
        self.schema.metric()
    }

    fn next_number(&self) -> Result<Id> {
        let has_string_ids = self.schema.shape.as_ref().is_some_and(|shape| shape.ids == IdKind::String);
        ensure_record!(!has_string_ids, "the record has no id, and this index has string ids; give it one");
        let used_up =
            |_| Error::BadRecord("no id is left above 2^64 - 1, which has been used; give the record one".into());
        u64::try_from(self.numbering.unwrap_or(self.next_id + self.skipped)).map(Id::Integer).map_err(used_up)
    }

    fn push(&mut self, change: Change) -> Result<()> {
        let pushed = if let Some(staging) = &mut self.staging {
            staging.push(change, &self.job)
        } else {
            match change {
                Change::Add { id, item, payload } => self.changes.add(Row { id: &id, item, payload }),
                Change::Delete { id } => self.changes.delete(&id),
            }
            if self.writer.log_has_room(&self.changes) {
                Ok(())
            } else {
                self.stage().map(|staging| self.staging = Some(staging))
            }
        };
        self.has_failed |= pushed.is_err();
        pushed
    }

    fn stage(&mut self) -> Result<Staging> {
        self.has_written = true;
        self.writer.next_file += 1;
        let mut staging = Staging::start(&self.writer.snapshot, self.writer.next_file - 1, &self.job)?;
        std::mem::take(&mut self.changes).iter().try_for_each(|change| staging.push(change, &self.job))?;
        Ok(staging)
    }
}

impl Sink for Batch<'_> {
    fn add(&mut self, record: Record) -> Result<()> {
        Batch::add(self, record).map(drop)
    }

    fn skip(&mut self) {
        if let Assembled::Spoilt = self.assembler.push(None) {
            self.skip_number();
        }
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        if self.has_written {
            self.staging = None;
            self.writer.sweep().ok();
        }
    }
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("writer", &self.writer).finish_non_exhaustive()
    }
}
