//! Strings keyed on their length, and on themselves with one character left out. Its searches miss nothing.
//!
//! Two strings within one edit share a key of the second kind, so most typos are settled by a dozen small buckets.
//! Beyond that a query scans the sketches of each length that its bound allows, nearest first.

use fastrand::Rng;
use xxhash_rust::xxh3::xxh3_64;

use super::definition::Definition;
use super::hashing::{Bucket, Coverage, Hashing, Probe, ProbeState, SearchParams};
use super::sketch::{Scanner, Sketch};
use super::{Training, Tuning};
use crate::error::Result;
use crate::metric::{Metric, Point, Space};
use crate::storage::{Entries, Stored};

pub(super) const DEFINITION: Definition = Definition {
    name: "deletion",
    suits: |metric| metric == Metric::Edit,
    check: Tuning::forbid_shape,
    fit,
    load,
    oblivious: None,
};

const BY_LENGTH: usize = 0;
const BY_DELETION: usize = 1;
/// Past this difference in length, a query scans everything instead of going on length by length.
const MOST_LENGTH_STEPS: usize = 256;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct Deletions {
    sketch: Sketch,
    /// Longer strings would take too many entries, and are keyed on their length only.
    longest_keyed: u32,
    /// Keys are cut short, so that a few share a bucket and the directory stays small. The sketch tells them apart.
    key_mask: u32,
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let sketch = Sketch::fit(training, &mut Rng::with_seed(training.tuning.seed))?;
    let longest_keyed = training.tuning.most_tables(training.space, sketch.words()).saturating_sub(2) as u32;
    let key_mask = ((2 * training.count).next_power_of_two() - 1).min(u32::MAX as usize) as u32;
    Ok(Box::new(Deletions { sketch, longest_keyed, key_mask }))
}

fn load(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
    Deletions::from_bytes(bytes)
        .filter(|deletions| deletions.sketch.fits(space))
        .map(|deletions| Box::new(deletions) as _)
}

impl Deletions {
    /// The distinct keys of the string itself and of each that is one character shorter.
    fn keys(&self, characters: &[char]) -> Vec<u32> {
        let key = |characters: &[char]| xxh3_64(bytemuck::cast_slice(characters)) as u32 & self.key_mask;
        let (mut keys, mut shorter) = (vec![key(characters)], characters.get(1..).unwrap_or_default().to_vec());
        for (at, &character) in characters.iter().enumerate() {
            keys.push(key(&shorter));
            shorter.get_mut(at).into_iter().for_each(|next| *next = character);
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
                self.keys(characters).into_iter().for_each(|key| entries.push(BY_DELETION, key, &sketch, *row));
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let len = query.characters().len();
        let keys = (len < self.longest_keyed as usize).then(|| self.keys(query.characters()));
        let lengths =
            Lengths { certain: if keys.is_some() { 2.0 } else { 0.0 }, keys, len, step: 0, steps: params.probes };
        (Box::new(lengths), self.sketch.scanner(query, params.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.to_bytes()
    }
}

struct Lengths {
    keys: Option<Vec<u32>>,
    /// The keys lead to every string nearer than this.
    certain: f64,
    len: usize,
    step: usize,
    steps: Option<usize>,
}

impl Probe for Lengths {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        match self.keys {
            Some(_) => Coverage::Unknown,
            // Two strings are at least as many edits apart as their lengths differ.
            None => Coverage::Certain { nearer_than: self.certain.max(self.step as f64) },
        }
    }

    fn advance(&mut self, _state: ProbeState, round: &mut Vec<Bucket>) {
        if let Some(keys) = self.keys.take() {
            return round.extend(keys.into_iter().map(|key| Bucket::new(BY_DELETION, key)));
        }
        let step = self.step;
        if step > self.steps.map_or(MOST_LENGTH_STEPS, |steps| steps - 1) {
            return;
        }
        self.step += 1;
        if step == MOST_LENGTH_STEPS {
            return round.push(Bucket::EVERYTHING);
        }
        let lengths = [self.len.checked_sub(step), (step > 0).then_some(self.len + step)];
        round.extend(lengths.into_iter().flatten().map(|len| Bucket::new(BY_LENGTH, len as u32)));
    }
}
