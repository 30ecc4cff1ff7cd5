//! What one search may look at: which rows, in which segment, and for how long.

use std::cmp::Ordering;
use std::time::Instant;

use roaring::RoaringBitmap;

use super::query::{Accuracy, Neighbours};
use crate::error::{Error, Result};
use crate::metric::{Point, Space};
use crate::snapshot::{RowAddress, SegmentReader};

/// The rows that may be hits, and the time there is to find them.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    /// Whether a live row may be a hit; without it, any may.
    pub admits: Option<&'a (dyn Fn(RowAddress) -> bool + Sync)>,
    /// For each segment and then the tail, the live rows that pass the search's filters.
    pub passing: Option<&'a [RoaringBitmap]>,
    /// Whether rows that repeat an earlier row's item in their segment are looked at.
    pub copies: bool,
    /// Only the rows from here on may be hits.
    pub first: RowAddress,
    /// Whether any one hit ends the search.
    pub ends_at_any_hit: bool,
    /// Whether equally near rows rank by the counts in their payloads, so that all of them must be found.
    pub ranks_by_count: bool,
    pub deadline: Option<Instant>,
}

impl<'a> Scope<'a> {
    pub const EVERYTHING: Self = Self {
        admits: None,
        passing: None,
        copies: true,
        first: RowAddress::START,
        ends_at_any_hit: false,
        ranks_by_count: false,
        deadline: None,
    };

    /// Whether any live row is left out.
    #[inline]
    pub fn is_narrowed(&self) -> bool {
        self.admits.is_some() || self.passing.is_some() || self.first != RowAddress::START
    }

    #[inline]
    pub fn admits(&self, address: RowAddress) -> bool {
        address >= self.first
            && self.admits.is_none_or(|admits| admits(address))
            && self.passing_in(address.segment).is_none_or(|passing| passing.contains(address.row))
    }

    /// The first of a segment's rows that may be a hit. `None` if all of them lie before `first`.
    #[inline]
    pub fn first_row_in(&self, segment: u32) -> Option<u32> {
        match self.first.segment.cmp(&segment) {
            Ordering::Less => Some(0),
            Ordering::Equal => Some(self.first.row),
            Ordering::Greater => None,
        }
    }

    #[inline]
    pub fn passing_in(&self, segment: u32) -> Option<&'a RoaringBitmap> {
        self.passing.map(|passing| &passing[segment as usize])
    }

    #[inline]
    pub fn check_time(&self) -> Result<()> {
        match self.deadline {
            Some(deadline) if Instant::now() > deadline => Err(Error::TimedOut),
            _ => Ok(()),
        }
    }
}

/// One search for a point's neighbours in one segment.
#[derive(Clone, Copy)]
pub(super) struct SegmentSearch<'a> {
    pub segment: &'a SegmentReader,
    /// The segment's position in its snapshot.
    pub number: u32,
    pub space: &'a Space,
    pub point: &'a Point,
    pub wanted: Neighbours,
    pub accuracy: Accuracy,
}

impl SegmentSearch<'_> {
    #[inline]
    pub fn address(&self, row: u32) -> RowAddress {
        RowAddress { segment: self.number, row }
    }
}
