//! Keeping the outcomes of filters that were dear to work out: closures, long lists of ids, what columns cannot answer,
//! and wide ranges, which the queries of a batch share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};

use crate::error::Result;
use crate::filter::{FilterKey, Outcome};

/// The most outcomes that are kept. Each takes at most a bit a row, so together they take four bytes a row.
const REMEMBERED: usize = 32;
/// An outcome that took less [work](Outcome::work), some tens of microseconds, is not kept. It would only push
/// out one that is worth keeping.
const LEAST_WORK_KEPT: usize = 1 << 13;

/// Empty until its filter has been tried. Searches that want it meanwhile wait, instead of trying the filter too.
type Slot = Arc<Mutex<Option<Arc<Outcome>>>>;

/// For some rows that do not change.
#[derive(Default)]
pub(crate) struct Outcomes(Mutex<Slots>);

#[derive(Default)]
struct Slots {
    /// The most recently used last.
    kept: Vec<(FilterKey, Arc<Outcome>)>,
    under_way: Vec<(FilterKey, Slot)>,
}

/// A copy is made in order to be changed, so it starts empty.
impl Clone for Outcomes {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Outcomes {
    /// A caller that has a time limit must not wait for another, whose limit may be longer.
    pub(super) fn get(
        &self,
        filter: FilterKey,
        may_wait: bool,
        work_out: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Arc<Outcome>> {
        let mut slots = lock(&self.0);
        if let Some(outcome) = slots.recall(filter) {
            return Ok(outcome);
        }
        let slot = slots.slot_of(filter);
        drop(slots);

        let mut shared = match slot.try_lock() {
            Ok(shared) => shared,
            Err(TryLockError::WouldBlock) if !may_wait => return work_out().map(Arc::new),
            Err(TryLockError::WouldBlock) => lock(&slot),
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
        };
        if let Some(outcome) = &*shared {
            return Ok(outcome.clone());
        }
        let outcome = work_out().map(Arc::new);
        *shared = outcome.as_ref().ok().cloned();

        let mut slots = lock(&self.0);
        slots.under_way.retain(|(_, other)| !Arc::ptr_eq(other, &slot));
        if let Some(outcome) = shared.as_ref().filter(|outcome| outcome.work >= LEAST_WORK_KEPT) {
            slots.keep(filter, outcome);
        }
        outcome
    }
}

impl Slots {
    fn recall(&mut self, filter: FilterKey) -> Option<Arc<Outcome>> {
        let at = self.kept.iter().rposition(|(known, _)| *known == filter)?;
        self.kept[at..].rotate_left(1);
        self.kept.last().map(|(_, outcome)| outcome.clone())
    }

    fn keep(&mut self, filter: FilterKey, outcome: &Arc<Outcome>) {
        if self.kept.len() == REMEMBERED {
            // A stream of filters that are each used once must not push out one that would take far longer to try
            // again.
            let older_half = 0..REMEMBERED / 2;
            let cheapest = older_half.min_by_key(|&at| self.kept[at].1.work);
            self.kept.remove(cheapest.unwrap_or(0));
        }
        self.kept.push((filter, outcome.clone()));
    }

    fn slot_of(&mut self, filter: FilterKey) -> Slot {
        if let Some((_, slot)) = self.under_way.iter().find(|(known, _)| *known == filter) {
            return slot.clone();
        }
        let slot = Slot::default();
        self.under_way.push((filter, slot.clone()));
        slot
    }
}

/// A user's closure that panics leaves its slot empty, which is sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
