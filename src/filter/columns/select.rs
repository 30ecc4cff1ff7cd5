//! Answering a filter from columns, by algebra on bitmaps.
//!
//! The tests of an `and` go from the narrowest to the widest, each within the rows that are left. Once those are few,
//! their payloads are read instead. So the cost follows the rows that pass, and not the size of the segment.

use std::cell::Cell;

use memchr::memmem::Finder;
use roaring::RoaringBitmap;

use super::entries::name_of;
use super::gather::Gatherer;
use super::matches::{Column, Matches, Run};
use crate::error::Result;
use crate::filter::condition::{Condition, Expression, Test, is_id, look_up};
use crate::filter::kinds::Kinds;
use crate::filter::outcome::{
    Filterable, ID_WORK, Outcome, PAYLOAD_WORK, Watch, bitmap_of, rows_of_ids, rows_where, without,
};
use crate::filter::value::Value;
use crate::record::Id;
use crate::storage::{Block, Dictionary};

/// Searching one text of a dictionary takes about as long as gathering this many rows.
const SEARCH_WORK: usize = 16;
/// The time is looked at after so many rows or texts: at most a few milliseconds.
const CHECK_EVERY: usize = 1 << 16;

pub(in crate::filter) fn select(
    expression: &Expression,
    records: &dyn Filterable,
    blocks: &[Block],
    watch: Watch,
) -> Result<Outcome> {
    let mut columns = Vec::with_capacity(expression.fields.len());
    for path in &expression.fields {
        watch()?;
        let name = name_of(path);
        columns.push(blocks.iter().map(|block| Column::of(block, &name)).collect::<Result<_>>()?);
    }
    let gatherer = Gatherer { len: records.rows(), watch };
    let selector = Selector { expression, records, columns, gatherer, watch, work: Cell::new(0) };

    let plan = selector.plan(&expression.condition)?;
    let mut all = RoaringBitmap::new();
    all.insert_range(0..records.rows());
    let rows = selector.rows(&plan, &all)?;
    Ok(Outcome { rows, held: selector.held()?, work: selector.work.get() })
}

struct Selector<'a> {
    expression: &'a Expression,
    records: &'a dyn Filterable,
    /// For each of the expression's fields, its column in each block.
    columns: Vec<Vec<Column<'a>>>,
    gatherer: Gatherer<'a>,
    watch: Watch<'a>,
    work: Cell<usize>,
}

/// A condition whose tests have been looked up.
struct Plan<'a> {
    step: Step<'a>,
    /// At least as many as pass.
    most_rows: usize,
}

