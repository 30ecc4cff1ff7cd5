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
use crate::job::{Job, Stage};
use crate::metric::Space;
use crate::record::Id;
use crate::search::{Among, Found, Join, Joined, Members, Scope, Search};
use crate::snapshot::RowAddress;

/// A wave's pairs may take one part in this many of the memory. It is judged by the last wave, and the rest is left
/// for one that finds more.
const MEMORY_PARTS: usize = 4;
/// The most that a wave may be of the last. Slower growth leaves threads idle for longer, and faster growth trusts
/// fewer rows to say how many pairs the next will have.
const WAVE_GROWTH: usize = 4;
/// What a row of a wave takes even if it has no pair.
const ROW_BYTES: usize = 256;
/// The most rows in a wave. With more, few more would share each list, and the first pairs would be long in coming.
const LONGEST_WAVE: usize = 1 << 16;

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
            next: RowAddress::START,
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
        let mut next = self.next;
        let mut rows = corpus.take_places(&mut next, self.wave);
        let stage = Stage { name: "pairing", done: self.done, total: corpus.len() };
        self.job.report_stage(stage)?;
        let taken = rows.len();
        rows.retain(|first| self.colliding.as_ref().is_none_or(|rows| rows.contains(first.row)));

        // A long wave may meet a flood of copies that the last gave no sign of. It is then given up for short ones.
        let room = self.job.memory() / MEMORY_PARTS;
        let most = if taken > self.job.wave() { room / size_of::<Found>() } else { usize::MAX };
        let joined = Joined { corpus, space, scope: Scope::EVERYTHING };
        let Some(found) = join.find_each(joined, Members::Rows(&rows, Among::Later), most, &self.job, stage)? else {
            self.wave = 1;
            return Ok(());
        };
        for (first, mut seconds) in rows.into_iter().zip(found).rev() {
            seconds.sort_unstable_by_key(|found| Reverse(found.address));
            self.found.push(RowPairs { first, seconds });
        }
        self.next = next;
        self.done += taken;

        let most_bytes = self.found.iter().map(|row| size_of_val(&row.seconds[..])).max().unwrap_or(0);
        self.wave = (room / (most_bytes + ROW_BYTES)).min(WAVE_GROWTH * self.wave).clamp(1, LONGEST_WAVE);
        Ok(())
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
