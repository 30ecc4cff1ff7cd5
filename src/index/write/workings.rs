//! The records as a transaction has left them so far.
//!
//! Adds and deletes by id need not look at any record, so they only queue up: in memory while they are few, and then in
//! a new segment. Any other step first *settles* them in a private copy of the corpus, and then works on that. A
//! transaction that has stayed small goes to the log, and any other hands that copy to a checkpoint.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::former_fields::note_outdated;
use super::log_limits::LogLimits;
use super::segments::Workspace;
use super::staging::{Repeat, Staging};
use crate::error::Result;
use crate::index::Commit;
use crate::record::{Id, MergePatch, Payload};
use crate::snapshot::{Corpus, RowAddress, Snapshot};
use crate::storage::{Change, Changes, Row, Rows};

pub(super) struct Workings {
    limits: LogLimits,
    queue: Queue,
    /// `None` until something is settled, so that the usual small commit copies nothing.
    corpus: Option<Corpus>,
    /// No integer id in that corpus reaches this.
    next_id: u128,
    /// What has been settled, for as long as the log could take it.
    loggable: Option<Changes>,
    /// What that came to.
    commit: Commit,
    /// Whether files were begun that the writer's manifest may not name.
    pub has_written: bool,
}

#[allow(clippy::large_enum_variant, reason = "a transaction has only one")]
enum Queue {
    Few(Changes),
    Many(Staging),
}

/// What is done to records that are there already.
pub(super) enum Edit<'a> {
    Delete,
    Patch { json: &'a Payload, patch: Arc<MergePatch> },
}

impl Workings {
    pub fn new(base: &Snapshot, limits: LogLimits) -> Self {
        Self {
            limits,
            queue: Queue::Few(Changes::default()),
            corpus: None,
            next_id: base.next_id,
            loggable: Some(Changes::default()),
            commit: Commit::default(),
            has_written: false,
        }
    }

    /// The records as of the last settling.
    pub fn settled<'a>(&'a self, base: &'a Snapshot) -> &'a Corpus {
        self.corpus.as_ref().unwrap_or(&base.corpus)
    }

    pub fn add(&mut self, row: Row, base: &Snapshot, workspace: Workspace) -> Result<()> {
        match &mut self.queue {
            Queue::Few(changes) => {
                changes.push(&Change::Add { id: row.id.clone(), item: row.item, payload: row.payload })
            }
            Queue::Many(staging) => return staging.add(row, workspace.job),
        }
        self.stage_if_many(base, workspace)
    }

    pub fn delete(&mut self, id: Id, base: &Snapshot, workspace: Workspace) -> Result<()> {
        match &mut self.queue {
            Queue::Few(changes) => changes.push(&Change::Delete { id }),
            Queue::Many(staging) => staging.delete(id),
        }
        self.stage_if_many(base, workspace)
    }

    fn stage_if_many(&mut self, base: &Snapshot, workspace: Workspace) -> Result<()> {
        match &self.queue {
            Queue::Few(changes) if !self.limits.is_small(changes) => self.stage(base, workspace),
            _ => Ok(()),
        }
    }

    /// Starts a segment, and moves the tail and the queue into it.
    fn stage(&mut self, base: &Snapshot, workspace: Workspace) -> Result<()> {
        let Queue::Few(changes) = &self.queue else { return Ok(()) };
        self.has_written = true;
        let mut staging = Staging::start(self.settled(base), workspace)?;
        for change in changes.iter() {
            match change {
                Change::Add { id, item, payload } => staging.add(Row { id: &id, item, payload }, workspace.job)?,
                other => staging.delete(other.into_id()),
            }
        }
        self.queue = Queue::Many(staging);
        self.loggable = None;
        Ok(())
    }

    /// An id that the queue adds twice, if there is one. A long queue is settled to find out.
    pub fn find_repeat(&mut self, base: &Snapshot, workspace: Workspace) -> Result<Option<Repeat>> {
        let Queue::Few(changes) = &self.queue else { return self.settle_queue(base, workspace) };
        let mut seen = HashMap::new();
        let mut ids = (0..).zip(changes.iter().map(Change::into_id)).take_while(|_| changes.adds() > 1);
        Ok(ids.find_map(|(later, id)| Some(Repeat { adds_before: [seen.insert(id.clone(), later)?, later], id })))
    }

    pub fn settle(&mut self, base: &Snapshot, workspace: Workspace) -> Result<()> {
        self.settle_queue(base, workspace)?;
        if self.corpus.as_ref().is_some_and(|corpus| self.loggable.is_none() && self.limits.is_long(&corpus.tail)) {
            self.stage(base, workspace)?;
            self.settle_queue(base, workspace)?;
        }
        Ok(())
    }

