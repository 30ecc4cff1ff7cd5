//! The shape of a posting list, as the scans see it.

use bytemuck::{Pod, Zeroable};

/// Entries in a block.
pub(crate) const LANES: usize = 16;

/// A cache line. In a block, it holds the same 32-bit word of each of sixteen entries.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [u8; 64]);

impl Line {
    #[inline(always)]
    pub fn words(&self) -> &[u32; LANES] {
        bytemuck::cast_ref(self)
    }

    #[inline(always)]
    pub fn words_mut(&mut self) -> &mut [u32; LANES] {
        bytemuck::cast_mut(self)
    }

    #[inline(always)]
    pub fn floats(&self) -> &[f32; LANES] {
        bytemuck::cast_ref(self)
    }
}

/// A run of entries. Buckets are not padded, so a list may share its first and last block with its neighbours.
#[derive(Clone, Copy, Debug)]
pub(crate) struct List<'a> {
    lines: &'a [Line],
    words: usize,
    skip: usize,
    len: usize,
}

impl<'a> List<'a> {
    /// The `len` entries of `words` words each that follow the first `skip`. An entry's last word is its row.
    #[inline]
    pub fn new(lines: &'a [Line], words: usize, skip: usize, len: usize) -> Self {
        let blocks = skip / LANES..(skip + len).div_ceil(LANES);
        let lines = if len == 0 { &[] } else { &lines[blocks.start * words..blocks.end * words] };
        Self { lines, words, skip: if len == 0 { 0 } else { skip % LANES }, len }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn words(&self) -> usize {
        self.words
    }

    pub fn bytes(&self) -> &'a [u8] {
        bytemuck::cast_slice(self.lines)
    }

    /// At most `len` entries, from the one at `start`.
    pub fn slice(&self, start: usize, len: usize) -> Self {
        Self::new(self.lines, self.words, self.skip + start, len.min(self.len - start))
    }

    /// Each block, with a bit set for every lane that belongs to this list.
    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = (&'a [Line], u16)> + use<'a> {
        let (mut rest, words) = (self.lines, self.words);
        let (mut from_first, mut left) = (u16::MAX << self.skip, self.skip + self.len);
        std::iter::from_fn(move || {
            let block;
            (block, rest) = rest.split_at_checked(words)?;
            let lanes = from_first & ((1u32 << left.min(LANES)) - 1) as u16;
            (from_first, left) = (u16::MAX, left.saturating_sub(LANES));
            Some((block, lanes))
        })
    }
}

/// A row that survived a scan. Candidates sort by their lower bounds, as plain integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(crate) struct Candidate(u64);

impl Candidate {
    #[inline(always)]
    pub fn new(lower_bound: f32, row: u32) -> Self {
        let bits = lower_bound.to_bits();
        let ordered = bits ^ ((bits as i32 >> 31) as u32 | 1 << 31);
        Self(u64::from(ordered) << 32 | u64::from(row))
    }

    /// The greatest candidate that `cutoff` lets through.
    #[inline(always)]
    pub fn last_within(cutoff: f32) -> Self {
        Self::new(cutoff + 0.0, u32::MAX)
    }

    #[inline(always)]
    pub fn row(self) -> u32 {
        self.0 as u32
    }
}

/// Appends the entries of the lanes whose bits are set.
#[inline(always)]
pub(super) fn push_lanes(mut lanes: u16, lower_bounds: &[f32; LANES], rows: &Line, out: &mut Vec<Candidate>) {
    while lanes != 0 {
        let lane = lanes.trailing_zeros() as usize;
        out.push(Candidate::new(lower_bounds[lane], rows.words()[lane]));
        lanes &= lanes - 1;
    }
}
