//! JSON text as an id, a number or an item.

pub(super) mod repair;
pub(super) mod strings;

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::cell::{Cell, Content, Field, zeros_and_ones};
use super::context::Context;
use crate::error::{Error, Result, ensure_record};
use crate::limits;
use crate::record::{Bits, Element, Id, Item, ItemKind};

/// A message quotes so much of a value: enough to find it by, where the whole might be a page.
const QUOTED_CHARS: usize = 40;

/// The text of one value, with no white space around it.
#[derive(Clone, Copy)]
pub(super) struct Json<'a>(pub &'a str);

/// Gathers the coordinates of a vector, naming the column of one that is at fault.
pub(super) fn in_columns(numbers: impl Iterator<Item = Result<f32>>) -> Result<Vec<f32>> {
    numbers
        .enumerate()
        .map(|(column, number)| number.map_err(|error| error.about(format_args!("column {column}"))))
        .collect()
}

/// A string as JSON.
pub(super) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// An object with these members. Their values are joined as text, so that no number in them is rounded.
pub(super) fn object(members: &[(&str, impl AsRef<str>)]) -> String {
    let mut json = String::from("{");
    for (name, value) in members {
        if json.len() > 1 {
            json.push(',');
        }
        json.push_str(&quoted(name));
        json.push(':');
        json.push_str(value.as_ref());
    }
    json + "}"
}

impl<'a> Json<'a> {
    /// None, unless it is an object.
    pub fn members(self) -> Vec<Field<'a, Self>> {
        serde_json::from_str(self.0).map_or(Vec::new(), |Object(members)| members)
    }

    /// None, unless it is a list.
    pub fn elements(self) -> Vec<Self> {
        let elements: Vec<&RawValue> = serde_json::from_str(self.0).unwrap_or_default();
        elements.into_iter().map(|element| Self(element.get())).collect()
    }

    pub fn is_not(&self, wanted: &str) -> Error {
        match self.0.char_indices().nth(QUOTED_CHARS) {
            Some((end, _)) => Error::BadRecord(format!("{}... is not {wanted}", &self.0[..end])),
            None => Error::BadRecord(format!("{} is not {wanted}", self.0)),
        }
    }

    fn string(&self) -> Result<String> {
        match strings::unescape(self.0) {
            Some(text) => Ok(text),
            None => serde_json::from_str(self.0).map_err(|_| self.is_not("a string")),
        }
    }

    /// Cutting at commas is enough, since a piece of anything nested is not a number.
    fn numbers(&self) -> Result<Vec<f32>> {
        let Some(inside) = self.0.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) else {
            return Err(self.is_not("a list of numbers"));
        };
        in_columns(inside.trim().split_terminator(',').map(|number| Json(number.trim()).number()))
    }

    fn set(&self) -> Result<Item> {
        let elements: Vec<&RawValue> =
            serde_json::from_str(self.0).map_err(|_| self.is_not("a list of integers and strings"))?;
        let set = elements.into_iter().map(|raw| Json(raw.get()).element()).collect::<Result<_>>()?;
        Ok(Item::Set(set))
    }

    pub fn element(&self) -> Result<Element> {
        if let Ok(number) = self.0.parse() {
            return Ok(Element::Integer(number));
        }
        self.string().map(Element::String).map_err(|_| self.is_not("an integer or a string, as an element must be"))
    }

    /// A list takes many times its own size to parse, so its length is checked first.
    fn check_list(&self, kind: ItemKind) -> Result<()> {
        let most = match kind {
            ItemKind::Set => limits::SET_ELEMENTS,
            ItemKind::Vector | ItemKind::Bits | ItemKind::Text => limits::DIMENSION,
        };
        let commas = memchr::memchr_iter(b',', self.0.as_bytes()).count();
        ensure_record!(commas < most, "the list is over the limit of {most} values");

        let opening = self.0.bytes().take_while(|byte| matches!(byte, b'[' | b' '));
        let depth = opening.filter(|&byte| byte == b'[').count();
        ensure_record!(depth <= limits::NESTING, "the list is nested over the limit of {} levels", limits::NESTING);
        Ok(())
    }
}

