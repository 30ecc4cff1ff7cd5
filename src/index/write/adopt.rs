//! Adopting the segments of other indexes. A segment stands alone, so its files are copied as they are, in whichever
//! format they have, unless they hold something that was deleted.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;

use super::checkpoint::Checkpoint;
use super::clashes::{Clash, ClashFinder};
use super::former_fields::note_outdated;
use super::sample::Sample;
use crate::error::{Result, ensure_record};
use crate::filter::FormerFields;
use crate::index::{Commit, Index};
use crate::record::{FieldType, FieldTypes};
use crate::snapshot::{SegmentReader, Snapshot};
use crate::storage::Rows;

/// A segment of another index.
struct Incoming<'a> {
    origin: &'a Snapshot,
    way: Way,
}

#[derive(Clone, Copy, PartialEq)]
enum Way {
    /// Numbers are given out before the threads start, so that they do not depend on which is faster.
    Copy {
        first_number: u64,
    },
    Rewrite,
    /// It was the other's tail, and is in this folder already.
    Keep,
}

impl Checkpoint<'_> {
    /// Appends the others' segments, each record in place of any earlier one with its id.
    pub(super) fn adopt(
        &self,
        others: &[Index],
        sample: &Sample,
        segments: &mut Vec<SegmentReader>,
        former_fields: &mut FormerFields,
    ) -> Result<Commit> {
        let mut commit = Commit::default();
        let mut incoming = Vec::new();
        for origin in others.iter().map(|other| &*other.snapshot) {
            // Postings of another family, or fitted to another sample, would be of no use here.
            let keeps_indexes =
                origin.schema.family() == self.schema.family() && sample.is_same_as(origin.sample()?.as_deref())?;
            former_fields.include(&origin.corpus.former_fields_with_tail()?);
            for segment in &origin.corpus.segments {
                note_outdated(segment, former_fields, self.job)?;
                let way = if keeps_indexes && segment.dead.is_empty() && segment.updates.is_empty() {
                    Way::Copy { first_number: self.numbers.take_run(segment.files().len()) }
                } else {
                    Way::Rewrite
                };
                incoming.push(Incoming { origin, way });
                segments.push(segment.clone());
            }
            if origin.corpus.tail.live() > 0 {
                incoming.push(Incoming { origin, way: Way::Keep });
                segments.push(self.workspace().flush(&origin.corpus.tail)?);
            }
            commit.added += origin.corpus.len() as u64;
        }
        commit.replaced = self.displace(segments, &incoming)?;

        // Copying comes last, so that a refusal is quick.
        let theirs = segments.split_off(segments.len() - incoming.len());
        segments.retain(|segment| segment.live() > 0);
        segments.extend(self.bring_in(theirs, &incoming)?);
        Ok(commit)
    }

    /// Kills each row whose id a later segment has, and counts them. The last segments are the `incoming`.
    fn displace(&self, segments: &mut [SegmentReader], incoming: &[Incoming]) -> Result<u64> {
        let first_incoming = segments.len() - incoming.len();
        let mut killed = vec![RoaringBitmap::new(); segments.len()];
        ClashFinder::new(segments, first_incoming).run(self.job, |Clash { segment, row, later_segment }| {
            let origin = incoming[later_segment - first_incoming].origin;
            let id = || segments[segment].id(row);
            ensure_record!(
                origin.schema.shape.as_ref().is_none_or(|shape| !shape.has_numbered),
                "{} numbered its own rows, and its {} is taken by another record; \
                 build each shard with a --first-id above the rows before it, or give the records ids; \
                 to start afresh, give the replace option",
                origin.folder.path().display(),
                id()?
            );
            let are_both_counted = [segment, later_segment].iter().all(|&place| segments[place].rows.counts_its_rows());
            ensure_record!(
                segment < first_incoming || !are_both_counted,
                "the ids of {} only count its rows, as those of another shard do, so both have a record {}; \
                 build each with ids of its own, or to let the later records win, merge one at a time",
                origin.folder.path().display(),
                id()?
            );
            killed[segment].insert(row);
            Ok(())
        })?;

        let mut replaced = 0;
        for (segment, rows) in segments.iter_mut().zip(killed).filter(|(_, rows)| !rows.is_empty()) {
            replaced += rows.len();
            *Arc::make_mut(&mut segment.dead) |= rows;
        }
        Ok(replaced)
    }

    fn bring_in(&self, theirs: Vec<SegmentReader>, incoming: &[Incoming]) -> Result<Vec<SegmentReader>> {
        let start = Instant::now();
        let workspace = self.workspace();
        let ways = incoming.iter().map(|incoming| incoming.way);
        let theirs: Vec<_> = theirs.into_iter().zip(ways).filter(|(segment, _)| segment.live() > 0).collect();
        let copy = |(segment, way): &(SegmentReader, Way)| match *way {
            Way::Copy { first_number } => workspace.copy(segment, first_number),
            Way::Rewrite | Way::Keep => Ok(segment.clone()),
        };
        let mut segments = self.job.map_in_waves("copying", &theirs, copy)?;
        for (segment, _) in segments.iter_mut().zip(&theirs).filter(|(_, (_, way))| *way == Way::Rewrite) {
            *segment = workspace.merge(std::slice::from_ref(segment))?;
        }

        log::info!(
            "{}: copied {} segments of other indexes in {:.1?}: {} bytes",
            workspace.folder.path().display(),
            segments.len(),
            start.elapsed(),
            segments.iter().flat_map(SegmentReader::files).map(|file| file.entry().length).sum::<u64>(),
        );
        Ok(segments)
    }
}

/// Refuses indexes that were built from typed tables in which a field has different types.
pub(super) fn check_types_agree<'a>(indexes: impl Iterator<Item = &'a Snapshot>) -> Result<()> {
    let is_typed = |index: &&Snapshot| index.schema.shape.iter().flat_map(|shape| &shape.fields).any(|it| it.is_typed);
    let mut earlier = FieldTypes::default();
    for index in indexes.filter(is_typed) {
        for (name, types) in index.corpus.field_types()?.iter() {
            let as_stored = |&found: &FieldType| if found == FieldType::Date { FieldType::String } else { found };
            if let ([found], Some(known)) = (types, earlier.sole(name)) {
                ensure_record!(
                    as_stored(found) == known,
                    "the field {name:?} is a {found} in {}, but a {known} in the records before it; \
                     add its input to their index, which reads it by their types",
                    index.folder.path().display()
                );
            }
            types.iter().for_each(|found| earlier.note(name, as_stored(found)));
        }
    }
    Ok(())
}
