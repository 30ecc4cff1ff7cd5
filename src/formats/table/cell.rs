//! The text of a CSV cell as a number or a list, and the one type that the cells of a column bear out.

use std::borrow::Cow;

use super::item::in_columns;
use super::notation::{Notation, is_missing, looks_numeric};
use super::{Content, Value};
use crate::error::{Error, Result, ensure_record};
use crate::limits;
use crate::record::{FieldType, plain_integer};

/// Of a list, a tuple and a set, as Python prints them.
const BRACKETS: [(char, char); 3] = [('[', ']'), ('(', ')'), ('{', '}')];

pub fn content(text: &str) -> Content {
    // In accounts, `(0.40)` is a negative number. A tuple of one has a comma.
    let is_list = |inside: &&str| !(text.trim().starts_with('(') && inside.parse::<f64>().is_ok());
    match inside_brackets(text).filter(is_list).map(|list| (list, Content::of_written_list(list))) {
        Some((_, content @ (Content::Numbers | Content::ZerosAndOnes | Content::Elements))) => content,
        Some(("", _)) => Content::Other,
        _ if is_missing(text) => Content::Other,
        _ if boolean(text).is_some() => Content::Boolean,
        // A number that cannot be read is an error if it is used, and not a coordinate less.
        _ if looks_numeric(text) || bare_number(text, Notation::Plain).is_ok() => Content::Number,
        _ => Content::String,
    }
}

/// A whole number that is written plainly, or with a fraction of zeros.
pub fn integer(text: &str) -> Option<u64> {
    let text = text.trim();
    let whole = text.split_once('.').filter(|(_, fraction)| *fraction == "0").map_or(text, |(whole, _)| whole);
    plain_integer(whole)
}

/// Such as the postcode 02134, which is no quantity.
pub fn is_code(text: &str) -> bool {
    matches!(text.trim_start().as_bytes(), [b'0', b'0'..=b'9', ..])
}

#[inline]
pub fn number(text: &str, notation: Notation) -> Result<f32> {
    // Nearly every number is plain, and is parsed only once.
    if let Ok(number) = text.parse()
        && !(notation.takes_decimal_comma() && text.contains('.'))
    {
        return Ok(number);
    }
    if is_missing(text) {
        return Ok(f32::NAN);
    }
    notation.check_is_clear(text)?;
    match boolean(text) {
        Some(is_true) => Ok(is_true.into()),
        None => bare_number(&notation.plain(text).unwrap_or(text.into()), notation),
    }
}

/// A number in which nothing parts thousands.
fn bare_number(text: &str, notation: Notation) -> Result<f32> {
    let text = text.trim();
    // NumPy 2 prints the numbers of a plain list as `np.float32(0.1)`.
    let inside_scalar = || text.strip_prefix("np.")?.split_once('(')?.1.strip_suffix(')');
    let bare = inside_scalar().unwrap_or(text);
    let mended = || bare.replace('\u{2212}', "-").replacen(',', ".", notation.takes_decimal_comma().into()).parse();
    bare.parse().or_else(|_| mended()).map_err(|_| match text {
        "" => Error::BadRecord("a number is missing".into()),
        _ if text.contains(',') => {
            Value::Text(text.into()).is_not("a number; say what starts a fraction with the decimal option")
        }
        _ => Value::Text(text.into()).is_not("a number; write it as 1234.5"),
    })
}

pub fn numbers(text: &str, notation: Notation) -> Result<Vec<f32>> {
    let list = inside_brackets(text).unwrap_or(text.trim());
    ensure_record!(
        !list.contains("...") && !list.contains('…'),
        "the list was cut with ... when it was printed; save it again with .tolist(), or as .npy"
    );
    // In `0,5 1,5` the commas belong to the numbers.
    let has_bare_commas = !list.contains(", ") && !list.contains(",\n") && list.contains(char::is_whitespace);
    let separator =
        if list.contains(';') { Some(';') } else { (list.contains(',') && !has_bare_commas).then_some(',') };
    // One number past the limit is enough for the vector to be refused.
    let parse = |parts: &mut dyn Iterator<Item = &str>| {
        in_columns(parts.take(limits::DIMENSION + 1).map(|part| bare_number(part, notation)))
    };
    match separator {
        Some(separator) => parse(&mut list.split_terminator(separator)),
        None => parse(&mut list.split_whitespace()),
    }
}

