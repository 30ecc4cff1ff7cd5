//! Bit strings. They are stored packed, as they are.

use std::sync::OnceLock;

use super::Metric;
use crate::kernel::distance::count_bits;
use crate::maths::mix;
use crate::record::Bits;

/// Whether `bits` are `dimension` bits, or those padded with zeros to fill a hexadecimal digit or a byte.
pub(super) fn fit(bits: &Bits, dimension: usize) -> bool {
    let is_padded = [4, 8].iter().any(|&unit| bits.len() == dimension.next_multiple_of(unit));
    bits.len() == dimension || (is_padded && (dimension..bits.len()).all(|at| !bits.get(at)))
}

pub(super) fn decode(stored: &[u8], dimension: usize) -> Option<Bits> {
    (stored.len() == dimension.div_ceil(8)).then(|| Bits::from_bytes(stored).truncated(dimension))
}

pub(crate) struct BitString {
    metric: Metric,
    pub bits: Bits,
    coordinates: OnceLock<Vec<f64>>,
    elements: OnceLock<Vec<u64>>,
}

impl BitString {
    pub(super) fn new(metric: Metric, bits: Bits) -> Self {
        Self { metric, bits, coordinates: OnceLock::new(), elements: OnceLock::new() }
    }

    /// Each bit as 0 or 1, which makes the squared Euclidean distance the Hamming distance.
    pub(super) fn coordinates(&self) -> &[f64] {
        self.coordinates.get_or_init(|| {
            let eight = |&byte: &u8| std::array::from_fn(|bit| f64::from(byte >> (7 - bit) & 1));
            let mut coordinates = self.bits.as_bytes().iter().map(eight).collect::<Vec<[f64; 8]>>().into_flattened();
            coordinates.truncate(self.bits.len());
            coordinates
        })
    }

    /// The places of the ones, hashed.
    pub(super) fn elements(&self) -> &[u64] {
        self.elements
            .get_or_init(|| (1..).zip(self.bits.iter()).filter(|&(_, bit)| bit).map(|(at, _)| mix(at)).collect())
    }

    #[inline]
    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        let own = Some(self.bits.as_bytes()).filter(|own| own.len() == stored.len())?;
        let differing = f64::from(count_bits(own, stored, |a, b| a ^ b));
        let either = || f64::from(count_bits(own, stored, |a, b| a | b).max(1));
        Some(if self.metric == Metric::Hamming { differing } else { differing / either() })
    }
}
