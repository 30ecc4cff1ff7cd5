//! Writing a segment from a stream of rows, in bounded memory.

use super::column::{Column, Lengths, SpooledColumn};
use super::paged_writer::PagedWriter;
use super::segment::{Layout, Lookup, lookup_key};
use super::{FileKind, Folder, Row, Segment, Sorter};
use crate::error::{Result, ensure_option};
use crate::job::Job;
use crate::limits;
use crate::record::{Id, IdKind};

pub(crate) struct SegmentWriter {
    folder: Folder,
    /// Items, the bulk of a segment, go straight into the file.
    file: PagedWriter,
    item_lengths: Lengths,
    payloads: SpooledColumn,
    rows: u32,
    first_id: u64,
    /// Absent for as long as ids count up by one.
    listed_ids: Option<ListedIds>,
}

struct ListedIds {
    kind: IdKind,
    column: SpooledColumn,
    lookup: Sorter,
}

impl ListedIds {
    fn push(&mut self, id: &Id, row: u32, job: &Job) -> Result<()> {
        self.column.push(id.as_bytes())?;
        self.lookup.push(lookup_key(id), &row.to_le_bytes(), job)
    }
}

impl SegmentWriter {
    pub fn create(folder: &Folder, number: u64) -> Result<Self> {
        Ok(Self {
            folder: folder.clone(),
            file: PagedWriter::create(folder, FileKind::Segment, number)?,
            item_lengths: Lengths::new(folder),
            payloads: SpooledColumn::new(folder),
            rows: 0,
            first_id: 0,
            listed_ids: None,
        })
    }

    pub fn len(&self) -> u32 {
        self.rows
    }

    pub fn push(&mut self, Row { id, item, payload }: Row, job: &Job) -> Result<()> {
        let most = limits::BATCH_RECORDS;
        ensure_option!((self.rows as usize) < most, "a batch is limited to {most} records; add the rest in another");
        self.file.write(item)?;
        self.item_lengths.push(item.len())?;
        self.payloads.push(payload)?;
        self.push_id(id, job)?;
        self.rows += 1;
        Ok(())
    }

    fn push_id(&mut self, id: &Id, job: &Job) -> Result<()> {
        if self.rows == 0 {
            self.first_id = id.as_integer().unwrap_or(0);
        }
        let counts_up = id.as_integer().and_then(|id| id.checked_sub(self.first_id)) == Some(self.rows.into());
        if self.listed_ids.is_none() && !counts_up {
            let lookup = Sorter::new(&self.folder, size_of::<u32>(), job.memory() / 3);
            let mut listed = ListedIds { kind: id.kind(), column: SpooledColumn::new(&self.folder), lookup };
            (0..self.rows).try_for_each(|row| listed.push(&Id::Integer(self.first_id + u64::from(row)), row, job))?;
            self.listed_ids = Some(listed);
        }
        self.listed_ids.as_mut().map_or(Ok(()), |listed| listed.push(id, self.rows, job))
    }

    /// Finishes and syncs the file, and opens it.
    pub fn finish(mut self, job: &Job) -> Result<Segment> {
        let items = self.file.end_section()?;
        let items = self.item_lengths.finish(items, &mut self.file)?;
        let payloads = self.payloads.finish(&mut self.file)?;
        let (mut ids, mut has_string_ids) = (Column::default(), false);
        if let Some(ListedIds { kind, column, lookup }) = self.listed_ids {
            (ids, has_string_ids) = (column.finish(&mut self.file)?, kind == IdKind::String);
            lookup.drain(job, |key, row| {
                self.file.write(bytemuck::bytes_of(&Lookup { key, row: bytemuck::pod_read_unaligned(row) }))
            })?;
        }
        let lookup = self.file.end_section()?;
        let layout = Layout { rows: self.rows, has_string_ids, first_id: self.first_id, items, ids, payloads, lookup };
        Segment::open(&self.folder, self.file.finish(&layout)?)
    }
}
