//! Counting records and reading them back out of an index: all of them, or those that pass a filter.

use std::fmt;
use std::time::{Duration, Instant};

use roaring::RoaringBitmap;

use super::Index;
use crate::error::Result;
use crate::filter::Filter;
use crate::record::Record;
use crate::snapshot::{Limit, RowAddress};

/// Which records to [count](Index::count) or [export](Index::export_where). By default it is all of them, and a
/// [`Filter`] stands for those that pass it.
///
/// ```
/// use nearkin::{Filter, Metric, Selection, Writer};
/// # let folder = tempfile::tempdir().unwrap();
///
/// let mut writer = Writer::create(folder.path(), Metric::Edit)?;
/// writer.add(["zero", "one", "two", "three", "four"])?;
/// let filter = Filter::parse("id >= 1")?;
/// assert_eq!(writer.index().count(&filter)?, 4);
///
/// let mut page = writer.index().export_where(Selection::from(filter).offset(2).limit(1))?;
/// assert_eq!(page.next().unwrap()?.item, "three".into());
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Selection {
    filters: Vec<Filter>,
    offset: usize,
    limit: Option<usize>,
    timeout: Option<Duration>,
}

impl Selection {
    /// Every record.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only records that pass this filter, and every other that has been given.
    #[doc(alias = "where")]
    pub fn filter(mut self, filter: Filter) -> Self {
        self.filters.push(filter);
        self
    }

    /// Leaves out the first so many, without reading them.
    pub fn offset(mut self, offset: usize) -> Self {
        self.offset = offset;
        self
    }

    /// At most so many.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }

    /// Fails with [`Error::TimedOut`](crate::Error::TimedOut) if the filters take longer.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }
}

impl From<Filter> for Selection {
    fn from(filter: Filter) -> Self {
        Self::new().filter(filter)
    }
}

impl From<&Filter> for Selection {
    fn from(filter: &Filter) -> Self {
        filter.clone().into()
    }
}

/// The records of one snapshot, read as they are asked for.
pub struct Records {
    index: Index,
    /// For each segment and then the tail, the rows that are still to come.
    rows: Vec<roaring::bitmap::IntoIter>,
    /// No segment before this one has any left.
    segment: usize,
    left: usize,
}

impl Index {
    /// Every record, in the order in which they were last added.
    pub fn export(&self) -> Records {
        Records::new(self, self.snapshot.corpus.live_rows(), &Selection::new())
    }

    /// The records of a selection, in the same order.
    pub fn export_where(&self, selection: impl Into<Selection>) -> Result<Records> {
        let selection = selection.into();
        let corpus = &self.snapshot.corpus;
        let deadline = selection.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let passing = corpus.passing(&selection.filters, Limit { deadline, job: None })?;
        Ok(Records::new(self, passing.unwrap_or_else(|| corpus.live_rows()), &selection))
    }

    /// The exact number of records in a selection. None of them is read.
    pub fn count(&self, selection: impl Into<Selection>) -> Result<usize> {
        Ok(self.export_where(selection)?.left)
    }
}

impl Records {
    fn new(index: &Index, mut rows: Vec<RoaringBitmap>, selection: &Selection) -> Self {
        let mut to_skip = selection.offset as u64;
        for rows in &mut rows {
            let skipped = to_skip.min(rows.len());
            rows.remove_smallest(skipped);
            to_skip -= skipped;
        }
        let left =
            rows.iter().map(|rows| rows.len() as usize).sum::<usize>().min(selection.limit.unwrap_or(usize::MAX));
        Self { index: index.clone(), rows: rows.into_iter().map(IntoIterator::into_iter).collect(), segment: 0, left }
    }
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        let snapshot = &self.index.snapshot;
        let space = snapshot.schema.space()?;
        self.left = self.left.checked_sub(1)?;
        loop {
            match self.rows.get_mut(self.segment)?.next() {
                Some(row) => {
                    return Some(snapshot.corpus.record(space, RowAddress { segment: self.segment as u32, row }));
                }
                None => self.segment += 1,
            }
        }
    }
}

impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("index", &self.index).finish_non_exhaustive()
    }
}
