//! What a search has seen of the rows around its query, as evidence of how many it has not.
//!
//! A row stands in the lists of several centres, so a search that has covered its surroundings meets the near rows
//! again and again, and met them all early. One that is still meeting them for the first time has more to find. This is
//! capture and recapture, as an ecologist counts fish. `rule.rs` turns it into an estimate.

use rustc_hash::FxHashMap;

use crate::kernel::Candidate;

/// The evidence comes from at least this many of the nearest rows, even if fewer are wanted. Fewer would give too
/// coarse a share, and each costs about two items read.
pub(in crate::search) const LEAST_WITNESSES: usize = 10;

/// Room for the survivors of a first round, and for the rows that a usual search keeps track of.
const USUAL_SURVIVORS: usize = 1024;
const USUAL_ROWS: usize = 400;

/// The size of the filter that tells witnesses from other rows. With a hundred witnesses, it lets one row in ten by.
const FILTER_SLOTS: usize = 1024;

/// Gathers the evidence of one search of one segment.
pub(in crate::search) struct Evidence {
    /// In the order scanned.
    lists: Vec<ScannedList>,
    /// The survivors of this round's lists, which start at the list `first_of_round`.
    survivors: Vec<Candidate>,
    first_of_round: usize,
    /// For the rows of earlier rounds that are witnesses, or may yet be.
    sightings: FxHashMap<u32, Sightings>,
    /// The measured rows that were within [`Evidence::bound`] when it was last looked at.
    witnesses: Vec<Witness>,
    /// The least distances measured, in rising order.
    nearest: [f64; LEAST_WITNESSES],
    /// Working space.
    first_lists: Vec<u32>,
}

struct ScannedList {
    /// The squared distance of its centre.
    centre: f32,
    /// Its survivors, for as long as they are in [`Evidence::survivors`].
    survivors: usize,
}

#[derive(Clone, Copy)]
struct Sightings {
    /// The position of the list in which the row was first met.
    first_list: u32,
    is_repeated: bool,
}

struct Witness {
    row: u32,
    distance: f64,
}

/// How the nearest rows were met.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::search) struct Recaptures {
    pub witnesses: usize,
    /// Those that were met in one list only.
    pub met_once: usize,
    /// The lists that it took to meet more than nine tenths of them.
    pub lists_needed: usize,
    /// The mean squared distance of the centres under which they were first met.
    pub centre: f32,
}

impl Evidence {
    pub fn new() -> Self {
        Self {
            lists: Vec::with_capacity(32),
            survivors: Vec::with_capacity(USUAL_SURVIVORS),
            first_of_round: 0,
            sightings: FxHashMap::with_capacity_and_hasher(USUAL_ROWS, Default::default()),
            witnesses: Vec::with_capacity(4 * LEAST_WITNESSES),
            nearest: [f64::INFINITY; LEAST_WITNESSES],
            first_lists: Vec::with_capacity(2 * LEAST_WITNESSES),
        }
    }

    /// The distance within which rows must be found, for a search that wants those within `wanted`.
    #[inline]
    pub fn bound(&self, wanted: f64) -> f64 {
        wanted.max(self.nearest[LEAST_WITNESSES - 1].next_down())
    }

    /// The next sightings are in the list of a centre at this squared distance.
    pub fn start_list(&mut self, centre: f32) {
        self.lists.push(ScannedList { centre, survivors: 0 });
    }

    /// Notes rows of the current list that may be near.
    #[inline]
    pub fn note_survivors(&mut self, survivors: &[Candidate]) {
        if let Some(list) = self.lists.last_mut() {
            list.survivors += survivors.len();
            self.survivors.extend_from_slice(survivors);
        }
    }

    /// Notes the exact distance of a row that has survived, once. The search wants rows within `wanted`.
    #[inline]
    pub fn note_distance(&mut self, row: u32, distance: f64, wanted: f64) {
        if distance > self.bound(wanted) {
            return;
        }
        self.witnesses.push(Witness { row, distance });
        let at = self.nearest.partition_point(|&nearer| nearer <= distance);
        if at < LEAST_WITNESSES {
            self.nearest.copy_within(at..LEAST_WITNESSES - 1, at + 1);
            self.nearest[at] = distance;
        }
    }

