//! Which segments are rewritten.
//!
//! Only neighbours merge, so rows keep their order. The newest segment swallows the one before it for as long as
//! that is not much larger. Sizes then grow geometrically with age: there are O(log n) segments, and a row is
//! rewritten O(log n) times. Segments that pile up while a merge runs are merged together, which spares their rows
//! most of those times.

use std::ops::Range;

use crate::limits;
use crate::snapshot::SegmentReader;
use crate::storage::FormatVersion;

/// A segment is left alone once it is this many times larger than all the newer ones that would join it. It is a
/// judgement: a greater ratio leaves fewer segments for each query to visit, and rewrites each row more often. It must
/// be over 1, or batches that shrink a little each time would never merge.
const RATIO: f64 = 1.5;

/// The same at closing, among the segments that the writer made itself. The index may stay as it is for long, and each
/// further segment costs a query about a third more, however small it is.
const CLOSING_RATIO: f64 = 32.0;

/// A batch merges at once what has at most this many times its own rows, which spares those a hashing. It leaves more
/// to the background, so that a commit takes time in proportion to its size.
const ROWS_MERGED_PER_ROW_ADDED: usize = 3;
/// So many segments are merged at once whatever their size. They show that tasks never get to finish, as when every
/// writer's process ends without closing it.
const LARGEST_PILE: usize = 32;

/// How much to merge.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Appetite {
    #[default]
    Usual,
    /// As much of the usual as is worth a caller's wait.
    WithBatch { rows_added: usize },
    /// More than usual, for work in proportion to what the writer has added.
    Closing { rows_added: usize },
    /// All that fit together, and no dead row or older format stays.
    Everything,
}

/// What a checkpoint may merge.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Merging {
    pub appetite: Appetite,
    /// See [`Size::of`].
    pub first_own_file: u64,
    /// The oldest so many segments must stay, because a running merge has some of them as its sources.
    pub busy_segments: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub live: usize,
    pub dead: usize,
    /// Whether any of its files is of an older format.
    pub is_outdated: bool,
    /// Whether this writer hashed it.
    pub is_own: bool,
}

impl Size {
    /// The writer's own files are numbered from `first_own_file` on.
    pub fn of(segment: &SegmentReader, first_own_file: u64) -> Self {
        let postings = segment.indexes.as_ref().map(|indexes| indexes.tables.postings.file().entry());
        Self {
            live: segment.live(),
            dead: segment.dead.len() as usize,
            is_outdated: segment.files().iter().any(|file| file.version() < FormatVersion::LATEST),
            is_own: postings.is_none_or(|file| file.number >= first_own_file),
        }
    }

    pub fn merged(sizes: &[Self]) -> Self {
        Self { live: live_rows(sizes), dead: 0, is_outdated: false, is_own: true }
    }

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

fn live_rows(sizes: &[Size]) -> usize {
    sizes.iter().map(|size| size.live).sum()
}

/// Groups segments, oldest first.
pub(super) fn plan(sizes: &[Size], appetite: Appetite) -> Vec<Group> {
    let mut groups = Vec::new();
    let mut end = sizes.len();
    while end > 0 {
        let is_newest = end == sizes.len();
        let may_swallow = is_newest || appetite == Appetite::Everything;
        let mut start = if may_swallow { start_of_last_group(&sizes[..end], appetite) } else { end - 1 };

        let mut rewrite = end - start > 1 || is_worth_rewriting_alone(sizes[start], appetite);
        if let Appetite::WithBatch { rows_added } = appetite
            && live_rows(&sizes[start..end]) > ROWS_MERGED_PER_ROW_ADDED * rows_added
            && end - start < LARGEST_PILE
        {
            start = end - 1;
            rewrite = false;
        }
        groups.push(Group { segments: start..end, rewrite });
        end = start;
    }
    groups.reverse();
    groups
}

/// The oldest segment that the last one swallows, or else itself.
fn start_of_last_group(sizes: &[Size], appetite: Appetite) -> usize {
    let mut start = sizes.len() - 1;
    let mut newer_rows = sizes[start].live;
    for (at, older) in sizes[..start].iter().enumerate().rev() {
        let rows = older.live + newer_rows;
        let ratio = match appetite {
            Appetite::Everything => f64::INFINITY,
            Appetite::Closing { rows_added } if rows as f64 <= (1.0 + RATIO) * rows_added as f64 => CLOSING_RATIO,
            Appetite::Usual | Appetite::WithBatch { .. } | Appetite::Closing { .. } => RATIO,
        };
        if rows > limits::BATCH_RECORDS {
            break;
        }
        if older.live as f64 / ratio <= newer_rows as f64 {
            start = at;
        } else if !older.is_own {
            // The writer's own may have piled up in any order of size. Others were left so on purpose.
            break;
        }
        newer_rows = rows;
    }
    start
}

fn is_worth_rewriting_alone(size: Size, appetite: Appetite) -> bool {
    if appetite == Appetite::Everything {
        return size.dead > 0 || size.is_outdated;
    }
    size.has_many_dead()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size(live: usize, dead: usize) -> Size {
        Size { live, dead, is_outdated: false, is_own: true }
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
            sizes = plan(&sizes, Appetite::Usual).into_iter().map(&mut merge).collect();
            assert!(sizes.len() <= 14);
        }
        assert!(rewritten < 10 * total);
    }

