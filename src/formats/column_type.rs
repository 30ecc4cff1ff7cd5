//! The one type of a column of text, as all its cells show it.

use std::borrow::Cow;

use super::json::quoted;
use super::notation::{Notation, is_missing};
use crate::record::plain_integer;

/// What every cell so far could be. It starts as anything, and each cell can only narrow it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ColumnType {
    has_value: bool,
    has_non_id: bool,
    has_non_number: bool,
    has_non_boolean: bool,
}

impl ColumnType {
    /// For a string that is no cell of a table, such as a value in the name of a folder.
    pub fn of(value: &str) -> Self {
        let mut column = Self::default();
        column.note(value, Notation::Plain);
        column
    }

    pub fn note(&mut self, cell: &str, notation: Notation) {
        let cell = cell.trim();
        if cell.is_empty() {
            return;
        }
        self.has_non_id |= plain_integer(cell).is_none();
        if is_missing(cell) || is_infinite(cell) {
            return;
        }
        self.has_value = true;
        self.has_non_boolean |= boolean(cell).is_none();
        self.has_non_number = self.has_non_number || json_number(cell, notation).is_none();
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            has_value: self.has_value || other.has_value,
            has_non_id: self.has_non_id || other.has_non_id,
            has_non_number: self.has_non_number || other.has_non_number,
            has_non_boolean: self.has_non_boolean || other.has_non_boolean,
        }
    }

    /// Whether no further cell could change it.
    pub fn is_text(self) -> bool {
        self.has_non_number && self.has_non_boolean
    }

    /// Whether every cell that is filled is an integer, written plainly.
    pub fn has_integer_ids(self) -> bool {
        !self.has_non_id
    }

    /// The JSON of one of the values that it is [of](Self::of).
    pub fn value_as_json(self, value: &str) -> String {
        self.json(value, Notation::Plain).into_owned()
    }

    /// An empty cell is null. So is "NA" among numbers, but among strings it may be Namibia.
    pub fn json(self, cell: &str, notation: Notation) -> Cow<'_, str> {
        let cell = cell.trim();
        let is_typed = self.has_value && !self.is_text();
        if cell.is_empty() || (is_typed && (is_missing(cell) || is_infinite(cell))) {
            return "null".into();
        }
        let typed =
            if is_typed { json_number(cell, notation).or(boolean(cell).map(|is| is.to_string().into())) } else { None };
        typed.unwrap_or_else(|| quoted(cell).into())
    }
}

pub(super) fn boolean(cell: &str) -> Option<bool> {
    match cell {
        "true" | "True" | "TRUE" => Some(true),
        "false" | "False" | "FALSE" => Some(false),
        _ => None,
    }
}

fn is_infinite(cell: &str) -> bool {
    matches!(cell.trim_start_matches('-'), "inf" | "Inf" | "Infinity")
}

/// JSON has no leading zeros and no plus sign, which leaves out postcodes and telephone numbers.
fn json_number(cell: &str, notation: Notation) -> Option<Cow<'_, str>> {
    let mut number = notation.plain(cell)?;
    if number.trim_start_matches('-').starts_with('.') {
        number = number.replacen('.', "0.", 1).into();
    }
    serde_json::from_str::<serde_json::Number>(&number).is_ok().then_some(number)
}
