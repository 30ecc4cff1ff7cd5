//! Checking one answer against an exact scan.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::Serialize;

use super::Index;
use crate::error::{Error, Result};
use crate::job::Progress;
use crate::record::Item;
use crate::search::{Hits, Search};
use crate::snapshot::{Corpus, RowAddress};

/// The rows between two calls of the progress hook. A scan measures this many at a time, so more calls would not stop
/// it any sooner, and with fewer it would be slower to give way.
const STRETCH: usize = crate::kernel::screen::RUN;

/// How one answer compares with the exact one. [`Index::audit`] makes it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Audit {
    /// The true hits that the answer had. A hit that ties with the last true one counts.
    pub found: usize,
    /// The hits of the exact answer.
    pub wanted: usize,
    /// The recall that the search asked for.
    pub asked: f64,
}

impl Audit {
    /// Compares the distances of an answer's hits with those of the exact answer, which come nearest first.
    pub(super) fn compare(distances: impl Iterator<Item = f64>, truth: &[f64], asked: f64) -> Self {
        debug_assert!(truth.is_sorted());
        let found = match truth.last() {
            Some(&last) => distances.filter(|&distance| distance <= last).take(truth.len()).count(),
            None => 0,
        };
        Self { found, wanted: truth.len(), asked }
    }

    /// The share of the true hits that were found; `None` if there were none to find.
    pub fn recall(&self) -> Option<f64> {
        (self.wanted > 0).then(|| self.found as f64 / self.wanted as f64)
    }
}

impl Index {
    /// Answers a query again, exactly, and compares that with the `hits` that this same snapshot gave for it.
    ///
    /// Returns `None`, at once, unless `search` asks for the nearest at a recall below 1. Exact searches, the other
    /// questions, and `approx`, `probes` and `candidates` make no promise of that kind.
    ///
    /// It scans on the caller's thread, takes no lock that a search wants, and has no time limit. It calls the progress
    /// hook of [`Search::resources`] every few dozen records, so the hook can pause it or cancel it.
    ///
    /// ```
    /// use nearkin::{Metric, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Euclidean)?;
    /// writer.add((0..100).map(|n| [n as f32]))?;
    /// let index = writer.index();
    /// let search = Search::top(5);
    /// let hits = index.search([7.2], &search)?;
    /// let audit = index.audit([7.2], &search, &hits)?;
    /// assert_eq!(audit.map(|audit| (audit.found, audit.wanted)), Some((5, 5)));
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn audit(&self, query: impl Into<Item>, search: &Search, hits: &Hits) -> Result<Option<Audit>> {
        let item = query.into();
        let Some(asked) = self.check_search(search, item.kind())?.recall_promised() else { return Ok(None) };

        let corpus = &self.snapshot.corpus;
        let gate = Gate { corpus, search, records: corpus.len(), seen: AtomicUsize::new(0), fault: OnceLock::new() };
        let exact = self.search_among(&item, &search.clone().recall(1.0), &|address| gate.admits(address))?;
        if let Some(fault) = gate.fault.into_inner() {
            return Err(fault);
        }

        let truth: Vec<f64> = exact.iter().map(|hit| hit.distance).collect();
        Ok(Some(Audit::compare(hits.iter().map(|hit| hit.distance), &truth, asked)))
    }

    /// The nearest of the rows that `admits` lets in, which takes the place of the search's filters.
    pub(super) fn search_among(
        &self,
        item: &Item,
        search: &Search,
        admits: &(dyn Fn(RowAddress) -> bool + Sync),
    ) -> Result<Hits> {
        let query = self.check_search(search, item.kind())?;
        match self.snapshot.schema.space() {
            Some(space) => query.nearest_among(&self.snapshot.corpus, space, item, admits),
            None => Ok(query.answer_without_records()),
        }
    }
}

/// What each row of an audit's scan passes through: the progress hook, and the search's filters.
///
/// The filters are tried row by row. The outcomes that searches share are worked out in one go, under a lock, and an
/// audit that used them could push out one that the next search needs.
struct Gate<'a> {
    corpus: &'a Corpus,
    search: &'a Search,
    records: usize,
    seen: AtomicUsize,
    /// After a fault no row is admitted, so the scan runs out without reading any.
    fault: OnceLock<Error>,
}

impl Gate<'_> {
    fn admits(&self, address: RowAddress) -> bool {
        if self.fault.get().is_some() {
            return false;
        }
        match self.check(address) {
            Ok(passes) => passes,
            Err(fault) => {
                self.fault.get_or_init(|| fault);
                false
            }
        }
    }

    fn check(&self, address: RowAddress) -> Result<bool> {
        let Search { filters, resources, .. } = self.search;
        let seen = self.seen.fetch_add(1, Relaxed);
        if seen.is_multiple_of(STRETCH) {
            resources.report(Progress { stage: "auditing", done: seen as u64, total: Some(self.records as u64) })?;
        }
        if filters.is_empty() {
            return Ok(true);
        }

        let id = self.corpus.id(address)?;
        let payload = self.corpus.rows(address.segment).payload(address.row)?;
        Ok(filters.iter().all(|filter| filter.passes(&id, payload.as_ref())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(distances: &[f64], truth: &[f64]) -> usize {
        Audit::compare(distances.iter().copied(), truth, 0.95).found
    }

    #[test]
    fn a_tie_with_the_last_true_hit_counts_and_a_farther_hit_does_not() {
        assert_eq!(found(&[1.0, 2.0, 2.0], &[1.0, 2.0, 2.0]), 3);
        assert_eq!(found(&[1.0, 2.0, 2.5], &[1.0, 2.0, 2.0]), 2);
        assert_eq!(found(&[], &[1.0]), 0);
    }

    #[test]
    fn a_query_with_nothing_to_find_has_no_recall() {
        assert_eq!(Audit::compare([].into_iter(), &[], 0.95).recall(), None);
    }
}
