//! All that a query can see: the segments of a snapshot, and its tail.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::HashTables;
use super::passing::Outcomes;
use crate::error::Result;
use crate::metric::{Point, Space};
use crate::record::{Id, Record};
use crate::storage::{Rows, Segment, Tail};

/// A segment with its postings, and the rows that are dead in this snapshot.
#[derive(Clone)]
pub(crate) struct SegmentReader {
    pub rows: Arc<Segment>,
    pub tables: Arc<HashTables>,
    pub dead: Arc<RoaringBitmap>,
}

impl SegmentReader {
    pub fn live(&self) -> usize {
        self.rows.len() as usize - self.dead.len() as usize
    }
}

/// A row of a corpus. The tail counts as the part after the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RowAddress {
    pub segment: u32,
    pub row: u32,
}

impl RowAddress {
    /// After every row.
    pub const END: Self = Self { segment: u32::MAX, row: u32::MAX };
}

#[derive(Clone, Default)]
pub(crate) struct Corpus {
    /// Oldest first.
    pub segments: Vec<SegmentReader>,
    pub tail: Tail,
    /// It must be cleared when the tail changes.
    pub tail_outcomes: Outcomes,
}

impl Corpus {
    pub fn len(&self) -> usize {
        self.segments.iter().map(SegmentReader::live).sum::<usize>() + self.tail.live()
    }

    pub fn rows(&self, part: u32) -> &dyn Rows {
        self.segments.get(part as usize).map_or(&self.tail, |part| &*part.rows as &dyn Rows)
    }

    pub fn in_tail(&self, row: u32) -> RowAddress {
        RowAddress { segment: self.segments.len() as u32, row }
    }

    /// Counting through all parts and the tail, dead rows included.
    pub fn nth_place(&self, mut number: usize) -> RowAddress {
        for (part, SegmentReader { rows: segment, .. }) in (0..).zip(&self.segments) {
            match number.checked_sub(segment.len() as usize) {
                Some(later) => number = later,
                None => return RowAddress { segment: part, row: number as u32 },
            }
        }
        self.in_tail(number as u32)
    }

    pub fn is_live(&self, RowAddress { segment: part, row }: RowAddress) -> bool {
        self.segments.get(part as usize).map_or_else(|| self.tail.is_live(row), |part| !part.dead.contains(row))
    }

    /// The live row with this id.
    pub fn find(&self, id: &Id) -> Result<Option<RowAddress>> {
        self.tail.find(id).map_or_else(|| self.find_in_segments(id), |row| Ok(Some(self.in_tail(row))))
    }

    pub fn find_in_segments(&self, id: &Id) -> Result<Option<RowAddress>> {
        for (number, part) in self.segments.iter().enumerate().rev() {
            if let Some(row) = part.rows.find(id, u32::MAX)?.filter(|&row| !part.dead.contains(row)) {
                return Ok(Some(RowAddress { segment: number as u32, row }));
            }
        }
        Ok(None)
    }

    /// Marks a row of a segment dead, and says whether it was alive.
    pub fn kill(&mut self, place: RowAddress) -> bool {
        Arc::make_mut(&mut self.segments[place.segment as usize].dead).insert(place.row)
    }

    /// Every live row, oldest first.
    pub fn places(&self) -> impl Iterator<Item = RowAddress> {
        self.places_from(RowAddress { segment: 0, row: 0 })
    }

    /// Up to `count` live rows from `next` on, moving it past them.
    pub fn take_places(&self, next: &mut RowAddress, count: usize) -> Vec<RowAddress> {
        let places: Vec<RowAddress> = self.places_from(*next).take(count).collect();
        places.last().inspect(|last| *next = RowAddress { row: last.row + 1, ..**last });
        places
    }

    fn places_from(&self, first: RowAddress) -> impl Iterator<Item = RowAddress> {
        let in_segments = (0..).zip(&self.segments).skip(first.segment as usize).flat_map(move |(number, part)| {
            let rows = if number == first.segment { first.row } else { 0 }..part.rows.len();
            rows.filter(|&row| !part.dead.contains(row)).map(move |row| RowAddress { segment: number, row })
        });
        in_segments
            .chain(self.tail.live_rows().map(|(row, _)| self.in_tail(row)).skip_while(move |&place| place < first))
    }

    pub fn id(&self, RowAddress { segment: part, row }: RowAddress) -> Result<Id> {
        self.rows(part).id(row)
    }

    pub fn point(&self, space: &Space, RowAddress { segment: part, row }: RowAddress) -> Result<Point> {
        space.point_at(self.rows(part), row)
    }

    pub fn record(&self, space: &Space, RowAddress { segment: part, row }: RowAddress) -> Result<Record> {
        read_record(self.rows(part), row, space)
    }
}

pub(crate) fn read_record(rows: &dyn Rows, row: u32, space: &Space) -> Result<Record> {
    let item = space.decode(rows.item(row)?).ok_or_else(|| rows.malformed(row))?;
    Ok(Record { id: Some(rows.id(row)?), item, payload: rows.payload(row)? })
}
