//! Settling the fate of every record.
//!
//! The rows get their turns, best first. One that is still there at its turn stays, and drops all that are near it. A
//! dropped row never searches, so a flood of near-copies costs one comparison each.
//!
//! A wave of rows searches in parallel before any of them has dropped another, and the results are then taken in turn.
//! That gives what one row at a time would, on any number of threads.

use bytemuck::{Pod, Zeroable};
use roaring::RoaringBitmap;

use super::guard;
use super::keep::Order;
use super::summary::Tally;
use crate::error::Result;
use crate::index::Index;
use crate::job::{Job, Stage};
use crate::metric::Space;
use crate::search::{Among, Found, Join, Joiner, Members};
use crate::snapshot::{RowAddress, RowSet};
use crate::storage::{Rows, ScratchArray};

/// The items of a wave that is checked against an index may take this share of the memory, as a divisor.
const ITEMS_SHARE: usize = 8;

/// All that is known once the input has been read.
pub(super) struct Comparison {
    /// One segment, with no dead rows.
    pub index: Index,
    pub space: Space,
    pub order: Order,
    /// What counts as a match within the input, if its records are compared with each other.
    pub join: Option<Join>,
    /// The index that the input is checked against, and what counts as a match in it.
    pub against: Option<(Index, Join)>,
    pub job: Job,
}

/// What a row was dropped for.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Match {
    distance: f64,
    segment: u32,
    row: u32,
}

pub(super) struct Fates {
    /// For each row. It means nothing for one that stays.
    matches: ScratchArray<Match>,
    pub dropped: RoaringBitmap,
    /// Those whose match is in the other index.
    pub dropped_for_index: RoaringBitmap,
    pub tally: Tally,
}

impl Fates {
    /// `None` if the row stays.
    pub fn of(&self, row: u32) -> Option<Found> {
        let Match { distance, segment, row: other } = self.matches[row as usize];
        self.dropped.contains(row).then_some(Found { distance, address: RowAddress { segment, row: other } })
    }

    fn drop_row(&mut self, row: u32, distance: f64, other: RowAddress) {
        self.dropped.insert(row);
        self.matches[row as usize] = Match { distance, segment: other.segment, row: other.row };
    }
}

impl Comparison {
    pub fn rows(&self) -> &dyn Rows {
        self.index.snapshot.corpus.rows(0)
    }

    /// Its row in the input, which also counts the rows that were left out.
    pub fn input_row(&self, row: u32) -> Result<u64> {
        self.rows().id(row)?.as_integer().ok_or_else(|| self.rows().malformed(row))
    }

    pub fn settle(&self) -> Result<Fates> {
        let mut fates = Fates {
            matches: ScratchArray::zeroed(self.index.len(), &self.job)?,
            dropped: RoaringBitmap::new(),
            dropped_for_index: RoaringBitmap::new(),
            tally: Tally::new(self.join.map_or(0.0, |join| join.radius())),
        };
        let blank = guard::blank_rows(&self.space, self.rows(), &self.job)?;
        if let Some((other, join)) = &self.against
            && let Some(joiner) = Joiner::against(*join, &other.snapshot)?
        {
            self.drop_for_index(joiner, &blank, &mut fates)?;
            fates.dropped_for_index = fates.dropped.clone();
        }
        if let Some(join) = self.join
            && let Some(joiner) = Joiner::of_rows(join, &self.index.snapshot)?
        {
            self.drop_for_each_other(joiner, &blank, &mut fates)?;
        }
        Ok(fates)
    }

    fn drop_for_index(&self, mut joiner: Joiner, blank: &RoaringBitmap, fates: &mut Fates) -> Result<()> {
        let Self { index, space, job, .. } = self;
        let affordable = (job.memory() / ITEMS_SHARE / self.rows().item_bytes().max(1)).max(1);
        let mut done = 0;
        while done < index.len() {
            let rows: Vec<u32> = (done as u32..self.rows().len()).take(joiner.wave().min(affordable)).collect();
            // The items are prepared anew, because TF-IDF weighs them by that index's frequencies.
            let items = job.map(&rows, |&row| Ok(index.snapshot.corpus.record(space, address_of(row))?.item))?;
            let stage = Stage { name: "checking", done, total: index.len() };
            let found = joiner.find(Members::Items(&items), None, joiner.few_hits(), job, stage)?;

            done += found.len();
            for (row, found) in rows.into_iter().zip(found).filter(|&(row, _)| !blank.contains(row)) {
                if let Some(nearest) = found.into_iter().min_by_key(|found| (*found, found.address)) {
                    fates.drop_row(row, nearest.distance, nearest.address);
                }
            }
        }
        Ok(())
    }

    fn drop_for_each_other(&self, mut joiner: Joiner, blank: &RoaringBitmap, fates: &mut Fates) -> Result<()> {
        let total = self.index.len();
        let among = if self.order.is_that_of_input() { Among::Later } else { Among::All };
        // The rows whose fate is settled, either way.
        let mut gone = RowSet::from(vec![&fates.dropped | blank]);
        let mut next_turn = 0;
        loop {
            let address_at = |turn: usize| address_of(self.order.row(turn));
            let must_search =
                |&turn: &usize| !gone.contains(address_at(turn)) && joiner.may_have_neighbours(address_at(turn));
            let wave: Vec<usize> = (next_turn..total).filter(must_search).take(joiner.wave()).collect();
            let Some(&done) = wave.first() else { return Ok(()) };

            let rows: Vec<RowAddress> = wave.iter().copied().map(address_at).collect();
            let stage = Stage { name: "comparing", done, total };
            let found = joiner.find(Members::Rows(&rows, among), Some(&gone), joiner.few_hits(), &self.job, stage)?;
            next_turn = wave[found.len() - 1] + 1;

            for (kept, mut near) in rows.into_iter().zip(found) {
                // An earlier row of the wave may have dropped it.
                if !gone.insert(kept) {
                    continue;
                }
                near.retain(|found| gone.insert(found.address));
                for found in &near {
                    fates.drop_row(found.address.row, found.distance, kept);
                }
                fates.tally.note_cluster(kept.row, &near);
            }
        }
    }
}

fn address_of(row: u32) -> RowAddress {
    RowAddress { segment: 0, row }
}
