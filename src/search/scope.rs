//! Narrowing a search to some of the rows.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;

use crate::error::{Error, Result};
use crate::snapshot::RowAddress;

/// The rows that may be hits, and the time there is to find them.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    /// Whether a live row may be a hit; without it, any may.
    pub admits: Option<&'a (dyn Fn(RowAddress) -> bool + Sync)>,
    /// For each part and then the tail, the rows that pass the search's filters.
    pub passing: Option<&'a [Arc<RoaringBitmap>]>,
    /// Whether rows that repeat an earlier row's item in their segment are looked at.
    pub copies: bool,
    /// Parts before this one are passed over.
    pub first_part: u32,
    /// A hit before this place ends the search.
    pub enough_before: Option<RowAddress>,
    pub deadline: Option<Instant>,
}

impl<'a> Scope<'a> {
    pub const EVERYTHING: Self =
        Self { admits: None, passing: None, copies: true, first_part: 0, enough_before: None, deadline: None };

    #[inline]
    pub fn admits(&self, place: RowAddress) -> bool {
        self.admits.is_none_or(|admits| admits(place))
            && self.passing_in(place.segment).is_none_or(|passing| passing.contains(place.row))
    }

    #[inline]
    pub fn check_time(&self) -> Result<()> {
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) { Err(Error::TimedOut) } else { Ok(()) }
    }

    #[inline]
    pub fn passing_in(&self, part: u32) -> Option<&'a RoaringBitmap> {
        self.passing.map(|passing| &*passing[part as usize])
    }
}
