//! How a family presents itself to the list of families.

use fastrand::Rng;

use super::classic::{self, Choice, Draw, Functions, Survey};
use super::hashing::Hashing;
use super::training::{Training, Tuning};
use crate::error::Result;
use crate::metric::{Metric, Space};

type Load = fn(&[u8], &Space) -> Option<Box<dyn Hashing>>;

/// One family's entry in the list of them.
pub(super) struct Definition {
    pub name: &'static str,
    pub suits: fn(Metric) -> bool,
    pub check: fn(&Tuning) -> Result<()>,
    pub fit: fn(&Training) -> Result<Box<dyn Hashing>>,
    pub load: Load,
    /// What a family with a collision formula offers besides.
    pub oblivious: Option<Oblivious>,
}

/// A family's planner and its functions, for use without an index.
#[derive(Clone, Copy)]
pub(crate) struct Oblivious {
    pub choose: fn(&Survey, &Tuning) -> Choice,
    pub draw: fn(usize, f64, &Survey, &mut Rng) -> Box<dyn Functions>,
}

impl Definition {
    /// The classic construction over a family's functions.
    pub const fn classic<F: Draw>(name: &'static str) -> Self {
        let oblivious = Some(Oblivious {
            choose: classic::choose::<F>,
            draw: |count, width, survey, random| Box::new(F::draw(count, width, survey, random)),
        });
        Self { name, suits: F::suits, check: |_| Ok(()), fit: classic::fit::<F>, load: classic::load::<F>, oblivious }
    }
}
