//! Multi-index hashing (Norouzi, Punjani and Fleet 2012): a Hamming search that misses nothing.
//!
//! Each of m tables is keyed on bits that no other uses. Step s probes table s mod m with exactly s / m of its key's
//! bits flipped. An item that steps 0 to s have not met differs in more than s bits, so a search stops at its bound.

use fastrand::Rng;

use super::definition::Definition;
use super::hashing::{Bucket, Coverage, Hashing, PROBE_COST, Probe, ProbeState, SearchParams};
use super::sketch::{Scanner, Sketch};
use super::{Training, Tuning};
use crate::error::{Result, ensure_option};
use crate::metric::{Metric, Point, Space};
use crate::storage::{Entries, Stored};

pub(super) const DEFINITION: Definition =
    Definition { name: "multi-index", suits: |metric| metric == Metric::Hamming, check, fit, load, oblivious: None };

const MOST_BITS: usize = 32;
/// Keys are as long as leaves this many rows in an average bucket.
const BUCKET_ROWS: u64 = 8;

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
struct MultiIndex {
    sketch: Sketch,
    /// For each table, the places of its key's bits. They are shuffled, because neighbouring bits are often alike.
    places: Vec<Vec<u32>>,
}

fn check(tuning: &Tuning) -> Result<()> {
    ensure_option!(
        tuning.hashes.is_none_or(|bits| bits <= MOST_BITS),
        "a multi-index key is limited to {MOST_BITS} bits"
    );
    Ok(())
}

fn fit(training: &Training) -> Result<Box<dyn Hashing>> {
    let (Training { space, tuning, .. }, mut random) = (training, Rng::with_seed(training.tuning.seed));
    let (sketch, dimension) = (Sketch::fit(training, &mut random)?, space.dimension);
    let ideal_bits = tuning.hashes.unwrap_or((training.rows.len() / BUCKET_ROWS).max(2).ilog2() as usize);
    let affordable = tuning.most_tables(space, sketch.words());
    let tables = tuning.tables.unwrap_or((dimension / ideal_bits).clamp(1, affordable));
    let bits = tuning.hashes.unwrap_or((dimension / tables).clamp(1, (ideal_bits + 2).min(MOST_BITS)));
    ensure_option!(
        tables * bits <= dimension,
        "{tables} tables of {bits} bits need more than the {dimension} of an item"
    );
    let mut places: Vec<u32> = (0..dimension as u32).collect();
    random.shuffle(&mut places);
    Ok(Box::new(MultiIndex { sketch, places: places.chunks(bits).take(tables).map(<[u32]>::to_vec).collect() }))
}

fn load(bytes: &[u8], space: &Space) -> Option<Box<dyn Hashing>> {
    let index = MultiIndex::from_bytes(bytes)?;
    let bits = index.places.first().map(Vec::len).filter(|bits| (1..=MOST_BITS).contains(bits))?;
    let fits =
        |places: &Vec<u32>| places.len() == bits && places.iter().all(|&place| (place as usize) < space.dimension);
    (index.sketch.fits(space) && index.places.iter().all(fits)).then(|| Box::new(index) as _)
}

impl MultiIndex {
    fn keys(&self, point: &Point) -> impl Iterator<Item = u32> {
        let bits = point.bits();
        self.places
            .iter()
            .map(|places| places.iter().fold(0, |key, &place| key << 1 | u32::from(bits.get(place as usize))))
    }
}

impl Hashing for MultiIndex {
    fn tables(&self) -> usize {
        self.places.len()
    }

    fn hashes(&self) -> usize {
        self.places[0].len()
    }

    fn sketch_words(&self) -> usize {
        self.sketch.words()
    }

    fn post(&self, rows: &[(u32, Point)], entries: &mut Entries) {
        let mut sketch = Vec::new();
        for (row, point) in rows {
            self.sketch.write(point, &mut sketch);
            self.keys(point).enumerate().for_each(|(table, key)| entries.push(table, key, &sketch, *row));
        }
    }

    fn probe<'a>(&'a self, query: &'a Point, params: SearchParams) -> (Box<dyn Probe + 'a>, Box<dyn Scanner + 'a>) {
        let steps = Steps {
            keys: self.keys(query).collect(),
            bits: self.hashes(),
            probes: params.probes,
            next: Some(0),
            taken: 0,
        };
        (Box::new(steps), self.sketch.scanner(query, params.errors()))
    }

    fn encode(&self) -> Result<Vec<u8>> {
        self.to_bytes()
    }
}

struct Steps {
    keys: Vec<u32>,
    bits: usize,
    probes: Option<usize>,
    next: Option<usize>,
    taken: usize,
}

impl Probe for Steps {
    fn coverage(&mut self, _bound: f64) -> Coverage {
        Coverage::Certain { nearer_than: self.next.map_or(f64::INFINITY, |step| step as f64) }
    }

    fn advance(&mut self, status: ProbeState, round: &mut Vec<Bucket>) {
        let Some(step) = self.next.take() else { return };
        let bucket = |table: usize, flipped: u32| Bucket::new(table, self.keys[table] ^ flipped);
        if let Some(probes) = self.probes {
            let fewest_first = (0..=self.bits).flat_map(|flips| masks(self.bits, flips)).take(probes);
            return round
                .extend(fewest_first.flat_map(|mask| (0..self.keys.len()).map(move |table| bucket(table, mask))));
        }
        let (table, flips) = (step % self.keys.len(), step / self.keys.len());
        let buckets: f64 = (0..flips).map(|at| self.bits.saturating_sub(at) as f64 / (at + 1) as f64).product();
        if flips > self.bits || status.scanned as f64 + PROBE_COST * (self.taken as f64 + buckets) > status.rows as f64
        {
            return round.push(Bucket::EVERYTHING);
        }
        round.extend(masks(self.bits, flips).map(|mask| bucket(table, mask)));
        (self.next, self.taken) = (Some(step + 1), self.taken + round.len());
    }
}

/// Every number of `bits` bits that has `ones` of them set.
fn masks(bits: usize, ones: usize) -> impl Iterator<Item = u32> {
    let next_larger = |&mask: &u64| {
        let carried = mask + (mask & mask.wrapping_neg());
        (mask != 0).then(|| carried | (mask ^ carried) >> (2 + mask.trailing_zeros()))
    };
    std::iter::successors(Some((1 << ones) - 1), next_larger)
        .take_while(move |mask| mask >> bits == 0)
        .map(|mask| mask as u32)
}
