//! What the first rows of a table show of its fields, the nested ones too.

use std::collections::HashMap;

use super::path::{Path, Step};
use crate::formats::cell::{Cell, Content, Field};
use crate::formats::context::Context;
use crate::formats::json::Json;
use crate::limits;
use crate::record::{Item, ItemKind};

/// A path has at most so many steps. Each level parses what lies below it again, and real records have three or four.
const DEEPEST_PATH: usize = 16;
/// A list of so many fractional numbers looks like an embedding. Boxes, colours and scores have fewer.
const LEAST_EMBEDDING: usize = 16;
/// Under Hamming, a number this large is a hash, and no coordinate.
const LEAST_HASH: f32 = 4_294_967_296.0;

/// A field, as the first rows show it.
pub(in crate::formats) struct FieldInfo {
    /// As a user writes it, such as `meta.text`.
    pub name: String,
    pub(super) path: Path,
    pub content: Content,
    /// The share of the rows that have it.
    pub(super) share: f64,
    /// The words in all its strings.
    pub(super) words: usize,
    pub(super) looks_like_embedding: bool,
}

impl FieldInfo {
    /// A field of which only the type is known.
    pub fn of_type(name: &str, content: Content) -> Self {
        let path = Path::to(name);
        Self { name: name.to_owned(), path, content, share: 1.0, words: 0, looks_like_embedding: false }
    }
}

/// The fields of these rows, in the order in which they first appear.
pub(super) fn profile<C: Cell>(rows: &[Vec<Field<C>>], context: &Context) -> Vec<FieldInfo> {
    let mut profiler = Profiler { context, places: HashMap::new(), seen: Vec::new() };
    for field in rows.iter().flatten() {
        profiler.note(&Path::to(&field.name), &field.cell);
    }
    profiler.seen.into_iter().map(|seen| seen.summarise(rows.len(), context)).collect()
}

struct Profiler<'a> {
    context: &'a Context,
    places: HashMap<Path, usize>,
    seen: Vec<Seen>,
}

#[derive(Default)]
struct Seen {
    path: Path,
    contents: Vec<Content>,
    words: usize,
    has_hash: bool,
    /// Judged by the first list of numbers.
    looks_like_embedding: Option<bool>,
}

impl Profiler<'_> {
    fn note(&mut self, path: &Path, cell: &impl Cell) {
        let context = self.context;
        let Some(seen) = self.entry(path) else { return };
        let content = cell.content();
        seen.contents.push(content);
        match content {
            Content::String => seen.words += cell.text().map_or(0, |text| text.split_whitespace().count()),
            Content::Number => seen.has_hash |= cell.number().is_ok_and(|number| number.abs() >= LEAST_HASH),
            Content::Numbers => {
                seen.looks_like_embedding.get_or_insert_with(|| looks_like_embedding(cell, context));
            }
            Content::Object | Content::Rows | Content::Elements if path.steps.len() < DEEPEST_PATH => {
                // A cell that has no JSON is refused when its row is read.
                if let Ok(json) = cell.json() {
                    self.note_inside(path, &Json(&json));
                }
            }
            _ => {}
        }
    }

    fn note_inside(&mut self, path: &Path, json: &Json) {
        for member in json.members() {
            self.note(&path.then(Step::Member(member.name.into_owned())), &member.cell);
        }
        let each = path.then(Step::Each);
        // The rows of a matrix are no fields.
        for element in json.elements().iter().filter(|element| !element.0.starts_with('[')) {
            self.note(&each, element);
        }
    }

    /// `None` for a new field once there are too many.
    fn entry(&mut self, path: &Path) -> Option<&mut Seen> {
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
    fn summarise(self, rows: usize, context: &Context) -> FieldInfo {
        let mut content = Content::commonest(self.contents.iter().copied());
        // A hash may be a number, or happen to have only digits.
        let may_be_hash = self.has_hash || self.contents.contains(&Content::String);
        if content == Content::Number && may_be_hash && context.accepts_only(ItemKind::Bits) {
            content = Content::String;
        }
        // The strings of a list make one text, and anything else a list.
        if self.path.has_many() && content != Content::String {
            content = content.listed();
        }
        FieldInfo {
            name: self.path.to_string(),
            path: self.path,
            content,
            share: self.contents.len() as f64 / rows as f64,
            words: self.words,
            looks_like_embedding: self.looks_like_embedding.unwrap_or(false),
        }
    }
}

fn looks_like_embedding(cell: &impl Cell, context: &Context) -> bool {
    let Ok(Item::Vector(numbers)) = cell.item(ItemKind::Vector, context) else { return false };
    numbers.len() >= LEAST_EMBEDDING && numbers.iter().any(|number| number.fract() != 0.0)
}
