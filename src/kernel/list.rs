//! The shape of a posting list, as the scans see it.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::prefetch::prefetch_lines;

/// Entries in a block: as many 32-bit words as fill a cache line, or an AVX-512 register.
pub(crate) const LANES: usize = 16;
/// A scan fetches this far ahead of itself: 4 KiB. Nearer, lines would not arrive in time; further, the requests would
/// only queue behind those that the cache is already waiting for.
const LINES_AHEAD: usize = 64;

/// A cache line. In a block, it holds the same 32-bit word of each of sixteen entries.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [u8; 64]);

impl Line {
    /// For each byte of a line, where [`Line::by_byte`] puts it.
    #[cfg(target_arch = "x86_64")]
    pub(super) const BACK_BY_WORD: Self = {
        let mut places = [0; 64];
        let mut at = 0;
        while at < 64 {
            places[at] = (LANES * (at % 4) + at / 4) as u8;
            at += 1;
        }
        Self(places)
    };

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

    /// The first byte of each of its sixteen words, then the second, the third and the fourth. A byte shuffle looks
    /// sixteen neighbouring bytes up in one table, so a scan would otherwise spend two fifths of its time on this step.
    pub fn by_byte(&self) -> Self {
        Self(std::array::from_fn(|at| self.0[4 * (at % LANES) + at / LANES]))
    }
}

/// A run of entries. Buckets are not padded, so a list may share its first and last block with its neighbours.
#[derive(Clone, Copy, Debug)]
pub(crate) struct List<'a> {
    lines: &'a [Line],
    /// The words in an entry, and so the lines in a block.
    words: usize,
    /// The lanes of the first block that belong to an earlier list.
    skip: usize,
    len: usize,
    /// The lines that will be scanned next.
    following: &'a [Line],
    /// Whether its lines of codes are [arranged by byte](Line::by_byte).
    is_by_byte: bool,
}

impl<'a> List<'a> {
    /// The `len` entries of `words` words each that follow the first `skip`. An entry's last word is its row.
    #[inline]
    pub fn new(lines: &'a [Line], words: usize, skip: usize, len: usize) -> Self {
        if len == 0 {
            return Self { lines: &[], words, skip: 0, len, following: &[], is_by_byte: false };
        }
        let blocks = skip / LANES..(skip + len).div_ceil(LANES);
        let lines = &lines[blocks.start * words..blocks.end * words];
        Self { lines, words, skip: skip % LANES, len, following: &[], is_by_byte: false }
    }

    #[inline]
    pub fn by_byte(self, is_by_byte: bool) -> Self {
        Self { is_by_byte, ..self }
    }

    pub(super) fn is_by_byte(&self) -> bool {
        self.is_by_byte
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn words(&self) -> usize {
        self.words
    }

    /// Fetches the lines that a scan would otherwise wait for at its start.
    pub fn prefetch(&self) {
        prefetch_lines(&self.lines[..self.lines.len().min(LINES_AHEAD)]);
    }

    /// Has a scan of this list fetch the start of `next` as it nears its own end.
    pub fn followed_by(self, next: &Self) -> Self {
        Self { following: &next.lines[..next.lines.len().min(LINES_AHEAD)], ..self }
    }

    /// At most `len` entries, from the one at `start`.
    pub fn slice(&self, start: usize, len: usize) -> Self {
        let slice =
            Self::new(self.lines, self.words, self.skip + start, len.min(self.len - start)).by_byte(self.is_by_byte);
        if start + len >= self.len {
            return Self { following: self.following, ..slice };
        }
        let rest = Self::new(self.lines, self.words, self.skip + start + len, self.len - start - len);
        slice.followed_by(&rest)
    }

    pub fn rows(&self) -> impl Iterator<Item = u32> + use<'a> {
        self.words_from_end(1)
    }

    /// Its longest runs of whole blocks in which each block has a row that `is_wanted`, as ranges of its entries.
    #[inline]
    pub fn runs(&self, is_wanted: impl Fn(&[u32; LANES]) -> bool) -> impl Iterator<Item = Range<usize>> {
        let Self { lines, words, skip, len, .. } = *self;
        let blocks = lines.len() / words;
        let is_wanted = move |block: usize| is_wanted(lines[(block + 1) * words - 1].words());
        let mut next = 0;
        std::iter::from_fn(move || {
            let first = (next..blocks).find(|&block| is_wanted(block))?;
            next = (first + 1..blocks).find(|&block| !is_wanted(block)).unwrap_or(blocks);
            Some((first * LANES).saturating_sub(skip)..len.min(next * LANES - skip))
        })
    }

