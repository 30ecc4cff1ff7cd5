//! The rows that pass a filter, worked out once for each segment and each tail.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use roaring::RoaringBitmap;

use super::Corpus;
use crate::error::Result;
use crate::filter::{Filter, Kinds, Rule};
use crate::record::Id;
use crate::storage::Rows;

/// The most filters whose outcomes are kept. Each takes at most a bit a row.
const REMEMBERED: usize = 32;

/// The rows of one part that pass, dead ones included.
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
        let slot = {
            let mut recent = lock(&self.0);
            let known = recent.iter().rposition(|(known, _)| known == filter).map(|at| recent.remove(at).1);
            if recent.len() == REMEMBERED {
                recent.remove(0);
            }
            recent.push_mut((filter.clone(), known.unwrap_or_default())).1.clone()
        };
        let mut outcome = lock(&slot);
        match &*outcome {
            Some(outcome) => Ok(outcome.clone()),
            None => Ok(outcome.insert(Arc::new(work_out()?)).clone()),
        }
    }
}

/// A user's closure that panics leaves its slot empty, which is sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Corpus {
    /// For each part and then the tail, the rows that pass all the filters. `None` if there are no filters.
    pub(crate) fn passing(&self, filters: &[Filter]) -> Result<Option<Vec<Arc<RoaringBitmap>>>> {
        let both = |a: Vec<Arc<RoaringBitmap>>, b: Vec<Arc<RoaringBitmap>>| {
            a.iter().zip(b).map(|(a, b)| Arc::new(&**a & &*b)).collect()
        };
        let each = filters.iter().map(|filter| self.passing_one(filter)).collect::<Result<Vec<_>>>()?;
        Ok(each.into_iter().reduce(both))
    }

    fn passing_one(&self, filter: &Filter) -> Result<Vec<Arc<RoaringBitmap>>> {
        let mut outcomes = Vec::with_capacity(self.segments.len() + 1);
        for part in &self.segments {
            let find = |id: &Id| part.rows.find(id, u32::MAX);
            outcomes.push(part.tables.outcomes.get(filter, || try_on(filter, &*part.rows, find))?);
        }
        outcomes.push(self.tail_outcomes.get(filter, || try_on(filter, &self.tail, |id| Ok(self.tail.find(id))))?);
        if let Rule::Expression(expression) = &filter.0
            && self.len() > 0
        {
            let held = |field: usize| outcomes.iter().fold(Kinds::default(), |all, outcome| all | outcome.held[field]);
            expression.check_fields(held)?;
        }
        Ok(outcomes.iter().map(|outcome| outcome.rows.clone()).collect())
    }
}

fn try_on(filter: &Filter, rows: &dyn Rows, find: impl Fn(&Id) -> Result<Option<u32>>) -> Result<Outcome> {
    let mut held = Vec::new();
    let keep_where = |passes: &mut dyn FnMut(u32) -> Result<bool>| {
        let keep = |row| passes(row).map(|passes| passes.then_some(row)).transpose();
        (0..rows.len()).filter_map(keep).collect::<Result<Vec<u32>>>()
    };
    let mut passing = match &filter.0 {
        Rule::Ids(ids) => ids.iter().filter_map(|id| find(id).transpose()).collect(),
        Rule::Closure(passes) => keep_where(&mut |row| Ok(passes(&rows.id(row)?, rows.payload(row)?.as_ref()))),
        Rule::Expression(expression) => {
            held.resize(expression.fields.len(), Kinds::default());
            keep_where(&mut |row| Ok(expression.passes(&rows.id(row)?, rows.payload(row)?.as_ref(), &mut held)))
        }
    }?;
    passing.sort_unstable();
    Ok(Outcome { rows: Arc::new(RoaringBitmap::from_iter(passing)), held })
}
