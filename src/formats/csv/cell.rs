//! The text of a cell as a number, a list, an id or an item.

use std::borrow::Cow;

use crate::error::{Error, Result, ensure_record};
use crate::formats::cell::{Cell, Content, zeros_and_ones};
use crate::formats::column_type::{self, ColumnType};
use crate::formats::context::Context;
use crate::formats::json::{Json, in_columns};
use crate::formats::notation::{self, Notation};
use crate::limits;
use crate::record::{Bits, Id, Item, ItemKind, plain_integer};

/// A message quotes so much of a cell: enough to find it by, where the whole might be a page.
const QUOTED_CHARS: usize = 40;
/// Of a list, a tuple and a set, as Python prints them.
const BRACKETS: [(char, char); 3] = [('[', ']'), ('(', ')'), ('{', '}')];

pub(super) struct Text<'a> {
    pub text: &'a str,
    pub style: Style,
}

/// How a column writes its values.
#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    pub notation: Notation,
    pub column_type: ColumnType,
    pub has_string_ids: bool,
}

pub(super) fn integer(text: &str) -> Option<u64> {
    plain_integer(text.trim())
}

/// NumPy 2 prints the numbers of a plain list as `np.float32(0.1)`.
fn inside_numpy_scalar(text: &str) -> Option<&str> {
    let (_type, rest) = text.strip_prefix("np.")?.split_once('(')?;
    rest.strip_suffix(')')
}

/// What parts the numbers of a list; `None` for white space.
fn separator_of(list: &str) -> Option<char> {
    if list.contains(';') {
        return Some(';');
    }
    // In `0,5 1,5` the commas belong to the numbers.
    let has_bare_commas = !list.contains(", ") && !list.contains(",\n") && list.contains(char::is_whitespace);
    (list.contains(',') && !has_bare_commas).then_some(',')
}

fn starts_with_number(list: &str) -> bool {
    list.starts_with(|first: char| first.is_ascii_digit() || matches!(first, '-' | '+' | '.'))
        || list.starts_with("np.")
}

impl Text<'_> {
    /// One number of a list, in which nothing parts thousands.
    fn parse_number(&self, text: &str) -> Result<f32> {
        let text = text.trim();
        let bare = inside_numpy_scalar(text).unwrap_or(text);
        if let Ok(number) = bare.parse() {
            return Ok(number);
        }

        // Only a number that fails as it stands is copied, to mend a typographic minus sign or a decimal comma.
        let mut mended = bare.replace('\u{2212}', "-");
        if self.style.notation.takes_decimal_comma() {
            mended = mended.replacen(',', ".", 1);
        }
        if let Ok(number) = mended.parse() {
            return Ok(number);
        }

        ensure_record!(!text.is_empty(), "a number is missing");
        let quoted: String = text.chars().take(QUOTED_CHARS).collect();
        let remedy = if text.contains(',') {
            "say what starts a fraction with the decimal option"
        } else {
            "write it as 1234.5"
        };
        Err(Error::BadRecord(format!("{quoted:?} is not a number; {remedy}")))
    }

    /// What is between the brackets of a list.
    fn inside_brackets(&self) -> Option<&str> {
        let text = self.text.trim();
        BRACKETS.iter().find_map(|&(open, close)| text.strip_prefix(open)?.strip_suffix(close))
    }

    fn numbers(&self) -> Result<Vec<f32>> {
        let list = self.inside_brackets().unwrap_or(self.text).trim();
        let is_cut = list.contains("...") || list.contains('…');
        ensure_record!(
            !is_cut,
            "the list was cut with ... when it was printed; save it again with .tolist(), or as .npy"
        );
        match separator_of(list) {
            Some(separator) => self.parse_numbers(list.split_terminator(separator)),
            None => self.parse_numbers(list.split_whitespace()),
        }
    }

    fn parse_numbers<'a>(&self, parts: impl Iterator<Item = &'a str>) -> Result<Vec<f32>> {
        // One number past the limit is enough for the vector to be refused.
        in_columns(parts.take(limits::DIMENSION + 1).map(|part| self.parse_number(part)))
    }

    /// A list as JSON or Python writes it, as JSON.
    fn json_list(&self) -> String {
        let list = match self.inside_brackets() {
            Some(inside) => inside,
            None if self.text.trim() == "set()" => "",
            None => self.text,
        };
        // Python quotes with apostrophes. Where there are double quotes, an apostrophe is part of a string.
        if list.contains('"') { format!("[{list}]") } else { format!("[{}]", list.replace('\'', "\"")) }
    }
}

impl Cell for Text<'_> {
    fn content(&self) -> Content {
        if let Some(list) = self.inside_brackets().map(str::trim) {
            if list.is_empty() {
                return Content::Other;
            }
            if starts_with_number(list) {
                return Content::Numbers;
            }
            if list.starts_with(['"', '\'']) {
                return Content::Elements;
            }
        }
        if notation::is_missing(self.text) {
            Content::Other
        } else if column_type::boolean(self.text.trim()).is_some() {
            Content::Boolean
        } else if self.number().is_ok() || notation::looks_numeric(self.text) {
            // A number that cannot be read is an error if it is used, and not a coordinate less.
            Content::Number
        } else {
            Content::String
        }
    }

    fn id(&self) -> Result<Id> {
        let text = self.text.trim();
        ensure_record!(!text.is_empty(), "its id is empty");
        if self.style.has_string_ids {
            return Ok(text.into());
        }
        let unlike = || Error::BadRecord(format!("the id {text:?} is not a plain integer, as those before it are"));
        integer(text).map(Id::Integer).ok_or_else(unlike)
    }

    fn item(&self, kind: ItemKind, context: &Context) -> Result<Item> {
        match kind {
            ItemKind::Vector => self.numbers().map(Item::Vector),
            ItemKind::Bits if self.inside_brackets().is_some() => zeros_and_ones(&self.numbers()?),
            ItemKind::Bits => Bits::from_hex(self.text.trim()).map(Item::Bits),
            ItemKind::Set => Json(&self.json_list()).item(kind, context),
            ItemKind::Text => Ok(self.text.into()),
        }
    }

    fn number(&self) -> Result<f32> {
        // Nearly every number is plain, and is parsed only once.
        if self.style.notation != Notation::Comma
            && let Ok(number) = self.text.parse()
        {
            return Ok(number);
        }
        if notation::is_missing(self.text) {
            return Ok(f32::NAN);
        }
        if let Some(is_true) = column_type::boolean(self.text.trim()) {
            return Ok(is_true.into());
        }
        self.parse_number(&self.style.notation.plain(self.text).unwrap_or(self.text.into()))
    }

    fn text(&self) -> Option<Cow<'_, str>> {
        let is_list = self.inside_brackets().is_some_and(|list| starts_with_number(list.trim()));
        (!is_list).then_some(self.text.into())
    }

    fn json(&self) -> Result<Cow<'_, str>> {
        Ok(self.style.column_type.json(self.text, self.style.notation))
    }
}
