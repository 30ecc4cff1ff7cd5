//! Adopting the segments of other indexes. A segment stands alone, so its files are copied as they are, in whichever
//! format they have.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;

use super::checkpoint::Checkpoint;
use super::draft::Draft;
use super::sample::Sample;
use crate::error::{Result, ensure_record};
use crate::index::{Commit, Index};
use crate::record::Id;
use crate::snapshot::Snapshot;
use crate::storage::{Rows, SegmentWriter};

/// Rows between reports of progress. Most are passed over by their id alone, so this is more than for other stages.
const REPORT_EVERY: u32 = 1 << 16;

/// A draft whose files are still another index's.
struct PendingCopy {
    position: usize,
    /// Numbers are given out before the threads start, so that they do not depend on which is faster.
    first_number: u64,
}

impl Checkpoint<'_> {
    /// Appends the others' segments to `drafts`, each record in place of any earlier one with its id.
    pub(super) fn adopt(
        &self,
        others: &[Index],
        sample: &Sample,
        drafts: &mut Vec<Draft>,
        commit: &mut Commit,
    ) -> Result<()> {
        let mut copies = Vec::new();
        let mut next_id = self.snapshot.next_id;
        for other in others {
            let other = &*other.snapshot;
            let first_incoming = drafts.len();
            for draft in self.drafts_of(other, sample)? {
                let first_number = self.numbers.take_run(draft.files().len());
                copies.push(PendingCopy { position: drafts.len(), first_number });
                drafts.push(draft);
            }
            if other.corpus.tail.live() > 0 {
                drafts.push(self.draft_of_tail(other)?);
            }

            let (earlier, incoming) = drafts.split_at_mut(first_incoming);
            for draft in incoming {
                commit.replaced += self.displace(draft, other, earlier, next_id)?;
            }
            commit.added += other.corpus.len() as u64;
            next_id = next_id.max(other.next_id);
        }

        // Copying comes last, so that a refusal is quick.
        self.copy_in(&copies, drafts)
    }

    fn drafts_of(&self, other: &Snapshot, sample: &Sample) -> Result<Vec<Draft>> {
        // Postings of another family, or fitted to another sample, would be of no use here.
        let keeps_postings =
            other.schema.family() == self.schema.family() && sample.is_same_as(other.sample()?.as_deref())?;

        let mut drafts = Vec::new();
        for (reader, entry) in other.corpus.segments.iter().zip(&other.manifest.segments) {
            let mut draft = Draft::existing(reader, entry);
            if !keeps_postings {
                draft.built = None;
            }
            if draft.live() > 0 {
                drafts.push(draft);
            }
        }
        Ok(drafts)
    }

    fn draft_of_tail(&self, other: &Snapshot) -> Result<Draft> {
        let mut segment = SegmentWriter::create(&self.snapshot.folder, self.numbers.take())?;
        for (_, row) in other.corpus.tail.live_rows() {
            segment.push(row, self.job)?;
        }
        Ok(Draft::of_rows(segment.finish(self.job)?, RoaringBitmap::new()))
    }

    /// Kills the earlier rows whose ids `incoming` has, and counts them. No earlier integer id reaches `next_id`.
    fn displace(&self, incoming: &Draft, origin: &Snapshot, earlier: &mut [Draft], next_id: u128) -> Result<u64> {
        if earlier.is_empty() {
            return Ok(0);
        }

        let has_numbered = origin.schema.shape.as_ref().is_some_and(|shape| shape.has_numbered);
        let mut replaced = 0;
        for row in incoming.live_rows() {
            if row.is_multiple_of(REPORT_EVERY) {
                self.job.report("matching ids", row as usize, incoming.rows.len() as usize)?;
            }
            let id = incoming.rows.id(row)?;
            let is_fresh = id.as_integer().is_some_and(|id| u128::from(id) >= next_id);
            if !is_fresh && kill(earlier, &id)? {
                ensure_record!(
                    !has_numbered,
                    "{} numbered its own rows, and its {id} is taken by another record; \
                     build each shard with a --first-id above the rows before it, or give the records ids",
                    origin.folder.path().display()
                );
                replaced += 1;
            }
        }
        Ok(replaced)
    }

    fn copy_in(&self, copies: &[PendingCopy], drafts: &mut [Draft]) -> Result<()> {
        let start = Instant::now();
        let folder = &self.snapshot.folder;
        let copy = |copy: &PendingCopy| drafts[copy.position].copy_to(folder, copy.first_number);
        let copied = self.job.map_in_waves("copying", copies, copy)?;
        log::info!(
            "{}: copied {} segments of other indexes in {:.1?}: {} bytes",
            folder.path().display(),
            copied.len(),
            start.elapsed(),
            copied.iter().flat_map(Draft::files).map(|file| file.entry().length).sum::<u64>(),
        );

        for (copy, draft) in copies.iter().zip(copied) {
            drafts[copy.position] = draft;
        }
        Ok(())
    }
}

/// Says whether a live row had this id.
fn kill(drafts: &mut [Draft], id: &Id) -> Result<bool> {
    for draft in drafts {
        if let Some(row) = draft.rows.find(id, u32::MAX)?
            && !draft.dead.contains(row)
        {
            Arc::make_mut(&mut draft.dead).insert(row);
            return Ok(true);
        }
    }
    Ok(false)
}
