//! Writing a segment from a stream of rows, in bounded memory.

use super::column::{Column, Lengths, SpooledColumn};
use super::paged_writer::PagedWriter;
use super::segment::{Lookup, SegmentLayout, lookup_key};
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
        Self::of_kind(folder, FileKind::SEGMENT, number)
    }

    /// For any kind of file that is laid out as a segment.
    pub fn of_kind(folder: &Folder, kind: FileKind, number: u64) -> Result<Self> {
        Ok(Self {
            folder: folder.clone(),
            file: PagedWriter::create(folder, kind, number)?,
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

    pub fn push(&mut self, row: Row, job: &Job) -> Result<()> {
        let most = limits::BATCH_RECORDS;
        ensure_option!((self.rows as usize) < most, "a batch is limited to {most} records; add the rest in another");

        self.file.write(row.item)?;
        self.item_lengths.push(row.item.len())?;
        self.payloads.push(row.payload)?;
        self.push_id(row.id, job)?;
        self.rows += 1;
        Ok(())
    }

    fn push_id(&mut self, id: &Id, job: &Job) -> Result<()> {
        if let Some(listed) = &mut self.listed_ids {
            return listed.push(id, self.rows, job);
        }
        if self.rows == 0 {
            self.first_id = id.as_integer().unwrap_or(0);
        }
        let distance_from_first = id.as_integer().and_then(|id| id.checked_sub(self.first_id));
        if distance_from_first == Some(self.rows.into()) {
            return Ok(());
        }

        // This id breaks the run, so those before it must be listed after all.
        let mut listed = ListedIds {
            kind: id.kind(),
            column: SpooledColumn::new(&self.folder),
            lookup: Sorter::new(&self.folder, size_of::<u32>(), Sorter::main_share(job)),
        };
        for row in 0..self.rows {
            listed.push(&Id::Integer(self.first_id + u64::from(row)), row, job)?;
        }
        self.listed_ids.insert(listed).push(id, self.rows, job)
    }

    /// Finishes and syncs the file, and opens it.
    pub fn finish(mut self, job: &Job) -> Result<Segment> {
        let item_values = self.file.end_section()?;
        let items = self.item_lengths.finish(item_values, &mut self.file)?;
        let payloads = self.payloads.finish(&mut self.file)?;

        let mut ids = Column::default();
        let mut has_string_ids = false;
        if let Some(listed) = self.listed_ids {
            ids = listed.column.finish(&mut self.file)?;
            has_string_ids = listed.kind == IdKind::String;
            listed.lookup.drain(job, |key, row| {
                self.file.write(bytemuck::bytes_of(&Lookup { key, row: bytemuck::pod_read_unaligned(row) }))
            })?;
        }
        let lookup = self.file.end_section()?;

        let layout =
            SegmentLayout { rows: self.rows, has_string_ids, first_id: self.first_id, items, ids, payloads, lookup };
        Segment::open(&self.folder, self.file.finish(layout)?)
    }
}
