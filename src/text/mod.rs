//! How a text becomes words and shingles. The hashes made here are part of the file format.

mod normalise;
mod shingle;
mod stop_words;
mod word_hashes;
mod words;

use serde::{Deserialize, Serialize};
pub use shingle::Shingle;
pub use stop_words::ENGLISH_STOP_WORDS;
use word_hashes::WordHashes;
use words::Unspaced;

/// An English word with its space takes about this much. It only sizes a list, which grows if it must.
const USUAL_WORD_BYTES: usize = 6;
/// What stands before the first character of a text and after the last, in place of the hash of a character.
const PADDING: u64 = u64::MAX;

/// What a user may choose about text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Choices {
    pub shingle: Option<Shingle>,
    pub keep_case: bool,
    pub strip_punctuation: bool,
    pub stop_words: Vec<String>,
}

/// The choices of one index, ready to apply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rules {
    pub shingle: Shingle,
    pub keep_case: bool,
    pub strip_punctuation: bool,
    /// Normalised, and sorted.
    pub stop_words: Vec<String>,
}

impl Rules {
    pub fn new(choices: &Choices, usual_shingle: Shingle) -> Self {
        let mut rules = Self {
            shingle: choices.shingle.unwrap_or(usual_shingle),
            keep_case: choices.keep_case,
            strip_punctuation: choices.strip_punctuation,
            stop_words: Vec::new(),
        };

        // Stop words are compared with the words of a normalised text, so they go through the same rules.
        rules.stop_words = choices.stop_words.iter().map(|word| rules.normalise(word.trim())).collect();
        rules.stop_words.sort_unstable();
        rules.stop_words.dedup();
        rules
    }

    /// Each rule by name, for a message about one that differs.
    pub fn facts(&self) -> [(&'static str, String); 4] {
        [
            ("shingle", self.shingle.to_string()),
            ("case", if self.keep_case { "kept" } else { "folded" }.into()),
            ("punctuation", if self.strip_punctuation { "stripped" } else { "kept" }.into()),
            ("list of stop words", format!("[{}]", self.stop_words.join(" "))),
        ]
    }

    /// The hash of each shingle in turn, repeats included. A text shorter than a shingle is one shingle.
    pub fn shingles(&self, text: &str) -> Vec<u64> {
        shingle::roll(self.units(text), self.shingle.len())
    }

    /// Whether it has too few words or characters for a whole shingle.
    pub fn is_short(&self, text: &str) -> bool {
        self.units(text).len() < self.shingle.len()
    }

    /// The hash of each word or character.
    fn units(&self, text: &str) -> Vec<u64> {
        match self.shingle {
            Shingle::Words(_) => {
                let normal = self.normalise(text);
                let mut hashes = WordHashes::with_capacity(text.len() / USUAL_WORD_BYTES);
                words::split(&normal, Unspaced::Split, |word| {
                    if !self.is_stop_word(word) {
                        hashes.push(word);
                    }
                });
                hashes.finish()
            }
            Shingle::Characters(_) => self.characters(text).into_iter().map(shingle::unit).collect(),
        }
    }

    /// The normalised characters, with one space between words and none at the ends.
    pub fn characters(&self, text: &str) -> Vec<char> {
        let mut characters = Vec::with_capacity(text.len() + 1);
        words::split(&self.normalise(text), Unspaced::Keep, |word| {
            if !self.is_stop_word(word) {
                characters.extend(word.chars().chain([' ']));
            }
        });
        characters.pop();
        characters
    }

    #[inline]
    fn is_stop_word(&self, word: &str) -> bool {
        !self.stop_words.is_empty()
            && self.stop_words.binary_search_by(|stop_word| stop_word.as_str().cmp(word)).is_ok()
    }
}

/// The hash of each run of `len` characters, with the ends marked so that every character is in `len` runs.
pub(crate) fn padded_grams(characters: &[char], len: usize) -> Vec<u64> {
    let padding = || std::iter::repeat_n(PADDING, len - 1);
    let units = characters.iter().copied().map(shingle::unit);
    shingle::roll(padding().chain(units).chain(padding()).collect(), len)
}

/// These values are in every stored index of text. They were worked out in Python, from `docs/format.md`.
#[cfg(test)]
mod pinned {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    fn rules(shingle: Shingle, keep_case: bool, strip_punctuation: bool) -> Rules {
        Rules::new(&Choices { keep_case, strip_punctuation, ..Choices::default() }, shingle)
    }

    #[test]
    fn shingles_keep_their_hashes() {
        let words = |len, text| rules(Shingle::Words(len), false, false).shingles(text);
        assert_eq!(words(1, "CAFE\u{301}"), [0x9AA3_EB71_1E09_4951]);
        assert_eq!(words(2, " The\r\nﬁeld "), [0xEAE9_2382_7DBC_10EB]);
        assert_eq!(words(5, "the field"), [0xEAE9_2382_7DBC_10EB]);
        assert_eq!(words(1, "日本"), [0xB00D_571D_DB03_C05D, 0x524D_8184_5E10_60F2]);
        assert_eq!(rules(Shingle::Characters(3), false, false).shingles("Ａ \t b"), [0x4675_C775_C708_CA17]);
        assert_eq!(rules(Shingle::Words(1), true, true).shingles("«It's»"), [0x8AFE_9E76_DC8B_BDEB]);
        assert_eq!(padded_grams(&['a'], 2), [0x27B2_AFE0_3C1A_9652, 0x9BF9_6991_1F7B_F699]);
    }

    /// Latin, Greek, Cyrillic, punctuation and full-width forms, in ranges that Unicode has filled.
    #[test]
    fn normalising_keeps_its_results() {
        let ranges =
            [' '..='\u{377}', '\u{400}'..='\u{52F}', '\u{1E00}'..='\u{1EFF}', '\u{2000}'..='\u{2064}', '！'..='ﾾ'];
        let all = String::from_iter(ranges.into_iter().flatten());
        let digest = |strips| xxh3_64(rules(Shingle::Words(1), false, strips).normalise(&all).as_bytes());
        assert_eq!([digest(false), digest(true)], [0x59DF_B972_755A_4D4E, 0xFC84_0DC3_C387_0745]);
    }
}
