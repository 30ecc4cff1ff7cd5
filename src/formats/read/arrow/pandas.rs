//! What pandas says of a frame in the metadata of an Arrow schema: its index, and its periods.

use std::sync::Arc;

use arrow_array::{Int64Array, RecordBatch, RecordBatchIterator};
use arrow_schema::{ArrowError, DataType, Field, Schema};
use serde_json::{Value as Json, json};

use super::Batches;
use crate::error::Result;
use crate::formats::table::names::is_named;
use crate::formats::table::{Value, calendar};

/// The column that pandas keeps an index in, if it has no name.
const UNNAMED: &str = "__index_level_0__";

/// Metadata that cannot be understood describes nothing.
fn description(schema: &Schema) -> Json {
    schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
}

/// The columns that hold the index.
pub fn index_levels(schema: &Schema) -> Vec<String> {
    let description = description(schema);
    let names = description["index_columns"].as_array().into_iter().flatten().filter_map(Json::as_str);
    names.filter(|name| schema.column_with_name(name).is_some()).map(String::from).collect()
}

/// An index that pandas has stored as a range, and not as a column.
#[derive(serde::Deserialize)]
pub struct LabelRange {
    name: Option<String>,
    start: i64,
    stop: i64,
    step: i64,
}

impl LabelRange {
    /// `None` if there is none, or it only counts the rows from 0. A table that was cut down keeps the range that it
    /// had, which then says nothing, so `count_rows` is asked if there is one.
    pub fn of(schema: &Schema, count_rows: impl FnOnce() -> Result<Option<u64>>) -> Result<Option<Self>> {
        let stored = serde_json::from_value::<[Self; 1]>(description(schema)["index_columns"].take());
        let Ok([range]) = stored else { return Ok(None) };
        let [start, stop, step] = [range.start, range.stop, range.step].map(i128::from);
        let counts_rows = start == 0 && step == 1 && !is_named(range.column(), "id");
        if step == 0 || counts_rows || schema.column_with_name(range.column()).is_some() {
            return Ok(None);
        }
        let len = ((stop - start + step - step.signum()) / step).max(0);
        Ok((count_rows()? == Some(len as u64)).then_some(range))
    }

    fn column(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED)
    }

    /// The batches with the labels as a column, which pandas takes for their index whichever rows are left out.
    pub fn add_to(self, batches: Batches) -> Batches {
        let schema = batches.schema();
        let mut description = description(&schema);
        description["index_columns"] = json!([self.column()]);
        if let Some(columns) = description["columns"].as_array_mut() {
            columns.push(json!({
                "name": self.name,
                "field_name": self.column(),
                "pandas_type": "int64",
                "numpy_type": "int64",
                "metadata": null,
            }));
        }
        let mut metadata = schema.metadata().clone();
        metadata.insert("pandas".to_owned(), description.to_string());
        let fields = [schema.fields(), &[Arc::new(Field::new(self.column(), DataType::Int64, false))][..]].concat();
        let schema = Arc::new(Schema::new_with_metadata(fields, metadata));

        let mut labels = (0..).map(move |row: i64| self.start.wrapping_add(row.wrapping_mul(self.step)));
        let labelled_schema = schema.clone();
        let label = move |batch: Result<RecordBatch, ArrowError>| {
            let batch = batch?;
            let labels = Int64Array::from_iter_values(labels.by_ref().take(batch.num_rows()));
            RecordBatch::try_new(labelled_schema.clone(), [batch.columns(), &[Arc::new(labels) as _]].concat())
        };
        Box::new(RecordBatchIterator::new(batches.map(label), schema))
    }
}

/// As pandas prints it. It is stored as the number of periods since 1970.
pub fn period(field: &Field, number: i64) -> Value<'static> {
    let about: Json = field.extension_type_metadata().and_then(|it| serde_json::from_str(it).ok()).unwrap_or_default();
    let of_year = |periods: i64| (number.div_euclid(periods).saturating_add(1970), number.rem_euclid(periods) + 1);
    let on_the_clock = |seconds: i128, cut: usize| {
        let written = calendar::date_time(i128::from(number) * seconds * 1_000_000_000).replace('T', " ");
        written[..written.len() - cut].to_owned()
    };
    let text = match about["freq"].as_str().unwrap_or_default() {
        "Y-DEC" | "A-DEC" => of_year(1).0.to_string(),
        "Q-DEC" => format!("{}Q{}", of_year(4).0, of_year(4).1),
        "M" => format!("{}-{:02}", of_year(12).0, of_year(12).1),
        "D" => calendar::date(number),
        "h" | "H" => on_the_clock(3600, ":00".len()),
        "min" | "T" => on_the_clock(60, ":00".len()),
        "s" | "S" => on_the_clock(1, 0),
        other => return Value::Unfit(format!("periods of {other:?} cannot be read; save them with astype(str)")),
    };
    Value::Text(text.into())
}
