//! What each field of one table is for, and the parts of a record that a row thus gives.

use std::collections::HashSet;

use super::cell::{self, CellTypes};
use super::choice::{Chooser, ItemFields};
use super::column::Column;
use super::names::{self, list};
use super::profile::{FieldInfo, profile};
use super::row::{Form, Members, OrMissing};
use super::{Content, Member, Value};
use crate::error::{Error, Result, ensure_record};
use crate::formats::context::Context;
use crate::formats::read::Heading;
use crate::index::Purpose;
use crate::record::{FieldNames, FieldPath, ItemKind};

/// Fields are known by name, since JSON objects may have them in any order.
pub struct Layout {
    pub ids: Ids,
    /// At least one.
    item: Vec<FieldPath>,
    form: Form,
    /// Fields that go nowhere.
    dropped: Vec<FieldPath>,
    /// The row's own fields, as the first rows have them.
    pub columns: Vec<Column>,
    /// Whether every row has just those, so that they are known by their places.
    is_typed: bool,
}

pub enum Ids {
    /// No field looks like an id, so a row that has one is at fault.
    Absent,
    /// The user has said that no field is the id, or has given the ids apart.
    Ignored,
    Field(FieldPath),
    /// A pandas index. It is mere row numbers if it has no name and no strings.
    Labels {
        path: FieldPath,
        are_row_numbers: bool,
    },
}

pub struct Parts<'a> {
    pub id: Option<Value<'a>>,
    pub item: OrMissing,
    pub payload: Vec<Member<'a>>,
}

impl Layout {
    /// The error is a [`Error::BadRecord`] if the fields leave the choice open.
    pub fn of(sample: &[&[Member]], heading: &Heading, has_ids_apart: bool, context: &Context) -> Result<Self> {
        let fields = profile(sample, context.wanted());
        let known = context.known_fields();
        let chooser = Chooser { fields: &fields, index_levels: &heading.index_levels, known: known.as_ref(), context };
        let id = chooser.id().or_else(|reason| if has_ids_apart { Ok(None) } else { Err(Error::BadRecord(reason)) })?;
        let labels = chooser.labels().filter(|_| id.is_none());
        let item = chooser.item(id.or(labels)).map_err(Error::BadRecord)?;

        let are_row_numbers =
            |field: &FieldInfo| names::is_unnamed_index(&field.name) && field.content == Content::Number;
        let ids = match (id, labels) {
            (Some(id), _) => Ids::Field(id.path.clone()),
            (None, Some(labels)) => Ids::Labels { path: labels.path.clone(), are_row_numbers: are_row_numbers(labels) },
            (None, None) => Ids::Absent,
        };
        // Row numbers that pandas has made a column of are of no use in a payload.
        let is_dropped = |field: &&FieldInfo| heading.index_levels.contains(&field.name) && are_row_numbers(field);
        let columns = fields.iter().filter(|field| !field.path.is_nested());
        let mut layout = Self {
            ids,
            form: form_of(&item, sample, context),
            item: item.fields.iter().map(|field| field.path.clone()).collect(),
            dropped: fields.iter().filter(is_dropped).map(|field| field.path.clone()).collect(),
            columns: columns.map(|field| Column::new(&field.name, CellTypes::default())).collect(),
            is_typed: heading.is_typed,
        };
        if has_ids_apart || chooser.numbers_rows() {
            layout.forgo_labels();
            if let Ids::Field(path) = std::mem::replace(&mut layout.ids, Ids::Ignored) {
                layout.dropped.push(path);
            }
        }
        layout.type_columns(sample, context)?;

        let names = FieldNames {
            id: id.filter(|_| !heading.has_guessed_ids).map(|field| field.name.clone()),
            item: item.fields.iter().map(|field| field.name.clone()).collect(),
            are_coordinates: item.is_spread,
            numbers_rows: chooser.numbers_rows(),
            decimal: heading.decimal_mark,
            is_typed: heading.is_typed,
        };
        if context.learnt().first.is_none() && !names.item[0].starts_with(names::MADE_UP) {
            let is_export = context.template.fields.is_some() && layout.is_that_of_export(sample, context);
            let mut learnt = context.learnt();
            (learnt.first, learnt.is_export) = (Some((names, item.kind)), is_export);
        }
        Ok(layout)
    }

