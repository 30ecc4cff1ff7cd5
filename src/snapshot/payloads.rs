//! The payloads in one file, with their columns.

use std::sync::Arc;

use super::outcomes::Outcomes;
use crate::error::Result;
use crate::filter::{Filterable, columns};
use crate::job::Job;
use crate::record::{Id, Payload};
use crate::storage::{Block, Dictionaries, FileEntry, FileKind, Folder, PagedFile, Rows, Segment};

pub(crate) struct Payloads {
    pub rows: Arc<Segment>,
    /// `None` if no row has a payload, or if they are of format 1.
    pub columns: Option<Dictionaries>,
    pub(super) outcomes: Outcomes,
}

impl Payloads {
    pub fn open(folder: &Folder, rows: FileEntry, columns: Option<FileEntry>) -> Result<Self> {
        let columns = columns.map(|entry| Dictionaries::open(folder, entry)).transpose()?;
        Ok(Self::new(Arc::new(Segment::open(folder, rows)?), columns))
    }

    pub fn new(rows: Arc<Segment>, columns: Option<Dictionaries>) -> Self {
        Self { rows, columns, outcomes: Outcomes::default() }
    }

    /// Writes the columns of these rows, if they have payloads, to a file of this kind. `number` gives it its number.
    pub fn build(
        rows: Arc<Segment>,
        folder: &Folder,
        kind: FileKind,
        number: impl FnOnce() -> u64,
        job: &Job,
    ) -> Result<Self> {
        let columns = rows.has_payloads().then(|| columns::write(&rows, folder, kind, number(), job)).transpose()?;
        Ok(Self::new(rows, columns))
    }

    pub fn files(&self) -> impl Iterator<Item = &PagedFile> {
        std::iter::once(self.rows.file()).chain(self.columns.as_ref().map(Dictionaries::file))
    }

    /// Whether it is what [`Payloads::open`] would give for these.
    pub fn has_files(&self, rows: FileEntry, columns: Option<FileEntry>) -> bool {
        self.files().map(PagedFile::entry).eq(std::iter::once(rows).chain(columns))
    }
}

impl Filterable for Payloads {
    fn rows(&self) -> u32 {
        self.rows.len()
    }

    fn id_of(&self, row: u32) -> Result<Id> {
        self.rows.id(row)
    }

    fn payload_of(&self, row: u32) -> Result<Option<Payload>> {
        self.rows.payload(row)
    }

    fn row_of(&self, id: &Id) -> Result<Option<u32>> {
        self.rows.find(id, u32::MAX)
    }

    fn columns(&self) -> Result<Option<Vec<Block<'_>>>> {
        match &self.columns {
            Some(columns) => columns.blocks(self.rows.len()).map(Some),
            None => Ok((!self.rows.has_payloads()).then(Vec::new)),
        }
    }
}
