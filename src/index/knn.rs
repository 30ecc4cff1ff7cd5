//! The nearest records of many queries, or of every record, as two plain arrays.

use super::Index;
use crate::error::{Error, Result};
use crate::job::Stage;
use crate::record::{Id, Item, ItemKind};
use crate::search::{Hits, Query, Search};
use crate::snapshot::RowAddress;

/// Queries are answered in waves of about this many hits, so that only the arrays grow with their number.
const HITS_PER_WAVE: usize = 1 << 16;
/// Enough for every thread, and for a group of related queries.
const LEAST_WAVE: usize = 1024;

/// The ids and distances of the nearest records: a row of [`Knn::k`] places for each query, nearest first.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Knn {
    /// The number of queries.
    pub rows: usize,
    /// The places in a row.
    pub k: usize,
    /// One row after another. A place that no hit fills has `None`.
    pub ids: Vec<Option<Id>>,
    /// The exact distances, in the same order. A place that no hit fills has infinity.
    pub distances: Vec<f64>,
}

impl Index {
    /// [`Index::search_batch`], as plain arrays without payloads. `k` is 10 unless given, with a radius too.
    pub fn knn(&self, queries: impl IntoIterator<Item: Into<Item>>, search: &Search) -> Result<Knn> {
        let items: Vec<Item> = queries.into_iter().map(Into::into).collect();
        let search = search.for_arrays();
        let job = search.resources.start()?;
        let query = self.check_search(&search, items.first().map_or(ItemKind::Vector, Item::kind))?;

        let mut knn = Knn::without_hits(items.len(), &query)?;
        let stage = Stage::new("searching", items.len());
        let mut done = 0;
        for wave in items.chunks(knn.wave()) {
            for hits in self.answer_each(&query, wave, &job, stage.after(done))? {
                knn.fill_row(done, hits);
                done += 1;
            }
        }
        Ok(knn)
    }

    /// The nearest others of every record, in the order of [`Index::export`]. A filter says which may be neighbours.
    ///
    /// ```
    /// use nearkin::{Metric, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Euclidean)?;
    /// writer.add([[0.0], [10.0], [3.0]])?;
    /// let graph = writer.index().knn_graph(&Search::top(1))?;
    /// assert_eq!(graph.ids, [Some(2.into()), Some(2.into()), Some(0.into())]);
    /// assert_eq!(graph.distances, [3.0, 7.0, 3.0]);
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn knn_graph(&self, search: &Search) -> Result<Knn> {
        let search = search.for_arrays();
        let job = search.resources.start()?;
        let query = self.check_search(&search, ItemKind::Vector)?;
        let mut knn = Knn::without_hits(self.len(), &query)?;
        let Some(space) = self.snapshot.schema.space() else { return Ok(knn) };

        let corpus = &self.snapshot.corpus;
        let stage = Stage::new("searching", self.len());
        let mut done = 0;
        // The rows of a bucket want the same centres, lists and items, which the first of them brings into the cache.
        for wave in corpus.places_by_bucket()?.chunks(knn.wave()) {
            let (numbers, rows): (Vec<usize>, Vec<RowAddress>) = wave.iter().copied().unzip();
            let answers = query.answer_rows(corpus, space, &rows, &job, stage.after(done))?;
            for (number, hits) in numbers.into_iter().zip(answers) {
                knn.fill_row(number, hits);
            }
            done += wave.len();
        }
        Ok(knn)
    }
}

impl Knn {
    fn without_hits(queries: usize, query: &Query) -> Result<Self> {
        let no_hits = || Error::BadOption("knn needs a number of hits for each query; give a k, and no count".into());
        let k = query.most_hits().ok_or_else(no_hits)?;
        let mut knn = Self { rows: queries, k, ids: Vec::new(), distances: Vec::new() };

        let places = queries.saturating_mul(k);
        if places > crate::limits::KNN_PLACES
            || knn.ids.try_reserve_exact(places).and(knn.distances.try_reserve_exact(places)).is_err()
        {
            return Err(Error::BadOption(format!("{queries} rows of {k} hits do not fit in memory; ask for fewer")));
        }
        knn.ids.resize(places, None);
        knn.distances.resize(places, f64::INFINITY);
        Ok(knn)
    }

    fn wave(&self) -> usize {
        (HITS_PER_WAVE / self.k.max(1)).max(LEAST_WAVE)
    }

    fn fill_row(&mut self, row: usize, hits: Hits) {
        debug_assert!(hits.len() <= self.k);
        for (place, hit) in (row * self.k..).zip(hits) {
            self.ids[place] = Some(hit.id);
            self.distances[place] = hit.distance;
        }
    }
}
