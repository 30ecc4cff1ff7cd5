//! How a family presents itself to the list of families.

use fastrand::Rng;

use super::classic::{self, DataProfile, Draw, Functions, TablePlan};
use super::hashing::Hashing;
use super::training::{Training, Tuning};
use crate::error::Result;
use crate::metric::{Geometry, Space};
use crate::storage::FormatVersion;

type Load = fn(&[u8], FormatVersion, &Space) -> Option<Box<dyn Hashing>>;

/// One family's entry in the list of them.
pub(super) struct Definition {
    pub name: &'static str,
    /// A family names the geometries that it can hash, so a new one is refused until some family takes it on.
    pub suits: fn(Geometry) -> bool,
    /// Refuses a number of tables or hashes that it cannot have.
    pub check: fn(&Tuning) -> Result<()>,
    pub fit: fn(&Training) -> Result<Box<dyn Hashing>>,
    /// Reads what [`Hashing::encode`] wrote, and checks all that the other methods would index or divide by.
    pub load: Load,
    /// What a family with a collision formula offers besides.
    pub oblivious: Option<Oblivious>,
}

/// A data-oblivious family's planner and its functions, for use without an index.
#[derive(Clone, Copy)]
pub(crate) struct Oblivious {
    pub plan: fn(&DataProfile, &Tuning) -> TablePlan,
    /// As [`Draw::draw`].
    pub draw: fn(usize, f64, &DataProfile, &mut Rng) -> Box<dyn Functions>,
}

impl Definition {
    /// The classic construction over a family's functions.
    pub const fn classic<F: Draw>(name: &'static str) -> Self {
        let oblivious = Some(Oblivious {
            plan: classic::plan::<F>,
            draw: |count, width, profile, random| Box::new(F::draw(count, width, profile, random)),
        });
        Self { name, suits: F::suits, check: |_| Ok(()), fit: classic::fit::<F>, load: classic::load::<F>, oblivious }
    }
}
