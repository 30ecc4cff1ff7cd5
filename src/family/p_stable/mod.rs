//! The slot on a random line, shifted and cut into equal lengths (Datar et al. 2004).
//!
//! With p-stable coordinates for the line, the gap between two projections is their Lp distance times one more
//! p-stable variable.

mod distribution;

use fastrand::Rng;

use self::distribution::Stable;
use super::classic::{Draw, Functions, Location, Survey};
use super::definition::Definition;
use super::geometry::Role;
use crate::kernel::distance::dot;
use crate::metric::{Metric, Point, Space};

pub(super) const DEFINITION: Definition = Definition::classic::<Lines>("p-stable");

/// The slots that a query considers, counted from its own towards the nearer edge.
const SLOTS: [i64; 5] = [0, 1, -1, 2, -2];

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Lines {
    distribution: Stable,
    width: f64,
    /// One line after another, divided by the width.
    directions: Vec<f64>,
    /// From 0 to 1.
    shifts: Vec<f64>,
}

impl Draw for Lines {
    const WIDTHS: &[f64] = &[4.0, 2.5, 6.0, 10.0];

    fn suits(metric: Metric) -> bool {
        metric.exponent().is_some()
    }

    fn draw(count: usize, width: f64, survey: &Survey, random: &mut Rng) -> Self {
        let distribution = Stable::new(survey.space.metric.exponent().unwrap_or(2.0));
        let directions = (0..count * survey.space.dimension).map(|_| distribution.draw(random) / width).collect();
        Self { distribution, width, directions, shifts: (0..count).map(|_| random.f64()).collect() }
    }
}

impl Functions for Lines {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.shifts.len() == count && self.directions.len() == count * space.dimension && self.distribution.is_sound()
    }

    /// Two points share a slot unless the gap between them passes one of its edges, which lie anywhere alike.
    fn collision(&self, distance: f64) -> f64 {
        const STEPS: u32 = 512;
        let crosses =
            |step: u32| self.distribution.tail((f64::from(step) + 0.5) / f64::from(STEPS) * self.width / distance);
        1.0 - 2.0 * (0..STEPS).map(crosses).sum::<f64>() / f64::from(STEPS)
    }

    fn choices(&self) -> usize {
        SLOTS.len()
    }

    fn locate(&self, point: &Point, _role: Role) -> Location {
        let (coordinates, mut location) = (point.coordinates(), Location::default());
        for (direction, shift) in self.directions.chunks(coordinates.len()).zip(&self.shifts) {
            let position = dot(direction, coordinates) + shift;
            let (slot, within) = (position.floor(), position - position.floor());
            let nearer = if within < 0.5 { -1 } else { 1 };
            location.values.extend(SLOTS.map(|step| (slot as i64).wrapping_add(step * nearer) as u32));
            location.margins.push(within.min(1.0 - within));
        }
        location
    }

    fn chances(&self, query: &Location, distance: f64, out: &mut [f64]) {
        let slot = self.width / (distance * self.distribution.caution()).max(1e-9 * self.width);
        for (margin, chances) in query.margins.iter().zip(out.as_chunks_mut().0) {
            let beyond = |edge: f64| [0.0, 1.0, 2.0].map(|further| self.distribution.tail((edge + further) * slot));
            let (near, far) = (beyond(*margin), beyond(1.0 - margin));
            *chances = [1.0 - near[0] - far[0], near[0] - near[1], far[0] - far[1], near[1] - near[2], far[1] - far[2]];
        }
    }
}
