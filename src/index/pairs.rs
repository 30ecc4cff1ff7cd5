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
use crate::search::{Found, Join, Scope, Search};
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
    join: Option<Join>,
    colliding: Option<RoaringBitmap>,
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
        let join =
            self.metric().map(|metric| Join::new(search, metric, &self.snapshot.schema.settings.tuning)).transpose()?;
        let (job, next) = (search.resources.start()?, RowAddress { segment: 0, row: 0 });
        let colliding = self.colliding_rows(join.as_ref())?;
        Ok(Pairs { index: self.clone(), job, join, colliding, next, done: 0, wave: 1, found: Vec::new() })
    }
}

impl Pairs {
    fn next_wave(&mut self, join: &Join, space: &Space) -> Result<()> {
        let corpus = &self.index.snapshot.corpus;
        self.job.report("pairing", self.done, corpus.len())?;
        let mut places = corpus.take_places(&mut self.next, self.wave);
        places.reverse();
        self.found = self.job.map(&places, |&own| {
            if self.colliding.as_ref().is_some_and(|rows| !rows.contains(own.row)) {
                return Ok((own, Vec::new()));
            }
            let scope =
                Scope { admits: Some(&|address| address > own), first_segment: own.segment, ..Scope::EVERYTHING };
            let mut found = join.find(corpus, space, &corpus.point(space, own)?, scope)?;
            found.sort_unstable_by_key(|found| Reverse(found.address));
            Ok((own, found))
        })?;
        let bytes_per_row = self.found.iter().map(|(_, found)| size_of_val(&found[..])).max().unwrap_or(0);
        self.wave = (self.job.memory() / 4 / bytes_per_row.max(1)).min(4 * self.wave).clamp(1, self.job.wave());
        self.done += places.len();
        Ok(())
    }

    fn next_pair(&mut self, join: &Join) -> Result<Option<Pair>> {
        let index = self.index.clone();
        let (corpus, Some(space)) = (&index.snapshot.corpus, index.snapshot.schema.space()) else { return Ok(None) };
        loop {
            match self.found.last_mut().map(|(own, found)| (*own, found.pop())) {
                Some((own, Some(Found { distance, address }))) => {
                    return Ok(Some(Pair { a: corpus.id(own)?, b: corpus.id(address)?, distance }));
                }
                Some((_, None)) => _ = self.found.pop(),
                None if self.done == corpus.len() => return Ok(None),
                None => self.next_wave(join, space)?,
            }
        }
    }
}

impl Iterator for Pairs {
    type Item = Result<Pair>;

    fn next(&mut self) -> Option<Result<Pair>> {
        let join = self.join.take()?;
        self.next_pair(&join).transpose().inspect(|pair| self.join = pair.is_ok().then_some(join))
    }
}

impl fmt::Debug for Pairs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").field("index", &self.index).field("done", &self.done).finish_non_exhaustive()
    }
}
