//! What each field of one table is for, and the record that a row thus makes.

use std::collections::HashSet;

use super::choice::{Chooser, ItemFields};
use super::names::{self, list};
use super::path::Path;
use super::profile::{FieldInfo, profile};
use super::row::{Row, in_field};
use crate::error::{Error, Result, ensure_record};
use crate::formats::bit_strings::Notation;
use crate::formats::cell::{Cell, Content, Field, zeros_and_ones};
use crate::formats::context::Context;
use crate::record::{Bits, FieldNames, Item, ItemKind, Record};

/// Fields are known by name, since JSON objects may have them in any order.
pub(super) struct Layout {
    ids: Ids,
    /// At least one.
    item: Vec<Path>,
    reading: Reading,
    /// Fields that go nowhere.
    dropped: Vec<Path>,
    /// The row's own fields, as the first rows have them.
    columns: Vec<String>,
}

enum Ids {
    Numbered,
    Field(Path),
    /// A pandas index. It is mere row numbers if it has no name and no strings.
    Labels {
        path: Path,
        are_row_numbers: bool,
    },
    GivenApart,
}

/// How the item's fields make the item.
#[derive(Clone, Copy)]
enum Reading {
    Whole(ItemKind),
    /// One field of bits, which where it is a string has this notation.
    Bits(Notation),
    /// Texts, joined by line breaks.
    Lines,
    Coordinates,
    /// Each field is a bit.
    Flags,
    /// Each field is eight bits.
    Octets,
}

impl Layout {
    pub fn of<C: Cell>(sample: &[Vec<Field<C>>], index_levels: &[String], context: &Context) -> Result<Self, String> {
        let fields = profile(sample, context);
        let known = context.known_fields();
        let chooser = Chooser { fields: &fields, index_levels, known: known.as_ref(), context };
        let id = chooser.id()?;
        let labels = chooser.labels().filter(|_| id.is_none());
        let item = chooser.item(id.or(labels))?;

        let are_row_numbers =
            |field: &FieldInfo| names::is_unnamed_index(&field.name) && field.content == Content::Number;
        let ids = match (id, labels) {
            (Some(id), _) => Ids::Field(id.path.clone()),
            (None, Some(labels)) => Ids::Labels { path: labels.path.clone(), are_row_numbers: are_row_numbers(labels) },
            (None, None) => Ids::Numbered,
        };
        // Row numbers that pandas has made a column of are of no use in a payload.
        let is_dropped = |field: &&FieldInfo| index_levels.contains(&field.name) && are_row_numbers(field);
        let columns = fields.iter().filter(|field| !field.path.is_nested());
        let layout = Self {
            ids,
            reading: Reading::of(&item, sample, context),
            item: item.fields.iter().map(|field| field.path.clone()).collect(),
            dropped: fields.iter().filter(is_dropped).map(|field| field.path.clone()).collect(),
            columns: columns.map(|field| field.name.clone()).collect(),
        };

        if let Some(original) = context.exported_fields.as_deref()
            && layout.is_that_of_the_export(sample, context)
        {
            context.learn_fields(original.clone());
        }
        remember(id, &item, known.as_ref(), context);
        Ok(layout)
    }

    /// An export has just an id, the whole item under the name of its kind, and perhaps a payload.
    fn is_that_of_the_export<C: Cell>(&self, sample: &[Vec<Field<C>>], context: &Context) -> bool {
        let mut columns = Vec::from_iter(self.columns.iter().filter(|&name| name != "payload"));
        columns.sort_by_key(|&name| name != "id");
        let has_its_fields =
            matches!(columns[..], [id, item] if id == "id" && *item == self.reading.kind().to_string());
        let first = || sample.iter().find_map(|row| self.record(row, &context.quiet()).ok());
        has_its_fields && first().is_some_and(|record| record.item.dimension() == context.exported_dimension)
    }

    fn id_path(&self) -> Option<&Path> {
        match &self.ids {
            Ids::Field(path) | Ids::Labels { path, .. } => Some(path),
            Ids::Numbered | Ids::GivenApart => None,
        }
    }

    pub fn id_field(&self) -> Option<&str> {
        self.id_path().map(|path| path.field.as_str())
    }

    pub fn item_fields(&self) -> impl Iterator<Item = &str> {
        self.item.iter().map(|path| path.field.as_str())
    }

