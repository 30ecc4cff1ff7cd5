//! Rows of named cells as records. JSON objects, CSV, Parquet and `.npz` all come through here.

use std::borrow::Cow;

use super::fields::{self, Content, FieldInfo, ItemField};
use super::parser::Context;
use super::scalar::zeros_and_ones;
use crate::error::{Error, Result, ensure_record};
use crate::record::{Id, Item, ItemKind, Payload, Record};

/// One value of a row, which can be asked to be whatever its field is for.
pub(super) trait Cell {
    fn content(&self) -> Content;
    fn id(&self) -> Result<Id>;
    fn item(&self, kind: ItemKind, context: &Context) -> Result<Item>;
    /// As one coordinate of a vector that is spread over several fields.
    fn number(&self) -> Result<f32>;
    fn json(&self) -> Cow<'_, str>;
}

pub(super) struct Field<'a, C> {
    pub name: Cow<'a, str>,
    pub cell: C,
}

/// Reads the rows of one input. Unless told the fields, it lets the first row decide what each is for.
#[derive(Default)]
pub(super) struct Table {
    layout: Option<Layout>,
}

impl Table {
    pub fn with_fields(fields: &[FieldInfo], context: &Context) -> Result<Self, String> {
        Ok(Self { layout: Some(Layout::of(fields, context)?) })
    }

    pub fn record<C: Cell>(&mut self, fields: Vec<Field<C>>, context: &Context) -> Result<Record> {
        let layout = match &self.layout {
            Some(layout) => layout,
            None => self.layout.insert(Layout::of_row(&fields, context)?),
        };

        let mut row = Row::new(&fields);
        let id_cell = layout.id_cell(&mut row)?;
        let item = layout.item(&mut row, context)?;
        let id = id_cell.map(Cell::id).transpose()?;
        Ok(Record { id, item, payload: row.payload()? })
    }
}

/// The fields of the id and the item. They are known by name, since JSON objects may have them in any order.
struct Layout {
    id: Option<String>,
    item: Vec<String>,
    kind: ItemKind,
    /// Whether each of the item's fields is one coordinate.
    is_spread: bool,
}

impl Layout {
    fn of(fields: &[FieldInfo], context: &Context) -> Result<Self, String> {
        let id = fields::id_field(fields, context)?;
        let ItemField { places, kind, is_spread } = fields::item_field(fields, id, context)?;
        debug_assert!(is_spread || places.len() == 1);

        let name = |place: usize| fields[place].name.to_owned();
        Ok(Self { id: id.map(name), item: places.into_iter().map(name).collect(), kind, is_spread })
    }

    fn of_row<C: Cell>(row: &[Field<C>], context: &Context) -> Result<Self> {
        let fields: Vec<_> =
            row.iter().map(|field| FieldInfo { name: &field.name, content: field.cell.content() }).collect();
        Self::of(&fields, context).map_err(Error::BadRecord)
    }

    fn id_cell<'a, C: Cell>(&self, row: &mut Row<'a, C>) -> Result<Option<&'a C>> {
        if let Some(name) = &self.id {
            return row.require(name).map(Some);
        }
        // It could take the place of a record that was numbered.
        ensure_record!(
            row.take("id").is_none(),
            "it has an id, and the first record has none; give one to all or to none"
        );
        Ok(None)
    }

    fn item<C: Cell>(&self, row: &mut Row<C>, context: &Context) -> Result<Item> {
        let in_field = |name: &str, error: Error| error.about(format_args!("field {name:?}"));
        if !self.is_spread {
            let name = &self.item[0];
            return row.require(name)?.item(self.kind, context).map_err(|error| in_field(name, error));
        }

        let mut numbers = Vec::with_capacity(self.item.len());
        for name in &self.item {
            numbers.push(row.require(name)?.number().map_err(|error| in_field(name, error))?);
        }
        match self.kind {
            ItemKind::Vector => Ok(Item::Vector(numbers)),
            ItemKind::Bits => zeros_and_ones(&numbers),
            ItemKind::Set | ItemKind::Text => {
                Err(Error::BadRecord(format!("{} cannot be spread over several fields", self.kind.noun())))
            }
        }
    }
}

/// A row whose cells are taken by name. Those that are left are the payload.
struct Row<'a, C> {
    fields: &'a [Field<'a, C>],
    is_taken: Vec<bool>,
    /// The place after the cell that was last taken.
    next: usize,
}

impl<'a, C: Cell> Row<'a, C> {
    fn new(fields: &'a [Field<'a, C>]) -> Self {
        Self { fields, is_taken: vec![false; fields.len()], next: 0 }
    }

    fn take(&mut self, name: &str) -> Option<&'a C> {
        // Fields nearly always come in the same order, so a wide row is not searched once for each.
        let place = if self.fields.get(self.next).is_some_and(|field| field.name == name) {
            self.next
        } else {
            fields::find(self.fields.iter().map(|field| field.name.as_ref()), name)?
        };
        self.is_taken[place] = true;
        self.next = place + 1;
        Some(&self.fields[place].cell)
    }

    fn require(&mut self, name: &str) -> Result<&'a C> {
        self.take(name).ok_or_else(|| Error::BadRecord(format!("it has no field {name:?}, as the first record has")))
    }

    /// The fields that are left, as an object. A lone object named `payload`, as in an export, is itself the payload.
    fn payload(&self) -> Result<Option<Payload>> {
        let mut left = Vec::new();
        for (field, &is_taken) in self.fields.iter().zip(&self.is_taken) {
            if !is_taken {
                left.push((field.name.as_ref(), field.cell.json()));
            }
        }

        match &left[..] {
            [] => Ok(None),
            [("payload", json)] if json == "null" => Ok(None),
            [("payload", json)] if json.starts_with('{') => Payload::parse(json).map(Some),
            _ => {
                // The values are joined as text, so that no number in them is rounded.
                let members: Vec<_> =
                    left.iter().map(|(name, json)| format!("{}:{json}", serde_json::json!(name))).collect();
                Payload::parse(&format!("{{{}}}", members.join(","))).map(Some)
            }
        }
    }
}
