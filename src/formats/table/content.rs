//! What a value holds, and so what kind of item it could be.

use super::{Value, cell};
use crate::index::Index;
use crate::metric::Metric;
use crate::record::ItemKind;

/// What the items must be.
#[derive(Clone, Copy)]
pub struct Wanted {
    /// The kinds that would do, the likeliest first. There is at least one.
    pub(super) kinds: &'static [ItemKind],
    pub(in crate::formats) dimension: Option<usize>,
}

impl Wanted {
    /// As the records or the queries of this index.
    pub fn by(index: &Index) -> Self {
        let wanted = index.item_kind().map_or_else(|| Self::under(index.metric()), Self::only);
        Self { dimension: index.dimension(), ..wanted }
    }

    /// Of this kind.
    pub fn only(kind: ItemKind) -> Self {
        let kinds: &[ItemKind] = match kind {
            ItemKind::Vector => &[ItemKind::Vector],
            ItemKind::Bits => &[ItemKind::Bits],
            ItemKind::Set => &[ItemKind::Set],
            ItemKind::Text => &[ItemKind::Text],
        };
        Self { kinds, dimension: None }
    }

    /// For a new index.
    pub fn under(metric: Option<Metric>) -> Self {
        let any: &[ItemKind] = &[ItemKind::Vector, ItemKind::Set, ItemKind::Text, ItemKind::Bits];
        Self { kinds: metric.map_or(any, Metric::item_kinds), dimension: None }
    }

    pub(in crate::formats) fn likeliest(self) -> ItemKind {
        self.kinds[0]
    }

    pub(in crate::formats) fn accepts(self, kind: ItemKind) -> bool {
        self.kinds.contains(&kind)
    }

    /// Whether no other kind would do.
    pub fn is_only(self, kind: ItemKind) -> bool {
        self.kinds == [kind]
    }
}

/// Of two that a column has equally often, the earlier is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Content {
    Number,
    Boolean,
    /// A list of numbers.
    Numbers,
    /// A list of three or more, each 0 or 1. As a set it would repeat an element.
    ZerosAndOnes,
    /// An array of floats.
    Floats,
    /// An array of unsigned bytes.
    Octets,
    Booleans,
    Sparse,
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
            Self::Bytes | Self::Other => Self::Other,
            _ => Self::Rows,
        }
    }

    /// That of a list in JSON or as Python prints it, without its brackets.
    pub fn of_written_list(inside: &str) -> Self {
        let parts = || inside.split([',', ' ']).map(str::trim).filter(|part| !part.is_empty() && *part != "null");
        match parts().next().unwrap_or_default().as_bytes() {
            _ if parts().all(|part| matches!(part, "0" | "1")) && parts().nth(2).is_some() => Self::ZerosAndOnes,
            [b'0'..=b'9' | b'-' | b'+' | b'.', ..] | [b'n', b'p', b'.', ..] | b"NaN" => Self::Numbers,
            b"true" | b"false" => Self::Booleans,
            [b'"' | b'\'', ..] => Self::Elements,
            [b'[' | b'{', ..] => Self::Rows,
            _ => Self::Other,
        }
    }

    pub fn is_list_of_numbers(self) -> bool {
        (Self::Numbers..=Self::Sparse).contains(&self)
    }

    pub fn can_be(self, kind: ItemKind) -> bool {
        match kind {
            ItemKind::Vector => self.is_list_of_numbers(),
            // A string may be hexadecimal.
            ItemKind::Bits => self.is_list_of_numbers() || matches!(self, Self::String | Self::Bytes),
            ItemKind::Set => {
                matches!(self, Self::Numbers | Self::ZerosAndOnes | Self::Octets | Self::Sparse | Self::Elements)
            }
            ItemKind::Text => self == Self::String,
        }
    }

    /// The likeliest kind of item that it could be.
    pub fn kind(self, wanted: Wanted) -> Option<ItemKind> {
        let own: &[ItemKind] = match self {
            Self::Booleans => &[ItemKind::Bits],
            Self::Octets | Self::ZerosAndOnes => &[ItemKind::Vector, ItemKind::Bits],
            Self::Sparse => &[ItemKind::Set],
            _ => &[],
        };
        own.iter().chain(wanted.kinds).copied().find(|&kind| wanted.accepts(kind) && self.can_be(kind))
    }

    /// The kind of item to read it as. If none fits, the reading will fail and say what was expected.
    pub fn kind_to_read(self, wanted: Wanted) -> ItemKind {
        self.kind(wanted).unwrap_or(wanted.likeliest())
    }

    /// What most of a column's cells hold, so that one bad cell is an error in its row and does not change the column.
    pub fn commonest(contents: impl Iterator<Item = Self>) -> Self {
        let mut contents: Vec<Self> = contents.filter(|&content| content != Self::Other).collect();
        if contents.contains(&Self::Numbers) {
            contents.iter_mut().filter(|content| **content == Self::ZerosAndOnes).for_each(|one| *one = Self::Numbers);
        }
        contents.sort_unstable();
        let longest_run = contents.chunk_by(|a, b| a == b).rev().max_by_key(|run| run.len());
        longest_run.map_or(Self::Other, |run| run[0])
    }
}

impl Value<'_> {
    pub(in crate::formats) fn content(&self) -> Content {
        match self {
            Self::Bool(_) => Content::Boolean,
            Self::Integer(_) | Self::Octet(_) | Self::Digits(_) | Self::Float32(_) | Self::Float64(_) => {
                Content::Number
            }
            Self::Text(_) => Content::String,
            Self::Bytes(_) => Content::Bytes,
            Self::Floats32(_) | Self::Floats64(_) => Content::Floats,
            Self::Octets(_) => Content::Octets,
            Self::Flags(_) => Content::Booleans,
            Self::Sparse(..) => Content::Sparse,
            Self::List(values) => match &values[..] {
                // A matrix of one row, as a model returns for one input, stands for that row.
                [only] => match only.content() {
                    row if row.is_list_of_numbers() => row,
                    other => other.listed(),
                },
                [_, _, _, ..] if values.iter().all(|value| matches!(value, Self::Integer(0 | 1))) => {
                    Content::ZerosAndOnes
                }
                _ => values.iter().find(|value| **value != Self::Null).map_or(Content::Other, |v| v.content().listed()),
            },
            Self::Set(_) => Content::Elements,
            Self::Json(json) if json.starts_with('[') => Content::of_written_list(&json[1..json.len() - 1]),
            Self::Object(_) | Self::Json(_) => Content::Object,
            Self::Cell(text, _) => cell::content(text),
            // Their JSON is a string, but they are not texts.
            Self::Uuid(_) | Self::Date(_) | Self::Time(_) | Self::DateTime(_) | Self::Instant(_) => Content::Other,
            Self::Duration(_) | Self::Null | Self::Item(_) | Self::Unfit(_) => Content::Other,
        }
    }
}
