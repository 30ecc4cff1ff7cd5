//! The types that the fields of payloads have.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

/// The type of a payload's field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FieldType {
    /// True or false.
    Boolean,
    /// Whole or not.
    Number,
    /// A string that is a date in ISO 8601, in a field that has no other strings.
    Date,
    /// Any other string.
    String,
    /// Of any elements.
    List,
    /// With any fields.
    Object,
}

impl fmt::Display for FieldType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// For each field of some payloads, the types of its values other than null. A table must agree with a field that has
/// just one.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct FieldTypes(BTreeMap<String, Vec<FieldType>>);

impl FieldTypes {
    /// In order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[FieldType])> + Clone {
        self.0.iter().map(|(name, types)| (name.as_str(), &types[..]))
    }

    /// The type of this field, if it has just one.
    pub fn sole(&self, name: &str) -> Option<FieldType> {
        if let [only] = self.0.get(name)?[..] { Some(only) } else { None }
    }

    pub(crate) fn note(&mut self, name: &str, found: FieldType) {
        if self.0.get(name).is_some_and(|types| types.contains(&found)) {
            return;
        }
        let types = self.0.entry(name.to_owned()).or_default();
        types.push(found);
        types.sort_unstable();
        if types.contains(&FieldType::String) {
            types.retain(|&other| other != FieldType::Date);
        }
    }
}
