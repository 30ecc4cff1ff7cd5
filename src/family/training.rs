//! What a family may look at while it fits itself to a segment.

use fastrand::Rng;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::job::Job;
use crate::maths;
use crate::metric::{Point, Space};
use crate::storage::{Rows, Segment};

/// The choices that a user may take from the planner.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tuning {
    pub tables: Option<usize>,
    pub hashes: Option<usize>,
    /// The similarity that most queries will ask for.
    pub threshold: Option<f64>,
    pub seed: u64,
}

pub(crate) struct Training<'a> {
    pub space: &'a Space,
    pub tuning: &'a Tuning,
    pub segment: &'a Segment,
    /// The rows that will be hashed.
    pub rows: &'a RoaringBitmap,
    /// Those that may be fitted to. The others are kept unseen, for calibration.
    pub seen: &'a RoaringBitmap,
    pub job: &'a Job,
}

impl Training<'_> {
    pub fn point(&self, row: u32) -> Result<Point> {
        self.space.stored_point(self.segment.item(row)?).ok_or_else(|| self.segment.malformed(row))
    }

    /// Up to `count` points, fewer if they would strain the memory.
    pub(super) fn sample(&self, count: usize, random: &mut Rng) -> Result<Vec<Point>> {
        let affordable = self.job.memory() / 8 / (16 * self.space.dimension).max(1);
        maths::sample(self.seen, count.min(affordable.max(2)), random).into_iter().map(|row| self.point(row)).collect()
    }
}
