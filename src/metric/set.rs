//! Sets under the Jaccard distance.
//!
//! Elements are compared by a 64-bit hash of their stored form. Two sets of a million elements each make 10^12 pairs,
//! against 2^64 hashes, so they are measured wrongly, and then by one element, about once in 20 million comparisons.

use byteorder::{ByteOrder, LittleEndian};
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::item_type::ItemType;
use super::lookup::Lookup;
use super::{Point, Space};
use crate::error::{Result, ensure_record};
use crate::limits;
use crate::maths::mix;
use crate::record::{Element, Item, Set};

/// The tag before a `u64`.
const NATURAL: u8 = 0;
/// The tag before an `i128` that no `u64` holds. Each number has one form, so that it has one hash.
const WIDE: u8 = 1;
/// The tag before a `u32` length and that many bytes of UTF-8.
const STRING: u8 = 2;
/// The tag and the length.
const STRING_HEADER: usize = 1 + size_of::<u32>();

/// The most room that a hash table is given before it shows that it needs it. Ordinary documents never rehash, and a
/// huge one that repeats itself does not reserve a slot for each repeat.
pub(super) const MOST_RESERVED: usize = 1 << 16;

pub(super) struct Sets;

impl ItemType for Sets {
    fn check(&self, space: &Space, item: &Item) -> Result<()> {
        let size = set_of(space, item)?.elements().len();
        let most = limits::SET_ELEMENTS;
        ensure_record!(size <= most, "the set has {size} elements, over the limit of {most}");
        Ok(())
    }

    fn encode(&self, space: &Space, item: &Item, out: &mut Vec<u8>) -> Result<()> {
        for element in set_of(space, item)?.elements() {
            encode_element(element, out);
        }
        Ok(())
    }

    fn decode(&self, _space: &Space, mut stored: &[u8]) -> Option<Item> {
        let mut elements = Vec::new();
        while !stored.is_empty() {
            elements.push(decode_element(take_element(&mut stored)?)?);
        }
        Some(Item::set(elements))
    }

    fn prepare_stored(&self, _space: &Space, stored: &[u8]) -> Option<Point> {
        Members::of_stored(stored).map(Point::Set)
    }
}

fn set_of<'a>(space: &Space, item: &'a Item) -> Result<&'a Set> {
    let Item::Set(set) = item else { return Err(space.wrong_kind(item)) };
    Ok(set)
}

fn encode_element(element: &Element, out: &mut Vec<u8>) {
    match element {
        Element::Integer(number) => match u64::try_from(*number) {
            Ok(natural) => {
                out.push(NATURAL);
                out.extend_from_slice(&natural.to_le_bytes());
            }
            Err(_) => {
                out.push(WIDE);
                out.extend_from_slice(&number.to_le_bytes());
            }
        },
        Element::String(text) => {
            // A length that does not fit is far over the limit on an item's size, which is checked afterwards.
            out.push(STRING);
            out.extend_from_slice(&(text.len() as u32).to_le_bytes());
            out.extend_from_slice(text.as_bytes());
        }
    }
}

/// Takes the stored form of one element, with its tag, off the front. `None` if there is none.
#[inline]
fn take_element<'a>(stored: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = match *stored {
        [NATURAL, ..] => 1 + size_of::<u64>(),
        [WIDE, ..] => 1 + size_of::<i128>(),
        [STRING, rest @ ..] => STRING_HEADER + u32::from_le_bytes(*rest.first_chunk()?) as usize,
        _ => return None,
    };
    stored.split_off(..len)
}

/// Reads what [`take_element`] returned.
fn decode_element(bytes: &[u8]) -> Option<Element> {
    match bytes {
        [NATURAL, number @ ..] => Some(LittleEndian::read_u64(number).into()),
        [WIDE, number @ ..] => Some(LittleEndian::read_i128(number).into()),
        _ => str::from_utf8(&bytes[STRING_HEADER..]).ok().map(Element::from),
    }
}

/// A distance that is one minus the share of one set that the other holds. An empty set is held by none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Containment {
    /// The share of the query that a record holds.
    OfQuery,
    /// The share of a record that the query holds.
    OfRecord,
}

/// The hashes of a set's elements, ready to measure from.
pub(crate) struct Members {
    /// Distinct.
    hashes: Vec<u64>,
    lookup: Lookup,
    /// Set for a query that is not measured by the Jaccard distance.
    pub(super) containment: Option<Containment>,
}

impl Members {
    /// From hashes that may repeat.
    pub(super) fn new(mut hashes: Vec<u64>) -> Self {
        let lookup = Lookup::without_repeats(&mut hashes);
        Self { hashes, lookup, containment: None }
    }

    /// The same, but each repeat of a hash is an element of its own. Two such sets share the lesser of their counts,
    /// and their union has the greater, so their Jaccard distance is the weighted one.
    pub(super) fn with_repeats(mut hashes: Vec<u64>) -> Self {
        let mut counts = FxHashMap::with_capacity_and_hasher(hashes.len().min(MOST_RESERVED), Default::default());
        for hash in &mut hashes {
            let earlier = counts.entry(*hash).or_insert(0);
            // `mix` leaves 0 as it is, so a shingle's first time keeps its hash.
            *hash ^= mix(*earlier);
            *earlier += 1;
        }
        Self::new(hashes)
    }

    pub(super) fn of_stored(mut stored: &[u8]) -> Option<Self> {
        let mut hashes = Vec::new();
        while !stored.is_empty() {
            hashes.push(xxh3_64(take_element(&mut stored)?));
        }
        Some(Self::new(hashes))
    }

    pub(super) fn hashes(&self) -> &[u64] {
        &self.hashes
    }

    /// Two empty sets are equal.
    pub(super) fn distance(&self, other: &Self) -> f64 {
        let shared = other.hashes.iter().filter(|&&hash| self.lookup.contains(&self.hashes, hash)).count();
        let whole = match self.containment {
            None => self.hashes.len() + other.hashes.len() - shared,
            Some(Containment::OfQuery) => self.hashes.len().max(1),
            Some(Containment::OfRecord) => other.hashes.len().max(1),
        };
        (whole - shared) as f64 / whole.max(1) as f64
    }
}

/// These values are in every stored index of sets. They were worked out in Python, from `docs/format.md`.
#[cfg(test)]
mod pinned {
    use super::*;

    #[test]
    fn elements_keep_their_hashes() {
        let mut stored = Vec::new();
        for element in Set::from_iter([Element::from("1"), 1.into(), (-1).into()]).elements() {
            encode_element(element, &mut stored);
        }
        let hashes = [0x3192_EBCE_D8DA_1530, 0x4AC0_E8D9_97F9_3B82, 0x5A18_669A_4268_1EAF];
        assert_eq!(Members::of_stored(&stored).unwrap().hashes(), hashes);
    }
}
