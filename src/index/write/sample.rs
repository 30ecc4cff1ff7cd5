//! The index's sample of queries: drawing it from a stream, and choosing the one that a checkpoint keeps.
//!
//! Every segment of an index is fitted to that index's sample, or to none if it has none. So a change of sample hashes
//! them all again, and another index's segments can be adopted as they are only if its sample is the same.

use std::collections::BinaryHeap;
use std::sync::Arc;

use fastrand::Rng;

use crate::error::{Error, Result, ensure_option};
use crate::family::Family;
use crate::index::Sink;
use crate::job::Job;
use crate::limits;
use crate::metric::Space;
use crate::record::{FieldNames, Id, Record};
use crate::snapshot::Schema;
use crate::storage::{FileKind, Folder, Row, Rows, Segment, SegmentWriter};

/// The share of the memory budget that the kept queries may take, as a divisor. It leaves room for the batch's sort of
/// ids, which takes a third. They are written out before any hashing starts.
const MEMORY_SHARE: usize = 4;

/// What a batch does to the index's sample.
pub(super) enum SampleChange {
    Keep,
    Clear,
    Replace(NewSample),
}

/// A sample that has its file, which no manifest names yet.
pub(super) struct NewSample {
    pub queries: Arc<Segment>,
    /// What its items are. If the index has no shape yet, the first record must agree.
    pub space: Space,
    /// The fields of the table that they came from, if they came from one.
    pub fields: Option<FieldNames>,
}

/// The sample that a checkpoint fits segments to.
pub(super) struct Sample {
    pub queries: Option<Arc<Segment>>,
    /// Whether the index's own segments were fitted to another.
    pub has_changed: bool,
}

fn check_can_be_tuned(family: Family) -> Result<()> {
    ensure_option!(
        family.can_be_tuned(),
        "the family {family} has nothing to tune: its recall already holds for any query"
    );
    Ok(())
}

/// Keeps a uniform sample of a stream: each query draws a random rank, and those of the lowest ranks stay.
pub(super) struct Reservoir<'a> {
    schema: &'a Schema,
    /// That of the index, or else that of the first query.
    space: Option<Space>,
    random: Rng,
    /// The highest rank is on top.
    kept: BinaryHeap<Ranked>,
    /// The lowest rank that was dropped. None from there on is kept, or short queries would fill what room is left.
    cutoff: u64,
    bytes: usize,
    most_bytes: usize,
    seen: usize,
    fields: Option<FieldNames>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Ranked {
    rank: u64,
    item: Box<[u8]>,
}

impl<'a> Reservoir<'a> {
    pub fn new(schema: &'a Schema, job: &Job) -> Result<Self> {
        if let Some(family) = schema.family() {
            check_can_be_tuned(family)?;
        }
        Ok(Self {
            schema,
            space: schema.space().cloned(),
            random: Rng::with_seed(schema.settings.tuning.seed),
            kept: BinaryHeap::new(),
            cutoff: u64::MAX,
            bytes: 0,
            most_bytes: job.memory() / MEMORY_SHARE,
            seen: 0,
            fields: None,
        })
    }

    fn offer(&mut self, item: Box<[u8]>) {
        self.seen += 1;
        let rank = self.random.u64(..);
        if rank >= self.cutoff {
            return;
        }
        self.bytes += item.len();
        self.kept.push(Ranked { rank, item });

        while (self.kept.len() > limits::SAMPLE_QUERIES || self.bytes > self.most_bytes)
            && let Some(dropped) = self.kept.pop()
        {
            self.bytes -= dropped.item.len();
            self.cutoff = dropped.rank;
        }
    }

