//! JSON merge patches (RFC 7396), applied to a payload's text so that all else in it stays as it was written.

use std::borrow::Cow;
use std::collections::HashMap;

use super::members::{Member, members};
use super::{Id, Payload};
use crate::error::{Result, ensure_record};
use crate::limits;

/// A patch that has been taken apart once, to be applied to many payloads.
pub(crate) struct MergePatch {
    changes: Vec<Change>,
    /// The place of each change, by the name of its member.
    places: HashMap<String, usize>,
}

struct Change {
    quoted_name: String,
    action: Action,
}

enum Action {
    Remove,
    /// To this JSON, which is no object.
    Set(String),
    Merge(MergePatch),
}

impl MergePatch {
    pub fn new(patch: &Payload) -> Self {
        Self::of_object(patch.as_str())
    }

    fn of_object(json: &str) -> Self {
        let mut patch = Self { changes: Vec::new(), places: HashMap::new() };
        for member in members(json) {
            let action = match member.value {
                "null" => Action::Remove,
                object if object.starts_with('{') => Action::Merge(Self::of_object(object)),
                other => Action::Set(other.to_owned()),
            };
            let change = Change { quoted_name: member.quoted_name.to_owned(), action };
            // Of members with one name, the last counts.
            let place = *patch.places.entry(name_of(member).into_owned()).or_insert(patch.changes.len());
            match patch.changes.get_mut(place) {
                Some(earlier) => *earlier = change,
                None => patch.changes.push(change),
            }
        }
        patch
    }

    /// No payload counts as an empty one. The record's id is for the error.
    pub fn apply_to(&self, id: &Id, payload: Option<&Payload>) -> Result<Payload> {
        let mut patched = String::new();
        self.write(payload.map_or("{}", Payload::as_str), &mut patched);
        let size = patched.len();
        let most = limits::PAYLOAD_BYTES;
        ensure_record!(
            size <= most,
            "the patched payload of the id {id} would have {size} bytes, over the limit of {most}"
        );
        // It is compact, and nested no deeper than the payload or the patch.
        Ok(Payload(patched.into()))
    }

    /// Members keep their places, and new ones follow them. A target that is no object counts as an empty one.
    fn write(&self, target: &str, out: &mut String) {
        let members = members(target);
        let change_of = |&member| self.places.get(name_of(member).as_ref()).copied();
        let changes: Vec<Option<usize>> = members.iter().map(change_of).collect();
        let mut last_member = vec![None; self.changes.len()];
        for (place, change) in changes.iter().enumerate() {
            if let Some(change) = *change {
                last_member[change] = Some(place);
            }
        }

        out.push('{');
        for (place, (member, change)) in members.iter().zip(changes).enumerate() {
            match change {
                None => {
                    start_member(member.quoted_name, out);
                    out.push_str(member.value);
                }
                Some(change) if last_member[change] == Some(place) => self.changes[change].write(member.value, out),
                Some(_) => {}
            }
        }
        for (change, _) in self.changes.iter().zip(last_member).filter(|(_, member)| member.is_none()) {
            change.write("null", out);
        }
        out.push('}');
    }
}

impl Change {
    fn write(&self, target: &str, out: &mut String) {
        match &self.action {
            Action::Remove => {}
            Action::Set(json) => {
                start_member(&self.quoted_name, out);
                out.push_str(json);
            }
            Action::Merge(patch) => {
                start_member(&self.quoted_name, out);
                patch.write(target, out);
            }
        }
    }
}

fn start_member(quoted_name: &str, out: &mut String) {
    if !out.ends_with('{') {
        out.push(',');
    }
    out.push_str(quoted_name);
    out.push(':');
}

/// A name that no string can hold is known by how it is written.
fn name_of(member: Member<'_>) -> Cow<'_, str> {
    member.name().unwrap_or(member.quoted_name.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patched(target: &str, patch: &str) -> String {
        let patch = MergePatch::new(&Payload::parse(patch).unwrap());
        patch.apply_to(&0.into(), Some(&Payload::parse(target).unwrap())).unwrap().to_string()
    }

    #[test]
    fn objects_merge_and_all_else_replaces() {
        let cases = [
            (r#"{"x":1,"y":2}"#, r#"{"x":null,"z":3}"#, r#"{"y":2,"z":3}"#),
            (r#"{"x":{"p":1,"q":2}}"#, r#"{"x":{"q":null,"r":[null]}}"#, r#"{"x":{"p":1,"r":[null]}}"#),
            (r#"{"x":[1,2]}"#, r#"{"x":{"p":{"q":null}}}"#, r#"{"x":{"p":{}}}"#),
            (r#"{"x":{"p":1},"y":null}"#, r#"{"x":7}"#, r#"{"x":7,"y":null}"#),
        ];
        for (target, patch, expected) in cases {
            assert_eq!(patched(target, patch), expected);
        }
    }

    #[test]
    fn what_is_not_patched_stays_as_written() {
        let target = r#"{"z":1.10,"\u0061":1,"\ud800":123456789012345678901234567890,"a":2}"#;
        let expected = r#"{"z":1.10,"\ud800":123456789012345678901234567890,"a":1e999}"#;
        assert_eq!(patched(target, r#"{"a":0,"a":1e999}"#), expected);
    }
}
