//! What can be known only from a pass over all the inputs: the type of each CSV column, and whether the labels of a
//! pandas index could be ids.

use std::collections::HashMap;

use super::cell::{self, CellTypes};
use super::layout::{Ids, Layout};
use super::row::Members;
use super::{Table, Value};
use crate::error::Result;
use crate::formats::context::Context;
use crate::formats::read::Parser;
use crate::job::{Job, Progress, Resources};
use crate::record::Id;
use crate::storage::{Folder, Sorter, lookup_key};

/// Labels that take more memory than this are sorted on disk. It fits in the least budget beside all else.
const LABEL_MEMORY: usize = 4 << 20;

/// Rows between reports of progress: some milliseconds of work.
const REPORT_EVERY: u64 = 4096;

/// The default is for an input that can be read only once.
#[derive(Default)]
pub struct Survey {
    /// By the column's name in lower case.
    cells: HashMap<String, CellTypes>,
    /// Not if any repeats, or if each input only counts its rows from 0.
    are_labels_ids: bool,
}

/// Gathers a [`Survey`], an input at a time.
pub struct Surveyor {
    cells: HashMap<String, CellTypes>,
    rows: u64,
    job: Job,
    labels: Sorter,
    are_row_numbers: bool,
    /// The id that a record without one would get.
    next_number: u64,
}

impl Table {
    /// Whether what its records are depends on a pass over all the inputs.
    pub fn needs_survey(&self) -> bool {
        self.has_labels() || self.layout.as_ref().is_some_and(|layout| !self.open_places(layout).is_empty())
    }

    pub fn has_labels(&self) -> bool {
        matches!(self.layout, Some(Layout { ids: Ids::Labels { .. }, .. }))
    }

    /// The columns of CSV whose type a later cell could change.
    fn open_places(&self, layout: &Layout) -> Vec<usize> {
        let mut places = if self.heading.has_cells { layout.typed_places() } else { Vec::new() };
        places.retain(|&place| layout.columns[place].known.is_none() && !layout.columns[place].cells.is_settled());
        places
    }

    /// Takes on what the survey found, before the first record is read.
    pub fn settle(&mut self, survey: &Survey) {
        let Some(layout) = &mut self.layout else { return };
        for column in &mut layout.columns {
            column.cells.include(survey.cells.get(&column.name.to_lowercase()).copied().unwrap_or_default());
        }
        if !survey.are_labels_ids {
            layout.forgo_labels();
        }
    }
}

impl Surveyor {
    pub fn new() -> Result<Self> {
        Ok(Self {
            cells: HashMap::new(),
            rows: 0,
            job: Resources::new().threads(1).start()?,
            labels: Sorter::new(&Folder::scratch(), 0, LABEL_MEMORY),
            are_row_numbers: true,
            next_number: 0,
        })
    }

    /// Labels could clash with the id of any record, so if any input has them, all the ids are noted.
    pub fn survey(&mut self, mut table: Table, notes_ids: bool, context: &Context) -> Result<()> {
        let mut layout = table.layout.take();
        let mut open = layout.as_ref().map_or(Vec::new(), |layout| table.open_places(layout));
        let mut row_number = 0;
        while (notes_ids || !open.is_empty()) && table.rows.advance()? {
            self.rows += 1;
            if self.rows.is_multiple_of(REPORT_EVERY) {
                context.resources.report(Progress { stage: "surveying", done: self.rows, total: None })?;
            }
            // A row that is at fault will be refused or skipped, so it must not change a column.
            let Ok(Some(row)) = table.rows.row(context) else { continue };
            let mut id = row.id;
            if let (Value::Object(members), Some(layout)) = (row.value, &mut layout) {
                open.retain(|&place| {
                    let cells = &mut layout.columns[place].cells;
                    if let Some((_, Value::Cell(text, notation))) = members.get(place) {
                        cells.note(text, *notation);
                    }
                    !cells.is_settled()
                });
                id = layout.id_path().filter(|_| notes_ids).and_then(|path| Members::new(members).take(path).ok());
            }
            if notes_ids {
                self.note_id(id, row_number)?;
            }
            row_number += 1;
        }
        for column in layout.iter().flat_map(|layout| &layout.columns) {
            self.cells.entry(column.name.to_lowercase()).or_default().include(column.cells);
        }
        Ok(())
    }

    fn note_id(&mut self, label: Option<Value>, row_number: u64) -> Result<()> {
        let label = label.and_then(|label| match label {
            Value::Cell(text, _) => Some(cell::integer(&text).map_or_else(|| text.trim().into(), Id::Integer)),
            typed => typed.id().ok(),
        });
        self.are_row_numbers &= label.as_ref().is_none_or(|label| label.as_integer() == Some(row_number));
        let id = label.unwrap_or(Id::Integer(self.next_number));
        self.next_number = self.next_number.max(id.as_integer().map_or(0, |number| number.saturating_add(1)));
        // Strings that share a key pass for a repeat. That is very rare, and loses nothing.
        self.labels.push(lookup_key(&id), &[], &self.job)
    }

    pub fn finish(self) -> Result<Survey> {
        let mut are_labels_ids = !self.are_row_numbers;
        let mut previous = None;
        if are_labels_ids {
            self.labels.drain(&self.job, |key, _| {
                are_labels_ids &= previous.replace(key) != Some(key);
                Ok(())
            })?;
        }
        Ok(Survey { cells: self.cells, are_labels_ids })
    }
}
