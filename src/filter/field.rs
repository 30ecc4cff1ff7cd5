//! A field that records are grouped or sorted by, and the filters that pick out its groups.

use std::fmt;

use super::condition::{Expression, Test, look_up};
use super::scale::Scale;
use super::value::{Number, Value};
use super::{Filter, parse};
use crate::error::{Error, Result, ensure_option};
use crate::record::{FieldPath, Id, Payload};

pub(crate) struct Field {
    path: FieldPath,
}

/// What the records of one group have in the field.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct GroupKey(Value<'static>);

impl Field {
    pub fn parse(text: &str) -> Result<Self> {
        let path = parse::path(text, |error| error)?;
        ensure_option!(!path.has_many(), "{path} has a value for each element of a list; name a field that has one");
        Ok(Self { path })
    }

    pub fn first_name(&self) -> &str {
        self.path.first_name()
    }

    /// `None` if the record has no value there, and so belongs to no group.
    pub fn key_of(&self, id: &Id, payload: Option<&Payload>) -> Option<GroupKey> {
        look_up(&self.path, id, payload)
            .pop()
            .filter(|value| *value != Value::Null)
            .map(|value| GroupKey(value.canonical()))
    }

    /// Bytes that sort as the field's values do on their scale. `None` if it is absent, null or empty. False and true
    /// are 0 and 1, and a string is the number, date or duration that it spells, if any.
    pub fn sort_key(&self, id: Option<&Id>, payload: Option<&Payload>) -> Result<Option<(Scale, Vec<u8>)>> {
        let Some(id) = id.or((!self.path.is_id()).then_some(&Id::Integer(0))) else { return Ok(None) };
        let value = match look_up(&self.path, id, payload).pop().unwrap_or(Value::Null) {
            Value::Bool(flag) => Value::Number(Number::whole(flag.into())),
            Value::Text(text) if text.is_empty() => Value::Null,
            Value::Text(text) => Number::parse(&text).map_or(Value::Text(text), Value::Number),
            Value::Compound(_) => {
                return Err(Error::BadRecord(format!(
                    "{self} is a list or an object, which has no order; name a value in it"
                )));
            }
            value => value,
        };
        let key_on = |scale: Scale| Some((scale, scale.key(&value)?.into_owned()));
        Ok([Scale::Number, Scale::Date, Scale::Duration, Scale::Text].into_iter().find_map(key_on))
    }

    /// The records of these groups; or, if `is_negated`, all the others. With no groups, it fails if no record has the
    /// field.
    pub fn among<'a>(&self, keys: impl Iterator<Item = &'a GroupKey>, is_negated: bool) -> Filter {
        let choices: Vec<Value> = keys.map(|key| key.0.clone()).collect();
        let must_exist = choices.is_empty();
        let mut expression = Expression::of_test(self.path.clone(), Test::one_of(choices), is_negated);
        expression.expectations[0].must_exist = must_exist;
        Filter::of_expression(expression)
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits;

    fn value_at(path: &str, json: &str) -> Result<Option<GroupKey>> {
        Ok(Field::parse(path)?.key_of(&0.into(), Some(&Payload::parse(json)?)))
    }

    #[test]
    fn a_name_in_backticks_may_hold_a_dot() {
        assert_eq!(value_at("a.`b.c`", r#"{"a": {"b.c": 7}}"#).unwrap(), Some(GroupKey(Value::of("7"))));
        assert!(value_at("`a` `b`", "{}").is_err());
    }

    #[test]
    fn a_path_has_a_limit_of_bytes_and_of_names() {
        let long = |bytes: usize| format!("{}.b", "a".repeat(bytes - 1));
        let deep = |names| vec!["a"; names].join(".");
        assert!(Field::parse(&long(limits::PATH_BYTES)).is_ok() && Field::parse(&deep(limits::NESTING)).is_ok());
        assert!(Field::parse(&long(limits::PATH_BYTES + 1)).is_err());
        assert!(Field::parse(&deep(limits::NESTING + 1)).is_err());
    }

    #[test]
    fn an_empty_string_sorts_as_an_absent_value_does() {
        let payload = Payload::parse(r#"{"a": ""}"#).unwrap();
        assert!(Field::parse("a").unwrap().sort_key(None, Some(&payload)).unwrap().is_none());
    }
}
