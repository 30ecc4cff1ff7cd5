//! A change of coordinates that keeps every dot product, and makes the sketches precise where queries look.
//!
//! A sketch errs in proportion to the length of the row times that of the query. Yet a model's queries may have nearly
//! all their length along a few directions in which the rows hardly vary. Stretching the rows along such a direction,
//! and shrinking queries by as much, changes no product and takes most of that length away.
//!
//! The directions are those in which sample queries are longest, if there are any, and else those in which the rows
//! vary least. What the rows share does not count, because a sketch is of a row less its centre. Any directions and
//! gains keep the products, so a poor choice costs only time.

use fastrand::Rng;

use super::Role;
use super::spectrum::{Moments, Spectrum, narrowness};
use crate::error::Result;
use crate::family::Training;
use crate::family::persist::Persist;
use crate::kernel::distance::dot;
use crate::kernel::{Buffer, floats};
use crate::storage::v2::functions as v2;

/// Each direction costs a query two passes over its coordinates. On a language model's states, stretching all 768
/// left as many rows to read as stretching this many.
const MOST_DIRECTIONS: usize = 32;
/// There is at most one direction for this many coordinates, so that stretching adds little to the rows' lengths.
const COORDINATES_PER_DIRECTION: usize = 16;
/// The moments take time in proportion to the cube of the dimension, which is some seconds at this one.
const LARGEST_DIMENSION: usize = 2048;
/// With this many rows for each coordinate, chance makes no variance look smaller than a sixth of what it is
/// (Marchenko and Pastur 1967).
const ROWS_PER_COORDINATE: usize = 3;
/// A direction is left alone unless it differs from the average by this factor, which is well beyond such chance.
const LEAST_CONTRAST: f64 = 16.0;
/// No gain is larger. A direction in which the rows are constant would otherwise stretch their rounding errors.
const LARGEST_GAIN: f64 = 100.0;
/// This many rows give their variance along a direction to within a tenth.
const ROWS_FOR_VARIANCES: usize = 256;
/// It takes this many sample queries to find each direction.
const QUERIES_PER_DIRECTION: usize = 8;
/// More would change the directions little.
const MOST_QUERIES: usize = 2048;

#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    /// Of unit length, and at right angles to each other.
    directions: Vec<Vec<f64>>,
    /// Rows are multiplied by each along its direction, and queries divided.
    gains: Vec<f64>,
}

impl Stretch {
    /// `None` if no direction stands out, or too little is known to tell.
    pub fn fit(training: &Training, random: &mut Rng) -> Result<Option<Self>> {
        let dimension = training.space.dimension;
        let count = MOST_DIRECTIONS.min(dimension / COORDINATES_PER_DIRECTION);
        // The moments and their factor may take a quarter of the memory.
        let is_affordable = 2 * dimension * dimension * size_of::<f64>() <= training.job.memory() / 4;
        if count == 0 || dimension > LARGEST_DIMENSION || !is_affordable {
            return Ok(None);
        }
        let queries = training.sample_queries(MOST_QUERIES)?;
        let stretch = if queries.len() >= QUERIES_PER_DIRECTION * count {
            let moments = Moments::of_directions(&queries, training.job)?;
            let mut spectrum = moments.largest(count, random);
            let rows = training.sample(ROWS_FOR_VARIANCES, random)?;
            for (contrast, narrowness) in spectrum.contrasts.iter_mut().zip(narrowness(&rows, &spectrum.directions)) {
                *contrast *= narrowness;
            }
            // The error's square goes as (the rows' variance × gain²) × (the queries' / gain²), summed over the
            // directions on each side. The fourth root of the queries' over the rows' makes that least.
            Self::new(spectrum, |contrast| contrast.powf(0.25))
        } else {
            let rows = training.sample(ROWS_PER_COORDINATE * dimension, random)?;
            if rows.len() < ROWS_PER_COORDINATE * dimension {
                return Ok(None);
            }
            let Some(spectrum) = Moments::about_mean(&rows, training.job)?.smallest(count / 2, random) else {
                return Ok(None);
            };
            // The rows then vary as much along each direction as along an average one.
            Self::new(spectrum, f64::sqrt)
        };
        Ok(Some(stretch).filter(|stretch| !stretch.gains.is_empty()))
    }

    fn new(spectrum: Spectrum, gain: impl Fn(f64) -> f64) -> Self {
        let mut stretch = Self { directions: Vec::new(), gains: Vec::new() };
        for (direction, contrast) in spectrum.directions.into_iter().zip(spectrum.contrasts) {
            if contrast >= LEAST_CONTRAST {
                stretch.directions.push(direction);
                stretch.gains.push(gain(contrast).min(LARGEST_GAIN));
            }
        }
        stretch
    }

    pub fn fits(&self, dimension: usize) -> bool {
        self.directions.len() == self.gains.len()
            && self.directions.iter().all(|direction| direction.len() == dimension)
            && self.directions.iter().flatten().all(|value| value.is_finite())
            && self.gains.iter().all(|gain| (1.0..=LARGEST_GAIN).contains(gain))
    }

    pub fn apply(&self, values: &[f64], role: Role) -> Buffer<f64> {
        let mut stretched = Buffer::padded(values, values.len());
        for (direction, &gain) in self.directions.iter().zip(&self.gains) {
            let factor = match role {
                Role::Row => gain,
                Role::Query => 1.0 / gain,
            };
            let change = (factor - 1.0) * dot(values, direction);
            floats::update(&mut stretched, direction, move |value, direction| value + change * direction);
        }
        stretched
    }
}

impl Persist for Stretch {
    type Frozen = v2::Stretch;

    fn to_frozen(&self) -> v2::Stretch {
        v2::Stretch { directions: self.directions.clone(), gains: self.gains.clone() }
    }

    fn from_frozen(frozen: v2::Stretch) -> Self {
        Self { directions: frozen.directions, gains: frozen.gains }
    }
}
