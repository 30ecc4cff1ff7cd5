//! What the rows of an input mean. Files, frames and dicts all come through here, and nowhere else is a field chosen.
//!
//! The first rows give a `profile` of the fields, from which `choice` picks the id and the item. That is the table's
//! `layout`. By it the values of each `row` become an `item`, and each other `column` is held to its field's type.

pub mod bit_strings;
pub mod calendar;
pub mod cell;
mod choice;
mod column;
mod content;
mod item;
pub mod json;
mod layout;
pub mod names;
pub mod notation;
mod profile;
mod row;
mod survey;
mod value;

use std::fmt::Display;

pub use self::choice::Chooser;
use self::column::Column;
pub use self::content::{Content, Wanted};
use self::layout::{Ids, Layout, Parts};
use self::notation::Notation;
pub use self::profile::FieldInfo;
use self::row::Form;
pub use self::survey::{Survey, Surveyor};
pub use self::value::{Member, Value};
use super::context::Context;
use super::input::Partition;
use super::read::{Heading, LookAhead, Parser, Position, Row};
use crate::error::{Error, Result, ensure_record};
use crate::index::Purpose;
use crate::record::{Id, Record};

/// The rows that a table is judged by. With fewer, a field that is often absent or null would be missed; more would
/// only slow the opening of a wide table.
pub const SAMPLE_ROWS: usize = 256;

/// What a row comes to, unless it is at fault.
pub enum Outcome {
    Record(Record),
    /// The user has not said that its id is one: it is a row's label, a file's path or a first column.
    WithGuessedId(Record),
    /// With the error for a reader that needs an item.
    WithoutItem(Option<Id>, Error),
    /// An empty row, which only uses up its number.
    Gap,
}

/// Reads the rows of one input.
pub struct Table {
    rows: LookAhead,
    heading: Heading,
    /// For the rows that have named fields. `None` until one has come.
    layout: Option<Layout>,
    /// For the rows that are an item and nothing else.
    bare: Form,
    /// The fields that its folders add to each payload.
    partitions: Vec<(Column, String)>,
    has_announced: bool,
}

impl Table {
    /// Decides what each field is for by up to so many rows.
    pub fn open(
        parser: Box<dyn Parser>,
        name: &str,
        sample_rows: usize,
        partitions: &[Partition],
        context: &Context,
    ) -> Result<Self> {
        let rows = LookAhead::new(parser, sample_rows, context)?;
        let heading = rows.heading();
        let (mut objects, mut items) = (Vec::new(), Vec::new());
        for row in rows.sample() {
            match &row.value {
                Value::Object(members) => objects.push(&members[..]),
                item => items.push(item),
            }
        }
        let kind = Content::commonest(items.iter().map(|item| item.content())).kind_to_read(context.wanted());
        let bare = Form::whole(kind, &items, context);

        let has_ids_apart = rows.sample().any(|row| row.id.is_some());
        let chosen = heading.choice.clone().map(|(id_field, field)| Context { id_field, field, ..context.clone() });
        let layout = (!objects.is_empty())
            .then(|| Layout::of(&objects, &heading, has_ids_apart, chosen.as_ref().unwrap_or(context)));
        let layout = layout.transpose().map_err(|error| match (error, rows.first_position()) {
            (Error::BadRecord(reason), Some(line @ Position::Line(_))) if !heading.is_typed => {
                Error::BadInput { place: format!("{name}, {line}"), reason }
            }
            (Error::BadRecord(reason), _) => Error::BadInput { place: name.into(), reason },
            (other, _) => other,
        })?;

        let mut partitions =
            Vec::from_iter(partitions.iter().map(|it| (Column::new(&it.key, it.cells), it.value.clone())));
        partitions.iter_mut().try_for_each(|(column, _)| column.follow(context))?;
        Ok(Self { rows, heading, layout, bare, partitions, has_announced: false })
    }

