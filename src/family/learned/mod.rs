//! Data-dependent hashing: a row's key is the nearest of centres fitted by k-means.
//!
//! Each further table sends the row to another near centre, chosen so that its entries fail on different queries
//! (SOAR, Sun et al. 2023). No formula gives the recall, so a search stops by calibration and by its own evidence.

mod centres;
mod groups;
mod kmeans;
pub(crate) mod links;
mod probe;

use std::sync::OnceLock;

use fastrand::Rng;

use self::groups::Groups;
use self::links::Linker;
use self::probe::NearestCentres;
use super::definition::Definition;
use super::geometry::{Stretch, Transform};
use super::hashing::{Bucket, Centred, Hashing, Probe, Residuals, RowSketcher, SearchParams};
use super::persist::Persist;
use super::sketch::signs::{self, SignScanner};
use super::sketch::{self, Scanner, Sketch, sketch_words};
use super::{Training, Tuning};
use crate::error::{Result, ensure_option};
use crate::kernel::{Buffer, Quantised, floats};
use crate::maths::median;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;
use crate::storage::v2::functions as v2;
use crate::storage::{Entries, FormatVersion, Stored};

pub(super) const DEFINITION: Definition = Definition { name: "learned", suits, check, fit, load, oblivious: None };

/// With b buckets a query reads about b centres, and lists of n / b entries. The sum is least where b is in proportion
/// to √(n × an entry's size / a centre's). For vectors this factor makes that about 4√n; twice or half that is little
/// slower.
const BUCKETS_PER_ROOT: f64 = 11.0;
/// Larger entries, such as cells, earn no more buckets than this share gives, because each centre also costs time to
/// fit.
const MOST_ENTRY_PER_CENTRE: f64 = 0.25;
/// Entries of fewer bytes than this are scanned faster than centres are ranked, so they get one bucket.
const ONE_BUCKET_BYTES: usize = 256 << 10;
/// With fewer rows, too few could be held out to calibrate on.
const ONE_BUCKET_ROWS: usize = 2048;
/// A third table reaches the same recall from fewer lists than two. Each takes as much space as the first.
const USUAL_TABLES: usize = 3;
/// Stored keys are spaced by this, so it is part of the format.
const MOST_TABLES: u32 = 4;
/// A row's tables choose among this many of its nearest centres. Each costs a product for every table, and farther
/// ones would seldom win.
const CHOICES: usize = 12;
/// How much a further table minds a residual that points the same way as an earlier one: SOAR's λ. At zero it would
/// take the next nearest centre, which fails on the same queries. Far higher, it would take distant centres.
const PARALLEL_PENALTY: f32 = 2.0;
/// The mean of this many squared residuals is within a few percent.
const RESIDUAL_SAMPLE: usize = 256;
/// In that mean, a squared residual counts as at most this many times the median.
const LONGEST_RESIDUAL: f64 = 10.0;
/// Keeps a row that lies on its centre from dividing by zero.
const LEAST_SQUARED_RESIDUAL: f32 = 1e-20;

struct Learned {
    transform: Transform,
    groups: Groups,
    /// `None` stands for the signs of each row's residual from its bucket's centre.
    sketch: Option<Sketch>,
    tables: u32,
    residuals: Residuals,
    /// The centres one after another, which only hashing rows needs.
    unpacked: OnceLock<Vec<f32>>,
}

/// A centre that a row's next table could choose.
struct Choice {
    centre: u32,
    /// The squared residual from it, plus the penalties of the tables so far.
    cost: f32,
}

fn suits(geometry: Geometry) -> bool {
    use Geometry::*;

    match geometry {
        Euclidean | Angular | InnerProduct | Lp(_) | Hamming => true,
        Jaccard | SparseAngular | Edit => false,
    }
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
    let Training { space, tuning, count: rows, .. } = *training;
    let mut random = Rng::with_seed(tuning.seed);
    // Under any other metric a stretch would part a query from the row that is its copy.
    let has_products = space.metric.geometry() == Geometry::InnerProduct;
    let stretch = if has_products { Stretch::fit(training, &mut random)? } else { None };
    let transform = Transform::fit_after(stretch, training, &mut random)?;
    let sketch = if sketch::has_signs(space) { None } else { Some(Sketch::fit(training, &mut random)?) };

    // An entry is a sketch and a row.
    let entry_bytes = size_of::<u32>() * (sketch_words(space) + 1);
    if rows < ONE_BUCKET_ROWS || rows * entry_bytes < ONE_BUCKET_BYTES {
        let groups = Groups::single(transform.width());
        return Ok(Box::new(Learned::new(transform, groups, sketch, 1)));
    }

    // A centre takes a byte a coordinate.
    let entry_per_centre = (entry_bytes as f64 / transform.width() as f64).min(MOST_ENTRY_PER_CENTRE);
    let buckets = (BUCKETS_PER_ROOT * (rows as f64 * entry_per_centre).sqrt()) as usize;
    let groups = kmeans::fit(training, &transform, buckets, &mut random)?;
    let tables = tuning.tables.unwrap_or(tuning.most_tables(space, sketch_words(space)).min(USUAL_TABLES));
    let mut learned = Learned::new(transform, groups, sketch, tables as u32);
    learned.residuals = learned.measure_residuals(&training.sample(RESIDUAL_SAMPLE, &mut random)?);
    Ok(Box::new(learned))
}

