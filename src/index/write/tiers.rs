//! Which segments a checkpoint rewrites.
//!
//! Only neighbours merge, so rows keep their order. The newest segment swallows the one before it for as long as that
//! is not much larger. Sizes then grow geometrically with age: there are O(log n) segments, and a row is rewritten
//! O(log n) times.

use std::ops::Range;

use crate::limits;

/// A segment is left alone once it is this many times larger than all the newer ones that would join it. It is a
/// judgement: a greater ratio leaves fewer segments for each query to visit, and rewrites each row more often. It must
/// be over 1, or batches that shrink a little each time would never merge.
const RATIO: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub live: usize,
    pub dead: usize,
    /// Whether any of its files is of an older format.
    pub is_outdated: bool,
}

impl Size {
    /// When a third is dead, each dead row pays for copying two live ones, and a query wastes at most half its work
    /// again.
    pub fn has_many_dead(self) -> bool {
        self.dead > 0 && 2 * self.dead >= self.live
    }
}

/// Segments that stay together, or one that stays as it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Group {
    pub segments: Range<usize>,
    pub rewrite: bool,
}

/// Groups segments, oldest first. With `everything`, all that fit are merged, and no dead row or older format stays.
pub(super) fn plan(sizes: &[Size], everything: bool) -> Vec<Group> {
    let mut groups = Vec::new();
    let mut end = sizes.len();
    while end > 0 {
        let is_newest = end == sizes.len();
        let mut start = end - 1;
        let mut live = sizes[start].live;
        while let Some(older) = sizes[..start].last() {
            let is_due = everything || (is_newest && older.live as f64 <= RATIO * live as f64);
            if !is_due || older.live + live > limits::BATCH_RECORDS {
                break;
            }
            start -= 1;
            live += older.live;
        }

        let rewrite = end - start > 1 || is_worth_rewriting_alone(sizes[start], everything);
        groups.push(Group { segments: start..end, rewrite });
        end = start;
    }
    groups.reverse();
    groups
}

fn is_worth_rewriting_alone(size: Size, everything: bool) -> bool {
    if everything {
        return size.dead > 0 || size.is_outdated;
    }
    size.has_many_dead()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size(live: usize, dead: usize) -> Size {
        Size { live, dead, is_outdated: false }
    }

    #[test]
    fn segments_and_rewrites_stay_logarithmic() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut sizes = Vec::new();
        let mut total = 0;
        let mut rewritten = 0;
        for _ in 0..4096 {
            let live = random.usize(500..1500);
            total += live;
            sizes.push(size(live, 0));
            let mut merge = |group: Group| {
                let live = sizes[group.segments].iter().map(|size| size.live).sum();
                rewritten += if group.rewrite { live } else { 0 };
                size(live, 0)
            };
            sizes = plan(&sizes, false).into_iter().map(&mut merge).collect();
            assert!(sizes.len() <= 14);
        }
        assert!(rewritten < 10 * total);
    }

    #[test]
    fn a_segment_is_rewritten_when_a_third_of_it_is_dead() {
        let rewrites = |dead| plan(&[size(1000, dead), size(10, 0)], false)[0].rewrite;
        assert!(!rewrites(499) && rewrites(500));
    }

    #[test]
    fn an_older_format_alone_is_rewritten_only_by_compaction() {
        let outdated = [Size { is_outdated: true, ..size(1000, 0) }];
        assert!(plan(&outdated, true)[0].rewrite);
        assert!(!plan(&outdated, false)[0].rewrite);
        assert!(!plan(&[size(1000, 0)], true)[0].rewrite);
    }
}