    /// For entries that have [factors](super::Estimator::factors).
    pub fn offsets(&self) -> impl Iterator<Item = f32> + use<'a> {
        self.words_from_end(2).map(|factors| f32::from_bits(factors << 16))
    }

    /// One word of each entry: the last if `place` is 1, the one before it if 2.
    fn words_from_end(&self, place: usize) -> impl Iterator<Item = u32> + use<'a> {
        let Self { lines, words, skip, len, .. } = *self;
        (skip..skip + len).map(move |entry| lines[(entry / LANES + 1) * words - place].words()[entry % LANES])
    }

    /// Each block, with a bit set for every lane that belongs to this list.
    #[inline(always)]
    pub fn blocks(&self) -> Blocks<'a> {
        let Self { lines, words, skip, len, following, .. } = *self;
        let unfetched = [lines.get(LINES_AHEAD..).unwrap_or_default(), following];
        Blocks { rest: lines, unfetched, words, from_first: u16::MAX << skip, left: skip + len }
    }
}

pub(crate) struct Blocks<'a> {
    rest: &'a [Line],
    /// What is yet to be asked for: the end of this list, then the start of the next.
    unfetched: [&'a [Line]; 2],
    words: usize,
    /// The lanes of the next block that do not come before the list's start.
    from_first: u16,
    /// The lanes from the start of the next block to the list's end.
    left: usize,
}

impl<'a> Iterator for Blocks<'a> {
    type Item = (&'a [Line], u16);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let (block, rest) = self.rest.split_at_checked(self.words)?;
        self.rest = rest;

        // A block is fetched for each that is scanned. The hardware's own prefetching starts too slowly for lists of
        // a few thousand bytes.
        if self.unfetched[0].is_empty() {
            self.unfetched = [self.unfetched[1], &[]];
        }
        let (ahead, later) = self.unfetched[0].split_at(self.unfetched[0].len().min(self.words));
        self.unfetched[0] = later;
        prefetch_lines(ahead);

        let before_end = ((1u32 << self.left.min(LANES)) - 1) as u16;
        let lanes = self.from_first & before_end;
        self.from_first = u16::MAX;
        self.left = self.left.saturating_sub(LANES);
        Some((block, lanes))
    }
}

/// A row that survived a scan. Candidates sort by their lower bounds, as plain integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Candidate(u64);

impl Candidate {
    #[inline(always)]
    pub fn new(lower_bound: f32, row: u32) -> Self {
        // Flipping the sign bit of a positive float, and every bit of a negative one, makes them order as integers.
        let bits = lower_bound.to_bits();
        let ordered = bits ^ ((bits as i32 >> 31) as u32 | 1 << 31);
        Self(u64::from(ordered) << 32 | u64::from(row))
    }

    /// The greatest candidate that `cutoff` lets through.
    #[inline(always)]
    pub fn last_within(cutoff: f32) -> Self {
        // Adding zero turns minus zero, which would sort below plus zero, into that.
        Self::new(cutoff + 0.0, u32::MAX)
    }

    #[inline(always)]
    pub fn lower_bound(self) -> f32 {
        let ordered = (self.0 >> 32) as u32;
        f32::from_bits(ordered ^ ((!ordered as i32 >> 31) as u32 | 1 << 31))
    }

    #[inline(always)]
    pub fn with_row(self, row: u32) -> Self {
        Self(self.0 >> 32 << 32 | u64::from(row))
    }

    #[inline(always)]
    pub fn row(self) -> u32 {
        self.0 as u32
    }
}

/// Appends the entries of the lanes whose bits are set.
#[inline(always)]
pub(super) fn push_lanes(
    mut lanes: u16,
    lower_bounds: &[f32; LANES],
    row: impl Fn(usize) -> u32,
    out: &mut Vec<Candidate>,
) {
    while lanes != 0 {
        let lane = lanes.trailing_zeros() as usize;
        out.push(Candidate::new(lower_bounds[lane], row(lane)));
        // This clears the lowest bit that is set.
        lanes &= lanes - 1;
    }
}
