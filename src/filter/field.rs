//! A field that records are grouped or sorted by, and the filters that pick out its groups.

use std::sync::Arc;

use super::condition::{Condition, Expression, Literal, look_up};
use super::scale::Scale;
use super::value::{self, Number, Value};
use super::{Filter, Rule, parse};
use crate::error::{Error, Result};
use crate::record::{Id, Payload};

pub(crate) struct Field {
    path: Vec<String>,
}

/// What the records of one group have in the field. Those that lack it are the group of null.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct GroupKey(Value<'static>);

impl Field {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self { path: parse::path(text, |error| error)? })
    }

    pub fn key_of(&self, id: &Id, payload: Option<&Payload>) -> GroupKey {
        GroupKey(look_up(&self.path, id, payload).map_or(Value::Null, Value::into_owned))
    }

    /// Bytes that sort as the field's values do on their scale. `None` if it is absent, null or empty. False and true
    /// are 0 and 1, and a string is the number or date that it spells, if any.
    pub fn sort_key(&self, id: Option<&Id>, payload: Option<&Payload>) -> Result<Option<(Scale, Vec<u8>)>> {
        let found = match id {
            Some(id) => look_up(&self.path, id, payload),
            None => payload.and_then(|payload| value::field(payload.as_str(), &self.path)),
        };
        let value = match found.unwrap_or(Value::Null) {
            Value::Bool(flag) => Value::Number(Number::whole(flag.into())),
            Value::Text(text) if text.is_empty() => Value::Null,
            Value::Text(text) => Number::parse(&text).map_or(Value::Text(text), Value::Number),
            Value::Compound(_) => {
                let path = self.path.join(".");
                return Err(Error::BadRecord(format!(
                    "{path} is a list or an object, which has no order; name a value in it"
                )));
            }
            value => value,
        };
        let key_on = |scale: Scale| Some((scale, scale.key(&value)?.into_owned()));
        Ok([Scale::Number, Scale::Date, Scale::Text].into_iter().find_map(key_on))
    }

    /// The records of these groups; or, if `is_negated`, of all the others. It fails if no record has the field.
    pub fn among<'a>(&self, keys: impl Iterator<Item = &'a GroupKey>, is_negated: bool) -> Filter {
        let choices: Vec<Literal> = keys.map(|key| Literal::Value(key.0.clone())).collect();
        let is_checked = choices.is_empty();
        let condition = Condition::one_of(0, choices).negated_if(is_negated);
        let text = format!("{:?} {condition:?}", self.path);
        Filter(Rule::Expression(Arc::new(Expression { text, fields: vec![self.path.clone()], condition, is_checked })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits;

    fn value_at(path: &str, json: &str) -> Result<GroupKey> {
        Ok(Field::parse(path)?.key_of(&0.into(), Some(&Payload::parse(json)?)))
    }

    #[test]
    fn a_name_in_backticks_may_hold_a_dot() {
        assert_eq!(value_at("a.`b.c`", r#"{"a": {"b.c": 7}}"#).unwrap(), GroupKey(Value::of("7")));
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
