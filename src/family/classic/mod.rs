//! The classic construction: L tables, each keyed on K hashes drawn without looking at the data.
//!
//! A family of this kind only supplies its [`Functions`]. Keys, multi-probe, the chance of a miss and the choice of K
//! and L are shared.

mod functions;
mod multi_probe;
mod planner;
mod profile;
mod sequence;

use fastrand::Rng;
pub(super) use functions::Draw;
pub(crate) use functions::{Functions, HashedPoint};
pub(crate) use planner::TablePlan;
pub(super) use planner::plan;
pub(crate) use profile::DataProfile;

use self::multi_probe::MultiProbe;
use self::sequence::KeyShape;
use super::Training;
use super::geometry::Role;
use super::hashing::{Hashing, Probe, SearchParams};
use super::persist::Persist;
use super::sketch::{Scanner, Sketch};
use crate::error::Result;
use crate::limits;
use crate::metric::{Point, Space};
use crate::storage::v1::functions as v1;
use crate::storage::{Entries, FormatVersion, Stored};

struct Classic<F> {
    tables: usize,
    hashes: usize,
    /// The distance that the tables were planned for.
    near: f64,
    sketch: Sketch,
    /// Those of the first table, then those of the second, and so on.
    functions: F,
}

pub(super) fn fit<F: Draw>(training: &Training) -> Result<Box<dyn Hashing>> {
    // The steps that sample rows get generators of their own, so that the functions do not depend on the rows' number.
    let mut random = Rng::with_seed(training.tuning.seed);
    let sketch = Sketch::fit(training, &mut random.fork())?;
    let profile = DataProfile::of(training, &mut random.fork())?;

    let TablePlan { tables, hashes, width, .. } = plan::<F>(&profile, training.tuning);
    let functions = F::draw(tables * hashes, width.unwrap_or(0.0), &profile, &mut random);
    Ok(Box::new(Classic { tables, hashes, near: profile.near, sketch, functions }))
}

pub(super) fn load<F: Draw>(bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Box<dyn Hashing>> {
    let frozen = match version {
        FormatVersion::V1 | FormatVersion::V2 | FormatVersion::V3 => v1::Classic::from_bytes(bytes)?,
    };
    let classic = Classic {
        tables: frozen.tables as usize,
        hashes: frozen.hashes as usize,
        near: frozen.near,
        sketch: Sketch::from_frozen(frozen.sketch),
        functions: F::deserialise(&frozen.functions, version)?,
    };
    let is_sound = (1..=limits::TABLES).contains(&classic.tables)
        && (1..=limits::HASHES).contains(&classic.hashes)
        && classic.sketch.fits(space)
        && classic.functions.fits(space, classic.tables * classic.hashes);
    if is_sound { Some(Box::new(classic)) } else { None }
}

impl<F: Draw> Hashing for Classic<F> {
    fn tables(&self) -> usize {
        self.tables
    }

    fn hashes(&self) -> usize {
        self.hashes
    }

    fn sketch_words(&self) -> usize {
        self.sketch.words()
    }

    fn probes_only_own_buckets(&self, params: SearchParams) -> bool {
        let Some(radius) = params.radius else { return false };
        if !self.functions.treats_queries_alike() {
            return false;
        }
        // An item at the radius is missed if each of the L tables has one of its K hashes differ: (1 - p^K)^L.
        let shares_a_key = self.functions.collision(radius).powf(self.hashes as f64);
        (1.0 - shares_a_key).powf(self.tables as f64) <= params.bucket_miss()
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        // A row has only its own value of each function.
        let shape = KeyShape { tables: self.tables, hashes: self.hashes, choices: 1 };
        let mut sketch = Vec::new();
        for (row, point) in rows {
            self.sketch.write(point, &mut sketch);
            let values = self.functions.hash(point);
            for table in 0..self.tables {
                entries.push(table, shape.own_key(table, &values), &sketch, *row);
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let hashed = self.functions.evaluate(query, Role::Query);
        let shape = KeyShape { tables: self.tables, hashes: self.hashes, choices: self.functions.choices() };
        let probe = MultiProbe::new(&self.functions, hashed, shape, self.near, params);
        (Box::new(probe), self.sketch.scanner(query, params.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        let frozen = v1::Classic {
            tables: self.tables as u32,
            hashes: self.hashes as u32,
            near: self.near,
            sketch: self.sketch.to_frozen(),
            functions: self.functions.serialise()?,
        };
        frozen.to_bytes()
    }
}
