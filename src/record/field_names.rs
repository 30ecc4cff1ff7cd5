//! The fields that records were read from.

use serde::{Deserialize, Serialize};

/// The fields of a table that gave the ids and the items. An index remembers those of its first records, so that later
/// tables are matched to them by name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FieldNames {
    /// `None` if the records had no ids of their own.
    pub id: Option<String>,
    /// The item's field; or its coordinates, or the parts of its text, in their order.
    pub item: Vec<String>,
    /// Whether each of the item's fields holds one number.
    pub are_coordinates: bool,
}

impl FieldNames {
    /// Whether both have the same columns for coordinates, but not in the same order.
    pub(crate) fn is_shuffle_of(&self, other: &Self) -> bool {
        let sorted = |names: &Self| {
            let mut names = names.item.clone();
            names.sort_unstable();
            names
        };
        self.are_coordinates && other.are_coordinates && self.item != other.item && sorted(self) == sorted(other)
    }
}
