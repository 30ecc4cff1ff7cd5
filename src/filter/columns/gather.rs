//! From runs of a column, whose rows are in the order of their values, to a bitmap.

use std::ops::Range;

use roaring::RoaringBitmap;

use super::matches::Run;
use crate::error::Result;
use crate::filter::outcome::{Watch, bitmap_of};
use crate::kernel::bitmap;
use crate::storage::Dictionary;

/// Rows are sorted if they are fewer than one in so many, and otherwise set in an array with a bit for each. Clearing
/// and reading that costs about what sorting this share does.
const SPARSE: usize = 256;
/// Below this share, a bitmap lists its rows. The rows of one value are in order already, and are then only copied.
const LISTED: usize = 16;
/// The time is looked at after so many rows: well under a millisecond.
const CHECK_EVERY: usize = 1 << 16;

/// For the columns of one file.
pub(super) struct Gatherer<'a> {
    /// The rows that the file has.
    pub len: u32,
    pub watch: Watch<'a>,
}

impl Gatherer<'_> {
    pub fn rows(&self, runs: &[Run]) -> Result<RoaringBitmap> {
        self.rows_among(runs, None)
    }

    /// Only those that are also in `within`.
    pub fn rows_within(&self, runs: &[Run], within: &RoaringBitmap) -> Result<RoaringBitmap> {
        self.rows_among(runs, (within.len() < self.len.into()).then_some(within))
    }

    fn rows_among(&self, runs: &[Run], within: Option<&RoaringBitmap>) -> Result<RoaringBitmap> {
        let total: usize = runs.iter().map(|run| run.span.len()).sum();
        let mut rows = if total * SPARSE < self.len as usize || self.is_short_and_in_order(runs)? {
            self.listed(runs)?
        } else {
            let bits = self.bits(runs)?;
            match within {
                Some(within) if (within.len() as usize) * LISTED < self.len as usize => {
                    return Ok(bits.of_those(within));
                }
                _ => RoaringBitmap::from_lsb0_bytes(0, bytemuck::cast_slice(&bits.0[..self.words()])),
            }
        };
        if let Some(within) = within {
            rows &= within;
        }
        Ok(rows)
    }

    fn is_short_and_in_order(&self, runs: &[Run]) -> Result<bool> {
        let [Run { dictionary, span, .. }] = runs else { return Ok(false) };
        Ok(span.len() * LISTED < self.len as usize && dictionary.rows(span.clone())?.is_sorted())
    }

    fn listed(&self, runs: &[Run]) -> Result<RoaringBitmap> {
        let mut listed = Vec::new();
        for Run { dictionary, span, .. } in runs {
            self.for_each_piece(dictionary, span.clone(), |rows| listed.extend_from_slice(rows))?;
        }
        Ok(bitmap_of(listed))
    }

    fn words(&self) -> usize {
        self.len.div_ceil(u64::BITS) as usize
    }

    fn bits(&self, runs: &[Run]) -> Result<Bits> {
        let mut bits = Bits(vec![0; self.words().next_power_of_two()]);
        // The runs of a block never overlap, so no other is most of it. These go first, since they clear bits.
        for (run, block_rows) in runs.iter().filter_map(|run| Some((run, run.is_most_of()?))) {
            bits.set_range(block_rows);
            for rest in [0..run.span.start, run.span.end..run.dictionary.len()] {
                self.for_each_piece(&run.dictionary, rest, |rows| bits.clear(rows))?;
            }
        }
        for run in runs.iter().filter(|run| run.is_most_of().is_none()) {
            self.for_each_piece(&run.dictionary, run.span.clone(), |rows| bits.set(rows))?;
        }
        Ok(bits)
    }

    /// `take` gets only rows that the file has.
    fn for_each_piece(&self, dictionary: &Dictionary, span: Range<usize>, mut take: impl FnMut(&[u32])) -> Result<()> {
        for start in span.clone().step_by(CHECK_EVERY) {
            (self.watch)()?;
            let rows = dictionary.rows(start..span.end.min(start + CHECK_EVERY))?;
            if bitmap::greatest(rows) >= self.len {
                return Err(dictionary.malformed());
            }
            take(rows);
        }
        Ok(())
    }
}

/// A bit for each row, the first the lowest.
struct Bits(Vec<u64>);

impl Bits {
    fn set(&mut self, rows: &[u32]) {
        bitmap::set_bits(&mut self.0, rows);
    }

    fn clear(&mut self, rows: &[u32]) {
        for &row in rows {
            self.0[row as usize / 64] &= !(1 << (row % 64));
        }
    }

    fn set_range(&mut self, rows: Range<u32>) {
        for word in rows.start / 64..rows.end.div_ceil(64) {
            let from_start = u64::MAX << rows.start.saturating_sub(64 * word);
            let from_end = u64::MAX.unbounded_shl(rows.end - 64 * word);
            self.0[word as usize] |= from_start & !from_end;
        }
    }

    fn of_those(&self, rows: &RoaringBitmap) -> RoaringBitmap {
        let mut kept = vec![0; rows.len() as usize];
        _ = rows.iter().next_many(&mut kept);
        kept.retain(|&row| self.0[row as usize / 64] >> (row % 64) & 1 == 1);
        bitmap_of(kept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_of_bits_is_set_wherever_it_starts_and_ends() {
        let places = [0, 1, 63, 64, 65, 130, 256];
        let asked = RoaringBitmap::from_iter((0..256).step_by(3));
        for start in places {
            for end in places.into_iter().filter(|&end| end >= start) {
                let mut bits = Bits(vec![0; 4]);
                bits.set_range(start..end);
                assert!(bits.of_those(&asked).iter().eq((start..end).filter(|row| row % 3 == 0)), "{start}..{end}");
            }
        }
    }
}
