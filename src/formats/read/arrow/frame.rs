//! Some rows of a typed table, held by columns.

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::FieldRef;

use super::values::value_at;
use crate::formats::read::Heading;
use crate::formats::table::{Value, names};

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
    Values(Vec<Value<'static>>),
}

impl Frame {
    pub(super) fn of_batch(batch: &RecordBatch, index_levels: &[String]) -> Self {
        let named = |(field, array): (&FieldRef, &ArrayRef)| {
            (field.name().clone(), Column::Arrow(field.clone(), array.clone()))
        };
        let columns = batch.schema_ref().fields().iter().zip(batch.columns()).map(named).collect();
        Self { columns, rows: batch.num_rows(), index_levels: index_levels.to_vec() }
    }

    /// Puts a column before the one at `place`. It must be as long as the others.
    pub fn insert(&mut self, place: usize, name: String, values: Vec<Value<'static>>) {
        debug_assert!(self.columns.is_empty() || values.len() == self.rows);
        self.rows = values.len();
        self.columns.insert(place.min(self.columns.len()), (name, Column::Values(values)));
    }

    /// The same, for a level of a pandas index.
    pub fn insert_index(&mut self, name: String, labels: Vec<Value<'static>>) {
        self.index_levels.push(name.clone());
        self.insert(self.columns.len(), name, labels);
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// One of them, as an object.
    pub fn row(&self, row: usize) -> Value<'_> {
        Value::Object(self.columns.iter().map(|(name, column)| (name.into(), column.value(row))).collect())
    }

    /// The values of its first column.
    pub fn first_column(&self) -> Vec<Value<'static>> {
        self.columns.first().map_or(Vec::new(), |(_, column)| (0..self.rows).map(|row| column.value(row)).collect())
    }

    pub(in crate::formats) fn heading(&self) -> Result<Heading, String> {
        names::check_distinct(self.columns.iter().map(|(name, _)| name.as_str()))?;
        Ok(Heading { is_typed: true, index_levels: self.index_levels.clone(), ..Heading::default() })
    }
}

impl Column {
    #[inline]
    fn value(&self, row: usize) -> Value<'static> {
        match self {
            Self::Arrow(field, array) => value_at(field, array.as_ref(), row),
            Self::Values(values) => values.get(row).cloned().unwrap_or_default(),
        }
    }
}
