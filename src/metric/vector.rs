//! Dense vectors.
//!
//! A vector is stored as `f32`s or, if all its numbers are whole and from 0 to 255, as one byte each. Its length tells
//! which. Nothing is lost, and images and descriptors take a quarter of the space and of the reading.

use super::Metric;
use crate::error::{Error, Result, ensure_record};
use crate::kernel::distance::{self, Coordinate};
use crate::kernel::vectorised;

pub(super) fn check(metric: Metric, values: &[f32]) -> Result<()> {
    let largest = vectorised(
        #[inline(always)]
        || values.iter().fold(0, |largest, value| value.abs().to_bits().max(largest)),
    );
    if largest >= f32::INFINITY.to_bits()
        && let Some((column, value)) = values.iter().enumerate().find(|(_, value)| !value.is_finite())
    {
        return Err(Error::BadRecord(format!("column {column} is {value}; every number must be a finite float32")));
    }
    ensure_record!(
        largest > 0 || metric != Metric::Cosine,
        "the vector is all zeros, so it has no direction for cosine; leave it out, or use euclidean"
    );
    Ok(())
}

pub(super) fn encode(values: &[f32], out: &mut Vec<u8>) {
    if !push_as_bytes(values, out) {
        out.extend_from_slice(bytemuck::cast_slice(values));
    }
}

/// Appends a byte for each value if that loses nothing, and says whether it did.
fn push_as_bytes(values: &[f32], out: &mut Vec<u8>) -> bool {
    // Adding 2^23 leaves a whole number in the low bits. Unlike a cast, it vectorises.
    let byte = |value: &f32| (value + 8_388_608.0).to_bits() as u8;
    let survives = |value: &f32| f32::from(byte(value)).to_bits() == value.to_bits();
    vectorised(
        #[inline(always)]
        || {
            let fits = values.chunks(64).all(|run| run.iter().fold(true, |fits, value| fits & survives(value)));
            if fits {
                out.extend(values.iter().map(byte));
            }
            fits
        },
    )
}

pub(super) fn decode(stored: &[u8], dimension: usize) -> Option<Vec<f32>> {
    if stored.len() == dimension {
        return Some(stored.iter().map(|&byte| f32::from(byte)).collect());
    }
    (stored.len() == 4 * dimension).then(|| bytemuck::pod_collect_to_vec(stored))
}

#[derive(Clone, Debug)]
pub(crate) struct Vector {
    metric: Metric,
    values: Vec<f64>,
    /// The same values if they fit in bytes, else empty.
    bytes: Vec<u8>,
    /// Set under cosine only.
    squared_norm: f64,
}

impl Vector {
    pub(super) fn new(metric: Metric, floats: &[f32]) -> Self {
        let mut values = Vec::with_capacity(floats.len());
        vectorised(
            #[inline(always)]
            || values.extend(floats.iter().map(|&value| f64::from(value))),
        );
        let mut bytes = Vec::new();
        push_as_bytes(floats, &mut bytes);
        let squared_norm = if metric == Metric::Cosine { distance::dot(&values, &values) } else { 0.0 };
        Self { metric, values, bytes, squared_norm }
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.values
    }

    #[inline]
    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        let distance = if stored.len() == 4 * self.values.len() {
            self.distance_to(stored.as_chunks::<4>().0)
        } else if stored.len() != self.values.len() {
            return None;
        } else if self.metric == Metric::Euclidean && !self.bytes.is_empty() {
            f64::from(distance::squared_euclidean_of_bytes(&self.bytes, stored)).sqrt()
        } else {
            self.distance_to(stored)
        };
        distance.is_finite().then_some(distance)
    }

    #[inline]
    fn distance_to(&self, other: &[impl Coordinate]) -> f64 {
        match self.metric {
            Metric::Euclidean => distance::squared_euclidean(&self.values, other).sqrt(),
            Metric::Dot => 0.0 - distance::dot(&self.values, other),
            Metric::Cosine => {
                // For a copy all three sums are the same bits, and the root of a square is exact: the result is 0.
                let norms = (self.squared_norm * distance::dot(other, other)).sqrt();
                (1.0 - distance::dot(&self.values, other) / norms).clamp(0.0, 2.0)
            }
        }
    }
}
