//! A row that has been measured.

use std::cmp::Ordering;

use crate::snapshot::RowAddress;

/// A row and its exact distance. Rows compare by distance alone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub distance: f64,
    pub address: RowAddress,
}

impl Ord for Found {
    fn cmp(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance)
    }
}

impl PartialOrd for Found {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Found {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Found {}
