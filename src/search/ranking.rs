//! The rows of an answer, in order. Their payloads are read last, and only if they are wanted.

use std::collections::BTreeSet;

use super::collector::Found;
use super::hits::{Count, Hit, Hits, Work};
use crate::error::{Result, ensure_option};
use crate::filter::count_in;
use crate::record::{Id, Payload};
use crate::snapshot::Corpus;

/// Which payloads an answer carries.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Payloads {
    #[default]
    All,
    None,
    /// All, unless they come to more than so many bytes, which is an error.
    UpTo(usize),
}

/// A row with its id, which decides between equal distances.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ranked {
    pub found: Found,
    pub id: Id,
}

impl Ranked {
    pub fn payload(&self, corpus: &Corpus) -> Result<Option<Payload>> {
        corpus.rows(self.found.address.segment).payload(self.found.address.row)
    }
}

#[derive(Clone, Default)]
pub(super) struct Ranking {
    pub rows: Vec<Ranked>,
    pub count: Option<Count>,
    pub work: Work,
}

impl Ranking {
    /// All of `found`, as they come.
    pub fn in_order(corpus: &Corpus, found: impl IntoIterator<Item = Found>, work: Work) -> Result<Self> {
        let found = found.into_iter();
        let mut rows = Vec::with_capacity(found.size_hint().0);
        for found in found {
            rows.push(Ranked { found, id: corpus.id(found.address)? });
        }
        Ok(Self { rows, count: None, work })
    }

    /// The first `k` of `found`, by distance and then by id.
    pub fn by_distance(corpus: &Corpus, found: impl IntoIterator<Item = Found>, k: usize, work: Work) -> Result<Self> {
        let mut ranking = Self::in_order(corpus, found, work)?;
        ranking.rows.sort_unstable();
        ranking.rows.truncate(k);
        Ok(ranking)
    }

    /// The same, but of equally near rows the one whose payload has the greater count comes first.
    pub fn by_distance_and_count(
        corpus: &Corpus,
        found: impl Iterator<Item = Found>,
        k: usize,
        work: Work,
    ) -> Result<Self> {
        let mut counted = Vec::new();
        for row in Self::in_order(corpus, found, work)?.rows {
            counted.push((row.payload(corpus)?.and_then(|payload| count_in(payload.as_str())).unwrap_or(0.0), row));
        }
        counted.sort_unstable_by(|(count, row), (other_count, other)| {
            row.found.cmp(&other.found).then(other_count.total_cmp(count)).then_with(|| row.id.cmp(&other.id))
        });
        Ok(Self { rows: counted.into_iter().take(k).map(|(_, row)| row).collect(), count: None, work })
    }

    pub fn of_count(count: Count, work: Work) -> Self {
        Self { rows: Vec::new(), count: Some(count), work }
    }

    pub fn into_hits(self, corpus: &Corpus, payloads: Payloads) -> Result<Hits> {
        let mut hits = Vec::with_capacity(self.rows.len());
        let mut bytes = 0;
        for row in self.rows {
            let payload = if let Payloads::None = payloads { None } else { row.payload(corpus)? };
            if let (Payloads::UpTo(most), Some(payload)) = (payloads, &payload) {
                bytes += payload.as_str().len();
                ensure_option!(bytes <= most, "the answer is over the limit on its bytes; ask for less at a time");
            }
            hits.push(Hit { id: row.id, distance: row.found.distance, payload });
        }
        Ok(Hits { hits, count: self.count, work: self.work })
    }
}

/// Some hits, or groups, from the middle of an answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Page {
    pub offset: usize,
    /// `usize::MAX` stands for no limit.
    pub len: usize,
}

impl Page {
    pub fn end(self) -> usize {
        self.offset.saturating_add(self.len)
    }

    /// Cuts this page from the one list that all pages of its length share. `first` finds the first so many.
    ///
    /// A deeper search finds rows that a shallower one has missed, and would push others onto a page that has been
    /// shown. So the list grows in fixed stages, of one page, two, four and so on, and each only adds what is new. If
    /// `is_stable`, no search misses any, and one is enough.
    pub fn cut<T, K: Ord>(
        self,
        is_stable: bool,
        mut first: impl FnMut(usize) -> Result<Vec<T>>,
        key: impl Fn(&T) -> K,
    ) -> Result<Vec<T>> {
        let mut depth = if is_stable || self.len == 0 { self.end() } else { self.len };
        let mut list = first(depth)?;
        while depth < self.end() && list.len() == depth {
            depth = depth.saturating_mul(2);
            let listed: BTreeSet<K> = list.iter().map(&key).collect();
            list.extend(first(depth)?.into_iter().filter(|entry| !listed.contains(&key(entry))));
            list.truncate(depth);
        }
        list.truncate(self.end());
        list.drain(..self.offset.min(list.len()));
        Ok(list)
    }
}
