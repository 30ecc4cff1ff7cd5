//! The live rows of a snapshot that pass some filters.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;

use super::outcomes::Outcomes;
use super::{Corpus, SegmentReader};
use crate::error::{Error, Result};
use crate::filter::{Filter, Filterable, Kinds, Outcome, Rule, without};
use crate::job::Job;
use crate::record::{FieldPath, Id, Payload};
use crate::storage::{Block, Rows, Tail};

/// What may cut a filter short.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limit<'a> {
    pub deadline: Option<Instant>,
    /// Its hook may cancel.
    pub job: Option<&'a Job>,
}

impl Limit<'_> {
    fn check(&self) -> Result<()> {
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(Error::TimedOut);
        }
        self.job.map_or(Ok(()), |job| job.report("filtering", 0, 1))
    }
}

impl Corpus {
    /// For each segment and then the tail, the live rows that pass all the filters. `None` if there are no filters.
    pub fn passing(&self, filters: &[Filter], limit: Limit) -> Result<Option<Vec<RoaringBitmap>>> {
        let Some((first, others)) = filters.split_first() else {
            return Ok(None);
        };
        let mut passing = self.passing_one(first, limit)?;
        for filter in others {
            for (rows, also) in passing.iter_mut().zip(self.passing_one(filter, limit)?) {
                *rows &= also;
            }
        }
        Ok(Some(passing))
    }

    /// The same, for one filter.
    pub fn passing_one(&self, filter: &Filter, limit: Limit) -> Result<Vec<RoaringBitmap>> {
        let fields = if let Rule::Expression(expression) = &filter.rule { &expression.fields[..] } else { &[] };
        let mut trial = Trial { filter, limit, held: vec![Kinds::default(); fields.len()] };
        let mut passing = Vec::with_capacity(self.segments.len() + 1);
        for segment in &self.segments {
            passing.push(trial.on_segment(segment)?);
        }
        let in_tail = trial.on(&self.tail, &self.tail_outcomes)?;
        passing.push(in_tail.into_iter().filter(|&row| self.tail.is_live(row)).collect());

        // A field that no row has, or has with that kind of value, is most likely a mistake in the filter.
        if let Rule::Expression(expression) = &filter.rule
            && self.len() > 0
        {
            expression.check_fields(|field| self.former_fields.with(&fields[field], trial.held[field]))?;
        }
        Ok(passing)
    }

    /// The same for a delete or an update, where a slip that selects too much cannot be taken back.
    pub fn chosen_for_change(&self, filter: &Filter, limit: Limit) -> Result<Vec<RoaringBitmap>> {
        filter.check_is_selective()?;
        let chosen = self.passing_one(filter, limit)?;
        if chosen.iter().any(|rows| !rows.is_empty()) {
            filter.check_absent_fields(|field| self.has_field(field, limit))?;
        }
        Ok(chosen)
    }

    /// Whether any live record has it.
    pub fn has_field(&self, field: &FieldPath, limit: Limit) -> Result<bool> {
        Ok(self.passing_one(&Filter::having(field), limit)?.iter().any(|rows| !rows.is_empty()))
    }
}

/// One filter on its way through a snapshot.
struct Trial<'a> {
    filter: &'a Filter,
    limit: Limit<'a>,
    /// What the rows so far have in each of its fields.
    held: Vec<Kinds>,
}

impl Trial<'_> {
    /// Each layer of updates overrules what lies below it.
    fn on_segment(&mut self, segment: &SegmentReader) -> Result<RoaringBitmap> {
        let mut passing = self.on(&*segment.payloads, &segment.payloads.outcomes)?;
        for layer in segment.updates.layers(&segment.rows) {
            passing = without(&passing, layer.overruled()?);
            passing |= layer.rows_at(&self.on(&layer, layer.outcomes())?)?;
        }
        Ok(if segment.dead.is_empty() { passing } else { without(&passing, &segment.dead) })
    }

    fn on(&mut self, records: &dyn Filterable, outcomes: &Outcomes) -> Result<RoaringBitmap> {
        if records.rows() == 0 {
            return Ok(RoaringBitmap::new());
        }
        let Self { filter, limit, .. } = *self;
        let outcome =
            outcomes.get(filter.key, limit.deadline.is_none(), || filter.try_on(records, &|| limit.check()))?;
        for (held, &more) in self.held.iter_mut().zip(&outcome.held) {
            *held |= more;
        }
        Ok(Arc::try_unwrap(outcome).map_or_else(|kept| kept.rows.clone(), |Outcome { rows, .. }| rows))
    }
}

impl Filterable for Tail {
    fn rows(&self) -> u32 {
        self.len()
    }

    fn id_of(&self, row: u32) -> Result<Id> {
        self.id(row)
    }

    fn payload_of(&self, row: u32) -> Result<Option<Payload>> {
        self.payload(row)
    }

    fn row_of(&self, id: &Id) -> Result<Option<u32>> {
        Ok(self.find(id))
    }

    fn columns(&self) -> Result<Option<Vec<Block<'_>>>> {
        Ok(None)
    }
}
