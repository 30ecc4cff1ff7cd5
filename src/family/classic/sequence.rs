//! The buckets of all tables in one order, likeliest first (after Lv et al. 2007).
//!
//! A bucket is the query's own with some of its hashes changed. Each is reached from exactly one other that is at least
//! as likely, so a heap yields them in order without ever listing them all.

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::family::Bucket;
use crate::maths::mix;

/// Keeps ratios finite where a neighbour all but never has the query's own value.
const LEAST_CHANCE: f64 = 1e-12;

/// How a point's values make keys: L tables of K functions, with this many `choices` of value for each function.
#[derive(Clone, Copy)]
pub(super) struct KeyShape {
    pub tables: usize,
    pub hashes: usize,
    pub choices: usize,
}

/// A bucket, as a set of changes to the query's own.
#[derive(Clone, Copy)]
struct Perturbation {
    table: usize,
    /// The one that makes all of this one's changes but the last; `None` for the query's own bucket.
    parent: Option<usize>,
    /// The last change: which of the table's hashes, by rank, takes which of its values.
    rank: usize,
    choice: usize,
    /// The sum of its key's terms.
    sum: u64,
    /// The chance that a neighbour is in it.
    chance: f64,
}

pub(super) struct Sequence {
    shape: KeyShape,
    values: Vec<u32>,
    /// The chance of each value over that of its function's first, at the distance that the order is for.
    ratios: Vec<f64>,
    /// Each table's functions, those likeliest to change first.
    ranked: Vec<usize>,
    /// All that have been queued or taken. The fields below hold positions in this.
    perturbations: Vec<Perturbation>,
    /// By the bits of the chance, which order as a positive float does.
    queue: BinaryHeap<(u64, usize)>,
    /// In the order of taking, so that each comes after its parent.
    taken: Vec<usize>,
}

impl Sequence {
    /// Starts with the query's own buckets already taken. `chances` go with `values`, and decide the order.
    pub fn new(shape: KeyShape, values: &[u32], chances: &[f64]) -> Self {
        let KeyShape { tables, hashes, choices } = shape;
        debug_assert_eq!(values.len(), tables * hashes * choices);
        debug_assert_eq!(values.len(), chances.len());

        // No change may make a bucket likelier, or the heap would yield it too late.
        let ratios: Vec<f64> = (0..values.len()).map(|at| ratio(chances, at, choices).min(1.0)).collect();
        let mut ranked: Vec<usize> = (0..tables * hashes).collect();
        if choices > 1 {
            let second = |function: &usize| ratios[function * choices + 1];
            for table in ranked.chunks_mut(hashes) {
                table.sort_by(|a, b| second(b).total_cmp(&second(a)));
            }
        }

        let own_bucket = |table| Perturbation {
            table,
            parent: None,
            rank: 0,
            choice: 0,
            sum: shape.own_sum(table, values),
            chance: shape.own_chance(table, chances),
        };
        let mut sequence = Self {
            shape,
            values: values.to_vec(),
            ratios,
            ranked,
            perturbations: (0..tables).map(own_bucket).collect(),
            queue: BinaryHeap::new(),
            taken: (0..tables).collect(),
        };
        for own in 0..tables {
            sequence.enqueue(own, 0, 1);
        }
        sequence
    }

    /// The number of buckets taken, the query's own included.
    pub fn taken(&self) -> usize {
        self.taken.len()
    }

    /// The next bucket of a table that is still `wanted`. A table that is once refused is never offered again.
    pub fn next(&mut self, wanted: impl Fn(usize) -> bool) -> Option<Bucket> {
        let number = loop {
            let (_, number) = self.queue.pop()?;
            if wanted(self.perturbations[number].table) {
                break number;
            }
        };
        let Perturbation { table, parent, rank, choice, sum, .. } = self.perturbations[number];
        // Only the query's own buckets have none, and they are never queued.
        let parent = parent?;

        // Its successors take the last change to its next value, add a change of the next hash, or move the last
        // change on to that hash. Only a first change moves on, so that no bucket is reached in two ways.
        self.enqueue(parent, rank, choice + 1);
        self.enqueue(number, rank + 1, 1);
        if choice == 1 {
            self.enqueue(parent, rank + 1, 1);
        }
        self.taken.push(number);
        Some(Bucket::new(table, key_of(sum)))
    }

    /// For each table, the chance that an item with these `chances` is in one of the buckets taken. It is in only one
    /// bucket of a table, so their chances add.
    pub fn coverage(&self, chances: &[f64]) -> Vec<f64> {
        let choices = self.shape.choices;
        let mut of_bucket = vec![0.0; self.perturbations.len()];
        let mut covered = vec![0.0; self.shape.tables];
        for &number in &self.taken {
            let bucket = &self.perturbations[number];
            of_bucket[number] = match bucket.parent {
                None => self.shape.own_chance(bucket.table, chances),
                Some(parent) => {
                    let at = self.function(bucket.table, bucket.rank) * choices + bucket.choice;
                    of_bucket[parent] * ratio(chances, at, choices)
                }
            };
            covered[bucket.table] += of_bucket[number];
        }
        covered
    }

