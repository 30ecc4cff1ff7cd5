//! The JSON that travels with a record.

use std::fmt;

use serde::de::IgnoredAny;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::error::{Error, Result, ensure_record};
use crate::limits;

/// A JSON object that travels with a record. It is kept as text, so no number in it is ever rounded.
///
/// ```
/// let payload = nearkin::Payload::parse(r#"{ "isbn": 9780000000000000000001 }"#)?;
/// assert_eq!(payload.as_str(), r#"{"isbn":9780000000000000000001}"#);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payload(pub(super) Box<str>);

impl Payload {
    /// Checks that `json` is an object, and drops the white space between its tokens.
    pub fn parse(json: &str) -> Result<Self> {
        let size = json.len();
        let most = limits::PAYLOAD_BYTES;
        ensure_record!(size <= most, "the payload has {size} bytes, over the limit of {most}");
        serde_json::from_str::<IgnoredAny>(json)
            .map_err(|cause| Error::BadRecord(format!("the payload is not valid JSON: {cause}")))?;

        let compact = compact(json)?;
        ensure_record!(compact.starts_with('{'), "a payload must be a JSON object, as in {{\"value\": ...}}");
        Ok(Self(compact.into()))
    }

    /// The JSON text, on one line.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// For bytes that [`Payload::parse`] made, which are not parsed again. `None` if they are not text.
    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        Some(Self(str::from_utf8(bytes).ok()?.into()))
    }
}

/// Strips valid JSON of white space outside its strings, and bounds its depth.
fn compact(json: &str) -> Result<String> {
    let mut kept = String::with_capacity(json.len());
    let mut in_string = false;
    let mut is_escaped = false;
    let mut depth = 0;
    for character in json.chars() {
        if is_escaped {
            is_escaped = false;
        } else if in_string {
            is_escaped = character == '\\';
            in_string = character != '"';
        } else {
            match character {
                '"' => in_string = true,
                '[' | '{' => depth += 1,
                // The JSON is valid, so each of these closes one of those.
                ']' | '}' => depth -= 1,
                _ if character.is_ascii_whitespace() => continue,
                _ => {}
            }
        }
        ensure_record!(depth <= limits::NESTING, "the payload is nested over the limit of {} levels", limits::NESTING);
        kept.push(character);
    }
    Ok(kept)
}

impl fmt::Display for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// With `serde_json`, the payload is written as the object that it is.
impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::from_str::<&RawValue>(&self.0).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;
    use serde_json::{Value, json};

    use super::*;

    fn random_json(depth: u32, random: &mut Rng) -> Value {
        let text: String = (0..4).map(|_| random.choice([' ', '"', '\\', '{', ']', '\n', 'é']).unwrap()).collect();
        match random.u32(..if depth == 0 { 2 } else { 4 }) {
            0 => json!(text),
            1 => json!(random.i64(..)),
            2 => json!([random_json(depth - 1, random), random_json(depth - 1, random)]),
            _ => json!({ text: random_json(depth - 1, random) }),
        }
    }

    #[test]
    fn white_space_goes_only_from_outside_strings() {
        let mut random = Rng::with_seed(1);
        for _ in 0..300 {
            let object = json!({ "a": random_json(3, &mut random) });
            assert_eq!(Payload::parse(&format!(" {object:#}\r\n")).unwrap().as_str(), object.to_string());
        }
    }

    #[test]
    fn numbers_and_the_order_of_members_are_kept_when_it_is_written() {
        let json = r#"{"z":1.10,"a":123456789012345678901234567890,"z":1e999}"#;
        assert_eq!(serde_json::to_string(&Payload::parse(json).unwrap()).unwrap(), json);
    }

    #[test]
    fn only_a_whole_object_is_a_payload() {
        for json in ["", "{", "{}}", "{} {}", "{a: 1}", "[]", "7", "null", r#""{}""#] {
            assert!(matches!(Payload::parse(json), Err(Error::BadRecord(_))), "{json}");
        }
    }

    #[test]
    fn nesting_and_size_stop_at_their_limits() {
        let nested = |depth: usize| format!(r#"{{"a":{}{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1));
        assert!(Payload::parse(&nested(limits::NESTING)).is_ok());
        assert!(Payload::parse(&nested(limits::NESTING + 1)).unwrap_err().to_string().contains("nested"));
        assert!(Payload::parse(&format!(r#"{{"a":"{}"}}"#, "[".repeat(2 * limits::NESTING))).is_ok());

        let large = " ".repeat(limits::PAYLOAD_BYTES) + "{}";
        assert!(Payload::parse(&large).unwrap_err().to_string().contains("over the limit"));
    }
}
