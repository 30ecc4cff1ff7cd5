//! What the fields of payloads that are gone once held.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::kinds::Kinds;
use super::value::Value;
use crate::record::members::{elements, members};
use crate::record::{FieldPath, Step};

/// The most fields that are told apart. A misspelt name then passes for one of them once in sixteen times, and they
/// add little to each reading of a manifest.
const MOST_FIELDS: usize = 4096;

/// The fields of payloads that are gone, or that an update wrote. With them, a filter that was right does not become a
/// mistake.
///
/// A name may itself be personal data, so only a checksum of it is kept, which is too short to identify it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FormerFields {
    kinds: BTreeMap<u16, Kinds>,
    /// Whether there were others, so that any field may have existed.
    is_incomplete: bool,
}

/// As format 2 stored them, with each path as a list in JSON.
#[derive(Deserialize)]
struct ByName {
    kinds: BTreeMap<String, Kinds>,
    is_incomplete: bool,
}

impl FormerFields {
    /// They only excuse filters, so if they cannot be understood, any field may have existed.
    pub fn decode(json: &[u8]) -> Self {
        let by_name = || {
            let ByName { kinds, is_incomplete } = serde_json::from_slice(json).ok()?;
            let mut fields = Self { is_incomplete, ..Self::default() };
            for (path, kinds) in kinds {
                let names: Vec<String> = serde_json::from_str(&path).ok()?;
                fields.insert(names.iter().fold(0, |hash, name| within(hash, Some(name))), kinds);
            }
            Some(fields)
        };
        serde_json::from_slice(json).ok().or_else(by_name).unwrap_or(Self { is_incomplete: true, ..Self::default() })
    }

    /// What a field has ever held, if the records that are there hold `present`.
    pub fn with(&self, path: &FieldPath, present: Kinds) -> Kinds {
        if self.is_incomplete && present.is_empty() {
            return Kinds::ALL;
        }
        let hash = path.0.iter().fold(0, |hash, step| match step {
            Step::Member(name) => within(hash, Some(name)),
            Step::Each => within(hash, None),
        });
        present | self.kinds.get(&(hash as u16)).copied().unwrap_or_default()
    }

    pub fn is_incomplete(&self) -> bool {
        self.is_incomplete
    }

    pub fn give_up(&mut self) {
        self.is_incomplete = true;
    }

    pub fn note(&mut self, payload: &str) {
        self.note_within(payload, 0);
    }

    pub fn include(&mut self, other: &Self) {
        self.is_incomplete |= other.is_incomplete;
        for (&checksum, &kinds) in &other.kinds {
            self.insert(checksum.into(), kinds);
        }
    }

    fn note_within(&mut self, json: &str, outer: u64) {
        let named = members(json).into_iter().filter_map(|member| Some((Some(member.name()?), member.value)));
        for (name, value) in named.chain(elements(json).into_iter().map(|element| (None, element))) {
            let hash = within(outer, name.as_deref());
            self.insert(hash, Kinds::of(&Value::of(value)));
            self.note_within(value, hash);
        }
    }

    fn insert(&mut self, hash: u64, kinds: Kinds) {
        let checksum = hash as u16;
        if self.kinds.len() == MOST_FIELDS && !self.kinds.contains_key(&checksum) {
            return self.give_up();
        }
        *self.kinds.entry(checksum).or_default() |= kinds;
    }
}

/// The hash of a path, from that of the path before its last step: a name, or none for the elements of a list.
fn within(outer: u64, name: Option<&str>) -> u64 {
    xxh3_64_with_seed(name.map_or(&[0xFF], str::as_bytes), outer)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kinds(fields: &FormerFields, path: &str) -> Kinds {
        fields.with(&FieldPath(FieldPath::split(path).collect()), Kinds::default())
    }

    #[test]
    fn fields_are_told_apart_until_they_are_too_many() {
        let mut other = FormerFields::default();
        other.note(r#"{"a": 1, "b": [{"c": "x"}]}"#);
        let mut fields = FormerFields::default();
        fields.include(&other);
        let found = ["a", "b[].c", "b.c"].map(|path| kinds(&fields, path));
        assert_eq!(found, [Kinds::NUMBER, Kinds::TEXT, Kinds::default()]);

        (0..2 * MOST_FIELDS).for_each(|name| other.note(&format!(r#"{{"{name}": 1}}"#)));
        fields.include(&other);
        assert!(fields.is_incomplete() && fields.kinds.len() == MOST_FIELDS);
        assert_eq!(kinds(&fields, "b.c"), Kinds::ALL);
    }

    #[test]
    fn the_names_that_format_2_stored_become_checksums() {
        let stored = br#"{"kinds":{"[\"shop\",\"city\"]":8},"is_incomplete":false,"name_bytes":15}"#;
        let fields = FormerFields::decode(stored);
        assert_eq!(["shop.city", "city"].map(|path| kinds(&fields, path)), [Kinds::TEXT, Kinds::default()]);
        let again = serde_json::to_string(&fields).unwrap();
        assert!(!again.contains("shop") && FormerFields::decode(again.as_bytes()) == fields);
    }
}
