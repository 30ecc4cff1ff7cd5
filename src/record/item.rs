use std::fmt;

use serde::{Deserialize, Serialize};

/// What distances are measured on. All the items of an index are of one kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Item {
    /// Finite numbers, kept as given.
    Vector(Vec<f32>),
}

/// The variants of [`Item`], without their contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ItemKind {
    /// [`Item::Vector`].
    Vector,
}

impl Item {
    /// Which variant this is.
    pub fn kind(&self) -> ItemKind {
        match self {
            Self::Vector(_) => ItemKind::Vector,
        }
    }

    /// The number of coordinates.
    pub fn dimension(&self) -> Option<usize> {
        match self {
            Self::Vector(values) => Some(values.len()),
        }
    }
}

impl fmt::Display for ItemKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vector => "vector",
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
