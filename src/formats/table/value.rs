//! The logical types that every input is brought into, so that no way in can differ from another.

use std::borrow::Cow;

use super::json;
use super::notation::Notation;
use crate::error::{Error, Result};
use crate::record::{Id, Item, Step};

/// A message quotes so much of a value: enough to find it by, where the whole might be a page.
const QUOTED_CHARS: usize = 40;

/// A named value of an object, or of a row.
pub type Member<'a> = (Cow<'a, str>, Value<'a>);

/// A row, or any value within one.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value<'a> {
    /// Whatever marks a value as missing.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Integer(i128),
    /// An unsigned byte, which under Hamming is eight bits.
    Octet(u8),
    /// Any number, as JSON writes it.
    Digits(Cow<'a, str>),
    /// It is written with the fewest digits that tell it from other `f32`s.
    Float32(f32),
    /// A double.
    Float64(f64),
    /// A string.
    Text(Cow<'a, str>),
    /// A string of bytes.
    Bytes(Vec<u8>),
    /// A UUID, with its first byte the highest.
    Uuid(u128),
    /// Days since 1970-01-01.
    Date(i64),
    /// Nanoseconds since midnight.
    Time(i128),
    /// A date and time in no zone, as nanoseconds since 1970.
    DateTime(i128),
    /// Nanoseconds since 1970 began in UTC.
    Instant(i128),
    /// Nanoseconds.
    Duration(i128),
    /// A list of [`Value::Float32`], packed.
    Floats32(Vec<f32>),
    /// A list of [`Value::Float64`], packed.
    Floats64(Vec<f64>),
    /// A list of [`Value::Octet`], packed.
    Octets(Vec<u8>),
    /// A list of [`Value::Bool`], packed. Any byte but zero is true: Pillow writes 255.
    Flags(Vec<u8>),
    /// A row of a sparse matrix of this width: its columns, each with its number.
    Sparse(u64, Vec<(u64, f32)>),
    /// Any other list.
    List(Vec<Self>),
    /// Values in no order, which can be no other item than a set.
    Set(Vec<Self>),
    /// Named values, in their order.
    Object(Vec<Member<'a>>),
    /// A list or an object in valid JSON. Most are only copied, so it is parsed when it is looked into.
    Json(Cow<'a, str>),
    /// A cell of CSV, whose type depends on its column.
    Cell(Cow<'a, str>, Notation),
    /// From a format that can hold only one kind of item.
    Item(Item),
    /// What has no form here, with the reason. It is an error only if it is used.
    Unfit(String),
}

impl<'a> Value<'a> {
    /// The same, borrowing nothing.
    pub fn into_owned(self) -> Value<'static> {
        let own = |text: Cow<str>| Cow::Owned(text.into_owned());
        let own_all = |values: Vec<Self>| values.into_iter().map(Self::into_owned).collect();
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Bool(value),
            Self::Integer(number) => Value::Integer(number),
            Self::Octet(byte) => Value::Octet(byte),
            Self::Digits(digits) => Value::Digits(own(digits)),
            Self::Float32(number) => Value::Float32(number),
            Self::Float64(number) => Value::Float64(number),
            Self::Text(text) => Value::Text(own(text)),
            Self::Bytes(bytes) => Value::Bytes(bytes),
            Self::Uuid(bits) => Value::Uuid(bits),
            Self::Date(days) => Value::Date(days),
            Self::Time(nanos) => Value::Time(nanos),
            Self::DateTime(nanos) => Value::DateTime(nanos),
            Self::Instant(nanos) => Value::Instant(nanos),
            Self::Duration(nanos) => Value::Duration(nanos),
            Self::Floats32(numbers) => Value::Floats32(numbers),
            Self::Floats64(numbers) => Value::Floats64(numbers),
            Self::Octets(bytes) => Value::Octets(bytes),
            Self::Flags(flags) => Value::Flags(flags),
            Self::Sparse(width, entries) => Value::Sparse(width, entries),
            Self::List(values) => Value::List(own_all(values)),
            Self::Set(values) => Value::Set(own_all(values)),
            Self::Object(members) => {
                Value::Object(members.into_iter().map(|(name, value)| (own(name), value.into_owned())).collect())
            }
            Self::Json(json) => Value::Json(own(json)),
            Self::Cell(text, notation) => Value::Cell(own(text), notation),
            Self::Item(item) => Value::Item(item),
            Self::Unfit(reason) => Value::Unfit(reason),
        }
    }

    /// With [`Value::Json`] parsed by one level.
    pub(in crate::formats) fn opened(self) -> Result<Self> {
        match self {
            Self::Json(Cow::Borrowed(text)) => json::open(text),
            Self::Json(Cow::Owned(text)) => json::open(&text).map(Value::into_owned),
            other => Ok(other),
        }
    }

    pub(in crate::formats) fn text(&self) -> Option<&str> {
        if let Self::Text(text) | Self::Cell(text, _) = self { Some(text) } else { None }
    }

    /// Moves the values that `steps` lead to into `found`, and says whether nothing is then left. A list stays whole,
    /// since the item does not show where each of its parts ended.
    pub(in crate::formats) fn take(&mut self, steps: &[Step], found: &mut Vec<Self>) -> Result<bool> {
        let Some((step, rest)) = steps.split_first() else {
            found.push(std::mem::take(self));
            return Ok(true);
        };
        *self = std::mem::take(self).opened()?;
        match (step, self) {
            (Step::Each, Self::List(elements)) => {
                for element in elements {
                    element.clone().take(rest, found)?;
                }
                Ok(false)
            }
            (Step::Member(name), Self::Object(members)) => {
                let Some(place) = members.iter().rposition(|(own, _)| own == name) else { return Ok(false) };
                if members[place].1.take(rest, found)? {
                    members.remove(place);
                }
                Ok(members.is_empty())
            }
            _ => Ok(false),
        }
    }

    pub(in crate::formats) fn is_not(&self, wanted: &str) -> Error {
        let json = match self.json() {
            Ok(json) => json,
            Err(unfit) => return unfit,
        };
        match json.char_indices().nth(QUOTED_CHARS) {
            Some((end, _)) => Error::BadRecord(format!("{}... is not {wanted}", &json[..end])),
            None => Error::BadRecord(format!("{json} is not {wanted}")),
        }
    }
}

impl From<Id> for Value<'_> {
    fn from(id: Id) -> Self {
        match id {
            Id::Integer(number) => Self::Integer(number.into()),
            Id::String(text) => Self::Text(text.into()),
        }
    }
}
