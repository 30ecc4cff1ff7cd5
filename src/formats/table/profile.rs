//! What the first rows of a table show of its fields, the nested ones too.

use std::collections::HashMap;

use super::{Content, Member, Value, Wanted, cell};
use crate::limits;
use crate::record::{FieldPath, ItemKind, Step};

/// A path has at most so many steps. Each level parses what lies below it again, and real records have three or four.
const DEEPEST_PATH: usize = 16;
/// A list of so many fractional numbers looks like an embedding. Boxes, colours and scores have fewer.
const LEAST_EMBEDDING: usize = 16;
/// Under Hamming, a number this large is a hash, and no coordinate.
const LEAST_HASH: f32 = 4_294_967_296.0;

/// A field, as the first rows show it.
pub struct FieldInfo {
    /// As a user writes it, such as `meta.text`.
    pub name: String,
    pub path: FieldPath,
    pub content: Content,
    /// The share of the rows that have it.
    pub share: f64,
    /// The words in all its strings.
    pub words: usize,
    pub looks_like_embedding: bool,
    pub has_code: bool,
}

impl FieldInfo {
    /// A field of which only the type is known.
    pub fn of_type(name: &str, content: Content) -> Self {
        Seen { path: FieldPath::to(name), contents: vec![content], ..Seen::default() }.summarise(1, Wanted::under(None))
    }
}

/// The fields of these rows, in the order in which they first appear.
pub fn profile(rows: &[&[Member]], wanted: Wanted) -> Vec<FieldInfo> {
    let mut profiler = Profiler::default();
    for (name, value) in rows.iter().copied().flatten() {
        profiler.note(&FieldPath::to(name), value);
    }
    profiler.seen.into_iter().map(|seen| seen.summarise(rows.len(), wanted)).collect()
}

#[derive(Default)]
struct Profiler {
    places: HashMap<FieldPath, usize>,
    seen: Vec<Seen>,
}

#[derive(Default)]
struct Seen {
    path: FieldPath,
    contents: Vec<Content>,
    words: usize,
    has_hash: bool,
    has_code: bool,
    /// Judged by the first list of numbers.
    looks_like_embedding: Option<bool>,
}

impl Profiler {
    fn note(&mut self, path: &FieldPath, value: &Value) {
        let Some(seen) = self.entry(path) else { return };
        let content = value.content();
        seen.contents.push(content);
        match content {
            Content::String => seen.words += value.text().map_or(0, |text| text.split_whitespace().count()),
            Content::Number => {
                seen.has_hash |= value.number().is_ok_and(|number| number.abs() >= LEAST_HASH);
                seen.has_code |= value.text().is_some_and(cell::is_code);
            }
            Content::Numbers | Content::Floats => {
                seen.looks_like_embedding.get_or_insert_with(|| looks_like_embedding(value));
            }
            Content::Object | Content::Rows | Content::Elements if path.0.len() <= DEEPEST_PATH => {
                self.note_inside(path, value);
            }
            _ => {}
        }
    }

    fn note_inside(&mut self, path: &FieldPath, value: &Value) {
        match value {
            // A value that cannot be parsed is refused when its row is read.
            Value::Json(json) => self.note_inside(path, &super::json::open(json).unwrap_or_default()),
            Value::Object(members) => {
                for (name, member) in members {
                    self.note(&path.then(Step::Member(name.to_string())), member);
                }
            }
            Value::List(elements) => {
                let each = path.then(Step::Each);
                // The rows of a matrix are no fields.
                for element in elements.iter().filter(|element| !element.content().is_list_of_numbers()) {
                    self.note(&each, element);
                }
            }
            _ => {}
        }
    }

    /// `None` for a new field once there are too many.
    fn entry(&mut self, path: &FieldPath) -> Option<&mut Seen> {
        if let Some(&place) = self.places.get(path) {
            return self.seen.get_mut(place);
        }
        if self.seen.len() == limits::FIELDS {
            return None;
        }
        self.places.insert(path.clone(), self.seen.len());
        self.seen.push(Seen { path: path.clone(), ..Seen::default() });
        self.seen.last_mut()
    }
}

impl Seen {
    fn summarise(self, rows: usize, wanted: Wanted) -> FieldInfo {
        let mut content = Content::commonest(self.contents.iter().copied());
        // A hash may be a number, or happen to have only digits.
        let may_be_hash = self.has_hash || self.has_code || self.contents.contains(&Content::String);
        if content == Content::Number && may_be_hash && wanted.is_only(ItemKind::Bits) {
            content = Content::String;
        }
        // The strings of a list make one text, and anything else a list.
        if self.path.has_many() && content != Content::String && !content.is_list_of_numbers() {
            content = content.listed();
        }
        FieldInfo {
            name: self.path.to_string(),
            path: self.path,
            content,
            share: self.contents.len() as f64 / rows as f64,
            words: self.words,
            looks_like_embedding: self.looks_like_embedding.unwrap_or(false),
            has_code: self.has_code,
        }
    }
}

fn looks_like_embedding(value: &Value) -> bool {
    let numbers = value.clone().numbers().unwrap_or_default();
    numbers.len() >= LEAST_EMBEDDING && numbers.iter().any(|number| number.fract() != 0.0)
}
