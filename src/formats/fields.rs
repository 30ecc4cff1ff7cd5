//! Which of a record's named fields is the id, and which the item.

use super::parser::Context;
use crate::record::ItemKind;

/// Names that say what their field holds, in order of preference.
const ITEM_NAMES: &[(&str, ItemKind)] = &[
    ("vector", ItemKind::Vector),
    ("embedding", ItemKind::Vector),
    ("bits", ItemKind::Bits),
    ("set", ItemKind::Set),
    ("text", ItemKind::Text),
];

/// What a field was seen to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    /// A list that starts with a number, or an empty one.
    Numbers,
    /// A list that starts with a string.
    Strings,
    String,
    Other,
}

impl Content {
    pub fn can_be(self, kind: ItemKind) -> bool {
        matches!(
            (self, kind),
            (Self::Numbers, ItemKind::Vector | ItemKind::Bits | ItemKind::Set)
                | (Self::Strings, ItemKind::Set)
                | (Self::String, ItemKind::Text | ItemKind::Bits)
        )
    }

    /// The likeliest kind of item that it could be.
    pub fn kind(self, context: &Context) -> Option<ItemKind> {
        context.kinds().iter().copied().find(|&kind| self.can_be(kind))
    }
}

/// Whether a field's name is the one wanted, as a person would see it.
pub(super) fn is_named(name: &str, wanted: &str) -> bool {
    name.trim().eq_ignore_ascii_case(wanted.trim())
}

/// The field with this name: the very same if there is one, else one that differs in case or padding.
pub(super) fn find<'a>(names: impl Iterator<Item = &'a str> + Clone, wanted: &str) -> Option<usize> {
    names.clone().position(|name| name == wanted).or_else(|| { names }.position(|name| is_named(name, wanted)))
}

/// The id's field, if there is one. It is an error only if the user named one that is missing.
pub(super) fn id_field(fields: &[(&str, Content)], context: &Context) -> Result<Option<usize>, String> {
    let names = fields.iter().map(|(name, _)| *name);
    match &context.id_field {
        Some(wanted) => find(names, wanted).map(Some).ok_or_else(|| missing(wanted, fields)),
        None => Ok(find(names, "id")),
    }
}

/// The item's field and kind. The user is told of a choice that was not their own.
pub(super) fn item_field(fields: &[(&str, Content)], context: &Context) -> Result<(usize, ItemKind), String> {
    let names = fields.iter().map(|(name, _)| *name);
    let by_name = |&(name, kind): &(&str, ItemKind)| Some((find(names.clone(), name)?, kind));
    let mut named = ITEM_NAMES.iter().filter(|(_, kind)| context.kinds().contains(kind)).filter_map(by_name);
    if let Some(wanted) = &context.field {
        let at = find(names.clone(), wanted).ok_or_else(|| missing(wanted, fields))?;
        let by_content = || (at, fields[at].1.kind(context).unwrap_or(context.kinds()[0]));
        return Ok(named.find(|&(named, kind)| named == at && fields[at].1.can_be(kind)).unwrap_or_else(by_content));
    }
    let id = id_field(fields, context)?;
    let fitting =
        (0..fields.len()).filter(|&at| Some(at) != id).filter_map(|at| Some((at, fields[at].1.kind(context)?)));
    // A list of numbers beside a title or some tags is plainly the item.
    let fitting: Vec<_> = fitting.collect();
    let vectors: Vec<_> = fitting.iter().copied().filter(|&(_, kind)| kind == ItemKind::Vector).collect();
    let (at, kind) = match (named.next(), if vectors.is_empty() { &fitting[..] } else { &vectors[..] }) {
        (Some(choice), _) | (None, &[choice]) => choice,
        (None, []) => return Err(format!("none of its fields ({}) holds {}", list(fields), context.kinds()[0].noun())),
        (None, _) => {
            return Err(format!("several of its fields ({}) could be the item; name the field to use", list(fields)));
        }
    };
    context.tell_once(&format!("taking {} from the field {:?} of each record", kind.noun(), fields[at].0));
    Ok((at, kind))
}

fn missing(wanted: &str, fields: &[(&str, Content)]) -> String {
    format!("it has no field {wanted:?}; its fields are {}", list(fields))
}

fn list(fields: &[(&str, Content)]) -> String {
    const MOST: usize = 30;
    let names = fields.iter().take(MOST).map(|(name, _)| format!("{name:?}"));
    names.chain((fields.len() > MOST).then(|| "...".to_owned())).collect::<Vec<_>>().join(", ")
}