    #[test]
    fn a_segment_is_rewritten_when_a_third_of_it_is_dead() {
        let rewrites = |dead| plan(&[size(1000, dead), size(10, 0)], Appetite::Usual)[0].rewrite;
        assert!(!rewrites(499) && rewrites(500));
    }

    fn last_group(rows: &[usize], is_own: bool, appetite: Appetite) -> Range<usize> {
        let sizes = Vec::from_iter(rows.iter().map(|&live| Size { is_own, ..size(live, 0) }));
        plan(&sizes, appetite).pop().unwrap().segments
    }

    #[test]
    fn a_pile_merges_behind_a_tiny_segment_but_adopted_shards_do_not() {
        let rows = [90_000, 4000, 4000, 4000, 10];
        assert_eq!(last_group(&rows, true, Appetite::Usual), 1..5);
        assert_eq!(last_group(&rows, false, Appetite::Usual), 4..5);
    }

    #[test]
    fn a_batch_leaves_a_merge_that_is_far_larger_than_itself_to_the_background() {
        let with_batch = Appetite::WithBatch { rows_added: 2000 };
        assert_eq!(last_group(&[2000, 2000], true, with_batch), 0..2);
        assert_eq!(last_group(&[4000, 2000, 2000], true, with_batch), 2..3);
        assert_eq!(last_group(&[2000; LARGEST_PILE], true, with_batch), 0..LARGEST_PILE);
    }

    #[test]
    fn closing_merges_what_the_writer_added_and_not_a_large_index_before_it() {
        let rows = [1_000_000, 60_000, 9000, 1000];
        assert_eq!(last_group(&rows, true, Appetite::Usual), 3..4);
        assert_eq!(last_group(&rows, true, Appetite::Closing { rows_added: 70_000 }), 1..4);
        assert_eq!(last_group(&rows, true, Appetite::Closing { rows_added: 1_070_000 }), 0..4);
    }

    #[test]
    fn an_older_format_alone_is_rewritten_only_by_compaction() {
        let outdated = [Size { is_outdated: true, ..size(1000, 0) }];
        assert!(plan(&outdated, Appetite::Everything)[0].rewrite);
        assert!(!plan(&outdated, Appetite::Usual)[0].rewrite);
        assert!(!plan(&[size(1000, 0)], Appetite::Everything)[0].rewrite);
    }

    #[test]
    fn only_a_compaction_merges_behind_the_newest_group_or_rewrites_for_one_dead_row() {
        let shards = [100, 100, 1].map(|live| Size { is_own: false, ..size(live, 0) });
        assert_eq!(plan(&shards, Appetite::Usual).len(), 3);
        assert!(plan(&[size(1000, 1)], Appetite::Everything)[0].rewrite);
    }

    #[test]
    fn no_merge_has_more_rows_than_a_segment_can() {
        let half = limits::BATCH_RECORDS / 2;
        assert_eq!(last_group(&[half, half], true, Appetite::Everything), 0..2);
        assert_eq!(last_group(&[half, half + 2], true, Appetite::Everything), 1..2);
    }
}
