//! Many MinHashes of a set at once, for its keys and for its sketch.

use super::darts;
use crate::kernel::floats;
use crate::maths::mix;
use crate::metric::Point;

/// A bin that no element has reached. A value has its round in its high half, and no round is this late.
const EMPTY: u64 = u64::MAX;

/// `len` values, each of which two points share with a chance of their similarity.
pub(super) fn signature(point: &Point, len: usize, seed: u64) -> Vec<u32> {
    match point.heights() {
        Some(heights) => darts::signature(heights, len, seed),
        None => of_elements(point.elements(), len, seed),
    }
}

/// `len` MinHashes of the set with these element hashes, in O(n + len log len) time and not O(n × len): fast similarity
/// sketching (Dahlgaard, Knudsen and Thorup 2017).
///
/// Each round throws every element into one bin, and a bin keeps its least value from the earliest round that reached
/// it. Rounds stop when no bin is empty. The last `len` rounds aim at one bin each, which bounds the worst case.
fn of_elements(elements: &[u64], len: usize, seed: u64) -> Vec<u32> {
    let mut bins = vec![EMPTY; len];
    let mut hashes = vec![0; elements.len()];
    let mut unfilled = if elements.is_empty() { 0 } else { len };

    for round in 0..2 * len as u64 {
        if unfilled == 0 {
            break;
        }
        let salt = mix(seed ^ mix(round + 1));
        floats::update(&mut hashes, elements, move |_, element| mix(element ^ salt));

        let aimed_at = round.checked_sub(len as u64);
        for &hash in &hashes {
            // The high half of a hash picks the bin, and the low half is the value.
            let bin = &mut bins[aimed_at.unwrap_or(((hash >> 32) * len as u64) >> 32) as usize];
            unfilled -= usize::from(*bin == EMPTY);
            *bin = (round << 32 | hash & u64::from(u32::MAX)).min(*bin);
        }
    }
    // Minima are small numbers, so they are scattered before their low bits are used.
    bins.into_iter().map(|bin| mix(bin) as u32).collect()
}
