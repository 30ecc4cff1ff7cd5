//! What a payload puts in the columns. All of this is part of the format.

use std::collections::HashSet;

use crate::filter::kinds::Kinds;
use crate::filter::scale::{Scale, date_key};
use crate::filter::value::Value;
use crate::record::members::{elements, members};
use crate::record::{FieldPath, FieldType};

/// The longest string that a column holds, in bytes. Names, tags, paths and nearly all URLs are shorter; passages and
/// documents, which nobody compares whole, are longer.
const LONGEST_TEXT: usize = 256;
/// The most elements of a list that a column holds. Longer lists are mostly tokens or embeddings.
const LONGEST_LIST: usize = 256;
/// The longest path of a field that has a column, in bytes. Each is stored whole, so deep nesting must not multiply.
const LONGEST_PATH: usize = 256;
/// Up to this many members are checked for repeated names pair by pair, which is quicker than a set.
const FEW_MEMBERS: usize = 16;

// No name has either of these bytes, which UTF-8 never uses.
const BEFORE_NAME: u8 = 0xFF;
const AFTER_PATH: u8 = 0xFE;

/// The dictionary of the rows that have some field which has no column in their block. Its one key is empty.
pub(super) const UNLISTED: &[u8] = b"unlisted";

/// The dictionaries of one field. A row that has the field stands once in one of the first three.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    /// Whatever is not in the next two, by its [`Mark`].
    Marks,
    Numbers,
    Texts,
    /// The texts that are also dates.
    Dates,
    // The same as the first three, for the elements of a list.
    ElementMarks,
    ElementNumbers,
    ElementTexts,
}

/// A key of one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    Null,
    False,
    True,
    /// Its elements are in the columns.
    List,
    Object,
    LongText,
    /// It has too many elements, or a long text among them, so none is in the columns.
    LongList,
}

impl Part {
    pub const COUNT: usize = 7;
    pub const OF_VALUES: [Self; 3] = [Self::Marks, Self::Numbers, Self::Texts];

    /// The dictionary and the key of a value, or of an element; `None` if only its payload can tell it from others.
    pub fn of(value: &Value, is_element: bool) -> Option<(Self, Vec<u8>)> {
        let [marks, numbers, texts] =
            if is_element { [Self::ElementMarks, Self::ElementNumbers, Self::ElementTexts] } else { Self::OF_VALUES };
        match value {
            Value::Null => Some((marks, vec![Mark::Null as u8])),
            Value::Bool(value) => Some((marks, vec![if *value { Mark::True } else { Mark::False } as u8])),
            Value::Number(_) => Some((numbers, Scale::Number.key(value)?.into_owned())),
            Value::Text(text) if text.len() <= LONGEST_TEXT => Some((texts, text.as_bytes().to_vec())),
            Value::Text(_) | Value::Compound(_) => None,
        }
    }
}

impl Mark {
    /// Those of the rows that could have a value which no column holds.
    pub fn of_large(value: &Value) -> &'static [Self] {
        match Kinds::type_of(value) {
            Kinds::TEXT => &[Self::LongText],
            Kinds::LIST => &[Self::List, Self::LongList],
            _ => &[Self::Object],
        }
    }

    /// The type that a key of [`Part::Marks`] stands for, unless it is null.
    pub fn field_type(key: &[u8]) -> Option<FieldType> {
        use FieldType::*;
        [Boolean, Boolean, List, Object, String, List].get(usize::from(*key.first()?).checked_sub(1)?).copied()
    }

    /// The kind of value that a key of [`Part::Marks`] stands for.
    pub fn kinds(key: &[u8]) -> Kinds {
        let by_mark = [Kinds::NULL, Kinds::BOOL, Kinds::BOOL, Kinds::LIST, Kinds::OBJECT, Kinds::TEXT, Kinds::LIST];
        key.first().and_then(|&mark| by_mark.get(usize::from(mark))).copied().unwrap_or_default()
    }
}

/// What the names of a field's dictionaries start with. The number of the [`Part`] follows it.
///
/// What lies within a list has none, so a path that leads there gets those of the list.
pub(super) fn name_of(path: &FieldPath) -> Vec<u8> {
    let mut name = Vec::new();
    for step in path.leading_names() {
        name.push(BEFORE_NAME);
        name.extend_from_slice(step.as_bytes());
    }
    name.push(AFTER_PATH);
    name
}

/// The field and the number of the part that a dictionary is for, unless that field lies within another.
pub(super) fn split_name(name: &[u8]) -> Option<(&str, u8)> {
    let [BEFORE_NAME, field @ .., AFTER_PATH, part] = name else { return None };
    Some((str::from_utf8(field).ok()?, *part))
}

