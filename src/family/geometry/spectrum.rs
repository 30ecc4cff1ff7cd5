//! The few directions in which some points vary most, or least.
//!
//! The arithmetic is the kernels' own, so that a build gives the same bytes on every CPU.

use fastrand::Rng;

use crate::error::Result;
use crate::job::Job;
use crate::kernel::distance::dot;
use crate::kernel::floats;
use crate::maths::gaussian;
use crate::metric::Point;

/// Each round brings a direction nearer by the ratio of its variance to the next ones'. Only directions that stand
/// well apart are of use, and those have settled by then.
const ROUNDS: usize = 6;

/// This share of the mean variance is added to every direction's, so that the moments can be inverted.
const RIDGE: f64 = 1e-6;

/// For each two coordinates, the sum of their products over some points: a symmetric matrix, by rows.
pub(super) struct Moments(Vec<Vec<f64>>);

pub(super) struct Spectrum {
    /// Of unit length, and at right angles to each other.
    pub directions: Vec<Vec<f64>>,
    /// For each, how many times more, or less, the points vary along it than along the average of the others.
    pub contrasts: Vec<f64>,
}

impl Moments {
    /// Of the points brought to unit length. There must be at least one.
    pub fn of_directions(points: &[Point], job: &Job) -> Result<Self> {
        let scale = |point: &Point| dot(point.coordinates(), point.coordinates()).sqrt().max(f64::MIN_POSITIVE).recip();
        let scales: Vec<f64> = points.iter().map(scale).collect();
        let mut columns = columns(points);
        for column in &mut columns {
            floats::update(column, &scales, |value, scale| value * scale);
        }
        Self::of_columns(&columns, job)
    }

    /// Of the points less their mean. There must be at least one.
    pub fn about_mean(points: &[Point], job: &Job) -> Result<Self> {
        Self::of_columns(&centred_columns(points), job)
    }

    fn of_columns(columns: &[Vec<f64>], job: &Job) -> Result<Self> {
        let axes: Vec<usize> = (0..columns.len()).collect();
        let up_to_diagonal =
            |&axis: &usize| Ok(columns[..=axis].iter().map(|other| dot(&columns[axis], other)).collect());
        let mut rows: Vec<Vec<f64>> = job.map_in_waves("measuring", &axes, up_to_diagonal)?;
        for axis in axes {
            for later in axis + 1..rows.len() {
                let mirrored = rows[later][axis];
                rows[axis].push(mirrored);
            }
        }
        Ok(Self(rows))
    }

    /// The `count` directions of the most variance, which must be fewer than all.
    pub fn largest(&self, count: usize, random: &mut Rng) -> Spectrum {
        let directions = self.iterate(count, random, |vector| self.times(vector));
        let (variances, usual) = self.variances(&directions);
        Spectrum { directions, contrasts: variances.iter().map(|variance| variance / usual).collect() }
    }

    /// The same for the least variance. `None` if the points do not vary at all.
    pub fn smallest(&self, count: usize, random: &mut Rng) -> Option<Spectrum> {
        let factor = self.cholesky()?;
        let directions = self.iterate(count, random, |vector| solve(&factor, vector));
        let (variances, usual) = self.variances(&directions);
        Some(Spectrum { directions, contrasts: variances.iter().map(|variance| usual / variance).collect() })
    }

    /// The variance along each of the directions, and the mean along all the others. None is below the ridge.
    fn variances(&self, directions: &[Vec<f64>]) -> (Vec<f64>, f64) {
        let least = self.ridge().max(f64::MIN_POSITIVE);
        let along = |direction: &Vec<f64>| dot(direction, &self.times(direction)).max(least);
        let variances: Vec<f64> = directions.iter().map(along).collect();
        let usual = (self.trace() - variances.iter().sum::<f64>()) / (self.0.len() - directions.len()) as f64;
        (variances, usual.max(least))
    }

    fn trace(&self) -> f64 {
        self.0.iter().enumerate().map(|(axis, row)| row[axis]).sum()
    }

    fn ridge(&self) -> f64 {
        RIDGE * self.trace() / self.0.len() as f64
    }

    fn times(&self, vector: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| dot(row, vector)).collect()
    }

    /// Orthogonal iteration (Golub and Van Loan, section 8.2): the directions that `map` lengthens most. There are
    /// fewer than `count` if it flattens all the others.
    fn iterate(&self, count: usize, random: &mut Rng, map: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Vec<f64>> {
        let draw = |_| (0..self.0.len()).map(|_| gaussian(random)).collect();
        let mut directions: Vec<Vec<f64>> = (0..count).map(draw).collect();
        for _ in 0..ROUNDS {
            directions = orthonormal(directions.iter().map(|direction| map(direction)));
        }
        directions
    }

    /// The rows of the lower triangle L for which L Lᵀ is the moments with their ridge.
    fn cholesky(&self) -> Option<Vec<Vec<f64>>> {
        let ridge = self.ridge();
        let mut factor: Vec<Vec<f64>> = Vec::with_capacity(self.0.len());
        for (axis, moments) in self.0.iter().enumerate() {
            let mut row = forward(&factor, &moments[..axis]);
            let left = moments[axis] + ridge - dot(&row, &row);
            if !left.is_normal() || left < 0.0 {
                return None;
            }
            row.push(left.sqrt());
            factor.push(row);
        }
        Some(factor)
    }
}