    /// The chance that an item with these `chances` is in none of the buckets taken. Tables are independent.
    pub fn miss(&self, chances: &[f64]) -> f64 {
        self.coverage(chances).iter().map(|covered| (1.0 - covered).max(0.0)).product()
    }

    fn function(&self, table: usize, rank: usize) -> usize {
        self.ranked[table * self.shape.hashes + rank]
    }

    /// Queues the bucket that makes the changes of `parent` and one more, if there is such a change.
    fn enqueue(&mut self, parent: usize, rank: usize, choice: usize) {
        if rank >= self.shape.hashes || choice >= self.shape.choices {
            return;
        }
        let Perturbation { table, sum, chance, .. } = self.perturbations[parent];
        let function = self.function(table, rank);
        let own = function * self.shape.choices;
        let change = key_term(function, self.values[own + choice]).wrapping_sub(key_term(function, self.values[own]));
        let sum = sum.wrapping_add(change);
        let chance = chance * self.ratios[own + choice];

        self.queue.push((chance.to_bits(), self.perturbations.len()));
        self.perturbations.push(Perturbation { table, parent: Some(parent), rank, choice, sum, chance });
    }
}

impl KeyShape {
    /// In each table, the bucket of each function's first value.
    pub fn own_buckets(self, values: &[u32]) -> impl Iterator<Item = Bucket> {
        (0..self.tables).map(move |table| Bucket::new(table, self.own_key(table, values)))
    }

    pub fn own_key(self, table: usize, values: &[u32]) -> u32 {
        key_of(self.own_sum(table, values))
    }

    fn own_sum(self, table: usize, values: &[u32]) -> u64 {
        self.functions(table)
            .map(|function| key_term(function, values[function * self.choices]))
            .fold(0, u64::wrapping_add)
    }

    fn own_chance(self, table: usize, chances: &[f64]) -> f64 {
        self.functions(table).map(|function| chances[function * self.choices].max(LEAST_CHANCE)).product()
    }

    fn functions(self, table: usize) -> Range<usize> {
        table * self.hashes..(table + 1) * self.hashes
    }
}

/// A key is the top half of the sum of these, so that a probe can change one value by one subtraction.
fn key_term(function: usize, value: u32) -> u64 {
    mix((function as u64) << 32 | u64::from(value))
}

fn key_of(sum: u64) -> u32 {
    (sum >> 32) as u32
}

/// The chance of the value at `at`, over that of its function's first.
fn ratio(chances: &[f64], at: usize, choices: usize) -> f64 {
    chances[at] / chances[at - at % choices].max(LEAST_CHANCE)
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    const SHAPE: KeyShape = KeyShape { tables: 2, hashes: 4, choices: 3 };

    fn random_chances(seed: u64) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut chances = Vec::new();
        for _ in 0..SHAPE.tables * SHAPE.hashes {
            let second = 0.1 + 0.1 * random.f64();
            chances.extend([0.55 + 0.2 * random.f64(), second, second / 4.0]);
        }
        chances
    }

    /// The chance of every bucket by its table and key, found by hashing a row with each combination of values.
    fn every_bucket(chances: &[f64]) -> HashMap<(usize, u32), f64> {
        let row_shape = KeyShape { choices: 1, ..SHAPE };
        let mut buckets = HashMap::new();
        for combination in 0..3u32.pow(4) {
            let choice = |function: u32| combination / 3u32.pow(function % 4) % 3;
            let values: Vec<u32> = (0..8).map(|function| 3 * function + choice(function)).collect();
            for (table, of_table) in values.chunks(4).enumerate() {
                let chance = of_table.iter().map(|&value| chances[value as usize]).product();
                buckets.insert((table, row_shape.own_key(table, &values)), chance);
            }
        }
        buckets
    }

    fn name(bucket: Bucket) -> (usize, u32) {
        (bucket.table, bucket.keys.unwrap()[0])
    }

    #[test]
    fn yields_every_bucket_once_and_likeliest_first() {
        let values: Vec<u32> = (0..24).collect();
        let chances = random_chances(5);
        let mut left = every_bucket(&chances);
        for own in SHAPE.own_buckets(&values) {
            left.remove(&name(own)).unwrap();
        }

        let mut sequence = Sequence::new(SHAPE, &values, &chances);
        while let Some(bucket) = sequence.next(|_| true) {
            let chance = left.remove(&name(bucket)).unwrap();
            assert!(left.values().all(|&other| other <= chance + 1e-12));
        }
        assert!(left.is_empty());
    }

    #[test]
    fn the_miss_is_true_to_the_buckets_taken_at_any_distance() {
        let values: Vec<u32> = (0..24).collect();
        let mut sequence = Sequence::new(SHAPE, &values, &random_chances(5));
        let chances = random_chances(6);
        let buckets = every_bucket(&chances);

        let mut covered: Vec<f64> = SHAPE.own_buckets(&values).map(|own| buckets[&name(own)]).collect();
        while let Some(bucket) = sequence.next(|_| true) {
            covered[bucket.table] += buckets[&name(bucket)];
            assert!((sequence.miss(&chances) - (1.0 - covered[0]) * (1.0 - covered[1])).abs() < 1e-12);
        }
    }
}
