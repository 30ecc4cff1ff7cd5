//! The slot on a random line, shifted and cut into equal lengths (Datar et al. 2004).
//!
//! With p-stable coordinates for the line, the gap between two projections is their Lp distance times one more
//! p-stable variable.

mod distribution;

use fastrand::Rng;

use self::distribution::Stable;
use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::Role;
use super::persist::Persist;
use crate::kernel::distance::dot;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<Lines>("p-stable");

/// The slots that a query considers, counted from its own towards the nearer edge.
const SLOTS: [i64; 5] = [0, 1, -1, 2, -2];
/// The collision chance is a mean over this many positions in a slot. Fewer would blur the edge, near which all the
/// misses of a close pair lie.
const POSITIONS: u32 = 512;
/// Keeps a distance of zero from being divided by, as a share of the width.
const LEAST_DISTANCE: f64 = 1e-9;

struct Lines {
    distribution: Stable,
    /// The length of a slot.
    width: f64,
    /// One line after another, divided by the width.
    directions: Vec<f64>,
    /// From 0 to 1.
    shifts: Vec<f64>,
}

impl Draw for Lines {
    /// Narrow slots part neighbours, and wide ones need long keys. The first is kept if no plan reaches the recall.
    const WIDTHS: &[f64] = &[4.0, 2.5, 6.0, 10.0];

    fn suits(geometry: Geometry) -> bool {
        use Geometry::*;

        match geometry {
            Euclidean | Lp(_) => true,
            Angular | InnerProduct | Hamming | Jaccard | SparseAngular | Edit => false,
        }
    }

    fn draw(count: usize, width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        let space = &profile.space;
        debug_assert!(Self::suits(space.metric.geometry()), "only those geometries have an exponent");
        let distribution = Stable::new(space.metric.exponent().unwrap_or(2.0));
        let directions = (0..count * space.dimension).map(|_| distribution.draw(random) / width).collect();
        let shifts = (0..count).map(|_| random.f64()).collect();
        Self { distribution, width, directions, shifts }
    }
}

impl Functions for Lines {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.shifts.len() == count && self.directions.len() == count * space.dimension && self.distribution.is_sound()
    }

    /// Two points share a slot unless the gap between them passes one of its two edges, which lie anywhere alike.
    fn collision(&self, distance: f64) -> f64 {
        let passes_edge = |step: u32| {
            let to_edge = (f64::from(step) + 0.5) / f64::from(POSITIONS) * self.width;
            self.distribution.tail(to_edge / distance)
        };
        1.0 - 2.0 * (0..POSITIONS).map(passes_edge).sum::<f64>() / f64::from(POSITIONS)
    }

    fn choices(&self) -> usize {
        SLOTS.len()
    }

    /// A margin is the way to the nearer edge, in slots.
    fn evaluate(&self, point: &Point, _role: Role) -> HashedPoint {
        let coordinates = point.coordinates();
        let mut hashed = HashedPoint::default();
        for (direction, shift) in self.directions.chunks(coordinates.len()).zip(&self.shifts) {
            let position = dot(direction, coordinates) + shift;
            let slot = position.floor();
            let within = position - slot;
            let towards_nearer = if within < 0.5 { -1 } else { 1 };
            hashed.values.extend(SLOTS.map(|step| (slot as i64).wrapping_add(step * towards_nearer) as u32));
            hashed.margins.push(within.min(1.0 - within));
        }
        hashed
    }

    fn chances(&self, query: &HashedPoint, distance: f64, out: &mut [f64]) {
        // The length of a slot, in units of the distribution.
        let slot = self.width / (distance * self.distribution.caution()).max(LEAST_DISTANCE * self.width);
        // The chances of passing an edge, and each of the two beyond it.
        let passes = |edge: f64| [0.0, 1.0, 2.0].map(|further| self.distribution.tail((edge + further) * slot));

        for (&margin, chances) in query.margins.iter().zip(out.as_chunks_mut().0) {
            let near = passes(margin);
            let far = passes(1.0 - margin);
            // An item is in a slot if it passes the edge before it and not the one after. The order is that of `SLOTS`.
            *chances = [1.0 - near[0] - far[0], near[0] - near[1], far[0] - far[1], near[1] - near[2], far[1] - far[2]];
        }
    }
}

impl Persist for Lines {
    type Frozen = v1::PStable;

    fn to_frozen(&self) -> v1::PStable {
        v1::PStable {
            distribution: self.distribution.to_frozen(),
            width: self.width,
            directions: self.directions.clone(),
            shifts: self.shifts.clone(),
        }
    }

    fn from_frozen(frozen: v1::PStable) -> Self {
        Self {
            distribution: Stable::from_frozen(frozen.distribution),
            width: frozen.width,
            directions: frozen.directions,
            shifts: frozen.shifts,
        }
    }
}
