//! What two sets must share to be near, and what follows for their prefixes.

use crate::metric::Point;

/// Keeps rounding from shutting out a pair that lies exactly at the threshold.
const SLACK: f64 = 1e-6;

/// Each has its threshold, which is above 0.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) enum Rule {
    Jaccard(f64),
    /// What searches must hold this share of a row.
    ShareOfRow(f64),
}

impl Rule {
    /// Under Jaccard two empty sets are equal, so they get an element to meet by.
    pub(super) fn elements_of(self, point: &Point) -> &[u64] {
        match (self, point.elements()) {
            (Self::Jaccard(_), []) => &[0],
            (_, elements) => elements,
        }
    }

    /// Under either rule a set shares at least t × size of its elements, so it cannot lack all of so many.
    pub(super) fn prefix_len(self, size: usize) -> usize {
        (size - self.least_partner(size) as usize + 1).min(size)
    }

    /// The size of the smallest set that could be near one of this size.
    pub(super) fn least_partner(self, size: usize) -> u32 {
        let (Self::Jaccard(threshold) | Self::ShareOfRow(threshold)) = self;
        (threshold * size as f64 - SLACK).ceil() as u32
    }

    /// The size of the largest set that could be near, if the first element that they share is at this `position`.
    ///
    /// They then share at most the `rest` from there on, and `rest / (size + other - rest) ≥ t` gives the bound.
    pub(super) fn reach(self, size: usize, position: usize) -> u32 {
        let Self::Jaccard(threshold) = self else { return u32::MAX };
        let rest = (size - position) as f64;
        (rest / threshold + rest - size as f64 + SLACK) as u32
    }

    /// The size of the largest row of which so many elements are the share. This is what passes over the rows of a
    /// template when only a part of it is held.
    pub(super) fn largest_held(self, shared: usize) -> u32 {
        let (Self::Jaccard(threshold) | Self::ShareOfRow(threshold)) = self;
        ((shared as f64 + SLACK) / threshold) as u32
    }

    /// The most elements that only one of two near sets has, if there is a limit.
    ///
    /// With d such, the union has (a + b + d) / 2 and the intersection (a + b - d) / 2.
    #[inline]
    pub(super) fn most_differing(self, size: usize, other: usize) -> Option<u32> {
        let Self::Jaccard(threshold) = self else { return None };
        Some(((1.0 - threshold) / (1.0 + threshold) * (size + other) as f64 + SLACK) as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_near_pair_is_ruled_out_even_if_all_that_it_shares_comes_last() {
        for tenths in 1..=10 {
            let rule = Rule::Jaccard(tenths as f64 / 10.0);
            for (size, other) in (1..40).flat_map(|size| (1..40).map(move |other| (size, other))) {
                for shared in 1..=usize::min(size, other) {
                    let is_near = 10 * shared >= tenths * (size + other - shared);
                    let position = size - shared;
                    assert_eq!(other <= rule.reach(size, position) as usize, is_near);
                    assert_eq!(Some((size + other - 2 * shared) as u32) <= rule.most_differing(size, other), is_near);
                    assert!(!is_near || (position < rule.prefix_len(size) && other as u32 >= rule.least_partner(size)));
                }
            }
        }
    }
}
