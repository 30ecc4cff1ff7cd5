//! Finding the rows that hold a share of the query, through their Bloom filters.
//!
//! A filter never denies an element that its row has. So a row whose filter denies too many is no hit, and no hit is
//! ever missed, however short the query or long the row.

use crate::error::Result;
use crate::search::collector::Collector;
use crate::search::measure;
use crate::search::scope::SegmentSearch;
use crate::storage::BloomBlock;

pub(in crate::search) fn search(search: SegmentSearch, collector: &mut Collector) -> Result<()> {
    let SegmentSearch { segment, point, .. } = search;
    let postings = &segment.tables()?.postings;
    let elements = point.elements();
    let Some(mut blocks) = postings.blooms() else { return measure::scan_segment(search, collector) };

    while !collector.is_final()
        && let Some(block) = blocks.next_block()?
    {
        collector.scope.check_time()?;
        collector.work.buckets += 1;
        collector.work.sketches += block.rows.len() as u64;

        // Whatever a distance was rounded to, its count of missing elements is within this.
        let most_missing = (collector.bound().min(1.0) * elements.len() as f64 * (1.0 + 1e-9)) as usize;
        if elements.len().saturating_sub(most_missing) > block.most_elements() {
            continue;
        }
        measure::scan_entries(search, survivors(&block, elements, most_missing)?, collector)?;
    }
    Ok(())
}

/// The rows of a block whose filters deny at most `most_missing` of the elements.
fn survivors(block: &BloomBlock, elements: &[u64], most_missing: usize) -> Result<Vec<u32>> {
    let mut misses = Counters::new(block.rows.len(), most_missing);
    for &element in elements {
        if !misses.count_clear_bits(block.slice(element)?) {
            return Ok(Vec::new());
        }
    }
    Ok((0..block.rows.len()).filter(|&at| misses.is_within_limit(at)).map(|at| block.rows[at]).collect())
}

/// A counter for each row, kept bit by bit, so that one operation serves a word of rows.
struct Counters {
    /// The lowest bit of every counter, then the next, and so on. They start where they overflow just past the limit.
    planes: Vec<u64>,
    /// A bit for each counter that has not overflowed.
    within_limit: Vec<u64>,
    carries: Vec<u64>,
}

impl Counters {
    fn new(rows: usize, limit: usize) -> Self {
        let words = rows.div_ceil(64);
        let range = (limit + 1).next_power_of_two();
        let start = range - (limit + 1);
        let plane = |bit: u32| std::iter::repeat_n(if start >> bit & 1 == 1 { u64::MAX } else { 0 }, words);
        Self {
            planes: (0..range.ilog2()).flat_map(plane).collect(),
            within_limit: vec![u64::MAX; words],
            carries: vec![0; words],
        }
    }

    /// Adds one for each row whose bit is clear, and says whether any row is still within the limit.
    fn count_clear_bits(&mut self, bits: &[u8]) -> bool {
        self.carries.fill(0);
        bytemuck::cast_slice_mut(&mut self.carries)[..bits.len()].copy_from_slice(bits);
        for carry in &mut self.carries {
            *carry = !*carry;
        }
        for plane in self.planes.chunks_exact_mut(self.carries.len()) {
            for (bit, carry) in plane.iter_mut().zip(&mut self.carries) {
                (*bit, *carry) = (*bit ^ *carry, *bit & *carry);
            }
        }

        let mut any = 0;
        for (within_limit, overflow) in self.within_limit.iter_mut().zip(&self.carries) {
            *within_limit &= !overflow;
            any |= *within_limit;
        }
        any != 0
    }

    fn is_within_limit(&self, row: usize) -> bool {
        self.within_limit[row / 64] >> (row % 64) & 1 == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_pass_their_limit_when_plain_ones_do() {
        let mut random = fastrand::Rng::with_seed(1);
        for limit in [0, 1, 2, 3, 7, 8, 20] {
            let mut counters = Counters::new(104, limit);
            let mut plain = [0; 104];
            for _ in 0..100 {
                let bits: [u8; 13] = std::array::from_fn(|_| random.u8(..));
                counters.count_clear_bits(&bits);
                for (row, count) in plain.iter_mut().enumerate() {
                    *count += usize::from(bits[row / 8] >> (row % 8) & 1 == 0);
                    assert_eq!(counters.is_within_limit(row), *count <= limit);
                }
            }
        }
    }
}
