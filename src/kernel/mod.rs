//! The inner loops, in AVX-512, AVX2, NEON and portable form. All give the same bits.
//!
//! Scans and centre ranking are written by hand for each instruction set. The other loops are written once, with
//! their order of summation spelt out, and compiled for each by [`Kernel::run`].
//!
//! Hot loops index their slices. An iterator adapter may be left as a call, outside the function whose instruction set
//! it was meant to use, and then runs many times slower.
#![allow(unsafe_code, clippy::needless_range_loop)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
pub(crate) mod bitmap;
mod buffer;
pub(crate) mod distance;
pub(crate) mod floats;
mod gather;
mod list;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod prefetch;
mod quantised;
pub(crate) mod screen;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

pub(crate) use buffer::Buffer;
pub(crate) use gather::{Gather, Gathered, Head, Quad};
pub(crate) use list::{Candidate, LANES, Line, List};
pub(crate) use prefetch::{prefetch, prefetch_pages, prefetch_values, touch_ends};
pub(crate) use quantised::{Quantised, centre_block_lines, pack_centre, pack_centres, unpack_centre};

use crate::error::{Error, Result};

/// An instruction set that this CPU has. Holding one is the proof that the `unsafe` calls below rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Kernel(Instructions);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

/// How a sum of table entries and an entry's two factors become a lower bound:
/// `base + offset - weight * (slope * sum + intercept)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Estimator {
    pub base: f32,
    pub slope: f32,
    pub intercept: f32,
}

impl Estimator {
    /// The least number from `value` up that a factor can hold: one whose low sixteen bits are clear.
    pub fn round_up(value: f32) -> f32 {
        // Clearing bits rounds towards zero, which for a negative value is already up.
        let carry = if value > 0.0 { 0xFFFF } else { 0 };
        f32::from_bits((value.to_bits() + carry) & 0xFFFF_0000)
    }

    /// The word that holds an entry's two factors, the offset in its low half.
    pub fn factors(offset: f32, weight: f32) -> u32 {
        offset.to_bits() >> 16 | weight.to_bits() & 0xFFFF_0000
    }
}

/// What each four bits of a code stand for: a byte from a table of their own. A word's eight tables fill two lines:
/// those for the low halves of its bytes, then the high.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tables<'a> {
    pub lines: &'a [Line],
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "only the AVX2 kernel gains by fewer bits"))]
    pub precision: Precision,
}

/// How large the entries of tables may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precision {
    EightBits,
    /// Four entries add up within a byte, which spares AVX2 a quarter of its work.
    SixBits,
}

impl Precision {
    /// The entry in the middle of the range.
    pub fn middle(self) -> u8 {
        match self {
            Self::EightBits => 128,
            Self::SixBits => 32,
        }
    }
}

