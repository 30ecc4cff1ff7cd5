//! The classic construction: L tables, each keyed on K hashes drawn without looking at the data.
//!
//! A family of this kind only supplies its [`Functions`]. Keys, multi-probe, the stopping rule and the choice of K and
//! L are shared.

mod functions;
mod multi_probe;
mod planner;
mod sequence;
mod survey;

use fastrand::Rng;
pub(super) use functions::Draw;
pub(crate) use functions::{Functions, Location};
pub(crate) use planner::Choice;
pub(super) use planner::choose;
pub(crate) use survey::Survey;

use self::multi_probe::MultiProbe;
use self::sequence::KeyShape;
use super::Training;
use super::geometry::Role;
use super::hashing::{Hashing, Probe, SearchParams};
use super::sketch::{Scanner, Sketch};
use crate::error::Result;
use crate::limits;
use crate::metric::{Point, Space};
use crate::storage::{Entries, Stored};

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Layout {
    tables: u32,
    hashes: u32,
    /// The distance that the tables were planned for.
    near: f64,
    sketch: Sketch,
    functions: Vec<u8>,
}

struct Classic<F> {
    layout: Layout,
    functions: F,
}

pub(super) fn fit<F: Draw>(training: &Training) -> Result<Box<dyn Hashing>> {
    let mut random = Rng::with_seed(training.tuning.seed);
    let sketch = Sketch::fit(training, &mut random.fork())?;
    let survey = Survey::of(training, &mut random.fork())?;
    let plan = choose::<F>(&survey, training.tuning);
    let functions = F::draw(plan.tables * plan.hashes, plan.width.unwrap_or(0.0), &survey, &mut random);
    let (tables, hashes) = (plan.tables as u32, plan.hashes as u32);
    let layout = Layout { tables, hashes, near: survey.near, sketch, functions: functions.to_bytes()? };
    Ok(Box::new(Classic { layout, functions }))
}

pub(super) fn load<F: Draw>(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
    let mut layout = Layout::from_bytes(bytes)?;
    let functions = F::from_bytes(&std::mem::take(&mut layout.functions))?;
    let classic = Classic { layout, functions };
    let is_sound = (1..=limits::TABLES).contains(&classic.tables())
        && (1..=limits::HASHES).contains(&classic.hashes())
        && classic.layout.sketch.fits(space)
        && classic.functions.fits(space, classic.tables() * classic.hashes());
    is_sound.then(|| Box::new(classic) as _)
}

impl<F: Functions> Hashing for Classic<F> {
    fn tables(&self) -> usize {
        self.layout.tables as usize
    }

    fn hashes(&self) -> usize {
        self.layout.hashes as usize
    }

    fn sketch_words(&self) -> usize {
        self.layout.sketch.words()
    }

    fn stays_home(&self, params: SearchParams) -> bool {
        let miss =
            |radius| (1.0 - self.functions.collision(radius).powf(self.hashes() as f64)).powf(self.tables() as f64);
        self.functions.treats_queries_alike()
            && params.radius.is_some_and(|radius| miss(radius) <= params.bucket_miss())
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let (shape, mut sketch) = (KeyShape { tables: self.tables(), hashes: self.hashes(), choices: 1 }, Vec::new());
        for (row, point) in rows {
            self.layout.sketch.write(point, &mut sketch);
            let values = self.functions.hash(point);
            (0..shape.tables).for_each(|table| entries.push(table, shape.own_key(table, &values), &sketch, *row));
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let location = self.functions.locate(query, Role::Query);
        let shape = KeyShape { tables: self.tables(), hashes: self.hashes(), choices: self.functions.choices() };
        let probe = MultiProbe::new(&self.functions, location, shape, self.layout.near, params);
        (Box::new(probe), self.layout.sketch.scanner(query, params.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.layout.to_bytes()
    }
}