enum Step<'a> {
    Test {
        field: usize,
        test: &'a Test,
        matches: Matches<'a>,
    },
    Not(Box<Plan<'a>>),
    /// The narrowest first.
    All(Vec<Plan<'a>>),
    Any(Vec<Plan<'a>>),
}

impl<'a> Selector<'a> {
    fn plan(&self, condition: &'a Condition) -> Result<Plan<'a>> {
        let every_row = self.records.rows() as usize;
        let each =
            |conditions: &'a [Condition]| conditions.iter().map(|each| self.plan(each)).collect::<Result<Vec<_>>>();
        Ok(match condition {
            &Condition::Field(field, ref test) => {
                let mut matches = Matches::default();
                for column in &self.columns[field] {
                    (self.watch)()?;
                    column.find(test, &mut matches)?;
                }
                let found = matches.sure.iter().chain(&matches.doubtful).map(|run| run.span.len());
                let found = found.chain(matches.to_search.iter().map(Dictionary::len)).sum();
                let most_rows = if self.may_pass_without(field, test) { every_row } else { found };
                Plan { step: Step::Test { field, test, matches }, most_rows }
            }
            Condition::Not(inner) => Plan { step: Step::Not(Box::new(self.plan(inner)?)), most_rows: every_row },
            Condition::All(conditions) => {
                let mut plans = each(conditions)?;
                plans.sort_by_key(|plan| plan.most_rows);
                Plan { most_rows: plans.first().map_or(every_row, |plan| plan.most_rows), step: Step::All(plans) }
            }
            Condition::Any(conditions) => {
                let plans = each(conditions)?;
                Plan { most_rows: plans.iter().map(|plan| plan.most_rows).sum(), step: Step::Any(plans) }
            }
        })
    }

    /// Whether a row that lacks the field could pass.
    fn may_pass_without(&self, field: usize, test: &Test) -> bool {
        is_id(&self.expression.fields[field]) || test.passes(&Value::Null)
    }

    /// Those of `within` that pass.
    fn rows(&self, plan: &Plan, within: &RoaringBitmap) -> Result<RoaringBitmap> {
        match &plan.step {
            Step::Test { field, test, matches } => self.rows_of_test(*field, test, matches, within),
            Step::Not(inner) => Ok(without(within, &self.rows(inner, within)?)),
            Step::All(plans) => plans.iter().try_fold(within.clone(), |left, plan| self.rows(plan, &left)),
            Step::Any(plans) => {
                plans.iter().try_fold(RoaringBitmap::new(), |so_far, plan| Ok(so_far | self.rows(plan, within)?))
            }
        }
    }

    fn rows_of_test(
        &self,
        field: usize,
        test: &Test,
        matches: &Matches,
        within: &RoaringBitmap,
    ) -> Result<RoaringBitmap> {
        let mut present = Vec::new();
        if self.may_pass_without(field, test) {
            present.extend(self.columns[field].iter().flat_map(Column::present));
        }
        let gathering: usize = matches.sure.iter().chain(&matches.doubtful).chain(&present).map(Run::work).sum();
        let searching: usize = matches.to_search.iter().map(|texts| SEARCH_WORK * texts.keys()).sum();
        if within.len() as usize * PAYLOAD_WORK < gathering + searching {
            return self.by_payloads(field, test, within);
        }
        self.add_work(gathering + searching);

        let mut passing = self.gatherer.rows_within(&matches.sure, within)?;
        if let Test::Contains(part) = test {
            passing |= self.gatherer.rows_within(&self.search(&matches.to_search, part)?, within)?;
        }
        if !matches.doubtful.is_empty() {
            passing |= self.by_payloads(field, test, &self.gatherer.rows_within(&matches.doubtful, within)?)?;
        }
        if self.may_pass_without(field, test) {
            let absent = without(within, &self.gatherer.rows_within(&present, within)?);
            passing |= if is_id(&self.expression.fields[field]) { self.by_ids(field, test, absent)? } else { absent };
        }
        Ok(passing)
    }

    fn by_payloads(&self, field: usize, test: &Test, rows: &RoaringBitmap) -> Result<RoaringBitmap> {
        self.add_work(rows.len() as usize * PAYLOAD_WORK);
        let path = &self.expression.fields[field];
        rows_where(self.records, rows, self.watch, |id, payload| {
            test.passes(&look_up(path, id, payload).unwrap_or(Value::Null))
        })
    }

    /// For rows whose payloads have no `id`.
    fn by_ids(&self, field: usize, test: &Test, rows: RoaringBitmap) -> Result<RoaringBitmap> {
        if let Test::OneOf(choices) = test {
            self.add_work(choices.len() * ID_WORK);
            let ids: Vec<Id> = choices.iter().filter_map(Value::as_id).collect();
            return Ok(rows_of_ids(self.records, ids.iter(), self.watch)? & rows);
        }

        self.add_work(rows.len() as usize * ID_WORK);
        let mut passing = Vec::new();
        for (done, row) in rows.iter().enumerate() {
            if done.is_multiple_of(CHECK_EVERY) {
                (self.watch)()?;
            }
            let id = self.records.id_of(row)?;
            if look_up(&self.expression.fields[field], &id, None).is_some_and(|id| test.passes(&id)) {
                passing.push(row);
            }
        }
        Ok(bitmap_of(passing))
    }

    /// The rows of the texts that have `part` in them.
    fn search<'d>(&self, dictionaries: &[Dictionary<'d>], part: &str) -> Result<Vec<Run<'d>>> {
        let finder = Finder::new(part);
        let mut runs: Vec<Run> = Vec::new();
        for &dictionary in dictionaries {
            let first_run = runs.len();
            for place in 0..dictionary.keys() {
                if place.is_multiple_of(CHECK_EVERY) {
                    (self.watch)()?;
                }
                if finder.find(dictionary.key(place)?).is_some() {
                    let span = dictionary.span_of(place..place + 1)?;
                    match runs[first_run..].last_mut() {
                        Some(last) if last.span.end == span.start => last.span.end = span.end,
                        _ => runs.push(Run { dictionary, span, covers: None }),
                    }
                }
            }
        }
        Ok(runs)
    }

    /// Where the columns do not vouch for a field, the payloads that they leave out are read until one does.
    fn held(&self) -> Result<Vec<Kinds>> {
        let mut held = vec![Kinds::default(); self.columns.len()];
        if !self.expression.is_checked {
            return Ok(held);
        }
        for (field, (held, compared)) in held.iter_mut().zip(self.expression.compared()).enumerate() {
            let path = &self.expression.fields[field];
            let columns = &self.columns[field];
            for column in columns {
                *held |= column.kinds()?;
            }
            if held.vouch_for(compared) {
                continue;
            }

            let mut untold = self.gatherer.rows(&Vec::from_iter(columns.iter().filter_map(Column::unlisted_rows)))?;
            if is_id(path) {
                // All ids are of one kind, so one row that has no other will do.
                let present = self.gatherer.rows(&Vec::from_iter(columns.iter().flat_map(Column::present)))?;
                untold.extend((0..self.records.rows()).find(|&row| !present.contains(row)));
            }
            for row in untold {
                (self.watch)()?;
                self.add_work(PAYLOAD_WORK);
                let id = self.records.id_of(row)?;
                *held |= look_up(path, &id, self.records.payload_of(row)?.as_ref())
                    .map_or_else(Kinds::default, |value| Kinds::of(&value));
                if held.vouch_for(compared) {
                    break;
                }
            }
        }
        Ok(held)
    }

    fn add_work(&self, work: usize) {
        self.work.set(self.work.get().saturating_add(work));
    }
}
