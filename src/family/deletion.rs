//! Strings keyed on their length, and on themselves with one character left out. Its searches miss nothing.
//!
//! Two strings within one edit share a key of the second kind, so most typos are settled by a dozen small buckets.
//! Beyond that a query scans the sketches of each length that its bound allows, nearest first.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::definition::Definition;
use super::hashing::{Bucket, Coverage, Hashing, Probe, ProbeState, SearchParams};
use super::persist::Persist;
use super::sketch::{Scanner, Sketch};
use super::{Training, Tuning};
use crate::error::Result;
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;
use crate::storage::{Entries, FormatVersion};

pub(super) const DEFINITION: Definition = Definition {
    name: "deletion",
    suits: |geometry| geometry == Geometry::Edit,
    check: Tuning::forbid_shape,
    fit,
    load,
    oblivious: None,
};

/// The two tables.
const BY_LENGTH: usize = 0;
const BY_DELETION: usize = 1;
/// Past this difference in length, a query scans everything instead of going on length by length. By then lengths
/// rule little out, and each further one would cost a round.
const MOST_LENGTH_GAP: usize = 256;

struct Deletions {
    sketch: Sketch,
    /// Longer strings would take too many entries, and are keyed on their length only.
    longest_keyed: u32,
    /// Keys are cut short, so that a few share a bucket and the directory stays small. The sketch tells them apart.
    key_mask: u32,
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let sketch = Sketch::fit(training, &mut Rng::with_seed(training.tuning.seed))?;
    // A string takes an entry for each of its characters, one for itself and one for its length.
    let longest_keyed = training.tuning.most_tables(training.space, sketch.words()).saturating_sub(2) as u32;
    let key_mask = ((2 * training.count).next_power_of_two() - 1).min(u32::MAX as usize) as u32;
    Ok(Box::new(Deletions { sketch, longest_keyed, key_mask }))
}

fn load(bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Box<dyn Hashing>> {
    let deletions = Deletions::deserialise(bytes, version)?;
    if deletions.sketch.fits(space) { Some(Box::new(deletions)) } else { None }
}

impl Deletions {
    /// The distinct keys of the string itself and of each that is one character shorter.
    fn keys(&self, characters: &[char]) -> Vec<u32> {
        let key = |characters: &[char]| xxh3_64(bytemuck::cast_slice(characters)) as u32 & self.key_mask;
        let mut keys = vec![key(characters)];

        // The gap starts at the first character, and moves one to the right each time that one is put back.
        let mut shorter = characters.get(1..).unwrap_or_default().to_vec();
        for (gap, &character) in characters.iter().enumerate() {
            keys.push(key(&shorter));
            if let Some(slot) = shorter.get_mut(gap) {
                *slot = character;
            }
        }

        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

impl Hashing for Deletions {
    fn tables(&self) -> usize {
        2
    }

    fn hashes(&self) -> usize {
        1
    }

    fn sketch_words(&self) -> usize {
        self.sketch.words()
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let mut sketch = Vec::new();
        for (row, point) in rows {
            let characters = point.characters();
            self.sketch.write(point, &mut sketch);
            entries.push(BY_LENGTH, characters.len() as u32, &sketch, *row);
            if characters.len() <= self.longest_keyed as usize {
                for key in self.keys(characters) {
                    entries.push(BY_DELETION, key, &sketch, *row);
                }
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let len = query.characters().len();
        // The keys prove something only if a neighbour that is one character longer has keys too.
        let has_keys = len < self.longest_keyed as usize;
        let probe = DeletionProbe {
            keys: has_keys.then(|| self.keys(query.characters())),
            keys_cover: if has_keys { 2.0 } else { 0.0 },
            len,
            gap: 0,
            probes: params.probes,
        };
        (Box::new(probe), self.sketch.scanner(query, params.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.serialise()
    }
}

impl Persist for Deletions {
    type Frozen = v1::Deletion;

    fn to_frozen(&self) -> v1::Deletion {
        v1::Deletion { sketch: self.sketch.to_frozen(), longest_keyed: self.longest_keyed, key_mask: self.key_mask }
    }

    fn from_frozen(frozen: v1::Deletion) -> Self {
        let sketch = Sketch::from_frozen(frozen.sketch);
        Self { sketch, longest_keyed: frozen.longest_keyed, key_mask: frozen.key_mask }
    }
}

/// The query's keys, and then the lengths by their gap from its own.
struct DeletionProbe {
    /// Taken when they are probed.
    keys: Option<Vec<u32>>,
    /// The keys lead to every string nearer than this.
    keys_cover: f64,
    len: usize,
    /// The next difference in length to probe.
    gap: usize,
    /// If given, the number of gaps to probe.
    probes: Option<usize>,
}

impl Probe for DeletionProbe {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        match self.keys {
            Some(_) => Coverage::Unknown,
            // Two strings are at least as many edits apart as their lengths differ.
            None => Coverage::Certain { nearer_than: self.keys_cover.max(self.gap as f64) },
        }
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        if let Some(keys) = self.keys.take() {
            round.extend(keys.into_iter().map(|key| Bucket::new(BY_DELETION, key)));
            return;
        }

        let gap = self.gap;
        let last_gap = self.probes.map_or(MOST_LENGTH_GAP, |probes| probes - 1);
        if gap > last_gap {
            return;
        }
        self.gap += 1;

        if gap == MOST_LENGTH_GAP {
            round.push(Bucket::EVERYTHING);
            return;
        }
        if let Some(shorter) = self.len.checked_sub(gap) {
            round.push(Bucket::new(BY_LENGTH, shorter as u32));
        }
        if gap > 0 {
            round.push(Bucket::new(BY_LENGTH, (self.len + gap) as u32));
        }
    }
}
