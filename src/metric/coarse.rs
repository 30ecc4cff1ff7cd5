//! Ruling out most pairs of many queries and many rows by a matrix product in eight bits, and never
//! a pair that is near.
//!
//! Each vector is rounded to a byte a coordinate, and its rounding error is measured. With p and c the rounded forms of
//! a query q and a row x, the triangle inequality gives `|q - x| ≥ |p - c| - |q - p| - |x - c|`, and Cauchy and Schwarz
//! give the like for a dot product. The errors are a percent or two of the lengths, so few rows pass that are not hits.

use super::vector::Stored;
use super::{Geometry, Point, Space};
use crate::kernel::distance::dot;
use crate::kernel::{self, Buffer, Candidate, LANES, Line, Quantised, floats};

/// A tile has up to this many rows, in up to about this many bytes. It then stays in a core's own cache while every
/// query passes over it.
const TILE_ROWS: usize = 256;
const TILE_BYTES: usize = 256 << 10;
/// Queries that share one pass over a tile: as many as keep their sums in registers.
pub(crate) const QUERIES_PER_PASS: usize = 4;

/// Outside these, squares in `f32` lose bits or overflow, and a vector is measured as it is.
const TRUSTED_SQUARES: std::ops::RangeInclusive<f32> = 1e-20..=1e30;
/// Covers the few roundings that make a distance of an integer product, as a share of the squares that enter them.
const FLOAT_SLACK: f64 = 1e-5;
/// Covers the rounding of an exact distance in `f64`.
const EXACT_SLACK: f64 = 1e-10;

/// How the vectors of one batch are rounded.
pub(crate) struct Coarse {
    kind: Kind,
    dimension: usize,
    /// The mean of the queries. Vectors are taken from here, so that an offset that all share costs no precision.
    origin: Vec<f32>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Euclidean,
    /// Vectors are scaled to unit length, and are then as under Euclidean distance.
    Cosine,
    /// Only queries are scaled so, and the origin stays at zero.
    Dot,
}

/// A rounded vector.
pub(crate) struct Rounded {
    quantised: Quantised,
    /// No less than its distance from the vector that it stands for.
    error: f64,
    /// The length of `quantised`.
    length: f64,
    /// What the vector was divided by.
    divisor: f64,
}

/// Rounded rows, with the greatest error and length of any.
pub(crate) struct Tile {
    lines: Vec<Line>,
    rows: usize,
    error: f64,
    length: f64,
}

impl Coarse {
    /// `None` unless the queries are plain vectors, under a metric that follows from a product.
    pub fn new(space: &Space, queries: &[Point]) -> Option<Self> {
        use Geometry::*;

        let kind = match space.metric.geometry() {
            Euclidean => Kind::Euclidean,
            Angular => Kind::Cosine,
            InnerProduct => Kind::Dot,
            Lp(_) | Hamming | Jaccard | SparseAngular | Edit => return None,
        };
        if !queries.iter().all(|query| matches!(query, Point::Vector(_))) {
            return None;
        }

        let mut origin = vec![0.0; space.dimension];
        for query in queries.iter().map(Point::coordinates).filter(|_| kind != Kind::Dot) {
            let length = if kind == Kind::Cosine { dot(query, query).sqrt() } else { 1.0 };
            let share = 1.0 / (length * queries.len() as f64);
            floats::update(&mut origin, query, move |sum, value| sum + (share * value) as f32);
        }
        Some(Self { kind, dimension: space.dimension, origin })
    }

    /// `None` if its length is too great or too small to be trusted.
    pub fn query(&self, query: &Point) -> Option<Rounded> {
        let values = floats::map(query.coordinates(), |value| value as f32);
        let mut rounded = self.round(&values, self.kind != Kind::Euclidean, Quantised::new)?;
        if self.kind == Kind::Dot {
            rounded.quantised.squared_norm = 0.0;
        }
        Some(rounded)
    }

