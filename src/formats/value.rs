//! The logical types of typed tables, and the one way in which each becomes an id, an item or JSON.
//!
//! Parquet, Arrow, data frames and Python's objects are all brought into a [`Value`] first, so none can differ.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::calendar;
use super::cell::{Cell, Content, zeros_and_ones};
use super::context::Context;
use super::json::{Json, in_columns, quoted};
use super::lines::utf8;
use crate::error::{Error, Result};
use crate::record::{Bits, Element, Id, Item, ItemKind};

/// One cell of a typed table.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Whatever marks a value as missing.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Integer(i128),
    /// An unsigned byte, which under Hamming is eight bits.
    Octet(u8),
    /// A decimal or a very large integer, as JSON writes a number.
    Digits(String),
    /// It is written with the fewest digits that tell it from other `f32`s.
    Float32(f32),
    /// A double.
    Float64(f64),
    /// A string.
    Text(String),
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
    /// Any other list.
    List(Vec<Value>),
    /// Values in no order, which can be no other item than a set.
    Set(Vec<Value>),
    /// Named values, in their order.
    Object(Vec<(String, Value)>),
    /// What has no form here, with the reason. It is an error only if it is used.
    Unfit(String),
}

impl Value {
    /// As the name of a member, if it is a string or what JSON writes as one, or a number.
    pub fn as_name(&self) -> Option<String> {
        let json = self.json().ok().filter(|json| !json.starts_with(['[', '{']))?;
        Some(Json(&json).text().unwrap_or(Cow::Borrowed(&json)).into_owned())
    }

    fn write_json(&self, out: &mut String) -> Result<()> {
        match self {
            Self::Null => out.push_str("null"),
            Self::Bool(value) => out.push_str(&value.to_string()),
            Self::Integer(number) => out.push_str(&number.to_string()),
            Self::Octet(number) => out.push_str(&number.to_string()),
            Self::Digits(digits) => out.push_str(digits),
            Self::Float32(number) => out.push_str(&serialised(number)?),
            Self::Float64(number) => out.push_str(&serialised(number)?),
            Self::Text(text) => out.push_str(&quoted(text)),
            Self::Bytes(bytes) => out.push_str(&quoted(&BASE64.encode(bytes))),
            Self::Uuid(bits) => out.push_str(&quoted(&hyphenated(*bits))),
            Self::Date(days) => out.push_str(&quoted(&calendar::date(*days))),
            Self::Time(nanos) => out.push_str(&quoted(&calendar::time(*nanos))),
            Self::DateTime(nanos) => out.push_str(&quoted(&calendar::date_time(*nanos))),
            Self::Instant(nanos) => out.push_str(&quoted(&(calendar::date_time(*nanos) + "Z"))),
            Self::Duration(nanos) => out.push_str(&quoted(&calendar::duration(*nanos))),
            Self::Floats32(numbers) => out.push_str(&serialised(numbers)?),
            Self::Floats64(numbers) => out.push_str(&serialised(numbers)?),
            Self::Octets(numbers) => out.push_str(&serialised(numbers)?),
            Self::List(values) => out.push_str(&format!("[{}]", each_as_json(values)?.join(","))),
            Self::Set(values) => {
                // The order of a set differs from run to run, and a record must not.
                let mut elements = each_as_json(values)?;
                elements.sort_unstable();
                out.push_str(&format!("[{}]", elements.join(",")));
            }
            Self::Object(members) => {
                out.push('{');
                for (place, (name, value)) in members.iter().enumerate() {
                    if place > 0 {
                        out.push(',');
                    }
                    out.push_str(&quoted(name));
                    out.push(':');
                    value.write_json(out)?;
                }
                out.push('}');
            }
            Self::Unfit(reason) => return Err(Error::BadRecord(reason.clone())),
        }
        Ok(())
    }

    /// A matrix of one row, as a model returns for one input, stands for that row.
    fn sole_row(&self) -> &Self {
        match self {
            Self::List(rows) => match &rows[..] {
                [row] if !row.holds_lists() && row.content().is_list_of_numbers() => row,
                _ => self,
            },
            _ => self,
        }
    }

    fn holds_lists(&self) -> bool {
        matches!(self, Self::List(values) if values.iter().any(|value| matches!(value, Self::List(_))))
    }

