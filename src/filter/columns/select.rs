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
use crate::filter::condition::{Condition, Expression, Test, look_up};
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
                    if self.expression.fields[field].has_many() {
                        column.find_within_lists(&mut matches)?;
                    } else {
                        column.find(test, &mut matches)?;
                    }
                }
                let found = matches.sure.iter().chain(&matches.doubtful).map(|run| run.span.len());
                let found = found.chain(matches.to_search.iter().map(|(texts, _)| texts.len())).sum();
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
        self.expression.fields[field].is_id() || test.passes_any(&[])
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
            present = if self.expression.fields[field].has_many() {
                matches.doubtful.clone()
            } else {
                self.columns[field].iter().flat_map(Column::present).collect()
            };
        }
        let gathering: usize = matches.sure.iter().chain(&matches.doubtful).chain(&present).map(Run::work).sum();
        let searching: usize = matches.to_search.iter().map(|(texts, _)| SEARCH_WORK * texts.keys()).sum();
        if within.len() as usize * PAYLOAD_WORK < gathering + searching {
            return self.by_payloads(field, test, within);
        }
        self.add_work(gathering + searching);

        let mut passing = self.gatherer.rows_within(&matches.sure, within)?;
        if !matches.to_search.is_empty() {
            passing |= self.gatherer.rows_within(&self.search(&matches.to_search)?, within)?;
        }
        if !matches.doubtful.is_empty() {
            passing |= self.by_payloads(field, test, &self.gatherer.rows_within(&matches.doubtful, within)?)?;
        }
        if self.may_pass_without(field, test) {
            let absent = without(within, &self.gatherer.rows_within(&present, within)?);
            passing |= if self.expression.fields[field].is_id() { self.by_ids(field, test, absent)? } else { absent };
        }
        Ok(passing)
    }

    fn by_payloads(&self, field: usize, test: &Test, rows: &RoaringBitmap) -> Result<RoaringBitmap> {
        self.add_work(rows.len() as usize * PAYLOAD_WORK);
        let path = &self.expression.fields[field];
        rows_where(self.records, rows, self.watch, |id, payload| test.passes_any(&look_up(path, id, payload)))
    }

    /// For rows whose payloads have no `id`.
    fn by_ids(&self, field: usize, test: &Test, rows: RoaringBitmap) -> Result<RoaringBitmap> {
        if let Some(choices) = test.choices() {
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
            if test.passes_any(&look_up(&self.expression.fields[field], &id, None)) {
                passing.push(row);
            }
        }
        Ok(bitmap_of(passing))
    }

    /// The rows of the texts that pass their tests.
    fn search<'d>(&self, dictionaries: &[(Dictionary<'d>, &Test)]) -> Result<Vec<Run<'d>>> {
        let mut runs: Vec<Run> = Vec::new();
        for &(dictionary, test) in dictionaries {
            let finder = if let Test::Contains(part) = test { Some(Finder::new(part)) } else { None };
            let passes = |text: &[u8]| match &finder {
                Some(finder) => finder.find(text).is_some(),
                None => test.passes(&Value::Text(String::from_utf8_lossy(text))),
            };
            let first_run = runs.len();
            for place in 0..dictionary.keys() {
                if place.is_multiple_of(CHECK_EVERY) {
                    (self.watch)()?;
                }
                if passes(dictionary.key(place)?) {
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

    fn held(&self) -> Result<Vec<Kinds>> {
        (0..self.columns.len()).map(|field| self.held_in(field)).collect()
    }

    /// Where the columns do not bear out what is expected of a field, the payloads that they leave open are read until
    /// one does.
    fn held_in(&self, field: usize) -> Result<Kinds> {
        let path = &self.expression.fields[field];
        let expectation = &self.expression.expectations[field];
        let columns = &self.columns[field];
        let mut held = Kinds::default();
        if expectation.is_empty() {
            return Ok(held);
        }
        let mut untold = Vec::new();
        for column in columns {
            if path.has_many() {
                untold.extend(column.may_hide(Kinds::ALL.as_elements())?);
            } else {
                held |= column.kinds()?;
                untold.extend(column.may_hide(expectation.all_kinds())?);
            }
        }
        if expectation.is_met_by(held) {
            return Ok(held);
        }

        let mut untold = self.gatherer.rows(&untold)?;
        if path.is_id() {
            // All ids are of one kind, so one row that has no other will do.
            let present = self.gatherer.rows(&Vec::from_iter(columns.iter().flat_map(Column::present)))?;
            untold.extend((0..self.records.rows()).find(|&row| !present.contains(row)));
        }
        for row in untold {
            (self.watch)()?;
            self.add_work(PAYLOAD_WORK);
            let (id, payload) = (self.records.id_of(row)?, self.records.payload_of(row)?);
            look_up(path, &id, payload.as_ref()).iter().for_each(|value| held |= Kinds::of(value));
            if expectation.is_met_by(held) {
                break;
            }
        }
        Ok(held)
    }

    fn add_work(&self, work: usize) {
        self.work.set(self.work.get().saturating_add(work));
    }
}
