//! All pairs within a distance.
//!
//! Each row is a query against the rows after it. That takes any family across any segments, and a bucket crowded by
//! shared boilerplate costs only a scan of its sketches.

use std::fmt;

use serde::Serialize;

use super::Index;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::metric::Space;
use crate::record::Id;
use crate::search::{Place, Request, Scope, Search};

/// Two records that are near each other.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Pair {
    /// The one that was added first.
    pub a: Id,
    /// The other.
    pub b: Id,
    /// Computed from the stored items.
    pub distance: f64,
}

/// The pairs of one snapshot, found as they are asked for.
pub struct Pairs {
    index: Index,
    job: Job,
    /// `None` once there is nothing more to find.
    request: Option<Request>,
    next: Place,
    done: usize,
    found: std::vec::IntoIter<Pair>,
}

impl Index {
    /// Every pair within the search's threshold or radius, each once, in the order that their first records were added.
    ///
    /// The recall is 0.99 unless set, and holds for a pair exactly at the boundary. With no boundary, it is the one that
    /// the index was planned for.
    ///
    /// ```
    /// use nearkin::{Metric, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Edit)?;
    /// writer.add(["colour", "flavour", "color"])?;
    /// let pairs: Vec<_> = writer.index().pairs(&Search::new().radius(1.0))?.collect::<Result<_, _>>()?;
    /// assert_eq!((pairs.len(), &pairs[0].a, &pairs[0].b), (1, &0.into(), &2.into()));
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn pairs(&self, search: &Search) -> Result<Pairs> {
        let request = self
            .metric()
            .map(|metric| search.resolve_join(metric, &self.snapshot.schema.settings.tuning))
            .transpose()?;
        let (job, next) = (search.resources.start()?, Place { part: 0, row: 0 });
        Ok(Pairs { index: self.clone(), job, request, next, done: 0, found: Vec::new().into_iter() })
    }
}

impl Pairs {
    fn next_wave(&mut self, request: &Request, space: &Space) -> Result<Option<Vec<Pair>>> {
        let corpus = &self.index.snapshot.corpus;
        self.job.report("pairing", self.done, corpus.len())?;
        let places = corpus.take_places(&mut self.next, self.job.wave());
        if places.is_empty() {
            return Ok(None);
        }
        self.done += places.len();
        let pairs_of = |&own: &Place| {
            let scope = Scope { admits: Some(&|place| place > own), first_part: own.part, ..Scope::EVERYTHING };
            let mut found = corpus.find_near(space, &corpus.point(space, own)?, request, scope)?;
            found.sort_unstable_by_key(|found| found.place);
            let pair = |place, distance| Ok::<_, Error>(Pair { a: corpus.id(own)?, b: corpus.id(place)?, distance });
            found.into_iter().map(|found| pair(found.place, found.distance)).collect::<Result<Vec<_>>>()
        };
        Ok(Some(self.job.map(&places, pairs_of)?.into_iter().flatten().collect()))
    }
}

impl Iterator for Pairs {
    type Item = Result<Pair>;

    fn next(&mut self) -> Option<Result<Pair>> {
        while self.found.len() == 0 {
            let (request, space) = (self.request.take()?, self.index.snapshot.schema.space()?.clone());
            match self.next_wave(&request, &space).transpose()? {
                Ok(pairs) => (self.found, self.request) = (pairs.into_iter(), Some(request)),
                Err(error) => return Some(Err(error)),
            }
        }
        self.found.next().map(Ok)
    }
}

impl fmt::Debug for Pairs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").field("index", &self.index).field("done", &self.done).finish_non_exhaustive()
    }
}
