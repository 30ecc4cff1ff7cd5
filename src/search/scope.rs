//! Narrowing a search to some of the rows.

use super::Place;

/// The rows that may be hits.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    /// Whether a live row may be a hit; without it, any may.
    pub admits: Option<&'a (dyn Fn(Place) -> bool + Sync)>,
    /// Whether rows that repeat an earlier row's item in their segment are looked at.
    pub copies: bool,
    /// Parts before this one are passed over.
    pub first_part: u32,
    /// A hit before this place ends the search.
    pub enough_before: Option<Place>,
}

impl Scope<'_> {
    pub const EVERYTHING: Self = Self { admits: None, copies: true, first_part: 0, enough_before: None };

    #[inline]
    pub fn admits(&self, place: Place) -> bool {
        self.admits.is_none_or(|admits| admits(place))
    }
}
