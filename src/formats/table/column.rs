//! Holding a column of a typed table to the type that its field has had so far.

use super::cell::{self, CellTypes};
use super::{Content, Value, in_field};
use crate::error::{Error, Result};
use crate::filter::DateNotation;
use crate::formats::context::Context;
use crate::record::{FieldType, FieldTypes};

pub struct Column {
    /// As the earlier records spell it, if they have it.
    pub name: String,
    /// What its cells bear out, if it is a column of CSV.
    pub cells: CellTypes,
    /// The one type that the field has in the earlier records.
    pub known: Option<FieldType>,
    seen: Vec<FieldType>,
}

impl Column {
    pub fn new(name: &str, cells: CellTypes) -> Self {
        Self { name: name.to_owned(), cells, known: None, seen: Vec::new() }
    }

    /// Takes on the name and the type that the earlier payloads have for it.
    pub fn follow(&mut self, context: &Context) -> Result<()> {
        if let Some(earlier) = context.payload_field(&self.name)? {
            (self.name, self.known) = earlier;
        }
        Ok(())
    }

    /// The value as the payload is to have it.
    pub fn conform<'a>(&mut self, value: Value<'a>) -> Result<Value<'a>> {
        let is_cell = matches!(value, Value::Cell(..));
        let wanted = self.known.unwrap_or(self.cells.field_type());
        let value = match value {
            Value::Cell(text, notation) => {
                cell::typed(&text, notation, wanted).map_err(|error| in_field(&self.name, error))?.into_owned()
            }
            typed => typed,
        };
        let Some(found) = type_of(&value) else { return Ok(value) };
        if !self.seen.contains(&found) {
            self.seen.push(found);
        }
        let fits = match self.known {
            None => true,
            Some(FieldType::Date) => found == FieldType::String && !value.text().is_some_and(DateNotation::is_other),
            Some(known) => known == found,
        };
        if fits {
            return Ok(value);
        }
        let reason = value.is_not(&format!(
            "of the same type: it is a {found}, and the records before it have a {wanted}{}; convert the column or \
             rename it, or build again from inputs that agree",
            if wanted == FieldType::Date { " in ISO 8601" } else { "" }
        ));
        // One cell may be a slip, but in a typed column all are alike.
        let place = format!("field {:?}", self.name);
        Err(if is_cell { reason.about(place) } else { Error::BadInput { place, reason: reason.to_string() } })
    }

    /// Lets the later inputs know what it held.
    pub fn teach(&self, types: &mut FieldTypes) {
        for &seen in self.seen.iter().filter(|_| self.known.is_none()) {
            types.note(&self.name, seen);
        }
    }
}

/// Dates count as the strings that they are stored as.
fn type_of(value: &Value) -> Option<FieldType> {
    match (value, value.content()) {
        (Value::Null | Value::Unfit(_), _) => None,
        (Value::Float32(number), _) if !number.is_finite() => None,
        (Value::Float64(number), _) if !number.is_finite() => None,
        (_, Content::Number) => Some(FieldType::Number),
        (_, Content::Boolean) => Some(FieldType::Boolean),
        (_, Content::Object) => Some(FieldType::Object),
        (Value::List(_) | Value::Set(_) | Value::Json(_), _) => Some(FieldType::List),
        (_, content) => Some(if content.is_list_of_numbers() { FieldType::List } else { FieldType::String }),
    }
}
