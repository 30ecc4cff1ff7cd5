//! What a filter takes for granted of a field. If the records do not bear that out, the filter has a slip.
//!
//! A slip under a negation selects every record, so it is refused in any filter. Elsewhere it selects none, and is
//! refused only in an expression, which a person wrote.

use super::kinds::Kinds;
use crate::error::{Result, ensure_option};
use crate::record::FieldPath;

#[derive(Clone, Debug, Default)]
pub(super) struct Expectation {
    /// Whether some record must have the field.
    pub must_exist: bool,
    /// The field must hold one of these, if there are any.
    pub any_of: Kinds,
    /// It must hold something of each of these.
    pub negated: Vec<Kinds>,
    /// Whether a record can be chosen for not having the field.
    pub favours_absence: bool,
}

impl Expectation {
    pub fn is_empty(&self) -> bool {
        self.is_met_by(Kinds::default())
    }

    /// Whether a field that holds these passes [`Expectation::check`], whatever else it may hold.
    pub fn is_met_by(&self, held: Kinds) -> bool {
        !(self.must_exist && held.is_empty()) && self.wanted().all(|kinds| held.overlaps(kinds))
    }

    pub fn all_kinds(&self) -> Kinds {
        self.wanted().fold(Kinds::default(), |all, kinds| all | kinds)
    }

    fn wanted(&self) -> impl Iterator<Item = Kinds> {
        self.negated.iter().copied().chain([self.any_of]).filter(|kinds| !kinds.is_empty())
    }

    /// `held` is what all the records together have in the field.
    pub fn check(&self, field: &FieldPath, held: Kinds) -> Result<()> {
        ensure_option!(!(self.must_exist && held.is_empty()), "{}", no_record_has(field));
        let held = held.non_null();
        // Nulls and empty lists say nothing of what a field will hold.
        let could_hold = |kinds: Kinds| held.is_empty() || (held == Kinds::LIST && kinds.has_elements());
        for kinds in self.wanted() {
            ensure_option!(
                held.overlaps(kinds) || could_hold(kinds),
                "the filter expects {} in the field {field}, which holds {}; {}",
                kinds.names(),
                plain(held).names(),
                advice(field, held, kinds)
            );
        }
        Ok(())
    }
}

pub(super) fn no_record_has(field: &FieldPath) -> String {
    format!("no record has the field {field} in its payload; check its spelling (the id is always called id)")
}

/// Without what a message need not say: that dates are strings too, or that lists of numbers are lists.
fn plain(held: Kinds) -> Kinds {
    let spelt = Kinds::DATE | Kinds::DURATION;
    held.without(spelt | spelt.as_elements() | if held.has_elements() { Kinds::LIST } else { Kinds::default() })
}

fn advice(field: &FieldPath, held: Kinds, expected: Kinds) -> String {
    if held == Kinds::OBJECT {
        format!("name one of its fields, as in {field}.NAME")
    } else if held.overlaps(Kinds::OBJECT.as_elements()) {
        format!("name a field of its elements, as in {field}[].NAME")
    } else if held.overlaps(expected.as_elements()) {
        format!("to test each element, write {field}[]")
    } else if expected.overlaps(held.as_elements()) {
        format!("write {field} = VALUE")
    } else if expected.overlaps(Kinds::DATE | Kinds::DURATION) {
        "store them in ISO 8601".into()
    } else {
        "strings go in quotes, and nothing else does".into()
    }
}
