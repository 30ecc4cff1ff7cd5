//! The rows that have survived a scan of their sketches, and wait to be measured.

use crate::kernel::Candidate;

/// Room for the survivors of a first round, when there is no bound yet and every entry survives.
const USUAL_CANDIDATES: usize = 1024;

/// A row may be here more than once, since it stands in several buckets.
#[derive(Default)]
pub(super) struct Candidates {
    /// In no order. Scanners append to it.
    pub waiting: Vec<Candidate>,
}

impl Candidates {
    pub fn new() -> Self {
        Self { waiting: Vec::with_capacity(USUAL_CANDIDATES) }
    }

    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    /// Drops those whose lower bounds lie beyond that of `last`.
    pub fn drop_beyond(&mut self, last: Candidate) {
        // Whether a candidate stays is unpredictable, so this is `retain` without its branch.
        let mut kept = 0;
        for at in 0..self.waiting.len() {
            let candidate = self.waiting[at];
            self.waiting[kept] = candidate;
            kept += usize::from(candidate <= last);
        }
        self.waiting.truncate(kept);
    }

    /// Moves up to `count` with the least lower bounds to the front, in order, and returns them.
    pub fn sort_best(&mut self, count: usize) -> &[Candidate] {
        let count = count.min(self.waiting.len());
        if count < self.waiting.len() {
            self.waiting.select_nth_unstable(count);
        }
        self.waiting[..count].sort_unstable();
        &self.waiting[..count]
    }

    /// Removes what [`Candidates::sort_best`] returned for this `count`.
    pub fn remove_best(&mut self, count: usize) {
        self.waiting.drain(..count.min(self.waiting.len()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_sorted_list() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut all: Vec<_> = (0..500).map(|row| Candidate::new(random.f32() - 0.5, row)).collect();
        let mut candidates = Candidates { waiting: all.clone() };
        all.retain(|candidate| candidate.lower_bound() <= 0.25);
        all.sort_by(|a, b| a.lower_bound().total_cmp(&b.lower_bound()));

        candidates.drop_beyond(Candidate::last_within(0.25));
        assert_eq!(candidates.sort_best(10), &all[..10]);
        candidates.remove_best(10);
        assert_eq!(candidates.sort_best(usize::MAX), &all[10..]);
    }
}
