//! The members and elements of JSON that is known to be valid, as pieces of its text. No tree is built of it.

use std::borrow::Cow;
use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

/// One member of an object.
#[derive(Clone, Copy)]
pub(crate) struct Member<'a> {
    /// As it is written, with its quotes.
    pub quoted_name: &'a str,
    pub value: &'a str,
}

impl<'a> Member<'a> {
    pub fn name(&self) -> Option<Cow<'a, str>> {
        unquoted(self.quoted_name)
    }
}

/// `None` unless `json` is a string. JSON may also escape half of a surrogate pair, which no string can hold.
pub(crate) fn unquoted(json: &str) -> Option<Cow<'_, str>> {
    let inside = json.strip_prefix('"')?.strip_suffix('"')?;
    if inside.contains('\\') { serde_json::from_str(json).ok().map(Cow::Owned) } else { Some(inside.into()) }
}

/// Those of an object, in their order. Anything else has none.
pub(crate) fn members(json: &str) -> Vec<Member<'_>> {
    let mut members = Vec::new();
    for_each_member(json, |member| members.push(member));
    members
}

pub(crate) fn for_each_member<'a>(json: &'a str, visit: impl FnMut(Member<'a>)) {
    if json.starts_with('{') {
        // It was checked when it was added, so it parses.
        _ = serde_json::Deserializer::from_str(json).deserialize_map(EachMember(visit));
    }
}

/// Those of a list. Anything else has none.
pub(crate) fn elements(json: &str) -> Vec<&str> {
    let elements: Option<Vec<&RawValue>> = json.starts_with('[').then(|| serde_json::from_str(json).ok()).flatten();
    elements.into_iter().flatten().map(RawValue::get).collect()
}

struct EachMember<F>(F);

impl<'de, F: FnMut(Member<'de>)> Visitor<'de> for EachMember<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        while let Some((name, value)) = entries.next_entry::<&RawValue, &RawValue>()? {
            (self.0)(Member { quoted_name: name.get(), value: value.get() });
        }
        Ok(())
    }
}
