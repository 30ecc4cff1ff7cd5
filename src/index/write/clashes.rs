//! Finding the rows of many segments that share an id, in one pass over their ids in order.
//!
//! A segment skips ahead to the next key that another has. So shards with ranges of their own cost nothing each, a
//! small shard costs little beside a large index, and at worst each row takes one step of a heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::REPORT_EVERY;
use crate::error::Result;
use crate::job::Job;
use crate::snapshot::SegmentReader;
use crate::storage::Rows;

/// A live row whose id a later segment has a live row for.
#[derive(Debug, PartialEq)]
pub(super) struct Clash {
    pub segment: usize,
    pub row: u32,
    /// The first such segment.
    pub later_segment: usize,
}

/// A place in one segment's rows, in the order of their keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cursor {
    key: u64,
    segment: usize,
    place: u32,
}

type Cursors = BinaryHeap<Reverse<Cursor>>;

pub(super) struct ClashFinder<'a> {
    segments: &'a [SegmentReader],
    /// The segments before `first_incoming` are one index's, so they do not clash with each other.
    own: Cursors,
    incoming: Cursors,
    first_incoming: usize,
    /// The moves of cursors so far.
    pub steps: usize,
}

impl<'a> ClashFinder<'a> {
    pub fn new(segments: &'a [SegmentReader], first_incoming: usize) -> Self {
        Self { segments, own: Cursors::new(), incoming: Cursors::new(), first_incoming, steps: 0 }
    }

    pub fn run(&mut self, job: &Job, mut report: impl FnMut(Clash) -> Result<()>) -> Result<()> {
        for segment in 0..self.segments.len() {
            self.push(segment, 0)?;
        }
        let total = self.segments.iter().map(|segment| segment.rows.len() as usize).sum();

        let mut rounds = 0usize;
        while let Some(&Reverse(Cursor { key, .. })) = self.incoming.peek() {
            if rounds.is_multiple_of(REPORT_EVERY) {
                job.report("matching ids", self.steps.min(total), total)?;
            }
            rounds += 1;

            while let Some(behind) = pop_if(&mut self.own, |other| other < key) {
                self.seek(behind, key)?;
            }
            let mut tied = Vec::new();
            while let Some(cursor) = pop_if(&mut self.own, |other| other == key) {
                tied.push(cursor);
            }
            while let Some(cursor) = pop_if(&mut self.incoming, |other| other == key) {
                tied.push(cursor);
            }

            if let [alone] = tied[..] {
                let next = self.own.peek().into_iter().chain(self.incoming.peek()).map(|next| next.0.key).min();
                let Some(next) = next else { break };
                self.seek(alone, next)?;
            } else {
                self.settle(&tied, &mut report)?;
            }
        }
        Ok(())
    }

    /// Compares the rows that have one key, oldest segment first, and moves their cursors past it.
    fn settle(&mut self, tied: &[Cursor], report: &mut impl FnMut(Clash) -> Result<()>) -> Result<()> {
        // Different strings may share a key, so the ids decide.
        let mut latest: Vec<(_, usize, u32)> = Vec::new();
        for &Cursor { key, segment, mut place } in tied {
            let SegmentReader { rows, dead, .. } = &self.segments[segment];
            while let Some((_, row)) = rows.by_key(place)?.filter(|&(other, _)| other == key) {
                place += 1;
                if dead.contains(row) {
                    continue;
                }
                let id = rows.id(row)?;
                if let Some(at) = latest.iter().position(|(earlier, ..)| *earlier == id) {
                    let (_, earlier_segment, earlier_row) = latest.swap_remove(at);
                    report(Clash { segment: earlier_segment, row: earlier_row, later_segment: segment })?;
                }
                latest.push((id, segment, row));
            }
            self.push(segment, place)?;
        }
        Ok(())
    }

    fn seek(&mut self, cursor: Cursor, key: u64) -> Result<()> {
        self.push(cursor.segment, self.segments[cursor.segment].rows.seek_key(cursor.place, key)?)
    }

    /// A cursor that has come to its end is let go.
    fn push(&mut self, segment: usize, place: u32) -> Result<()> {
        self.steps += 1;
        if let Some((key, _)) = self.segments[segment].rows.by_key(place)? {
            let cursors = if segment < self.first_incoming { &mut self.own } else { &mut self.incoming };
            cursors.push(Reverse(Cursor { key, segment, place }));
        }
        Ok(())
    }
}

fn pop_if(cursors: &mut Cursors, is_due: impl Fn(u64) -> bool) -> Option<Cursor> {
    if is_due(cursors.peek()?.0.key) { cursors.pop().map(|Reverse(cursor)| cursor) } else { None }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::job::Resources;
    use crate::record::Id;
    use crate::storage::{Folder, Row, SegmentWriter};

    /// The clashes, as (segment, row), and the steps that finding them took.
    fn clashes(shards: &[Vec<Id>], first_incoming: usize) -> (Vec<(usize, u32)>, usize) {
        let scratch = tempfile::tempdir().unwrap();
        let job = Resources::new().start().unwrap();
        let mut segments = Vec::new();
        for (number, ids) in (1..).zip(shards) {
            let mut segment = SegmentWriter::create(&Folder::at(scratch.path()), number).unwrap();
            for id in ids {
                segment.push(Row { id, item: b"", payload: b"" }, &job).unwrap();
            }
            let segment = segment.finish(&job).unwrap();
            let dead = segment.superseded().unwrap();
            segments.push(SegmentReader { dead: dead.into(), ..SegmentReader::of_rows(segment) });
        }

        let mut found = Vec::new();
        let mut finder = ClashFinder::new(&segments, first_incoming);
        let note = |clash: Clash| {
            found.push((clash.segment, clash.row));
            Ok(())
        };
        finder.run(&job, note).unwrap();
        found.sort_unstable();
        (found, finder.steps)
    }

    #[test]
    fn agrees_with_a_map_and_costs_a_step_a_row_however_many_the_shards() {
        let mut random = fastrand::Rng::with_seed(1);
        for has_strings in [false, true] {
            let mut id =
                || if has_strings { Id::from(random.u32(..9000).to_string()) } else { random.u64(..9000).into() };
            let shards: Vec<Vec<Id>> = (0..100).map(|_| (0..50).map(|_| id()).collect()).collect();

            let mut latest = HashMap::new();
            let mut expected = Vec::new();
            for (segment, ids) in shards.iter().enumerate() {
                let own: HashMap<&Id, u32> = ids.iter().zip(0..).collect();
                expected.extend(own.into_iter().filter_map(|(id, row)| latest.insert(id, (segment, row))));
            }
            expected.sort_unstable();

            let (found, steps) = clashes(&shards, 1);
            assert_eq!(found, expected);
            assert!(steps <= 100 * 50 + 100);
        }
    }

    #[test]
    fn ranges_of_their_own_and_a_large_index_are_skipped() {
        let range = |ids: std::ops::Range<u64>| ids.map(Id::from).collect::<Vec<_>>();
        let (found, steps) = clashes(&[range(0..10_000), range(20_000..30_000), range(9_999..15_000)], 1);
        assert_eq!(found, [(0, 9_999)]);
        assert!(steps < 10);
    }
}
