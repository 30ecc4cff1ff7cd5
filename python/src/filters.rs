//! Filters, which users give as text or as dicts.

use nearkin::Filter;
use nearkin::formats::memory::{self, Value};
use pyo3::prelude::*;

use crate::error::{OptionError, OrRaise};
use crate::values::value;

pub fn filter(given: &Bound<PyAny>) -> PyResult<Filter> {
    let text = match value(given)? {
        Value::Text(expression) => expression,
        object @ Value::Object(_) => memory::json(&as_literal(object))
            .map_err(|error| OptionError::new_err(format!("the filter cannot be used: {error}")))?,
        _ => return Err(OptionError::new_err(r#"give where as a str or a dict, as in where={"year": 2020}"#)),
    };
    Filter::parse(&text).or_raise()
}

/// In a payload a date is a string and an infinity is null, but a filter must tell them from those.
fn as_literal(value: Value) -> Value {
    match value {
        Value::Date(_) | Value::DateTime(_) | Value::Instant(_) => Value::Object(vec![("$date".into(), value)]),
        Value::Float64(number) if number.is_infinite() => Value::Digits(format!("{}e999", number.signum())),
        Value::List(values) | Value::Set(values) => Value::List(values.into_iter().map(as_literal).collect()),
        Value::Object(members) if members.iter().all(|(name, _)| name != "$date") => {
            Value::Object(members.into_iter().map(|(name, value)| (name, as_literal(value))).collect())
        }
        other => other,
    }
}
