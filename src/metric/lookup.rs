//! A set of values that are hashes already. Making one is a tenth of a deduplication, and a general set
//! takes twice as long.

/// At most one slot in this many is taken, so that nearly every look-up ends at its first, as the CPU expects.
const SLOTS_PER_HASH: usize = 4;
/// A table of more slots does not fit the cache in any case, and is given half as many.
const MOST_SPARSE_SLOTS: usize = 1 << 18;

/// It finds hashes in the list that it was made for.
pub(super) struct Lookup {
    /// A power of two of them. Each has a place in the list, counted from 1, or else 0.
    slots: Vec<u32>,
}

impl Lookup {
    /// It takes the repeats out of the list.
    pub fn without_repeats(hashes: &mut Vec<u64>) -> Self {
        let sparse = (SLOTS_PER_HASH * hashes.len()).next_power_of_two();
        let mut lookup = Self { slots: vec![0; if sparse > MOST_SPARSE_SLOTS { sparse / 2 } else { sparse }] };
        let mut distinct = 0;
        for at in 0..hashes.len() {
            let hash = hashes[at];
            if let Err(free) = lookup.find(hashes, hash) {
                hashes[distinct] = hash;
                distinct += 1;
                lookup.slots[free] = distinct as u32;
            }
        }
        hashes.truncate(distinct);
        lookup
    }

    #[inline]
    pub fn contains(&self, hashes: &[u64], hash: u64) -> bool {
        self.find(hashes, hash).is_ok()
    }

    /// The error is the slot that it would take.
    #[inline]
    fn find(&self, hashes: &[u64], hash: u64) -> Result<(), usize> {
        let mut slot = hash as usize;
        loop {
            slot &= self.slots.len() - 1;
            match self.slots[slot].checked_sub(1) {
                None => return Err(slot),
                Some(place) if hashes[place as usize] == hash => return Ok(()),
                Some(_) => slot += 1,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn it_holds_what_a_standard_set_does_in_the_order_first_met() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in [0, 1, 2, 100, 70_000] {
            // Their low bits are often alike, so many want the same slot.
            let mut draw = || random.u64(..=len) << 3;
            let given: Vec<u64> = (0..len).map(|_| draw()).collect();
            let mut seen = HashSet::new();
            let expected: Vec<u64> = given.iter().copied().filter(|&hash| seen.insert(hash)).collect();

            let mut hashes = given;
            let lookup = Lookup::without_repeats(&mut hashes);
            assert_eq!(hashes, expected);
            assert!((0..1000).map(|_| draw()).all(|hash| lookup.contains(&hashes, hash) == seen.contains(&hash)));
        }
    }
}
