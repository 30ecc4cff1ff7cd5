//! Adopting the segments of other indexes. A segment stands alone, so its files are copied as they are.

use std::sync::Arc;

use super::checkpoint::{Checkpoint, Draft};
use crate::error::{Result, ensure_record};
use crate::index::{Commit, Index};
use crate::record::Id;
use crate::snapshot::SegmentReader;
use crate::snapshot::Shape;
use crate::snapshot::Snapshot;
use crate::storage::{Rows, SegmentWriter};

const REPORT_EVERY: u32 = 1 << 16;

impl Checkpoint<'_> {
    /// Appends the others' segments to `drafts`, each record in place of any earlier one with its id.
    pub(super) fn adopt(&mut self, others: &[Index], drafts: &mut Vec<Draft>, commit: &mut Commit) -> Result<()> {
        let (mut foreign, mut next_id) = (Vec::new(), self.snapshot.next_id);
        for other in others.iter().map(|other| &*other.snapshot) {
            let earlier = drafts.len();
            for SegmentReader { rows: segment, tables: buckets, dead } in
                other.corpus.segments.iter().filter(|part| part.live() > 0).cloned()
            {
                foreign.push(drafts.len());
                // Another family's postings would be of no use here.
                let buckets = Some(buckets).filter(|_| other.schema.family() == self.schema.family());
                drafts.push(Draft { segment, buckets, dead });
            }
            drafts.extend(self.segment_of_tail(other)?);
            let (earlier, incoming) = drafts.split_at_mut(earlier);
            for draft in incoming {
                commit.replaced += self.displace(draft, other, earlier, next_id)?;
            }
            commit.added += other.corpus.len() as u64;
            next_id = next_id.max(other.next_id);
        }
        // Copying comes last, so that a refusal is quick.
        let copies = Vec::from_iter(foreign.into_iter().map(|at| (at, [self.file_number(), self.file_number()])));
        let folder = &self.snapshot.folder;
        let copy = |&(at, [segment_number, postings_number]): &(usize, [u64; 2])| {
            let Draft { segment, buckets, dead } = &drafts[at];
            let buckets =
                buckets.as_ref().map(|buckets| buckets.copy_to(folder, postings_number).map(Arc::new)).transpose()?;
            Ok(Draft { segment: Arc::new(segment.copy_to(folder, segment_number)?), buckets, dead: dead.clone() })
        };
        for (&(at, _), copied) in copies.iter().zip(self.job.map_in_waves("copying", &copies, copy)?) {
            drafts[at] = copied;
        }
        Ok(())
    }

    fn segment_of_tail(&mut self, other: &Snapshot) -> Result<Option<Draft>> {
        if other.corpus.tail.live() == 0 {
            return Ok(None);
        }
        let mut segment = SegmentWriter::create(&self.snapshot.folder, self.file_number())?;
        other.corpus.tail.live_rows().try_for_each(|(_, row)| segment.push(row, self.job))?;
        Ok(Some(Draft { segment: Arc::new(segment.finish(self.job)?), buckets: None, dead: Arc::default() }))
    }

    /// Kills the earlier rows whose ids `incoming` has, and counts them. No earlier integer id reaches `next_id`.
    fn displace(&self, incoming: &Draft, origin: &Snapshot, earlier: &mut [Draft], next_id: u128) -> Result<u64> {
        let (rows, mut replaced) = (if earlier.is_empty() { 0 } else { incoming.segment.len() }, 0);
        for row in (0..rows).filter(|&row| !incoming.dead.contains(row)) {
            if row % REPORT_EVERY == 0 {
                self.job.report("matching ids", row as usize, rows as usize)?;
            }
            let id = incoming.segment.id(row)?;
            if id.as_integer().is_none_or(|id| u128::from(id) < next_id) && kill(earlier, &id)? {
                ensure_record!(
                    !matches!(origin.schema.shape, Some(Shape { has_numbered: true, .. })),
                    "{} numbered its own rows, and its {id} is taken by another record; \
                     build each shard with a --first-id above the rows before it, or give the records ids",
                    origin.folder.path().display()
                );
                replaced += 1;
            }
        }
        Ok(replaced)
    }
}

/// Says whether a live row had this id.
fn kill(drafts: &mut [Draft], id: &Id) -> Result<bool> {
    for Draft { segment, dead, .. } in drafts {
        if let Some(row) = segment.find(id, u32::MAX)?.filter(|&row| !dead.contains(row)) {
            return Ok(Arc::make_mut(dead).insert(row));
        }
    }
    Ok(false)
}
