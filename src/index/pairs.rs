//! All pairs within a distance.
//!
//! Each row is a query against the rows after it. That takes any family across any segments, and a bucket crowded by
//! shared boilerplate costs only a scan of its sketches.

use std::cmp::Reverse;
use std::fmt;

use roaring::RoaringBitmap;
use serde::Serialize;

use super::Index;
use crate::error::Result;
use crate::job::Job;
use crate::metric::Space;
use crate::record::Id;
use crate::search::{Found, Request, Scope, Search};
use crate::snapshot::RowAddress;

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
    with_company: Option<RoaringBitmap>,
    next: RowAddress,
    done: usize,
    /// Rows to query next. It shrinks where each has many pairs.
    wave: usize,
    /// The rows of the last wave, each with the later ones that are near it. Both lists are last first.
    found: Vec<(RowAddress, Vec<Found>)>,
}

impl Index {
    /// Every pair within the search's threshold or radius, each once, in the order that their first records were added.
    ///
    /// The recall is 0.99 unless set, and holds for a pair exactly at the boundary. With no boundary, it is the one
    /// that the index was planned for.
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
        self.snapshot.schema.space().map_or(Ok(()), Space::check_records_are_comparable)?;
        let request = self
            .metric()
            .map(|metric| search.resolve_join(metric, &self.snapshot.schema.settings.tuning))
            .transpose()?;
        let (job, next) = (search.resources.start()?, RowAddress { segment: 0, row: 0 });
        let with_company = self.rows_with_company(request.as_ref())?;
        Ok(Pairs { index: self.clone(), job, request, with_company, next, done: 0, wave: 1, found: Vec::new() })
    }
}

impl Pairs {
    fn next_wave(&mut self, request: &Request, space: &Space) -> Result<()> {
        let corpus = &self.index.snapshot.corpus;
        self.job.report("pairing", self.done, corpus.len())?;
        let mut places = corpus.take_places(&mut self.next, self.wave);
        places.reverse();
        self.found = self.job.map(&places, |&own| {
            if self.with_company.as_ref().is_some_and(|rows| !rows.contains(own.row)) {
                return Ok((own, Vec::new()));
            }
            let scope = Scope { admits: Some(&|place| place > own), first_part: own.segment, ..Scope::EVERYTHING };
            let mut found = corpus.find_near(space, &corpus.point(space, own)?, request, scope)?;
            found.sort_unstable_by_key(|found| Reverse(found.place));
            Ok((own, found))
        })?;
        let bytes_per_row = self.found.iter().map(|(_, found)| size_of_val(&found[..])).max().unwrap_or(0);
        self.wave = (self.job.memory() / 4 / bytes_per_row.max(1)).min(4 * self.wave).clamp(1, self.job.wave());
        self.done += places.len();
        Ok(())
    }

    fn next_pair(&mut self, request: &Request) -> Result<Option<Pair>> {
        let index = self.index.clone();
        let (corpus, Some(space)) = (&index.snapshot.corpus, index.snapshot.schema.space()) else { return Ok(None) };
        loop {
            match self.found.last_mut().map(|(own, found)| (*own, found.pop())) {
                Some((own, Some(Found { distance, place }))) => {
                    return Ok(Some(Pair { a: corpus.id(own)?, b: corpus.id(place)?, distance }));
                }
                Some((_, None)) => _ = self.found.pop(),
                None if self.done == corpus.len() => return Ok(None),
                None => self.next_wave(request, space)?,
            }
        }
    }
}

impl Iterator for Pairs {
    type Item = Result<Pair>;

    fn next(&mut self) -> Option<Result<Pair>> {
        let request = self.request.take()?;
        self.next_pair(&request).transpose().inspect(|pair| self.request = pair.is_ok().then_some(request))
    }
}

impl fmt::Debug for Pairs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").field("index", &self.index).field("done", &self.done).finish_non_exhaustive()
    }
}
