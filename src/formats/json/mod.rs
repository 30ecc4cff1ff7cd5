//! One JSON value as a record: an object with named fields, or a bare item.

mod repair;
mod values;

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::fields::{self, Content};
use super::parser::Context;
use crate::error::{Error, Result};
use crate::limits;
use crate::record::{ItemKind, Payload, Record};

/// Reads the records of one input. The first object decides which field holds the item.
#[derive(Default)]
pub(super) struct Records {
    layout: Option<Layout>,
}

struct Layout {
    item: String,
    kind: ItemKind,
    has_ids: bool,
}

impl Records {
    pub fn parse(&mut self, json: &str, context: &Context) -> Result<Record> {
        let json = repair::lone_surrogates(json.trim(), context);
        match self.parse_strictly(&json, context) {
            Err(error) => repair::non_finite_numbers(&json).map_or(Err(error), |json| {
                let record = self.parse_strictly(&json, context)?;
                context.tell_once("NaN and Infinity are not JSON; in payloads they are read as null");
                Ok(record)
            }),
            record => record,
        }
    }

    fn parse_strictly(&mut self, json: &str, context: &Context) -> Result<Record> {
        if !json.starts_with('{') {
            let value: &RawValue = serde_json::from_str(json).map_err(invalid)?;
            let kind = values::content(value.get()).kind(context).unwrap_or(context.kinds()[0]);
            return values::item(value.get(), kind).map(Record::new);
        }
        let Object(mut object) = serde_json::from_str(json).map_err(invalid)?;
        let layout = match &mut self.layout {
            Some(layout) => layout,
            none => none.insert(Layout::of(&object, context).map_err(Error::BadRecord)?),
        };
        let mut take =
            |wanted: &str| Some(object.remove(fields::find(object.iter().map(|(name, _)| &**name), wanted)?).1);
        let lacks = |name: &str| Error::BadRecord(format!("it has no field {name:?}, as the first record has"));

        let item = take(&layout.item).ok_or_else(|| lacks(&layout.item))?;
        let id_field = context.id_field.as_deref().unwrap_or("id");
        let id = match if fields::is_named(&layout.item, id_field) { Some(item) } else { take(id_field) } {
            None if layout.has_ids => return Err(lacks(id_field)),
            id => id.map(values::id).transpose()?,
        };
        let item =
            values::item(item, layout.kind).map_err(|error| error.about(format_args!("field {:?}", layout.item)))?;
        Ok(Record { id, item, payload: payload(&object)? })
    }
}

impl Layout {
    fn of(object: &[Field], context: &Context) -> Result<Self, String> {
        let fields: Vec<(&str, Content)> =
            object.iter().map(|(name, value)| (&**name, values::content(value))).collect();
        let (at, kind) = fields::item_field(&fields, context)?;
        Ok(Self { item: fields[at].0.to_owned(), kind, has_ids: fields::id_field(&fields, context)?.is_some() })
    }
}

/// The fields that are left. If the only one is an object named `payload`, as in an export, that is the payload.
fn payload(fields: &[Field]) -> Result<Option<Payload>> {
    match fields {
        [] => Ok(None),
        [(name, "null")] if name == "payload" => Ok(None),
        [(name, value)] if name == "payload" && value.starts_with('{') => Payload::parse(value).map(Some),
        _ => {
            let members: Vec<_> =
                fields.iter().map(|(name, value)| format!("{}:{value}", serde_json::json!(name))).collect();
            Payload::parse(&format!("{{{}}}", members.join(","))).map(Some)
        }
    }
}

fn invalid(cause: serde_json::Error) -> Error {
    Error::BadRecord(format!("it is not valid JSON: {}", cause.to_string().replace("line 1 column", "character")))
}

/// A name, and its value as JSON text.
type Field<'a> = (Cow<'a, str>, &'a str);

/// An object's fields in their order, with their values unparsed so that nothing in them is rounded.
struct Object<'a>(Vec<Field<'a>>);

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
                return Err(serde::de::Error::custom(format_args!(
                    "its fields are over the limit of {}",
                    limits::FIELDS
                )));
            }
            self.0.push((name, value.get()));
        }
        Ok(self)
    }
}
