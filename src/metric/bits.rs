//! Bit strings. They are stored packed, as they are.

use std::sync::OnceLock;

use super::item_type::ItemType;
use super::{Geometry, Point, Space};
use crate::error::{Result, ensure_record};
use crate::kernel::distance::count_bits;
use crate::maths::mix;
use crate::record::{Bits, Item};

pub(super) struct BitStrings;

impl ItemType for BitStrings {
    fn check(&self, space: &Space, item: &Item) -> Result<()> {
        let bits = bits_of(space, item)?;
        let found = bits.len();
        let expected = space.dimension;
        ensure_record!(fit(bits, expected), "it has {found} bits, but the items of the index have {expected}");
        Ok(())
    }

    fn encode(&self, space: &Space, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(bits_of(space, item)?.as_bytes());
        Ok(())
    }

    fn decode(&self, space: &Space, stored: &[u8]) -> Option<Item> {
        decode(stored, space.dimension).map(Item::Bits)
    }

    fn prepare_stored(&self, space: &Space, stored: &[u8]) -> Option<Point> {
        use Geometry::*;

        let measure = match space.metric.geometry() {
            Hamming => Measure::Hamming,
            Jaccard => Measure::Tanimoto,
            Euclidean | Angular | InnerProduct | Lp(_) | SparseAngular | Edit => return None,
        };
        Some(Point::Bits(BitString::new(measure, decode(stored, space.dimension)?)))
    }
}

fn bits_of<'a>(space: &Space, item: &'a Item) -> Result<&'a Bits> {
    let Item::Bits(bits) = item else { return Err(space.wrong_kind(item)) };
    Ok(bits)
}

/// Whether `bits` are `dimension` bits, or those padded with zeros to fill a hexadecimal digit or a byte.
fn fit(bits: &Bits, dimension: usize) -> bool {
    let lengths = [dimension, dimension.next_multiple_of(4), dimension.next_multiple_of(8)];
    lengths.contains(&bits.len()) && (dimension..bits.len()).all(|at| !bits.get(at))
}

fn decode(stored: &[u8], dimension: usize) -> Option<Bits> {
    (stored.len() == dimension.div_ceil(8)).then(|| Bits::from_bytes(stored).truncated(dimension))
}

enum Measure {
    Hamming,
    /// The Jaccard distance between the places of the ones.
    Tanimoto,
}

/// Bits, ready to measure from. Each other view of them is made only if a family asks for it.
pub(crate) struct BitString {
    measure: Measure,
    pub bits: Bits,
    coordinates: OnceLock<Vec<f64>>,
    elements: OnceLock<Vec<u64>>,
}

impl BitString {
    fn new(measure: Measure, bits: Bits) -> Self {
        Self { measure, bits, coordinates: OnceLock::new(), elements: OnceLock::new() }
    }

    /// Each bit as 0 or 1, which makes the squared Euclidean distance the Hamming distance.
    pub(super) fn coordinates(&self) -> &[f64] {
        self.coordinates.get_or_init(|| {
            let unpack = |&byte: &u8| std::array::from_fn(|bit| f64::from(byte >> (7 - bit) & 1));
            let by_byte: Vec<[f64; 8]> = self.bits.as_bytes().iter().map(unpack).collect();
            let mut coordinates = by_byte.into_flattened();
            coordinates.truncate(self.bits.len());
            coordinates
        })
    }

    /// The places of the ones, hashed. They are counted from 1, because `mix` leaves 0 as it is.
    pub(super) fn elements(&self) -> &[u64] {
        self.elements.get_or_init(|| {
            let ones = (1..).zip(self.bits.iter()).filter(|&(_, bit)| bit);
            ones.map(|(place, _)| mix(place)).collect()
        })
    }

    #[inline]
    pub(super) fn distance(&self, stored: &[u8]) -> Option<f64> {
        let own = self.bits.as_bytes();
        if own.len() != stored.len() {
            return None;
        }

        let differing = f64::from(count_bits(own, stored, |a, b| a ^ b));
        match self.measure {
            Measure::Hamming => Some(differing),
            Measure::Tanimoto => {
                // 1 - both / either is differing / either. Two strings of zeros are equal.
                let either = count_bits(own, stored, |a, b| a | b);
                Some(differing / f64::from(either.max(1)))
            }
        }
    }
}

/// These values are in every stored index of bits under Jaccard. They were worked out in Python, from `docs/format.md`.
#[cfg(test)]
mod pinned {
    use super::*;

    #[test]
    fn ones_keep_their_hashes() {
        let bits = BitString::new(Measure::Tanimoto, [true, false, true].into_iter().collect());
        assert_eq!(bits.elements(), [0x5692_161D_100B_05E5, 0x1E53_5EED_E314_28F0]);
    }
}
