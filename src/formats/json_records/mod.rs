//! One JSON value as a record: an object with named fields, or a bare item.

pub(super) mod array;
pub(super) mod lines;

use serde_json::value::RawValue;

use super::cell::Cell;
use super::context::Context;
use super::json::{Json, Object, repair, strings};
use super::table::Table;
use crate::error::{Error, Result};
use crate::record::{ItemKind, Record};

/// The table that these values start. Those that are no objects play no part, and are judged when their turn comes.
fn table_of<'a>(values: impl Iterator<Item = &'a [u8]>, context: &Context) -> Result<Table, String> {
    let mut mended = Vec::new();
    for value in values.filter_map(|value| str::from_utf8(value).ok()) {
        let json = repair::lone_surrogates(value.trim().trim_start_matches('\u{FEFF}'), context);
        if json.starts_with('{') {
            mended.push(repair::non_finite_numbers(&json, "null").unwrap_or(json.into_owned()));
        }
    }
    let objects = mended.iter().filter_map(|json| serde_json::from_str(json).ok());
    let sample: Vec<_> = objects.map(|Object(fields)| fields).collect();
    Table::of(&sample, &[], context)
}

pub(super) fn record(json: &str, table: &mut Table, context: &Context) -> Result<Record> {
    let json = repair::lone_surrogates(json.trim(), context);
    let error = match parse(&json, table, context) {
        Ok(record) => return Ok(record),
        Err(error) => error,
    };

    // NaN and Infinity are rare, so they are looked for only once the parsing has failed.
    let Some(with_nulls) = repair::non_finite_numbers(&json, "null") else { return Err(error) };
    let mut record = parse(&with_nulls, table, context)?;
    // In a vector, null may mark a missing coordinate, and an infinity must not pass for one.
    if record.item.kind() == ItemKind::Vector
        && let Some(with_overflows) = repair::non_finite_numbers(&json, "1e999")
    {
        record.item = parse(&with_overflows, table, context)?.item;
    }
    context.tell_once("NaN and Infinity are not JSON; in payloads they are read as null");
    Ok(record)
}

fn parse(json: &str, table: &mut Table, context: &Context) -> Result<Record> {
    if json.starts_with('{') {
        let fields = match strings::members(json) {
            Some(fields) => fields,
            None => serde_json::from_str::<Object>(json).map_err(invalid)?.0,
        };
        return table.record(fields, context);
    }
    let raw: &RawValue = serde_json::from_str(json).map_err(invalid)?;
    let value = Json(raw.get());
    let kind = value.content().kind_to_read(context);
    value.item(kind, context).map(Record::new)
}

/// The parser sees one record alone, so its "line 1" would contradict the line that the error is said to be on.
fn invalid(cause: serde_json::Error) -> Error {
    Error::BadRecord(format!("it is not valid JSON: {}", cause.to_string().replace("line 1 column", "character")))
}
