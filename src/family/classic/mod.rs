//! The classic construction: L tables, each keyed on K hashes drawn without looking at the data.
//!
//! A family of this kind only supplies its [`Functions`]. Keys, multi-probe, the stopping rule and the choice of K and
//! L are shared.

mod multi_probe;
mod planner;
mod sequence;
mod survey;

use fastrand::Rng;
pub(crate) use planner::Choice;
pub(crate) use survey::Survey;

use self::multi_probe::MultiProbe;
use self::sequence::Shape;
use super::geometry::{Gauge, Role};
use super::hashing::{Definition, Demand, Hashing, Probe};
use super::sketch::{Scanner, Sketch};
use super::{Training, Tuning};
use crate::error::Result;
use crate::limits;
use crate::metric::{Metric, Point, Space};
use crate::storage::{Entries, Stored};

/// Independent hash functions of one family.
pub(crate) trait Functions: Send + Sync {
    /// Whether these are `count` well-formed functions for this space.
    fn fits(&self, space: &Space, count: usize) -> bool;

    /// The chance that one function gives two items at this distance the same value.
    fn collision(&self, distance: f64) -> f64;

    /// How many values of each function a query considers.
    fn choices(&self) -> usize {
        2
    }

    fn locate(&self, point: &Point, role: Role) -> Location;

    /// Each function's value for a row.
    fn hash(&self, point: &Point) -> Vec<u32> {
        self.locate(point, Role::Row).values.into_iter().step_by(self.choices()).collect()
    }

    /// For each of the query's [`Location::values`], the chance that an item at `distance` has it.
    /// The default suits functions with two values, where nothing tells which are likelier to change.
    fn chances(&self, _query: &Location, distance: f64, out: &mut [f64]) {
        let same = self.collision(distance);
        out.as_chunks_mut().0.fill([same, 1.0 - same]);
    }
}

/// How a family's functions are made.
pub(super) trait Draw: Functions + Stored + 'static {
    /// The widths that the planner tries, in multiples of the near distance, if the functions have one.
    const WIDTHS: &[f64] = &[];

    fn suits(metric: Metric) -> bool;

    fn draw(count: usize, width: f64, survey: &Survey, random: &mut Rng) -> Self;
}

/// Where a point falls under some functions.
#[derive(Debug, Default)]
pub(crate) struct Location {
    /// For each function, the point's own value and then the likeliest others of a neighbour.
    pub values: Vec<u32>,
    /// What else [`Functions::chances`] needs: for each function, how near the point is to another value.
    pub margins: Vec<f64>,
    pub gauge: Gauge,
}

impl Location {
    /// For functions with two values.
    pub fn of_bits(bits: impl Iterator<Item = bool>) -> Self {
        Self { values: bits.flat_map(|bit| [bit, !bit]).map(u32::from).collect(), ..Self::default() }
    }
}

/// A family's planner and its functions, for use without an index.
#[derive(Clone, Copy)]
pub(crate) struct Oblivious {
    pub choose: fn(&Survey, &Tuning) -> Choice,
    pub draw: fn(usize, f64, &Survey, &mut Rng) -> Box<dyn Functions>,
}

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

pub(super) const fn definition<F: Draw>(name: &'static str) -> Definition {
    let oblivious = Oblivious {
        choose: planner::choose::<F>,
        draw: |count, width, survey, random| Box::new(F::draw(count, width, survey, random)),
    };
    Definition { name, suits: F::suits, check: |_| Ok(()), fit: fit::<F>, load: load::<F>, oblivious: Some(oblivious) }
}

fn fit<F: Draw>(training: &Training) -> Result<Box<dyn Hashing>> {
    let mut random = Rng::with_seed(training.tuning.seed);
    let sketch = Sketch::fit(training, &mut random.fork())?;
    let survey = Survey::of(training, &mut random.fork())?;
    let plan = planner::choose::<F>(&survey, training.tuning);
    let functions = F::draw(plan.tables * plan.hashes, plan.width.unwrap_or(0.0), &survey, &mut random);
    let (tables, hashes) = (plan.tables as u32, plan.hashes as u32);
    let layout = Layout { tables, hashes, near: survey.near, sketch, functions: functions.to_bytes()? };
    Ok(Box::new(Classic { layout, functions }))
}

fn load<F: Draw>(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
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

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let (shape, mut sketch) = (Shape { tables: self.tables(), hashes: self.hashes(), choices: 1 }, Vec::new());
        for (row, point) in rows {
            self.layout.sketch.write(point, &mut sketch);
            let values = self.functions.hash(point);
            (0..shape.tables).for_each(|table| entries.push(table, shape.own_key(table, &values), &sketch, *row));
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, demand: Demand) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let location = self.functions.locate(query, Role::Query);
        let probe = MultiProbe::new(&self.functions, location, &self.layout, demand);
        (Box::new(probe), self.layout.sketch.scanner(query, demand.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.layout.to_bytes()
    }
}