    /// Moves to the next row, if there is one. After an error the input cannot be read on.
    pub fn advance(&mut self, context: &Context) -> Result<bool> {
        let has_row = self.rows.advance()?;
        if !has_row && self.heading.is_typed {
            let columns = self.layout.iter().flat_map(|layout| &layout.columns);
            context.with_types(|types| columns.for_each(|column| column.teach(types)))?;
        }
        Ok(has_row)
    }

    pub fn position(&self) -> Position {
        self.rows.position()
    }

    /// That of the current row. If the row alone is at fault, the error is a [`Error::BadRecord`].
    pub fn outcome(&mut self, context: &Context) -> Result<Outcome> {
        let Some(Row { value, id, payload }) = self.rows.row(context)? else { return Ok(Outcome::Gap) };
        let mut parts = match value {
            Value::Object(members) => {
                let layout = match &mut self.layout {
                    Some(layout) => layout,
                    none => none.insert(Layout::of(&[&members], &self.heading, id.is_some(), context)?),
                };
                if !std::mem::replace(&mut self.has_announced, true) {
                    layout.announce(&self.partitions, context);
                }
                layout.parts(members, context)?
            }
            item => Parts { id: None, item: self.bare.item_of_value(item, context)?, payload: Vec::new() },
        };
        match id {
            Some(id) if context.numbers_rows => parts.payload.push(("id".into(), id)),
            Some(id) => parts.id = Some(id),
            None => {}
        }

        let id = parts.id.map(|id| as_id(&id, context)).transpose()?.flatten();
        let item = match parts.item {
            Ok(item) => item,
            Err(fault) => return Ok(Outcome::WithoutItem(id, fault)),
        };
        let payload = match payload {
            _ if context.is_for_queries() => Value::Null,
            Some(apart) if parts.payload.is_empty() || self.layout.is_some() => apart,
            Some(apart) => with_members(apart, parts.payload)?,
            None => as_object(parts.payload),
        };
        let mut of_folders = Vec::new();
        for (column, text) in &mut self.partitions {
            of_folders.push((
                column.name.clone().into(),
                column.conform(Value::Cell(text.as_str().into(), Notation::Plain))?,
            ));
        }
        let record = Record { id, item, payload: with_members(payload, of_folders)?.payload()? };
        let has_labels = matches!(self.layout, Some(Layout { ids: Ids::Labels { .. }, .. }));
        let is_guessed = record.id.is_some() && (has_labels || self.heading.has_guessed_ids);
        Ok(if is_guessed { Outcome::WithGuessedId(record) } else { Outcome::Record(record) })
    }
}

/// Where an id only names a row in a report, any value will do.
fn as_id(value: &Value, context: &Context) -> Result<Option<Id>> {
    if context.purpose != Purpose::Records {
        return Ok(value.id().ok().or_else(|| value.as_name().filter(|_| *value != Value::Null).map(Id::String)));
    }
    ensure_record!(*value != Value::Null, "it has no id, as other records have; give one to all or to none");
    value.id().map(Some)
}

/// A lone object named `payload`, as in an export, is itself the payload.
fn as_object(mut members: Vec<Member>) -> Value {
    match &members[..] {
        [] => Value::Null,
        [(name, value)] if name == "payload" && (*value == Value::Null || value.content() == Content::Object) => {
            members.swap_remove(0).1
        }
        _ => Value::Object(members),
    }
}

/// Adds those of `more` that the payload lacks.
fn with_members<'a>(payload: Value<'a>, mut more: Vec<Member<'a>>) -> Result<Value<'a>> {
    if more.is_empty() {
        return Ok(payload);
    }
    let Value::Object(mut members) = payload.opened()? else { return Ok(Value::Object(more)) };
    more.retain(|(name, _)| members.iter().all(|(own, _)| own != name));
    members.append(&mut more);
    Ok(Value::Object(members))
}

fn in_field(name: &(impl Display + ?Sized), error: Error) -> Error {
    error.about(format_args!("field {:?}", name.to_string()))
}
