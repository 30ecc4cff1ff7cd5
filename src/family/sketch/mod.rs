//! Sketches: the few bytes, kept inside a posting list, that rule most rows out without reading them.

pub(super) mod signs;

use fastrand::Rng;

use super::Training;
use super::geometry::{Frame, Quantised, Role};
use crate::error::Result;
use crate::kernel::{Candidate, List};
use crate::metric::{Point, Space};

/// One query's way of scanning lists.
pub(crate) trait Scanner {
    /// The greatest lower bound, in this scanner's own units, that a row within `bound` can have.
    fn cutoff(&self, bound: f64) -> f32;

    /// Appends the entries that may lie within `bound`. `centre` is that of the list's [`Bucket`](super::Bucket).
    fn scan(&self, list: List, centre: Option<f32>, bound: f64, out: &mut Vec<Candidate>);
}

/// The sketch of a family whose buckets have no centres: a row has the same one in every table.
#[derive(Clone, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) enum Sketch {
    Signs(Frame),
}

impl Sketch {
    pub fn fit(training: &Training, random: &mut Rng) -> Result<Self> {
        Ok(Self::Signs(Frame::fit(training, random)?))
    }

    pub fn fits(&self, space: &Space) -> bool {
        match self {
            Self::Signs(frame) => frame.fits(space),
        }
    }

    pub fn words(&self) -> usize {
        match self {
            Self::Signs(frame) => signs::words(frame.width()),
        }
    }

    /// Replaces the contents of `out` with the sketch of a row.
    pub fn write(&self, point: &Point, out: &mut Vec<u32>) {
        match self {
            Self::Signs(frame) => signs::write(&frame.place(point, Role::Row).0, None, out),
        }
    }

    pub fn scanner<'a>(&'a self, query: &'a Point, errors: f32) -> Box<dyn Scanner + 'a> {
        match self {
            Self::Signs(frame) => {
                let (placed, gauge) = frame.place(query, Role::Query);
                Box::new(signs::Signs::new(&placed, &Quantised::new(&placed), gauge, errors))
            }
        }
    }
}