    fn type_columns(&mut self, sample: &[&[Member]], context: &Context) -> Result<()> {
        for place in self.typed_places() {
            let column = &mut self.columns[place];
            for row in sample {
                if let Some((_, Value::Cell(text, notation))) = row.get(place) {
                    column.cells.note(text, *notation);
                }
            }
            if self.id_path().is_none_or(|id| id.first_name() != self.columns[place].name) {
                let own_name = self.columns[place].name.clone();
                self.columns[place].follow(context)?;
                // Two columns may differ only in case.
                let name = &self.columns[place].name;
                if *name != own_name && self.columns.iter().filter(|other| other.name == *name).count() > 1 {
                    self.columns[place] = Column::new(&own_name, self.columns[place].cells);
                }
            }
        }
        Ok(())
    }

    /// The places of the columns whose type matters: all but the item's.
    pub fn typed_places(&self) -> Vec<usize> {
        let whole = self.item.iter().filter(|path| !path.is_nested()).map(FieldPath::first_name);
        let of_item = HashSet::<&str>::from_iter(whole);
        (0..self.columns.len()).filter(|&at| self.is_typed && !of_item.contains(&*self.columns[at].name)).collect()
    }

    /// An export has just an id, the whole item under the name of its kind, and perhaps a payload.
    fn is_that_of_export(&mut self, sample: &[&[Member]], context: &Context) -> bool {
        let mut columns = Vec::from_iter(self.columns.iter().map(|it| it.name.as_str()).filter(|&it| it != "payload"));
        columns.sort_by_key(|&name| name != "id");
        let has_its_fields = columns == ["id", &self.form.kind().to_string()];
        let mut first = || sample.iter().find_map(|row| self.parts(row.to_vec(), context).ok()?.item.ok());
        has_its_fields && first().is_some_and(|item| item.dimension() == context.template.dimension)
    }

    pub fn id_path(&self) -> Option<&FieldPath> {
        match &self.ids {
            Ids::Field(path) | Ids::Labels { path, .. } => Some(path),
            Ids::Absent | Ids::Ignored => None,
        }
    }

    /// Leaves the rows to be numbered, if their ids would be labels.
    pub fn forgo_labels(&mut self) {
        if let Ids::Labels { path, are_row_numbers } = &self.ids {
            self.dropped.extend(are_row_numbers.then(|| path.clone()));
            self.ids = Ids::Absent;
        }
    }

    /// Says what was understood: once for all the tables that have their ids and items in the same fields.
    pub fn announce(&self, partitions: &[(Column, String)], context: &Context) {
        let item = format!("{} from {}", self.form.kind().noun(), list(self.item.iter().map(ToString::to_string)));
        if context.is_for_queries() {
            return context.tell_once(&format!("taking {item} for each query"));
        }
        let id = match &self.ids {
            Ids::Absent => "the next number as the id".to_owned(),
            Ids::Ignored => "no field as the id".to_owned(),
            Ids::Field(path) => format!("the id from {:?}", path.to_string()),
            Ids::Labels { path, .. } if names::is_unnamed_index(path.first_name()) => {
                "the id from the unnamed index".to_owned()
            }
            Ids::Labels { path, .. } => format!("the id from the index {:?}", path.first_name()),
        };
        let taken = self.item.iter().chain(self.id_path()).chain(&self.dropped).filter(|path| !path.is_nested());
        let taken = HashSet::<&str>::from_iter(taken.map(FieldPath::first_name));
        let all = self.columns.iter().chain(partitions.iter().map(|(column, _)| column)).map(|it| it.name.as_str());
        let payload = match list(all.filter(|name| !taken.contains(name))) {
            none if none.is_empty() => "no payload".to_owned(),
            names => format!("the payload from {names}"),
        };
        let choice = format!("taking {id}, {item}");
        context.tell_once_about(&choice, &format!("{choice}, and {payload}"));
    }

