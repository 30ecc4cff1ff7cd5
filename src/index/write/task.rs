//! A flush of the log or a merge of segments, on a thread of its own.
//!
//! A task builds one segment from the commit that it started at, while the writer goes on. It then takes a turn to
//! publish that segment in place of its sources, with the deletes and updates that they have had meanwhile. It changes
//! no record, so whether and when it finishes matters only to speed.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use super::checkpoint::{Checkpoint, NextLog, Published, Reason};
use super::file_numbers::FileNumbers;
use super::sample::SampleChange;
use super::tiers::Merging;
use crate::error::Result;
use crate::filter::FormerFields;
use crate::job::{Job, Resources};
use crate::snapshot::{SegmentReader, Snapshot};
use crate::storage::{Change, Changes, Rows, Tail};

/// More than a segment has.
const FILES_PER_TASK: usize = 8;

pub(super) struct Task {
    start: Arc<Snapshot>,
    pub source: Source,
    /// The numbers that its files may have.
    pub files: Range<u64>,
    is_cancelled: Arc<AtomicBool>,
    resources: Resources,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Source {
    Tail,
    /// By their positions at the start.
    Segments(Range<usize>),
}

/// What a task has built.
pub(super) struct Product {
    /// `None` if no row was alive.
    segment: Option<SegmentReader>,
    former_fields: FormerFields,
    started: Instant,
}

impl Task {
    pub fn new(start: Arc<Snapshot>, source: Source, numbers: &FileNumbers, resources: Resources) -> Self {
        let first_file = numbers.take_run(FILES_PER_TASK);
        let is_cancelled = Arc::new(AtomicBool::new(false));
        Self {
            start,
            source,
            files: first_file..first_file + FILES_PER_TASK as u64,
            resources: resources.until(is_cancelled.clone()),
            is_cancelled,
        }
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }

    /// Where its sources lie among the segments of `now`, the tail counting as an empty range after them. `None` if a
    /// checkpoint has replaced any, and the task is of no more use.
    pub fn place_in(&self, now: &Snapshot) -> Option<Range<usize>> {
        let segments = &now.corpus.segments;
        let Source::Segments(at_start) = &self.source else {
            let has_same_log = now.manifest.log.number == self.start.manifest.log.number;
            return has_same_log.then_some(segments.len()..segments.len());
        };
        let sources = &self.start.corpus.segments[at_start.clone()];
        // Rows that are copied with new payloads keep their numbers, and their tables.
        let is_same = |(a, b): (&SegmentReader, &SegmentReader)| {
            a.indexes.as_ref().zip(b.indexes.as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(&a.tables, &b.tables))
        };
        let first = segments.windows(sources.len()).position(|run| run.iter().zip(sources).all(is_same))?;
        Some(first..first + sources.len())
    }

    fn checkpoint<'a>(&self, snapshot: &'a Snapshot, numbers: &'a FileNumbers, job: &'a Job) -> Checkpoint<'a> {
        Checkpoint {
            snapshot,
            schema: &snapshot.schema,
            sample_change: &SampleChange::Keep,
            next_id: snapshot.next_id,
            reason: if self.source == Source::Tail { Reason::Flush } else { Reason::Merge },
            merging: Merging::default(),
            job,
            numbers,
            needs_records: false,
        }
    }

    /// The long part, which needs no turn: it reads files that never change, and writes new ones.
    pub fn build(&self) -> Result<Product> {
        let started = Instant::now();
        let job = self.resources.start()?;
        let numbers = FileNumbers::starting_at(self.files.start);
        let mut start = Snapshot::clone(&self.start);
        start.folder = start.folder.in_background();
        let checkpoint = self.checkpoint(&start, &numbers, &job);

        let sources = match &self.source {
            Source::Tail => Vec::new(),
            Source::Segments(range) => start.corpus.segments[range.clone()].to_vec(),
        };
        let rows = if self.source == Source::Tail && start.corpus.tail.live() > 0 {
            Some(checkpoint.workspace().flush(&start.corpus.tail)?)
        } else if sources.iter().any(|source| source.live() > 0) {
            Some(checkpoint.workspace().merge(&sources)?)
        } else {
            None
        };

        let segment = checkpoint.finish_segments(Vec::from_iter(rows))?.pop();
        debug_assert!(numbers.next() <= self.files.end);

        let mut former_fields = FormerFields::default();
        checkpoint.note_dropped(&sources, &[], &mut former_fields)?;
        Ok(Product { segment, former_fields, started })
    }

    /// Publishes the product in place of the sources, which lie at `place` in the latest commit, `now`.
    pub fn install(
        &self,
        product: Product,
        place: Range<usize>,
        now: &Snapshot,
        numbers: &FileNumbers,
    ) -> Result<Published> {
        let Product { mut segment, former_fields, started } = product;

        let next_log = match &self.source {
            Source::Tail => {
                if let Some(flushed) = &mut segment {
                    catch_up_with_tail(flushed, &self.start.corpus.tail, &now.corpus.tail)?;
                }
                NextLog::New(rows_from(self.start.corpus.tail.len(), &now.corpus.tail))
            }
            Source::Segments(at_start) => {
                if let Some(merged) = &mut segment {
                    let sources = &self.start.corpus.segments[at_start.clone()];
                    catch_up_with_segments(merged, sources, &now.corpus.segments[place.clone()])?;
                }
                NextLog::Same
            }
        };

        let mut segments = now.corpus.segments.clone();
        segments.splice(place, segment);
        let job = self.resources.start()?;
        self.checkpoint(now, numbers, &job).install(segments, &former_fields, next_log, started)
    }
}

/// `flushed` has the rows that were alive in `then`, which has since grown into `now`.
fn catch_up_with_tail(flushed: &mut SegmentReader, then: &Tail, now: &Tail) -> Result<()> {
    let mut still_alive = now.live_rows().peekable();
    for (place, (row, earlier)) in (0..).zip(then.live_rows()) {
        let Some((_, latest)) = still_alive.next_if(|&(other, _)| other == row) else {
            Arc::make_mut(&mut flushed.dead).insert(place);
            continue;
        };
        if latest.payload != earlier.payload
            && let Some(payload) = now.payload(row)?
        {
            flushed.updates.log(place, payload);
        }
    }
    Ok(())
}

/// `merged` has the rows that were alive in the segments as they were `then`.
fn catch_up_with_segments(merged: &mut SegmentReader, then: &[SegmentReader], now: &[SegmentReader]) -> Result<()> {
    let mut first_place = 0;
    for (then, now) in then.iter().zip(now) {
        let place_of = |row: u32| first_place + row - then.dead.rank(row) as u32;
        Arc::make_mut(&mut merged.dead).extend((&*now.dead - &*then.dead).iter().map(place_of));

        let was_copied = !Arc::ptr_eq(&then.rows, &now.rows);
        let may_differ = if was_copied { (0..now.rows.len()).collect() } else { now.updates.rows(&now.rows)? };
        for row in may_differ - &*now.dead {
            let place = place_of(row);
            if let Some(payload) = now.payload(row)?
                && payload.as_str().as_bytes() != merged.rows.stored_payload(place)?
            {
                merged.updates.log(place, payload);
            }
        }
        first_place += then.live() as u32;
    }
    Ok(())
}

/// One commit that adds the tail's live rows from `first` on.
fn rows_from(first: u32, tail: &Tail) -> Changes {
    let mut changes = Changes::default();
    for (_, row) in tail.live_rows().skip_while(|&(number, _)| number < first) {
        changes.push(&Change::Add { id: row.id.clone(), item: row.item, payload: row.payload });
    }
    changes
}
