//! The values that filters compare, and finding them in a payload's text without building a tree of it.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

/// The derived order serves to sort a list of choices. A filter compares by [`Value::order`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Value<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
    /// A list or an object, as JSON. It equals no literal.
    Compound(&'a str),
}

impl<'a> Value<'a> {
    /// `json` is one valid value.
    pub fn of(json: &'a str) -> Self {
        match json.as_bytes() {
            b"null" => Self::Null,
            b"true" => Self::Bool(true),
            b"false" => Self::Bool(false),
            [b'"', .., b'"'] if !json.contains('\\') => Self::Text(json[1..json.len() - 1].into()),
            [b'"', ..] => match serde_json::from_str::<String>(json) {
                Ok(text) => Self::Text(text.into()),
                // JSON may escape half of a surrogate pair, which no string can hold and no literal can equal.
                Err(_) => Self::Compound(json),
            },
            _ => Number::parse(json).map_or(Self::Compound(json), Self::Number),
        }
    }

    /// Only two numbers or two strings have an order.
    pub fn order(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Number(own), Self::Number(other)) => Some(own.cmp(other)),
            (Self::Text(own), Self::Text(other)) => Some(own.cmp(other)),
            _ => None,
        }
    }

    /// Whether it is a list with this element.
    pub fn holds(&self, element: &Value) -> bool {
        let Self::Compound(json) = self else { return false };
        let Ok(elements) = serde_json::from_str::<Vec<&RawValue>>(json) else { return false };
        elements.iter().any(|each| Value::of(each.get()) == *element)
    }
}

/// A number that compares integers exactly, and with decimals by value. So 2^53 + 1 is not 2^53, and 1.0 is 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    /// Never NaN or -0, so that `==` agrees with `total_cmp`.
    nearest: f64,
    /// What `nearest` leaves over of an integer. Rounding keeps order, so this only has to break ties.
    remainder: i128,
}

impl Number {
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(integer) = text.parse() {
            return Some(Self::whole(integer));
        }
        let number: f64 = text.parse().ok()?;
        // Adding zero turns -0 into 0.
        (!number.is_nan()).then_some(Self { nearest: number + 0.0, remainder: 0 })
    }

    pub fn whole(number: i128) -> Self {
        let nearest = number as f64;
        Self { nearest, remainder: number - nearest as i128 }
    }
}

impl Eq for Number {}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        self.nearest.total_cmp(&other.nearest).then(self.remainder.cmp(&other.remainder))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The value at the end of a path of names. What is not an object has no fields.
pub(super) fn field<'a>(mut json: &'a str, path: &[String]) -> Option<Value<'a>> {
    for name in path {
        if !json.starts_with('{') {
            return None;
        }
        // A payload was checked when it was added, so it parses.
        json = serde_json::Deserializer::from_str(json).deserialize_map(Member(name)).ok()??;
    }
    Some(Value::of(json))
}

/// How often a word occurs, if its payload says so.
pub(crate) fn count_in(payload: &str) -> Option<f64> {
    let is_count = |name: &str| ["count", "frequency", "freq"].iter().any(|usual| name.eq_ignore_ascii_case(usual));
    members(payload).into_iter().find(|(name, _)| is_count(name))?.1.parse().ok()
}

/// The names and values of an object, in their order. Anything else has none.
pub(super) fn members(json: &str) -> Vec<(Cow<'_, str>, &str)> {
    if !json.starts_with('{') {
        return Vec::new();
    }
    // A payload was checked when it was added, so it parses.
    serde_json::Deserializer::from_str(json).deserialize_map(Members).unwrap_or_default()
}

struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(Cow<'de, str>, &'de str)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::new();
        while let Some((name, value)) = entries.next_entry::<&RawValue, &RawValue>()? {
            if let Value::Text(name) = Value::of(name.get()) {
                members.push((name, value.get()));
            }
        }
        Ok(members)
    }
}

/// Looks for the last member with this name, which is the one that most readers of JSON keep.
struct Member<'a>(&'a str);

impl<'de> Visitor<'de> for Member<'_> {
    type Value = Option<&'de str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((name, value)) = members.next_entry::<&RawValue, &RawValue>()? {
            if matches!(Value::of(name.get()), Value::Text(name) if name == self.0) {
                found = Some(value.get());
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_compare_exactly_where_floats_cannot() {
        let centres = [0, 1 << 53, -(1 << 53), 1 << 64, 1 << 100, i128::MAX - 3, i128::MIN + 3];
        let integers: Vec<i128> = centres.into_iter().flat_map(|centre| centre - 3..=centre + 3).collect();
        for a in &integers {
            for b in &integers {
                assert_eq!(Value::of(&a.to_string()).order(&Value::of(&b.to_string())), Some(a.cmp(b)), "{a} {b}");
            }
        }
    }

    #[test]
    fn a_number_is_the_same_however_it_is_written() {
        for (a, b) in [("1", "1.0"), ("100", "1e2"), ("0", "-0.0"), ("0.5", "5E-1")] {
            assert_eq!(Value::of(a), Value::of(b));
            assert_eq!(Value::of(a).order(&Value::of(b)), Some(Ordering::Equal));
        }
        assert_eq!(Number::parse("-nan"), None);
    }

    #[test]
    fn a_field_is_the_last_member_of_its_name_at_its_own_level() {
        let json = r#"{"a":1,"b":{"a":2},"c":[{"a":3}],"\u0061":4}"#;
        let find = |path: &str| field(json, &path.split('.').map(String::from).collect::<Vec<_>>());
        assert_eq!(find("a"), Some(Value::of("4")));
        assert_eq!(find("b.a"), Some(Value::of("2")));
        assert_eq!([find("c.a"), find("a.a"), find("d")], [None, None, None]);
    }
}
