//! What the names of fields say.

use super::profile::FieldInfo;
use crate::formats::context::Context;
use crate::record::ItemKind;

/// Names that say what their field holds, in order of preference.
pub(in crate::formats) const ITEM_NAMES: [(&str, ItemKind); 5] = [
    ("vector", ItemKind::Vector),
    ("embedding", ItemKind::Vector),
    ("bits", ItemKind::Bits),
    ("set", ItemKind::Set),
    ("text", ItemKind::Text),
];

/// Numbers that tell which row this is or what is to be learnt of it, and are no measurement.
const TAG_NAMES: [&str; 11] =
    ["id", "ids", "index", "timestamp", "datetime", "label", "labels", "target", "class", "cluster", "category"];

/// The start of the names that the columns of a table without a header get.
pub(in crate::formats) const MADE_UP: &str = "column ";

/// A message lists so many names, each cut to so many characters. That shows an ordinary table whole, while a matrix
/// with a thousand columns, or a paragraph that was taken for a name, does not fill the screen.
const LISTED_NAMES: usize = 16;
const LISTED_NAME_CHARS: usize = 60;

/// Whether a field's name is the one wanted, as a person would see it.
pub(in crate::formats) fn is_named(name: &str, wanted: &str) -> bool {
    name.trim().eq_ignore_ascii_case(wanted.trim())
}

/// Whether a field of this name would be taken for the item.
pub(in crate::formats) fn names_item(name: &str, context: &Context) -> bool {
    let is_given = context.field.as_deref().is_some_and(|given| is_named(name, given));
    is_given || ITEM_NAMES.iter().any(|(usual, _)| is_named(name, usual))
}

/// Such as `embeddings`, `title_vector` and `emb`.
pub(super) fn speaks_of_vectors(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let mut words = name.split(|character: char| !character.is_ascii_alphabetic());
    name.contains("embed")
        || name.contains("vector")
        || words.any(|word| matches!(word, "emb" | "embs" | "vec" | "vecs"))
}

pub(super) fn is_tag(name: &str) -> bool {
    let name = name.trim();
    let ends_in_id = ["_id", "_ID", " id", " ID", "Id"].iter().any(|ending| name.ends_with(ending));
    ends_in_id || TAG_NAMES.iter().any(|tag| is_named(name, tag))
}

/// What pandas calls an index without a name: in CSV, once that is read back, and in Arrow.
pub(super) fn is_unnamed_index(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: 0") || name.starts_with("__index_level_")
}

/// The field with this name: the very same if there is one, else one that differs in case or padding.
pub(super) fn find<'a>(mut names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    let exact = names.clone().position(|name| name == wanted);
    exact.or_else(|| names.position(|name| is_named(name, wanted)))
}

pub(in crate::formats) fn named<'a>(fields: &'a [FieldInfo], wanted: &str) -> Option<&'a FieldInfo> {
    // A column may have the very name that a nested field has as its path, and then it is the one meant.
    let column = fields.iter().find(|field| field.name == wanted && !field.path.is_nested());
    column.or_else(|| Some(&fields[find(fields.iter().map(|field| field.name.as_str()), wanted)?]))
}

/// The names, for a message.
pub(in crate::formats) fn list(names: impl IntoIterator<Item: AsRef<str>>) -> String {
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
