//! One row, whose cells are taken by name. Those that are left are the payload.

use std::borrow::Cow;

use super::names;
use super::path::{self, Path};
use crate::error::{Error, Result};
use crate::formats::cell::{Cell, Field};
use crate::formats::context::Context;
use crate::formats::json::{Json, object};
use crate::record::{Id, Item, ItemKind, Payload};

pub(super) struct Row<'a, C> {
    fields: &'a [Field<'a, C>],
    is_taken: Vec<bool>,
    /// The nested fields that were taken, each with the place of the cell that holds it.
    taken_within: Vec<(usize, &'a Path)>,
    /// The place after the cell that was last taken.
    next: usize,
}

/// What a path leads to.
pub(super) enum Found<'a, C> {
    Cell(&'a C),
    /// The JSON of a nested value; or of a list of them, if the path leads through one.
    Nested(String),
}

impl<'a, C: Cell> Row<'a, C> {
    pub fn new(fields: &'a [Field<'a, C>]) -> Self {
        Self { fields, is_taken: vec![false; fields.len()], taken_within: Vec::new(), next: 0 }
    }

    /// `None` if the row has no such field.
    #[inline]
    pub fn take(&mut self, path: &'a Path) -> Result<Option<Found<'a, C>>> {
        let Some(place) = self.place_of(&path.field) else { return Ok(None) };
        self.next = place + 1;
        if path.is_nested() {
            return self.take_within(place, path);
        }
        self.is_taken[place] = true;
        Ok(Some(Found::Cell(&self.fields[place].cell)))
    }

    pub fn require(&mut self, path: &'a Path) -> Result<Found<'a, C>> {
        let absent = || Error::BadRecord(format!("it has no field {:?}, as other records have", path.to_string()));
        self.take(path)?.ok_or_else(absent)
    }

    pub fn has(&self, name: &str) -> bool {
        self.fields.iter().any(|field| names::is_named(&field.name, name))
    }

    #[inline]
    fn place_of(&self, name: &str) -> Option<usize> {
        // Fields nearly always come in the same order, so a wide row is not searched once for each.
        if self.fields.get(self.next).is_some_and(|field| field.name == name) {
            return Some(self.next);
        }
        names::find(self.fields.iter().map(|field| field.name.as_ref()), name)
    }

    fn take_within(&mut self, place: usize, path: &'a Path) -> Result<Option<Found<'a, C>>> {
        self.taken_within.push((place, path));
        let json = self.fields[place].cell.json()?;
        let values: Vec<&str> = path::follow(Json(&json), &path.steps).into_iter().map(|value| value.0).collect();
        if path.has_many() && !values.is_empty() {
            return Ok(Some(Found::Nested(format!("[{}]", values.join(",")))));
        }
        Ok(values.first().map(|&value| Found::Nested(value.to_owned())))
    }

    /// The fields that are left, as an object. A lone object named `payload`, as in an export, is itself the payload.
    pub fn payload(&self) -> Result<Option<Payload>> {
        let mut left = Vec::new();
        for (place, field) in self.fields.iter().enumerate().filter(|&(place, _)| !self.is_taken[place]) {
            if let Some(json) = self.left_of(place).map_err(|error| in_field(&field.name, error))? {
                left.push((field.name.as_ref(), json));
            }
        }

        match &left[..] {
            [] => Ok(None),
            [("payload", json)] if json == "null" => Ok(None),
            [("payload", json)] if json.starts_with('{') => Payload::parse(json).map(Some),
            _ => Payload::parse(&object(&left)).map(Some),
        }
    }

    /// A cell as JSON, without the nested fields that were taken from it.
    fn left_of(&self, place: usize) -> Result<Option<Cow<'a, str>>> {
        let mut json = self.fields[place].cell.json()?;
        for (_, path) in self.taken_within.iter().filter(|&&(within, _)| within == place) {
            let Some(rest) = path::without(Json(&json), &path.steps) else { return Ok(None) };
            json = rest.into();
        }
        Ok(Some(json))
    }
}

impl<C: Cell> Found<'_, C> {
    pub fn id(&self) -> Result<Id> {
        match self {
            Self::Cell(cell) => cell.id(),
            Self::Nested(json) => Json(json).id(),
        }
    }

    pub fn item(&self, kind: ItemKind, context: &Context) -> Result<Item> {
        match self {
            Self::Cell(cell) => cell.item(kind, context),
            Self::Nested(json) => Json(json).item(kind, context),
        }
    }

    #[inline]
    pub fn number(&self) -> Result<f32> {
        match self {
            Self::Cell(cell) => cell.number(),
            Self::Nested(json) => Json(json).number(),
        }
    }

    pub fn octet(&self) -> Option<u8> {
        if let Self::Cell(cell) = self { cell.octet() } else { None }
    }

    /// As a string, if it is one.
    pub fn text(&self) -> Option<String> {
        match self {
            Self::Cell(cell) => cell.text().map(Cow::into_owned),
            Self::Nested(json) => Json(json).text().map(Cow::into_owned),
        }
    }

    /// Adds what it gives to a text that is made of several: nothing if it is null, and each element of a list.
    pub fn add_lines(&self, lines: &mut Vec<String>) -> Result<()> {
        let json = match (self.text(), self) {
            (Some(text), _) => {
                lines.push(text);
                return Ok(());
            }
            (None, Self::Cell(cell)) => cell.json()?,
            (None, Self::Nested(json)) => json.into(),
        };
        let values = if json.starts_with('[') { Json(&json).elements() } else { vec![Json(&json)] };
        for value in values.iter().filter(|value| value.0 != "null") {
            if value.0.starts_with(['[', '{']) {
                return Err(value.is_not("a text; name the field within it that is"));
            }
            lines.push(value.text().unwrap_or(value.0.into()).into_owned());
        }
        Ok(())
    }
}

pub(super) fn in_field(name: &(impl ToString + ?Sized), error: Error) -> Error {
    error.about(format_args!("field {:?}", name.to_string()))
}
