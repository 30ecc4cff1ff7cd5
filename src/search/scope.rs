//! What one search may look at: which rows, in which segment, and for how long.

use std::cmp::Ordering;
use std::ops::Range;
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
    /// And only those before here.
    pub before: RowAddress,
    /// A hit before this address ends the search.
    pub enough_before: Option<RowAddress>,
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
        before: RowAddress::END,
        enough_before: None,
        ranks_by_count: false,
        deadline: None,
    };

    /// Whether any live row is left out.
    #[inline]
    pub fn is_narrowed(&self) -> bool {
        self.admits.is_some()
            || self.passing.is_some()
            || self.first != RowAddress::START
            || self.before != RowAddress::END
    }

    #[inline]
    pub fn admits(&self, address: RowAddress) -> bool {
        (self.first..self.before).contains(&address)
            && self.admits.is_none_or(|admits| admits(address))
            && self.passing_in(address.segment).is_none_or(|passing| passing.contains(address.row))
    }

    /// The rows of a segment that lie from `first` to `before`.
    #[inline]
    pub fn range_in(&self, segment: u32) -> Range<u32> {
        let row_of = |address: RowAddress| match address.segment.cmp(&segment) {
            Ordering::Less => 0,
            Ordering::Equal => address.row,
            Ordering::Greater => u32::MAX,
        };
        row_of(self.first)..row_of(self.before)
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