    pub fn has_labels(&self) -> bool {
        matches!(self.ids, Ids::Labels { .. })
    }

    pub fn forgo_labels(&mut self) {
        if let Ids::Labels { path, are_row_numbers } = &self.ids {
            if *are_row_numbers {
                self.dropped.push(path.clone());
            }
            self.ids = Ids::Numbered;
        }
    }

    pub fn forgo_ids(&mut self) {
        self.forgo_labels();
        if let Ids::Field(path) = std::mem::replace(&mut self.ids, Ids::GivenApart) {
            self.dropped.push(path);
        }
    }

    /// Says what was understood: once for all the tables that have their ids and items in the same fields.
    pub fn announce(&self, context: &Context) {
        let item = list(self.item.iter().map(Path::to_string));
        let item = format!("{} from {item}", self.reading.kind().noun());
        if context.is_for_queries {
            context.tell_once(&format!("taking {item} for each query"));
            return;
        }

        let id = match &self.ids {
            Ids::Numbered => "the next number as the id".to_owned(),
            Ids::Field(path) => format!("the id from {:?}", path.to_string()),
            Ids::Labels { path, .. } if names::is_unnamed_index(&path.field) => {
                "the id from the unnamed index".to_owned()
            }
            Ids::Labels { path, .. } => format!("the id from the index {:?}", path.field),
            Ids::GivenApart => "the id as given".to_owned(),
        };
        let taken = self.item.iter().chain(self.id_path()).chain(&self.dropped);
        let taken: HashSet<&str> = taken.filter(|path| !path.is_nested()).map(|path| path.field.as_str()).collect();
        let left = self.columns.iter().filter(|name| !taken.contains(name.as_str()));
        let payload = match list(left.chain(&context.partition_keys)) {
            none if none.is_empty() => "no payload".to_owned(),
            names => format!("the payload from {names}"),
        };
        let choice = format!("taking {id}, {item}");
        context.tell_once_about(&choice, &format!("{choice}, and {payload}"));
    }

    pub fn record<C: Cell>(&self, fields: &[Field<C>], context: &Context) -> Result<Record> {
        let mut row = Row::new(fields);
        let id_cell = self.id_path().map(|path| row.require(path)).transpose()?;
        // It could take the place of a record that was numbered.
        ensure_record!(
            !(matches!(self.ids, Ids::Numbered) && row.has("id") && self.item_fields().all(|name| name != "id")),
            "it has an id, and other records have none; give one to all or to none"
        );
        let item = self.item(&mut row, context)?;
        let id = id_cell.map(|cell| cell.id()).transpose()?;
        if matches!(self.reading, Reading::Coordinates) && fields.len() > self.columns.len() && context.field.is_none()
        {
            self.tell_of_late_number(fields, context);
        }

        for path in &self.dropped {
            row.take(path)?;
        }
        let payload = if context.ignores_payloads { None } else { row.payload()? };
        Ok(Record { id, item, payload })
    }

    /// Had it been in the first rows, it might have been taken for a coordinate.
    fn tell_of_late_number<C: Cell>(&self, fields: &[Field<C>], context: &Context) {
        let known: HashSet<&str> = self.columns.iter().map(String::as_str).collect();
        let is_late = |field: &&Field<C>| !known.contains(field.name.as_ref()) && field.cell.number().is_ok();
        if let Some(Field { name, .. }) = fields.iter().find(is_late) {
            let message = format!(
                "the first rows have no field {name:?}, so it is no part of the vector and is not measured; \
                 for it to count, give every row a number there"
            );
            context.tell_once_about("a late number", &message);
        }
    }

