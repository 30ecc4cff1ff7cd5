//! Data-dependent hashing: a row's key is the nearest of centres fitted by k-means.
//!
//! Each further table sends the row to another near centre, chosen so that its entries fail on different queries
//! (SOAR, Sun et al. 2023). No formula gives the recall, so it is calibrated.

mod centres;
mod groups;
mod kmeans;
mod probe;

use std::sync::OnceLock;

use fastrand::Rng;

use self::groups::Groups;
use self::probe::NearestCentres;
use super::definition::Definition;
use super::geometry::{Frame, Role};
use super::hashing::{Bucket, Hashing, Probe, SearchParams};
use super::sketch::{self, Scanner, Sketch, signs, sketch_words};
use super::{Training, Tuning};
use crate::error::{Result, ensure_option};
use crate::kernel::{Buffer, Quantised, floats};
use crate::metric::{Metric, Point, Space};
use crate::record::ItemKind;
use crate::storage::{Entries, Stored};

pub(super) const DEFINITION: Definition = Definition { name: "learned", suits, check, fit, load, oblivious: None };

/// Measuring more centres buys shorter lists, so the best number of buckets is in proportion to the root of the rows
/// times an entry's size over a centre's. For vectors this comes to about 4√n; twice or half that is little slower.
const BUCKETS_PER_ROOT: f64 = 11.0;
/// Entries of fewer bytes than this are scanned faster than centres are ranked, so they get one bucket.
const ONE_BUCKET_BYTES: usize = 256 << 10;
/// With fewer rows, too few could be held out to calibrate on.
const ONE_BUCKET_ROWS: usize = 2048;
const USUAL_TABLES: usize = 3;
const MOST_TABLES: u32 = 4;
/// The further tables choose among this many of the next nearest centres.
const CHOICES: usize = 11;
/// How much they mind a residual that points the same way as an earlier one.
const PARALLEL_PENALTY: f32 = 2.0;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Learned {
    frame: Frame,
    groups: Groups,
    /// `None` stands for the signs of each row's residual from its bucket's centre.
    sketch: Option<Sketch>,
    tables: u32,
    /// The centres one after another, which only hashing rows needs.
    #[rkyv(with = rkyv::with::Skip)]
    unpacked: OnceLock<Vec<f32>>,
}

fn suits(metric: Metric) -> bool {
    metric == Metric::Hamming || metric.item_kinds() == [ItemKind::Vector]
}

fn check(tuning: &Tuning) -> Result<()> {
    ensure_option!(
        tuning.tables.is_none_or(|tables| tables <= MOST_TABLES as usize)
            && tuning.hashes.is_none_or(|hashes| hashes == 1),
        "the learned family has one hash in each of up to {MOST_TABLES} tables; to set more, choose another family"
    );
    Ok(())
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let mut random = Rng::with_seed(training.tuning.seed);
    let frame = Frame::fit(training, &mut random)?;
    let Training { space, tuning, count: rows, .. } = *training;
    let sketch = (!sketch::has_signs(space)).then(|| Sketch::fit(training, &mut random)).transpose()?;
    let entry_bytes = 4 * (sketch_words(space) + 1);
    let (groups, tables) = if rows < ONE_BUCKET_ROWS || rows * entry_bytes < ONE_BUCKET_BYTES {
        (Groups::single(frame.width()), 1)
    } else {
        let entry_per_centre = entry_bytes as f64 / frame.width() as f64;
        let count = (BUCKETS_PER_ROOT * (rows as f64 * entry_per_centre.min(0.25)).sqrt()) as usize;
        let tables = tuning.tables.unwrap_or(tuning.most_tables(space, sketch_words(space)).min(USUAL_TABLES));
        (kmeans::fit(training, &frame, count, &mut random)?, tables as u32)
    };
    Ok(Box::new(Learned { frame, groups, sketch, tables, unpacked: OnceLock::new() }))
}

