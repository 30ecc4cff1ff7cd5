//! Stored flats, with a point as the query.
//!
//! A flat has no end, so no bucket can hold it. Instead its distance is written in products. With `p` its foot, the
//! point of it that is nearest to the origin, and `uᵢ` its orthonormal directions,
//!
//! ```text
//! distance²  =  |q|² + |p|² - 2 p·q - Σ (uᵢ·q)²
//! ```
//!
//! One table sketches every flat's `p`, and one more each `uᵢ`. A query scans them all, and so its recall follows from
//! the sketches' formula, whatever the data.

use std::ops::Range;

use fastrand::Rng;

use super::definition::Definition;
use super::geometry::{DistanceMap, Transform};
use super::hashing::{Bucket, Coverage, Hashing, Probe, ProbeState, SearchParams};
use super::persist::Persist;
use super::sketch::Scanner;
use super::sketch::signs::{self, SignScanner};
use super::{Training, Tuning};
use crate::error::Result;
use crate::kernel::{self, Buffer, Candidate, LANES, List, Quantised, floats};
use crate::maths::standard_errors;
use crate::metric::{Point, Space};
use crate::storage::v1::functions as v1;
use crate::storage::{Entries, FormatVersion};

/// It is chosen by the setting for flats, and by no metric.
pub(super) const DEFINITION: Definition =
    Definition { name: "flats", suits: |_| false, check: Tuning::forbid_shape, fit, load, oblivious: None };

/// The table of feet. Those of the directions follow it.
const FEET: usize = 0;
/// Covers the rounding of the sketches' factors, as a share of the squares that they enter. A factor keeps eight
/// bits, so it is off by up to 1/128, and its square by twice that.
const ROUNDING: f32 = 0.02;

struct Flats {
    transform: Transform,
    directions: u32,
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let transform = Transform::fit(training, &mut Rng::with_seed(training.tuning.seed))?;
    Ok(Box::new(Flats { transform, directions: training.space.flat.unwrap_or(0) as u32 }))
}

fn load(bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Box<dyn Hashing>> {
    let flats = Flats::deserialise(bytes, version)?;
    let is_sound = flats.transform.fits(space) && space.flat == Some(flats.directions as usize);
    if is_sound { Some(Box::new(flats)) } else { None }
}

impl Hashing for Flats {
    fn tables(&self) -> usize {
        1 + self.directions as usize
    }

    fn hashes(&self) -> usize {
        0
    }

    fn sketch_words(&self) -> usize {
        signs::words(self.transform.width())
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let mut sketch = Vec::new();
        for (row, point) in rows {
            // Any point of the flat becomes its foot, once it has lost its part along each direction.
            let mut foot = self.transform.apply_to_row(point);
            for (table, direction) in (FEET + 1..).zip(point.directions()) {
                let direction = self.transform.apply_to_direction(direction);
                let along = floats::dot(&foot, &direction);
                floats::update(&mut foot, &direction, move |value, direction| value - along * direction);

                signs::write(&direction, None, &mut sketch);
                entries.push(table, 0, &sketch, *row);
            }
            signs::write(&foot, None, &mut sketch);
            entries.push(FEET, 0, &sketch, *row);
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let (coordinates, distance_map) = self.transform.apply_to_query(query);
        let signs = SignScanner::new(&coordinates, &Quantised::new(&coordinates), distance_map, 0.0, None);
        // Errors of e in the products move the squared distance by 2 (e₀ + Σ (uᵢ·q) eᵢ). A product's error grows with
        // the length of what was sketched, so together they come to 2 √(|p|² + Σ (uᵢ·q)²) errors of a unit vector.
        let margin = 2.0 * standard_errors(params.miss) as f32 * signs.product_error();
        let scanner = FlatScanner {
            signs,
            distance_map,
            squared_norm: floats::dot(&coordinates, &coordinates),
            margin,
            sums: Vec::new(),
            products: Vec::new(),
        };
        (Box::new(EveryTable(0..self.tables())), Box::new(scanner))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.serialise()
    }
}

impl Persist for Flats {
    type Frozen = v1::Flats;

    fn to_frozen(&self) -> v1::Flats {
        v1::Flats { transform: self.transform.to_frozen(), directions: self.directions }
    }

    fn from_frozen(frozen: v1::Flats) -> Self {
        Self { transform: Transform::from_frozen(frozen.transform), directions: frozen.directions }
    }
}

/// Names all the tables in one round, each with its number as its value.
struct EveryTable(Range<usize>);

impl Probe for EveryTable {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        Coverage::Unknown
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        round.extend(self.0.by_ref().map(|table| Bucket { table, keys: None, value: Some(table as f32) }));
    }
}

/// What the tables so far say of one flat.
#[derive(Clone, Copy)]
struct Sums {
    /// The squared distance, less `|q|²`.
    distance: f32,
    /// The squared length of the flat's nearest point to the query: `|p|² + Σ (uᵢ·q)²`.
    length: f32,
}

struct FlatScanner {
    signs: SignScanner,
    distance_map: DistanceMap,
    squared_norm: f32,
    /// The margin on a squared distance, for each unit of length in the flat's nearest point to the query.
    margin: f32,
    /// By row. A row that is in no table keeps NaN, which no cutoff lets through.
    sums: Vec<Sums>,
    /// Working space for one list.
    products: Vec<Candidate>,
}

impl Scanner for FlatScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        self.distance_map.squared(bound) as f32 * (1.0 + ROUNDING)
    }

    fn start(&mut self, rows: usize) {
        self.sums = vec![Sums { distance: f32::NAN, length: f32::NAN }; rows.next_multiple_of(LANES)];
    }

    fn scan(&mut self, list: List, table: Option<f32>, _bound: f64, _out: &mut Vec<Candidate>) {
        self.products.clear();
        self.signs.products(list, &mut self.products);

        // With no centre, an entry's offset is its squared length.
        for (found, squared_length) in self.products.iter().zip(list.offsets()) {
            let Some(sums) = self.sums.get_mut(found.row() as usize) else { continue };
            let product = squared_length - found.lower_bound();
            if table == Some(FEET as f32) {
                *sums = Sums { distance: squared_length - 2.0 * product, length: squared_length };
            } else {
                sums.distance -= product * product;
                sums.length += product * product;
            }
        }
    }

    fn end_round(&mut self, bound: f64, out: &mut Vec<Candidate>) {
        let Self { squared_norm, margin, .. } = *self;
        let lower_bound =
            move |sums: Sums| squared_norm + sums.distance - margin * sums.length.sqrt() - ROUNDING * sums.length;
        let lower_bounds: Buffer<f32> = floats::map(&self.sums, lower_bound);
        kernel::active().select(&lower_bounds, self.cutoff(bound), out);
    }
}