impl Cell for Json<'_> {
    fn content(&self) -> Content {
        match self.0.as_bytes() {
            [b'[', inside @ ..] => match after_nulls(inside) {
                [b'0'..=b'9' | b'-', ..] => Content::Numbers,
                [b't' | b'f', ..] => Content::Booleans,
                [b'"', ..] => Content::Elements,
                [b'[' | b'{', ..] => Content::Rows,
                _ => Content::Other,
            },
            [b'"', ..] => Content::String,
            [b'0'..=b'9' | b'-', ..] => Content::Number,
            [b't' | b'f', ..] => Content::Boolean,
            [b'{', ..] => Content::Object,
            _ => Content::Other,
        }
    }

    fn id(&self) -> Result<Id> {
        if let Ok(number) = self.0.parse() {
            return Ok(Id::Integer(number));
        }
        self.string().map(Id::String).map_err(|_| {
            let unfit = self.is_not("a whole number from 0 to 2^64 - 1 or a string; make the ids strings");
            Error::BadRecord(format!("the id {unfit}"))
        })
    }

    fn item(&self, kind: ItemKind, _context: &Context) -> Result<Item> {
        // A matrix of one row, as a model returns for one input, stands for that row.
        if kind == ItemKind::Vector
            && self.content() == Content::Rows
            && let [row] = &self.elements()[..]
            && row.content() == Content::Numbers
        {
            return row.numbers().map(Item::Vector);
        }
        if self.0.starts_with('{') {
            return Err(self.is_not("an item; from pandas, save with orient=\"records\""));
        }
        if self.0.starts_with('[') {
            self.check_list(kind)?;
        }
        match kind {
            ItemKind::Vector => self.numbers().map(Item::Vector),
            ItemKind::Bits if self.0.starts_with('"') => Bits::from_hex(self.string()?.trim()).map(Item::Bits),
            ItemKind::Bits => match Bits::from_decimal(self.0) {
                Some(hash) => Ok(hash.into()),
                None => zeros_and_ones(&self.numbers()?),
            },
            ItemKind::Set => self.set(),
            ItemKind::Text => self.string().map(Item::Text),
        }
    }

    /// Straight to `f32`, so that it is rounded once.
    fn number(&self) -> Result<f32> {
        match self.0 {
            "true" => Ok(1.0),
            "false" => Ok(0.0),
            "null" => Ok(f32::NAN),
            text => text.parse().map_err(|_| self.is_not("a number")),
        }
    }

    fn text(&self) -> Option<Cow<'_, str>> {
        if self.0.starts_with('"') { self.string().ok().map(Cow::Owned) } else { None }
    }

    fn json(&self) -> Result<Cow<'_, str>> {
        Ok(self.0.into())
    }
}

/// The inside of a list, from its first element that is not null.
fn after_nulls(mut inside: &[u8]) -> &[u8] {
    loop {
        inside = inside.trim_ascii_start();
        match inside.strip_prefix(b"null").or(inside.strip_prefix(b",")) {
            Some(rest) => inside = rest,
            None => return inside,
        }
    }
}

/// An object's fields in their order, with their values unparsed so that nothing in them is rounded.
pub(super) struct Object<'a>(pub Vec<Field<'a, Json<'a>>>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry::<Cow<str>, &RawValue>()? {
            if self.0.len() == limits::FIELDS {
                let most = limits::FIELDS;
                return Err(serde::de::Error::custom(format_args!("its fields are over the limit of {most}")));
            }
            self.0.push(Field { name, cell: Json(value.get()) });
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn strings_are_read_as_they_were_written() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..12).cycle().take(3000) {
            let text: String =
                (0..len).map(|_| random.choice(['n', 'é', '\\', '"', '\n', '\t', '\r', '\x01']).unwrap()).collect();
            assert_eq!(super::Json(&serde_json::json!(text).to_string()).string().unwrap(), text);
        }
    }
}
