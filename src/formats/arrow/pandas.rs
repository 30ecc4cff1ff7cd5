//! The index of a pandas frame, as pandas describes it in the metadata of an Arrow schema.

use arrow_schema::Schema;
use serde::Deserialize;

use crate::formats::table::names::is_named;
use crate::formats::value::Value;

/// The column that pandas would keep an index in, if it has no name.
const UNNAMED: &str = "__index_level_0__";

#[derive(Default)]
pub(in crate::formats) struct PandasIndex {
    /// The columns that hold it.
    pub levels: Vec<String>,
    /// An index that has no column, unless it only counts the rows from 0.
    pub(super) range: Option<LabelRange>,
}

#[derive(Deserialize)]
struct Description {
    index_columns: Vec<Level>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Level {
    Column(String),
    Range { name: Option<String>, start: i64, stop: i64, step: i64 },
}

pub(super) struct LabelRange {
    pub name: String,
    start: i128,
    stop: i128,
    /// Never zero.
    step: i128,
}

impl PandasIndex {
    /// Metadata that cannot be understood describes no index.
    pub fn of(schema: &Schema) -> Self {
        let mut index = Self::default();
        let description = schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok());
        let Some(Description { index_columns }) = description else { return index };
        let has_column = |name: &str| schema.fields().iter().any(|field| field.name() == name);

        for level in index_columns {
            match level {
                Level::Column(name) if has_column(&name) => index.levels.push(name),
                Level::Column(_) => {}
                Level::Range { name, start, stop, step } => {
                    let name = name.unwrap_or(UNNAMED.into());
                    let counts_rows = start == 0 && step == 1 && !is_named(&name, "id");
                    if step != 0 && !counts_rows && !has_column(&name) {
                        index.range =
                            Some(LabelRange { name, start: start.into(), stop: stop.into(), step: step.into() });
                    }
                }
            }
        }
        index
    }
}

impl LabelRange {
    /// As Python counts a `range`.
    pub fn len(&self) -> u64 {
        ((self.stop - self.start + self.step - self.step.signum()) / self.step).max(0) as u64
    }

    pub fn label(&self, row: u64) -> Value {
        Value::Integer(self.start + i128::from(row) * self.step)
    }
}
