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

/// A wave's pairs may take one part in this many of the memory. It is judged by the last wave, and the rest is left
/// for one that finds more.
const MEMORY_PARTS: usize = 4;
/// The most that a wave may be of the last. Slower growth leaves threads idle for longer, and faster growth trusts
/// fewer rows to say how many pairs the next will have.
const WAVE_GROWTH: usize = 4;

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
    /// The only rows that can be in a pair, if that is not all.
    colliding: Option<RoaringBitmap>,
    /// Where the next wave starts.
    next: RowAddress,
    /// The number of rows that have been queries.
    done: usize,
    /// The number of rows in the next wave. It shrinks where each has many pairs.
    wave: usize,
    /// What the last wave found that has not been returned, last first.
    found: Vec<RowPairs>,
}

/// The pairs that start with one row.
struct RowPairs {
    first: RowAddress,
    /// The later rows that are near it, last first.
    seconds: Vec<Found>,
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
        let schema = &self.snapshot.schema;
        if let Some(space) = schema.space() {
            space.check_records_are_comparable()?;
        }
        let join = match self.metric() {
            Some(metric) => Some(Join::new(search, metric, &schema.settings.tuning)?),
            None => None,
        };

        Ok(Pairs {
            index: self.clone(),
            job: search.resources.start()?,
            colliding: self.colliding_rows(join.as_ref())?,
            join,
            next: RowAddress { segment: 0, row: 0 },
            done: 0,
            wave: 1,
            found: Vec::new(),
        })
    }
}

impl Pairs {
    fn next_pair(&mut self, join: &Join) -> Result<Option<Pair>> {
        let index = self.index.clone();
        let corpus = &index.snapshot.corpus;
        let Some(space) = index.snapshot.schema.space() else { return Ok(None) };

        loop {
            while let Some(RowPairs { first, seconds }) = self.found.last_mut() {
                if let Some(Found { distance, address }) = seconds.pop() {
                    return Ok(Some(Pair { a: corpus.id(*first)?, b: corpus.id(address)?, distance }));
                }
                self.found.pop();
            }
            if self.done == corpus.len() {
                return Ok(None);
            }
            self.next_wave(join, space)?;
        }
    }

    fn next_wave(&mut self, join: &Join, space: &Space) -> Result<()> {
        debug_assert!(self.found.is_empty());
        let corpus = &self.index.snapshot.corpus;
        self.job.report("pairing", self.done, corpus.len())?;

        let mut rows = corpus.take_places(&mut self.next, self.wave);
        rows.reverse();
        self.found = self.job.map(&rows, |&first| self.pairs_of(first, join, space))?;
        self.done += rows.len();

        let most_bytes = self.found.iter().map(|row| size_of_val(&row.seconds[..])).max().unwrap_or(0);
        let affordable = self.job.memory() / MEMORY_PARTS / most_bytes.max(1);
        self.wave = affordable.min(WAVE_GROWTH * self.wave).clamp(1, self.job.wave());
        Ok(())
    }

    fn pairs_of(&self, first: RowAddress, join: &Join, space: &Space) -> Result<RowPairs> {
        if self.colliding.as_ref().is_some_and(|rows| !rows.contains(first.row)) {
            return Ok(RowPairs { first, seconds: Vec::new() });
        }

        let corpus = &self.index.snapshot.corpus;
        let is_later = |address| address > first;
        let scope = Scope { admits: Some(&is_later), first_segment: first.segment, ..Scope::EVERYTHING };
        let mut seconds = join.find(corpus, space, &corpus.point(space, first)?, scope)?;
        seconds.sort_unstable_by_key(|found| Reverse(found.address));
        Ok(RowPairs { first, seconds })
    }
}

impl Iterator for Pairs {
    type Item = Result<Pair>;

    fn next(&mut self) -> Option<Result<Pair>> {
        // The join goes back only with a pair, so that the end or an error is final.
        let join = self.join.take()?;
        let pair = self.next_pair(&join).transpose()?;
        if pair.is_ok() {
            self.join = Some(join);
        }
        Some(pair)
    }
}

impl fmt::Debug for Pairs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").field("index", &self.index).field("done", &self.done).finish_non_exhaustive()
    }
}
