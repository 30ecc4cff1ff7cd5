//! A second look at a deduplication, which throws data away: at its radius before it starts, and at its outcome after.

use fastrand::Rng;
use roaring::RoaringBitmap;

use crate::error::{Result, ensure_option};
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

/// A sentence for each sign that rows were dropped by mistake.
pub(super) fn warnings(space: &Space, rows: &dyn Rows, dropped: &RoaringBitmap) -> Result<Vec<String>> {
    let mut blank = 0;
    for row in dropped {
        blank += u64::from(is_blank(space, rows, row)?);
    }

    let mut warnings = Vec::new();
    if blank > 0 {
        warnings.push(format!(
            "{blank} of the dropped records are blank, and went as copies of another blank one; \
             if they differ elsewhere, name the field to compare"
        ));
    }
    if 2 * dropped.len() > rows.len().into() {
        warnings.push(format!(
            "most of the input was dropped ({} of {}); check the field and the threshold before the rest is used",
            dropped.len(),
            rows.len()
        ));
    }
    Ok(warnings)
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

/// Whether a text or a set has nothing to be compared by.
fn is_blank(space: &Space, rows: &dyn Rows, row: u32) -> Result<bool> {
    let stored = rows.item(row)?;
    if space.kind.has_dimension() || stored.len() > LONGEST_BLANK {
        return Ok(false);
    }
    match space.decode(stored) {
        Some(Item::Text(text)) if text.trim().is_empty() => Ok(true),
        _ => Ok(space.point_at(rows, row)?.elements().is_empty()),
    }
}
