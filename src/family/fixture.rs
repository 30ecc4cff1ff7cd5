//! Rows in memory for the families' unit tests to fit themselves to.

use fastrand::Rng;
use roaring::RoaringBitmap;

use super::{Training, Tuning};
use crate::job::{Job, Resources};
use crate::maths::gaussian;
use crate::metric::{Metric, Point, Space};
use crate::record::{Bits, Id, Item, ItemKind};
use crate::storage::{Row, Rows, Tail};

pub(super) struct Fixture {
    pub space: Space,
    pub tuning: Tuning,
    segment: Tail,
    rows: RoaringBitmap,
    job: Job,
}

impl Fixture {
    /// `count` items of the metric's usual kind. Sets and texts draw on few elements, so that they overlap.
    pub fn random(metric: Metric, dimension: usize, count: usize) -> Self {
        let kind = metric.item_kinds()[0];
        let dimension = if kind.has_dimension() { dimension } else { 0 };
        let space = Space::new(metric, kind, dimension, &Default::default()).unwrap();

        let mut random = Rng::with_seed(11);
        let mut segment = Tail::default();
        for number in 0..count as u64 {
            let item = match kind {
                ItemKind::Vector if metric == Metric::WeightedJaccard => {
                    Item::Vector((0..dimension).map(|_| gaussian(&mut random).abs() as f32).collect())
                }
                ItemKind::Vector => Item::Vector((0..dimension).map(|_| gaussian(&mut random) as f32).collect()),
                ItemKind::Bits => Bits::from_iter((0..dimension).map(|_| random.bool())).into(),
                ItemKind::Set => Item::set((0..20).map(|_| random.u64(..40))),
                ItemKind::Text => Item::Text((0..random.usize(1..8)).map(|_| random.char('a'..='c')).collect()),
            };
            let mut stored = Vec::new();
            space.encode(&item, &mut stored).unwrap();
            segment.add(Row { id: &Id::Integer(number), item: &stored, payload: &[] });
        }

        let rows = (0..segment.len()).collect();
        let job = Resources::new().threads(1).start().unwrap();
        Self { space, tuning: Tuning::default(), segment, rows, job }
    }

    pub fn training(&self) -> Training<'_> {
        Training {
            space: &self.space,
            tuning: &self.tuning,
            segment: &self.segment,
            count: self.rows.len() as usize,
            rows: &self.rows,
            seen: &self.rows,
            queries: None,
            job: &self.job,
        }
    }

    pub fn point(&self, row: u32) -> Point {
        self.training().point(row).unwrap()
    }

    pub fn distance(&self, query: &Point, row: u32) -> f64 {
        query.distance_to(&self.segment, row).unwrap()
    }
}
