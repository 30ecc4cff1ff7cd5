//! Adopting the segments of other indexes. A segment stands alone, so its files are copied as they are, in whichever
//! format they have.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;

use super::checkpoint::Checkpoint;
use super::clashes::{Clash, ClashFinder};
use super::draft::Draft;
use super::sample::Sample;
use crate::error::{Result, ensure_record};
use crate::index::{Commit, Index};
use crate::snapshot::Snapshot;
use crate::storage::{Rows, SegmentWriter};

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
        let first_incoming = drafts.len();
        let mut origins = Vec::new();
        for other in others {
            let other = &*other.snapshot;
            for draft in self.drafts_of(other, sample)? {
                let first_number = self.numbers.take_run(draft.files().len());
                copies.push(PendingCopy { position: drafts.len(), first_number });
                drafts.push(draft);
            }
            if other.corpus.tail.live() > 0 {
                drafts.push(self.draft_of_tail(other)?);
            }
            origins.resize(drafts.len() - first_incoming, other);
            commit.added += other.corpus.len() as u64;
        }
        commit.replaced += self.displace(drafts, &origins)?;

        // Copying comes last, so that a refusal is quick.
        self.copy_in(&copies, drafts)
    }

    fn drafts_of(&self, other: &Snapshot, sample: &Sample) -> Result<Vec<Draft>> {
        // Postings of another family, or fitted to another sample, would be of no use here.
        let keeps_postings =
            other.schema.family() == self.schema.family() && sample.is_same_as(other.sample()?.as_deref())?;

        let mut drafts = Vec::new();
        for mut draft in Draft::all_of(other) {
            if !keeps_postings {
                draft.built = None;
            }
            if draft.live() > 0 {
                drafts.push(draft);
            }
        }
        Ok(drafts)
    }

    pub(super) fn draft_of_tail(&self, other: &Snapshot) -> Result<Draft> {
        let mut segment = SegmentWriter::create(&self.snapshot.folder, self.numbers.take())?;
        for (_, row) in other.corpus.tail.live_rows() {
            segment.push(row, self.job)?;
        }
        Ok(Draft::of_rows(segment.finish(self.job)?, RoaringBitmap::new()))
    }

    /// Kills each row whose id a later draft has, and counts them. `origins` has the index of each incoming draft.
    fn displace(&self, drafts: &mut [Draft], origins: &[&Snapshot]) -> Result<u64> {
        let first_incoming = drafts.len() - origins.len();
        let mut killed = vec![RoaringBitmap::new(); drafts.len()];
        ClashFinder::new(drafts, first_incoming).run(self.job, |Clash { draft, row, later_draft }| {
            if let Some(origin) = later_draft.checked_sub(first_incoming).map(|incoming| origins[incoming]) {
                ensure_record!(
                    origin.schema.shape.as_ref().is_none_or(|shape| !shape.has_numbered),
                    "{} numbered its own rows, and its {} is taken by another record; \
                     build each shard with a --first-id above the rows before it, or give the records ids; \
                     to start afresh, give the replace option",
                    origin.folder.path().display(),
                    drafts[draft].rows.id(row)?
                );
            }
            killed[draft].insert(row);
            Ok(())
        })?;

        let mut replaced = 0;
        for (draft, rows) in drafts.iter_mut().zip(killed).filter(|(_, rows)| !rows.is_empty()) {
            replaced += rows.len();
            *Arc::make_mut(&mut draft.dead) |= rows;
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