/// One field of one payload.
pub(super) struct Occurrence<'a> {
    /// As from [`name_of`].
    pub name: &'a [u8],
    /// The bytes of the payload that it takes, apart from the fields within it.
    pub json_bytes: usize,
    json: &'a str,
}

impl Occurrence<'_> {
    /// Gives each key that the row stands under.
    pub fn for_each_key(&self, mut take: impl FnMut(Part, &[u8])) {
        let value = Value::of(self.json);
        let mark = match (&value, Part::of(&value, false)) {
            (_, Some((part, key))) => {
                take(part, &key);
                if let Value::Text(text) = &value
                    && let Some(instant) = date_key(text)
                {
                    take(Part::Dates, &instant);
                }
                return;
            }
            (Value::Text(_), None) => Mark::LongText,
            _ if !self.json.starts_with('[') => Mark::Object,
            _ => match keys_of_elements(self.json) {
                Some(keys) => {
                    for (part, key) in keys {
                        take(part, &key);
                    }
                    Mark::List
                }
                None => Mark::LongList,
            },
        };
        take(Part::Marks, &[mark as u8]);
    }
}

/// `None` for a long list. Lists and objects within a list are left to the payloads.
fn keys_of_elements(list: &str) -> Option<Vec<(Part, Vec<u8>)>> {
    let elements = elements(list);
    if elements.len() > LONGEST_LIST {
        return None;
    }
    let scalars = elements.into_iter().map(Value::of).filter(|element| !matches!(element, Value::Compound(_)));
    scalars.map(|element| Part::of(&element, true)).collect()
}

/// Gives `list` each field of a payload, nested ones too, and that says whether it has a column.
/// Returns whether all have.
pub(super) fn for_each_field(payload: &str, list: &mut impl FnMut(Occurrence) -> bool) -> bool {
    within(payload, &mut Vec::with_capacity(LONGEST_PATH), list)
}

fn within(object: &str, path: &mut Vec<u8>, list: &mut impl FnMut(Occurrence) -> bool) -> bool {
    let named: Vec<_> = members(object).into_iter().filter_map(|member| Some((member.name()?, member.value))).collect();
    let mut later = HashSet::new();
    let mut are_all_listed = true;
    for (place, (name, json)) in named.iter().enumerate().rev() {
        // Of members with one name, the last counts.
        let is_repeated = if named.len() <= FEW_MEMBERS {
            named[place + 1..].iter().any(|(other, _)| other == name)
        } else {
            !later.insert(name)
        };
        if is_repeated {
            continue;
        }
        let parent = path.len();
        if parent + 1 + name.len() > LONGEST_PATH {
            are_all_listed = false;
            continue;
        }

        let is_object = json.starts_with('{');
        // Two quotes, a colon and a comma.
        let json_bytes = name.len() + 4 + if is_object { 2 } else { json.len() };
        path.push(BEFORE_NAME);
        path.extend_from_slice(name.as_bytes());
        path.push(AFTER_PATH);
        are_all_listed &= list(Occurrence { name: path, json_bytes, json });
        path.pop();
        if is_object {
            are_all_listed &= within(json, path, list);
        }
        path.truncate(parent);
    }
    are_all_listed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(payload: &str) -> Vec<(Part, Vec<u8>)> {
        let mut keys = Vec::new();
        for_each_field(payload, &mut |field| {
            field.for_each_key(|part, key| keys.push((part, key.to_vec())));
            true
        });
        keys
    }

    #[test]
    fn an_object_and_a_long_list_have_only_their_marks() {
        let list = |len: usize| keys(&format!(r#"{{"a": {:?}}}"#, vec![1; len]));
        assert_eq!(list(LONGEST_LIST).len(), LONGEST_LIST + 1);
        assert!(list(LONGEST_LIST + 1) == [(Part::Marks, vec![Mark::LongList as u8])]);
        assert!(keys(r#"{"a": {}}"#) == [(Part::Marks, vec![Mark::Object as u8])]);
    }

    #[test]
    fn a_field_has_a_column_only_if_its_path_is_short_enough() {
        // Each name takes a byte more than its own.
        let nested = |len| keys(&format!(r#"{{"ab": {{"{}": 1}}}}"#, "n".repeat(len)));
        assert_eq!([LONGEST_PATH - 4, LONGEST_PATH - 3, LONGEST_PATH].map(|len| nested(len).len()), [2, 1, 1]);
    }
}
