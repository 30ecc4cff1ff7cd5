//! Adds and deletes on their way into a new segment, behind the rows of the tail.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::REPORT_EVERY;
use super::segments::Workspace;
use crate::error::Result;
use crate::index::Commit;
use crate::job::Job;
use crate::record::Id;
use crate::snapshot::{Corpus, SegmentReader};
use crate::storage::{Row, Rows, SegmentWriter};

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

/// An id that was added twice, with the number of adds before each time.
pub(super) struct Repeat {
    pub id: Id,
    pub adds_before: [u64; 2],
}

impl Staging {
    pub fn start(corpus: &Corpus, workspace: Workspace) -> Result<Self> {
        let segment = workspace.start_segment(&corpus.tail)?;
        Ok(Self { rows_from_tail: segment.len(), segment, deletes: Vec::new() })
    }

    pub fn add(&mut self, row: Row, job: &Job) -> Result<()> {
        self.segment.push(row, job)
    }

    pub fn delete(&mut self, id: Id) {
        self.deletes.push(Delete { id, rows_before: self.segment.len() });
    }

    /// Makes the changes in the corpus that it started from, whose tail becomes part of the new segment. No integer id
    /// there reaches `next_id`.
    ///
    /// Each change kills at most one row: the last one before it with the same id, if that is still alive.
    pub fn finish(self, corpus: &mut Corpus, next_id: u128, job: &Job) -> Result<(Commit, Option<Repeat>)> {
        let Self { segment, rows_from_tail, deletes } = self;
        let mut commit = Commit { added: (segment.len() - rows_from_tail).into(), ..Commit::default() };
        let segment = segment.finish(job)?;
        corpus.clear_tail()?;

        // Deletes come first, so that a row that was deleted and then added again does not count as replaced.
        let mut dead = RoaringBitmap::new();
        let total = deletes.len();
        for (done, Delete { id, rows_before }) in deletes.into_iter().enumerate() {
            if done.is_multiple_of(REPORT_EVERY) {
                job.report("deleting", done, total)?;
            }
            let was_alive = match segment.find(&id, rows_before)? {
                Some(row) => dead.insert(row),
                None => kill(corpus, &id)?,
            };
            if was_alive {
                commit.deleted += 1;
            } else {
                commit.absent.push(id);
            }
        }

        let superseded = segment.superseded()?;
        commit.replaced = superseded.difference_len(&dead);
        let mut repeat = None;
        if let Some(first) = superseded.range(rows_from_tail..).next() {
            let id = segment.id(first)?;
            let rows = [first, segment.find(&id, u32::MAX)?.unwrap_or(first)];
            repeat = Some(Repeat { id, adds_before: rows.map(|row| (row - rows_from_tail).into()) });
        }

        // The rows of the tail killed what they replace when they joined it.
        let rows = if corpus.segments.is_empty() { 0 } else { segment.len() };
        for row in rows_from_tail..rows {
            if (row as usize).is_multiple_of(REPORT_EVERY) {
                job.report("matching ids", row as usize, rows as usize)?;
            }
            let id = segment.id(row)?;
            let is_fresh = id.as_integer().is_some_and(|id| u128::from(id) >= next_id);
            commit.replaced += u64::from(!is_fresh && kill(corpus, &id)?);
        }
        corpus.segments.push(SegmentReader { dead: Arc::new(dead | superseded), ..SegmentReader::of_rows(segment) });
        Ok((commit, repeat))
    }
}

/// Says whether a live row of a segment had this id.
fn kill(corpus: &mut Corpus, id: &Id) -> Result<bool> {
    Ok(corpus.find_in_segments(id)?.is_some_and(|address| corpus.kill(address)))
}
