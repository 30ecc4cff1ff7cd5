//! The names of records.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure_record};

/// The name of a record. An index holds integer ids or string ids, never both: `"7"` is not `7`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(untagged, expecting = "an id must be a whole number from 0 to 2^64 - 1, or a string")]
#[non_exhaustive]
pub enum Id {
    /// From 0 to 2^64 - 1.
    Integer(u64),
    /// Up to [`limits::ID_BYTES`](crate::limits::ID_BYTES) of UTF-8.
    String(String),
}

/// The variants of [`Id`], without their contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum IdKind {
    Integer,
    String,
}

/// The number, if this is how it would be written: `007` is not 7.
pub(crate) fn plain_integer(text: &str) -> Option<u64> {
    text.parse().ok().filter(|number: &u64| number.to_string() == text)
}

impl IdKind {
    /// Refuses an id of the other kind.
    pub(crate) fn admit(self, id: &Id) -> Result<()> {
        let (found, expected) = match self {
            Self::Integer => ("a string", "integer"),
            Self::String => ("an integer", "string"),
        };
        ensure_record!(id.kind() == self, "the id {id} is {found}, but this index has {expected} ids");
        Ok(())
    }
}

impl Id {
    /// The number, if this is an integer id.
    pub fn as_integer(&self) -> Option<u64> {
        match self {
            Self::Integer(number) => Some(*number),
            Self::String(_) => None,
        }
    }

    /// The text, if this is a string id.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Integer(_) => None,
            Self::String(text) => Some(text),
        }
    }

    pub(crate) fn kind(&self) -> IdKind {
        match self {
            Self::Integer(_) => IdKind::Integer,
            Self::String(_) => IdKind::String,
        }
    }

    /// The stored form. An integer is little-endian, as is every machine that the crate runs on.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Integer(number) => bytemuck::bytes_of(number),
            Self::String(text) => text.as_bytes(),
        }
    }

    /// `None` if the bytes are no id of this kind.
    pub(crate) fn from_bytes(kind: IdKind, bytes: &[u8]) -> Option<Self> {
        match kind {
            IdKind::Integer => Some(Self::Integer(u64::from_le_bytes(bytes.try_into().ok()?))),
            IdKind::String => Some(str::from_utf8(bytes).ok()?.into()),
        }
    }
}

/// Strings are quoted, so that a message tells `"7"` from `7`.
impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => write!(f, "{number}"),
            Self::String(text) => write!(f, "{text:?}"),
        }
    }
}

impl From<u64> for Id {
    fn from(number: u64) -> Self {
        Self::Integer(number)
    }
}

impl From<String> for Id {
    fn from(text: String) -> Self {
        Self::String(text)
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}

impl From<&Id> for Id {
    fn from(id: &Id) -> Self {
        id.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_plain_way_to_write_a_number_is_an_integer() {
        assert_eq!(plain_integer("0"), Some(0));
        assert_eq!(plain_integer("18446744073709551615"), Some(u64::MAX));
        for text in ["", "007", "+7", "-7", " 7", "7.0", "18446744073709551616"] {
            assert_eq!(plain_integer(text), None, "{text}");
        }
    }

    #[test]
    fn ids_read_back_from_their_bytes_and_from_json() {
        for id in [Id::from(0), u64::MAX.into(), "".into(), "7".into(), "é\0\"".into()] {
            assert_eq!(Id::from_bytes(id.kind(), id.as_bytes()).as_ref(), Some(&id));
            assert_eq!(serde_json::from_str::<Id>(&serde_json::to_string(&id).unwrap()).unwrap(), id);
        }
        assert_eq!(Id::from(0x0102).as_bytes(), [2, 1, 0, 0, 0, 0, 0, 0]);
    }

    #[test]
    fn what_is_no_id_is_refused() {
        assert_eq!(Id::from_bytes(IdKind::Integer, &[0; 7]), None);
        assert_eq!(Id::from_bytes(IdKind::String, &[0xFF]), None);
        for json in ["-1", "1.5", "18446744073709551616", "null", "[1]"] {
            assert!(serde_json::from_str::<Id>(json).unwrap_err().to_string().contains("an id must be"), "{json}");
        }
    }

    #[test]
    fn a_string_of_digits_is_no_integer() {
        let refusal = |kind: IdKind, id: Id| kind.admit(&id).unwrap_err().to_string();
        assert!(refusal(IdKind::Integer, "7".into()).contains(r#"the id "7" is a string"#));
        assert!(refusal(IdKind::String, 7.into()).contains("the id 7 is an integer"));
        assert!(IdKind::Integer.admit(&7.into()).is_ok());
    }
}
