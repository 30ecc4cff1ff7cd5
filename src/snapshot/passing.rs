//! The rows that pass a filter, worked out once for each segment and each tail.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use roaring::RoaringBitmap;

use super::Corpus;
use crate::error::Result;
use crate::filter::{Filter, Kinds, Rule};
use crate::record::Id;
use crate::storage::Rows;

/// The most filters whose outcomes are kept. Each takes at most a bit a row, so together they take four bytes a row. A
/// service that takes turns among more filters than this reads every payload for each query.
const REMEMBERED: usize = 32;

/// The rows of one segment, or of the tail, that pass, dead ones included.
struct Outcome {
    rows: Arc<RoaringBitmap>,
    /// For each of the filter's fields, what the rows have in it.
    held: Vec<Kinds>,
}

/// Empty until its filter has been tried. Searches that want it meanwhile wait, instead of trying the filter too.
type Slot = Arc<Mutex<Option<Arc<Outcome>>>>;

/// The outcomes of the filters used last on some rows, most recent last.
#[derive(Default)]
pub(crate) struct Outcomes(Mutex<Vec<(Filter, Slot)>>);

/// A copy is made in order to be changed, so it starts empty.
impl Clone for Outcomes {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Outcomes {
    fn get(&self, filter: &Filter, work_out: impl FnOnce() -> Result<Outcome>) -> Result<Arc<Outcome>> {
        let slot = self.slot_of(filter);
        let mut outcome = lock(&slot);
        if let Some(outcome) = &*outcome {
            return Ok(outcome.clone());
        }
        Ok(outcome.insert(Arc::new(work_out()?)).clone())
    }

    /// Makes this filter the most recent, forgetting the least recent if need be.
    fn slot_of(&self, filter: &Filter) -> Slot {
        let mut recent = lock(&self.0);
        let slot = match recent.iter().rposition(|(known, _)| known == filter) {
            Some(at) => recent.remove(at).1,
            None => Slot::default(),
        };
        if recent.len() == REMEMBERED {
            recent.remove(0);
        }
        recent.push((filter.clone(), slot.clone()));
        slot
    }
}

/// A user's closure that panics leaves its slot empty, which is sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Corpus {
    /// For each segment and then the tail, the rows that pass all the filters. `None` if there are no filters.
    pub(crate) fn passing(&self, filters: &[Filter]) -> Result<Option<Vec<Arc<RoaringBitmap>>>> {
        let Some((first, others)) = filters.split_first() else {
            return Ok(None);
        };
        let mut passing = self.passing_one(first)?;
        for filter in others {
            for (rows, also) in passing.iter_mut().zip(self.passing_one(filter)?) {
                *rows = Arc::new(&**rows & &*also);
            }
        }
        Ok(Some(passing))
    }

    fn passing_one(&self, filter: &Filter) -> Result<Vec<Arc<RoaringBitmap>>> {
        let mut outcomes = Vec::with_capacity(self.segments.len() + 1);
        for segment in &self.segments {
            let find = |id: &Id| segment.rows.find(id, u32::MAX);
            outcomes.push(segment.tables.outcomes.get(filter, || try_on(filter, &*segment.rows, find))?);
        }
        outcomes.push(self.tail_outcomes.get(filter, || try_on(filter, &self.tail, |id| Ok(self.tail.find(id))))?);

        // A field that no row has, or has with that kind of value, is most likely a mistake in the filter.
        if let Rule::Expression(expression) = &filter.0
            && self.len() > 0
        {
            let held = |field: usize| {
                let formerly = self.former_fields.kinds(&expression.fields[field]);
                outcomes.iter().fold(formerly, |all, outcome| all | outcome.held[field])
            };
            expression.check_fields(held)?;
        }
        Ok(outcomes.iter().map(|outcome| outcome.rows.clone()).collect())
    }
}

/// `find` gives the row that has an id.
fn try_on(filter: &Filter, rows: &dyn Rows, find: impl Fn(&Id) -> Result<Option<u32>>) -> Result<Outcome> {
    let mut held = Vec::new();
    let mut passing = Vec::new();
    match &filter.0 {
        Rule::Ids(ids) => {
            for id in ids.iter() {
                if let Some(row) = find(id)? {
                    passing.push(row);
                }
            }
            // A bitmap is built fastest from rows in order.
            passing.sort_unstable();
        }
        Rule::Closure(passes) => {
            for row in 0..rows.len() {
                if passes(&rows.id(row)?, rows.payload(row)?.as_ref()) {
                    passing.push(row);
                }
            }
        }
        Rule::Expression(expression) => {
            held.resize(expression.fields.len(), Kinds::default());
            for row in 0..rows.len() {
                if expression.passes(&rows.id(row)?, rows.payload(row)?.as_ref(), &mut held) {
                    passing.push(row);
                }
            }
        }
    }
    Ok(Outcome { rows: Arc::new(RoaringBitmap::from_iter(passing)), held })
}