fn load(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
    let learned = Learned::from_bytes(bytes)?;
    let is_sound = learned.frame.fits(space)
        && learned.groups.fits(learned.frame.width())
        && learned.sketch.as_ref().map_or(sketch::has_signs(space), |sketch| sketch.fits(space));
    (is_sound && (1..=MOST_TABLES).contains(&learned.tables)).then(|| Box::new(learned) as _)
}

/// The tables are stored as one, so that a centre's entries in all of them are read as one list.
fn key(centre: u32, table: u32) -> u32 {
    MOST_TABLES * centre + table
}

impl Learned {
    fn centre(&self, number: u32) -> &[f32] {
        let (all, width) = (self.unpacked.get_or_init(|| self.groups.centres.unpack()), self.frame.width());
        &all[number as usize * width..][..width]
    }

    fn residual(&self, placed: &[f32], centre: u32) -> Buffer<f32> {
        let mut residual = Buffer::stale(placed.len());
        floats::update_with_two(&mut residual, placed, self.centre(centre), |_, value, centre| value - centre);
        residual
    }

    /// Adds `penalty × (r·residual / |residual|)²` to the cost of each centre, where `r` is the residual from it.
    fn penalise(&self, costs: &mut [(f32, u32)], placed: &[f32], residual: &[f32]) {
        let penalty = PARALLEL_PENALTY / floats::dot(residual, residual).max(1e-20);
        let row_along = floats::dot(placed, residual);
        for (cost, centre) in costs {
            *cost += penalty * (row_along - floats::dot(self.centre(*centre), residual)).powi(2);
        }
    }
}

impl Hashing for Learned {
    fn tables(&self) -> usize {
        1
    }

    fn hashes(&self) -> usize {
        1
    }

    fn sketch_words(&self) -> usize {
        self.sketch.as_ref().map_or(signs::words(self.frame.width()), Sketch::words)
    }

    fn needs_calibration(&self) -> bool {
        !self.groups.is_single()
    }

    fn centres(&self, space: &Space) -> Vec<Vec<f32>> {
        let all = if self.groups.is_single() { Vec::new() } else { self.groups.centres.unpack() };
        all.chunks_exact(self.frame.width()).map(|centre| self.frame.unplace(centre, space.dimension)).collect()
    }

    fn around(&self, centre: u32) -> Bucket {
        Bucket { table: 0, keys: Some([key(centre, 0), key(centre, MOST_TABLES - 1)]), value: None }
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let (mut sketch, mut costs) = (Vec::new(), Vec::new());
        for (row, point) in rows {
            let placed = self.frame.place(point, Role::Row).0;
            self.sketch.as_ref().inspect(|own| own.write(point, &mut sketch));
            let near = self.groups.rank(Quantised::new(&placed)).take(1 + CHOICES);
            costs.clear();
            costs.extend(near.map(|centre| (centre.lower_bound(), centre.row())));
            for table in 0..self.tables {
                let Some(best) = (0..costs.len()).min_by(|&a, &b| costs[a].0.total_cmp(&costs[b].0)) else { break };
                let (_, centre) = costs.swap_remove(best);
                let residual = self.residual(&placed, centre);
                if self.sketch.is_none() {
                    signs::write(&residual, Some(self.centre(centre)), &mut sketch);
                }
                entries.push(0, key(centre, table), &sketch, *row);
                if table + 1 < self.tables {
                    self.penalise(&mut costs, &placed, &residual);
                }
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let (placed, gauge) = self.frame.place(query, Role::Query);
        let quantised = Quantised::new(&placed);
        let scanner = match &self.sketch {
            Some(sketch) => sketch.scanner(query, params.errors()),
            None => Box::new(signs::Signs::new(&placed, &quantised, gauge, params.errors())),
        };
        (Box::new(NearestCentres::new(self.groups.rank(quantised), gauge, params)), scanner)
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.to_bytes()
    }
}