    /// Writes the sample to file `number` in order of rank, which is a random order.
    pub fn write(self, folder: &Folder, number: u64, job: &Job) -> Result<NewSample> {
        let least = limits::LEAST_SAMPLE_QUERIES;
        let refusal = |reason| Error::BadInput { place: "the queries".into(), reason };
        let Some(space) = self.space.filter(|_| self.seen > 0) else {
            let ways = "tune --clear, or tune(None) in Python, or clear_tuning in Rust";
            return Err(refusal(format!("there are none; to clear an index's sample, use {ways}")));
        };
        if self.seen < least {
            return Err(refusal(format!("{} is too few to calibrate on; give at least {least}", self.seen)));
        }
        ensure_option!(self.kept.len() >= least, "the memory cannot hold {least} queries of this size; give more");

        let mut file = SegmentWriter::of_kind(folder, FileKind::QUERIES, number)?;
        for (row, Ranked { item, .. }) in (0..).zip(self.kept.into_sorted_vec()) {
            file.push(Row { id: &Id::Integer(row), item: &item, payload: &[] }, job)?;
        }
        let queries = Arc::new(file.finish(job)?);
        log::info!("{}: kept {} of {} queries as a sample", folder.path().display(), queries.len(), self.seen);
        Ok(NewSample { queries, space, fields: self.fields })
    }
}

impl Sink for Reservoir<'_> {
    fn add(&mut self, query: Record) -> Result<()> {
        let mut stored = Vec::new();
        if let Some(space) = &self.space {
            space.encode(&query.item, &mut stored)?;
        } else {
            let (_, space, family) = self.schema.settings.settle_for(&query.item)?;
            check_can_be_tuned(family)?;
            space.encode(&query.item, &mut stored)?;
            self.space = Some(space);
        }
        self.offer(stored.into());
        Ok(())
    }

    /// Queries have no ids to keep in step.
    fn skip(&mut self) {}

    fn name_fields(&mut self, names: &FieldNames) -> Result<()> {
        self.fields = Some(names.clone());
        Ok(())
    }
}

impl Sample {
    /// Whether both are absent, or both have the same queries in the same order.
    pub fn is_same_as(&self, other: Option<&Segment>) -> Result<bool> {
        let (Some(own), Some(other)) = (&self.queries, other) else {
            return Ok(self.queries.is_none() && other.is_none());
        };
        if own.len() != other.len() {
            return Ok(false);
        }
        for row in 0..own.len() {
            if own.item(row)? != other.item(row)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Metric, Resources};

    /// Offers the numbers below 50,000, each in as many bytes as `size` says, and returns those kept, in their order.
    fn draw(size: fn(u32) -> usize) -> Vec<u32> {
        let schema = Schema::new(Metric::Cosine.into()).unwrap();
        let job = Resources::new().memory(16 << 20).start().unwrap();
        let mut reservoir = Reservoir::new(&schema, &job).unwrap();
        for number in 0..50_000u32 {
            let mut item = vec![0; size(number)];
            item[..4].copy_from_slice(&number.to_le_bytes());
            reservoir.offer(item.into());
            assert!(reservoir.bytes <= 4 << 20);
        }
        reservoir.kept.into_sorted_vec().iter().map(|kept| bytemuck::pod_read_unaligned(&kept.item[..4])).collect()
    }

    /// With a thousand numbers, the standard error of a share is 0.016 at most.
    fn is_about_half(numbers: &[u32], holds: fn(u32) -> bool) -> bool {
        let share = numbers.iter().filter(|&&number| holds(number)).count() as f64 / numbers.len() as f64;
        (share - 0.5).abs() < 0.06
    }

    #[test]
    fn the_sample_and_its_start_are_uniform() {
        let kept = draw(|_| 4);
        assert_eq!(kept.len(), limits::SAMPLE_QUERIES);
        assert!(is_about_half(&kept, |number| number < 25_000));
        assert!(is_about_half(&kept[..1000], |number| number < 25_000));
    }

    #[test]
    fn short_queries_are_not_favoured_when_memory_is_short() {
        let kept = draw(|number| if number.is_multiple_of(2) { 4 } else { 4096 });
        assert!((1500..2500).contains(&kept.len()));
        assert!(is_about_half(&kept, |number| number.is_multiple_of(2)));
    }
}
