//! Asking for memory before it is needed. A query spends most of its time waiting for it.

use std::ops::Range;

use super::Line;

/// The smallest that any supported system has. Where pages are larger, a few prefetches are spare.
const PAGE: usize = 4096;

/// Asks for all of `bytes`. A long pass straight through memory is faster without this.
#[inline(always)]
pub(crate) fn prefetch(bytes: &[u8]) {
    prefetch_every::<{ size_of::<Line>() }>(bytes.as_ptr_range());
}

/// The same for those at some `places` in an array of values of `size` bytes. A place may lie beyond it.
#[inline]
pub(crate) fn prefetch_values(values: &[u8], size: usize, places: &[u32]) {
    let start_of = |place: u32| values.as_ptr().wrapping_add(size.wrapping_mul(place as usize));
    if size_of::<Line>().is_multiple_of(size) {
        places.iter().for_each(|&place| prefetch_line(start_of(place)));
    } else {
        for &place in places {
            prefetch_every::<{ size_of::<Line>() }>(start_of(place)..start_of(place).wrapping_add(size));
        }
    }
}

/// The same for whole lines, which takes fewer instructions.
#[inline(always)]
pub(super) fn prefetch_lines(lines: &[Line]) {
    for line in lines {
        prefetch_line(line.0.as_ptr());
    }
}

/// Asks for the first line that `bytes` has in each page.
///
/// A prefetch holds up the instructions behind it until its page has been looked up, which can take longer than the
/// fetch. Look-ups overlap only if they come close together, so call this for many places in a loop of its own.
#[inline(always)]
pub(crate) fn prefetch_pages(bytes: &[u8]) {
    prefetch_every::<PAGE>(bytes.as_ptr_range());
}

/// Brings short values into the cache by reading their first and last bytes. A CPU drops the prefetches that it has no
/// room for, but it cannot drop a load, and loads this close together still overlap.
#[inline]
pub(crate) fn touch_ends(values: &[&[u8]]) {
    let ends = |value: &&[u8]| if let [first, .., last] = value { first ^ last } else { 0 };
    std::hint::black_box(values.iter().map(ends).fold(0, |all, ends| all ^ ends));
}

#[inline(always)]
fn prefetch_every<const STEP: usize>(Range { start: mut at, end }: Range<*const u8>) {
    while at < end {
        prefetch_line(at);
        // On to the next multiple of the step, so that an unaligned start cannot skip the last line.
        at = at.map_addr(|address| (address | (STEP - 1)) + 1);
    }
}

/// Into the second-level cache, which can wait for two or three times as many lines at once as the first.
#[inline(always)]
fn prefetch_line(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has SSE, and a prefetch cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch cannot fault, and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    // Other CPUs get no prefetch.
    _ = address;
}
