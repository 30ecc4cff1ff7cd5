//! Valid JSON text as an id or an item.

use crate::error::{Error, Result, ensure_record};
use crate::formats::fields::Content;
use crate::limits;
use serde_json::value::RawValue;

use crate::formats::scalar::zeros_and_ones;
use crate::record::{Bits, Element, Id, Item, ItemKind};

pub(super) fn content(json: &str) -> Content {
    match json.strip_prefix('[').map(|inside| inside.trim_start().as_bytes()) {
        Some([b'0'..=b'9' | b'-' | b'n' | b']', ..]) => Content::Numbers,
        Some([b'"', ..]) => Content::Strings,
        None if json.starts_with('"') => Content::String,
        _ => Content::Other,
    }
}

pub(super) fn id(json: &str) -> Result<Id> {
    json.parse().map(Id::Integer).or_else(|_| serde_json::from_str(json).map(Id::String)).map_err(|_| {
        let id = brief(json);
        Error::BadRecord(format!(
            "the id {id} is neither a whole number from 0 to 2^64 - 1 nor a string; put it in quotes"
        ))
    })
}

pub(super) fn item(json: &str, kind: ItemKind) -> Result<Item> {
    // A list takes many times its own size to parse, so its length is checked first.
    if json.starts_with('[') {
        let most = if kind == ItemKind::Set { limits::SET_ELEMENTS } else { limits::DIMENSION };
        let is_short = memchr::memchr_iter(b',', json.as_bytes()).count() < most;
        ensure_record!(is_short, "the list is over the limit of {most} values");
        let depth = json.bytes().take_while(|byte| b"[ ".contains(byte)).filter(|&byte| byte == b'[').count();
        ensure_record!(depth <= limits::NESTING, "the list is nested over the limit of {} levels", limits::NESTING);
    }
    match kind {
        ItemKind::Vector => numbers(json).map(Item::Vector),
        ItemKind::Bits if json.starts_with('"') => Bits::from_hex(&string(json)?).map(Item::Bits),
        ItemKind::Bits => zeros_and_ones(&numbers(&json.replace("true", "1").replace("false", "0"))?),
        ItemKind::Set => set(json),
        ItemKind::Text => string(json).map(Item::Text),
    }
}

fn string(json: &str) -> Result<String> {
    serde_json::from_str(json).map_err(|_| Error::BadRecord(format!("{} is not a string", brief(json))))
}

fn set(json: &str) -> Result<Item> {
    let not_a_list = |_| Error::BadRecord(format!("{} is not a list of integers and strings", brief(json)));
    let element = |json: &str| {
        let unfit = |_| Error::BadRecord(format!("the element {} is neither an integer nor a string", brief(json)));
        json.parse().map(Element::Integer).or_else(|_| string(json).map(Element::String)).map_err(unfit)
    };
    let elements: Vec<&RawValue> = serde_json::from_str(json).map_err(not_a_list)?;
    elements.into_iter().map(|json| element(json.get())).collect::<Result<_>>().map(Item::Set)
}

/// Reads each number straight to `f32`, so that it is rounded once.
fn numbers(json: &str) -> Result<Vec<f32>> {
    let Some(inside) = json.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) else {
        return Err(Error::BadRecord(format!("{} is not a list of numbers", brief(json))));
    };
    let number = |(column, text): (usize, &str)| match text.trim() {
        "null" => {
            Err(Error::BadRecord(format!("column {column} is null, NaN or infinite; every number must be finite")))
        }
        text => text.parse().map_err(|_| Error::BadRecord(format!("column {column} is {}, not a number", brief(text)))),
    };
    inside.trim().split_terminator(',').enumerate().map(number).collect()
}

fn brief(json: &str) -> String {
    json.char_indices().nth(40).map_or_else(|| json.to_owned(), |(end, _)| format!("{}...", &json[..end]))
}
