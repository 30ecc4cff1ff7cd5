//! A field that records are grouped by, and the filters that pick out its groups.

use std::sync::Arc;

use super::condition::{Condition, Expression, Literal, look_up};
use super::value::Value;
use super::{Filter, Rule, parse};
use crate::error::Result;
use crate::record::{Id, Payload};

pub(crate) struct Field {
    path: Vec<String>,
}

/// What the records of one group have in the field. Those that lack it are the group of null.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct GroupKey(Value<'static>);

impl Field {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self { path: parse::path(text)? })
    }

    pub fn key_of(&self, id: &Id, payload: Option<&Payload>) -> GroupKey {
        GroupKey(look_up(&self.path, id, payload).map_or(Value::Null, Value::into_owned))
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
