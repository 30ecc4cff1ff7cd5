//! JSON as values, and values as JSON. A number keeps its digits both ways.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use jiter::{Jiter, JiterError, JiterErrorType, JsonErrorType, Peek};

use super::{Member, Value, calendar};
use crate::error::{Error, Result, ensure_record};
use crate::limits;
use crate::record::Payload;
use crate::record::members::unquoted;

/// One value. An object is taken apart, and any list or object within it is only checked. NaN and the infinities,
/// which Python writes, are allowed.
pub fn parse(text: &str) -> Result<Value<'_>> {
    let mut parser = Parser::new(text);
    let value = if text.trim_start().starts_with('{') { parser.object()? } else { parser.value()? };
    parser.jiter.finish()?;
    Ok(value)
}

/// The same, but a list is taken apart too.
pub fn open(text: &str) -> Result<Value<'_>> {
    if text.starts_with('[') { Parser::new(text).list() } else { parse(text) }
}

struct Parser<'a> {
    text: &'a str,
    jiter: Jiter<'a>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self { text, jiter: Jiter::new(text.as_bytes()).with_allow_inf_nan() }
    }

    fn object(&mut self) -> Result<Value<'a>> {
        let mut members = Vec::new();
        let mut next = self.jiter.next_object()?.map(|name| within(self.text, name));
        while let Some(name) = next {
            ensure_record!(members.len() < limits::FIELDS, "its fields are over the limit of {}", limits::FIELDS);
            members.push((name, self.value()?));
            next = self.jiter.next_key()?.map(|name| within(self.text, name));
        }
        Ok(Value::Object(members))
    }

    fn list(&mut self) -> Result<Value<'a>> {
        let most = limits::SET_ELEMENTS;
        let mut elements = Vec::new();
        let mut next = self.jiter.next_array()?;
        while next.is_some() {
            ensure_record!(elements.len() < most, "the list is over the limit of {most} values");
            elements.push(self.value()?);
            next = self.jiter.array_step()?;
        }
        Ok(Value::List(elements))
    }

    fn value(&mut self) -> Result<Value<'a>> {
        let peek = self.jiter.peek()?;
        if peek == Peek::String {
            return Ok(Value::Text(within(self.text, self.jiter.known_str()?)));
        }
        let start = self.jiter.current_index();
        self.jiter.known_skip(peek)?;
        Ok(match &self.text[start..self.jiter.current_index()] {
            "null" | "NaN" => Value::Null,
            "true" => Value::Bool(true),
            "false" => Value::Bool(false),
            "Infinity" => Value::Float64(f64::INFINITY),
            "-Infinity" => Value::Float64(f64::NEG_INFINITY),
            number if peek.is_num() => Value::Digits(number.into()),
            compound => Value::Json(compound.into()),
        })
    }
}

/// A string with no escape is a piece of the text, and need not be copied.
fn within<'a>(text: &'a str, string: &str) -> Cow<'a, str> {
    let start = string.as_ptr().addr().wrapping_sub(text.as_ptr().addr());
    text.get(start..).and_then(|rest| rest.get(..string.len())).map_or_else(|| string.to_owned().into(), Cow::from)
}

impl From<JiterError> for Error {
    fn from(cause: JiterError) -> Self {
        Self::BadRecord(match cause.error_type {
            JiterErrorType::JsonError(JsonErrorType::RecursionLimitExceeded) => {
                format!("it is nested over the limit of {} levels", limits::NESTING)
            }
            fault => format!("it is not valid JSON: {fault} at character {}", cause.index + 1),
        })
    }
}

impl Value<'_> {
    /// As JSON. NaN and the infinities become null.
    pub fn json(&self) -> Result<String> {
        let mut json = Vec::new();
        self.write(&mut json)?;
        Ok(String::from_utf8(json).unwrap_or_default())
    }

    /// The payload that it stands for: none if it is null.
    pub fn payload(&self) -> Result<Option<Payload>> {
        if *self == Self::Null { Ok(None) } else { Payload::parse(&self.json()?).map(Some) }
    }

    /// As the name of a member, if it is a string or what JSON writes as one, or a number.
    pub fn as_name(&self) -> Option<String> {
        let json = self.json().ok().filter(|json| !json.starts_with(['[', '{']))?;
        Some(unquoted(&json).map(Cow::into_owned).unwrap_or(json))
    }

    fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        match self {
            Self::Null => put(out, &()),
            Self::Bool(value) => put(out, value),
            Self::Integer(number) => put(out, number),
            Self::Octet(number) => put(out, number),
            Self::Float32(number) => put(out, number),
            Self::Float64(number) => put(out, number),
            Self::Text(text) | Self::Cell(text, _) => put(out, text),
            Self::Bytes(bytes) => put(out, &BASE64.encode(bytes)),
            Self::Uuid(bits) => put(out, &hyphenated(*bits)),
            Self::Date(days) => put(out, &calendar::date(*days)),
            Self::Time(nanos) => put(out, &calendar::time(*nanos)),
            Self::DateTime(nanos) => put(out, &calendar::date_time(*nanos)),
            Self::Instant(nanos) => put(out, &(calendar::date_time(*nanos) + "Z")),
            Self::Duration(nanos) => put(out, &calendar::duration(*nanos)),
            Self::Floats32(numbers) => put(out, numbers),
            Self::Floats64(numbers) => put(out, numbers),
            Self::Octets(numbers) => put(out, numbers),
            Self::Flags(flags) => put(out, &Vec::from_iter(flags.iter().map(|&flag| flag != 0))),
            Self::Item(item) => put(out, item),
            Self::Json(text) if text.contains("NaN") || text.contains("Infinity") => open(text)?.write(out),
            Self::Digits(text) | Self::Json(text) => {
                out.extend_from_slice(text.as_bytes());
                Ok(())
            }
            Self::List(values) => enclose(b"[]", values, out, Self::write),
            Self::Set(values) => {
                // The order of a set differs from run to run, and a record must not.
                let mut elements = values.iter().map(Self::json).collect::<Result<Vec<_>>>()?;
                elements.sort_unstable();
                enclose(b"[]", &elements, out, |json, out| Value::Digits(json.into()).write(out))
            }
            Self::Object(members) => enclose(b"{}", members, out, |(name, value): &Member, out| {
                put(out, name)?;
                out.push(b':');
                value.write(out).map_err(|error| super::in_field(name, error))
            }),
            Self::Sparse(..) => Err(Error::BadRecord("a sparse row can only be an item".into())),
            Self::Unfit(reason) => Err(Error::BadRecord(reason.clone())),
        }
    }
}

fn put(out: &mut Vec<u8>, value: &impl serde::Serialize) -> Result<()> {
    serde_json::to_writer(out, value).map_err(|cause| Error::BadRecord(cause.to_string()))
}

fn enclose<T>(
    &[opening, closing]: &[u8; 2],
    parts: &[T],
    out: &mut Vec<u8>,
    write: impl Fn(&T, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    out.push(opening);
    for (place, part) in parts.iter().enumerate() {
        out.extend((place > 0).then_some(b','));
        write(part, out)?;
    }
    out.push(closing);
    Ok(())
}

/// The usual form of RFC 9562: groups of 8, 4, 4, 4 and 12 digits.
fn hyphenated(uuid: u128) -> String {
    let digits = format!("{uuid:032x}");
    [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
}
