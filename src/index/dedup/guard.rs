//! A second look at a deduplication, which throws data away: at its radius, and at the rows that must not match.

use fastrand::Rng;
use roaring::{MultiOps, RoaringBitmap};

use crate::error::{Result, ensure_option};
use crate::job::Job;
use crate::metric::{Geometry, Metric, Space};
use crate::record::{Item, ItemKind};
use crate::snapshot::Snapshot;
use crate::storage::Rows;

/// Where the distance is one minus a similarity, items with nothing in common are 1 apart.
const WIDEST_SIMILARITY_RADIUS: f64 = 0.99;
/// Random bits differ in half their places, and seldom in three quarters.
const WIDEST_SHARE_OF_BITS: f64 = 0.75;
/// The pairs that are measured. With so many, a radius that holds nine tenths of all is seldom
/// taken for [`NEARLY_ALL`].
const SAMPLE_PAIRS: usize = 200;
/// Fewer records may well be all copies of one, so nothing can be told from their distances.
const LEAST_RECORDS: u32 = 20;
const NEARLY_ALL: f64 = 0.95;

const ROWS_PER_TASK: u32 = 1 << 16;
/// An item that is stored in more bytes is not blank, nor shorter than any usual shingle.
const LONGEST_BLANK: usize = 256;

/// Refuses a radius that holds nearly every distance that the metric has.
pub(super) fn check_radius(metric: Metric, radius: f64) -> Result<()> {
    ensure_option!(
        !metric.has_similarity() || radius < WIDEST_SIMILARITY_RADIUS,
        "under {metric}, items with nothing in common are 1 apart, so a radius of {radius} would make duplicates of \
         nearly all; give a threshold such as 0.8, or for hashes the metric hamming"
    );
    Ok(())
}

/// Refuses a radius that holds nearly every pair of these rows, unless they really are all alike.
pub(super) fn check_radius_against_rows(space: &Space, rows: &dyn Rows, radius: f64) -> Result<()> {
    let Space { metric, dimension, .. } = *space;
    ensure_option!(
        metric.geometry() != Geometry::Hamming || radius < WIDEST_SHARE_OF_BITS * dimension as f64,
        "a radius of {radius:.0} would make duplicates of nearly all strings of {dimension} bits; \
         give a much smaller one"
    );
    if rows.len() < LEAST_RECORDS {
        return Ok(());
    }

    let mut random = Rng::with_seed(0);
    let mut distances = Vec::new();
    let mut unrelated = Vec::new();
    let mut beyond = 0;
    for _ in 0..SAMPLE_PAIRS {
        let row = random.u32(..rows.len());
        let other = (u64::from(row) + random.u64(1..rows.len().into())) % u64::from(rows.len());
        let distance = space.point_at(rows, row)?.distance_to(rows, other as u32)?;
        beyond += usize::from(distance > radius);
        if beyond as f64 > (1.0 - NEARLY_ALL) * SAMPLE_PAIRS as f64 {
            return Ok(());
        }
        distances.push(distance);
        unrelated.push(unrelated_distance(space, rows, row)?);
    }
    let typical = median(distances);
    ensure_option!(
        typical == 0.0 || typical < median(unrelated),
        "a radius of {radius:.3} would make duplicates of nearly all these records, \
         which are typically {typical:.3} apart \
         under {metric}; give a much smaller one"
    );
    Ok(())
}

/// Items this far from a row are no near-copies of it, whatever the data. These are judgements, each well short of the
/// distance between random items.
fn unrelated_distance(space: &Space, rows: &dyn Rows, row: u32) -> Result<f64> {
    let nothing = match space.kind {
        _ if space.metric.has_similarity() => return Ok(0.8),
        ItemKind::Bits => return Ok(0.4 * space.dimension as f64),
        ItemKind::Vector => Item::Vector(vec![0.0; space.dimension]),
        ItemKind::Set | ItemKind::Text => Item::Text(String::new()),
    };
    Ok(0.5 * space.point(&nothing)?.distance_to(rows, row)?)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The texts and sets that have nothing to be compared by. Like a missing item, they match nothing.
pub(super) fn blank_rows(space: &Space, rows: &(dyn Rows + Sync), job: &Job) -> Result<RoaringBitmap> {
    if space.kind.has_dimension() {
        return Ok(RoaringBitmap::new());
    }
    let starts = Vec::from_iter((0..rows.len()).step_by(ROWS_PER_TASK as usize));
    let parts = job.map(&starts, |&start| {
        let mut blank = RoaringBitmap::new();
        for row in (start..rows.len()).take(ROWS_PER_TASK as usize) {
            if is_blank(space, rows, row)? {
                blank.insert(row);
            }
        }
        Ok(blank)
    })?;
    Ok(parts.into_iter().union())
}

/// A text that is shorter than a shingle is one shingle, which no longer text has. So its containment goes unnoticed.
pub(super) fn warning_about_short_items(index: &Snapshot) -> Result<Option<String>> {
    let Some(space) = index.schema.space() else { return Ok(None) };
    let Some(rules) = space.text.as_ref().filter(|rules| rules.shingle.len() > 1) else { return Ok(None) };
    let mut short = 0;
    for address in index.corpus.places() {
        let stored = index.corpus.rows(address.segment).item(address.row)?;
        short += usize::from(stored.len() <= LONGEST_BLANK && rules.is_short(&String::from_utf8_lossy(stored)));
    }
    Ok((short > 0).then(|| {
        format!(
            "{short} of the index's texts are shorter than a shingle ({}), so no longer text can hold them; \
             to find those, build the index with a shorter shingle",
            rules.shingle
        )
    }))
}

fn is_blank(space: &Space, rows: &dyn Rows, row: u32) -> Result<bool> {
    let stored = rows.item(row)?;
    if space.kind == ItemKind::Set {
        return Ok(matches!(space.decode(stored), Some(Item::Set(set)) if set.elements().is_empty()));
    }
    if stored.iter().any(u8::is_ascii_alphabetic) {
        return Ok(false);
    }
    Ok(String::from_utf8_lossy(stored).trim().is_empty()
        || space.has_members() && space.point_at(rows, row)?.elements().is_empty())
}