/// A list as JSON or Python writes it, as JSON.
pub fn as_json_list(text: &str) -> String {
    let list = inside_brackets(text).unwrap_or(if text.trim() == "set()" { "" } else { text });
    // Python quotes with apostrophes. Where there are double quotes, an apostrophe is part of a string.
    if list.contains('"') { format!("[{list}]") } else { format!("[{}]", list.replace('\'', "\"")) }
}

fn inside_brackets(text: &str) -> Option<&str> {
    BRACKETS.iter().find_map(|&(open, close)| text.trim().strip_prefix(open)?.strip_suffix(close)).map(str::trim)
}

fn boolean(text: &str) -> Option<bool> {
    match text.trim() {
        "true" | "True" | "TRUE" => Some(true),
        "false" | "False" | "FALSE" => Some(false),
        _ => None,
    }
}

fn has_no_number(text: &str) -> bool {
    is_missing(text) || matches!(text.trim_start_matches('-'), "inf" | "Inf" | "Infinity")
}

/// JSON has no leading zeros and no plus sign, which leaves out postcodes and telephone numbers.
fn json_number(text: &str, notation: Notation) -> Option<Cow<'_, str>> {
    let mut number = notation.plain(text)?;
    if number.trim_start_matches('-').starts_with('.') {
        number = number.replacen('.', "0.", 1).into();
    }
    serde_json::from_str::<serde_json::Number>(&number).is_ok().then_some(number)
}

/// The cell as a value of this type if it can be one, and else as a string. An empty cell is null. So is "NA" among
/// numbers, but among strings it may be Namibia.
pub fn typed(text: &str, notation: Notation, field_type: FieldType) -> Result<Value<'_>> {
    let text = text.trim();
    let value = match field_type {
        _ if text.is_empty() => Some(Value::Null),
        FieldType::String => None,
        _ if has_no_number(text) => Some(Value::Null),
        FieldType::Date => None,
        FieldType::Number => notation.check_is_clear(text).map(|()| json_number(text, notation))?.map(Value::Digits),
        FieldType::Boolean => boolean(text).map(Value::Bool),
        FieldType::List | FieldType::Object => super::json::parse(text).ok(),
    };
    Ok(value.unwrap_or(Value::Text(text.into())))
}

/// What every cell of a column so far could be. It starts as anything, and each cell can only narrow it.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellTypes {
    has_value: bool,
    has_non_id: bool,
    has_non_number: bool,
    has_non_boolean: bool,
}

impl CellTypes {
    pub fn note(&mut self, text: &str, notation: Notation) {
        let text = text.trim();
        self.has_non_id |= !text.is_empty() && integer(text).is_none();
        if !has_no_number(text) {
            self.has_value = true;
            self.has_non_boolean |= boolean(text).is_none();
            self.has_non_number = self.has_non_number || json_number(text, notation).is_none();
        }
    }

    pub fn include(&mut self, other: Self) {
        self.has_value |= other.has_value;
        self.has_non_id |= other.has_non_id;
        self.has_non_number |= other.has_non_number;
        self.has_non_boolean |= other.has_non_boolean;
    }

    /// Whether no further cell could change it.
    pub fn is_settled(self) -> bool {
        self.has_non_number && self.has_non_boolean
    }

    pub fn has_integer_ids(self) -> bool {
        !self.has_non_id
    }

    pub fn field_type(self) -> FieldType {
        match self {
            Self { has_value: true, has_non_number: false, .. } => FieldType::Number,
            Self { has_value: true, has_non_boolean: false, .. } => FieldType::Boolean,
            _ => FieldType::String,
        }
    }
}
