//! Multi-index hashing (Norouzi, Punjani and Fleet 2012): a Hamming search that misses nothing.
//!
//! Each of m tables is keyed on bits that no other uses. Step s probes table s mod m with exactly s / m of its key's
//! bits flipped. An item that steps 0 to s have not met differs in more than s bits, so a search stops at its bound.

use fastrand::Rng;

use super::definition::Definition;
use super::hashing::{Bucket, Coverage, Hashing, PROBE_COST, Probe, ProbeState, SearchParams};
use super::persist::Persist;
use super::sketch::{Scanner, Sketch};
use super::{Training, Tuning};
use crate::error::{Result, ensure_option};
use crate::metric::{Geometry, Point, Space};
use crate::storage::v1::functions as v1;
use crate::storage::{Entries, FormatVersion};

pub(super) const DEFINITION: Definition = Definition {
    name: "multi-index",
    suits: |geometry| geometry == Geometry::Hamming,
    check,
    fit,
    load,
    oblivious: None,
};

/// A key is a `u32`.
const MOST_BITS: usize = 32;
/// Keys are as long as leaves this many rows in an average bucket. Longer keys would probe mostly empty buckets, and
/// shorter ones scan rows that share little with the query.
const BUCKET_ROWS: u64 = 8;
/// Where few tables can be afforded, a key takes at most this many bits more than the ideal, and the rest go unused.
const MOST_EXTRA_BITS: usize = 2;

struct MultiIndex {
    sketch: Sketch,
    /// For each table, the positions of its key's bits. They are shuffled, because neighbouring bits are often alike.
    positions: Vec<Vec<u32>>,
}

fn check(tuning: &Tuning) -> Result<()> {
    ensure_option!(
        tuning.hashes.is_none_or(|bits| bits <= MOST_BITS),
        "a multi-index key is limited to {MOST_BITS} bits"
    );
    Ok(())
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let Training { space, tuning, rows, .. } = *training;
    let dimension = space.dimension;
    let mut random = Rng::with_seed(tuning.seed);
    let sketch = Sketch::fit(training, &mut random)?;

    let ideal_bits = tuning.hashes.unwrap_or((rows.len() / BUCKET_ROWS).max(2).ilog2() as usize);
    let affordable = tuning.most_tables(space, sketch.words());
    let tables = tuning.tables.unwrap_or((dimension / ideal_bits).clamp(1, affordable));
    let most_bits = (ideal_bits + MOST_EXTRA_BITS).min(MOST_BITS);
    let bits = tuning.hashes.unwrap_or((dimension / tables).clamp(1, most_bits));
    ensure_option!(
        tables * bits <= dimension,
        "{tables} tables of {bits} bits need more than the {dimension} of an item"
    );

    let mut shuffled: Vec<u32> = (0..dimension as u32).collect();
    random.shuffle(&mut shuffled);
    let positions = shuffled.chunks(bits).take(tables).map(<[u32]>::to_vec).collect();
    Ok(Box::new(MultiIndex { sketch, positions }))
}

fn load(bytes: &[u8], version: FormatVersion, space: &Space) -> Option<Box<dyn Hashing>> {
    let index = MultiIndex::deserialise(bytes, version)?;
    let bits = index.positions.first()?.len();
    let is_sound = index.sketch.fits(space)
        && (1..=MOST_BITS).contains(&bits)
        && index.positions.iter().all(|table| table.len() == bits)
        && index.positions.iter().flatten().all(|&position| (position as usize) < space.dimension);
    if is_sound { Some(Box::new(index)) } else { None }
}

impl MultiIndex {
    /// The point's key in each table, with the first of its bits highest.
    fn keys(&self, point: &Point) -> impl Iterator<Item = u32> {
        let bits = point.bits();
        let append = |key: u32, &position: &u32| key << 1 | u32::from(bits.get(position as usize));
        self.positions.iter().map(move |table| table.iter().fold(0, append))
    }
}

impl Hashing for MultiIndex {
    fn tables(&self) -> usize {
        self.positions.len()
    }

    fn hashes(&self) -> usize {
        self.positions[0].len()
    }

