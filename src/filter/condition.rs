//! A parsed expression, and whether a record meets it.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::kinds::Kinds;
use super::scale::{Order, Scale, starting_with};
use super::value::{self, Number, Value};
use crate::error::{Result, ensure_option};
use crate::limits;
use crate::record::{Id, Payload};

pub(crate) struct Expression {
    /// Expressions with the same text pass the same records.
    pub text: String,
    /// The paths that the condition's tests refer to by number, so that each is looked up once in a record.
    pub fields: Vec<Vec<String>>,
    pub(super) condition: Condition,
    /// Whether a person wrote it, so that a field which no record has is taken for a slip.
    pub(super) is_checked: bool,
}

#[derive(Debug)]
pub(super) enum Condition {
    /// A test of the field with this number.
    Field(usize, Test),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

#[derive(Debug)]
pub(super) enum Test {
    /// The field equals one of these, which are sorted.
    OneOf(Vec<Value<'static>>),
    /// The field has a key on this scale, and in this range.
    Within(Scale, Range<Vec<u8>>),
    /// The field is a list that holds this value.
    Holds(Value<'static>),
    /// The field is a string that has this in it.
    Contains(String),
}

/// What a field is compared with.
pub(super) enum Literal {
    Value(Value<'static>),
    /// By its key.
    Date(Vec<u8>),
}

impl Literal {
    pub const NOT_A_DATE: &str =
        "this is not a date in ISO 8601; write it as \"2024-05-01\" or \"2024-05-01T09:30:00+02:00\"";

    pub fn date(text: &Value) -> Option<Self> {
        Some(Self::Date(Scale::Date.key(text)?.into_owned()))
    }
}

/// The distinct paths of an expression that is being read.
#[derive(Default)]
pub(super) struct Paths {
    pub all: Vec<Vec<String>>,
    numbers: HashMap<Vec<String>, usize>,
}

impl Paths {
    pub fn number_of(&mut self, path: &[String]) -> Result<usize> {
        if let Some(&number) = self.numbers.get(path) {
            return Ok(number);
        }
        check_path(path.iter().map(String::as_str))?;
        let number = self.all.len();
        let most = limits::FILTER_FIELDS;
        ensure_option!(number < most, "the filter names fields over the limit of {most}; keep such data in a list");
        self.numbers.insert(path.to_vec(), number);
        self.all.push(path.to_vec());
        Ok(number)
    }
}

/// Refuses a path at the first name that takes it past a limit.
pub(super) fn check_path<'a>(names: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut bytes = 0;
    for (depth, name) in names.enumerate() {
        bytes += name.len();
        ensure_option!(
            depth < limits::NESTING && bytes <= limits::PATH_BYTES,
            "a field's path is over the limit of {} names or {} bytes; is a value in the place of a field?",
            limits::NESTING,
            limits::PATH_BYTES
        );
    }
    Ok(())
}

impl Expression {
    /// Also adds to `held`, which has a place for each of the fields, what the record has there.
    pub fn passes(&self, id: &Id, payload: Option<&Payload>, held: &mut [Kinds]) -> bool {
        debug_assert_eq!(held.len(), self.fields.len());
        let mut values = Vec::with_capacity(self.fields.len());
        for (path, held) in self.fields.iter().zip(held) {
            let found = look_up(path, id, payload);
            if let Some(value) = &found {
                *held |= Kinds::of(value);
            }
            values.push(found.unwrap_or(Value::Null));
        }
        self.condition.holds(&values)
    }

    /// Refuses an expression that must be a mistake. `held` gives what all the records together have in the field of a
    /// number.
    pub fn check_fields(&self, held: impl Fn(usize) -> Kinds) -> Result<()> {
        if self.is_checked {
            for (number, (path, compared)) in self.fields.iter().zip(self.compared()).enumerate() {
                Kinds::check(&path.join("."), held(number), compared)?;
            }
        }
        Ok(())
    }

    /// For each field, the kinds of value that its tests expect.
    pub(super) fn compared(&self) -> Vec<Kinds> {
        let mut compared = vec![Kinds::default(); self.fields.len()];
        self.condition.add_compared(&mut compared);
        compared
    }
}

/// `id` is the record's id, unless its payload has a field of that name.
pub(super) fn look_up<'a>(path: &[String], id: &'a Id, payload: Option<&'a Payload>) -> Option<Value<'a>> {
    let found = payload.and_then(|payload| value::field(payload.as_str(), path));
    if found.is_some() || !is_id(path) {
        return found;
    }
    match id {
        Id::Integer(number) => Some(Value::Number(Number::whole((*number).into()))),
        Id::String(text) => Some(Value::Text(text.into())),
    }
}

pub(super) fn is_id(path: &[String]) -> bool {
    path == ["id"]
}

impl Condition {
    pub fn one_of(field: usize, choices: Vec<Literal>) -> Self {
        let mut values = Vec::new();
        let mut conditions = Vec::new();
        for choice in choices {
            match choice {
                Literal::Value(value) => values.push(value),
                Literal::Date(key) => {
                    conditions.push(Self::Field(field, Test::Within(Scale::Date, Order::Equal.range(&key))))
                }
            }
        }
        values.sort_unstable();
        values.dedup();
        conditions.push(Self::Field(field, Test::OneOf(values)));
        Self::any(conditions)
    }

    /// `None` unless the literal has an order.
    pub fn ordered(field: usize, order: Order, literal: &Literal) -> Option<Self> {
        let (scale, key) = match literal {
            Literal::Date(key) => (Scale::Date, key.into()),
            Literal::Value(number @ Value::Number(_)) => (Scale::Number, Scale::Number.key(number)?),
            Literal::Value(other) => (Scale::Text, Scale::Text.key(other)?),
        };
        Some(Self::Field(field, Test::Within(scale, order.range(&key))))
    }

    pub fn starts_with(field: usize, prefix: &str) -> Self {
        Self::Field(field, Test::Within(Scale::Text, starting_with(prefix)))
    }

    /// Ranges of one field become one, so that a narrow range is not worked out from two wide ones.
    pub fn all(conditions: Vec<Self>) -> Self {
        let mut ranges = BTreeMap::new();
        let mut others = Vec::new();
        let mut waiting = conditions;
        while let Some(condition) = waiting.pop() {
            match condition {
                Self::All(inner) => waiting.extend(inner),
                Self::Field(field, Test::Within(scale, keys)) => {
                    let shared: &mut Range<Vec<u8>> = ranges.entry((field, scale)).or_insert_with(|| keys.clone());
                    shared.start = keys.start.max(std::mem::take(&mut shared.start));
                    shared.end = keys.end.min(std::mem::take(&mut shared.end));
                }
                other => others.push(other),
            }
        }
        others.extend(ranges.into_iter().map(|((field, scale), keys)| Self::Field(field, Test::Within(scale, keys))));
        <[Self; 1]>::try_from(others).map_or_else(Self::All, |[only]| only)
    }

    pub fn any(conditions: Vec<Self>) -> Self {
        <[Self; 1]>::try_from(conditions).map_or_else(Self::Any, |[only]| only)
    }

    pub fn negated_if(self, is_negated: bool) -> Self {
        if is_negated { Self::Not(Box::new(self)) } else { self }
    }

    fn holds(&self, values: &[Value]) -> bool {
        match self {
            Self::Field(number, test) => test.passes(&values[*number]),
            Self::Not(condition) => !condition.holds(values),
            Self::All(conditions) => conditions.iter().all(|condition| condition.holds(values)),
            Self::Any(conditions) => conditions.iter().any(|condition| condition.holds(values)),
        }
    }

    fn add_compared(&self, compared: &mut [Kinds]) {
        match self {
            Self::Field(number, test) => compared[*number] |= test.expects(),
            Self::Not(condition) => condition.add_compared(compared),
            Self::All(conditions) | Self::Any(conditions) => {
                for condition in conditions {
                    condition.add_compared(compared);
                }
            }
        }
    }
}

impl Test {
    pub fn passes(&self, value: &Value) -> bool {
        match self {
            Self::OneOf(choices) => choices.binary_search_by(|choice: &Value| choice.cmp(value)).is_ok(),
            Self::Within(scale, keys) => {
                scale.key(value).is_some_and(|key| keys.start[..] <= *key && *key < keys.end[..])
            }
            Self::Holds(element) => value.holds(element),
            Self::Contains(part) => matches!(value, Value::Text(text) if text.contains(part.as_str())),
        }
    }

    fn expects(&self) -> Kinds {
        match self {
            Self::OneOf(choices) => choices.iter().fold(Kinds::default(), |all, choice| all | Kinds::of(choice)),
            Self::Within(Scale::Number, _) => Kinds::NUMBER,
            Self::Within(Scale::Text | Scale::Date, _) | Self::Contains(_) => Kinds::TEXT,
            Self::Holds(_) => Kinds::LIST,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cmp::Ordering;

    use fastrand::Rng;
    use serde_json::{Value as Json, json};

    use super::*;
    use crate::filter::parse;

    fn scalar(random: &mut Rng) -> Json {
        let choices =
            [json!(null), json!(true), json!(false), json!(-1), json!(0), json!(2.5), json!("a"), json!("b\"")];
        random.choice(choices).unwrap()
    }

    fn payload(random: &mut Rng) -> Json {
        let mut payload = json!({});
        for name in ["a", "b", "id"] {
            let value = match random.u8(..5) {
                0 => continue,
                1 => json!([scalar(random), scalar(random)]),
                2 => json!({ "c": scalar(random) }),
                _ => scalar(random),
            };
            payload[name] = value;
        }
        payload
    }

    /// A random expression, and whether it holds of `record`, worked out on a tree of JSON.
    fn expression(record: &Json, depth: u32, random: &mut Rng) -> (String, bool) {
        if depth == 0 {
            return test(record, random);
        }
        let (left, left_holds) = expression(record, depth - 1, random);
        let (right, right_holds) = expression(record, depth - 1, random);
        match random.u8(..3) {
            0 => (format!("not ({left})"), !left_holds),
            1 => (format!("({left}) and ({right})"), left_holds && right_holds),
            _ => (format!("({left}) or ({right})"), left_holds || right_holds),
        }
    }

    fn test(record: &Json, random: &mut Rng) -> (String, bool) {
        let path = random.choice(["a", "b", "a.c", "id", "id.c", "absent"]).unwrap();
        let value = path.split('.').fold(record, |json, name| &json[name]);
        let literal = scalar(random);
        let other = scalar(random);
        let is_listed = *value == literal || *value == other;
        let is_held = value.as_array().is_some_and(|list| list.contains(&literal));

        let mut tests = vec![
            (format!("{path} in [{literal}, {other}]"), is_listed),
            (format!("{path} not in ({literal}, {other})"), !is_listed),
            (format!("{path} in []"), false),
            (format!("{literal} in {path}"), is_held),
            (format!("{literal} not in {path}"), !is_held),
        ];
        for (equals, differs) in [("=", "!="), ("==", "<>"), ("is", "is not")] {
            tests.push((format!("{path} {equals} {literal}"), *value == literal));
            tests.push((format!("{path} {differs} {literal}"), *value != literal));
        }
        if literal.is_number() || literal.is_string() {
            let order = match (value, &literal) {
                (Json::Number(a), Json::Number(b)) => a.as_f64().partial_cmp(&b.as_f64()),
                (Json::String(a), Json::String(b)) => Some(a.cmp(b)),
                _ => None,
            };
            tests.push((format!("{path} < {literal}"), order.is_some_and(Ordering::is_lt)));
            tests.push((format!("{path} <= {literal}"), order.is_some_and(Ordering::is_le)));
            tests.push((format!("{path} > {literal}"), order.is_some_and(Ordering::is_gt)));
            tests.push((format!("{path} >= {literal}"), order.is_some_and(Ordering::is_ge)));
        }
        random.choice(tests).unwrap()
    }

    #[test]
    fn random_expressions_agree_with_a_tree_of_json() {
        let mut random = Rng::with_seed(1);
        for _ in 0..3000 {
            let id = if random.bool() { Id::from(0) } else { Id::from("a") };
            let mut record = payload(&mut random);
            let stored = Payload::parse(&record.to_string()).unwrap();
            record.as_object_mut().unwrap().entry("id").or_insert(json!(id));

            let (text, expected) = expression(&record, random.u32(..3), &mut random);
            let parsed = parse::expression(&text).unwrap();
            let mut held = vec![Kinds::default(); parsed.fields.len()];
            assert_eq!(parsed.passes(&id, Some(&stored), &mut held), expected, "{text} of {id} with {stored}");
        }
    }

    #[test]
    fn a_mistaken_filter_is_told_from_one_that_matches_nothing() {
        let payload = Payload::parse(r#"{"year": 2020, "tags": ["a"], "author": {}, "gap": null}"#).unwrap();
        let check = |text: &str| {
            let parsed = parse::expression(text).unwrap();
            let mut held = vec![Kinds::default(); parsed.fields.len()];
            parsed.passes(&0.into(), Some(&payload), &mut held);
            parsed.check_fields(|field| held[field])
        };

        for text in ["year = 1", "year = null", "year in ['2020', 1]", "gap = 1", "'b' in tags", "id = 9"] {
            assert!(check(text).is_ok(), "{text}");
        }
        let mistakes = [
            ("yaer = 1", "no record has the field yaer"),
            ("not year = '2020'", "expects strings in the field year, which holds numbers"),
            ("tags = 'a'", "write VALUE in tags"),
            ("author = 'a'", "as in author.NAME"),
            ("1 in year", "write year = VALUE"),
        ];
        for (text, advice) in mistakes {
            assert!(check(text).unwrap_err().to_string().contains(advice), "{text}");
        }
    }
}
