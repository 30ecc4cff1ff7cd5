//! Sketches: the few bytes, kept inside a posting list, that rule most rows out without reading them.

mod bits;
mod cells;
mod letters;
pub(super) mod minima;
pub(super) mod signs;

use fastrand::Rng;

use self::bits::BitScanner;
use self::cells::Cells;
use self::letters::Letters;
use self::minima::MinimaScanner;
use self::signs::SignScanner;
use super::Training;
use super::geometry::Transform;
use super::persist::Persist;
use crate::error::Result;
use crate::kernel::{BitMeasure, Candidate, List};
use crate::metric::{Geometry, Point, Space};
use crate::record::ItemKind;
use crate::storage::v1::functions as v1;

/// A string's sketch depends on the lengths in its segment, which a plan does not know. Plans allow for phrases.
const PLANNED_STRING_LENGTH: usize = 64;

/// One query's way of scanning lists.
pub(crate) trait Scanner {
    /// The greatest lower bound, in this scanner's own units, that a row within `bound` can have.
    fn cutoff(&self, bound: f64) -> f32;

    /// Called first, with the number of rows in the segment.
    fn start(&mut self, _rows: usize) {}

    /// Appends the entries that may lie within `bound`. `value` is that of the list's [`Bucket`](super::Bucket).
    fn scan(&mut self, list: List, value: Option<f32>, bound: f64, out: &mut Vec<Candidate>);

    /// For a scanner that can judge a row only from all the lists of a round.
    fn end_round(&mut self, _bound: f64, _out: &mut Vec<Candidate>) {}
}

/// The sketch of a family whose buckets have no centres: a row has the same one in every table.
#[derive(Clone, Debug)]
pub(super) enum Sketch {
    Signs(Transform),
    Cells(Cells),
    Bits { words: u32, is_tanimoto: bool },
    Minima { seed: u64 },
    Letters(Letters),
}

/// Which sketch a space has, before any is fitted.
#[derive(PartialEq)]
enum Kind {
    Signs,
    Cells { p: f64 },
    Bits { is_tanimoto: bool },
    Minima,
    Letters,
}

impl Kind {
    fn of(space: &Space) -> Self {
        match space.metric.geometry() {
            Geometry::Euclidean | Geometry::Angular | Geometry::InnerProduct | Geometry::SparseAngular => Self::Signs,
            Geometry::Lp(p) => Self::Cells { p },
            Geometry::Hamming => Self::Bits { is_tanimoto: false },
            Geometry::Jaccard => match space.kind {
                // Longer bit strings would leave room for too few tables.
                ItemKind::Bits if bits::words(space.dimension) <= minima::WORDS => Self::Bits { is_tanimoto: true },
                ItemKind::Bits | ItemKind::Set | ItemKind::Text | ItemKind::Vector => Self::Minima,
            },
            Geometry::Edit => Self::Letters,
        }
    }
}

/// The 32-bit words that a sketch of this space is planned to take.
pub(crate) fn sketch_words(space: &Space) -> usize {
    match Kind::of(space) {
        Kind::Signs => signs::words(Transform::width_for(space)),
        Kind::Cells { .. } => cells::words(space.dimension),
        Kind::Bits { .. } => bits::words(space.dimension),
        Kind::Minima => minima::WORDS,
        Kind::Letters => Letters::for_length(PLANNED_STRING_LENGTH).words(),
    }
}

/// Whether the sketches of this space are codes that a scan looks up in tables, and one word of factors.
pub(crate) fn has_table_codes(space: &Space) -> bool {
    matches!(Kind::of(space), Kind::Signs | Kind::Cells { .. })
}

pub(super) fn has_signs(space: &Space) -> bool {
    Kind::of(space) == Kind::Signs
}

impl Sketch {
    pub fn fit(training: &Training, random: &mut Rng) -> Result<Self> {
        let space = training.space;
        Ok(match Kind::of(space) {
            Kind::Signs => Self::Signs(Transform::fit(training, random)?),
            Kind::Cells { p } => Self::Cells(Cells::fit(training, p, random)?),
            Kind::Bits { is_tanimoto } => Self::Bits { words: bits::words(space.dimension) as u32, is_tanimoto },
            Kind::Minima => Self::Minima { seed: random.u64(..) },
            Kind::Letters => Self::Letters(Letters::for_length(training.segment.item_bytes())),
        })
    }

    /// Whether one that was read from a file can be used on this space's points.
    pub fn fits(&self, space: &Space) -> bool {
        let kind = Kind::of(space);
        match self {
            Self::Signs(transform) => kind == Kind::Signs && transform.fits(space),
            Self::Cells(cells) => matches!(kind, Kind::Cells { .. }) && cells.dimension() == space.dimension,
            Self::Bits { .. } => matches!(kind, Kind::Bits { .. }) && self.words() == sketch_words(space),
            Self::Minima { .. } => kind == Kind::Minima,
            Self::Letters(letters) => kind == Kind::Letters && letters.is_sound(),
        }
    }

