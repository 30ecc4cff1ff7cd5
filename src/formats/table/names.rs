//! What the names of fields say.

use std::collections::HashSet;

use super::profile::FieldInfo;
use crate::formats::context::Context;
use crate::record::ItemKind;

/// Names that say what their field holds, in order of preference.
pub const ITEM_NAMES: [(&str, ItemKind); 5] = [
    ("vector", ItemKind::Vector),
    ("embedding", ItemKind::Vector),
    ("bits", ItemKind::Bits),
    ("set", ItemKind::Set),
    ("text", ItemKind::Text),
];

/// The names of the id's field, in order of preference. MongoDB and BEIR have the second.
pub const ID_NAMES: [&str; 2] = ["id", "_id"];

/// Numbers that tell which row this is or what is to be learnt of it, and are no measurement.
const TAG_NAMES: [&str; 11] =
    ["id", "ids", "index", "timestamp", "datetime", "label", "labels", "target", "class", "cluster", "category"];

/// The start of the names that the columns of a table without a header get.
pub const MADE_UP: &str = "column ";

/// A message lists so many names, each cut to so many characters. That shows an ordinary table whole, while a matrix
/// with a thousand columns, or a paragraph that was taken for a name, does not fill the screen.
const LISTED_NAMES: usize = 16;
const LISTED_NAME_CHARS: usize = 60;

/// Whether a field's name is the one wanted, as a person would see it.
pub fn is_named(name: &str, wanted: &str) -> bool {
    name.trim().eq_ignore_ascii_case(wanted.trim())
}

/// Whether it is one that the id or the item usually has.
pub fn is_usual(name: &str) -> bool {
    ID_NAMES.into_iter().chain(ITEM_NAMES.map(|(usual, _)| usual)).any(|usual| is_named(name, usual))
}

/// Whether a field of this name would be taken for the item.
pub fn names_item(name: &str, context: &Context) -> bool {
    let is_given = context.field.as_deref().is_some_and(|given| is_named(name, given));
    is_given || ITEM_NAMES.iter().any(|(usual, _)| is_named(name, usual))
}

/// Such as `embeddings`, `title_vector` and `emb`.
pub fn speaks_of_vectors(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let mut words = name.split(|character: char| !character.is_ascii_alphabetic());
    name.contains("embed")
        || name.contains("vector")
        || words.any(|word| matches!(word, "emb" | "embs" | "vec" | "vecs"))
}

pub fn speaks_of_ids(name: &str) -> bool {
    ["_id", "_ID", " id", " ID", "Id"].iter().any(|ending| name.trim().ends_with(ending))
}

pub fn is_tag(name: &str) -> bool {
    speaks_of_ids(name) || TAG_NAMES.iter().any(|tag| is_named(name, tag))
}

/// Whether it only gives a column's place, as in a table without a header and in a frame made from a matrix.
pub fn is_place(name: &str) -> bool {
    name.strip_prefix(MADE_UP).unwrap_or(name).parse::<usize>().is_ok()
}

/// What pandas calls an index without a name: in CSV, once that is read back, and in Arrow.
pub fn is_unnamed_index(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: 0") || name.starts_with("__index_level_")
}

/// The field with this name: the very same if there is one, else one that differs in case or padding.
pub fn find<'a>(mut names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    let exact = names.clone().position(|name| name == wanted);
    exact.or_else(|| names.position(|name| is_named(name, wanted)))
}

pub fn named<'a>(fields: &'a [FieldInfo], wanted: &str) -> Option<&'a FieldInfo> {
    // A column may have the very name that a nested field has as its path, and then it is the one meant.
    let column = fields.iter().find(|field| field.name == wanted && !field.path.is_nested());
    column.or_else(|| Some(&fields[find(fields.iter().map(|field| field.name.as_str()), wanted)?]))
}

pub fn check_distinct<'a>(mut names: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let mut seen = HashSet::new();
    names
        .find(|&name| !seen.insert(name))
        .map_or(Ok(()), |name| Err(format!("two of its columns are named {name:?}; rename one")))
}

/// The names, for a message.
pub fn list(names: impl IntoIterator<Item: AsRef<str>>) -> String {
    let quoted = |name: &str| format!("{:?}", String::from_iter(name.chars().take(LISTED_NAME_CHARS)));
    let mut names: Vec<String> = names.into_iter().map(|name| quoted(name.as_ref())).collect();
    if names.len() > LISTED_NAMES {
        // The last two places go to the dots and to the last name.
        names.splice(LISTED_NAMES - 2..names.len() - 1, ["...".to_owned()]);
    }
    names.join(", ")
}

impl AsRef<str> for FieldInfo {
    fn as_ref(&self) -> &str {
        &self.name
    }
}
