//! The rows that are in the log but in no segment yet, in memory.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;

use super::{Row, Rows};
use crate::error::{Error, Result};
use crate::record::{Id, Payload};

#[derive(Clone, Default)]
pub(crate) struct Tail {
    /// The file to name if a row is malformed.
    log: PathBuf,
    /// End to end, so that a query scans them in order.
    items: Vec<u8>,
    rows: Vec<TailRow>,
    /// The rows whose `is_live` is set.
    live: HashMap<Id, u32>,
}

#[derive(Clone)]
struct TailRow {
    id: Id,
    item: Range<usize>,
    payload: Box<[u8]>,
    is_live: bool,
}

impl Tail {
    /// An empty tail for the log at this path.
    pub fn new(log: PathBuf) -> Self {
        Self { log, ..Self::default() }
    }

    /// Adds a row, in place of any with its id. Returns whether there was one.
    pub fn add(&mut self, row: Row) -> bool {
        let replaced = self.delete(row.id);
        let item = self.items.len()..self.items.len() + row.item.len();
        self.items.extend_from_slice(row.item);
        self.live.insert(row.id.clone(), self.len());
        self.rows.push(TailRow { id: row.id.clone(), item, payload: row.payload.into(), is_live: true });
        replaced
    }

    /// Returns whether a live row had this id.
    pub fn delete(&mut self, id: &Id) -> bool {
        let Some(row) = self.live.remove(id) else {
            return false;
        };
        self.rows[row as usize].is_live = false;
        true
    }

    /// Gives a row another payload, and returns the one that it had.
    pub fn set_payload(&mut self, row: u32, payload: &[u8]) -> Box<[u8]> {
        std::mem::replace(&mut self.rows[row as usize].payload, payload.into())
    }

    pub fn find(&self, id: &Id) -> Option<u32> {
        self.live.get(id).copied()
    }

    pub fn is_live(&self, row: u32) -> bool {
        self.rows[row as usize].is_live
    }

    pub fn live(&self) -> usize {
        self.live.len()
    }

    /// The bytes of all its items, which every query scans.
    pub fn bytes(&self) -> usize {
        self.items.len()
    }

    pub fn live_rows(&self) -> impl Iterator<Item = (u32, Row<'_>)> {
        let live = (0..).zip(&self.rows).filter(|(_, row)| row.is_live);
        live.map(|(number, row)| {
            (number, Row { id: &row.id, item: &self.items[row.item.clone()], payload: &row.payload })
        })
    }
}

impl Rows for Tail {
    fn len(&self) -> u32 {
        self.rows.len() as u32
    }

    fn item_bytes(&self) -> usize {
        self.items.len().div_ceil(self.rows.len().max(1))
    }

    fn id(&self, row: u32) -> Result<Id> {
        Ok(self.rows[row as usize].id.clone())
    }

    fn item(&self, row: u32) -> Result<&[u8]> {
        Ok(&self.items[self.rows[row as usize].item.clone()])
    }

    fn payload(&self, row: u32) -> Result<Option<Payload>> {
        match &*self.rows[row as usize].payload {
            [] => Ok(None),
            bytes => Payload::from_stored(bytes).map(Some).ok_or_else(|| self.malformed(row)),
        }
    }

    fn malformed(&self, row: u32) -> Error {
        Error::damaged(&self.log, 0, format!("its row {row} is malformed"))
    }
}
