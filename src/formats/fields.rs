//! Which of a record's named fields is the id, and which the item.

use std::collections::HashMap;

use super::parser::Context;
use crate::record::ItemKind;

/// Names that say what their field holds, in order of preference.
const ITEM_NAMES: [(&str, ItemKind); 5] = [
    ("vector", ItemKind::Vector),
    ("embedding", ItemKind::Vector),
    ("bits", ItemKind::Bits),
    ("set", ItemKind::Set),
    ("text", ItemKind::Text),
];

/// What pandas calls its index in a CSV file, before and after reading it back.
const INDEX_NAMES: [&str; 2] = ["", "Unnamed: 0"];

/// A message lists so many names, each cut to so many characters. That shows an ordinary table whole, while a matrix
/// with a thousand columns, or a paragraph that was taken for a name, does not fill the screen.
const LISTED_NAMES: usize = 16;
const LISTED_NAME_CHARS: usize = 60;

/// What a field was seen to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Number,
    /// A list that starts with a number, or an empty one.
    Numbers,
    /// A list that starts with a string.
    Strings,
    String,
    Bytes,
    /// A list of lists or of objects.
    Rows,
    Other,
}

impl Content {
    fn can_be(self, kind: ItemKind) -> bool {
        match kind {
            ItemKind::Vector => self == Self::Numbers,
            // A string may be hexadecimal.
            ItemKind::Bits => matches!(self, Self::Numbers | Self::String | Self::Bytes),
            ItemKind::Set => matches!(self, Self::Numbers | Self::Strings),
            ItemKind::Text => self == Self::String,
        }
    }

    /// The likeliest kind of item that it could be.
    fn kind(self, context: &Context) -> Option<ItemKind> {
        context.kinds().iter().copied().find(|&kind| self.can_be(kind))
    }

    /// The kind of item to read it as. If none fits, the reading will fail and say what was expected.
    pub fn kind_to_read(self, context: &Context) -> ItemKind {
        self.kind(context).unwrap_or(context.likeliest_kind())
    }
}

/// A field, as the first record or the first lines show it.
#[derive(Clone, Copy)]
pub(super) struct FieldInfo<'a> {
    pub name: &'a str,
    pub content: Content,
}

/// Where a record's item is.
#[derive(Clone)]
pub(super) struct ItemField {
    /// The positions of its fields: at least one, and just one unless it is spread.
    pub places: Vec<usize>,
    pub kind: ItemKind,
    /// Whether each field is one coordinate.
    pub is_spread: bool,
}

impl ItemField {
    fn single(place: usize, kind: ItemKind) -> Self {
        Self { places: vec![place], kind, is_spread: false }
    }

    fn spread(places: Vec<usize>, kind: ItemKind) -> Self {
        Self { places, kind, is_spread: true }
    }

    fn is_vector(&self) -> bool {
        self.kind == ItemKind::Vector
    }
}

/// Whether a field's name is the one wanted, as a person would see it.
pub(super) fn is_named(name: &str, wanted: &str) -> bool {
    name.trim().eq_ignore_ascii_case(wanted.trim())
}

/// Whether a field of this name would be taken for the item.
pub(super) fn names_item(name: &str, context: &Context) -> bool {
    let is_given = context.field.as_deref().is_some_and(|given| is_named(name, given));
    is_given || ITEM_NAMES.iter().any(|(usual, _)| is_named(name, usual))
}

/// The field with this name: the very same if there is one, else one that differs in case or padding.
pub(super) fn find<'a>(mut names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    let exact = names.clone().position(|name| name == wanted);
    exact.or_else(|| names.position(|name| is_named(name, wanted)))
}

pub(super) fn place_of(fields: &[FieldInfo], wanted: &str) -> Option<usize> {
    find(fields.iter().map(|field| field.name), wanted)
}

fn require(fields: &[FieldInfo], wanted: &str) -> Result<usize, String> {
    place_of(fields, wanted).ok_or_else(|| format!("it has no field {wanted:?}; its fields are {}", list(fields)))
}

/// The id's field, if there is one: as the user says, or `id`, or the index that pandas writes.
pub(super) fn id_field(fields: &[FieldInfo], context: &Context) -> Result<Option<usize>, String> {
    if let Some(wanted) = &context.id_field {
        return require(fields, wanted).map(Some);
    }
    if let Some(place) = place_of(fields, "id") {
        return Ok(Some(place));
    }
    if fields.first().is_some_and(|field| INDEX_NAMES.contains(&field.name)) {
        context.tell_once("taking ids from the first field, which has no name");
        return Ok(Some(0));
    }
    Ok(None)
}

/// The item's field: as the user says, or by a usual name, or the only one that fits.
/// The user is told of a choice that was not their own.
pub(super) fn item_field(fields: &[FieldInfo], id: Option<usize>, context: &Context) -> Result<ItemField, String> {
    if let Some(wanted) = &context.field {
        return given_field(fields, wanted, context);
    }
    let choice = match with_usual_names(fields, context).next() {
        Some(named) => named,
        None => only_fit(fields, id, context)?,
    };

    let noun = choice.kind.noun();
    let plural = if choice.places.len() > 1 { "s" } else { "" };
    let names = list(choice.places.iter().map(|&place| &fields[place]));
    context.tell_once(&format!("taking {noun} from the field{plural} {names} of each record"));
    Ok(choice)
}

