//! What a deduplication did, in a few figures.

use std::cmp::Reverse;
use std::fmt;

use roaring::RoaringBitmap;
use serde::Serialize;

use crate::error::Result;
use crate::metric::Space;
use crate::record::{Id, Item};
use crate::search::Found;
use crate::storage::Rows;

/// The bins of the histogram, besides that of exact copies. With the largest clusters, they fit half a screen.
const BINS: usize = 5;
const LARGEST_CLUSTERS: usize = 5;
/// The characters of a text that stand for it. They fit a line beside its id.
const EXAMPLE_LENGTH: usize = 70;
/// The characters of the longest bar.
const BAR_LENGTH: u64 = 30;

/// What a deduplication did. Its `Display` is a few lines for people.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DedupSummary {
    /// The rows of the input.
    pub records: u64,
    /// Those that stay.
    pub kept: u64,
    /// The size of the records' items. For texts, that is their length in UTF-8.
    pub bytes: u64,
    /// The same of those that stay.
    pub kept_bytes: u64,
    /// The records that were dropped for one of the index that the input was checked against.
    pub dropped_for_index: u64,
    /// How far the other dropped records lie from their kept ones. The first bin is of those at no distance.
    pub histogram: Vec<DistanceBin>,
    /// The kept records for which the most were dropped.
    pub largest_clusters: Vec<KeptCluster>,
    /// Whether each distance is one minus a similarity.
    pub has_similarity: bool,
}

/// The dropped records within a range of distances.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DistanceBin {
    /// The range starts just above the end of the bin before, and ends here.
    pub up_to: f64,
    /// How many there are.
    pub records: u64,
}

/// A kept record, for which others were dropped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeptCluster {
    /// Its id, or else its row.
    pub id: Id,
    /// The records of the cluster, with the kept one.
    pub size: u64,
    /// The start of its text, on one line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub example: Option<String>,
}

/// Gathers the figures as clusters are settled.
pub(super) struct Tally {
    histogram: Vec<DistanceBin>,
    /// The sizes and kept rows of the largest clusters so far, in order.
    largest: Vec<(Reverse<usize>, u32)>,
}

impl Tally {
    pub fn new(radius: f64) -> Self {
        // The radius has been widened by a hair, which makes no sense to show.
        let round = |distance: f64| format!("{distance:.9}").parse().unwrap_or(distance);
        let bin = |number: usize| DistanceBin { up_to: round(radius * number as f64 / BINS as f64), records: 0 };
        let mut histogram: Vec<DistanceBin> = (0..=BINS).map(bin).collect();
        histogram.dedup();
        Self { histogram, largest: Vec::new() }
    }

    pub fn note_cluster(&mut self, kept: u32, dropped: &[Found]) {
        if dropped.is_empty() {
            return;
        }
        let last = self.histogram.len() - 1;
        for found in dropped {
            let bin = self.histogram.partition_point(|bin| bin.up_to < found.distance);
            self.histogram[bin.min(last)].records += 1;
        }
        self.largest.push((Reverse(dropped.len() + 1), kept));
        self.largest.sort_unstable();
        self.largest.truncate(LARGEST_CLUSTERS);
    }

    /// `id_of` names a row.
    pub fn summary(
        &self,
        space: &Space,
        rows: &dyn Rows,
        dropped: &RoaringBitmap,
        id_of: impl Fn(u32) -> Result<Id>,
    ) -> Result<DedupSummary> {
        let mut summary = DedupSummary {
            dropped_for_index: dropped.len() - self.histogram.iter().map(|bin| bin.records).sum::<u64>(),
            histogram: self.histogram.clone(),
            has_similarity: space.metric.has_similarity(),
            ..DedupSummary::default()
        };
        for row in 0..rows.len() {
            let bytes = rows.item(row)?.len() as u64;
            summary.bytes += bytes;
            summary.kept_bytes += if dropped.contains(row) { 0 } else { bytes };
        }
        for &(Reverse(size), row) in &self.largest {
            let example = space.decode(rows.item(row)?).as_ref().and_then(example_of);
            summary.largest_clusters.push(KeptCluster { id: id_of(row)?, size: size as u64, example });
        }
        Ok(summary)
    }
}

fn example_of(item: &Item) -> Option<String> {
    let Item::Text(text) = item else { return None };
    let mut characters = text.split_whitespace().flat_map(|word| [' '].into_iter().chain(word.chars())).skip(1);
    let start: String = characters.by_ref().take(EXAMPLE_LENGTH).collect();
    Some(if characters.next().is_some() { start + "..." } else { start })
}

impl fmt::Display for DedupSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let share = 100.0 * self.kept_bytes as f64 / self.bytes as f64;
        write!(f, "the kept items have {} of {}", size(self.kept_bytes), size(self.bytes))?;
        if self.bytes > 0 {
            write!(f, " ({share:.1}%)")?;
        }
        if self.dropped_for_index > 0 {
            write!(f, "\ndropped for a record of the index: {}", self.dropped_for_index)?;
        }
        if self.largest_clusters.is_empty() {
            return Ok(());
        }
        self.write_histogram(f)?;
        write!(f, "\nthe largest clusters, by their kept records:")?;
        for KeptCluster { id, size, example } in &self.largest_clusters {
            write!(f, "\n  {size:>9}  {id}")?;
            if let Some(example) = example {
                write!(f, "  {example}")?;
            }
        }
        Ok(())
    }
}

impl DedupSummary {
    fn write_histogram(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let measure = if self.has_similarity { "similarity to" } else { "distance from" };
        write!(f, "\ndropped records, by their {measure} the kept one:")?;
        let most = self.histogram.iter().map(|bin| bin.records).max().unwrap_or(0).max(1);
        for &DistanceBin { up_to, records } in &self.histogram {
            let edge = if self.has_similarity { 1.0 - up_to } else { up_to };
            let label = match (up_to == 0.0, self.has_similarity) {
                (true, _) => format!("exactly {edge}"),
                (false, true) => format!("down to {edge:.3}"),
                (false, false) => format!("up to {edge:.3}"),
            };
            let bar = "#".repeat((BAR_LENGTH * records).div_ceil(most) as usize);
            write!(f, "\n{}", format!("  {label:<15} {records:>9}  {bar}").trim_end())?;
        }
        Ok(())
    }
}

fn size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog10() / 3).min(4);
    match ["", "kB", "MB", "GB", "TB"][power as usize] {
        "" => format!("{bytes} bytes"),
        unit => format!("{:.1} {unit}", bytes as f64 / 1000f64.powi(power as i32)),
    }
}
