//! The kinds of value that a field holds, by which a mistaken filter is told from one that merely matches nothing.

use std::ops::{BitOr, BitOrAssign};

use super::value::Value;
use crate::error::{Result, ensure_option};

/// A set of kinds of JSON value, with a bit for each. The default is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Kinds(u8);

impl Kinds {
    pub(super) const NULL: Self = Self(1);
    pub(super) const BOOL: Self = Self(1 << 1);
    pub(super) const NUMBER: Self = Self(1 << 2);
    pub(super) const TEXT: Self = Self(1 << 3);
    pub(super) const LIST: Self = Self(1 << 4);
    pub(super) const OBJECT: Self = Self(1 << 5);
    pub(super) const ALL: Self = Self((1 << 6) - 1);

    const NAMED: [(Self, &str); 6] = [
        (Self::NULL, "null"),
        (Self::BOOL, "true or false"),
        (Self::NUMBER, "numbers"),
        (Self::TEXT, "strings"),
        (Self::LIST, "lists"),
        (Self::OBJECT, "objects"),
    ];

    pub(super) fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::NULL,
            Value::Bool(_) => Self::BOOL,
            Value::Number(_) => Self::NUMBER,
            Value::Text(_) => Self::TEXT,
            Value::Compound(json) if json.starts_with('[') => Self::LIST,
            Value::Compound(_) => Self::OBJECT,
        }
    }

    /// Refuses a field that no record has, or that never holds what it is compared with. Null goes with anything.
    pub(super) fn check(field: &str, held: Self, compared: Self) -> Result<()> {
        ensure_option!(
            !held.is_empty(),
            "no record has the field {field} in its payload; check its spelling (the id is always called id)"
        );

        let held = held.without(Self::NULL);
        let compared = compared.without(Self::NULL);
        ensure_option!(
            held.overlaps(compared) || held.is_empty() || compared.is_empty(),
            "the filter expects {} in the field {field}, which holds {}; {}",
            compared.names(),
            held.names(),
            Self::advice(field, held, compared)
        );
        Ok(())
    }

    /// Whether a field that holds these passes [`Kinds::check`], whatever else it may hold.
    pub(super) fn vouch_for(self, compared: Self) -> bool {
        let compared = compared.without(Self::NULL);
        self.overlaps(compared) || (compared.is_empty() && !self.is_empty())
    }

    fn advice(field: &str, held: Self, compared: Self) -> String {
        match (held, compared) {
            (Self::LIST, _) => format!("write VALUE in {field}"),
            (Self::OBJECT, _) => format!("name one of its fields, as in {field}.NAME"),
            (_, Self::LIST) => format!("write {field} = VALUE"),
            _ => "strings go in quotes, and nothing else does".into(),
        }
    }

    fn names(self) -> String {
        let present = Self::NAMED.into_iter().filter(|&(kind, _)| self.overlaps(kind));
        let names: Vec<&str> = present.map(|(_, name)| name).collect();
        names.join(" and ")
    }

    fn is_empty(self) -> bool {
        self.0 == 0
    }

    fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kinds_vouch_for_a_comparison_just_if_they_pass_its_check() {
        for held in (0..=Kinds::ALL.0).map(Kinds) {
            for compared in [Kinds::default(), Kinds::NULL, Kinds::NUMBER, Kinds(Kinds::TEXT.0 | Kinds::NULL.0)] {
                let passes = |held| Kinds::check("field", held, compared).is_ok();
                assert_eq!(held.vouch_for(compared), (0..=Kinds::ALL.0).all(|more| passes(Kinds(held.0 | more))));
            }
        }
    }
}