/// The fields whose names say that they hold an item of a kind that would do, in order of preference.
fn with_usual_names(fields: &[FieldInfo], context: &Context) -> impl Iterator<Item = ItemField> {
    let suitable = ITEM_NAMES.iter().filter(|(_, kind)| context.accepts(*kind));
    suitable.filter_map(|&(name, kind)| Some(ItemField::single(place_of(fields, name)?, kind)))
}

/// `wanted` is the name of one field, or failing that the names of several with commas between them.
fn given_field(fields: &[FieldInfo], wanted: &str, context: &Context) -> Result<ItemField, String> {
    let Some(place) = place_of(fields, wanted) else {
        let places = wanted.split(',').map(|name| require(fields, name)).collect::<Result<_, _>>()?;
        let kind = match Content::Numbers.kind(context) {
            Some(ItemKind::Vector) => ItemKind::Vector,
            // Only vectors and bits have coordinates.
            Some(ItemKind::Bits | ItemKind::Set | ItemKind::Text) | None => ItemKind::Bits,
        };
        return Ok(ItemField::spread(places, kind));
    };

    // A usual name settles what the contents leave open: a list named `bits` is not a set.
    let content = fields[place].content;
    let by_name = with_usual_names(fields, context).find(|named| named.places == [place] && content.can_be(named.kind));
    if let Some(named) = by_name {
        return Ok(named);
    }
    if content == Content::Number && context.likeliest_kind() == ItemKind::Vector {
        return Ok(ItemField::spread(vec![place], ItemKind::Vector));
    }
    Ok(ItemField::single(place, content.kind_to_read(context)))
}

/// The one way to find an item among fields whose names say nothing. Several ways, or none, are an error.
fn only_fit(fields: &[FieldInfo], id: Option<usize>, context: &Context) -> Result<ItemField, String> {
    let candidates = candidates(fields, id, context);
    let names = list(fields);
    let has_rows = fields.iter().any(|field| field.content == Content::Rows);
    if has_rows && !candidates.iter().any(ItemField::is_vector) {
        return Err(format!(
            "its fields ({names}) seem to hold many records; save one object for each, \
             or name the item with the field option"
        ));
    }
    match &candidates[..] {
        [only] => Ok(only.clone()),
        [] => Err(format!(
            "none of its fields ({names}) holds {}; each record must be an object or a row of its own",
            context.likeliest_kind().noun()
        )),
        _ => Err(format!("several of its fields ({names}) could be the item; name one with the field option")),
    }
}

/// What could be the item, going by the fields' contents.
fn candidates(fields: &[FieldInfo], id: Option<usize>, context: &Context) -> Vec<ItemField> {
    let is_data = |&place: &usize| Some(place) != id && !INDEX_NAMES.contains(&fields[place].name);
    let data: Vec<usize> = (0..fields.len()).filter(is_data).collect();
    let as_item = |&place: &usize| Some(ItemField::single(place, fields[place].content.kind(context)?));
    let mut candidates: Vec<ItemField> = data.iter().filter_map(as_item).collect();

    // A list of numbers beside a title or some tags is plainly the item.
    if candidates.iter().any(ItemField::is_vector) {
        candidates.retain(ItemField::is_vector);
        return candidates;
    }

    // Otherwise the fields that hold one number each may be the item's coordinates.
    let kind = context.likeliest_kind();
    if !kind.has_dimension() {
        return candidates;
    }
    let numbers: Vec<usize> = data.iter().copied().filter(|&place| fields[place].content == Content::Number).collect();
    if let Some(run) = numbered_run(fields, &numbers) {
        return vec![ItemField::spread(run, kind)];
    }
    // One number beside other fields is far more likely a price or a label.
    let is_lone_number = numbers.len() == 1 && data.len() == 1 && id.is_none();
    if numbers.len() > 1 || is_lone_number {
        candidates.push(ItemField::spread(numbers, kind));
    }
    candidates
}

/// The largest group of fields that differ only in a final number, as `x0`, `x1`, `x2` do. It leaves out a `label`.
fn numbered_run(fields: &[FieldInfo], numbers: &[usize]) -> Option<Vec<usize>> {
    let mut groups: HashMap<&str, Vec<usize>> = HashMap::new();
    for &place in numbers {
        let name = fields[place].name.trim();
        let stem = name.trim_end_matches(|character: char| character.is_ascii_digit());
        if stem.len() < name.len() {
            groups.entry(stem).or_default().push(place);
        }
    }

    // A `score1` and a `score2` among many other numbers are no vector, so a group must have half of them.
    let large = groups.into_values().filter(|group| group.len() > 1 && 2 * group.len() >= numbers.len());
    // The later group wins a tie, so that the order of the map does not matter.
    large.max_by_key(|group| (group.len(), group[0]))
}

/// The fields' names, for a message.
fn list<'a>(fields: impl IntoIterator<Item = &'a FieldInfo<'a>>) -> String {
    let quoted = |field: &FieldInfo| format!("{:?}", String::from_iter(field.name.chars().take(LISTED_NAME_CHARS)));
    let mut names: Vec<String> = fields.into_iter().map(quoted).collect();
    if names.len() > LISTED_NAMES {
        // The last two places go to the dots and to the last name.
        names.splice(LISTED_NAMES - 2..names.len() - 1, ["...".to_owned()]);
    }
    names.join(", ")
}
