//! Leaving some coordinates of a query, or some elements, out of its distances.

use std::ops::Range;

use super::trimmed::Trimmed;
use super::vector::{self, Stored, Vector};
use super::{Containment, Geometry, Metric, Point};
use crate::error::{Result, ensure_option, ensure_record};
use crate::kernel::screen::RUN;
use crate::kernel::{Buffer, floats};
use crate::record::ItemKind;

/// What is wrong with a query, and should not count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct QueryMask {
    /// Whether NaN marks an unknown coordinate.
    pub missing: bool,
    /// The number of coordinates to leave out of each distance.
    pub ignore_worst: usize,
    /// Leaves out the elements that only the containing set has.
    pub containment: Option<Containment>,
}

impl QueryMask {
    pub fn check(self, metric: Metric) -> Result<()> {
        ensure_option!(
            !self.missing || metric.item_kinds() == [ItemKind::Vector],
            "only vectors can have missing coordinates, under cosine, euclidean, dot, manhattan or lp:P; not {metric}"
        );
        ensure_option!(
            self.ignore_worst == 0 || metric.exponent().is_some(),
            "{metric} is no sum of differences between coordinates, so none is the worst; \
             ignoring the worst needs euclidean, manhattan or lp:P"
        );
        ensure_option!(
            self.containment.is_none() || metric.geometry() == Geometry::Jaccard,
            "containment is a share of a text's shingles or of a set, so it needs jaccard and not {metric}"
        );
        Ok(())
    }

    pub(super) fn hides_nothing(self) -> bool {
        self == Self::default()
    }

    /// Checks a query of the right dimension, and prepares it.
    pub(super) fn prepare(self, metric: Metric, values: &[f32]) -> Result<Point> {
        let is_known = |value: &f32| !(self.missing && value.is_nan());
        let known: Vec<f32> = values.iter().copied().filter(is_known).collect();
        ensure_record!(!known.is_empty(), "every coordinate is missing; a query needs at least one");

        // With zeros in the gaps, a fault is reported in its own column.
        let filled = floats::map(values, |value| if is_known(&value) { value } else { 0.0 });
        vector::check_values(metric, &filled)?;
        ensure_option!(
            self.ignore_worst < known.len(),
            "ignoring the worst {} of {} coordinates leaves none; ignore fewer",
            self.ignore_worst,
            known.len()
        );

        // A zero adds nothing to a product, so such a query can be hashed like any other.
        if metric.geometry() == Geometry::InnerProduct {
            return Ok(Point::Vector(Vector::new(metric, &filled)));
        }
        let point = match metric.exponent() {
            Some(p) if self.ignore_worst > 0 => Point::Trimmed(Trimmed::new(&known, p, self.ignore_worst)),
            _ => Point::Vector(Vector::new(metric, &known)),
        };
        if known.len() == values.len() {
            return Ok(point);
        }
        Ok(Point::Masked(Masked::new(metric, values, point)))
    }
}

/// A query that is measured over only those coordinates that it knows.
pub(crate) struct Masked {
    dimension: usize,
    /// In order, and none is empty.
    known: Vec<Range<usize>>,
    /// The most bytes that the known coordinates of a stored vector take.
    room: usize,
    /// The known coordinates, as a shorter vector.
    shortened: Box<Point>,
    is_angular: bool,
}

impl Masked {
    /// NaN marks an unknown coordinate. `shortened` is made of the others, of which there is at least one.
    fn new(metric: Metric, values: &[f32], shortened: Point) -> Self {
        let mut known = Vec::new();
        let mut start = 0;
        for run in values.split(|value| value.is_nan()) {
            if !run.is_empty() {
                known.push(start..start + run.len());
            }
            start += run.len() + 1;
        }
        debug_assert!(!known.is_empty());

        let known_count: usize = known.iter().map(Range::len).sum();
        Self {
            dimension: values.len(),
            known,
            room: known_count * Stored::MOST_COORDINATE_BYTES,
            shortened: Box::new(shortened),
            is_angular: metric.geometry() == Geometry::Angular,
        }
    }

    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        let mut buffer = Buffer::stale(self.room);
        let item = self.shorten(stored, &mut buffer)?;
        match self.shortened.distance(item) {
            // A row that is zero wherever the query is known makes no angle with it, and has nothing in common with it.
            None if self.is_angular => Some(1.0),
            distance => distance,
        }
    }

    pub(super) fn screen(&self, run: &[&[u8]], bound: f64) -> u64 {
        let mut buffer = Buffer::stale(self.room * RUN);
        let mut items = Vec::with_capacity(run.len());
        for (stored, room) in run.iter().zip(buffer.chunks_exact_mut(self.room)) {
            // A malformed row becomes an empty one, which passes the screen, so that measuring it reports the fault.
            items.push(self.shorten(stored, room).unwrap_or_default());
        }
        self.shortened.screen(&items, bound)
    }

    /// The stored form of an item's known coordinates.
    fn shorten<'a>(&self, stored: &[u8], room: &'a mut [u8]) -> Option<&'a [u8]> {
        let size = Stored::read(stored, self.dimension)?.coordinate_bytes();
        let mut len = 0;
        for run in &self.known {
            let bytes = &stored[size * run.start..size * run.end];
            room[len..][..bytes.len()].copy_from_slice(bytes);
            len += bytes.len();
        }
        Some(&room[..len])
    }
}
