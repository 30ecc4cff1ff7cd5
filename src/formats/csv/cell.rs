//! The text of a cell as a number, a list, an id or an item.

use std::borrow::Cow;

use crate::error::{Error, Result, ensure_record};
use crate::formats::fields::Content;
use crate::formats::json::{Json, in_columns};
use crate::formats::parser::Context;
use crate::formats::scalar::zeros_and_ones;
use crate::formats::table::Cell;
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

/// How a table writes its values.
#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    pub has_decimal_commas: bool,
    pub has_string_ids: bool,
}

pub(super) fn integer(text: &str) -> Option<u64> {
    plain_integer(text.trim())
}

/// Whether this is a number whose comma could not be there to group thousands.
pub(super) fn has_decimal_comma(text: &str) -> bool {
    let Some((whole, fraction)) = text.split_once(',') else { return false };
    let could_group_thousands = fraction.trim().len() == 3 && whole.trim().trim_start_matches('-') != "0";
    !could_group_thousands && text.trim().replacen(',', ".", 1).parse::<f32>().is_ok()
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
    fn parse_number(&self, text: &str) -> Result<f32> {
        let text = text.trim();
        let bare = inside_numpy_scalar(text).unwrap_or(text);
        if let Ok(number) = bare.parse() {
            return Ok(number);
        }

        // Only a number that fails as it stands is copied, to mend a typographic minus sign or a decimal comma.
        let mut mended = bare.replace('\u{2212}', "-");
        if self.style.has_decimal_commas {
            mended = mended.replacen(',', ".", 1);
        }
        if let Ok(number) = mended.parse() {
            return Ok(number);
        }

        ensure_record!(!text.is_empty(), "a number is missing");
        let quoted: String = text.chars().take(QUOTED_CHARS).collect();
        Err(Error::BadRecord(format!("{quoted:?} is not a number; write it as 1234.5")))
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
            if list.is_empty() || starts_with_number(list) {
                return Content::Numbers;
            }
            if list.starts_with(['"', '\'']) {
                return Content::Strings;
            }
        }
        if self.text.trim().is_empty() {
            Content::Other
        } else if self.number().is_ok() {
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
        integer(text).map(Id::Integer).ok_or_else(|| {
            Error::BadRecord(format!(
                "the id {text:?} is not a plain integer, as those before it are; to have string ids, put it first"
            ))
        })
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
        self.parse_number(self.text)
    }

    /// A number if JSON would write it so, null if it is empty, and otherwise a string.
    fn json(&self) -> Cow<'_, str> {
        let text = self.text.trim();
        if text.is_empty() {
            return "null".into();
        }
        let number: Cow<str> = if self.style.has_decimal_commas && text.contains(',') {
            text.replacen(',', ".", 1).into()
        } else {
            text.into()
        };
        if serde_json::from_str::<serde_json::Number>(&number).is_ok() {
            return number;
        }
        serde_json::json!(text).to_string().into()
    }
}