    fn item<'a, C: Cell>(&'a self, row: &mut Row<'a, C>, context: &Context) -> Result<Item> {
        let first = &self.item[0];
        match self.reading {
            Reading::Whole(kind) => row.require(first)?.item(kind, context).map_err(|error| in_field(first, error)),
            Reading::Bits(notation) => {
                let found = row.require(first)?;
                let item = match found.text() {
                    Some(text) => notation.parse(&text).map(Item::Bits),
                    None => found.item(ItemKind::Bits, context),
                };
                item.map_err(|error| in_field(first, error))
            }
            Reading::Lines => self.joined_text(row),
            Reading::Coordinates => self.coordinates(row, context).map(Item::Vector),
            Reading::Flags => zeros_and_ones(&self.coordinates(row, context)?),
            Reading::Octets => {
                let bytes: Vec<u8> = self.coordinates(row, context)?.into_iter().map(|byte| byte as u8).collect();
                Ok(Bits::from_bytes(bytes).into())
            }
        }
    }

    /// Parts that are absent or empty are left out, so that it makes no difference how a table marks them.
    fn joined_text<'a, C: Cell>(&'a self, row: &mut Row<'a, C>) -> Result<Item> {
        let mut lines = Vec::new();
        for path in &self.item {
            if let Some(found) = row.take(path)? {
                found.add_lines(&mut lines).map_err(|error| in_field(path, error))?;
            }
        }
        ensure_record!(!lines.is_empty(), "it has no text in {}", list(self.item.iter().map(Path::to_string)));
        lines.retain(|line| !line.is_empty());
        Ok(Item::Text(lines.join("\n")))
    }

    fn coordinates<'a, C: Cell>(&'a self, row: &mut Row<'a, C>, context: &Context) -> Result<Vec<f32>> {
        // Whether a query may leave some open is for its search to say.
        let may_be_missing = context.is_for_queries && matches!(self.reading, Reading::Coordinates);
        let mut numbers = Vec::with_capacity(self.item.len());
        for path in &self.item {
            let number = match row.take(path)? {
                Some(found) => found.number().map_err(|error| in_field(path, error))?,
                None => f32::NAN,
            };
            if number.is_nan() && !may_be_missing {
                return Err(in_field(
                    path,
                    Error::BadRecord("a number is missing, or is NaN; give one, such as 0".into()),
                ));
            }
            numbers.push(number);
        }
        Ok(numbers)
    }
}

/// Keeps the first choice for the tables that follow, and says when a later table cannot be matched to it by name.
fn remember(id: Option<&FieldInfo>, item: &ItemFields, known: Option<&FieldNames>, context: &Context) {
    let item_names: Vec<String> = item.fields.iter().map(|field| field.name.clone()).collect();
    if let Some(known) = known {
        let is_matched = known.item.iter().zip(&item_names).all(|(known, own)| names::is_named(known, own));
        if known.are_coordinates && item.is_spread && !is_matched && context.field.is_none() {
            let own = list(&item_names);
            let known = list(&known.item);
            context.tell_once(&format!("the columns {own} are matched to {known} by position, since the names differ"));
        }
    } else if !item_names.iter().any(|name| name.starts_with(names::MADE_UP)) {
        let id = id.map(|field| field.name.clone());
        context.learn_fields(FieldNames { id, item: item_names, are_coordinates: item.is_spread });
    }
}

impl Reading {
    fn of<C: Cell>(item: &ItemFields, sample: &[Vec<Field<C>>], context: &Context) -> Self {
        let first = &item.fields[0].path;
        match item.kind {
            ItemKind::Vector if item.is_spread => Self::Coordinates,
            ItemKind::Bits if item.is_spread && is_packed(item, sample) => Self::Octets,
            ItemKind::Bits if item.is_spread => Self::Flags,
            ItemKind::Bits => {
                let strings: Vec<String> =
                    sample.iter().filter_map(|row| Row::new(row).require(first).ok()?.text()).collect();
                Self::Bits(Notation::of(strings.iter().map(String::as_str), context))
            }
            ItemKind::Text if item.fields.len() > 1 || first.has_many() => Self::Lines,
            kind @ (ItemKind::Vector | ItemKind::Set | ItemKind::Text) => Self::Whole(kind),
        }
    }

    fn kind(self) -> ItemKind {
        match self {
            Self::Whole(kind) => kind,
            Self::Lines => ItemKind::Text,
            Self::Coordinates => ItemKind::Vector,
            Self::Bits(_) | Self::Flags | Self::Octets => ItemKind::Bits,
        }
    }
}

/// Whether the columns are bytes that hold more than a bit each, as those of a packed matrix do.
fn is_packed<C: Cell>(item: &ItemFields, sample: &[Vec<Field<C>>]) -> bool {
    let mut largest = 0;
    for fields in sample {
        let mut row = Row::new(fields);
        for field in &item.fields {
            let Some(byte) = row.require(&field.path).ok().and_then(|found| found.octet()) else { return false };
            largest = largest.max(byte);
        }
    }
    largest > 1
}
