//! The sketch of a dense vector: the sign of each coordinate of its residual (RaBitQ, Gao and Long 2024).
//!
//! Let `r` be a row less its bucket's centre `c`, and `s` the signs of `r`. After a random rotation,
//! `weight × s·(q - c)` with `weight = |r|² / |r|₁` is an unbiased estimate of `r·(q - c)`. So
//!
//! ```text
//! |q - row|²  ≈  |q - c|²  +  (|r|² + 2 weight s·c)  -  2 weight s·q
//! ```
//!
//! The middle term is stored as the entry's offset. The last comes from tables that are built once a query.

use std::f32::consts::FRAC_PI_2;

use super::Scanner;
use crate::family::geometry::{DistanceMap, Transform};
use crate::kernel::{
    self, Buffer, Candidate, Estimator, Gather, Line, List, Precision, Quad, Quantised, Tables, floats,
};
use crate::metric::Point;

/// The estimate's standard error is this × weight × the length of `q - c` across `r`. It is √(1 - 2/π): a sign has
/// the variance 1, of which a Gaussian coordinate explains 2/π.
const ERROR: f32 = 0.603;
/// Rounding is allowed for by this many of its standard errors whatever the recall, so that no exact copy is lost.
/// A Gaussian passes five of them three times in ten million.
const ROUNDING_ERRORS: f32 = 5.0;
/// Covers the sums in `f32`, as a share of the squares that enter them: about eighty times its precision.
const FLOAT_SLACK: f32 = 1e-5;
/// A table holds the sixteen signed sums of this many coordinates.
const COORDINATES_PER_TABLE: usize = 4;
const TABLES_PER_LINE: usize = 4;
/// With tables of six bits, [`ROUNDING_ERRORS`] come to about 0.15 |q|. A sketch's own margin is about 0.6 |r| or more,
/// which is the wider while the squared residual is at least this share of the query's squared length.
const LEAST_RESIDUAL_FOR_SIX_BITS: f32 = 1.0 / 16.0;

/// The sign words, and one for the offset and the weight.
pub fn words(width: usize) -> usize {
    width / 32 + 1
}

/// Replaces the contents of `out` with the sketch of a residual. No centre stands for the origin.
pub fn write(residual: &[f32], centre: Option<&[f32]>, out: &mut Vec<u32>) {
    out.clear();
    floats::pack_signs(residual, out);

    let (squared_norm, weight, along_centre) = moments(residual, centre);
    // The weight is rounded up and the offset down, since each of those lowers the bound of an exact copy.
    let weight = Estimator::round_up(weight);
    let offset = -Estimator::round_up(-squared_norm - 2.0 * weight * along_centre);
    out.push(Estimator::factors(offset, weight));
}

/// `|r|²`, the weight, and `s·c`.
pub fn moments(residual: &[f32], centre: Option<&[f32]>) -> (f32, f32, f32) {
    let squared_norm = floats::dot(residual, residual);
    let l1_norm = floats::total(residual, residual, |value, _| value.abs());
    let signed = |value: f32, centre: f32| 1f32.copysign(value) * centre;
    let along_centre = centre.map_or(0.0, |centre| floats::total(residual, centre, signed));

    (squared_norm, if l1_norm > 0.0 { squared_norm / l1_norm } else { 0.0 }, along_centre)
}

/// Estimates squared distances from the quantised query, and widens the bound by what quantising changed.
pub struct SignScanner {
    tables: Buffer<Line>,
    precision: Precision,
    /// The value of one unit in a table.
    unit: f32,
    /// Of the quantised query.
    squared_norm: f32,
    /// From the query to its quantised form.
    squared_error: f32,
    /// The standard error of the same along one axis.
    error_along_axis: f32,
    distance_map: DistanceMap,
    /// How many standard errors a lower bound lies below its estimate.
    errors: f32,
    /// What rounding adds to the variance of `s·q`.
    rounding_variance: f32,
}