    /// Counts this round's sightings, once its most promising survivors have been measured. A survivor beyond `last`
    /// will never be, so it counts only if it is a witness already. Most are such, and are spared a look-up.
    pub fn end_round(&mut self, last: Candidate) {
        let mut may_be_witness = [false; FILTER_SLOTS];
        for witness in &self.witnesses {
            may_be_witness[witness.row as usize % FILTER_SLOTS] = true;
        }

        let mut rest = self.survivors.as_mut_slice();
        for (number, list) in self.lists.iter().enumerate().skip(self.first_of_round) {
            let survivors;
            (survivors, rest) = rest.split_at_mut(list.survivors);
            // Whether a survivor counts is unpredictable, so they are sifted without a branch.
            let mut counted = 0;
            for at in 0..survivors.len() {
                let survivor = survivors[at];
                survivors[counted] = survivor;
                counted += usize::from((survivor <= last) | may_be_witness[survivor.row() as usize % FILTER_SLOTS]);
            }
            let first = Sightings { first_list: number as u32, is_repeated: false };
            for survivor in &survivors[..counted] {
                self.sightings
                    .entry(survivor.row())
                    .and_modify(|sightings| sightings.is_repeated = true)
                    .or_insert(first);
            }
        }
        self.survivors.clear();
        self.first_of_round = self.lists.len();
    }

    /// `None` until there are enough witnesses. The search wants rows within `wanted`.
    pub fn recaptures(&mut self, wanted: f64) -> Option<Recaptures> {
        // Both bounds lie just below the farthest row that they keep.
        let farthest = self.bound(wanted).next_up();
        self.witnesses.retain(|witness| witness.distance <= farthest);
        let witnesses = self.witnesses.len();
        if witnesses < LEAST_WITNESSES {
            return None;
        }

        let mut met_once = 0;
        let mut centres = 0.0;
        self.first_lists.clear();
        for witness in &self.witnesses {
            let sightings = self.sightings.get(&witness.row)?;
            met_once += usize::from(!sightings.is_repeated);
            centres += self.lists[sightings.first_list as usize].centre;
            self.first_lists.push(sightings.first_list);
        }
        let (_, &mut late, _) = self.first_lists.select_nth_unstable(witnesses - witnesses / 10);
        Some(Recaptures { witnesses, met_once, lists_needed: late as usize + 1, centre: centres / witnesses as f32 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One round of one list. Row n lies at distance n, and its sketch would rule it out.
    fn scan(evidence: &mut Evidence, centre: f32, rows: impl IntoIterator<Item = u32>) {
        evidence.start_list(centre);
        for row in rows {
            evidence.note_survivors(&[Candidate::new(1.0, row)]);
            if !evidence.sightings.contains_key(&row) {
                evidence.note_distance(row, row.into(), 1.0);
            }
        }
        evidence.end_round(Candidate::last_within(0.0));
    }

    #[test]
    fn the_ten_nearest_testify_however_few_are_wanted() {
        let mut evidence = Evidence::new();
        scan(&mut evidence, 1.0, [1, 2, 3, 4, 5, 6, 7, 8, 50]);
        assert_eq!(evidence.recaptures(1.0), None);

        scan(&mut evidence, 2.0, [1, 2, 3, 40, 50]);
        scan(&mut evidence, 6.0, [1, 4, 9, 10]);
        scan(&mut evidence, 7.0, [9, 30]);
        let expected = Recaptures { witnesses: 10, met_once: 5, lists_needed: 3, centre: 2.0 };
        assert_eq!(evidence.recaptures(1.0), Some(expected));
        assert_eq!(evidence.bound(1.0), 10f64.next_down());
        assert_eq!(evidence.bound(25.0), 25.0);
    }
}
