//! One value of a table's row, whatever the format that it came in.

use std::borrow::Cow;

use super::context::Context;
use crate::error::{Error, Result};
use crate::record::{Bits, Id, Item, ItemKind};

/// One value of a row, which can be asked to be whatever its field is for.
pub(super) trait Cell {
    fn content(&self) -> Content;
    fn id(&self) -> Result<Id>;
    fn item(&self, kind: ItemKind, context: &Context) -> Result<Item>;
    /// As one coordinate of a vector that is spread over several fields. It is NaN if it is missing.
    fn number(&self) -> Result<f32>;
    /// As a string, if it is one.
    fn text(&self) -> Option<Cow<'_, str>>;
    /// As a byte, if that is its type.
    fn octet(&self) -> Option<u8> {
        None
    }
    fn json(&self) -> Result<Cow<'_, str>>;
}

pub(super) struct Field<'a, C> {
    pub name: Cow<'a, str>,
    pub cell: C,
}

/// What a cell holds. Of two that a column has equally often, the earlier is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Content {
    Number,
    Boolean,
    /// A list of numbers.
    Numbers,
    /// A list of unsigned bytes.
    Octets,
    /// A list of booleans.
    Booleans,
    /// A list of strings, or a set.
    Elements,
    String,
    Bytes,
    Object,
    /// A list of lists or of objects.
    Rows,
    /// Nothing that tells: a null, an empty list or a date.
    Other,
}

impl Content {
    /// That of a list of such.
    pub fn listed(self) -> Self {
        match self {
            Self::Number => Self::Numbers,
            Self::Boolean => Self::Booleans,
            Self::String => Self::Elements,
            Self::Numbers | Self::Octets | Self::Booleans | Self::Elements | Self::Object | Self::Rows => Self::Rows,
            Self::Bytes | Self::Other => Self::Other,
        }
    }

    pub fn is_list_of_numbers(self) -> bool {
        matches!(self, Self::Numbers | Self::Octets | Self::Booleans)
    }

    pub fn can_be(self, kind: ItemKind) -> bool {
        match kind {
            ItemKind::Vector => self.is_list_of_numbers(),
            // A string may be hexadecimal.
            ItemKind::Bits => self.is_list_of_numbers() || matches!(self, Self::String | Self::Bytes),
            ItemKind::Set => matches!(self, Self::Numbers | Self::Octets | Self::Elements),
            ItemKind::Text => self == Self::String,
        }
    }

    /// The likeliest kind of item that it could be. As in a matrix, booleans are bits, and so are bytes unless a vector
    /// would do.
    pub fn kind(self, context: &Context) -> Option<ItemKind> {
        let is_bits = self == Self::Booleans || (self == Self::Octets && !context.accepts(ItemKind::Vector));
        if is_bits && context.accepts(ItemKind::Bits) {
            return Some(ItemKind::Bits);
        }
        context.kinds().iter().copied().find(|&kind| self.can_be(kind))
    }

    /// The kind of item to read it as. If none fits, the reading will fail and say what was expected.
    pub fn kind_to_read(self, context: &Context) -> ItemKind {
        self.kind(context).unwrap_or(context.likeliest_kind())
    }

    /// What most of a column's cells hold, so that one bad cell is an error in its row and does not change the column.
    pub fn commonest(contents: impl Iterator<Item = Self>) -> Self {
        let mut contents: Vec<Self> = contents.filter(|&content| content != Self::Other).collect();
        contents.sort_unstable();
        let longest_run = contents.chunk_by(|a, b| a == b).rev().max_by_key(|run| run.len());
        longest_run.map_or(Self::Other, |run| run[0])
    }
}

/// Bits that are given as one number each.
pub(super) fn zeros_and_ones(values: &[f32]) -> Result<Item> {
    let bits = values.iter().enumerate().map(|(column, &value)| match value {
        0.0 => Ok(false),
        1.0 => Ok(true),
        _ => Err(Error::BadRecord(format!(
            "column {column} is {value}; give bits as 0 and 1, in hex, or packed as uint8"
        ))),
    });
    Ok(Item::Bits(bits.collect::<Result<Bits>>()?))
}
