//! The sketch of a string under the edit distance: a bit for each letter, or each pair of neighbours, and its length.
//!
//! One edit takes away at most one letter or three pairs, and adds at most as many. So the bound is certain.

use rustc_hash::FxHashMap;

use super::Scanner;
use crate::family::persist::Persist;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, List};
use crate::maths::mix;
use crate::storage::v1::functions as v1;
use crate::text::padded_grams;

/// Strings longer than this on average would set most of the letters' bits, so they are sketched by pairs.
const LONGEST_FOR_LETTERS: usize = 16;
/// Room for two uses of each letter from a to z, and twelve bits over. A wider sketch is one of pairs.
const LETTER_WORDS: usize = 2;
/// Four bits a pair, so that most bits stay clear and few pairs share one.
const PAIRS_PER_WORD: usize = 8;
/// Four bits a pair for strings of up to 32 characters.
const LEAST_PAIR_WORDS: usize = 4;
/// Every entry of a string repeats its sketch, so very long strings get a weaker bound rather than a larger index.
const MOST_WORDS: usize = 32;
/// Swapping the middle of `abcd` replaces all of `ab`, `bc` and `cd`. No other edit changes as many.
const PAIRS_PER_EDIT: f32 = 3.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Letters {
    bit_words: u32,
}

impl Letters {
    /// The sketch for strings of this mean length.
    pub fn for_length(mean: usize) -> Self {
        let bit_words = if mean <= LONGEST_FOR_LETTERS {
            LETTER_WORDS
        } else {
            (mean / PAIRS_PER_WORD).clamp(LEAST_PAIR_WORDS, MOST_WORDS)
        };
        Self { bit_words: bit_words as u32 }
    }

    pub fn is_sound(self) -> bool {
        (LETTER_WORDS..=MOST_WORDS).contains(&(self.bit_words as usize))
    }

    /// The bits, and the length.
    pub fn words(self) -> usize {
        self.bit_words as usize + 1
    }

    fn has_pairs(self) -> bool {
        self.bit_words as usize > LETTER_WORDS
    }

    /// Replaces the contents of `out` with the sketch of a string.
    pub fn write(self, characters: &[char], out: &mut Vec<u32>) {
        let units = if self.has_pairs() {
            padded_grams(characters, 2)
        } else {
            characters.iter().map(|&each| each.into()).collect()
        };

        out.clear();
        out.resize(self.bit_words as usize, 0);
        let mut uses = FxHashMap::with_capacity_and_hasher(units.len(), Default::default());
        for unit in units {
            let earlier_uses = uses.entry(unit).or_insert(0);
            let bit = self.bit(unit, *earlier_uses);
            out[bit as usize / 32] |= 1 << (bit % 32);
            *earlier_uses += 1;
        }
        out.push(characters.len() as u32);
    }

    /// Each use of a letter or pair has a bit of its own, so that repeats count. The first two uses of a to z have
    /// fixed bits, which never collide with each other. The rest are hashed.
    fn bit(self, unit: u64, earlier_uses: u64) -> u64 {
        match unit.checked_sub('a'.into()) {
            Some(letter @ ..26) if earlier_uses < 2 => letter + 26 * earlier_uses,
            _ => mix(mix(unit).wrapping_add(earlier_uses)) % (32 * u64::from(self.bit_words)),
        }
    }

    pub fn scanner(self, query: &[char]) -> LetterScanner {
        let mut bits = Vec::new();
        self.write(query, &mut bits);
        bits.truncate(self.bit_words as usize);

        let bits_per_edit = if self.has_pairs() { PAIRS_PER_EDIT } else { 1.0 };
        LetterScanner { bits, len: query.len() as u32, bits_per_edit }
    }
}

impl Persist for Letters {
    type Frozen = v1::Letters;

    fn to_frozen(&self) -> v1::Letters {
        v1::Letters { bit_words: self.bit_words }
    }

    fn from_frozen(frozen: v1::Letters) -> Self {
        Self { bit_words: frozen.bit_words }
    }
}

/// Its lower bounds count the bits that only one of two strings has.
pub struct LetterScanner {
    bits: Vec<u32>,
    len: u32,
    bits_per_edit: f32,
}

impl Scanner for LetterScanner {
    fn cutoff(&self, bound: f64) -> f32 {
        bound.floor() as f32 * self.bits_per_edit
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        // An edit changes the length by one at most.
        let lengths = [self.len.saturating_sub(bound as u32), self.len.saturating_add(bound as u32)];
        let rule = BitRule { query: &self.bits, measure: BitMeasure::OneSided, sizes: Some(lengths) };
        kernel::active().scan_bits(list, rule, self.cutoff(bound), out);
    }
}
