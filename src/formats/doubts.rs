//! Items that are each sound, but that together suggest that the input was meant otherwise.

use crate::record::{Element, Item};

/// Fewer records, or shorter strings of bits, could look so by chance.
const LEAST_RECORDS: u64 = 3;
const LEAST_BYTES: usize = 8;

/// Fingerprints that were given as 0s and 1s, and were read as something else. It hears of every item.
#[derive(Default)]
pub(super) struct Doubts {
    items: u64,
    sets_of_digits: u64,
    bytes_of_digits: u64,
}

impl Doubts {
    pub fn note(&mut self, item: &Item) {
        self.items += 1;
        match item {
            Item::Set(set) => {
                let is_digit = |element: &Element| matches!(element, Element::Integer(0 | 1));
                self.sets_of_digits += u64::from(!set.elements().is_empty() && set.elements().iter().all(is_digit));
            }
            Item::Bits(bits) => {
                let bytes = bits.as_bytes();
                self.bytes_of_digits += u64::from(bytes.len() >= LEAST_BYTES && bytes.iter().all(|&byte| byte <= 1));
            }
            Item::Vector(_) | Item::Flat(_) | Item::Text(_) => {}
        }
    }

    pub fn warning(&self) -> Option<&'static str> {
        if self.items < LEAST_RECORDS {
            None
        } else if self.sets_of_digits == self.items {
            Some(
                "every item was read as a set of just 0 and 1; if they are fingerprints, \
                 give them as booleans in a matrix, or in a field named bits",
            )
        } else if self.bytes_of_digits == self.items {
            Some("every byte is 0 or 1, and was read as eight packed bits; if each is one bit, give them as booleans")
        } else {
            None
        }
    }
}