    /// `None` if any of the stored items is malformed, or of a length that cannot be trusted.
    pub fn tile(&self, items: &[&[u8]]) -> Option<Tile> {
        debug_assert!(items.len() <= TILE_ROWS);
        let mut rows = Vec::with_capacity(items.len());
        for item in items {
            let values = Stored::read(item, self.dimension)?.to_floats();
            rows.push(self.round(&values, self.kind == Kind::Cosine, Quantised::centre)?);
        }
        let error = rows.iter().map(|row| row.error).fold(0.0, f64::max);
        let length = rows.iter().map(|row| row.length).fold(0.0, f64::max);

        // The kernel gives the two squared norms less twice the product. With the same for all rows,
        // it ranks by product.
        for row in rows.iter_mut().filter(|_| self.kind == Kind::Dot) {
            row.quantised.squared_norm = Tile::offset_of_products(length);
        }
        let mut lines = Vec::with_capacity(rows.len().div_ceil(LANES) * kernel::centre_block_lines(self.width()));
        for block in rows.chunks(LANES) {
            kernel::pack_centres(block.iter().map(|row| &row.quantised), self.width(), &mut lines);
        }
        Some(Tile { lines, rows: rows.len(), error, length })
    }

    pub fn tile_rows(&self) -> usize {
        (TILE_BYTES / self.width() / LANES * LANES).clamp(LANES, TILE_ROWS)
    }

    /// The bytes of a rounded vector.
    pub fn width(&self) -> usize {
        self.dimension.next_multiple_of(LANES)
    }

    fn round(&self, values: &[f32], is_scaled: bool, quantise: fn(&[f32]) -> Quantised) -> Option<Rounded> {
        let mut divisor = 1.0;
        if is_scaled {
            divisor = Some(floats::dot(values, values)).filter(|square| TRUSTED_SQUARES.contains(square))?.sqrt();
        }
        let factor = 1.0 / divisor;
        let mut moved = Buffer::stale(self.width());
        moved[self.dimension..].fill(0.0);
        floats::update_with_two(&mut moved, values, &self.origin, move |_, value, origin| value * factor - origin);

        let quantised = quantise(&moved);
        let is_trusted = floats::largest_size(&moved).is_finite() && quantised.squared_norm <= *TRUSTED_SQUARES.end();
        let length = f64::from(quantised.squared_norm).sqrt();

        // Every sum above is off by at most this share, and a square that was too small for `f32` by
        // less than the least.
        let rounding = f64::from(kernel::screen::rounding(values));
        let measured = f64::from(quantised.squared_error(&moved).max(*TRUSTED_SQUARES.start())).sqrt();
        let error = measured + rounding * (measured + length + f64::from(is_scaled));
        is_trusted.then_some(Rounded { quantised, error, length, divisor: divisor.into() })
    }

    /// The greatest [estimate](Tile::estimate) that a row of the tile can have, if it lies within `bound` of the query.
    pub fn limit(&self, query: &Rounded, tile: &Tile, bound: f64) -> f32 {
        let limit = if self.kind == Kind::Dot {
            let error = query.error * (tile.length + tile.error) + query.length * tile.error;
            let offset = f64::from(Tile::offset_of_products(tile.length));
            offset * (1.0 + FLOAT_SLACK) + 2.0 * (bound / query.divisor + error)
        } else {
            let radius = if self.kind == Kind::Cosine { (2.0 * bound + EXACT_SLACK).sqrt() } else { bound };
            let widened = radius * (1.0 + EXACT_SLACK) + query.error + tile.error;
            widened.powi(2) + FLOAT_SLACK * (query.length.powi(2) + tile.length.powi(2))
        };
        // No estimate is negative, and those of a block's spare lanes are infinite.
        (limit as f32).next_up().clamp(0.0, f32::MAX)
    }
}

impl Tile {
    /// About the most that twice a unit query's product with a row can be.
    fn offset_of_products(length: f64) -> f32 {
        (2.0 * length) as f32
    }

    /// Works out an estimate for each of the queries and each row.
    pub fn estimate(&self, queries: [&Rounded; QUERIES_PER_PASS], estimates: &mut [Estimates; QUERIES_PER_PASS]) {
        let blocks: [u32; TILE_ROWS / LANES] = std::array::from_fn(|block| block as u32);
        let points = queries.map(|query| &query.quantised);
        let out = estimates.each_mut().map(|estimates| estimates.0.as_mut_slice());
        kernel::active().centre_distances(&self.lines, &blocks[..self.rows.div_ceil(LANES)], points, out);
    }

    /// Appends the rows whose estimates are within the limit, by their places in the tile.
    pub fn select(&self, estimates: &Estimates, limit: f32, out: &mut Vec<Candidate>) {
        kernel::active().select(bytemuck::cast_slice(&estimates.0[..self.rows.div_ceil(LANES)]), limit, out);
    }
}

/// One query's, for the rows of a tile.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub(crate) struct Estimates([Line; TILE_ROWS / LANES]);