    /// `None` unless it is a list.
    fn numbers(&self) -> Option<Result<Vec<f32>>> {
        Some(match self {
            Self::Floats32(numbers) => Ok(numbers.clone()),
            Self::Floats64(numbers) => Ok(numbers.iter().map(|&number| number as f32).collect()),
            Self::Octets(numbers) => Ok(numbers.iter().map(|&number| number.into()).collect()),
            Self::List(values) => in_columns(values.iter().map(Cell::number)),
            _ => return None,
        })
    }

    fn element(&self) -> Result<Element> {
        match self {
            Self::Integer(number) => Ok(Element::Integer(*number)),
            Self::Text(text) => Ok(Element::String(text.clone())),
            _ => Json(&self.json()?).element(),
        }
    }
}

/// Whatever has no reading of its own means what its JSON would.
impl Cell for Value {
    fn content(&self) -> Content {
        match self.sole_row() {
            Self::Bool(_) => Content::Boolean,
            Self::Integer(_) | Self::Octet(_) | Self::Digits(_) | Self::Float32(_) | Self::Float64(_) => {
                Content::Number
            }
            Self::Text(_) => Content::String,
            Self::Bytes(_) => Content::Bytes,
            Self::Floats32(_) | Self::Floats64(_) => Content::Numbers,
            Self::Octets(_) => Content::Octets,
            Self::List(values) => {
                let first = values.iter().find(|value| **value != Self::Null);
                first.map_or(Content::Other, |first| first.content().listed())
            }
            Self::Set(_) => Content::Elements,
            Self::Object(_) => Content::Object,
            // Their JSON is a string, but they are not texts.
            Self::Uuid(_) | Self::Date(_) | Self::Time(_) | Self::DateTime(_) | Self::Instant(_) => Content::Other,
            Self::Duration(_) | Self::Null | Self::Unfit(_) => Content::Other,
        }
    }

    fn id(&self) -> Result<Id> {
        match self {
            Self::Text(text) => Ok(text.as_str().into()),
            _ => Json(&self.json()?).id(),
        }
    }

    fn item(&self, kind: ItemKind, context: &Context) -> Result<Item> {
        let value = self.sole_row();
        let through_json = || Json(&value.json()?).item(kind, context);
        match kind {
            ItemKind::Vector => match value.numbers() {
                Some(numbers) => numbers.map(Item::Vector),
                None => through_json(),
            },
            ItemKind::Bits => match (value, value.numbers()) {
                (Self::Bytes(bytes) | Self::Octets(bytes), _) => Ok(Bits::from_bytes(bytes.clone()).into()),
                (_, Some(numbers)) => zeros_and_ones(&numbers?),
                (_, None) => through_json(),
            },
            ItemKind::Set => match value {
                Self::List(values) | Self::Set(values) => {
                    Ok(Item::Set(values.iter().map(Self::element).collect::<Result<_>>()?))
                }
                _ => through_json(),
            },
            ItemKind::Text => match value {
                Self::Text(text) => Ok(text.into()),
                Self::Bytes(bytes) => utf8(bytes).map(Item::from),
                _ => through_json(),
            },
        }
    }

    fn number(&self) -> Result<f32> {
        match *self {
            Self::Float32(number) => Ok(number),
            Self::Float64(number) => Ok(number as f32),
            Self::Octet(number) => Ok(number.into()),
            // The narrow conversion is one instruction, and the wide one a call.
            Self::Integer(number) => Ok(i64::try_from(number).map_or_else(|_| number as f32, |narrow| narrow as f32)),
            _ => Json(&self.json()?).number(),
        }
    }

    fn text(&self) -> Option<Cow<'_, str>> {
        if let Self::Text(text) = self { Some(text.into()) } else { None }
    }

    fn octet(&self) -> Option<u8> {
        if let Self::Octet(byte) = self { Some(*byte) } else { None }
    }

    fn json(&self) -> Result<Cow<'_, str>> {
        let mut json = String::new();
        self.write_json(&mut json)?;
        Ok(json.into())
    }
}

fn each_as_json(values: &[Value]) -> Result<Vec<Cow<'_, str>>> {
    values.iter().map(Cell::json).collect()
}

/// NaN and the infinities become null.
fn serialised(numbers: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(numbers).map_err(|cause| Error::BadRecord(cause.to_string()))
}

/// The usual form of RFC 9562: groups of 8, 4, 4, 4 and 12 digits.
fn hyphenated(uuid: u128) -> String {
    let digits = format!("{uuid:032x}");
    [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
}
