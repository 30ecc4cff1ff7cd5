//! Some rows of a typed table, held by columns.

use std::collections::HashSet;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::FieldRef;

use super::arrow::values::value_at;
use super::cell::Field;
use super::context::Context;
use super::table::{SAMPLE_ROWS, Table};
use super::value::Value;

/// Named columns of one length.
#[derive(Default)]
pub struct Frame {
    columns: Vec<(String, Column)>,
    rows: usize,
    /// The columns that hold a pandas index.
    index_levels: Vec<String>,
}

enum Column {
    Arrow(FieldRef, ArrayRef),
    Values(Vec<Value>),
}

impl Frame {
    /// The columns of an Arrow batch, of which those in `index_levels` hold a pandas index.
    pub(super) fn of_batch(batch: &RecordBatch, index_levels: Vec<String>) -> Self {
        let schema = batch.schema_ref();
        let named = |(field, array): (&FieldRef, &ArrayRef)| {
            (field.name().clone(), Column::Arrow(field.clone(), array.clone()))
        };
        Self {
            columns: schema.fields().iter().zip(batch.columns()).map(named).collect(),
            rows: batch.num_rows(),
            index_levels,
        }
    }

    /// Puts a column before the one at `place`. It must be as long as the others.
    pub fn insert(&mut self, place: usize, name: String, values: Vec<Value>) {
        debug_assert!(self.columns.is_empty() || values.len() == self.rows);
        self.rows = values.len();
        self.columns.insert(place.min(self.columns.len()), (name, Column::Values(values)));
    }

    /// The same, for a level of a pandas index.
    pub fn insert_index(&mut self, name: String, labels: Vec<Value>) {
        self.index_levels.push(name.clone());
        self.insert(self.columns.len(), name, labels);
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Each row as an object.
    pub fn objects(&self) -> Vec<Value> {
        let object = |row| self.row(row).into_iter().map(|field| (field.name.into_owned(), field.cell)).collect();
        (0..self.rows).map(|row| Value::Object(object(row))).collect()
    }

    /// The values of its first column.
    pub fn first_column(&self) -> Vec<Value> {
        self.columns.first().map_or(Vec::new(), |(_, column)| (0..self.rows).map(|row| column.value(row)).collect())
    }

    pub(super) fn row(&self, row: usize) -> Vec<Field<'_, Value>> {
        self.columns.iter().map(|(name, column)| Field { name: name.into(), cell: column.value(row) }).collect()
    }

    /// The table that these rows start.
    pub(super) fn table(&self, context: &Context) -> Result<Table, String> {
        let mut seen = HashSet::new();
        if let Some((name, _)) = self.columns.iter().find(|(name, _)| !seen.insert(name)) {
            return Err(format!("two of its columns are named {name:?}; rename one"));
        }
        let sample: Vec<_> = (0..self.rows.min(SAMPLE_ROWS)).map(|row| self.row(row)).collect();
        Table::of(&sample, &self.index_levels, context)
    }
}

impl Column {
    #[inline]
    fn value(&self, row: usize) -> Value {
        match self {
            Self::Arrow(field, array) => value_at(field, array.as_ref(), row),
            Self::Values(values) => values.get(row).cloned().unwrap_or(Value::Null),
        }
    }
}
