//! Telling the fate of each record, in the order of the input.

use std::fmt;

use serde::Serialize;

use super::compare::{Comparison, Fates};
use super::guard;
use super::input::GivenIds;
use super::summary::DedupSummary;
use crate::error::Result;
use crate::record::Id;
use crate::search::Found;

/// What became of one record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// Its place in the input, from 0.
    pub row: u64,
    /// Its id, or else its row.
    pub id: Id,
    /// Why it was dropped; `None` if it was kept.
    pub duplicate: Option<Duplicate>,
}

/// The record that a dropped one matches.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Duplicate {
    /// The id of a kept record, or of one in the index that the input was checked against.
    pub duplicate_of: Id,
    /// Computed from the two items.
    pub distance: f64,
    /// Whether the match is in that index.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub against: bool,
    /// The place of the kept record in the input. `None` if the match is in that index.
    #[serde(skip)]
    pub row: Option<u64>,
}

/// The verdict on each row of the input, in order. The records are compared when the first is asked for.
///
/// A row that had no item, or was skipped, is kept.
pub struct Verdicts {
    ids: GivenIds,
    /// `None` if there is no record.
    comparison: Option<Comparison>,
    fates: Option<Fates>,
    summary: DedupSummary,
    warnings: Vec<String>,
    next: u64,
    /// The first row of the comparison that has not had its verdict.
    next_compared: u32,
}

impl Verdicts {
    pub(super) fn new(ids: GivenIds, comparison: Option<Comparison>) -> Self {
        let summary = DedupSummary { records: ids.len(), kept: ids.len(), ..DedupSummary::default() };
        Self { ids, comparison, fates: None, summary, warnings: Vec::new(), next: 0, next_compared: 0 }
    }

    /// Once the verdicts are given: a sentence for each kind of match that could not be looked for.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    /// Once the verdicts are given: what they come to.
    pub fn summary(&self) -> &DedupSummary {
        &self.summary
    }

    /// What this row of the input was dropped for. Each must be asked about in turn.
    fn duplicate(&mut self, input_row: u64) -> Result<Option<Duplicate>> {
        let Some(comparison) = &self.comparison else { return Ok(None) };
        let fates = match &self.fates {
            Some(fates) => fates,
            None => {
                let fates = comparison.settle()?;
                let id_of = |row| Ok(self.ids.get(comparison.input_row(row)?));
                self.summary = fates.tally.summary(&comparison.space, comparison.rows(), &fates.dropped, id_of)?;
                self.summary.records = self.ids.len();
                self.summary.kept = self.ids.len() - fates.dropped.len();
                if let Some((other, _)) = comparison.against.as_ref().filter(|(_, join)| join.is_by_containment()) {
                    self.warnings.extend(guard::warning_about_short_items(&other.snapshot)?);
                }
                self.fates.insert(fates)
            }
        };

        let row = self.next_compared;
        if row == comparison.rows().len() || comparison.input_row(row)? != input_row {
            return Ok(None);
        }
        self.next_compared += 1;
        let Some(Found { distance, address }) = fates.of(row) else { return Ok(None) };
        let (duplicate_of, row) = match &comparison.against {
            Some((other, _)) if fates.dropped_for_index.contains(row) => (other.snapshot.corpus.id(address)?, None),
            _ => comparison.input_row(address.row).map(|kept| (self.ids.get(kept), Some(kept)))?,
        };
        Ok(Some(Duplicate { duplicate_of, distance, against: row.is_none(), row }))
    }
}

impl Iterator for Verdicts {
    type Item = Result<Verdict>;

    fn next(&mut self) -> Option<Result<Verdict>> {
        let row = self.next;
        if row == self.ids.len() {
            // This frees the scratch files before the kept records are written.
            (self.comparison, self.fates) = (None, None);
            return None;
        }
        let duplicate = self.duplicate(row);
        // An error is final.
        self.next = if duplicate.is_ok() { row + 1 } else { self.ids.len() };
        Some(duplicate.map(|duplicate| Verdict { row, id: self.ids.get(row), duplicate }))
    }
}

impl fmt::Debug for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verdicts").field("done", &self.next).finish_non_exhaustive()
    }
}
