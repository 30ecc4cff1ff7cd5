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
pub struct Payload(Box<str>);

impl Payload {
    /// Checks that `json` is an object, and drops the white space between its tokens.
    pub fn parse(json: &str) -> Result<Self> {
        let (size, most) = (json.len(), limits::PAYLOAD_BYTES);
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

    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        Some(Self(str::from_utf8(bytes).ok()?.into()))
    }
}

/// Strips valid JSON of white space outside its strings, and bounds its depth.
fn compact(json: &str) -> Result<String> {
    let mut kept = String::with_capacity(json.len());
    let (mut in_string, mut escaped, mut depth) = (false, false, 0);
    for character in json.chars() {
        match character {
            _ if escaped => escaped = false,
            '\\' => escaped = true,
            '"' => in_string = !in_string,
            _ if in_string => {}
            '[' | '{' => depth += 1,
            ']' | '}' => depth -= 1,
            _ if character.is_ascii_whitespace() => continue,
            _ => {}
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
