//! Loops over lists of rows, for filters.

use super::vectorised;

/// Zero if there are none.
pub(crate) fn greatest(rows: &[u32]) -> u32 {
    vectorised!({
        let mut greatest = 0;
        for &row in rows {
            greatest = row.max(greatest);
        }
        greatest
    })
}

/// Sets the bit of each row, the first the lowest. The words are a power of two in number, and have room for every row.
pub(crate) fn set_bits(words: &mut [u64], rows: &[u32]) {
    debug_assert!(words.len().is_power_of_two());
    // The mask changes no index, but takes the bounds check out of the loop, which can then be unrolled.
    let Some(mask) = words.len().checked_sub(1) else { return };
    vectorised!({
        let words = &mut words[..=mask];
        for &row in rows {
            words[(row as usize / 64) & mask] |= 1 << (row % 64);
        }
    });
}
