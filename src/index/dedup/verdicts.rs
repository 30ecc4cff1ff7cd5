//! Telling the fate of each record, in the order of the input.

use std::fmt;

use serde::Serialize;

use super::compare::{Comparison, Fates};
use super::guard;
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

/// The verdict on each record, in the order of the input. The records are compared when the first is asked for.
pub struct Verdicts {
    /// `None` if there is no record, and after an error.
    comparison: Option<Comparison>,
    fates: Option<Fates>,
    summary: DedupSummary,
    warnings: Vec<String>,
    next: u32,
}

impl Verdicts {
    pub(super) fn new(comparison: Comparison) -> Self {
        Self { comparison: Some(comparison), ..Self::of_nothing() }
    }

    pub(super) fn of_nothing() -> Self {
        Self { comparison: None, fates: None, summary: DedupSummary::default(), warnings: Vec::new(), next: 0 }
    }

    /// Once the verdicts are given: a sentence for each sign that the wrong records were dropped or kept, such as blank
    /// texts, or most of the input going.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    /// Once the verdicts are given: what they come to.
    pub fn summary(&self) -> &DedupSummary {
        &self.summary
    }

    fn next_verdict(&mut self) -> Result<Option<Verdict>> {
        let Some(comparison) = &self.comparison else { return Ok(None) };
        let fates = match &self.fates {
            Some(fates) => fates,
            None => {
                let fates = comparison.settle()?;
                let Comparison { space, order, .. } = comparison;
                self.summary =
                    fates.tally.summary(space, comparison.rows(), &fates.dropped, |row| comparison.id(row))?;
                self.warnings =
                    [order.warnings.clone(), guard::warnings(space, comparison.rows(), &fates.dropped)?].concat();
                if let Some((other, _)) = comparison.against.as_ref().filter(|(_, join)| join.is_by_containment()) {
                    self.warnings.extend(guard::warning_about_short_items(&other.snapshot)?);
                }
                self.fates.insert(fates)
            }
        };

        let row = self.next;
        if row == comparison.rows().len() {
            return Ok(None);
        }
        self.next += 1;
        let duplicate = fates.of(row).map(|found| duplicate(comparison, found, fates.dropped_for_index.contains(row)));
        Ok(Some(Verdict {
            row: comparison.input_row(row)?,
            id: comparison.id(row)?,
            duplicate: duplicate.transpose()?,
        }))
    }
}

fn duplicate(comparison: &Comparison, Found { distance, address }: Found, against: bool) -> Result<Duplicate> {
    if let Some((other, _)) = comparison.against.as_ref().filter(|_| against) {
        return Ok(Duplicate { duplicate_of: other.snapshot.corpus.id(address)?, distance, against, row: None });
    }
    let row = Some(comparison.input_row(address.row)?);
    Ok(Duplicate { duplicate_of: comparison.id(address.row)?, distance, against, row })
}

impl Iterator for Verdicts {
    type Item = Result<Verdict>;

    fn next(&mut self) -> Option<Result<Verdict>> {
        let verdict = self.next_verdict().transpose();
        // An error is final, and the end frees the scratch files before the kept records are written.
        if !matches!(verdict, Some(Ok(_))) {
            self.comparison = None;
            self.fates = None;
        }
        verdict
    }
}

impl fmt::Debug for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verdicts").field("done", &self.next).finish_non_exhaustive()
    }
}
