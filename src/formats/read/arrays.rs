//! Named arrays as the columns of a table, as `.npz` and safetensors files hold them.

use super::matrix::Matrix;
use super::scalar::Scalar;
use super::{Heading, Parser, Position, Row};
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::table::names::{list, named};
use crate::formats::table::{Chooser, Content, FieldInfo, Value};
use crate::limits;
use crate::record::ItemKind;

/// An array, as its header describes it.
pub struct Listing {
    pub name: String,
    /// The length of its first axis; `None` if it has no axes.
    pub rows: Option<u64>,
    /// Whether each row is one value.
    pub is_column: bool,
    /// The type of its numbers, or why they cannot be read.
    pub scalar: Result<Scalar, String>,
}

impl Listing {
    fn content(&self, context: &Context) -> Content {
        match &self.scalar {
            Err(_) => Content::Other,
            Ok(scalar) if scalar.is_character() => Content::String,
            Ok(scalar) if self.is_column && scalar.could_be_hash() && context.wanted().is_only(ItemKind::Bits) => {
                Content::String
            }
            Ok(_) if self.is_column => Content::Number,
            Ok(scalar) if scalar.is_bool() => Content::Booleans,
            Ok(_) => Content::Octets,
        }
    }
}

/// The arrays that make the records.
pub struct Selection<'a> {
    arrays: Vec<(&'a Listing, Scalar)>,
    pub rows: u64,
    /// With the choice of id and item, so that it is not made afresh among the arrays that are left.
    heading: Heading,
}

impl<'a> Selection<'a> {
    /// The item's and the id's, and as the payload each other array that has one value for each row.
    pub fn of(listings: &'a [Listing], context: &Context) -> Result<Self, String> {
        let fields: Vec<_> =
            listings.iter().map(|listing| FieldInfo::of_type(&listing.name, listing.content(context))).collect();
        let known = context.known_fields();
        let chooser = Chooser { fields: &fields, index_levels: &[], known: known.as_ref(), context };
        let id = chooser.id()?.or_else(|| named(&fields, "ids").filter(|_| !chooser.numbers_rows()));
        let item = chooser.item(id).map_err(|reason| with_unreadable(reason, listings))?;

        let item_names: Vec<&str> = item.fields.iter().map(|field| field.name.as_str()).collect();
        let id_name = id.map(|field| field.name.clone());
        let is_needed =
            |listing: &Listing| item_names.contains(&listing.name.as_str()) || id_name.as_ref() == Some(&listing.name);
        let first = listings.iter().find(|listing| listing.name == item_names[0]);
        let rows = first.and_then(|listing| listing.rows).unwrap_or(1);

        let mut arrays = Vec::new();
        let mut left_out = Vec::new();
        for listing in listings {
            let Listing { name, is_column, .. } = listing;
            let found = listing.rows.unwrap_or(1);
            match &listing.scalar {
                Err(reason) if is_needed(listing) => return Err(format!("array {name:?}: {reason}")),
                Ok(_) if is_needed(listing) && found != rows => {
                    return Err(format!("it has {found} of {name:?} for {rows} rows"));
                }
                Ok(scalar) if is_needed(listing) || (found == rows && *is_column) => arrays.push((listing, *scalar)),
                Ok(_) | Err(_) => left_out.push(name),
            }
        }
        if arrays.len() > limits::NPZ_ARRAYS {
            return Err(format!(
                "{} arrays have a value for each row, over the limit of {}",
                arrays.len(),
                limits::NPZ_ARRAYS
            ));
        }
        if !left_out.is_empty() {
            let names = list(left_out);
            context.tell_once(&format!(
                "leaving out {names}: only an array with a number or string for each row is payload"
            ));
        }

        let choice = Some((id_name, Some(item_names.join(","))));
        Ok(Self { arrays, rows, heading: Heading { is_typed: true, choice, ..Heading::default() } })
    }
}

/// An array that cannot be read may be the one that was meant.
fn with_unreadable(reason: String, listings: &[Listing]) -> String {
    let unreadable = listings.iter().find_map(|listing| Some((&listing.name, listing.scalar.as_ref().err()?)));
    match unreadable {
        Some((name, why)) => format!("{reason}; as for the array {name:?}, {why}"),
        None => reason,
    }
}

/// `name` is the file's, and `open_array` gives the rows of the array with a name.
pub fn open(
    name: &str,
    listings: &[Listing],
    mut open_array: impl FnMut(&str) -> Result<Matrix>,
    context: &Context,
) -> Result<Box<dyn Parser>> {
    let selection =
        Selection::of(listings, context).map_err(|reason| Error::BadInput { place: name.into(), reason })?;
    let mut columns = Vec::new();
    for (listing, scalar) in selection.arrays {
        let matrix = open_array(&listing.name)?;
        columns.push(Column { name: listing.name.clone(), is_single: listing.is_column, scalar, matrix });
    }
    Ok(Box::new(Arrays { columns, heading: selection.heading, rows: selection.rows, rows_read: 0 }))
}

struct Column {
    name: String,
    /// Whether each row is one value.
    is_single: bool,
    scalar: Scalar,
    matrix: Matrix,
}

impl Column {
    fn value(&self, context: &Context) -> Value<'static> {
        let bytes = self.matrix.raw();
        if self.is_single || self.scalar.is_character() {
            self.scalar.value(bytes)
        } else if context.wanted().is_only(ItemKind::Set) {
            Value::List(bytes.chunks(self.scalar.size()).map(|number| self.scalar.value(number)).collect())
        } else {
            self.scalar.row(bytes)
        }
    }
}

struct Arrays {
    /// Each has `rows` rows, and they advance together.
    columns: Vec<Column>,
    heading: Heading,
    rows: u64,
    rows_read: u64,
}

impl Parser for Arrays {
    fn advance(&mut self) -> Result<bool> {
        self.rows_read += 1;
        for column in &mut self.columns {
            column.matrix.advance()?;
        }
        Ok(self.rows_read <= self.rows)
    }

    fn row(&mut self, context: &Context) -> Result<Option<Row<'_>>> {
        Ok(Row::of(Value::Object(self.columns.iter().map(|it| (it.name.as_str().into(), it.value(context))).collect())))
    }

    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }
}
