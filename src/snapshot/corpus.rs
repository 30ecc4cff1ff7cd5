//! All that a query can see: the segments of a snapshot, and its tail.

use std::sync::Arc;

use roaring::RoaringBitmap;

use super::outcomes::Outcomes;
use super::{Commit, SegmentReader};
use crate::error::Result;
use crate::filter::{FormerFields, without};
use crate::metric::{Point, Space};
use crate::record::{Id, Payload, Record};
use crate::storage::{Change, Changes, Row, Rows, Tail};

/// A row of a corpus. The tail counts as the segment after the last, so addresses sort from oldest to newest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RowAddress {
    pub segment: u32,
    pub row: u32,
}

impl RowAddress {
    pub const START: Self = Self { segment: 0, row: 0 };

    /// The place after it, which need hold no row.
    pub fn successor(self) -> Self {
        Self { row: self.row + 1, ..self }
    }
}

/// No id is live in two of its rows.
#[derive(Clone, Default)]
pub(crate) struct Corpus {
    /// Oldest first.
    pub segments: Vec<SegmentReader>,
    pub tail: Tail,
    pub former_fields: Arc<FormerFields>,
    /// It must be cleared when the tail changes.
    pub tail_outcomes: Outcomes,
}

impl Corpus {
    /// The live rows.
    pub fn len(&self) -> usize {
        self.segments.iter().map(SegmentReader::live).sum::<usize>() + self.tail.live()
    }

    /// Rows that take space but no longer count.
    pub fn dead_rows(&self) -> usize {
        let in_segments: u64 = self.segments.iter().map(|segment| segment.dead.len()).sum();
        in_segments as usize + self.tail.len() as usize - self.tail.live()
    }

    /// The live rows and the dead ones.
    pub fn all_rows(&self) -> usize {
        self.len() + self.dead_rows()
    }

    /// The payloads that are in the log, and so in no column.
    pub fn logged_payloads(&self) -> usize {
        self.tail.len() as usize + self.segments.iter().map(|segment| segment.updates.logged()).sum::<usize>()
    }

    /// The rows of a segment, or of the tail.
    pub fn rows(&self, segment: u32) -> &dyn Rows {
        match self.segments.get(segment as usize) {
            Some(segment) => segment,
            None => &self.tail,
        }
    }

    pub fn in_tail(&self, row: u32) -> RowAddress {
        RowAddress { segment: self.segments.len() as u32, row }
    }

    /// Counting through all segments and the tail, dead rows included.
    pub fn nth_place(&self, mut number: usize) -> RowAddress {
        for (segment, reader) in (0..).zip(&self.segments) {
            let rows = reader.rows.len() as usize;
            if number < rows {
                return RowAddress { segment, row: number as u32 };
            }
            number -= rows;
        }
        self.in_tail(number as u32)
    }

    /// The inverse of [`Corpus::nth_place`].
    pub fn number_of(&self, address: RowAddress) -> usize {
        let earlier = &self.segments[..address.segment as usize];
        earlier.iter().map(|segment| segment.rows.len() as usize).sum::<usize>() + address.row as usize
    }

    pub fn is_live(&self, address: RowAddress) -> bool {
        match self.segments.get(address.segment as usize) {
            Some(segment) => !segment.dead.contains(address.row),
            None => self.tail.is_live(address.row),
        }
    }

    /// The live row with this id.
    pub fn find(&self, id: &Id) -> Result<Option<RowAddress>> {
        match self.tail.find(id) {
            Some(row) => Ok(Some(self.in_tail(row))),
            None => self.find_in_segments(id),
        }
    }

    pub fn find_in_segments(&self, id: &Id) -> Result<Option<RowAddress>> {
        for (number, segment) in self.segments.iter().enumerate().rev() {
            // Of a segment's rows with one id, only the last can be alive.
            if let Some(row) = segment.rows.find(id, u32::MAX)?
                && !segment.dead.contains(row)
            {
                return Ok(Some(RowAddress { segment: number as u32, row }));
            }
        }
        Ok(None)
    }

    /// For each change, the segment row that has its id. Finding them can fail, so it comes before the commit.
    pub fn displaced_by(&self, changes: &Changes) -> Result<Vec<Option<RowAddress>>> {
        changes.iter().map(|change| self.find_in_segments(&change.into_id())).collect()
    }

