//! What a filter is tried on and what comes of that, with the slow ways that every other falls back on.

use roaring::RoaringBitmap;

use super::kinds::Kinds;
use crate::error::Result;
use crate::record::{Id, Payload};
use crate::storage::Block;

/// Reading and parsing a payload takes about as long as gathering this many rows from a column: half a microsecond.
pub(super) const PAYLOAD_WORK: usize = 300;
/// The same for finding the row of an id.
pub(super) const ID_WORK: usize = 50;
/// The time is looked at after so many payloads. That costs a few percent at most, and even large ones are not long.
const CHECK_EVERY: usize = 64;

/// Numbered records, dead ones included, as a filter sees them.
pub(crate) trait Filterable {
    fn rows(&self) -> u32;

    fn id_of(&self, row: u32) -> Result<Id>;

    fn payload_of(&self, row: u32) -> Result<Option<Payload>>;

    /// The only row with this id that could be alive.
    fn row_of(&self, id: &Id) -> Result<Option<u32>>;

    /// The blocks of its columns, which are none if no row has a payload. `None` if it has payloads but no columns.
    fn columns(&self) -> Result<Option<Vec<Block<'_>>>>;
}

/// Fails when the work must stop: its time is up, or it has been cancelled.
pub(crate) type Watch<'a> = &'a dyn Fn() -> Result<()>;

pub(crate) struct Outcome {
    /// Those that pass, dead ones included.
    pub rows: RoaringBitmap,
    /// For each of an expression's fields, what the rows have in it: at least enough to tell whether it is mistaken.
    pub held: Vec<Kinds>,
    /// What it took, as a number of rows gathered from a column.
    pub work: usize,
}

/// Those of `rows`, which rise, whose records pass.
pub(super) fn rows_where(
    records: &dyn Filterable,
    rows: impl IntoIterator<Item = u32>,
    watch: Watch,
    mut passes: impl FnMut(&Id, Option<&Payload>) -> bool,
) -> Result<RoaringBitmap> {
    let mut passing = Vec::new();
    for (done, row) in rows.into_iter().enumerate() {
        if done.is_multiple_of(CHECK_EVERY) {
            watch()?;
        }
        if passes(&records.id_of(row)?, records.payload_of(row)?.as_ref()) {
            passing.push(row);
        }
    }
    Ok(bitmap_of(passing))
}

pub(super) fn rows_of_ids<'a>(
    records: &dyn Filterable,
    ids: impl Iterator<Item = &'a Id>,
    watch: Watch,
) -> Result<RoaringBitmap> {
    let mut rows = Vec::new();
    for (done, id) in ids.enumerate() {
        if done.is_multiple_of(CHECK_EVERY) {
            watch()?;
        }
        rows.extend(records.row_of(id)?);
    }
    Ok(bitmap_of(rows))
}

/// A bitmap is built several times as fast from rows in order, and most lists are in order already.
pub(super) fn bitmap_of(mut rows: Vec<u32>) -> RoaringBitmap {
    rows.sort_unstable();
    rows.dedup();
    RoaringBitmap::from_sorted_iter(rows).unwrap_or_default()
}

/// A range of rows is held as runs, from which each of many scattered rows would be taken out one by one.
pub(crate) fn without(rows: &RoaringBitmap, others: &RoaringBitmap) -> RoaringBitmap {
    let mut rest = rows.clone();
    if !others.is_empty() {
        rest.remove_run_compression();
        rest -= others;
    }
    rest
}