fn load(bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Box<dyn Hashing>> {
    let learned = Learned::deserialise(bytes, version)?;
    let sketch_fits = match &learned.sketch {
        Some(sketch) => sketch.fits(space),
        None => sketch::has_signs(space),
    };
    let is_sound = sketch_fits
        && learned.residuals.squared_length >= 0.0
        && learned.residuals.dimension >= 1.0
        && learned.transform.fits(space)
        && learned.groups.fits(learned.transform.width())
        && (1..=MOST_TABLES).contains(&learned.tables);
    if is_sound { Some(Box::new(learned)) } else { None }
}

/// The tables are stored as one, so that a centre's entries in all of them are read as one list.
fn key(centre: u32, table: u32) -> u32 {
    debug_assert!(table < MOST_TABLES);
    MOST_TABLES * centre + table
}

impl Learned {
    fn new(transform: Transform, groups: Groups, sketch: Option<Sketch>, tables: u32) -> Self {
        Self { transform, groups, sketch, tables, residuals: Residuals::UNKNOWN, unpacked: OnceLock::new() }
    }

    fn centre(&self, number: u32) -> &[f32] {
        let all = self.unpacked.get_or_init(|| self.groups.centres.unpack());
        let width = self.transform.width();
        &all[number as usize * width..][..width]
    }

    fn residual(&self, coordinates: &[f32], centre: u32) -> Buffer<f32> {
        let mut residual = Buffer::stale(coordinates.len());
        floats::update_with_two(&mut residual, coordinates, self.centre(centre), |_, value, centre| value - centre);
        residual
    }

    fn measure_residuals(&self, rows: &[Point]) -> Residuals {
        let mut squared_lengths = Vec::new();
        let mut directions = Vec::new();
        for row in rows {
            let coordinates = self.transform.apply_to_row(row);
            let Some(centre) = self.groups.rank(Quantised::new(&coordinates)).next() else { continue };
            let residual = self.residual(&coordinates, centre.row());
            let squared_length = floats::dot(&residual, &residual).max(LEAST_SQUARED_RESIDUAL);
            squared_lengths.push(f64::from(squared_length));
            directions.push(floats::map(&residual, move |value| value / squared_length.sqrt()));
        }

        // No outlier may count for more than a few usual rows.
        let longest = LONGEST_RESIDUAL * median(&mut squared_lengths);
        let total: f64 = squared_lengths.iter().map(|squared| squared.min(longest)).sum();
        // Between two random directions of n, the mean squared cosine is 1/n.
        let mut pairs = 0.0;
        let mut squared_cosines = 0.0;
        for (at, direction) in directions.iter().enumerate() {
            for earlier in &directions[..at] {
                pairs += 1.0;
                squared_cosines += floats::dot(direction, earlier).powi(2);
            }
        }
        Residuals {
            squared_length: (total / squared_lengths.len().max(1) as f64) as f32,
            dimension: (pairs / squared_cosines).max(1.0),
        }
    }

    /// Adds `λ (r·residual)² / |residual|²` to the cost of each choice, where `r` is the row less that centre.
    ///
    /// An entry is missed by queries that lie along its residual, since its centre seems far to those. So the next
    /// entry should have a residual across this one.
    fn penalise(&self, choices: &mut [Choice], coordinates: &[f32], residual: &[f32]) {
        let penalty = PARALLEL_PENALTY / floats::dot(residual, residual).max(LEAST_SQUARED_RESIDUAL);
        let row_along = floats::dot(coordinates, residual);
        for choice in choices {
            let centre_along = floats::dot(self.centre(choice.centre), residual);
            choice.cost += penalty * (row_along - centre_along).powi(2);
        }
    }
}

/// Removes the choice that costs least, and gives its centre.
fn take_cheapest(choices: &mut Vec<Choice>) -> Option<u32> {
    let (at, _) = choices.iter().enumerate().min_by(|(_, a), (_, b)| a.cost.total_cmp(&b.cost))?;
    Some(choices.swap_remove(at).centre)
}

impl Hashing for Learned {
    fn tables(&self) -> usize {
        1
    }

    fn hashes(&self) -> usize {
        1
    }

    fn sketch_words(&self) -> usize {
        self.sketch.as_ref().map_or(signs::words(self.transform.width()), Sketch::words)
    }

    fn centred(&self) -> Option<&dyn Centred> {
        (!self.groups.is_single()).then_some(self as _)
    }

    fn row_sketcher(&self) -> Option<&dyn RowSketcher> {
        Some(self)
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let mut words = Vec::new();
        let mut choices = Vec::new();
        for (row, point) in rows {
            let coordinates = self.transform.apply_to_row(point);
            // Signs depend on the centre, and are written for each table. Any other sketch serves them all.
            if let Some(sketch) = &self.sketch {
                sketch.write(point, &mut words);
            }

            let nearest = self.groups.rank(Quantised::new(&coordinates)).take(CHOICES);
            choices.clear();
            choices.extend(nearest.map(|centre| Choice { centre: centre.row(), cost: centre.lower_bound() }));

            for table in 0..self.tables {
                let Some(centre) = take_cheapest(&mut choices) else { break };
                let residual = self.residual(&coordinates, centre);
                if self.sketch.is_none() {
                    signs::write(&residual, Some(self.centre(centre)), &mut words);
                }
                entries.push(0, key(centre, table), &words, *row);
                if table + 1 < self.tables {
                    self.penalise(&mut choices, &coordinates, &residual);
                }
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let (coordinates, distance_map) = self.transform.apply_to_query(query);
        let quantised = Quantised::new(&coordinates);
        let scanner = match &self.sketch {
            Some(sketch) => sketch.scanner(query, params.errors()),
            None => {
                let residual = self.residuals.are_known().then_some(self.residuals.squared_length);
                Box::new(SignScanner::new(&coordinates, &quantised, distance_map, params.errors(), residual))
            }
        };
        let probe = NearestCentres::new(self, quantised, distance_map, params);
        (Box::new(probe), scanner)
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.serialise()
    }
}

impl Centred for Learned {
    fn linker(&self) -> Option<Linker<'_>> {
        self.transform.suits_links().then_some(Linker(self))
    }

    fn residuals(&self) -> Residuals {
        self.residuals
    }

    fn centres(&self, space: &Space) -> Vec<Vec<f32>> {
        let all = self.groups.centres.unpack();
        all.chunks_exact(self.transform.width()).map(|centre| self.transform.invert(centre, space.dimension)).collect()
    }

    fn around(&self, centre: u32) -> Bucket {
        Bucket { table: 0, keys: Some([key(centre, 0), key(centre, MOST_TABLES - 1)]), value: None }
    }
}

/// Signs are taken from the origin, which is the mean of the rows. A centre of the row's own would make them a little
/// more precise, but the query would have to be measured against it.
impl RowSketcher for Learned {
    fn sketch(&self, row: &Point, out: &mut Vec<u32>) {
        match &self.sketch {
            Some(sketch) => sketch.write(row, out),
            None => signs::write(&self.transform.apply_to_row(row), None, out),
        }
    }

    fn scanner(&self, query: &Point, errors: f32) -> Box<dyn Scanner> {
        match &self.sketch {
            Some(sketch) => sketch.scanner(query, errors),
            None => Box::new(SignScanner::for_query(query, &self.transform, errors)),
        }
    }
}

impl Persist for Learned {
    type Frozen = v2::Learned;

    fn to_frozen(&self) -> v2::Learned {
        let unstretched = v1::Learned {
            transform: self.transform.to_frozen(),
            groups: self.groups.to_frozen(),
            sketch: self.sketch.as_ref().map(Sketch::to_frozen),
            tables: self.tables,
        };
        v2::Learned {
            unstretched,
            stretch: self.transform.stretch.as_ref().map(Stretch::to_frozen),
            mean_squared_residual: self.residuals.squared_length,
            residual_dimension: self.residuals.dimension,
        }
    }

    fn from_frozen(frozen: v2::Learned) -> Self {
        let v1::Learned { transform, groups, sketch, tables } = frozen.unstretched;
        let mut transform = Transform::from_frozen(transform);
        transform.stretch = frozen.stretch.map(Stretch::from_frozen);
        let learned = Self::new(transform, Groups::from_frozen(groups), sketch.map(Sketch::from_frozen), tables);
        let residuals =
            Residuals { squared_length: frozen.mean_squared_residual, dimension: frozen.residual_dimension };
        Self { residuals, ..learned }
    }

    fn deserialise(bytes: &[u8], version: FormatVersion) -> Option<Self> {
        let frozen = match version {
            FormatVersion::V1 => v2::Learned {
                unstretched: Stored::from_bytes(bytes)?,
                stretch: None,
                mean_squared_residual: Residuals::UNKNOWN.squared_length,
                residual_dimension: Residuals::UNKNOWN.dimension,
            },
            FormatVersion::V2 | FormatVersion::V3 => Stored::from_bytes(bytes)?,
        };
        Some(Self::from_frozen(frozen))
    }
}
