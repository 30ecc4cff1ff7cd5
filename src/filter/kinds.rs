//! The kinds of value that a field holds, by which a mistaken filter is told from one that merely matches nothing.

use std::ops::{BitAnd, BitOr, BitOrAssign};

use super::scale::Scale;
use super::value::Value;

/// A set of kinds of JSON value, with a bit for each. The default is empty.
///
/// The low byte is for a field's own values, and the high one for the elements of its lists.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Kinds(u16);

impl Kinds {
    pub(super) const NULL: Self = Self(1);
    pub(super) const BOOL: Self = Self(1 << 1);
    pub(super) const NUMBER: Self = Self(1 << 2);
    pub(super) const TEXT: Self = Self(1 << 3);
    pub(super) const LIST: Self = Self(1 << 4);
    pub(super) const OBJECT: Self = Self(1 << 5);
    // A string that spells one of these is a text too.
    pub(super) const DATE: Self = Self(1 << 6);
    pub(super) const DURATION: Self = Self(1 << 7);
    pub(super) const ALL: Self = Self(u16::MAX);

    const NAMED: [(Self, &str); 8] = [
        (Self::NULL, "null"),
        (Self::BOOL, "true or false"),
        (Self::NUMBER, "numbers"),
        (Self::TEXT, "strings"),
        (Self::LIST, "lists"),
        (Self::OBJECT, "objects"),
        (Self::DATE, "dates in ISO 8601"),
        (Self::DURATION, "durations in ISO 8601"),
    ];

    /// Its type in JSON.
    pub(super) fn type_of(value: &Value) -> Self {
        match value {
            Value::Null => Self::NULL,
            Value::Bool(_) => Self::BOOL,
            Value::Number(_) => Self::NUMBER,
            Value::Text(_) => Self::TEXT,
            Value::Compound(json) if json.starts_with('[') => Self::LIST,
            Value::Compound(_) => Self::OBJECT,
        }
    }

    /// All that a field with this value holds.
    pub(super) fn of(value: &Value) -> Self {
        let own = |value: &Value| {
            let spelt = [Scale::Date, Scale::Duration].into_iter().find(|scale| scale.key(value).is_some());
            Self::type_of(value) | spelt.map_or_else(Self::default, Self::on)
        };
        value.elements().fold(own(value), |all, element| all | own(&element).as_elements())
    }

    /// The values that have a place on a scale.
    pub(super) fn on(scale: Scale) -> Self {
        match scale {
            Scale::Number => Self::NUMBER,
            Scale::Text => Self::TEXT,
            Scale::Date => Self::DATE,
            Scale::Duration => Self::DURATION,
        }
    }

    pub(super) fn as_elements(self) -> Self {
        Self(self.0 << 8)
    }

    /// Without null, which goes with anything.
    pub(super) fn non_null(self) -> Self {
        self.without(Self::NULL | Self::NULL.as_elements())
    }

    /// Each kind apart, for values and elements together.
    pub(super) fn each(self) -> impl Iterator<Item = Self> {
        Self::NAMED.into_iter().map(move |(kind, _)| self & (kind | kind.as_elements())).filter(|kind| !kind.is_empty())
    }

    /// As a message lists them.
    pub(super) fn names(self) -> String {
        let name = |(kind, name): (Self, &str)| match (self.overlaps(kind), self.overlaps(kind.as_elements())) {
            (true, _) => Some(name.to_owned()),
            (false, true) => Some(format!("lists of {name}")),
            (false, false) => None,
        };
        Vec::from_iter(Self::NAMED.into_iter().filter_map(name)).join(" and ")
    }

    pub(super) fn has_elements(self) -> bool {
        self.0 >> 8 != 0
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        !(self & other).is_empty()
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitAnd for Kinds {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Kinds {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Kinds {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
