//! The sketch of a string under the edit distance: a bit for each letter, or each pair of neighbours, and its length.
//!
//! One edit takes away at most one letter or three pairs, and adds at most as many. So the bound is certain.

use rustc_hash::FxHashMap;

use super::Scanner;
use crate::kernel::{self, BitMeasure, BitRule, Candidate, List};
use crate::maths::mix;
use crate::text::padded_grams;

/// Strings longer than this on average would set most of the letters' bits.
const LONGEST_FOR_LETTERS: usize = 16;
const LETTER_WORDS: usize = 2;
const MOST_WORDS: usize = 32;

#[derive(Clone, Copy, Debug, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct Letters {
    bit_words: u32,
}

impl Letters {
    pub fn for_length(mean: usize) -> Self {
        Self {
            bit_words: if mean <= LONGEST_FOR_LETTERS { LETTER_WORDS } else { (mean / 8).clamp(4, MOST_WORDS) } as u32,
        }
    }

    pub fn is_sound(self) -> bool {
        (LETTER_WORDS..=MOST_WORDS).contains(&(self.bit_words as usize))
    }

    pub fn words(self) -> usize {
        self.bit_words as usize + 1
    }

    fn has_pairs(self) -> bool {
        self.bit_words as usize > LETTER_WORDS
    }

    /// The second use of a letter or pair has a bit other than the first's, so that repeats count.
    pub fn write(self, characters: &[char], out: &mut Vec<u32>) {
        out.clear();
        out.resize(self.bit_words as usize, 0);
        let units = if self.has_pairs() {
            padded_grams(characters, 2)
        } else {
            characters.iter().map(|&each| each.into()).collect()
        };
        let mut uses = FxHashMap::with_capacity_and_hasher(units.len(), Default::default());
        for unit in units {
            let earlier = *uses.entry(unit).and_modify(|uses| *uses += 1).or_insert(0);
            let bit = match unit.checked_sub('a'.into()) {
                Some(letter @ ..26) if earlier < 2 => letter + 26 * earlier,
                _ => mix(mix(unit).wrapping_add(earlier)) % (32 * u64::from(self.bit_words)),
            };
            out[bit as usize / 32] |= 1 << (bit % 32);
        }
        out.push(characters.len() as u32);
    }

    pub fn scanner(self, query: &[char]) -> Spellings {
        let mut words = Vec::new();
        self.write(query, &mut words);
        words.pop();
        Spellings { words, len: query.len() as u32, bits_per_edit: if self.has_pairs() { 3.0 } else { 1.0 } }
    }
}

pub struct Spellings {
    words: Vec<u32>,
    len: u32,
    bits_per_edit: f32,
}

impl Scanner for Spellings {
    fn cutoff(&self, bound: f64) -> f32 {
        bound.floor() as f32 * self.bits_per_edit
    }

    fn scan(&mut self, list: List, _value: Option<f32>, bound: f64, out: &mut Vec<Candidate>) {
        let sizes = [self.len.saturating_sub(bound as u32), self.len.saturating_add(bound as u32)];
        let rule = BitRule { query: &self.words, measure: BitMeasure::OneSided, sizes: Some(sizes) };
        kernel::active().scan_bits(list, rule, self.cutoff(bound), out);
    }
}