impl SignScanner {
    /// `query` is in the segment's own coordinates, and `quantised` is made from it. `squared_residual` is that of a
    /// usual entry, if it is known.
    pub fn new(
        query: &[f32],
        quantised: &Quantised,
        distance_map: DistanceMap,
        errors: f32,
        squared_residual: Option<f32>,
    ) -> Self {
        debug_assert_eq!(query.len(), quantised.codes.len());
        let precision = match squared_residual {
            Some(squared) if squared >= LEAST_RESIDUAL_FOR_SIX_BITS * quantised.squared_norm => Precision::SixBits,
            _ => Precision::EightBits,
        };
        let table_count = query.len() / COORDINATES_PER_TABLE;
        let mut tables = Buffer::stale(table_count / TABLES_PER_LINE);
        let unit = quantised.step / floats::fill_sign_tables(&quantised.codes, precision, &mut tables);
        let squared_error = quantised.squared_error(query);
        Self {
            tables,
            precision,
            unit,
            squared_norm: quantised.squared_norm,
            squared_error,
            error_along_axis: (squared_error / query.len() as f32).sqrt().max(f32::MIN_POSITIVE),
            distance_map,
            errors,
            // Each table's entry is rounded to a whole unit, an error whose variance is a twelfth.
            rounding_variance: unit.powi(2) * table_count as f32 / 12.0 + ERROR.powi(2) * squared_error,
        }
    }

    pub(in crate::family) fn for_query(query: &Point, transform: &Transform, errors: f32) -> Self {
        let (coordinates, distance_map) = transform.apply_to_query(query);
        Self::new(&coordinates, &Quantised::new(&coordinates), distance_map, errors, None)
    }

    /// For every entry that was written with no centre, its offset less an estimate of its product with the query.
    pub fn products(&self, list: List, out: &mut Vec<Candidate>) {
        let estimator = Estimator { base: 0.0, slope: self.unit, intercept: -self.table_bias() };
        kernel::active().scan_tables(list, self.tables(), estimator, f32::INFINITY, out);
    }

    /// The standard error of such an estimate, for an entry of unit length. Its d coordinates have the mean size
    /// √(2 / πd), so its weight is √(π / 2d).
    pub fn product_error(&self) -> f32 {
        ERROR * (FRAC_PI_2 * self.squared_norm / self.width()).sqrt()
    }

    /// The greatest lower bound that a row within this squared distance can have.
    pub fn cutoff_of_squared(&self, squared: f32) -> f32 {
        // Quantising moves the query by e, and |q + e - row|² = |q - row|² + |e|² + 2 e·(q - row). The direction of e
        // is as good as random, so its part along q - row has the standard error |e| / √d.
        let cross_term = 2.0 * self.errors.max(1.0) * self.error_along_axis * squared.sqrt();
        let slack = FLOAT_SLACK * (squared + self.squared_norm);
        squared + self.squared_error + cross_term + slack
    }

    /// What is added to `s·q`, if what lies `across` the residual has this squared length.
    fn margin(&self, across: f32) -> f32 {
        self.margin_of(self.errors, ERROR.powi(2) * across, 1.0)
    }

    /// So many standard `errors` of an estimate that has this `variance` of its own, and takes `s·q` so many `times`.
    pub fn margin_of(&self, errors: f32, variance: f32, times: f32) -> f32 {
        let rounding = times.powi(2) * self.rounding_variance;
        // An exact copy has no error but that of rounding.
        (errors.powi(2) * (variance + rounding)).max(ROUNDING_ERRORS.powi(2) * rounding).sqrt()
    }

    /// For entries that lie anywhere. The query's nearest centre is at the squared distance `nearest`.
    pub fn gather<'a>(
        &'a self,
        entries: &'a [Quad],
        quads: usize,
        from_centres: &'a [f32],
        nearest: f32,
    ) -> Gather<'a> {
        let (unit, bias, margin) = (self.unit, self.table_bias(), self.margin(nearest));
        Gather { entries, quads, tables: self.tables(), from_centres, unit, bias, margin }
    }

    fn tables(&self) -> Tables<'_> {
        Tables { lines: &self.tables, precision: self.precision }
    }

    fn table_count(&self) -> f32 {
        (TABLES_PER_LINE * self.tables.len()) as f32
    }

    fn width(&self) -> f32 {
        COORDINATES_PER_TABLE as f32 * self.table_count()
    }

    /// What an entry's look-ups add up to when `s·q` is zero.
    fn table_bias(&self) -> f32 {
        f32::from(self.precision.middle()) * self.table_count() * self.unit
    }
}

impl Scanner for SignScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        self.cutoff_of_squared(self.distance_map.squared(bound) as f32)
    }

    fn scan(&mut self, list: List, from_centre: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let base = from_centre.unwrap_or(self.squared_norm);
        let cutoff = self.cutoff(bound);

        // What lies across `r` is no longer than `q - c`, nor than the way from `q` to a row that is wanted.
        let margin = self.margin(base.min(cutoff));
        // The kernel works out base + offset - 2 weight (s·q + margin).
        let estimator = Estimator { base, slope: 2.0 * self.unit, intercept: 2.0 * (margin - self.table_bias()) };
        kernel::active().scan_tables(list, self.tables(), estimator, cutoff, out);
    }
}
