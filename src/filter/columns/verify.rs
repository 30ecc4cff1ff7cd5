//! Holding columns against the payloads that they were made from.
//!
//! Each side adds up a hash of every (field, key, row) that it has. The sums are equal only if the entries are, and
//! neither side has to be sorted or held in memory for that.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::entries::{UNLISTED, for_each_field};
use crate::error::Result;
use crate::job::Job;
use crate::storage::{Dictionaries, Dictionary, Rows, Segment};

/// A file that is not mapped keeps all that has been read of it, so it is opened anew after about this many bytes.
const BYTES_PER_OPENING: usize = 4 << 20;
/// Rows between reports of progress: some milliseconds of work.
const REPORT_EVERY: u32 = 4096;

/// What the dictionaries of one block hold.
#[derive(Default)]
struct Tally {
    sum: u64,
    /// The names of the fields that have columns.
    listed: FxHashSet<Vec<u8>>,
}

pub(crate) fn verify(
    open_rows: impl Fn() -> Result<Segment>,
    open_columns: impl Fn() -> Result<Dictionaries>,
    job: &Job,
) -> Result<()> {
    let mut rows = open_rows()?;
    let len = rows.len();
    let columns = open_columns()?;
    let mut bytes_read = 0;
    for (number, block) in columns.blocks(len)?.into_iter().enumerate() {
        let Some(Tally { sum: expected, listed }) = tally(&open_columns, number, len)? else {
            return Err(block.mismatch());
        };

        let mut sum = 0u64;
        for row in block.rows() {
            if row.is_multiple_of(REPORT_EVERY) {
                job.report("checking fields", row as usize, len as usize)?;
            }
            if bytes_read >= BYTES_PER_OPENING {
                rows = open_rows()?;
                bytes_read = 0;
            }
            let Some(payload) = rows.payload(row)? else { continue };
            bytes_read += payload.as_str().len() + size_of::<u64>();

            let are_all_listed = for_each_field(payload.as_str(), &mut |field| {
                let is_listed = listed.contains(field.name);
                if is_listed {
                    field.for_each_key(|part, key| sum = sum.wrapping_add(hash(field.name, part as u8, key, row)));
                }
                is_listed
            });
            if !are_all_listed {
                sum = sum.wrapping_add(hash(UNLISTED, 0, &[], row));
            }
        }
        if sum != expected {
            return Err(block.mismatch());
        }
    }
    Ok(())
}

/// `None` if the block's names or keys are out of order. The segment has `len` rows.
fn tally(open_columns: impl Fn() -> Result<Dictionaries>, block: usize, len: u32) -> Result<Option<Tally>> {
    let mut tally = Tally::default();
    let mut previous = Vec::new();
    let mut place = 0;
    loop {
        let columns = open_columns()?;
        let block = columns.blocks(len)?[block];
        let mut bytes_read = 0;
        while bytes_read < BYTES_PER_OPENING {
            if place == block.dictionaries() {
                return Ok(Some(tally));
            }
            let (name, dictionary) = block.dictionary(place)?;
            let (field, part) = match name.split_last() {
                Some((&part, field)) if name != UNLISTED => (field, part),
                _ => (name, 0),
            };
            let Some(sum) = sum_of(dictionary, field, part)?.filter(|_| *name > *previous) else { return Ok(None) };
            tally.sum = tally.sum.wrapping_add(sum);
            tally.listed.insert(field.to_vec());
            previous = name.to_vec();
            place += 1;
            bytes_read += size_of::<u32>() * dictionary.len();
        }
    }
}

/// `None` if its keys are out of order, or it has a row that belongs to none.
fn sum_of(dictionary: Dictionary, field: &[u8], part: u8) -> Result<Option<u64>> {
    if dictionary.span_of(0..dictionary.keys())? != (0..dictionary.len()) {
        return Ok(None);
    }
    let rows = dictionary.rows(0..dictionary.len())?;
    let mut sum = 0u64;
    let mut previous: &[u8] = &[];
    for place in 0..dictionary.keys() {
        let key = dictionary.key(place)?;
        if key < previous {
            return Ok(None);
        }
        previous = key;
        for &row in &rows[dictionary.span_of(place..place + 1)?] {
            sum = sum.wrapping_add(hash(field, part, key, row));
        }
    }
    Ok(Some(sum))
}

fn hash(field: &[u8], part: u8, key: &[u8], row: u32) -> u64 {
    xxh3_64_with_seed(key, xxh3_64_with_seed(field, u64::from(row) << 8 | u64::from(part)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_in_another_row_or_part_has_another_hash() {
        let entries = (0..20).flat_map(|row| (0..8).map(move |part| hash(b"field", part, b"key", row)));
        assert_eq!(FxHashSet::from_iter(entries).len(), 20 * 8);
    }
}