    pub fn words(&self) -> usize {
        match self {
            Self::Signs(transform) => signs::words(transform.width()),
            Self::Cells(cells) => cells::words(cells.dimension()),
            Self::Bits { words, .. } => *words as usize,
            Self::Minima { .. } => minima::WORDS,
            Self::Letters(letters) => letters.words(),
        }
    }

    /// Replaces the contents of `out` with the sketch of a row.
    pub fn write(&self, point: &Point, out: &mut Vec<u32>) {
        match self {
            Self::Signs(transform) => signs::write(&transform.apply_to_row(point), None, out),
            Self::Cells(cells) => cells.write(point.coordinates(), out),
            Self::Bits { .. } => bits::write(point.bits(), out),
            Self::Minima { seed } => minima::write(point, *seed, out),
            Self::Letters(letters) => letters.write(point.characters(), out),
        }
        debug_assert_eq!(out.len(), self.words());
    }

    /// A sketch that only estimates puts its lower bounds this many standard `errors` below its estimates.
    pub fn scanner(&self, query: &Point, errors: f32) -> Box<dyn Scanner> {
        match self {
            Self::Signs(transform) => Box::new(SignScanner::for_query(query, transform, errors)),
            Self::Cells(cells) => Box::new(cells.scanner(query.coordinates())),
            Self::Bits { is_tanimoto, .. } => {
                let measure = if *is_tanimoto { BitMeasure::Tanimoto } else { BitMeasure::Differing };
                Box::new(BitScanner::new(query.bits(), measure))
            }
            Self::Minima { seed } => Box::new(MinimaScanner::new(query, *seed, errors)),
            Self::Letters(letters) => Box::new(letters.scanner(query.characters())),
        }
    }
}

impl Persist for Sketch {
    type Frozen = v1::Sketch;

    fn to_frozen(&self) -> v1::Sketch {
        match self {
            Self::Signs(transform) => v1::Sketch::Signs(transform.to_frozen()),
            Self::Cells(cells) => v1::Sketch::Cells(cells.to_frozen()),
            &Self::Bits { words, is_tanimoto } => v1::Sketch::Bits { words, is_tanimoto },
            &Self::Minima { seed } => v1::Sketch::Minima { seed },
            Self::Letters(letters) => v1::Sketch::Letters(letters.to_frozen()),
        }
    }

    fn from_frozen(frozen: v1::Sketch) -> Self {
        match frozen {
            v1::Sketch::Signs(transform) => Self::Signs(Transform::from_frozen(transform)),
            v1::Sketch::Cells(cells) => Self::Cells(Cells::from_frozen(cells)),
            v1::Sketch::Bits { words, is_tanimoto } => Self::Bits { words, is_tanimoto },
            v1::Sketch::Minima { seed } => Self::Minima { seed },
            v1::Sketch::Letters(letters) => Self::Letters(Letters::from_frozen(letters)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::fixture::Fixture;
    use crate::kernel::Line;
    use crate::metric::Metric;

    /// Whether a list of this row alone lets it through.
    fn passes(sketch: &Sketch, row: &Point, scanner: &mut dyn Scanner, bound: f64) -> bool {
        let mut words = Vec::new();
        sketch.write(row, &mut words);
        let mut lines: Vec<Line> = bytemuck::zeroed_vec(words.len() + 1);
        for (line, word) in lines.iter_mut().zip(words) {
            line.words_mut()[0] = word;
        }
        let mut found = Vec::new();
        scanner.scan(List::new(&lines, lines.len(), 0, 1), None, bound, &mut found);
        !found.is_empty()
    }

    #[test]
    fn rows_at_the_bound_pass_and_far_rows_do_not() {
        use Metric::*;

        for metric in [Euclidean, Cosine, Manhattan, Lp(0.5), Hamming, Jaccard, WeightedJaccard, Edit] {
            let data = Fixture::random(metric, 100, 200);
            let sketch = Sketch::fit(&data.training(), &mut Rng::with_seed(2)).unwrap();
            let query = data.point(0);
            let mut scanner = sketch.scanner(&query, 5.0);

            let mut ruled_out = 0;
            for row in 0..200 {
                let point = data.point(row);
                let distance = data.distance(&query, row);
                assert!(passes(&sketch, &point, &mut *scanner, distance), "{metric} lost row {row}");
                ruled_out += usize::from(!passes(&sketch, &point, &mut *scanner, distance / 10.0));
            }
            assert!(ruled_out > 150, "{metric} ruled out only {ruled_out}");
        }
    }
}
