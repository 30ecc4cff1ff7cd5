//! A parsed expression, and whether a record meets it.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use super::expectation::Expectation;
use super::kinds::Kinds;
use super::scale::{Order, Scale, starting_with};
use super::value::{Number, Value};
use crate::error::{Result, ensure_option};
use crate::limits;
use crate::record::{FieldPath, Id, Payload, Step};

pub(crate) struct Expression {
    /// The paths that the condition's tests refer to by number, so that each is looked up once in a record.
    pub fields: Vec<FieldPath>,
    pub(super) condition: Condition,
    /// One for each field.
    pub(super) expectations: Vec<Expectation>,
}

/// Where a filter came from, which says what counts as a slip in it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Author {
    Person,
    /// It may name a field that no record has yet.
    Program,
}

#[derive(Debug)]
pub(super) enum Condition {
    /// A test of the field with this number.
    Field(usize, Test),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

#[derive(Clone, Debug)]
pub(super) enum Test {
    /// The field equals one of these, which are [canonical](Value::canonical) and sorted.
    OneOf(Arc<[Value<'static>]>),
    /// The field has a key on this scale, and in this range.
    Within(Scale, Range<Vec<u8>>),
    /// The field is a string that has this in it.
    Contains(String),
    /// The field is a list, with an element that passes.
    Element(Box<Test>),
    Either(Box<[Test; 2]>),
    /// The record has the field, if only as null.
    Present,
}

/// What a field is compared with.
pub(super) enum Literal {
    Value(Value<'static>),
    /// A date or a duration, by its key.
    Spelt(Scale, Vec<u8>),
}

impl Literal {
    /// The words that stand before a string, with the scale that they put it on.
    pub const SPELT: [(&str, Scale); 2] = [("date", Scale::Date), ("duration", Scale::Duration)];

    /// The error says how to write one.
    pub fn spelt(scale: Scale, text: &Value) -> Result<Self, &'static str> {
        let fault = if scale == Scale::Date {
            "this is not a date in ISO 8601; write it as \"2024-05-01\" or \"2024-05-01T09:30:00+02:00\""
        } else {
            "this is not a duration in ISO 8601; write it as \"PT90M\" or \"P2DT12H\""
        };
        Ok(Self::Spelt(scale, scale.key(text).ok_or(fault)?.into_owned()))
    }
}

/// The distinct paths of an expression that is being read.
#[derive(Default)]
pub(super) struct Paths {
    pub all: Vec<FieldPath>,
    numbers: HashMap<FieldPath, usize>,
}

impl Paths {
    pub fn number_of(&mut self, path: &FieldPath) -> Result<usize> {
        if let Some(&number) = self.numbers.get(path) {
            return Ok(number);
        }
        let path = checked_path(path.0.iter().cloned())?;
        let number = self.all.len();
        let most = limits::FILTER_FIELDS;
        ensure_option!(number < most, "the filter names fields over the limit of {most}; keep such data in a list");
        self.numbers.insert(path.clone(), number);
        self.all.push(path);
        Ok(number)
    }
}

/// Refuses a path at the first step that takes it past a limit.
pub(super) fn checked_path(steps: impl IntoIterator<Item = Step>) -> Result<FieldPath> {
    let mut path = FieldPath::default();
    let mut bytes = 0;
    for step in steps {
        if let Step::Member(name) = &step {
            bytes += name.len();
        }
        ensure_option!(
            path.0.len() < limits::NESTING && bytes <= limits::PATH_BYTES,
            "a field's path is over the limit of {} names or {} bytes; is a value in the place of a field?",
            limits::NESTING,
            limits::PATH_BYTES
        );
        path.0.push(step);
    }
    Ok(path)
}

impl Expression {
    pub(super) fn new(fields: Vec<FieldPath>, condition: Condition, author: Author) -> Self {
        let mut expectations = vec![Expectation::default(); fields.len()];
        condition.add_expectations(false, author, &mut expectations);
        Self { fields, condition, expectations }
    }

    /// One test of one field, with no slip to look for.
    pub(super) fn of_test(field: FieldPath, test: Test, is_negated: bool) -> Self {
        let condition = Condition::Field(0, test).negated_if(is_negated);
        Self { fields: vec![field], condition, expectations: vec![Expectation::default()] }
    }

    /// Also adds to `held`, which has a place for each of the fields, enough of what the record has there to
    /// [check](Expression::check_fields) them.
    pub fn passes(&self, id: &Id, payload: Option<&Payload>, held: &mut [Kinds]) -> bool {
        debug_assert_eq!(held.len(), self.fields.len());
        let values: Vec<Vec<Value>> = self.fields.iter().map(|path| look_up(path, id, payload)).collect();
        for ((values, held), expectation) in values.iter().zip(held).zip(&self.expectations) {
            if !expectation.is_met_by(*held) {
                values.iter().for_each(|value| *held |= Kinds::of(value));
            }
        }
        self.condition.holds(&values)
    }

    /// Refuses an expression that must be a mistake. `held` gives what all the records together have in the field of a
    /// number.
    pub fn check_fields(&self, held: impl Fn(usize) -> Kinds) -> Result<()> {
        let mut fields = self.fields.iter().zip(&self.expectations).enumerate();
        fields.try_for_each(|(number, (path, expectation))| expectation.check(path, held(number)))
    }
}

/// The values that a path leads to. `id` is the record's id, unless its payload has a field of that name.
pub(super) fn look_up<'a>(path: &FieldPath, id: &'a Id, payload: Option<&'a Payload>) -> Vec<Value<'a>> {
    let mut found = Vec::new();
    path.for_each_in(payload.map_or("", Payload::as_str), &mut |json| found.push(Value::of(json)));
    if found.is_empty() && path.is_id() {
        found.push(match id {
            Id::Integer(number) => Value::Number(Number::whole((*number).into())),
            Id::String(text) => Value::Text(text.into()),
        });
    }
    found
}

impl Condition {
    /// The field is one of the choices, or is a list that holds one.
    pub fn one_of(field: usize, choices: Vec<Literal>) -> Self {
        let mut values = Vec::new();
        let mut tests = Vec::new();
        for choice in choices {
            match choice {
                Literal::Value(value) => values.push(value),
                Literal::Spelt(scale, key) => tests.push(Test::Within(scale, Order::Equal.range(&key))),
            }
        }
        if !values.is_empty() {
            tests.push(Test::one_of(values));
        }
        let also_in_lists = |test: Test| Test::Either(Box::new([test.clone(), Test::Element(Box::new(test))]));
        Self::any(tests.into_iter().map(|test| Self::Field(field, also_in_lists(test))).collect())
    }

    /// `None` unless the literal has an order.
    pub fn ordered(field: usize, order: Order, literal: &Literal) -> Option<Self> {
        let (scale, key) = match literal {
            Literal::Spelt(scale, key) => (*scale, key.into()),
            Literal::Value(number @ Value::Number(_)) => (Scale::Number, Scale::Number.key(number)?),
            Literal::Value(other) => (Scale::Text, Scale::Text.key(other)?),
        };
        Some(Self::Field(field, Test::Within(scale, order.range(&key))))
    }

    pub fn starts_with(field: usize, prefix: &str) -> Self {
        Self::Field(field, Test::Within(Scale::Text, starting_with(prefix)))
    }

    /// Ranges of one field become one, so that a narrow range is not worked out from two wide ones, and so that in a
    /// list they apply to the same element.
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

    /// Its outcome, if that does not depend on the record, as that of an empty list of conditions does not.
    pub fn constant(&self) -> Option<bool> {
        let (conditions, decisive) = match self {
            Self::Field(..) => return None,
            Self::Not(inner) => return inner.constant().map(|outcome| !outcome),
            Self::All(conditions) => (conditions, false),
            Self::Any(conditions) => (conditions, true),
        };
        let outcomes: Vec<Option<bool>> = conditions.iter().map(Self::constant).collect();
        if outcomes.contains(&Some(decisive)) {
            Some(decisive)
        } else {
            (!outcomes.contains(&None)).then_some(!decisive)
        }
    }

    fn holds(&self, values: &[Vec<Value>]) -> bool {
        match self {
            Self::Field(number, test) => test.passes_any(&values[*number]),
            Self::Not(condition) => !condition.holds(values),
            Self::All(conditions) => conditions.iter().all(|condition| condition.holds(values)),
            Self::Any(conditions) => conditions.iter().any(|condition| condition.holds(values)),
        }
    }

    fn add_expectations(&self, is_negated: bool, author: Author, expectations: &mut [Expectation]) {
        match self {
            Self::Field(number, test) => {
                let expectation = &mut expectations[*number];
                let kinds = test.expects().non_null();
                expectation.favours_absence |= test.passes_any(&[]) != is_negated;
                // To ask that a field be not blank says nothing of its type.
                let is_blank = test.choices() == Some(&[Value::Text("".into())]);
                for kind in kinds.each().filter(|_| is_negated && !is_blank) {
                    if !expectation.negated.contains(&kind) {
                        expectation.negated.push(kind);
                    }
                }
                if author == Author::Person {
                    // A flag such as `deleted` is often asked about before any record has it.
                    expectation.must_exist |= !(is_negated && test.choices() == Some(&[Value::Bool(true)]));
                    expectation.any_of |= kinds;
                }
            }
            Self::Not(condition) => condition.add_expectations(!is_negated, author, expectations),
            Self::All(conditions) | Self::Any(conditions) => {
                for condition in conditions {
                    condition.add_expectations(is_negated, author, expectations);
                }
            }
        }
    }
}

impl Test {
    pub fn one_of(choices: impl IntoIterator<Item = Value<'static>>) -> Self {
        let canonical =
            |choice: Value<'static>| if let Value::Compound(_) = choice { choice.canonical() } else { choice };
        let mut choices: Vec<Value> = choices.into_iter().map(canonical).collect();
        choices.sort_unstable();
        choices.dedup();
        Self::OneOf(choices.into())
    }

    /// The field is a list that holds this value.
    pub fn holding(element: Value<'static>) -> Self {
        Self::Element(Box::new(Self::one_of([element])))
    }

    /// For all that a path leads to. A field that is absent is null.
    pub fn passes_any(&self, values: &[Value]) -> bool {
        if values.is_empty() {
            return !matches!(self, Self::Present) && self.passes(&Value::Null);
        }
        values.iter().any(|value| self.passes(value))
    }

    pub fn passes(&self, value: &Value) -> bool {
        match self {
            // Lists and objects sort last, so the last choice shows whether there are any.
            Self::OneOf(choices) if matches!(value, Value::Compound(_)) => {
                matches!(choices.last(), Some(Value::Compound(_))) && choices.binary_search(&value.canonical()).is_ok()
            }
            Self::OneOf(choices) => choices.binary_search_by(|choice: &Value| choice.cmp(value)).is_ok(),
            Self::Within(scale, keys) => {
                scale.key(value).is_some_and(|key| keys.start[..] <= *key && *key < keys.end[..])
            }
            Self::Contains(part) => matches!(value, Value::Text(text) if text.contains(part.as_str())),
            Self::Element(test) => value.elements().any(|element| test.passes(&element)),
            Self::Either(tests) => tests.iter().any(|test| test.passes(value)),
            Self::Present => true,
        }
    }

    /// If what is no list passes just by being one of some values, those.
    pub fn choices(&self) -> Option<&[Value<'static>]> {
        match self {
            Self::OneOf(choices) => Some(choices),
            Self::Either(tests) if matches!(tests[1], Self::Element(_)) => tests[0].choices(),
            _ => None,
        }
    }

    fn expects(&self) -> Kinds {
        match self {
            Self::OneOf(choices) => choices.iter().fold(Kinds::default(), |all, choice| all | Kinds::type_of(choice)),
            Self::Within(scale, _) => Kinds::on(*scale),
            Self::Contains(_) => Kinds::TEXT,
            Self::Element(test) => test.expects().as_elements(),
            Self::Either(tests) => tests[0].expects() | tests[1].expects(),
            Self::Present => Kinds::default(),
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
        let matches = |choice: &Json| value == choice || value.as_array().is_some_and(|list| list.contains(choice));
        let is_listed = matches(&literal) || matches(&other);
        let is_held = value.as_array().is_some_and(|list| list.contains(&literal));

        let mut tests = vec![
            (format!("{path} in [{literal}, {other}]"), is_listed),
            (format!("{path} not in ({literal}, {other})"), !is_listed),
            (format!("{path} in []"), false),
            (format!("{literal} in {path}"), is_held),
            (format!("{literal} not in {path}"), !is_held),
        ];
        for (equals, differs) in [("=", "!="), ("==", "<>"), ("is", "is not")] {
            tests.push((format!("{path} {equals} {literal}"), matches(&literal)));
            tests.push((format!("{path} {differs} {literal}"), !matches(&literal)));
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

        for text in [
            "year = 1",
            "year = null",
            "year in ['2020', 1]",
            "gap = 1",
            "'b' in tags",
            "tags = 'b'",
            "id = 9",
            "gone != true",
        ] {
            assert!(check(text).is_ok(), "{text}");
        }
        let mistakes = [
            ("yaer = 1", "no record has the field yaer"),
            ("not year = '2020'", "expects strings in the field year, which holds numbers"),
            ("tags != 1", "expects numbers in the field tags, which holds lists of strings"),
            ("tags > 'a'", "write tags[]"),
            ("year not in [2020, '2021']", "expects strings"),
            ("year > 1 and year != '2020'", "expects strings"),
            ("author = 'a'", "as in author.NAME"),
            ("1 in year", "write year = VALUE"),
        ];
        for (text, advice) in mistakes {
            assert!(check(text).unwrap_err().to_string().contains(advice), "{text}");
        }
    }
}
