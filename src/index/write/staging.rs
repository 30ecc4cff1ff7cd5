//! A batch on its way into a new segment, behind the rows of the tail.

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::index::Commit;
use crate::job::Job;
use crate::record::Id;
use crate::snapshot::Corpus;
use crate::snapshot::Snapshot;
use crate::storage::log::Change;
use crate::storage::{Row, Rows, Segment, SegmentWriter};

const REPORT_EVERY: u32 = 4096;

pub(super) struct Staging {
    segment: SegmentWriter,
    rows_from_tail: u32,
    /// Each with the number of rows that came before it.
    deletes: Vec<(Id, u32)>,
}

/// A staged segment, and what its batch does to the index.
pub(super) struct Staged {
    pub segment: Segment,
    pub dead: RoaringBitmap,
    /// The older segments, with the rows that the batch replaced or deleted now dead.
    pub older: Corpus,
    pub commit: Commit,
}

impl Staging {
    pub fn start(snapshot: &Snapshot, number: u64, job: &Job) -> Result<Self> {
        let mut segment = SegmentWriter::create(&snapshot.folder, number)?;
        snapshot.corpus.tail.live_rows().try_for_each(|(_, row)| segment.push(row, job))?;
        Ok(Self { rows_from_tail: segment.len(), segment, deletes: Vec::new() })
    }

    pub fn push(&mut self, change: Change, job: &Job) -> Result<()> {
        match change {
            Change::Add { id, item, payload } => return self.segment.push(Row { id: &id, item, payload }, job),
            Change::Delete { id } => self.deletes.push((id, self.segment.len())),
        }
        Ok(())
    }

    /// Each change kills at most one row: the last one before it with the same id, if that is still alive.
    pub fn finish(self, snapshot: &Snapshot, job: &Job) -> Result<Staged> {
        let segment = self.segment.finish(job)?;
        let mut older = Corpus { segments: snapshot.corpus.segments.clone(), ..Corpus::default() };
        let mut kill_older =
            |id: &Id| Result::<_>::Ok(older.find_in_segments(id)?.is_some_and(|place| older.kill(place)));
        let mut dead = RoaringBitmap::new();
        let mut commit = Commit { added: (segment.len() - self.rows_from_tail).into(), ..Commit::default() };

        let deletes = self.deletes.len();
        for (done, (id, rows_before)) in self.deletes.into_iter().enumerate() {
            if done.is_multiple_of(REPORT_EVERY as usize) {
                job.report("deleting", done, deletes)?;
            }
            if segment.find(&id, rows_before)?.map_or_else(|| kill_older(&id), |row| Ok(dead.insert(row)))? {
                commit.deleted += 1;
            } else {
                commit.absent.push(id);
            }
        }
        let superseded = segment.superseded()?;
        commit.replaced = superseded.difference_len(&dead);
        dead |= superseded;
        if !snapshot.corpus.segments.is_empty() {
            for row in self.rows_from_tail..segment.len() {
                if row % REPORT_EVERY == 0 {
                    job.report("matching ids", row as usize, segment.len() as usize)?;
                }
                let id = segment.id(row)?;
                let is_fresh = id.as_integer().is_some_and(|id| u128::from(id) >= snapshot.next_id);
                commit.replaced += u64::from(!is_fresh && kill_older(&id)?);
            }
        }
        Ok(Staged { segment, dead, older, commit })
    }
}
