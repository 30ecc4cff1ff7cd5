//! The sketch of a vector under an Lp distance: for each coordinate, which of sixteen intervals holds it.
//!
//! The distance from the query to that box is a true lower bound, so this sketch loses nothing.

use bytemuck::Zeroable;
use fastrand::Rng;

use super::Scanner;
use crate::error::Result;
use crate::family::Training;
use crate::family::persist::Persist;
use crate::kernel::floats::table_position;
use crate::kernel::{self, Candidate, Estimator, Line, List, Precision, Tables};
use crate::metric::Point;
use crate::storage::v1::functions as v1;

/// A table scan looks up four bits at a time.
const CELLS: usize = 16;
const CELLS_PER_WORD: usize = 8;
/// That is 64 values an interval, which evens the intervals out to about an eighth. Uneven ones only loosen the bound.
const SAMPLE: usize = 1024;
/// A table's byte reaches this multiple of the usual coordinate's largest gap. With less, more gaps are cut short;
/// with more, each is rounded down further. Either only lowers the bound.
const HEADROOM: f64 = 1.5;

/// For one coordinate, where each interval but the first starts.
type Edges = [f32; CELLS - 1];

#[derive(Clone, Debug)]
pub(crate) struct Cells {
    p: f64,
    edges: Vec<Edges>,
}

/// Four bits a coordinate, then the word of factors that a table scan reads.
pub fn words(dimension: usize) -> usize {
    dimension.div_ceil(CELLS_PER_WORD) + 1
}

impl Cells {
    pub fn fit(training: &Training, p: f64, random: &mut Rng) -> Result<Self> {
        let points = training.sample(SAMPLE, random)?;
        let edges = (0..training.space.dimension).map(|axis| quantiles(&points, axis)).collect();
        Ok(Self { p, edges })
    }

    pub fn dimension(&self) -> usize {
        self.edges.len()
    }

    /// Replaces the contents of `out` with the sketch of a vector.
    pub fn write(&self, values: &[f64], out: &mut Vec<u32>) {
        out.clear();
        out.resize(self.dimension().div_ceil(CELLS_PER_WORD), 0);
        for (axis, (&value, edges)) in values.iter().zip(&self.edges).enumerate() {
            let cell: u32 = edges.iter().map(|&edge| u32::from(edge <= value as f32)).sum();
            out[axis / CELLS_PER_WORD] |= cell << (axis % CELLS_PER_WORD * 4);
        }
        // With no offset and a weight of -1, the lower bound is the plain sum of the tables' entries.
        out.push(Estimator::factors(0.0, -1.0));
    }

    pub fn scanner(&self, query: &[f64]) -> CellScanner {
        let gaps: Vec<_> = query.iter().zip(&self.edges).map(|(&value, edges)| self.gaps(value, edges)).collect();

        // The largest gap of a coordinate is to one of its outermost intervals.
        let mean_largest = gaps.iter().map(|gaps| gaps[0].max(gaps[CELLS - 1])).sum::<f64>() / gaps.len() as f64;
        let unit = (HEADROOM * mean_largest / f64::from(u8::MAX)).max(f64::MIN_POSITIVE);

        // A word's eight tables fill two lines. The cast rounds down and saturates, so a sum stays a lower bound.
        let mut tables = vec![Line::zeroed(); 2 * gaps.len().div_ceil(CELLS_PER_WORD)];
        for (axis, gaps) in gaps.iter().enumerate() {
            bytemuck::cast_slice_mut(&mut tables)[table_position(axis)] = gaps.map(|gap| (gap / unit) as u8);
        }
        CellScanner { tables, unit, p: self.p }
    }

    /// The pth power of the distance from `value` to each interval.
    fn gaps(&self, value: f64, edges: &Edges) -> [f64; CELLS] {
        std::array::from_fn(|cell| {
            let start = cell.checked_sub(1).map_or(f64::NEG_INFINITY, |edge| edges[edge].into());
            let end = edges.get(cell).map_or(f64::INFINITY, |&edge| edge.into());
            let gap = (start - value).max(value - end).max(0.0);
            if self.p == 1.0 { gap } else { gap.powf(self.p) }
        })
    }
}

/// The edges that part the points about evenly along one axis.
fn quantiles(points: &[Point], axis: usize) -> Edges {
    let mut values: Vec<f32> = points.iter().map(|point| point.coordinates()[axis] as f32).collect();
    values.sort_by(f32::total_cmp);

    // A very common value, such as zero, gets one interval and not most of them.
    let longest_run = points.len().div_ceil(CELLS);
    let runs = values.chunk_by(|a, b| a == b);
    let thinned: Vec<f32> = runs.flat_map(|run| run.iter().take(longest_run)).copied().collect();
    std::array::from_fn(|edge| thinned.get((edge + 1) * thinned.len() / CELLS).copied().unwrap_or(0.0))
}

impl Persist for Cells {
    type Frozen = v1::Cells;

    fn to_frozen(&self) -> v1::Cells {
        v1::Cells { p: self.p, edges: self.edges.clone() }
    }

    fn from_frozen(frozen: v1::Cells) -> Self {
        Self { p: frozen.p, edges: frozen.edges }
    }
}

/// Its lower bounds are on the pth power of the distance.
pub struct CellScanner {
    tables: Vec<Line>,
    /// The value of one unit in a table.
    unit: f64,
    p: f64,
}

impl Scanner for CellScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        // Rounding to `f32` must not shut out a row exactly at the bound.
        (bound.max(0.0).powf(self.p) / self.unit) as f32 * (1.0 + 2.0 * f32::EPSILON)
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let plain_sum = Estimator { base: 0.0, slope: 1.0, intercept: 0.0 };
        let tables = Tables { lines: &self.tables, precision: Precision::EightBits };
        kernel::active().scan_tables(list, tables, plain_sum, self.cutoff(bound), out);
    }
}
