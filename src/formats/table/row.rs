//! The members of one row, which are taken by name, and the item that some of them make.

use super::bit_strings::BitNotation;
use super::item::zeros_and_ones;
use super::names::{self, list};
use super::{Content, Member, Value, cell, in_field};
use crate::error::{Error, Result, ensure_record};
use crate::formats::context::Context;
use crate::record::{Bits, FieldPath, Item, ItemKind};

/// With fewer bytes than this in the first rows, packed bits could all be 0 and 1 by chance.
const LEAST_BYTES_TO_JUDGE: usize = 24;

/// An item; or, if the row has none, the error for a reader that needs one.
pub type OrMissing = Result<Item>;

pub struct Members<'a> {
    /// `None` for one that has been taken.
    members: Vec<Option<Member<'a>>>,
    /// The place after the one that was last taken.
    next: usize,
}

impl<'a> Members<'a> {
    pub fn new(members: Vec<Member<'a>>) -> Self {
        Self { members: members.into_iter().map(Some).collect(), next: 0 }
    }

    /// Null if the row has no such field. A path through a list gives a list.
    #[inline]
    pub fn take(&mut self, path: &FieldPath) -> Result<Value<'a>> {
        let Some(place) = self.place_of(path.first_name()) else { return Ok(Value::Null) };
        self.next = place + 1;
        if !path.is_nested() {
            return Ok(self.members[place].take().unwrap_or_default().1);
        }
        let mut found = Vec::new();
        if let Some((_, value)) = &mut self.members[place]
            && value.take(&path.0[1..], &mut found)?
        {
            self.members[place] = None;
        }
        Ok(if path.has_many() && !found.is_empty() { Value::List(found) } else { found.pop().unwrap_or_default() })
    }

    #[inline]
    pub fn place_of(&self, name: &str) -> Option<usize> {
        // Fields nearly always come in the same order, so a wide row is not searched once for each.
        if matches!(self.members.get(self.next), Some(Some((own, _))) if own == name) {
            return Some(self.next);
        }
        // No name is a NUL.
        names::find(self.members.iter().map(|member| member.as_ref().map_or("\0", |(name, _)| name)), name)
    }

    pub fn get(&self, place: usize) -> Option<&Member<'a>> {
        self.members.get(place)?.as_ref()
    }

    /// Those that are left, each after its place.
    pub fn into_rest(self) -> impl Iterator<Item = (usize, Member<'a>)> {
        self.members.into_iter().enumerate().filter_map(|(place, member)| Some((place, member?)))
    }
}

/// How the item's fields make the item.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Whole(ItemKind),
    /// One field of bits: how a string writes them, and whether a byte is eight.
    Bits(BitNotation, bool),
    /// Texts, joined by line breaks.
    Lines,
    /// If they were inferred, each must go on looking like a quantity.
    Coordinates {
        are_inferred: bool,
    },
    /// Each field is a bit.
    Flags,
    /// Each field is eight bits.
    Octets,
}

impl Form {
    /// For an item that is one value, of which these are the first.
    pub fn whole(kind: ItemKind, sample: &[&Value], context: &Context) -> Self {
        if kind != ItemKind::Bits {
            return Self::Whole(kind);
        }
        let strings = sample.iter().filter(|value| !value.content().is_list_of_numbers()).filter_map(|it| it.text());
        let octets =
            sample.iter().filter_map(|value| if let Value::Octets(bytes) = value { Some(bytes) } else { None });
        let bytes = || octets.clone().flatten();
        let are_flags = bytes().max() == Some(&1) && bytes().count() >= LEAST_BYTES_TO_JUDGE;
        Self::Bits(BitNotation::of(strings, context), !are_flags || context.wanted().dimension.is_some())
    }

    pub fn kind(self) -> ItemKind {
        match self {
            Self::Whole(kind) => kind,
            Self::Lines => ItemKind::Text,
            Self::Coordinates { .. } => ItemKind::Vector,
            Self::Bits(..) | Self::Flags | Self::Octets => ItemKind::Bits,
        }
    }

    pub fn item_of_value(self, value: Value, context: &Context) -> Result<OrMissing> {
        let is_empty = |text: &str| self.kind() != ItemKind::Text && text.trim().is_empty();
        if value == Value::Null || value.text().is_some_and(is_empty) {
            let fault = "the item is missing; give one, or leave such rows out with the skip_bad option";
            return Ok(Err(Error::BadRecord(fault.into())));
        }
        let item = match (self, value.text()) {
            (Self::Bits(notation, _), Some(text)) if !value.content().is_list_of_numbers() => {
                notation.parse(text)?.into()
            }
            (Self::Bits(_, false), _) if value.content() == Content::Octets => {
                zeros_and_ones(&value.numbers()?)?.into()
            }
            _ => value.item(self.kind(), context.wanted().dimension)?,
        };
        Ok(Ok(item))
    }

    /// There is at least one path.
    pub fn take_item(self, paths: &[FieldPath], row: &mut Members, context: &Context) -> Result<OrMissing> {
        if let Self::Whole(_) | Self::Bits(..) = self {
            let placed = |error| in_field(&paths[0], error);
            return Ok(self.item_of_value(row.take(&paths[0])?, context).map_err(placed)?.map_err(placed));
        }
        if self == Self::Lines {
            return joined_text(paths, row);
        }
        let mut numbers = Vec::with_capacity(paths.len());
        for path in paths {
            numbers.push(self.coordinate(&row.take(path)?).map_err(|error| in_field(path, error))?);
        }
        // Whether a query may leave some open is for its search to say.
        let may_be_missing = context.is_for_queries() && self.kind() == ItemKind::Vector;
        if let Some(place) = numbers.iter().position(|number| number.is_nan()).filter(|_| !may_be_missing) {
            let fault = Error::BadRecord("a number is missing, or is NaN; give one, such as 0".into());
            return Ok(Err(in_field(&paths[place], fault)));
        }
        Ok(Ok(match self {
            Self::Flags => zeros_and_ones(&numbers)?.into(),
            Self::Octets => Bits::from_bytes(Vec::from_iter(numbers.into_iter().map(|byte| byte as u8))).into(),
            _ => Item::Vector(numbers),
        }))
    }

    #[inline]
    fn coordinate(self, value: &Value) -> Result<f32> {
        if let (Self::Coordinates { are_inferred: true }, Value::Cell(text, _)) = (self, value) {
            ensure_record!(
                !cell::is_code(text),
                "{text} looks like a code; name the coordinates with the field option"
            );
        }
        value.number()
    }
}

/// Parts that are absent or empty are left out, so that it makes no difference how a table marks them.
fn joined_text(paths: &[FieldPath], row: &mut Members) -> Result<OrMissing> {
    let mut lines = Vec::new();
    for path in paths {
        row.take(path)?.add_lines(&mut lines).map_err(|error| in_field(path, error))?;
    }
    if lines.is_empty() {
        return Ok(Err(Error::BadRecord(format!("it has no text in {}", list(paths.iter().map(ToString::to_string))))));
    }
    lines.retain(|line| !line.is_empty());
    Ok(Ok(Item::Text(lines.join("\n"))))
}
