//! Data, and answers worked out without the library.

use std::ops::Deref;
use std::path::PathBuf;

use fastrand::Rng;
use nearkin::{Bits, Family, Index, Item, Metric, Record, Search, Settings, WriteOptions, Writer};
use tempfile::TempDir;

/// An index that is removed with its value.
pub struct Scratch {
    pub path: PathBuf,
    pub writer: Writer,
    index: Index,
    _folder: TempDir,
}

impl Scratch {
    pub fn new(settings: impl Into<Settings>, records: impl IntoIterator<Item: Into<Record>>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("an índex.nk");
        let mut writer = Writer::create(&path, settings).unwrap();
        writer.add(records).unwrap();
        Self { index: Index::open(&path).unwrap(), path, writer, _folder: folder }
    }

    /// Closes the writer, which moves a long log into a segment, and opens another.
    pub fn reopen(&mut self) -> &mut Writer {
        let stand_in =
            WriteOptions::new().replace(true).create(self.path.with_extension("other"), Metric::Cosine).unwrap();
        std::mem::replace(&mut self.writer, stand_in).close().unwrap();
        self.writer = Writer::open(&self.path).unwrap();
        &mut self.writer
    }

    pub fn refresh(&mut self) {
        self.index.refresh().unwrap();
    }

    pub fn bytes(&self) -> u64 {
        // A merge in the background may remove a file meanwhile.
        std::fs::read_dir(&self.path).unwrap().flat_map(|entry| entry.unwrap().metadata()).map(|file| file.len()).sum()
    }
}

impl Deref for Scratch {
    type Target = Index;

    fn deref(&self) -> &Index {
        &self.index
    }
}

pub const VECTOR_METRICS: &[Metric] =
    &[Metric::Cosine, Metric::Euclidean, Metric::Dot, Metric::Manhattan, Metric::Lp(0.5)];

/// Each metric with each family that suits it.
pub fn combinations(metrics: &[Metric]) -> Vec<(Metric, Settings)> {
    let families = |metric: Metric| Family::ALL.iter().filter(move |family| family.suits(metric));
    metrics
        .iter()
        .flat_map(|&metric| families(metric).map(move |&family| (metric, Settings::new(metric).family(family))))
        .collect()
}

/// Vectors that vary along eight directions, plus noise. The same seed gives the same directions.
pub fn vectors(count: usize, dimension: usize, seed: u64) -> Vec<Vec<f32>> {
    let mut random = Rng::with_seed(seed);
    let mut centred = move || random.f32() - 0.5;
    let mixing: Vec<[f32; 8]> = (0..dimension).map(|_| std::array::from_fn(|_| centred())).collect();
    let vector = |_| {
        let causes: [f32; 8] = std::array::from_fn(|_| centred());
        mixing.iter().map(|row| row.iter().zip(causes).map(|(a, b)| a * b).sum::<f32>() + 0.1 * centred()).collect()
    };
    (0..count).map(vector).collect()
}

/// The signs of such vectors.
pub fn bit_strings(count: usize, len: usize, seed: u64) -> Vec<Item> {
    items(vectors(count, len, seed).iter().map(|vector| Bits::from_iter(vector.iter().map(|&value| value > 0.0))))
}

/// Sets of 5 to 80 elements in groups of about thirty, at all similarities within a group.
pub fn sets(count: usize, seed: u64) -> Vec<Item> {
    let mut random = Rng::with_seed(seed);
    let set = |_| {
        let (group, change) = (random.u64(..count as u64 / 30), random.f64().powi(2) / 2.0);
        Item::set(
            (0..5 + group * 7 % 76).map(|at| if random.f64() < change { random.u64(..) } else { 100 * group + at }),
        )
    };
    (0..count).map(set).collect()
}

pub fn items(values: impl IntoIterator<Item: Into<Item>>) -> Vec<Item> {
    values.into_iter().map(Into::into).collect()
}

