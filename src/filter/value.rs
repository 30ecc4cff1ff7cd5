//! The values that filters compare.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeMap;

use crate::record::Id;
use crate::record::members::{elements, members, unquoted};

/// The derived order serves to sort a list of choices. A filter compares by [keys](super::scale).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Value<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
    /// A list or an object, as JSON.
    Compound(Cow<'a, str>),
}

impl<'a> Value<'a> {
    /// `json` is one valid value.
    pub fn of(json: &'a str) -> Self {
        let scalar = match json.as_bytes() {
            b"null" => Some(Self::Null),
            b"true" => Some(Self::Bool(true)),
            b"false" => Some(Self::Bool(false)),
            [b'"', ..] => unquoted(json).map(Self::Text),
            [b'[' | b'{', ..] => None,
            _ => Number::parse(json).map(Self::Number),
        };
        scalar.unwrap_or(Self::Compound(json.into()))
    }

    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Bool(value),
            Self::Number(number) => Value::Number(number),
            Self::Text(text) => Value::Text(text.into_owned().into()),
            Self::Compound(json) => Value::Compound(json.into_owned().into()),
        }
    }

    /// The id that equals it, if one does.
    pub fn as_id(&self) -> Option<Id> {
        match self {
            Self::Text(text) => Some(text.as_ref().into()),
            Self::Number(number) if number.nearest.fract() == 0.0 => {
                let whole = (number.nearest as i128).checked_add(number.remainder)?;
                u64::try_from(whole).ok().map(Id::Integer)
            }
            _ => None,
        }
    }

    /// Those of a list. Anything else has none.
    pub fn elements(&self) -> impl Iterator<Item = Value<'_>> {
        let json = if let Self::Compound(json) = self { json } else { "" };
        elements(json).into_iter().map(Value::of)
    }

    /// The same value, written so that equal lists and objects have equal texts.
    pub fn canonical(&self) -> Value<'static> {
        match self {
            Self::Compound(json) => Value::Compound(canonical(json).into()),
            scalar => scalar.clone().into_owned(),
        }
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

    /// The greatest double that is not above it, and how far it lies beyond that.
    pub fn floor(self) -> (f64, u128) {
        if self.remainder >= 0 {
            return (self.nearest, self.remainder as u128);
        }
        let below = self.nearest.next_down();
        (below, ((self.nearest - below) as i128 + self.remainder) as u128)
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

/// With its members in order of name, and one spelling for each number and string.
fn canonical(json: &str) -> String {
    match Value::of(json) {
        Value::Compound(_) if json.starts_with('[') => {
            format!("[{}]", Vec::from_iter(elements(json).into_iter().map(canonical)).join(","))
        }
        Value::Compound(_) if json.starts_with('{') => {
            let by_name: BTreeMap<String, String> = members(json)
                .into_iter()
                .map(|member| (canonical(member.quoted_name), canonical(member.value)))
                .collect();
            format!("{{{}}}", Vec::from_iter(by_name.iter().map(|(name, value)| format!("{name}:{value}"))).join(","))
        }
        Value::Text(text) => serde_json::Value::from(text).to_string(),
        Value::Number(Number { nearest, remainder: 0 }) if nearest.is_finite() => format!("{nearest:?}"),
        _ => json.to_owned(),
    }
}

/// How often a word occurs, if its payload says so.
pub(crate) fn count_in(payload: &str) -> Option<f64> {
    let is_count = |name: Cow<str>| ["count", "frequency", "freq"].iter().any(|usual| name.eq_ignore_ascii_case(usual));
    members(payload).into_iter().find(|member| member.name().is_some_and(is_count))?.value.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::scale::Scale;

    #[test]
    fn integers_compare_exactly_where_floats_cannot() {
        let centres = [0, 1 << 53, -(1 << 53), 1 << 64, 1 << 100, i128::MAX - 3, i128::MIN + 3];
        let integers: Vec<i128> = centres.into_iter().flat_map(|centre| centre - 3..=centre + 3).collect();
        for a in &integers {
            for b in &integers {
                let key = |number: &i128| Scale::Number.key(&Value::of(&number.to_string())).unwrap().into_owned();
                assert_eq!(key(a).cmp(&key(b)), a.cmp(b), "{a} {b}");
            }
        }
    }

    #[test]
    fn a_number_is_the_same_however_it_is_written() {
        for (a, b) in [("1", "1.0"), ("100", "1e2"), ("0", "-0.0"), ("0.5", "5E-1")] {
            assert!(Value::of(a) == Value::of(b) && Value::of(a).cmp(&Value::of(b)).is_eq());
            assert_eq!(Scale::Number.key(&Value::of(a)), Scale::Number.key(&Value::of(b)));
        }
        assert_eq!(Number::parse("-nan"), None);
    }

    #[test]
    fn lists_and_objects_are_equal_however_they_are_written() {
        let [a, b, c] = [r#"{"b":[1.0,"\u0078"],"a":null}"#, r#"{"a":null,"b":[1,"x"]}"#, r#"{"a":null,"b":["x",1]}"#]
            .map(|json| Value::of(json).canonical());
        assert!(a == b && b != c);
    }

    #[test]
    fn only_a_string_or_a_whole_number_of_64_bits_is_an_id() {
        let ids = [r#""7""#, "7", "7.0", "18446744073709551615"].map(|json| Value::of(json).as_id());
        assert_eq!(ids, [Id::from("7"), 7.into(), 7.into(), u64::MAX.into()].map(Some));
        assert!(["7.5", "-1", "18446744073709551616", "true"].iter().all(|json| Value::of(json).as_id().is_none()));
    }

    #[test]
    fn a_count_goes_by_any_of_its_usual_names() {
        assert_eq!([r#"{"n": 2, "Freq": 35}"#, r#"{"n": 2}"#].map(count_in), [Some(35.0), None]);
    }
}
