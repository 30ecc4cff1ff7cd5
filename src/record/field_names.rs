//! The fields that records were read from.

use serde::{Deserialize, Serialize};

use super::Payload;
use super::members::members;
use crate::error::{Result, ensure_record};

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
    /// Whether the user has said that no field is the id.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub numbers_rows: bool,
    /// What starts the fraction of a number, if the table was CSV and showed that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal: Option<char>,
    /// Whether each of its columns had a type, as those of JSON and of dicts do not.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_typed: bool,
}

impl FieldNames {
    /// Refuses a patch that sets a field that the item or the id came from, as though that could change them.
    pub(crate) fn check_patch(&self, patch: &Payload) -> Result<()> {
        let set = members(patch.as_str()).into_iter().filter(|member| member.value != "null");
        for name in set.filter_map(|member| member.name()) {
            ensure_record!(
                !self.item.iter().chain(&self.id).any(|own| *own == name),
                "{name:?} gave the records their items or ids, which no update changes; add the records again instead"
            );
        }
        Ok(())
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
