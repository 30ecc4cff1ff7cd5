//! The fields that records were read from.

use serde::{Deserialize, Serialize};

use super::Payload;
use super::members::members;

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
    /// For Nearkin's own bindings, and no part of the stable API. A warning if the patch sets a field that the item or
    /// the id came from, as though that could change them.
    #[doc(hidden)]
    pub fn warning_about(&self, patch: &Payload) -> Option<String> {
        let mut names = members(patch.as_str()).into_iter().filter_map(|member| member.name());
        let name = names.find(|name| self.item.iter().chain(&self.id).any(|own| own == name))?;
        Some(format!(
            "{name:?} is now set in the payload alone, since an update changes no item and no id; \
             to change those, add the record again"
        ))
    }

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
