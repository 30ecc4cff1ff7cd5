//! What distances are measured on, and the conversions to it.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Bits, Element, Set};

/// What distances are measured on. All the items of an index are of one kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Item {
    /// Finite numbers, kept as given.
    Vector(Vec<f32>),
    /// Bits, as of a perceptual hash or a chemical fingerprint.
    Bits(Bits),
    /// Integers and strings.
    Set(Set),
    /// Kept as given, and normalised only to be compared.
    Text(String),
    /// The affine flat through these vectors: a line through two, a plane through three. It can be the query of a
    /// Euclidean index, or a record of one [that holds flats](crate::Settings::flat).
    Flat(Vec<Vec<f32>>),
}

/// The variants of [`Item`], without their contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ItemKind {
    /// [`Item::Vector`], or an [`Item::Flat`] of them.
    Vector,
    /// [`Item::Bits`].
    Bits,
    /// [`Item::Set`].
    Set,
    /// [`Item::Text`].
    Text,
}

impl Item {
    /// The set of these elements.
    pub fn set(elements: impl IntoIterator<Item: Into<Element>>) -> Self {
        Self::Set(elements.into_iter().collect())
    }

    /// What it is made of.
    pub fn kind(&self) -> ItemKind {
        match self {
            Self::Vector(_) | Self::Flat(_) => ItemKind::Vector,
            Self::Bits(_) => ItemKind::Bits,
            Self::Set(_) => ItemKind::Set,
            Self::Text(_) => ItemKind::Text,
        }
    }

    /// The number of coordinates or bits.
    pub fn dimension(&self) -> Option<usize> {
        match self {
            Self::Vector(values) => Some(values.len()),
            Self::Flat(points) => Some(points.first().map_or(0, Vec::len)),
            Self::Bits(bits) => Some(bits.len()),
            Self::Set(_) | Self::Text(_) => None,
        }
    }
}

impl ItemKind {
    /// For messages.
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Vector => "a vector",
            Self::Bits => "a bit string",
            Self::Set => "a set",
            Self::Text => "a text",
        }
    }

    /// Whether all the items of an index have the same size.
    pub(crate) fn has_dimension(self) -> bool {
        match self {
            Self::Vector | Self::Bits => true,
            Self::Set | Self::Text => false,
        }
    }
}

impl fmt::Display for ItemKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vector => "vector",
            Self::Bits => "bits",
            Self::Set => "set",
            Self::Text => "text",
        })
    }
}

impl From<&Item> for Item {
    fn from(item: &Item) -> Self {
        item.clone()
    }
}

impl From<Vec<f32>> for Item {
    fn from(values: Vec<f32>) -> Self {
        Self::Vector(values)
    }
}

impl From<&Vec<f32>> for Item {
    fn from(values: &Vec<f32>) -> Self {
        Self::Vector(values.clone())
    }
}

impl From<&[f32]> for Item {
    fn from(values: &[f32]) -> Self {
        Self::Vector(values.to_vec())
    }
}

impl<const N: usize> From<[f32; N]> for Item {
    fn from(values: [f32; N]) -> Self {
        Self::Vector(values.to_vec())
    }
}

impl From<Bits> for Item {
    fn from(bits: Bits) -> Self {
        Self::Bits(bits)
    }
}

impl From<Set> for Item {
    fn from(set: Set) -> Self {
        Self::Set(set)
    }
}

impl From<String> for Item {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&String> for Item {
    fn from(text: &String) -> Self {
        Self::Text(text.clone())
    }
}

impl From<&str> for Item {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}
