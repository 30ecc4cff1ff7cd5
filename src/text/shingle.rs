//! Runs of words or characters, and their rolling hash.

use std::fmt;
use std::str::FromStr;

use crate::as_text::serde_as_text;
use crate::error::{Error, Result, ensure_option};
use crate::limits;
use crate::maths::mix;

/// 2^64 over the golden ratio. It is odd, so multiplying by it loses no bits. Stored keys depend on it.
const BASE: u64 = 0x9E37_79B9_7F4A_7C15;

/// The runs that a text is compared by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Shingle {
    /// So many words, written `word:N`. In scripts without spaces, each character is a word.
    Words(usize),
    /// So many characters, written `char:N`. A stretch of white space counts as one space.
    Characters(usize),
}

impl Shingle {
    pub(crate) fn len(self) -> usize {
        let (Self::Words(len) | Self::Characters(len)) = self;
        len
    }

    pub(crate) fn check(self) -> Result<Self> {
        let most = limits::SHINGLE;
        ensure_option!(
            (1..=most).contains(&self.len()),
            "in the shingle {self}, N must be from 1 to the limit of {most}"
        );
        Ok(self)
    }
}

/// The hash of a character. One is added because `mix` leaves 0 as it is, and a run could then not be told from the
/// same run after a NUL.
pub(super) fn unit(character: char) -> u64 {
    mix(u64::from(character) + 1)
}

/// Turns the hashes of words or characters into those of each run of `len`, in place. Fewer than `len` make one run.
///
/// A run's hash is `mix` of the polynomial in [`BASE`] that has its units as coefficients, the first highest. So the
/// next run's is found by taking away the oldest term, multiplying by the base and adding the new unit (Karp and Rabin
/// 1987).
pub(super) fn roll(mut units: Vec<u64>, len: usize) -> Vec<u64> {
    let len = len.min(units.len());
    if len == 0 {
        return units;
    }
    let runs = units.len() - len + 1;
    let oldest_weight = BASE.wrapping_pow(len as u32 - 1);
    let push = |sum: u64, unit: &u64| sum.wrapping_mul(BASE).wrapping_add(*unit);

    // At the top of the loop, this is the polynomial of all but the last unit of the run.
    let mut sum = units[..len - 1].iter().fold(0, push);
    for at in 0..runs {
        let whole = push(sum, &units[at + len - 1]);
        sum = whole.wrapping_sub(units[at].wrapping_mul(oldest_weight));
        // No later run has this unit, so its place is free.
        units[at] = mix(whole);
    }
    units.truncate(runs);
    units
}

impl fmt::Display for Shingle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Words(len) => write!(f, "word:{len}"),
            Self::Characters(len) => write!(f, "char:{len}"),
        }
    }
}

impl FromStr for Shingle {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':').map(|(unit, len)| (unit, len.parse())) {
            Some(("word", Ok(len))) => Self::Words(len).check(),
            Some(("char", Ok(len))) => Self::Characters(len).check(),
            _ => Err(Error::BadOption(format!("there is no shingle {text:?}; write it as word:5 or char:3"))),
        }
    }
}

serde_as_text!(Shingle);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rolling_gives_what_hashing_each_run_afresh_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let afresh = |run: &[u64]| mix(run.iter().fold(0, |sum: u64, &unit| sum.wrapping_mul(BASE).wrapping_add(unit)));
        for count in 0..12 {
            let units: Vec<u64> = (0..count).map(|_| random.u64(..)).collect();
            for len in 1..8 {
                let expected: Vec<u64> = units.windows(len.min(count).max(1)).map(afresh).collect();
                assert_eq!(roll(units.clone(), len), expected);
            }
        }
    }
}
