//! Rotate, then take the position and sign of the largest coordinate (Andoni et al. 2015).
//!
//! Each hash looks at 32 coordinates of a rotation, so one rotation serves several, and a key grows six bits at a time
//! whatever the dimension. The collision chance has no closed form, so it is tabulated by simulation.

use std::f64::consts::PI;
use std::sync::LazyLock;

use fastrand::Rng;

use super::classic::{DataProfile, Draw, Functions, HashedPoint};
use super::definition::Definition;
use super::geometry::{Reduction, Role, Rotation};
use super::persist::Persist;
use crate::maths::gaussian;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;

pub(super) const DEFINITION: Definition = Definition::classic::<Polytopes>("cross-polytope");

/// The coordinates that one hash looks at. More would part near from far better, but leave the planner coarser steps.
const AXES: usize = 32;
/// A vertex is numbered 2 × its axis, plus 1 on the negative side.
const VERTEX_MASK: u32 = 2 * AXES as u32 - 1;
/// A query considers this many of its largest coordinates. A neighbour's largest is seldom in the smaller half.
const CHOICES: usize = 16;
/// Narrower than this, the runs of one rotation would be far from independent.
const LEAST_WIDTH: usize = 8 * AXES;
/// One more than a sketch takes, because the largest coordinate lies in the tail, which is the last to turn Gaussian.
const ROTATION_ROUNDS: usize = 3;
/// Steps of under four degrees, between which the chances are taken to be straight.
const ANGLE_STEPS: usize = 48;
/// These leave each chance a standard error of 0.0035 at most. Every process that draws functions runs them once.
const TRIALS: usize = 20_000;

/// For one angle, the chance that one vector's hash is the other's first, second... choice.
type Chances = [f64; CHOICES];

/// At even steps of angle from 0 to π.
static CHANCES: LazyLock<Vec<Chances>> = LazyLock::new(simulate);

/// After a random rotation a query is a Gaussian vector, and an item at angle θ is `cos θ` times that plus `sin θ`
/// times another.
fn simulate() -> Vec<Chances> {
    let mut random = Rng::with_seed(1);
    let mut table = vec![[0.0; CHOICES]; ANGLE_STEPS + 1];
    for _ in 0..TRIALS {
        let query: [f32; AXES] = std::array::from_fn(|_| gaussian(&mut random) as f32);
        let across: [f32; AXES] = std::array::from_fn(|_| gaussian(&mut random) as f32);
        let choices = nearest_vertices(&query);
        for (step, chances) in table.iter_mut().enumerate() {
            let (sine, cosine) = ((PI * step as f64 / ANGLE_STEPS as f64) as f32).sin_cos();
            let hash = nearest_vertex(&std::array::from_fn(|axis| cosine * query[axis] + sine * across[axis]));
            if let Some(choice) = choices.iter().position(|&choice| choice == hash) {
                chances[choice] += 1.0 / TRIALS as f64;
            }
        }
    }
    table
}

/// Numbers that order by the size of a coordinate, and hold its vertex in their low bits.
fn sort_keys(values: &[f32; AXES]) -> [u32; AXES] {
    std::array::from_fn(|axis| {
        let vertex = (2 * axis as u32) | (values[axis].to_bits() >> 31);
        (values[axis].abs().to_bits() & !VERTEX_MASK) | vertex
    })
}

fn nearest_vertex(values: &[f32; AXES]) -> u32 {
    sort_keys(values).into_iter().fold(0, u32::max) & VERTEX_MASK
}

/// Nearest first.
fn nearest_vertices(values: &[f32; AXES]) -> [u32; CHOICES] {
    let mut keys = sort_keys(values);
    keys.sort_unstable();
    std::array::from_fn(|choice| keys[AXES - 1 - choice] & VERTEX_MASK)
}

struct Polytopes {
    count: u32,
    rotations: Vec<Rotation>,
    /// Stored, so that no reader has to simulate.
    chances: Vec<Chances>,
}

impl Polytopes {
    /// For each function, the run of rotated coordinates that it looks at.
    fn runs(&self, point: &Point) -> Vec<[f32; AXES]> {
        let (unit, _) = Reduction::Cosine.to_floats(point, Role::Row);
        let runs = self.rotations.iter().flat_map(|rotation| rotation.apply(&unit).as_chunks().0.to_vec());
        runs.take(self.count as usize).collect()
    }

    /// Interpolates between the two steps of angle around this distance.
    fn chances_at(&self, distance: f64) -> Chances {
        let position = Reduction::Cosine.cosine(distance).acos() / PI * ANGLE_STEPS as f64;
        let step = (position as usize).min(ANGLE_STEPS - 1);
        let below = self.chances[step];
        let above = self.chances[step + 1];
        std::array::from_fn(|choice| below[choice] + (position - step as f64) * (above[choice] - below[choice]))
    }
}

impl Draw for Polytopes {
    fn suits(geometry: Geometry) -> bool {
        geometry == Geometry::Angular
    }

    fn draw(count: usize, _width: f64, profile: &DataProfile, random: &mut Rng) -> Self {
        let width = Rotation::width_for(profile.space.dimension.max(LEAST_WIDTH));
        let needed = count.div_ceil(width / AXES);
        let rotations = (0..needed).map(|_| Rotation::draw(width, ROTATION_ROUNDS, random)).collect();
        Self { count: count as u32, rotations, chances: CHANCES.clone() }
    }
}

impl Functions for Polytopes {
    fn fits(&self, space: &Space, count: usize) -> bool {
        self.count as usize == count
            && self.chances.len() == ANGLE_STEPS + 1
            && self.rotations.iter().all(|rotation| rotation.fits(space.dimension.max(LEAST_WIDTH)))
            && self.rotations.iter().map(|rotation| rotation.width() / AXES).sum::<usize>() >= count
    }

    fn collision(&self, distance: f64) -> f64 {
        self.chances_at(distance)[0]
    }

    fn choices(&self) -> usize {
        CHOICES
    }

    fn evaluate(&self, point: &Point, _role: Role) -> HashedPoint {
        let values = self.runs(point).iter().flat_map(nearest_vertices).collect();
        HashedPoint { values, ..HashedPoint::default() }
    }

    fn hash(&self, point: &Point) -> Vec<u32> {
        self.runs(point).iter().map(nearest_vertex).collect()
    }

    fn chances(&self, _query: &HashedPoint, distance: f64, out: &mut [f64]) {
        out.as_chunks_mut().0.fill(self.chances_at(distance));
    }
}

impl Persist for Polytopes {
    type Frozen = v1::CrossPolytope;

    fn to_frozen(&self) -> v1::CrossPolytope {
        let rotations = self.rotations.iter().map(Rotation::to_frozen).collect();
        v1::CrossPolytope { count: self.count, rotations, chances: self.chances.clone() }
    }

    fn from_frozen(frozen: v1::CrossPolytope) -> Self {
        let rotations = frozen.rotations.into_iter().map(Rotation::from_frozen).collect();
        Self { count: frozen.count, rotations, chances: frozen.chances }
    }
}
