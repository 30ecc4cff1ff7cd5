//! Filters, which users give as text or as dicts.

use nearkin::Filter;
use nearkin::formats::memory::Value;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::error::{OptionError, OrRaise};
use crate::values::value;

/// One filter, or a list of those that must all hold.
pub fn all_of(given: &Bound<PyAny>) -> PyResult<Vec<Filter>> {
    match given.cast::<PyList>() {
        Ok(list) if !list.is_empty() => list.iter().map(|each| filter(&each)).collect(),
        _ => Ok(vec![filter(given)?]),
    }
}

pub fn filter(given: &Bound<PyAny>) -> PyResult<Filter> {
    let text = match value(given)? {
        Value::Text(expression) => expression.into_owned(),
        object @ Value::Object(_) => as_literal(object)
            .json()
            .map_err(|error| OptionError::new_err(format!("the filter cannot be used: {error}")))?,
        _ => return Err(OptionError::new_err(r#"give where as a str or a dict, as in where={"year": 2020}"#)),
    };
    Filter::parse(&text).or_raise()
}

/// In a payload a date or a duration is a string and an infinity is null, but a filter must tell them from those.
fn as_literal(value: Value) -> Value {
    match value {
        Value::Date(_) | Value::DateTime(_) | Value::Instant(_) => Value::Object(vec![("$date".into(), value)]),
        Value::Duration(_) => Value::Object(vec![("$duration".into(), value)]),
        Value::Float64(number) if number.is_infinite() => Value::Digits(format!("{}e999", number.signum()).into()),
        Value::Floats64(numbers) => as_literal(Value::List(numbers.into_iter().map(Value::Float64).collect())),
        Value::List(values) | Value::Set(values) => Value::List(values.into_iter().map(as_literal).collect()),
        Value::Object(members) if members.iter().all(|(name, _)| name != "$date" && name != "$duration") => {
            Value::Object(members.into_iter().map(|(name, value)| (name, as_literal(value))).collect())
        }
        other => other,
    }
}