    /// Makes the changes, which cannot fail. `displaced` is what [`Corpus::displaced_by`] gave for them.
    pub fn apply(&mut self, changes: &Changes, displaced: &[Option<RowAddress>]) -> Commit {
        debug_assert_eq!(changes.iter().count(), displaced.len());
        self.tail_outcomes = Outcomes::default();
        let mut commit = Commit::default();
        for (change, &address) in changes.iter().zip(displaced) {
            // An earlier change may have killed the row already.
            let address = address.filter(|&address| self.is_live(address));
            match change {
                Change::Add { id, item, payload } => {
                    let was_in_segment = address.is_some_and(|address| self.kill(address));
                    let was_in_tail = self.tail.add(Row { id: &id, item, payload });
                    commit.added += 1;
                    commit.replaced += u64::from(was_in_segment || was_in_tail);
                }
                Change::Delete { id } => {
                    if address.is_some_and(|address| self.kill(address)) || self.tail.delete(&id) {
                        commit.deleted += 1;
                    } else {
                        commit.absent.push(id);
                    }
                }
                Change::Update { id, payload } => match self.tail.find(&id).map(|row| self.in_tail(row)).or(address) {
                    Some(address) => {
                        self.set_payload(address, payload);
                        commit.updated += 1;
                    }
                    None => commit.absent.push(id),
                },
            }
        }
        commit
    }

    /// With those of the tail's dead rows, which no segment will get.
    pub fn former_fields_with_tail(&self) -> Result<FormerFields> {
        let mut fields = FormerFields::clone(&self.former_fields);
        for row in (0..self.tail.len()).filter(|&row| !self.tail.is_live(row)) {
            fields.note(self.tail.payload(row)?.as_ref().map_or("", Payload::as_str));
        }
        Ok(fields)
    }

    /// Empties the tail, once its live rows are on their way into a segment.
    pub fn clear_tail(&mut self) -> Result<()> {
        self.former_fields = Arc::new(self.former_fields_with_tail()?);
        (self.tail, self.tail_outcomes) = Default::default();
        Ok(())
    }

    /// Marks a row of a segment dead, and says whether it was alive. Other snapshots keep their own dead rows.
    pub fn kill(&mut self, address: RowAddress) -> bool {
        Arc::make_mut(&mut self.segments[address.segment as usize].dead).insert(address.row)
    }

    /// Gives a live row another payload. Other snapshots keep the one that it had.
    fn set_payload(&mut self, address: RowAddress, payload: Payload) {
        // No update can make a filter a mistake, whatever the next one removes.
        let former_fields = Arc::make_mut(&mut self.former_fields);
        former_fields.note(payload.as_str());
        match self.segments.get_mut(address.segment as usize) {
            Some(segment) => segment.updates.log(address.row, payload),
            None => {
                let earlier = self.tail.set_payload(address.row, payload.as_str().as_bytes());
                former_fields.note(&String::from_utf8_lossy(&earlier));
            }
        }
    }

    /// The live rows of each segment, and then of the tail.
    pub fn live_rows(&self) -> Vec<RoaringBitmap> {
        let of_segment = |segment: &SegmentReader| {
            let mut rows = RoaringBitmap::new();
            rows.insert_range(0..segment.rows.len());
            without(&rows, &segment.dead)
        };
        self.segments.iter().map(of_segment).chain([self.tail.live_rows().map(|(row, _)| row).collect()]).collect()
    }

    /// Every live row, oldest first.
    pub fn places(&self) -> impl Iterator<Item = RowAddress> {
        self.live_from(RowAddress::START)
    }

    /// Every live row with its number among [`Corpus::places`], in an order that keeps the rows of a bucket together.
    pub fn places_by_bucket(&self) -> Result<Vec<(usize, RowAddress)>> {
        let mut places: Vec<(usize, RowAddress)> = self.places().enumerate().collect();
        for rows in places.chunk_by_mut(|(_, a), (_, b)| a.segment == b.segment) {
            if let Some(segment) = self.segments.get(rows[0].1.segment as usize) {
                let entries = segment.tables()?.postings.place_of_each(segment.rows.len())?;
                rows.sort_unstable_by_key(|(_, address)| entries[address.row as usize]);
            }
        }
        Ok(places)
    }

    /// The live rows from this place on.
    pub fn live_from(&self, first: RowAddress) -> impl Iterator<Item = RowAddress> {
        let segments = (0..).zip(&self.segments).skip(first.segment as usize);
        let in_segments = segments.flat_map(move |(segment, reader)| {
            let start = if segment == first.segment { first.row } else { 0 };
            let live = (start..reader.rows.len()).filter(|&row| !reader.dead.contains(row));
            live.map(move |row| RowAddress { segment, row })
        });
        let in_tail = self.tail.live_rows().map(|(row, _)| self.in_tail(row));
        in_segments.chain(in_tail.skip_while(move |&address| address < first))
    }

    pub fn id(&self, address: RowAddress) -> Result<Id> {
        self.rows(address.segment).id(address.row)
    }

    pub fn point(&self, space: &Space, address: RowAddress) -> Result<Point> {
        space.point_at(self.rows(address.segment), address.row)
    }

    pub fn record(&self, space: &Space, address: RowAddress) -> Result<Record> {
        read_record(self.rows(address.segment), address.row, space)
    }
}

pub(crate) fn read_record(rows: &dyn Rows, row: u32, space: &Space) -> Result<Record> {
    let item = space.decode(rows.item(row)?).ok_or_else(|| rows.malformed(row))?;
    Ok(Record { id: Some(rows.id(row)?), item, payload: rows.payload(row)? })
}
