//! Preparing a query, which may be other than an item of the index: partly unknown, partly wrong, or a flat.

use super::flat::Flat;
use super::masked::Masked;
use super::trimmed::Trimmed;
use super::vector::{self, Vector};
use super::{Metric, Point, Space};
use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::kernel::floats;
use crate::record::{Item, ItemKind};

/// What is wrong with a query, and should not count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct QueryMask {
    /// Whether NaN marks an unknown coordinate.
    pub missing: bool,
    /// The number of coordinates to leave out of each distance.
    pub ignore_worst: usize,
}

impl QueryMask {
    pub fn check(self, metric: Metric) -> Result<()> {
        ensure_option!(
            !self.missing || metric.item_kinds() == [ItemKind::Vector],
            "only vectors can have missing coordinates, and {metric} does not measure vectors"
        );
        ensure_option!(
            self.ignore_worst == 0 || metric.exponent().is_some(),
            "{metric} is no sum of differences between coordinates, so none is the worst; \
             ignoring the worst needs euclidean, manhattan or lp:P"
        );
        Ok(())
    }
}

impl Space {
    /// Checks a query and prepares it.
    pub fn query(&self, item: &Item, mask: QueryMask) -> Result<Point> {
        let is_flawless = mask == QueryMask::default();
        match (item, self.flat) {
            (Item::Vector(values), Some(flat)) if is_flawless => {
                self.admit(item).map(|()| Point::ToFlats { values: floats::widen(values), points: flat + 1 })
            }
            (Item::Vector(values), None) if !is_flawless && values.len() == self.dimension => self.flawed(values, mask),
            (Item::Flat(points), _) => {
                let metric = self.metric;
                ensure_option!(metric == Metric::Euclidean, "the distance to a flat is Euclidean, not {metric}");
                ensure_option!(self.flat.is_none(), "this index holds flats, so a query must be a point");
                ensure_option!(is_flawless, "a flat can have no missing or ignored coordinates");
                self.admit(item)?;
                Ok(Point::Flat(Flat::new(&floats::widen(&points.concat()), self.dimension)))
            }
            _ => {
                ensure_option!(self.flat.is_none(), "a query for flats can have no missing or ignored coordinates");
                let has_gaps = || matches!(item, Item::Vector(values) if values.iter().any(|value| value.is_nan()));
                self.point(item).map_err(|error| match error {
                    Error::BadRecord(fault) if !mask.missing && has_gaps() => {
                        Error::BadRecord(format!("{fault}; to search by the others, give the missing option"))
                    }
                    other => other,
                })
            }
        }
    }

    fn flawed(&self, values: &[f32], QueryMask { missing, ignore_worst }: QueryMask) -> Result<Point> {
        let is_known = |value: &f32| !(missing && value.is_nan());
        let known = Vec::from_iter(values.iter().copied().filter(is_known));
        ensure_record!(!known.is_empty(), "every coordinate is missing; a query needs at least one");
        // With zeros in the gaps, a fault is reported in its own column.
        vector::check(self.metric, &floats::map(values, |value| if is_known(&value) { value } else { 0.0 }))?;
        ensure_option!(
            ignore_worst < known.len(),
            "ignoring the worst {ignore_worst} of {} coordinates leaves none; ignore fewer",
            known.len()
        );
        let point = match self.metric.exponent().filter(|_| ignore_worst > 0) {
            Some(p) => Point::Trimmed(Trimmed::new(&known, p, ignore_worst)),
            None => Point::Vector(Vector::new(self.metric, &known)),
        };
        let is_whole = known.len() == values.len();
        Ok(if is_whole { point } else { Point::Masked(Masked::new(values, point, self.metric == Metric::Cosine)) })
    }

    /// The mean of ordinary vectors, if that is a query.
    pub fn mean_of(&self, points: &[Point]) -> Option<Point> {
        let mut mean = vec![0.0; self.dimension];
        for point in points {
            let Point::Vector(vector) = point else { return None };
            mean.iter_mut().zip(vector.values()).for_each(|(sum, value)| *sum += (value / points.len() as f64) as f32);
        }
        self.point(&Item::Vector(mean)).ok()
    }
}