    fn sketch_words(&self) -> usize {
        self.sketch.words()
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let mut sketch = Vec::new();
        for (row, point) in rows {
            self.sketch.write(point, &mut sketch);
            for (table, key) in self.keys(point).enumerate() {
                entries.push(table, key, &sketch, *row);
            }
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let probe = FlipProbe {
            keys: self.keys(query).collect(),
            bits: self.hashes(),
            probes: params.probes,
            step: Some(0),
            probed: 0,
        };
        (Box::new(probe), self.sketch.scanner(query, params.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.serialise()
    }
}

impl Persist for MultiIndex {
    type Frozen = v1::MultiIndex;

    fn to_frozen(&self) -> v1::MultiIndex {
        v1::MultiIndex { sketch: self.sketch.to_frozen(), positions: self.positions.clone() }
    }

    fn from_frozen(frozen: v1::MultiIndex) -> Self {
        Self { sketch: Sketch::from_frozen(frozen.sketch), positions: frozen.positions }
    }
}

/// The query's keys with ever more of their bits flipped.
struct FlipProbe {
    keys: Vec<u32>,
    bits: usize,
    /// If given, the number of buckets to probe in each table.
    probes: Option<usize>,
    /// The next step, unless the last has been taken.
    step: Option<usize>,
    /// The buckets named so far.
    probed: usize,
}

impl FlipProbe {
    fn bucket(&self, table: usize, mask: u32) -> Bucket {
        Bucket::new(table, self.keys[table] ^ mask)
    }

    /// Whether flipping this many bits would bring the work past that of scanning every sketch.
    fn costs_more_than_a_scan(&self, flips: usize, state: ProbeState) -> bool {
        // The binomial coefficient, bits choose flips.
        let buckets: f64 = (0..flips).map(|at| self.bits.saturating_sub(at) as f64 / (at + 1) as f64).product();
        state.scanned as f64 + PROBE_COST * (self.probed as f64 + buckets) > state.rows as f64
    }
}

impl Probe for FlipProbe {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        Coverage::Certain { nearer_than: self.step.map_or(f64::INFINITY, |step| step as f64) }
    }

    fn advance(&mut self, state: ProbeState, round: &mut Vec<Bucket>) {
        let Some(step) = self.step.take() else { return };
        let tables = self.keys.len();

        if let Some(probes) = self.probes {
            let fewest_first = (0..=self.bits).flat_map(|flips| masks(self.bits, flips));
            for mask in fewest_first.take(probes) {
                round.extend((0..tables).map(|table| self.bucket(table, mask)));
            }
            return;
        }

        let flips = step / tables;
        if flips > self.bits || self.costs_more_than_a_scan(flips, state) {
            round.push(Bucket::EVERYTHING);
            return;
        }
        round.extend(masks(self.bits, flips).map(|mask| self.bucket(step % tables, mask)));
        self.step = Some(step + 1);
        self.probed += round.len();
    }
}

/// Every number of `bits` bits that has `ones` of them set, in rising order.
fn masks(bits: usize, ones: usize) -> impl Iterator<Item = u32> {
    // Gosper's hack: adding the lowest set bit carries through the lowest run of ones, and all but one of that run
    // then go back to the bottom.
    let next_larger = |&mask: &u64| {
        let carried = mask + (mask & mask.wrapping_neg());
        (mask != 0).then(|| carried | (mask ^ carried) >> (2 + mask.trailing_zeros()))
    };
    std::iter::successors(Some((1 << ones) - 1), next_larger)
        .take_while(move |mask| mask >> bits == 0)
        .map(|mask| mask as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_are_all_the_numbers_with_so_many_ones() {
        for bits in 1..=10 {
            for ones in 0..=bits {
                let expected: Vec<u32> = (0..1u32 << bits).filter(|mask| mask.count_ones() as usize == ones).collect();
                assert_eq!(Vec::from_iter(masks(bits, ones)), expected);
            }
        }
        assert_eq!(masks(32, 2).count(), 32 * 31 / 2);
        assert_eq!(Vec::from_iter(masks(32, 32)), [u32::MAX]);
    }
}