/// How an entry's bits become a lower bound.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BitRule<'a> {
    pub query: &'a [u32],
    pub measure: BitMeasure,
    /// If given, the word after the bits is a size, and must lie from the first of these to the second.
    pub sizes: Option<[u32; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BitMeasure {
    /// The bits that differ.
    Differing,
    /// The bits that differ, over those that either has.
    Tanimoto,
    /// The bits that only one has, for whichever has more of those.
    OneSided,
}

static CHOSEN: LazyLock<Result<Kernel, String>> = LazyLock::new(choose);

/// The kernel that the environment names, or else the fastest.
fn choose() -> Result<Kernel, String> {
    let available = Kernel::available();
    let Some(wanted) = std::env::var_os("NEARKIN_KERNEL").filter(|name| !name.is_empty()) else {
        // The portable kernel is always among them.
        return Ok(available[0]);
    };
    if let Some(&kernel) = available.iter().find(|kernel| wanted == kernel.name()) {
        return Ok(kernel);
    }
    let names: Vec<_> = available.iter().map(|kernel| kernel.name()).collect();
    Err(format!("NEARKIN_KERNEL is {wanted:?}, but this CPU offers {}; choose one, or unset it", names.join(", ")))
}

/// The kernel in use. A bad `NEARKIN_KERNEL` is reported by [`check`], when an index is opened.
#[inline]
pub(crate) fn active() -> Kernel {
    CHOSEN.as_ref().copied().unwrap_or(Kernel(Instructions::Portable))
}

pub(crate) fn check() -> Result<()> {
    match &*CHOSEN {
        Ok(_) => Ok(()),
        Err(reason) => Err(Error::BadOption(reason.clone())),
    }
}

/// Evaluates an expression compiled for the active kernel.
macro_rules! vectorised {
    ($work:expr) => {
        $crate::kernel::active().run(
            #[inline(always)]
            move || $work,
        )
    };
}
use vectorised;

/// Calls the function of this name in the kernel's own module.
macro_rules! dispatch {
    ($kernel:expr, $name:ident $(::<$variant:literal>)? ($($argument:expr),*)) => {
        match $kernel.0 {
            Instructions::Portable => portable::$name$(::<$variant>)?($($argument),*),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: `Kernel::available` alone makes this value, after detecting the module's features.
            Instructions::Avx2 => unsafe { avx2::$name$(::<$variant>)?($($argument),*) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Instructions::Avx512 => unsafe { avx512::$name$(::<$variant>)?($($argument),*) },
            #[cfg(target_arch = "aarch64")]
            // SAFETY: as above.
            Instructions::Neon => unsafe { neon::$name$(::<$variant>)?($($argument),*) },
        }
    };
}

impl Kernel {
    /// The kernels that this CPU can run, fastest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            (Instructions::Avx512, avx512::is_supported()),
            #[cfg(target_arch = "x86_64")]
            (Instructions::Avx2, avx2::is_supported()),
            #[cfg(target_arch = "aarch64")]
            (Instructions::Neon, neon::is_supported()),
            (Instructions::Portable, true),
        ];
        candidates.into_iter().filter_map(|(instructions, supported)| supported.then_some(Self(instructions))).collect()
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Instructions::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Instructions::Neon => "neon",
        }
    }

    /// Calls `work` from a function that has this kernel's instructions, so that what is inlined there may use them.
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        dispatch!(self, run(work))
    }

    /// Appends the entries whose lower bound is at most `cutoff`.
    ///
    /// An entry is its code words, its factors and its row.
    pub fn scan_tables(self, list: List, tables: Tables, estimator: Estimator, cutoff: f32, out: &mut Vec<Candidate>) {
        // There are two lines of tables for every word but the factors and the row.
        assert_eq!(tables.lines.len() + 4, 2 * list.words(), "a family's tables must fit its entries");
        if list.is_by_byte() {
            dispatch!(self, scan_tables::<true>(list, tables, estimator, cutoff, out));
        } else {
            dispatch!(self, scan_tables::<false>(list, tables, estimator, cutoff, out));
        }
    }

    /// Appends the entries whose lower bound under `rule` is at most `cutoff`.
    pub fn scan_bits(self, list: List, rule: BitRule, cutoff: f32, out: &mut Vec<Candidate>) {
        assert_eq!(
            rule.query.len() + usize::from(rule.sizes.is_some()) + 1,
            list.words(),
            "a query must fit its entries"
        );
        dispatch!(self, scan_bits(list, rule, cutoff, out));
    }

    /// See [`gather::dot_with_two_bits`].
    #[inline]
    pub fn dot_with_two_bits(self, codes: &[i8], packed: &[u8]) -> i32 {
        dispatch!(self, dot_with_two_bits(codes, packed))
    }

    /// Fills a line of `out` for each sixteen positions.
    pub fn gather(self, gather: Gather, positions: &[[u32; LANES]], out: Gathered) {
        dispatch!(self, gather(gather, positions, out));
    }

    /// Appends the values that are at most `limit`, each with its position as its row. They come in whole lines.
    pub fn select(self, values: &[f32], limit: f32, out: &mut Vec<Candidate>) {
        dispatch!(self, select(values.as_chunks().0, limit, out));
    }

    /// The squared Euclidean distance between equally long vectors of bytes. It is exact, because the most dimensions
    /// times 255² fits in 32 bits.
    #[inline]
    pub fn squared_gaps(self, a: &[u8], b: &[u8]) -> u32 {
        dispatch!(self, squared_gaps(a, b))
    }

    /// Fills `out` with the values of as many finite, little-endian `f16`s.
    #[inline]
    pub fn widen_halves(self, halves: &[[u8; 2]], out: &mut [f32]) {
        dispatch!(self, widen_halves(halves, out));
    }

    /// For each of `N` points, its squared distances from these `blocks` of [`pack_centres`], a line for each.
    pub fn centre_distances<const N: usize>(
        self,
        centres: &[Line],
        blocks: &[u32],
        points: [&Quantised; N],
        out: [&mut [Line]; N],
    ) {
        let width = points[0].codes.len();
        assert!(width.is_multiple_of(16) && points.iter().all(|point| point.codes.len() == width));
        dispatch!(self, centre_distances(centres, blocks, points, out));
    }
}
