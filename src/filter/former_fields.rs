//! The fields that some payloads have, and the kinds of value in each.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::kinds::Kinds;
use super::value::Value;
use crate::record::members::members;

/// The most bytes of names that are kept. It holds thousands of fields, and adds little to each reading of a manifest.
const MOST_NAME_BYTES: usize = 64 << 10;

/// The fields of payloads that are gone, or that an update wrote. With them, a filter that was right does not become a
/// mistake.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FormerFields {
    /// By the path of each, as a list in JSON.
    kinds: BTreeMap<String, Kinds>,
    /// Whether there were others, so that any field may have held anything.
    is_incomplete: bool,
    name_bytes: usize,
}

impl FormerFields {
    /// What a field has held.
    pub fn kinds(&self, path: &[String]) -> Kinds {
        if self.is_incomplete { Kinds::ALL } else { self.kinds.get(&key(path)).copied().unwrap_or_default() }
    }

    pub fn is_incomplete(&self) -> bool {
        self.is_incomplete
    }

    pub fn give_up(&mut self) {
        *self = Self { is_incomplete: true, ..Self::default() };
    }

    pub fn note(&mut self, payload: &str) {
        self.note_members(payload, &mut Vec::new());
    }

    pub fn include(&mut self, other: &Self) {
        if other.is_incomplete {
            self.give_up();
        }
        for (key, &kinds) in &other.kinds {
            self.insert(key.clone(), kinds);
        }
    }

    fn note_members(&mut self, object: &str, path: &mut Vec<String>) {
        for member in members(object) {
            let Some(name) = member.name() else { continue };
            let json = member.value;
            path.push(name.into_owned());
            self.insert(key(path), Kinds::of(&Value::of(json)));
            self.note_members(json, path);
            path.pop();
        }
    }

    fn insert(&mut self, key: String, kinds: Kinds) {
        if !self.kinds.contains_key(&key) {
            self.name_bytes = self.name_bytes.saturating_add(key.len());
        }
        if self.is_incomplete || self.name_bytes > MOST_NAME_BYTES {
            return self.give_up();
        }
        *self.kinds.entry(key).or_default() |= kinds;
    }
}

fn key(path: &[String]) -> String {
    serde_json::Value::from(path).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kinds(fields: &FormerFields, name: &str) -> Kinds {
        fields.kinds(&[name.into()])
    }

    #[test]
    fn fields_are_told_apart_until_their_names_are_too_many() {
        let mut other = FormerFields::default();
        other.note(r#"{"a": 1, "b": "x"}"#);
        let mut fields = FormerFields::default();
        for _ in 0..MOST_NAME_BYTES {
            fields.include(&other);
        }
        assert!(!fields.is_incomplete());
        assert_eq!(["a", "b", "c"].map(|name| kinds(&fields, name)), [Kinds::NUMBER, Kinds::TEXT, Kinds::default()]);

        other.note(&format!(r#"{{"{}": 1}}"#, "n".repeat(MOST_NAME_BYTES)));
        fields.include(&other);
        fields.note(r#"{"a": 1}"#);
        assert!(fields.is_incomplete() && fields.kinds.is_empty());
        assert_eq!(kinds(&fields, "c"), Kinds::ALL);
    }
}
