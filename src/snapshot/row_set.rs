//! A set of rows from all the segments of a snapshot.

use roaring::RoaringBitmap;

use super::RowAddress;

#[derive(Clone, Debug, Default)]
pub(crate) struct RowSet {
    by_segment: Vec<RoaringBitmap>,
}

impl RowSet {
    pub fn len(&self) -> usize {
        self.by_segment.iter().map(|rows| rows.len() as usize).sum()
    }

    #[inline]
    pub fn contains(&self, address: RowAddress) -> bool {
        self.by_segment.get(address.segment as usize).is_some_and(|rows| rows.contains(address.row))
    }

    /// Says whether the row is new to it.
    pub fn insert(&mut self, address: RowAddress) -> bool {
        let segment = address.segment as usize;
        if segment >= self.by_segment.len() {
            self.by_segment.resize_with(segment + 1, RoaringBitmap::new);
        }
        self.by_segment[segment].insert(address.row)
    }

    /// Each segment's number, and its rows in the set.
    pub fn segments(&self) -> impl Iterator<Item = (u32, &RoaringBitmap)> {
        (0..).zip(&self.by_segment)
    }
}

/// From the rows of each segment in turn.
impl From<Vec<RoaringBitmap>> for RowSet {
    fn from(by_segment: Vec<RoaringBitmap>) -> Self {
        Self { by_segment }
    }
}