pub fn distance(metric: Metric, a: &Item, b: &Item) -> f64 {
    match (a, b) {
        (Item::Vector(a), Item::Vector(b)) => {
            let sum =
                |term: &dyn Fn(f64, f64) -> f64| a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum::<f64>();
            match metric {
                Metric::Cosine => 1.0 - sum(&|a, b| a * b) / (sum(&|a, _| a * a) * sum(&|_, b| b * b)).sqrt(),
                Metric::Euclidean => sum(&|a, b| (a - b) * (a - b)).sqrt(),
                Metric::Dot => -sum(&|a, b| a * b),
                Metric::Manhattan => sum(&|a, b| (a - b).abs()),
                Metric::Lp(0.5) => sum(&|a, b| (a - b).abs().sqrt()).powi(2),
                Metric::Lp(p) => sum(&|a, b| (a - b).abs().powf(p)).powf(1.0 / p),
                Metric::WeightedJaccard => 1.0 - sum(&f64::min) / sum(&f64::max),
                _ => unreachable!(),
            }
        }
        (Item::Bits(a), Item::Bits(b)) => {
            let count = |of: fn(bool, bool) -> bool| a.iter().zip(b.iter()).filter(|&(a, b)| of(a, b)).count() as f64;
            count(|a, b| a != b) / if metric == Metric::Hamming { 1.0 } else { count(|a, b| a || b).max(1.0) }
        }
        (Item::Set(a), Item::Set(b)) => {
            let shared =
                a.elements().iter().filter(|element| b.elements().binary_search(element).is_ok()).count() as f64;
            1.0 - shared / ((a.elements().len() + b.elements().len()) as f64 - shared)
        }
        _ => unreachable!(),
    }
}

pub fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.abs().max(b.abs()) || (a - b).abs() < 1e-14 && a.abs().min(b.abs()) < 1e-14
}

/// Every query's distance from every item, by brute force. An item's id is its position.
pub struct Truth<'a> {
    queries: &'a [Item],
    by_id: Vec<Vec<f64>>,
    pub sorted: Vec<Vec<f64>>,
}

impl<'a> Truth<'a> {
    pub fn new(metric: Metric, items: &[Item], queries: &'a [Item]) -> Self {
        Self::from_distances(
            queries,
            queries.iter().map(|query| items.iter().map(|item| distance(metric, query, item)).collect()).collect(),
        )
    }

    pub fn from_distances(queries: &'a [Item], by_id: Vec<Vec<f64>>) -> Self {
        let mut sorted = by_id.clone();
        sorted.iter_mut().for_each(|distances| distances.sort_by(f64::total_cmp));
        Self { queries, by_id, sorted }
    }

    /// The share of the `k` nearest that were found, and the mean number of items read. Every hit is checked.
    pub fn recall(&self, index: &Index, k: usize, search: Search) -> (f64, f64) {
        let (mut found, mut read) = (0, 0);
        for (query, hits) in index.search_batch(self.queries, &search.k(k)).unwrap().iter().enumerate() {
            assert_eq!(hits.len(), k);
            let last = self.sorted[query][k - 1];
            found += self.check(query, hits).filter(|&distance| distance <= last || is_close(distance, last)).count();
            read += hits.work().items;
        }
        (found as f64 / (k * self.queries.len()) as f64, read as f64 / self.queries.len() as f64)
    }

    /// The share of the items within `radius` that were found. Every hit is checked.
    pub fn recall_within(&self, index: &Index, radius: f64, search: Search) -> f64 {
        let is_within = |distance: &f64| *distance <= radius || is_close(*distance, radius);
        let answers = index.search_batch(self.queries, &search.radius(radius)).unwrap();
        let found = answers.iter().enumerate().flat_map(|(query, hits)| self.check(query, hits));
        found.inspect(|distance| assert!(is_within(distance))).count() as f64
            / self.sorted.iter().flatten().filter(|distance| is_within(distance)).count() as f64
    }

    fn check(&self, query: usize, hits: &nearkin::Hits) -> impl Iterator<Item = f64> {
        assert!(hits.is_sorted_by(|a, b| (a.distance, &a.id) < (b.distance, &b.id)));
        hits.iter().map(move |hit| {
            let truth = self.by_id[query][hit.id.as_integer().unwrap() as usize];
            assert!(is_close(hit.distance, truth), "{} is not {truth}", hit.distance);
            truth
        })
    }
}

pub fn message<T: std::fmt::Debug>(result: nearkin::Result<T>) -> String {
    result.unwrap_err().to_string()
}
