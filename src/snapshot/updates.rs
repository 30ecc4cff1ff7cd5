//! The payloads that have taken the place of a segment's own. The rows stay where they are, so nothing is hashed again.
//!
//! They lie in two layers: those that a checkpoint has stored in a file, with columns of their own, and above them
//! those that are still in the log.

use std::sync::{Arc, OnceLock};

use roaring::RoaringBitmap;

use super::Payloads;
use super::outcomes::Outcomes;
use crate::error::Result;
use crate::filter::Filterable;
use crate::record::{Id, MergePatch, Payload};
use crate::storage::{Block, Rows, Segment};

#[derive(Clone, Default)]
pub(crate) struct Updates {
    pub stored: Option<Arc<StoredUpdates>>,
    logged: Option<Arc<LoggedUpdates>>,
    /// Only on the way into a checkpoint: a patch for more rows than the log could take.
    pending: Option<Arc<(RoaringBitmap, Arc<MergePatch>)>>,
}

pub(crate) struct StoredUpdates {
    /// Its ids are the rows of the segment, and rise.
    pub payloads: Payloads,
    /// Those rows. They are read by the first filter, so that opening takes the same time at any size.
    rows: OnceLock<RoaringBitmap>,
}

#[derive(Clone, Default)]
struct LoggedUpdates {
    rows: RoaringBitmap,
    /// In the order of their rows. A snapshot is copied at each commit, so they are shared.
    payloads: Vec<Arc<Payload>>,
    outcomes: Outcomes,
}

impl StoredUpdates {
    pub fn new(payloads: Payloads) -> Self {
        Self { payloads, rows: OnceLock::new() }
    }

    fn place_of(&self, row: u32) -> Result<Option<u32>> {
        self.payloads.row_of(&Id::Integer(row.into()))
    }

    fn row_at(&self, place: u32, segment: &Segment) -> Result<u32> {
        match self.payloads.id_of(place)? {
            Id::Integer(row) if row < segment.len().into() => Ok(row as u32),
            _ => Err(self.payloads.rows.malformed(place)),
        }
    }

    fn rows(&self, segment: &Segment) -> Result<&RoaringBitmap> {
        if let Some(rows) = self.rows.get() {
            return Ok(rows);
        }
        let rows = (0..self.payloads.rows()).map(|place| self.row_at(place, segment)).collect::<Result<_>>()?;
        Ok(self.rows.get_or_init(|| rows))
    }
}

impl LoggedUpdates {
    fn place_of(&self, row: u32) -> Option<u32> {
        self.rows.contains(row).then(|| self.rows.rank(row) as u32 - 1)
    }
}

