//! A lower bound on the elements that only one of two sets has (the bitmap filter, Sandes et al. 2020).
//!
//! Each element flips one bit. What both sets have flips the same bits in both, so only the others can leave a bit
//! different.

/// With this many bits or more for each element, the bound is about nine tenths of the truth at a similarity of 0.8.
const LEAST_BITS_PER_ELEMENT: usize = 2;

/// A power of two.
#[inline]
pub(super) fn words(size: usize) -> usize {
    (LEAST_BITS_PER_ELEMENT * size).div_ceil(64).next_power_of_two()
}

pub(super) fn of(elements: &[u64]) -> Vec<u64> {
    let mut parities = vec![0; words(elements.len())];
    let last = parities.len() - 1;
    for &element in elements {
        parities[(element / 64) as usize & last] ^= 1 << (element % 64);
    }
    parities
}

#[inline]
pub(super) fn least_differing(a: &[u64], b: &[u64]) -> u32 {
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    // Folding the longer onto itself gives what it would be with fewer words.
    let folded = |at: usize| long[at..].iter().step_by(short.len()).fold(0, |all, word| all ^ word);
    (0..short.len()).map(|at| (short[at] ^ folded(at)).count_ones()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_holds_between_sets_of_any_sizes_and_is_close_for_near_ones() {
        let mut random = fastrand::Rng::with_seed(1);
        let all: Vec<u64> = (0..3000).map(|_| random.u64(..)).collect();
        for _ in 0..300 {
            let start = random.usize(..100);
            let [end, other_end] = [(); 2].map(|()| random.usize(start..all.len()));
            let differing = (start + end.abs_diff(other_end)) as u32;
            assert!(least_differing(&of(&all[..end]), &of(&all[start..other_end])) <= differing);
        }
        assert!(least_differing(&of(&all[..900]), &of(&all[100..1000])) > 160);
    }
}