fn columns(points: &[Point]) -> Vec<Vec<f64>> {
    let column = |axis: usize| points.iter().map(|point| point.coordinates()[axis]).collect();
    (0..points[0].coordinates().len()).map(column).collect()
}

fn centred_columns(points: &[Point]) -> Vec<Vec<f64>> {
    let mut columns = columns(points);
    for column in &mut columns {
        let mean = column.iter().sum::<f64>() / column.len() as f64;
        for value in column {
            *value -= mean;
        }
    }
    columns
}

/// For each direction, how many times less the points vary along it than along an average one.
pub(super) fn narrowness(points: &[Point], directions: &[Vec<f64>]) -> Vec<f64> {
    let columns = centred_columns(points);
    let usual = columns.iter().map(|column| dot(column, column)).sum::<f64>() / columns.len() as f64;
    let along = |direction: &Vec<f64>| {
        let mut offsets = vec![0.0; points.len()];
        for (column, &weight) in columns.iter().zip(direction) {
            floats::update(&mut offsets, column, move |offset, value| offset + weight * value);
        }
        dot(&offsets, &offsets).max(RIDGE * usual).max(f64::MIN_POSITIVE)
    };
    directions.iter().map(|direction| usual / along(direction)).collect()
}

/// Solves L x = `target`.
fn forward(factor: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
    let mut solution = Vec::with_capacity(target.len() + 1);
    for (axis, row) in factor.iter().enumerate() {
        solution.push((target[axis] - dot(&row[..axis], &solution)) / row[axis]);
    }
    solution
}

/// Solves L Lᵀ x = `target`.
fn solve(factor: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
    let mut solution = forward(factor, target);
    for (axis, row) in factor.iter().enumerate().rev() {
        let value = solution[axis] / row[axis];
        solution[axis] = value;
        floats::update(&mut solution[..axis], &row[..axis], move |earlier, entry| earlier - entry * value);
    }
    solution
}

/// Gram and Schmidt's process. It leaves out a vector that differs from the earlier ones' span only by rounding.
fn orthonormal(vectors: impl Iterator<Item = Vec<f64>>) -> Vec<Vec<f64>> {
    const DEPENDENT: f64 = 1e-10;
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for mut vector in vectors {
        let whole = dot(&vector, &vector).sqrt();
        // A second pass removes what rounding left of the earlier directions.
        for direction in basis.iter().chain(&basis) {
            let along = dot(&vector, direction);
            floats::update(&mut vector, direction, move |value, direction| value - along * direction);
        }
        let left = dot(&vector, &vector).sqrt();
        if left > DEPENDENT * whole {
            basis.push(vector.iter().map(|value| value / left).collect());
        }
    }
    basis
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A variance of 1 along every direction but two, which are returned.
    fn moments(high: f64, low: f64) -> (Moments, Vec<Vec<f64>>) {
        let mut random = Rng::with_seed(1);
        let odd = orthonormal((0..2).map(|_| (0..40).map(|_| gaussian(&mut random)).collect()));
        let entry = |a: usize, b: usize| {
            f64::from(a == b) + (high - 1.0) * odd[0][a] * odd[0][b] + (low - 1.0) * odd[1][a] * odd[1][b]
        };
        (Moments((0..40).map(|a| (0..40).map(|b| entry(a, b)).collect()).collect()), odd)
    }

    #[test]
    fn finds_the_direction_of_the_most_variance() {
        let (moments, odd) = moments(500.0, 1.0);
        let spectrum = moments.largest(2, &mut Rng::with_seed(2));
        assert!(dot(&spectrum.directions[0], &odd[0]).abs() > 0.999_999);
        assert!((spectrum.contrasts[0] - 500.0).abs() < 1e-3 && (spectrum.contrasts[1] - 1.0).abs() < 1e-3);
    }

    #[test]
    fn finds_the_direction_of_the_least_variance() {
        let (moments, odd) = moments(1.0, 0.001);
        let spectrum = moments.smallest(2, &mut Rng::with_seed(2)).unwrap();
        assert!(dot(&spectrum.directions[0], &odd[1]).abs() > 0.999_999);
        assert!((spectrum.contrasts[0] - 1000.0).abs() < 1.0);
        assert!(Moments(vec![vec![0.0; 40]; 40]).smallest(2, &mut Rng::with_seed(2)).is_none());
    }
}
