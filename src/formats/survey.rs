//! What can be known only from a pass over all the inputs: the type of each CSV column, and whether the labels of a
//! pandas index could be ids.

use std::collections::HashMap;

use super::column_type::ColumnType;
use super::context::Context;
use super::table::Table;
use crate::error::Result;
use crate::job::{Job, Progress, Resources};
use crate::record::Id;
use crate::storage::{Folder, Sorter, lookup_key};

/// Labels that take more memory than this are sorted on disk. It fits in the least budget beside all else.
const LABEL_MEMORY: usize = 4 << 20;
/// Rows between reports of progress: some milliseconds of work.
const REPORT_EVERY: u64 = 4096;

#[derive(Default)]
pub(super) struct Survey {
    column_types: HashMap<String, ColumnType>,
    labels: Labels,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Labels {
    Distinct,
    /// Each input counts from 0, so they say nothing that numbering would not, and would clash with any other's.
    RowNumbers,
    Repeated,
    /// The input can be read only once.
    #[default]
    Unchecked,
}

impl Survey {
    pub fn column_type(&self, name: &str) -> ColumnType {
        self.column_types.get(name).copied().unwrap_or_default()
    }

    /// A label that came twice as an id would replace a record.
    pub fn settle_labels(&self, table: &mut Table, context: &Context) {
        if !table.has_labels() || self.labels == Labels::Distinct {
            return;
        }
        table.forgo_labels();
        match self.labels {
            Labels::Repeated => context.tell_once("the records are numbered, since labels of the pandas index repeat"),
            Labels::Unchecked => context.tell_once(
                "the records are numbered, since the pandas index of a stream cannot be checked for labels that \
                 repeat; to make it the ids, name it with the id-field option",
            ),
            Labels::Distinct | Labels::RowNumbers => {}
        }
    }
}

/// Gathers a [`Survey`], an input at a time.
pub(super) struct Surveyor<'a> {
    resources: &'a Resources,
    rows: u64,
    column_types: HashMap<String, ColumnType>,
    job: Job,
    labels: Sorter,
    /// The labels of the current input so far.
    labels_here: u64,
    are_row_numbers: bool,
    /// The id that a record without one would get.
    next_number: u64,
}

impl<'a> Surveyor<'a> {
    pub fn new(resources: &'a Resources) -> Result<Self> {
        Ok(Self {
            resources,
            rows: 0,
            column_types: HashMap::new(),
            job: Resources::new().threads(1).start()?,
            labels: Sorter::new(&Folder::scratch(&std::env::temp_dir()), 0, LABEL_MEMORY),
            labels_here: 0,
            are_row_numbers: true,
            next_number: 0,
        })
    }

    pub fn start_input(&mut self) {
        self.labels_here = 0;
    }

    /// Fails if the user has asked to stop.
    pub fn count_row(&mut self) -> Result<()> {
        self.rows += 1;
        if self.rows.is_multiple_of(REPORT_EVERY) {
            self.resources.report(Progress { stage: "surveying", done: self.rows, total: None })?;
        }
        Ok(())
    }

    pub fn note_type(&mut self, name: &str, column_type: ColumnType) {
        let all = self.column_types.entry(name.to_owned()).or_default();
        *all = all.and(column_type);
    }

    pub fn note_label(&mut self, label: &Id) -> Result<()> {
        self.are_row_numbers &= label.as_integer() == Some(self.labels_here);
        self.labels_here += 1;
        self.note_id(label)
    }

    /// For a record that has no id, and whose number a label might clash with.
    pub fn note_numbered(&mut self) -> Result<()> {
        self.note_id(&Id::Integer(self.next_number))
    }

    fn note_id(&mut self, id: &Id) -> Result<()> {
        if let Some(number) = id.as_integer() {
            self.next_number = self.next_number.max(number.saturating_add(1));
        }
        // Strings that share a key pass for a repeat. That is very rare, and loses nothing.
        self.labels.push(lookup_key(id), &[], &self.job)
    }

    pub fn finish(self) -> Result<Survey> {
        let mut labels = if self.are_row_numbers { Labels::RowNumbers } else { Labels::Distinct };
        if labels == Labels::Distinct {
            let mut previous = None;
            self.labels.drain(&self.job, |key, _| {
                if previous.replace(key) == Some(key) {
                    labels = Labels::Repeated;
                }
                Ok(())
            })?;
        }
        Ok(Survey { column_types: self.column_types, labels })
    }
}
