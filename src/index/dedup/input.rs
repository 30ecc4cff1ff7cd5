//! Taking the records of a deduplication into a scratch index, where each is a row of one segment.

use super::keep::{Keep, Order, Ranker};
use crate::error::Result;
use crate::index::{Batch, Index, Sink};
use crate::job::Job;
use crate::metric::Metric;
use crate::record::{Id, IdKind, Record};
use crate::storage::{ScratchArray, ScratchWriter};

/// The first byte of an id that is kept for a row.
const INTEGER: u8 = 0;
const STRING: u8 = 1;

/// The index numbers the records by their rows in the input, so that none replaces another. Their
/// ids are kept beside it.
pub(super) struct Input<'a> {
    batch: Batch<'a>,
    against: Option<&'a Index>,
    ranker: Ranker,
    id_bytes: ScratchWriter<u8>,
    id_ends: ScratchWriter<usize>,
}

/// The ids that the records came with.
pub(super) struct GivenIds {
    bytes: ScratchArray<u8>,
    /// Where each row's bytes end. A record that had no id has none.
    ends: ScratchArray<usize>,
}

impl<'a> Input<'a> {
    pub fn new(batch: Batch<'a>, against: Option<&'a Index>, keep: &Keep, job: &Job) -> Result<Self> {
        let ranker = Ranker::new(keep, job)?;
        Ok(Self { batch, against, ranker, id_bytes: ScratchWriter::new(job), id_ends: ScratchWriter::new(job) })
    }

    pub fn metric(&self) -> Option<Metric> {
        self.batch.metric()
    }

    pub fn commit(self) -> Result<(GivenIds, Order)> {
        let order = self.ranker.finish()?;
        self.batch.commit()?;
        Ok((GivenIds { bytes: self.id_bytes.finish()?, ends: self.id_ends.finish()? }, order))
    }
}

impl Sink for Input<'_> {
    fn add(&mut self, record: Record) -> Result<()> {
        if let Some(index) = self.against {
            index.check_item(&record.item)?;
        }
        let rank = self.ranker.rank(&record)?;
        self.batch.add(Record::new(record.item))?;

        // Nothing changes before this point, so a bad record leaves no trace.
        self.ranker.push(rank)?;
        if let Some(id) = record.id {
            self.id_bytes.push(if id.kind() == IdKind::Integer { INTEGER } else { STRING })?;
            self.id_bytes.extend(id.as_bytes())?;
        }
        self.id_ends.push(self.id_bytes.len())
    }

    fn skip(&mut self) {
        self.batch.skip();
    }
}

impl GivenIds {
    pub fn get(&self, row: u32) -> Option<Id> {
        let row = row as usize;
        let start = row.checked_sub(1).map_or(0, |earlier| self.ends[earlier]);
        let (&tag, bytes) = self.bytes[start..self.ends[row]].split_first()?;
        Id::from_bytes(if tag == INTEGER { IdKind::Integer } else { IdKind::String }, bytes)
    }
}
