//! All pairs within a distance.
//!
//! Each row is a query against the rows after it. That takes any family across any segments.

use std::cmp::Reverse;
use std::fmt;

use serde::Serialize;

use super::Index;
use crate::error::Result;
use crate::job::Job;
use crate::record::Id;
use crate::search::{Found, Joiner, Neighbourhood, Search};
use crate::snapshot::RowAddress;

/// A wave's pairs may take one part in this many of the memory. The rest is for the lists' slack, and for the rows that
/// the threads are at when it is full.
const MEMORY_PARTS: usize = 8;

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
    joiner: Option<Joiner>,
    /// Where the next wave starts.
    next: RowAddress,
    /// What the last wave found that has not been returned. The rows, and each one's neighbours, are last first.
    found: Vec<Neighbourhood>,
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
        let joiner = self.joiner(search)?;
        Ok(Pairs {
            index: self.clone(),
            job: search.resources.start()?,
            joiner,
            next: RowAddress::START,
            found: Vec::new(),
        })
    }
}

impl Pairs {
    fn next_pair(&mut self, joiner: &mut Joiner) -> Result<Option<Pair>> {
        loop {
            while let Some(Neighbourhood { row, found }) = self.found.last_mut() {
                if let Some(Found { distance, address }) = found.pop() {
                    let corpus = &self.index.snapshot.corpus;
                    return Ok(Some(Pair { a: corpus.id(*row)?, b: corpus.id(address)?, distance }));
                }
                self.found.pop();
            }
            let most_pairs = self.job.memory() / MEMORY_PARTS / size_of::<Found>();
            let Some(wave) = joiner.next_rows(&mut self.next, None, most_pairs, &self.job, "pairing")? else {
                return Ok(None);
            };
            for mut next in wave.into_iter().rev() {
                next.found.sort_unstable_by_key(|found| Reverse(found.address));
                self.found.push(next);
            }
        }
    }
}

impl Iterator for Pairs {
    type Item = Result<Pair>;

    fn next(&mut self) -> Option<Result<Pair>> {
        // The joiner goes back only with a pair, so that the end or an error is final.
        let mut joiner = self.joiner.take()?;
        let pair = self.next_pair(&mut joiner).transpose()?;
        if pair.is_ok() {
            self.joiner = Some(joiner);
        }
        Some(pair)
    }
}

impl fmt::Debug for Pairs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").field("index", &self.index).finish_non_exhaustive()
    }
}
