//! Estimating the distances of entries that lie anywhere, as those at the ends of links do.
//!
//! Sixteen at a time are transposed into a block such as a posting list holds, so that the same look-ups serve.

use super::{Buffer, LANES, Line, Tables};

/// Four words of one entry. Its first is its [`Head`], and the others hold its signs.
pub(crate) type Quad = [u32; 4];

/// What an entry has besides its signs.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Head {
    pub offset: f32,
    pub weight: f32,
    pub bucket: u16,
    /// The upper half of an `f32`, which the kernels do not read.
    pub spacing: u16,
    pub row: u32,
}

/// With `p = unit × the sum of its look-ups - bias`, an entry's lower bound is
/// `from_centres[bucket] + offset - 2 weight (p + margin)`, or zero if that is less.
#[derive(Clone, Copy)]
pub(crate) struct Gather<'a> {
    pub entries: &'a [Quad],
    /// From one entry to the next.
    pub quads: usize,
    pub tables: Tables<'a>,
    pub from_centres: &'a [f32],
    pub unit: f32,
    pub bias: f32,
    pub margin: f32,
}

/// The `p` and the lower bound of each of sixteen entries.
pub(crate) struct Gathered<'a> {
    pub products: &'a mut [Line],
    pub lower_bounds: &'a mut [Line],
}

impl Gather<'_> {
    /// The loop of every kernel, around the two steps that each has its own way of.
    #[inline(always)]
    pub(super) fn run(
        self,
        positions: &[[u32; LANES]],
        out: Gathered,
        transpose: impl Fn([&Quad; LANES]) -> [Line; 4],
        table_sums: impl Fn(&[Line]) -> [i32; LANES],
    ) {
        let words = self.tables.lines.len() / 2;
        let used = 1 + words.div_ceil(4);
        let mut lines: Buffer<Line> = Buffer::stale(4 * used);
        let block = lines.as_chunks_mut::<4>().0;
        let last_centre = self.from_centres.len() - 1;
        for at in 0..positions.len() {
            let mut entries = [&self.entries[..used]; LANES];
            for lane in 0..LANES {
                entries[lane] = &self.entries[positions[at][lane] as usize * self.quads..][..used];
            }
            for quad in 0..used {
                let mut quads = [&[0; 4]; LANES];
                for lane in 0..LANES {
                    quads[lane] = &entries[lane][quad];
                }
                block[quad] = transpose(quads);
            }
            let sums = table_sums(&block[1..].as_flattened()[..words]);
            let [offsets, weights, buckets, _] = &block[0];
            let mut bases = [0.0; LANES];
            for lane in 0..LANES {
                bases[lane] = self.from_centres[usize::from(buckets.words()[lane] as u16).min(last_centre)];
            }
            let (mut products, mut bounds) = ([0.0; LANES], [0; LANES]);
            for lane in 0..LANES {
                products[lane] = self.unit * sums[lane] as f32 - self.bias;
                let gain = 2.0 * weights.floats()[lane] * (products[lane] + self.margin);
                // A negative float is a negative integer too, so this makes it zero.
                bounds[lane] = ((bases[lane] + offsets.floats()[lane] - gain).to_bits() as i32).max(0);
            }
            out.products[at] = bytemuck::cast(products);
            out.lower_bounds[at] = bytemuck::cast(bounds);
        }
    }
}

/// The product of some codes with as many numbers of two bits, from byte `first` of those on. Each quarter of the
/// numbers has its own place in the bytes.
#[inline(always)]
pub(super) fn dot_with_two_bits(codes: &[i8], packed: &[u8], first: usize) -> i32 {
    let len = packed.len();
    let quarters = [&codes[..len], &codes[len..][..len], &codes[2 * len..][..len], &codes[3 * len..][..len]];
    let mut sum = 0i32;
    for at in first..len {
        let mut four = 0i16;
        for quarter in 0..4 {
            let number = i16::from(packed[at]) >> (2 * quarter) & 3;
            four = four.wrapping_add(number.wrapping_mul(quarters[quarter][at].into()));
        }
        sum = sum.wrapping_add(four.into());
    }
    sum
}

/// A line for each of the four words.
#[inline(always)]
pub(super) fn transpose(quads: [&Quad; LANES]) -> [Line; 4] {
    let mut words = [[0; LANES]; 4];
    for lane in 0..LANES {
        for word in 0..4 {
            words[word][lane] = quads[lane][word];
        }
    }
    bytemuck::cast(words)
}
