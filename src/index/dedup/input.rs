//! Taking the records of a deduplication into a scratch index, where each is a row of one segment.

use super::keep::{Keep, Order, Ranker};
use crate::error::{Error, Result};
use crate::index::{Index, Purpose, Sink, Transaction};
use crate::job::Job;
use crate::metric::Space;
use crate::record::{Id, IdKind, Record};
use crate::storage::{ScratchStrings, ScratchStringsWriter};

/// The first byte of an id that is kept for a row.
const INTEGER: u8 = 0;
const STRING: u8 = 1;

/// The index numbers the records by their rows in the input, so that none replaces another. Their
/// ids are kept beside it.
pub(super) struct Input<'a> {
    transaction: Transaction,
    against: Option<&'a Index>,
    ranker: Ranker<'a>,
    ids: ScratchStringsWriter,
    /// The first failure in a call that could not report it.
    failure: Result<()>,
}

/// The ids that the rows of the input came with, whether or not they could be compared.
pub(super) struct GivenIds(ScratchStrings);

impl<'a> Input<'a> {
    pub fn new(transaction: Transaction, against: Option<&'a Index>, keep: &Keep, job: &'a Job) -> Result<Self> {
        let ranker = Ranker::new(keep, job)?;
        Ok(Self { transaction, against, ranker, ids: ScratchStringsWriter::new(job), failure: Ok(()) })
    }

    pub fn space(&self) -> Option<&Space> {
        self.transaction.space()
    }

    pub fn commit(self) -> Result<(GivenIds, Order)> {
        self.failure?;
        let order = self.ranker.finish()?;
        self.transaction.commit()?;
        Ok((GivenIds(self.ids.finish()?), order))
    }

    fn push_id(&mut self, id: Option<&Id>) -> Result<()> {
        match id {
            Some(id) => self.ids.push(&[&[if id.kind() == IdKind::Integer { INTEGER } else { STRING }], id.as_bytes()]),
            None => self.ids.push(&[]),
        }
    }
}

impl Sink for Input<'_> {
    fn purpose(&self) -> Purpose {
        Purpose::Rows { field: self.ranker.field_name().map(String::from) }
    }

    fn add(&mut self, record: Record) -> Result<()> {
        if let Some(index) = self.against {
            index.check_item(&record.item)?;
        }
        let value = self.ranker.value_of(&record)?;
        self.transaction.add(Record::new(record.item))?;

        // Nothing changes before this point, so a bad record leaves no trace.
        self.ranker.push(value)?;
        self.push_id(record.id.as_ref())
    }

    fn add_without_item(&mut self, id: Option<Id>, _fault: Error) -> Result<()> {
        self.transaction.skip();
        self.push_id(id.as_ref())
    }

    fn skip(&mut self) {
        self.transaction.skip();
        if self.failure.is_ok() {
            self.failure = self.push_id(None);
        }
    }
}

impl GivenIds {
    pub fn len(&self) -> u64 {
        self.0.len() as u64
    }

    /// The id that this row of the input came with, or else its number.
    pub fn get(&self, row: u64) -> Id {
        let decode =
            |(&tag, bytes)| Id::from_bytes(if tag == INTEGER { IdKind::Integer } else { IdKind::String }, bytes);
        self.0.get(row as usize).split_first().and_then(decode).unwrap_or(Id::Integer(row))
    }
}
