//! Stored flats, with a point as the query.
//!
//! A flat has no end, so no bucket can hold it. Instead its distance is lifted to products. With `p` its nearest point
//! to the origin and `uᵢ` its directions,
//!
//! ```text
//! distance²  =  |q|² + |p|² - 2 p·q - Σ (uᵢ·q)²
//! ```
//!
//! One table sketches every flat's `p`, and one more each `uᵢ`. A query scans them all, and so its recall follows from
//! the sketches' formula, whatever the data.

use fastrand::Rng;

use super::definition::Definition;
use super::geometry::{Frame, Gauge, Role};
use super::hashing::{Bucket, Coverage, Hashing, Probe, ProbeState, SearchParams};
use super::sketch::Scanner;
use super::sketch::signs::{self, Signs};
use super::{Training, Tuning};
use crate::error::Result;
use crate::kernel::{self, Buffer, Candidate, LANES, List, Quantised, floats};
use crate::maths::standard_errors;
use crate::metric::{Point, Space};
use crate::storage::{Entries, Stored};

/// It is chosen by the setting for flats, and by no metric.
pub(super) const DEFINITION: Definition =
    Definition { name: "flats", suits: |_| false, check: Tuning::forbid_shape, fit, load, oblivious: None };

/// Covers the rounding of the sketches' factors, as a share of the squares that they enter.
const ROUNDING: f32 = 0.02;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Flats {
    frame: Frame,
    directions: u32,
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let frame = Frame::fit(training, &mut Rng::with_seed(training.tuning.seed))?;
    Ok(Box::new(Flats { frame, directions: training.space.flat.unwrap_or(0) as u32 }))
}

fn load(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
    let flats = Flats::from_bytes(bytes)?;
    (flats.frame.fits(space) && space.flat == Some(flats.directions as usize)).then(|| Box::new(flats) as _)
}

impl Hashing for Flats {
    fn tables(&self) -> usize {
        1 + self.directions as usize
    }

    fn hashes(&self) -> usize {
        0
    }

    fn sketch_words(&self) -> usize {
        signs::words(self.frame.width())
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let mut sketch = Vec::new();
        for (row, point) in rows {
            let mut foot = self.frame.place(point, Role::Row).0;
            for (table, direction) in (1..).zip(point.directions()) {
                let direction = self.frame.turn(direction);
                let along = floats::dot(&foot, &direction);
                floats::update(&mut foot, &direction, move |value, direction| value - along * direction);
                signs::write(&direction, None, &mut sketch);
                entries.push(table, 0, &sketch, *row);
            }
            signs::write(&foot, None, &mut sketch);
            entries.push(0, 0, &sketch, *row);
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let (placed, gauge) = self.frame.place(query, Role::Query);
        let signs = Signs::new(&placed, &Quantised::new(&placed), gauge, 0.0);
        let squared_norm = floats::dot(&placed, &placed);
        let spread = 2.0 * standard_errors(params.miss) as f32 * signs.product_error();
        let scanner = Products { signs, gauge, squared_norm, spread, sums: Vec::new(), products: Vec::new() };
        (Box::new(Tables(0..self.tables())), Box::new(scanner))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.to_bytes()
    }
}

struct Tables(std::ops::Range<usize>);

impl Probe for Tables {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        Coverage::Unknown
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        round.extend(self.0.by_ref().map(|table| Bucket { table, keys: None, value: Some(table as f32) }));
    }
}

struct Products {
    signs: Signs,
    gauge: Gauge,
    squared_norm: f32,
    /// The margin on a squared distance, for each unit of length in the query's nearest point of the flat.
    spread: f32,
    /// For each row, its squared distance less `|q|²`, and the square of that length. NaN if it is in no table.
    sums: Vec<[f32; 2]>,
    products: Vec<Candidate>,
}

impl Scanner for Products {
    fn cutoff(&self, bound: f64) -> f32 {
        self.gauge.squared(bound) as f32 * (1.0 + ROUNDING)
    }

    fn start(&mut self, rows: usize) {
        self.sums = vec![[f32::NAN; 2]; rows.next_multiple_of(LANES)];
    }

    fn scan(&mut self, list: List, table: Option<f32>, _bound: f64, _out: &mut Vec<Candidate>) {
        self.products.clear();
        self.signs.products(list, &mut self.products);
        for (found, squared_length) in self.products.iter().zip(list.offsets()) {
            let Some(sums) = self.sums.get_mut(found.row() as usize) else { continue };
            let product = squared_length - found.lower_bound();
            *sums = if table == Some(0.0) {
                [squared_length - 2.0 * product, squared_length]
            } else {
                [sums[0] - product * product, sums[1] + product * product]
            };
        }
    }

    fn end_round(&mut self, bound: f64, out: &mut Vec<Candidate>) {
        let (squared_norm, spread) = (self.squared_norm, self.spread);
        let lower_bound =
            move |[sum, squared]: [f32; 2]| squared_norm + sum - spread * squared.sqrt() - ROUNDING * squared;
        let lower_bounds: Buffer<f32> = floats::map(&self.sums, lower_bound);
        kernel::active().select(&lower_bounds, self.cutoff(bound), out);
    }
}
