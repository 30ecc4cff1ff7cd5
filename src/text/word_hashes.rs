//! Hashing the words of a text.
//!
//! XXH3 takes one path for up to 3 bytes, another for up to 8, and a third for up to 16. Words in their own order would
//! have the CPU guess wrongly at every other one, so they wait in a group for each path.

use xxhash_rust::xxh3::xxh3_64;

/// The words that a group holds before they are hashed. More would only take longer to clear for a short text.
const GROUP: usize = 32;

pub(super) struct WordHashes<'a> {
    hashes: Vec<u64>,
    /// Each word after its place.
    groups: [[(usize, &'a [u8]); GROUP]; 4],
    lens: [usize; 4],
}

impl<'a> WordHashes<'a> {
    pub fn with_capacity(words: usize) -> Self {
        Self { hashes: Vec::with_capacity(words), groups: [[(0, &[]); GROUP]; 4], lens: [0; 4] }
    }

    #[inline]
    pub fn push(&mut self, word: &'a str) {
        let len = word.len();
        let group = usize::from(len > 3) + usize::from(len > 8) + usize::from(len > 16);
        self.groups[group][self.lens[group]] = (self.hashes.len(), word.as_bytes());
        self.hashes.push(0);
        self.lens[group] += 1;
        if self.lens[group] == GROUP {
            self.hash_group(group);
        }
    }

    /// In the order of the words.
    pub fn finish(&mut self) -> Vec<u64> {
        for group in 0..self.groups.len() {
            self.hash_group(group);
        }
        std::mem::take(&mut self.hashes)
    }

    fn hash_group(&mut self, group: usize) {
        for &(place, word) in &self.groups[group][..std::mem::take(&mut self.lens[group])] {
            self.hashes[place] = xxh3_64(word);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_word_gets_its_own_hash_in_its_own_place() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = |_| String::from_iter((0..random.usize(1..25)).map(|_| random.lowercase()));
        let words: Vec<String> = (0..500).map(&mut word).collect();
        let mut hashes = WordHashes::with_capacity(0);
        words.iter().for_each(|word| hashes.push(word));
        assert!(hashes.finish().into_iter().eq(words.iter().map(|word| xxh3_64(word.as_bytes()))));
    }
}