    fn settle_queue(&mut self, base: &Snapshot, workspace: Workspace) -> Result<Option<Repeat>> {
        match std::mem::replace(&mut self.queue, Queue::Few(Changes::default())) {
            Queue::Few(changes) => self.apply(&changes, base).map(|()| None),
            Queue::Many(staging) => {
                let corpus = self.corpus.get_or_insert_with(|| base.corpus.clone());
                let (commit, repeat) = staging.finish(corpus, self.next_id, workspace.job)?;
                self.note(commit);
                Ok(repeat)
            }
        }
    }

    fn apply(&mut self, changes: &Changes, base: &Snapshot) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let corpus = self.corpus.get_or_insert_with(|| base.corpus.clone());
        let commit = corpus.apply(changes, &corpus.displaced_by(changes)?);
        self.note(commit);
        if let Some(loggable) = &mut self.loggable {
            loggable.append(changes);
        }
        self.loggable.take_if(|loggable| !self.limits.is_small(loggable));
        Ok(())
    }

    fn note(&mut self, step: Commit) {
        if step.added > 0 {
            self.next_id = u128::MAX;
        }
        self.commit.include(step);
    }

    /// Settles the queue, and writes what lets filters see the outcome and be quick.
    pub fn prepare_to_read(&mut self, base: &Snapshot, workspace: Workspace) -> Result<()> {
        self.settle(base, workspace)?;
        let Some(corpus) = self.corpus.as_mut().filter(|_| self.loggable.is_none()) else { return Ok(()) };
        self.has_written = true;
        for segment in &mut corpus.segments {
            if segment.updates.has_pending_patch() || segment.updates.logged() > self.limits.tail_rows {
                note_outdated(segment, Arc::make_mut(&mut corpus.former_fields), workspace.job)?;
                workspace.store_updates(segment, false)?;
            }
            if segment.indexes.is_none() {
                workspace.add_columns(segment)?;
            }
        }
        Ok(())
    }

    /// `rows` has live rows of each segment, and then of the tail. Few become changes for the log. Many stay bitmaps,
    /// so that the memory does not grow with them.
    pub fn edit(&mut self, mut rows: Vec<RoaringBitmap>, edit: &Edit, base: &Snapshot) -> Result<()> {
        let corpus = self.settled(base);
        let mut changes = Changes::default();
        let mut addresses =
            (0..).zip(&rows).flat_map(|(segment, rows)| rows.iter().map(move |row| RowAddress { segment, row }));
        while self.limits.is_small(&changes) {
            let Some(address) = addresses.next() else { return self.apply(&changes, base) };
            changes.push(&edit.change(corpus, address)?);
        }
        drop(addresses);

        let mut in_tail = Changes::default();
        for row in rows.pop().unwrap_or_default() {
            in_tail.push(&edit.change(corpus, corpus.in_tail(row))?);
        }
        self.loggable = None;
        self.apply(&in_tail, base)?;

        let corpus = self.corpus.get_or_insert_with(|| base.corpus.clone());
        for (segment, rows) in corpus.segments.iter_mut().zip(rows) {
            match edit {
                Edit::Delete => {
                    self.commit.deleted += rows.len();
                    *Arc::make_mut(&mut segment.dead) |= rows;
                }
                Edit::Patch { json, patch } => {
                    self.commit.updated += rows.len();
                    segment.updates.patch(rows, patch.clone());
                    Arc::make_mut(&mut corpus.former_fields).note(json.as_str());
                }
            }
        }
        Ok(())
    }

    /// Deletes every record, and forgets what they held.
    pub fn clear(&mut self, base: &Snapshot, workspace: Workspace) -> Result<()> {
        self.settle_queue(base, workspace)?;
        self.commit.deleted += self.settled(base).len() as u64;
        self.corpus = Some(Corpus::default());
        self.loggable = None;
        Ok(())
    }

    /// All the changes, if they are few enough for the log.
    pub fn for_log(&self) -> Option<Cow<'_, Changes>> {
        let (Some(settled), Queue::Few(queued)) = (&self.loggable, &self.queue) else { return None };
        if settled.is_empty() {
            return Some(Cow::Borrowed(queued));
        }
        let mut all = settled.clone();
        all.append(queued);
        Some(Cow::Owned(all))
    }

    /// The outcome for a checkpoint: a corpus that has no tail, and what was done to it.
    pub fn finish(&mut self, base: &Snapshot, workspace: Workspace) -> Result<(Corpus, Commit)> {
        self.has_written = true;
        let is_queue_empty = matches!(&self.queue, Queue::Few(changes) if changes.is_empty());
        if !is_queue_empty || self.settled(base).tail.len() > 0 {
            self.stage(base, workspace)?;
            self.settle_queue(base, workspace)?;
        }
        Ok((self.corpus.take().unwrap_or_else(|| base.corpus.clone()), std::mem::take(&mut self.commit)))
    }

    /// Closes a staged file, so that it can be removed.
    pub fn abandon(&mut self) {
        self.queue = Queue::Few(Changes::default());
    }
}

impl<'a> Edit<'a> {
    pub fn patch(json: &'a Payload) -> Self {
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
