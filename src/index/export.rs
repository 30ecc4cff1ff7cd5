//! Reading every record back out of an index.

use std::fmt;

use super::Index;
use crate::error::Result;
use crate::record::Record;
use crate::snapshot::RowAddress;

/// Rows are looked for this many at a time, which spreads the cost of skipping dead ones and holds only a few KiB.
const RUN: usize = 1024;

/// The records of one snapshot, read as they are asked for.
pub struct Records {
    index: Index,
    next: RowAddress,
    run: std::vec::IntoIter<RowAddress>,
}

impl Index {
    /// Every record, in the order in which they were last added.
    pub fn export(&self) -> Records {
        Records { index: self.clone(), next: RowAddress { segment: 0, row: 0 }, run: Vec::new().into_iter() }
    }
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        let corpus = &self.index.snapshot.corpus;
        let space = self.index.snapshot.schema.space()?;
        if self.run.len() == 0 {
            self.run = corpus.take_places(&mut self.next, RUN).into_iter();
        }
        self.run.next().map(|address| corpus.record(space, address))
    }
}

impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("index", &self.index).finish_non_exhaustive()
    }
}
