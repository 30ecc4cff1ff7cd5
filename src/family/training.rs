//! What a family may look at while it fits itself to a segment.

use fastrand::Rng;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure_option};
use crate::job::Job;
use crate::metric::{Metric, Point, Space};
use crate::storage::Rows;
use crate::{limits, maths};

/// A bucket takes eight bytes in the directory and a share of its slots, and at worst each entry has a bucket alone.
const DIRECTORY_BYTES: usize = 10;
/// By default an index stays within this many times its items, or within [`LEAST_BUDGET`] bytes an item if that is
/// more. A larger budget would buy faster queries with disk and memory that the user did not ask to spend.
const BUDGET_PER_ITEM_BYTE: usize = 3;
/// Without this, small items would get too few tables to reach any recall.
const LEAST_BUDGET: usize = 1000;

/// The choices that a user may take from the planner.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tuning {
    pub tables: Option<usize>,
    pub hashes: Option<usize>,
    pub width: Option<f64>,
    /// The similarity or distance, and the recall, that most queries will ask for.
    pub threshold: Option<f64>,
    pub radius: Option<f64>,
    pub recall: Option<f64>,
    /// The bytes that the tables may take for each item.
    pub space: Option<usize>,
    pub seed: u64,
}

/// The most that an entry takes, with its share of the bucket directory.
pub(crate) fn entry_bytes(sketch_words: usize) -> usize {
    size_of::<u32>() * (sketch_words + 1) + DIRECTORY_BYTES
}

pub(crate) fn check_recall(recall: f64) -> Result<()> {
    ensure_option!(
        recall > 0.0 && recall <= 1.0,
        "the recall is {recall}; give a share above 0 and up to 1, as in 0.95"
    );
    Ok(())
}

impl Tuning {
    /// Refuses what is out of range for every family.
    pub fn check(&self) -> Result<()> {
        for (name, count, most) in [("tables", self.tables, limits::TABLES), ("hashes", self.hashes, limits::HASHES)] {
            let count = count.unwrap_or(1);
            ensure_option!(
                (1..=most).contains(&count),
                "{name} is {count}; give a number from 1 to the limit of {most}"
            );
        }
        if let Some(width) = self.width {
            ensure_option!(width.is_normal() && width > 0.0, "the width must be a number above 0");
        }
        if let Some(recall) = self.recall {
            check_recall(recall)?;
        }
        Ok(())
    }

    /// For a family whose tables are not the user's to shape.
    pub(super) fn forbid_shape(&self) -> Result<()> {
        ensure_option!(
            self.tables.is_none() && self.hashes.is_none(),
            "this family takes no tables or hashes; leave them out, or choose another"
        );
        Ok(())
    }

    /// The distance that most queries will ask for, if it was given.
    pub fn near(&self, metric: Metric) -> Result<Option<f64>> {
        metric.boundary(self.radius, self.threshold)
    }

    /// The entries that each item can be given within the budget of space.
    pub(super) fn most_tables(&self, space: &Space, sketch_words: usize) -> usize {
        // Where items vary in size, the budget must hold for the size at which it is tightest.
        let item = if space.kind.has_dimension() { space.item_bytes() } else { LEAST_BUDGET / BUDGET_PER_ITEM_BYTE };
        let budget = self.space.unwrap_or((BUDGET_PER_ITEM_BYTE * item).max(LEAST_BUDGET) - item);
        (budget / entry_bytes(sketch_words)).clamp(1, limits::TABLES)
    }
}

/// A segment that is about to be hashed.
pub(crate) struct Training<'a> {
    pub space: &'a Space,
    pub tuning: &'a Tuning,
    pub segment: &'a dyn Rows,
    /// The number of rows to plan for.
    pub count: usize,
    /// The rows that will be hashed.
    pub rows: &'a RoaringBitmap,
    /// Those that may be fitted to. The others are kept unseen, for calibration.
    pub seen: &'a RoaringBitmap,
    /// A sample of the queries to come, in random order, if the user has given one.
    pub queries: Option<&'a dyn Rows>,
    pub job: &'a Job,
}

impl Training<'_> {
    pub fn point(&self, row: u32) -> Result<Point> {
        self.space.point_at(self.segment, row)
    }

    /// Up to `count` points, fewer if they would strain the memory.
    pub(super) fn sample(&self, count: usize, random: &mut Rng) -> Result<Vec<Point>> {
        let rows = maths::sample(self.seen, count.min(self.affordable_points()), random);
        rows.into_iter().map(|row| self.point(row)).collect()
    }

    /// The same of the sample queries. They are the last ones, because calibration asks the first.
    pub(super) fn sample_queries(&self, count: usize) -> Result<Vec<Point>> {
        let Some(queries) = self.queries else { return Ok(Vec::new()) };
        let last = (0..queries.len()).rev().take(count.min(self.affordable_points()));
        last.map(|row| self.space.point_at(queries, row)).collect()
    }

    fn affordable_points(&self) -> usize {
        // A point has an `f64` for each coordinate, which its user may copy, and up to a hash for each stored byte.
        let point_bytes = 16 * self.space.coordinates() + 8 * self.segment.item_bytes();
        // They may take an eighth of the memory, but it takes two to tell any spread.
        (self.job.memory() / 8 / point_bytes.max(1)).max(2)
    }
}
