//! A batch on its way into a new segment, behind the rows of the tail.

use roaring::RoaringBitmap;

use super::REPORT_EVERY;
use crate::error::{Error, Result};
use crate::index::Commit;
use crate::job::Job;
use crate::record::Id;
use crate::snapshot::{Corpus, Snapshot};
use crate::storage::{Change, Row, Rows, Segment, SegmentWriter};

pub(super) struct Staging {
    segment: SegmentWriter,
    rows_from_tail: u32,
    /// They wait until the segment is written, because only then can an id be found in it.
    deletes: Vec<Delete>,
}

struct Delete {
    id: Id,
    /// The rows that were added before it. It leaves later ones alone.
    rows_before: u32,
}

/// A staged segment, and what its batch does to the index.
pub(super) struct Staged {
    pub segment: Segment,
    pub dead: RoaringBitmap,
    /// The older segments, in which the rows that the batch replaced or deleted are dead.
    pub older: Corpus,
    pub commit: Commit,
}

impl Staging {
    pub fn start(snapshot: &Snapshot, number: u64, job: &Job) -> Result<Self> {
        let mut segment = SegmentWriter::create(&snapshot.folder, number)?;
        for (_, row) in snapshot.corpus.tail.live_rows() {
            segment.push(row, job)?;
        }
        Ok(Self { rows_from_tail: segment.len(), segment, deletes: Vec::new() })
    }

    pub fn push(&mut self, change: Change, job: &Job) -> Result<()> {
        match change {
            Change::Add { id, item, payload } => self.segment.push(Row { id: &id, item, payload }, job)?,
            Change::Delete { id } => self.deletes.push(Delete { id, rows_before: self.segment.len() }),
            // They are commits of their own, which `edits.rs` takes to a checkpoint by another way.
            Change::Update { .. } => return Err(Error::BadOption("a batch cannot hold an update".into())),
        }
        Ok(())
    }

    /// Each change kills at most one row: the last one before it with the same id, if that is still alive.
    pub fn finish(self, snapshot: &Snapshot, job: &Job) -> Result<Staged> {
        let added = self.segment.len() - self.rows_from_tail;
        let mut staged = Staged {
            segment: self.segment.finish(job)?,
            dead: RoaringBitmap::new(),
            older: Corpus { segments: snapshot.corpus.segments.clone(), ..Corpus::default() },
            commit: Commit { added: added.into(), ..Commit::default() },
        };

        // Deletes come first, so that a row that was deleted and then added again does not count as replaced.
        staged.apply_deletes(self.deletes, job)?;

        let superseded = staged.segment.superseded()?;
        staged.commit.replaced = superseded.difference_len(&staged.dead);
        staged.dead |= superseded;

        // The rows of the tail killed what they replace when they were committed.
        staged.replace_older(self.rows_from_tail, snapshot.next_id, job)?;
        Ok(staged)
    }
}

impl Staged {
    fn apply_deletes(&mut self, deletes: Vec<Delete>, job: &Job) -> Result<()> {
        let total = deletes.len();
        for (done, Delete { id, rows_before }) in deletes.into_iter().enumerate() {
            if done.is_multiple_of(REPORT_EVERY) {
                job.report("deleting", done, total)?;
            }
            let was_alive = match self.segment.find(&id, rows_before)? {
                Some(row) => self.dead.insert(row),
                None => self.kill_older(&id)?,
            };
            if was_alive {
                self.commit.deleted += 1;
            } else {
                self.commit.absent.push(id);
            }
        }
        Ok(())
    }

    /// Kills the older rows whose ids the rows from `first_row` on have. No older integer id reaches `next_id`.
    fn replace_older(&mut self, first_row: u32, next_id: u128, job: &Job) -> Result<()> {
        if self.older.segments.is_empty() {
            return Ok(());
        }
        let rows = self.segment.len();
        for row in first_row..rows {
            if (row as usize).is_multiple_of(REPORT_EVERY) {
                job.report("matching ids", row as usize, rows as usize)?;
            }
            let id = self.segment.id(row)?;
            let is_fresh = id.as_integer().is_some_and(|id| u128::from(id) >= next_id);
            if !is_fresh && self.kill_older(&id)? {
                self.commit.replaced += 1;
            }
        }
        Ok(())
    }

    /// Says whether a live row of an older segment had this id.
    fn kill_older(&mut self, id: &Id) -> Result<bool> {
        match self.older.find_in_segments(id)? {
            Some(address) => Ok(self.older.kill(address)),
            None => Ok(false),
        }
    }
}