    pub fn parts<'a>(&mut self, members: Vec<Member<'a>>, context: &Context) -> Result<Parts<'a>> {
        let has_new_fields = members.len() > self.columns.len();
        let mut row = Members::new(members);
        // It may be a part of the item too, so it is copied before that is taken.
        let ranked = match &context.purpose {
            Purpose::Rows { field: Some(name) } => row.place_of(name).or(row.place_of("payload")),
            _ => None,
        };
        let ranked = ranked.and_then(|place| Some((place, row.get(place)?.clone())));

        let id = self.take_id(&mut row, context)?;
        let item = self.form.take_item(&self.item, &mut row, context)?;
        for path in &self.dropped {
            row.take(path)?;
        }
        // It could take the place of a record that was numbered.
        ensure_record!(
            !matches!(self.ids, Ids::Absent) || context.purpose != Purpose::Records || row.place_of("id").is_none(),
            "it has an id, and other records have none; give one to all or to none, or give the number_rows option"
        );

        let mut payload = Vec::new();
        if let (Purpose::Rows { field: Some(wanted) }, Some((place, (name, value)))) = (&context.purpose, ranked) {
            let name = if names::is_named(&name, wanted) { wanted.clone().into() } else { name };
            payload.push((name, if self.is_typed { self.columns[place].conform(value)? } else { value }));
        }
        for (place, (name, value)) in row.into_rest() {
            if has_new_fields && self.form == (Form::Coordinates { are_inferred: true }) {
                self.check_is_no_late_number(&name, &value)?;
            }
            match self.columns.get_mut(place).filter(|_| self.is_typed) {
                _ if context.purpose != Purpose::Records => {}
                Some(column) if column.name == name => payload.push((name, column.conform(value)?)),
                Some(column) => payload.push((column.name.clone().into(), column.conform(value)?)),
                None => payload.push((name, value)),
            }
        }
        Ok(Parts { id, item, payload })
    }

    /// Had it been in the first rows, it would have been taken for a coordinate.
    fn check_is_no_late_number(&self, name: &str, value: &Value) -> Result<()> {
        ensure_record!(
            value.content() != Content::Number || names::is_tag(name) || self.columns.iter().any(|it| it.name == name),
            "it has a number in {name:?}, which the first rows lack; give every row one there, or name the \
             coordinates with the field option"
        );
        Ok(())
    }

    /// A cell is a string if the index has string ids, or else unless all in its column are integers.
    fn take_id<'a>(&self, row: &mut Members<'a>, context: &Context) -> Result<Option<Value<'a>>> {
        let Some(path) = self.id_path() else { return Ok(None) };
        let column = row.place_of(path.first_name()).and_then(|place| self.columns.get(place));
        let (text, column) = match (row.take(path)?, column) {
            (Value::Cell(text, _), Some(column)) => (text, column),
            (typed, _) => return Ok(Some(typed)),
        };
        let of_index =
            context.index.as_ref().filter(|it| it.id_kind().is_some() && context.purpose == Purpose::Records);
        let are_integers = of_index.map_or(column.cells.has_integer_ids(), |index| !index.has_string_ids());
        Ok(Some(match (text.trim(), cell::integer(&text)) {
            ("", _) => Value::Null,
            (_, Some(number)) if are_integers => Value::Integer(number.into()),
            (text, _) => Value::Text(text.to_owned().into()),
        }))
    }
}

fn form_of(item: &ItemFields, sample: &[&[Member]], context: &Context) -> Form {
    let values = || -> Vec<Value> {
        let of_row = |row: &&[Member]| {
            let mut row = Members::new(row.to_vec());
            Vec::from_iter(item.fields.iter().map(|field| row.take(&field.path).unwrap_or_default().into_owned()))
        };
        sample.iter().flat_map(of_row).collect()
    };
    match item.kind {
        ItemKind::Vector if item.is_spread => {
            Form::Coordinates { are_inferred: context.field.is_none() && context.index.is_none() }
        }
        // Bytes that hold more than a bit each are those of a packed matrix.
        ItemKind::Bits if item.is_spread && values().iter().any(|it| matches!(it, Value::Octet(2..))) => Form::Octets,
        ItemKind::Bits if item.is_spread => Form::Flags,
        ItemKind::Bits => Form::whole(item.kind, &Vec::from_iter(&values()), context),
        ItemKind::Text if item.fields.len() > 1 || item.fields[0].path.has_many() => Form::Lines,
        kind => Form::Whole(kind),
    }
}
