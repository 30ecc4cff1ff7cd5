//! The types of the payloads' own fields, as their columns show them.

use super::entries::{Mark, Part, UNLISTED, split_name};
use crate::error::Result;
use crate::filter::scale::date_key;
use crate::filter::value::Value;
use crate::record::members::members;
use crate::record::{FieldType, FieldTypes};
use crate::storage::{Block, Dictionary};

/// Notes what the rows that count have in a block. Returns the rows that have some field which has no column.
pub(crate) fn note_block<'a>(
    block: &Block<'a>,
    counts: impl Fn(u32) -> bool,
    types: &mut FieldTypes,
) -> Result<&'a [u32]> {
    let mut unlisted: &[u32] = &[];
    let has_rows = |dictionary: &Dictionary, keys| -> Result<bool> {
        Ok(dictionary.rows(dictionary.span_of(keys)?)?.iter().any(|&row| counts(row)))
    };
    for place in 0..block.dictionaries() {
        let (name, dictionary) = block.dictionary(place)?;
        if name == UNLISTED {
            unlisted = dictionary.rows(0..dictionary.len())?;
        }
        let Some((field, part)) = split_name(name) else { continue };
        let mut note = |found, keys| has_rows(&dictionary, keys).map(|has: bool| has.then(|| types.note(field, found)));
        if part == Part::Numbers as u8 {
            note(FieldType::Number, 0..dictionary.keys())?;
        } else if part == Part::Texts as u8 {
            let dates = block.named(&[&name[..name.len() - 1], &[Part::Dates as u8]].concat())?;
            let are_dates = dates.first().is_some_and(|(_, dates)| dates.len() == dictionary.len());
            note(if are_dates { FieldType::Date } else { FieldType::String }, 0..dictionary.keys())?;
        } else if part == Part::Marks as u8 {
            for key in 0..dictionary.keys() {
                Mark::field_type(dictionary.key(key)?).map(|found| note(found, key..key + 1)).transpose()?;
            }
        }
    }
    Ok(unlisted)
}

/// The same for one payload.
pub(crate) fn note_payload(payload: &str, types: &mut FieldTypes) {
    for member in members(payload) {
        let found = match Value::of(member.value) {
            Value::Null => continue,
            Value::Bool(_) => FieldType::Boolean,
            Value::Number(_) => FieldType::Number,
            Value::Text(text) if date_key(&text).is_some() => FieldType::Date,
            Value::Text(_) => FieldType::String,
            Value::Compound(json) if json.starts_with('[') => FieldType::List,
            Value::Compound(_) => FieldType::Object,
        };
        if let Some(name) = member.name() {
            types.note(&name, found);
        }
    }
}
