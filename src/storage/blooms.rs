//! A Bloom filter of each row's elements, stored bit by bit (as in BitFunnel, Goodwin et al. 2017).
//!
//! A filter has one hash, and a size that follows its set's. Rows whose filters are equally large share a *block*, and
//! a block's *slice* holds the same bit of all of them. So one short read tells which of some thousand rows may have an
//! element.

use super::PagedFile;
use super::footer::Section;
use super::paged_writer::PagedWriter;
use crate::error::Result;

/// A filter has from this many bits for each element to twice as many, so that 12 to 22% of them are set. With fewer,
/// short passages and low shares would leave many rows to be read in vain.
const LEAST_BITS_PER_ELEMENT: usize = 4;
/// A filter has two to one of these powers of bits. The largest serves a million elements, and more only fill it up.
const ORDERS: std::ops::RangeInclusive<u32> = 6..=22;
/// A block ends at this many bytes of filters, which bounds a writer's memory and fits a core's cache.
const BLOCK_BYTES: usize = 512 << 10;
/// And at this many rows. A query goes on through a block for as long as any of its rows may be a hit.
const MOST_ROWS: usize = 4096;

/// One row's filter.
pub(crate) struct Bloom {
    row: u32,
    words: Vec<u64>,
}

impl Bloom {
    pub fn new(row: u32, elements: &[u64]) -> Self {
        let bits = (LEAST_BITS_PER_ELEMENT * elements.len()).next_power_of_two();
        let order = bits.ilog2().clamp(*ORDERS.start(), *ORDERS.end());
        let mut words = vec![0; (1 << order) / 64];
        for &element in elements {
            let bit = bit_of(element, order);
            words[bit / 64] |= 1 << (bit % 64);
        }
        Self { row, words }
    }

    fn order(&self) -> u32 {
        (64 * self.words.len()).ilog2()
    }
}

#[inline]
fn bit_of(element: u64, order: u32) -> usize {
    (element >> (u64::BITS - order)) as usize
}

#[derive(Default)]
pub(super) struct BloomsWriter {
    /// For each order, the filters of its next block.
    waiting: [Vec<Bloom>; *ORDERS.end() as usize + 1],
}

impl BloomsWriter {
    pub fn push(&mut self, bloom: Bloom, file: &mut PagedWriter) -> Result<()> {
        let bytes = size_of_val(&bloom.words[..]);
        let block = &mut self.waiting[bloom.order() as usize];
        block.push(bloom);
        // A slice is whole bytes, so fewer than eight rows would take as much space as eight.
        if block.len() == (BLOCK_BYTES / bytes).clamp(8, MOST_ROWS) {
            write_block(&std::mem::take(block), file)?;
        }
        Ok(())
    }

    pub fn finish(self, file: &mut PagedWriter) -> Result<Section> {
        for block in self.waiting.iter().filter(|block| !block.is_empty()) {
            write_block(block, file)?;
        }
        file.end_section()
    }
}

fn write_block(blooms: &[Bloom], file: &mut PagedWriter) -> Result<()> {
    let order = blooms[0].order();
    let width = blooms.len().div_ceil(8);
    let mut slices = vec![0; width << order];
    for (column, eight) in blooms.chunks(8).enumerate() {
        for byte in 0..(1 << order) / 8 {
            let mut square = [0; 8];
            for (of_row, bloom) in square.iter_mut().zip(eight) {
                *of_row = bytemuck::cast_slice::<u64, u8>(&bloom.words)[byte];
            }
            for (bit, of_rows) in transpose(square).into_iter().enumerate() {
                slices[(8 * byte + bit) * width + column] = of_rows;
            }
        }
    }

    let header = [blooms.len() as u32, order].into_iter().chain(blooms.iter().map(|bloom| bloom.row));
    file.write(bytemuck::cast_slice(&header.collect::<Vec<u32>>()))?;
    file.write(&slices)
}

/// Bit j of byte i becomes bit i of byte j. Each step swaps the two corners off the diagonal in every square of 2, then
/// 4, then 8 bits a side.
#[inline]
fn transpose(square: [u8; 8]) -> [u8; 8] {
    let mut bits = u64::from_le_bytes(square);
    for (apart, corners) in [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0x0000_0000_F0F0_F0F0)] {
        let differing = (bits ^ bits >> apart) & corners;
        bits ^= differing ^ differing << apart;
    }
    bits.to_le_bytes()
}

/// The blocks of a section that have not been read yet.
pub(crate) struct BloomBlocks<'a> {
    file: &'a PagedFile,
    section: Section,
    next: usize,
}

pub(crate) struct BloomBlock<'a> {
    file: &'a PagedFile,
    section: Section,
    pub rows: &'a [u32],
    order: u32,
    first_slice: usize,
}

impl<'a> BloomBlocks<'a> {
    pub(super) fn new(file: &'a PagedFile, section: Section) -> Self {
        Self { file, section, next: 0 }
    }

    pub fn next_block(&mut self) -> Result<Option<BloomBlock<'a>>> {
        let Self { file, section, next } = *self;
        if next as u64 == section.len {
            return Ok(None);
        }
        let first_word = next / size_of::<u32>();
        let count = file.value::<u32>(section, first_word)? as usize;
        let order = file.value::<u32>(section, first_word + 1)?;
        if count == 0 || !ORDERS.contains(&order) {
            return Err(file.malformed(section));
        }

        let rows = first_word + 2..first_word + 2 + count;
        let first_slice = size_of::<u32>() * rows.end;
        self.next = first_slice + (count.div_ceil(8) << order);
        Ok(Some(BloomBlock { file, section, rows: file.array(section, rows)?, order, first_slice }))
    }
}

impl<'a> BloomBlock<'a> {
    /// None of its rows has more elements.
    pub fn most_elements(&self) -> usize {
        if self.order == *ORDERS.end() { usize::MAX } else { (1 << self.order) / LEAST_BITS_PER_ELEMENT }
    }

    /// A bit for each of its rows, the first lowest, which is clear only if the row lacks the element.
    #[inline]
    pub fn slice(&self, element: u64) -> Result<&'a [u8]> {
        let width = self.rows.len().div_ceil(8);
        let start = self.first_slice + bit_of(element, self.order) * width;
        self.file.read(self.section, start..start + width)
    }
}
