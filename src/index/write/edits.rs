//! Changing records that are there already: deleting those that pass a filter, and patching payloads.
//!
//! The rows are found first, as bitmaps. If they are few they go through the log, and otherwise straight into a
//! checkpoint, so the memory does not grow with them.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::checkpoint::Reason;
use super::committer::LogOutcome;
use super::{Batch, Writer};
use crate::error::Result;
use crate::filter::Filter;
use crate::index::Commit;
use crate::record::{Id, MergePatch, Payload};
use crate::snapshot::{Corpus, Limit, RowAddress, Snapshot};
use crate::storage::{Change, Changes};

enum Edit<'a> {
    Delete,
    Patch { json: &'a Payload, patch: Arc<MergePatch> },
}

impl Writer {
    /// Deletes every record that passes the filter, in one commit.
    pub fn delete_where(&mut self, filter: &Filter) -> Result<Commit> {
        self.batch()?.edit_where(filter, &Edit::Delete)
    }

    /// Patches the payloads of the records with these ids, in one commit. Their items are not hashed again, and they
    /// keep their places in an export.
    ///
    /// The patch is a JSON merge patch (RFC 7396): its objects are merged in, a null removes a field, and any other
    /// value takes the field's place.
    ///
    /// ```
    /// use nearkin::{Metric, Payload, Record, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Edit)?;
    /// writer.add([Record::new("lamp").with_payload(Payload::parse(r#"{"price": 20, "new": true}"#)?)])?;
    /// writer.update([0], &Payload::parse(r#"{"price": 15, "new": null}"#)?)?;
    /// assert_eq!(writer.index().get(0)?.unwrap().payload.unwrap().as_str(), r#"{"price":15}"#);
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn update(&mut self, ids: impl IntoIterator<Item: Into<Id>>, patch: &Payload) -> Result<Commit> {
        let batch = self.batch()?;
        let corpus = &batch.writer.snapshot.corpus;
        let mut rows = vec![RoaringBitmap::new(); corpus.segments.len() + 1];
        let mut absent = Vec::new();
        for id in ids.into_iter().map(Into::into) {
            match corpus.find(&id)? {
                Some(RowAddress { segment, row }) => _ = rows[segment as usize].insert(row),
                None => absent.push(id),
            }
        }
        Ok(Commit { absent, ..batch.edit(rows, &Edit::patch(patch))? })
    }

    /// [`Writer::update`] for every record that passes the filter.
    pub fn update_where(&mut self, filter: &Filter, patch: &Payload) -> Result<Commit> {
        self.batch()?.edit_where(filter, &Edit::patch(patch))
    }
}

/// An edit is the whole of its batch.
impl Batch<'_> {
    fn edit_where(self, filter: &Filter, edit: &Edit) -> Result<Commit> {
        let rows = self.writer.snapshot.corpus.passing_one(filter, Limit { deadline: None, job: Some(&self.job) })?;
        self.edit(rows, edit)
    }

    /// `rows` has the live rows of each segment, and then those of the tail.
    fn edit(mut self, rows: Vec<RoaringBitmap>, edit: &Edit) -> Result<Commit> {
        let count: u64 = rows.iter().map(RoaringBitmap::len).sum();
        if count == 0 {
            return Ok(Commit::default());
        }
        let reason = match self.edit_through_log(&rows, edit)? {
            LogOutcome::Committed(commit) => return Ok(commit),
            LogOutcome::CheckpointDue(reason) => reason,
        };
        self.edit_through_checkpoint(rows, edit, reason)?;
        Ok(match edit {
            Edit::Delete => Commit { deleted: count, ..Commit::default() },
            Edit::Patch { .. } => Commit { updated: count, ..Commit::default() },
        })
    }

    fn edit_through_log(&mut self, rows: &[RoaringBitmap], edit: &Edit) -> Result<LogOutcome> {
        let mut changes = Changes::default();
        for (segment, rows) in (0..).zip(rows) {
            for row in rows {
                changes.push(&edit.change(&self.writer.snapshot.corpus, RowAddress { segment, row })?);
                if let Some(reason) = self.writer.why_not_log(&changes) {
                    return Ok(LogOutcome::CheckpointDue(reason));
                }
            }
        }
        self.writer.commit_to_log(&changes)
    }

    /// The edit is made in a copy of the snapshot, which only the checkpoint sees.
    fn edit_through_checkpoint(self, mut rows: Vec<RoaringBitmap>, edit: &Edit, reason: Reason) -> Result<()> {
        let mut edited = Snapshot::clone(&self.writer.snapshot);
        let mut in_tail = Changes::default();
        for row in rows.pop().unwrap_or_default() {
            in_tail.push(&edit.change(&edited.corpus, edited.corpus.in_tail(row))?);
        }
        edited.apply(&in_tail, &edited.displaced_by(&in_tail)?);

        for (segment, rows) in edited.corpus.segments.iter_mut().zip(rows) {
            match edit {
                Edit::Delete => *Arc::make_mut(&mut segment.dead) |= rows,
                Edit::Patch { patch, .. } => segment.updates.patch(rows, patch.clone()),
            }
        }
        if let Edit::Patch { json, .. } = edit {
            Arc::make_mut(&mut edited.corpus.former_fields).note(json.as_str());
        }
        self.checkpoint_edited(&edited, reason)
    }
}

impl<'a> Edit<'a> {
    fn patch(json: &'a Payload) -> Self {
        Self::Patch { json, patch: Arc::new(MergePatch::new(json)) }
    }

    fn change(&self, corpus: &Corpus, address: RowAddress) -> Result<Change<'static>> {
        let id = corpus.id(address)?;
        match self {
            Self::Delete => Ok(Change::Delete { id }),
            Self::Patch { patch, .. } => {
                let payload = patch.apply_to(&id, corpus.rows(address.segment).payload(address.row)?.as_ref())?;
                Ok(Change::Update { id, payload })
            }
        }
    }
}