impl Updates {
    pub fn of_stored(stored: Option<Arc<StoredUpdates>>) -> Self {
        Self { stored, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.stored.is_none() && self.are_all_stored()
    }

    pub fn are_all_stored(&self) -> bool {
        self.logged.is_none() && self.pending.is_none()
    }

    pub fn has_pending_patch(&self) -> bool {
        self.pending.is_some()
    }

    /// How many are only in the log.
    pub fn logged(&self) -> usize {
        self.logged.as_ref().map_or(0, |logged| logged.payloads.len())
    }

    pub fn log(&mut self, row: u32, payload: Payload) {
        let logged = Arc::make_mut(self.logged.get_or_insert_default());
        logged.outcomes = Outcomes::default();
        let is_new = logged.rows.insert(row);
        let place = logged.rows.rank(row) as usize - 1;
        if is_new {
            logged.payloads.insert(place, Arc::new(payload));
        } else {
            logged.payloads[place] = Arc::new(payload);
        }
    }

    /// Filters do not see this, so it must be stored before anything reads the segment.
    pub fn patch(&mut self, rows: RoaringBitmap, patch: Arc<MergePatch>) {
        debug_assert!(self.pending.is_none());
        self.pending = (!rows.is_empty()).then(|| Arc::new((rows, patch)));
    }

    /// The payload that a row of `segment` has now.
    pub fn payload(&self, segment: &Segment, row: u32) -> Result<Option<Payload>> {
        let payload = self.payload_before_patch(segment, row)?;
        match self.pending.as_deref() {
            Some((rows, patch)) if rows.contains(row) => patch.apply_to(&segment.id(row)?, payload.as_ref()).map(Some),
            _ => Ok(payload),
        }
    }

    fn payload_before_patch(&self, segment: &Segment, row: u32) -> Result<Option<Payload>> {
        if let Some(logged) = &self.logged
            && let Some(place) = logged.place_of(row)
        {
            return Ok(Some(Payload::clone(&logged.payloads[place as usize])));
        }
        if let Some(stored) = &self.stored
            && let Some(place) = stored.place_of(row)?
        {
            return stored.payloads.payload_of(place);
        }
        segment.payload(row)
    }

    /// The rows of `segment` whose own payloads no longer count.
    pub fn rows(&self, segment: &Segment) -> Result<RoaringBitmap> {
        let mut rows = self.pending.as_deref().map(|(rows, _)| rows.clone()).unwrap_or_default();
        for layer in self.layers(segment) {
            rows |= layer.overruled()?;
        }
        Ok(rows)
    }

    /// The oldest first.
    pub(super) fn layers<'a>(&'a self, segment: &'a Segment) -> impl Iterator<Item = Layer<'a>> {
        let places = [self.stored.as_deref().map(Place::Stored), self.logged.as_deref().map(Place::Logged)];
        places.into_iter().flatten().map(move |place| Layer { segment, place })
    }
}

/// One layer, as records that are numbered by their places in it.
pub(super) struct Layer<'a> {
    segment: &'a Segment,
    place: Place<'a>,
}

#[derive(Clone, Copy)]
enum Place<'a> {
    Stored(&'a StoredUpdates),
    Logged(&'a LoggedUpdates),
}

impl<'a> Layer<'a> {
    /// The rows of the segment that it has payloads for.
    pub fn overruled(&self) -> Result<&'a RoaringBitmap> {
        match self.place {
            Place::Stored(stored) => stored.rows(self.segment),
            Place::Logged(logged) => Ok(&logged.rows),
        }
    }

    /// The rows of the segment that these places stand for.
    pub fn rows_at(&self, places: &RoaringBitmap) -> Result<RoaringBitmap> {
        let rows = places.iter().map(|place| self.row_at(place)).collect::<Result<Vec<u32>>>()?;
        RoaringBitmap::from_sorted_iter(rows).map_err(|_| self.segment.malformed(0))
    }

    fn row_at(&self, place: u32) -> Result<u32> {
        match self.place {
            Place::Stored(stored) => stored.row_at(place, self.segment),
            Place::Logged(logged) => logged.rows.select(place).ok_or_else(|| self.segment.malformed(place)),
        }
    }

    pub fn outcomes(&self) -> &'a Outcomes {
        match self.place {
            Place::Stored(stored) => &stored.payloads.outcomes,
            Place::Logged(logged) => &logged.outcomes,
        }
    }
}

impl Filterable for Layer<'_> {
    fn rows(&self) -> u32 {
        match self.place {
            Place::Stored(stored) => stored.payloads.rows(),
            Place::Logged(logged) => logged.payloads.len() as u32,
        }
    }

    fn id_of(&self, place: u32) -> Result<Id> {
        self.segment.id(self.row_at(place)?)
    }

    fn payload_of(&self, place: u32) -> Result<Option<Payload>> {
        match self.place {
            Place::Stored(stored) => stored.payloads.payload_of(place),
            Place::Logged(logged) => Ok(Some(Payload::clone(&logged.payloads[place as usize]))),
        }
    }

    fn row_of(&self, id: &Id) -> Result<Option<u32>> {
        let Some(row) = self.segment.find(id, u32::MAX)? else { return Ok(None) };
        match self.place {
            Place::Stored(stored) => stored.place_of(row),
            Place::Logged(logged) => Ok(logged.place_of(row)),
        }
    }

    fn columns(&self) -> Result<Option<Vec<Block<'_>>>> {
        match self.place {
            Place::Stored(stored) => stored.payloads.columns(),
            Place::Logged(_) => Ok(None),
        }
    }
}
