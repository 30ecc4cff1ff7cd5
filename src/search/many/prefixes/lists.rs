//! For each element, the rows that have it in their prefixes, by size.

use std::ops::{Range, RangeInclusive};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};

use crate::snapshot::RowAddress;
use crate::storage::ScratchArray;

/// Entries are passed over in runs of this many, once all their rows are gone.
const RUN: usize = 16;
/// Most look-ups of an element that has no list then end at an empty slot.
const SLOTS_PER_ENTRY: usize = 4;
/// The share of the memory that the slots may take, as a divisor.
const MEMORY_SHARE: usize = 32;

/// What an element is listed under. Elements that share one only bring more rows to be looked at.
#[inline]
pub(super) fn token_of(element: u64) -> u32 {
    (element >> 32) as u32
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Entry {
    pub token: u32,
    /// Of the row's set.
    pub size: u32,
    /// As [`Rule::reach`](super::Rule::reach), for the element's position in that set.
    pub reach: u32,
    pub segment: u32,
    pub row: u32,
    pub padding: u32,
    /// Where the row's parities start.
    pub parities: u64,
}

impl Entry {
    #[inline]
    pub fn address(&self) -> RowAddress {
        RowAddress { segment: self.segment, row: self.row }
    }

    /// What the entries are sorted by.
    #[inline]
    pub fn key(&self) -> u64 {
        key(self.token, self.size)
    }
}

#[inline]
fn key(token: u32, size: u32) -> u64 {
    u64::from(token) << 32 | u64::from(size)
}

pub(super) struct Lists {
    entries: ScratchArray<Entry>,
    /// For each value of a token's high bits, its first entry; then the number of entries.
    slots: Vec<usize>,
    shift: u32,
    /// For each run, how many from it on are known to hold only rows that are gone. Threads that race on one only store
    /// different truths.
    jumps: Vec<AtomicU32>,
}

impl Lists {
    pub fn new(entries: ScratchArray<Entry>, memory: usize) -> Self {
        let affordable = memory / MEMORY_SHARE / size_of::<usize>();
        let bits = (SLOTS_PER_ENTRY * entries.len()).clamp(2, affordable).ilog2().min(u32::BITS);
        let shift = u32::BITS - bits;
        let mut slots = Vec::with_capacity((1 << bits) + 1);
        for (at, entry) in entries.iter().enumerate() {
            slots.resize(slots.len().max((entry.token >> shift) as usize + 1), at);
        }
        slots.resize((1 << bits) + 1, entries.len());
        Self { jumps: bytemuck::zeroed_vec(entries.len() / RUN), entries, slots, shift }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The places of a token's entries that have one of these sizes.
    #[inline]
    pub fn find(&self, token: u32, sizes: RangeInclusive<u32>) -> Range<usize> {
        let slot = (token >> self.shift) as usize;
        let first = self.slots[slot];
        let entries = &self.entries[first..self.slots[slot + 1]];
        let start = entries.partition_point(|entry| entry.key() < key(token, *sizes.start()));
        let end = entries.partition_point(|entry| entry.key() <= key(token, *sizes.end()));
        first + start..first + end
    }

    /// The entries at these places whose rows are left. A row that is once not left must never be again.
    #[inline]
    pub fn left(&self, places: Range<usize>, is_left: impl Fn(RowAddress) -> bool) -> impl Iterator<Item = &Entry> {
        let mut next = places.start;
        std::iter::from_fn(move || {
            loop {
                if next.is_multiple_of(RUN) {
                    next = RUN * self.first_run_left(next / RUN..places.end / RUN, &is_left);
                }
                let entry = self.entries[..places.end].get(next)?;
                next += 1;
                if is_left(entry.address()) {
                    return Some(entry);
                }
            }
        })
    }

    /// The first of these runs that has a row left, or else one past them. In a flood of near-copies nearly all rows
    /// are gone, so what is learnt is kept for the searches to come.
    fn first_run_left(&self, runs: Range<usize>, is_left: impl Fn(RowAddress) -> bool) -> usize {
        let mut found = runs.start;
        while found < runs.end {
            let jump = self.jumps[found].load(Relaxed) as usize;
            if jump == 0 && self.entries[RUN * found..][..RUN].iter().any(|entry| is_left(entry.address())) {
                break;
            }
            found += jump.max(1);
        }

        let mut run = runs.start;
        while run < found {
            let jump = u32::try_from(found - run).unwrap_or(u32::MAX);
            run += self.jumps[run].fetch_max(jump, Relaxed).max(1) as usize;
        }
        found
    }
}
