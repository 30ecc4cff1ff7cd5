//! Data-dependent hashing: a row's key is the nearest of centres fitted by k-means.
//!
//! The second table sends each row to another near centre, chosen so that the two entries fail on different queries
//! (SOAR, Sun et al. 2023). No formula gives the recall, so it is calibrated.

mod centres;
mod kmeans;
mod probe;

use std::sync::OnceLock;

use fastrand::Rng;

use self::centres::Centres;
use self::probe::NearestCentres;
use super::definition::Definition;
use super::geometry::{Frame, Quantised, Role};
use super::hashing::{Demand, Hashing, Probe};
use super::sketch::{self, Scanner, Sketch, signs, sketch_words};
use super::{Training, Tuning};
use crate::error::{Result, ensure_option};
use crate::kernel::{Candidate, floats};
use crate::metric::{Metric, Point, Space};
use crate::record::ItemKind;
use crate::storage::{Entries, Stored};

pub(super) const DEFINITION: Definition = Definition { name: "learned", suits, check, fit, load, oblivious: None };

/// A query ranks every centre and scans a few lists, so the best number of buckets is in proportion to the root of the
/// rows times an entry's size over a centre's. For vectors this comes to about 3√n.
const BUCKETS_PER_ROOT: f64 = 6.5;
/// Sketches of fewer bytes than this are scanned faster than centres are ranked, so they get one bucket.
const ONE_BUCKET_BYTES: usize = 256 << 10;
/// With fewer rows, too few could be held out to calibrate on.
const ONE_BUCKET_ROWS: usize = 2048;
/// The second table chooses among about this many of the nearest centres.
const SECOND_CHOICES: usize = 8;
/// How much the second table minds a residual that points the same way as the first.
const PARALLEL_PENALTY: f32 = 1.5;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Learned {
    frame: Frame,
    centres: Centres,
    /// `None` stands for the signs of each row's residual from its bucket's centre.
    sketch: Option<Sketch>,
    tables: u32,
    /// The centres one after another, which only hashing rows needs.
    #[rkyv(with = rkyv::with::Skip)]
    unpacked: OnceLock<Vec<Vec<f32>>>,
}

fn suits(metric: Metric) -> bool {
    metric == Metric::Hamming || metric.item_kinds() == [ItemKind::Vector]
}

fn check(tuning: &Tuning) -> Result<()> {
    ensure_option!(
        tuning.tables.is_none_or(|tables| tables <= 2) && tuning.hashes.is_none_or(|hashes| hashes == 1),
        "the learned family has one hash in each of one or two tables; to set more, choose another family"
    );
    Ok(())
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let mut random = Rng::with_seed(training.tuning.seed);
    let frame = Frame::fit(training, &mut random)?;
    let Training { space, tuning, count: rows, .. } = *training;
    let sketch = (!sketch::has_signs(space)).then(|| Sketch::fit(training, &mut random)).transpose()?;
    let (centres, tables) = if rows < ONE_BUCKET_ROWS || rows * 4 * sketch_words(space) < ONE_BUCKET_BYTES {
        (Centres::new(&[Quantised::new(&vec![0.0; frame.width()])]), 1)
    } else {
        let entry_per_centre = (4 * sketch_words(space) + 4) as f64 / frame.width() as f64;
        let count = (BUCKETS_PER_ROOT * (rows as f64 * entry_per_centre.min(0.25)).sqrt()) as usize;
        let tables = tuning.tables.unwrap_or(tuning.most_tables(space, sketch_words(space)).min(2));
        (kmeans::fit(training, &frame, count, &mut random)?, tables as u32)
    };
    Ok(Box::new(Learned { frame, centres, sketch, tables, unpacked: OnceLock::new() }))
}

fn load(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
    let learned = Learned::from_bytes(bytes)?;
    let is_sound = learned.frame.fits(space)
        && learned.centres.fits(learned.frame.width())
        && learned.sketch.as_ref().map_or(sketch::has_signs(space), |sketch| sketch.fits(space));
    (is_sound && (1..=2).contains(&learned.tables)).then(|| Box::new(learned) as _)
}

impl Learned {
    fn unpacked(&self) -> &[Vec<f32>] {
        self.unpacked.get_or_init(|| self.centres.unpack())
    }

    fn residual(&self, placed: &[f32], centre: u32) -> Vec<f32> {
        let mut residual = placed.to_vec();
        floats::update(&mut residual, &self.unpacked()[centre as usize], |value, centre| value - centre);
        residual
    }

    /// The other centre with the least `|r₂|² + penalty × (r₂·r₁ / |r₁|)²`.
    fn second_centre(&self, placed: &[f32], first_residual: &[f32], others: &[Candidate]) -> Option<u32> {
        let penalty = PARALLEL_PENALTY / floats::dot(first_residual, first_residual).max(1e-20);
        let row_along = floats::dot(placed, first_residual);
        let cost = |other: &Candidate| {
            let along = row_along - floats::dot(&self.unpacked()[other.row() as usize], first_residual);
            other.lower_bound() + penalty * along * along
        };
        others.iter().map(|other| (cost(other), other.row())).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }
}

impl Hashing for Learned {
    fn tables(&self) -> usize {
        self.tables as usize
    }

    fn hashes(&self) -> usize {
        1
    }

    fn sketch_words(&self) -> usize {
        self.sketch.as_ref().map_or(signs::words(self.frame.width()), Sketch::words)
    }

    fn needs_calibration(&self) -> bool {
        self.centres.len() > 1
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let placed: Vec<_> = rows.iter().map(|(_, point)| self.frame.place(point, Role::Row).0).collect();
        let quantised: Vec<_> = placed.iter().map(|placed| Quantised::new(placed)).collect();
        let mut sketch = Vec::new();
        self.centres.for_each(&quantised, |at, distances| {
            let mut post = |table, centre: u32| {
                let residual = self.residual(&placed[at], centre);
                match &self.sketch {
                    None => signs::write(&residual, Some(&self.unpacked()[centre as usize]), &mut sketch),
                    Some(own) if table == 0 => own.write(&rows[at].1, &mut sketch),
                    Some(_) => {}
                }
                entries.push(table, centre, &sketch, rows[at].0);
                residual
            };
            let near = distances.nearest(SECOND_CHOICES);
            let first_residual = post(0, near[0].row());
            if self.tables == 2 {
                post(1, self.second_centre(&placed[at], &first_residual, &near[1..]).unwrap_or(near[0].row()));
            }
        });
    }

    fn probe<'a>(&'a self, query: &'a Point, demand: Demand) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let (placed, gauge) = self.frame.place(query, Role::Query);
        let quantised = Quantised::new(&placed);
        let probe = NearestCentres::new(self.centres.distances(&quantised), self.tables(), gauge, demand);
        let scanner = match &self.sketch {
            Some(sketch) => sketch.scanner(query, demand.errors()),
            None => Box::new(signs::Signs::new(&placed, &quantised, gauge, demand.errors())),
        };
        (Box::new(probe), scanner)
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.to_bytes()
    }
}
