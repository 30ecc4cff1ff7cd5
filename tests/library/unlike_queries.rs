//! The recall that is asked for, on queries that do not resemble the rows.

use fastrand::Rng;
use nearkin::{Bits, Index, Item, Metric, Search};

use crate::support::*;

const QUERIES: usize = 300;

/// Every scene must come within this of what was asked.
const SHORTFALL: f64 = 0.02;

fn gaussian(random: &mut Rng) -> f32 {
    (-2.0 * (1.0 - random.f32()).ln()).sqrt() * (std::f32::consts::TAU * random.f32()).cos()
}

pub fn gaussians(count: usize, dimension: usize, random: &mut Rng) -> Vec<Vec<f32>> {
    (0..count).map(|_| (0..dimension).map(|_| gaussian(random)).collect()).collect()
}

/// `count` points around the middles in turn.
pub fn around(middles: &[Vec<f32>], count: usize, spread: f32, random: &mut Rng) -> Vec<Vec<f32>> {
    let near = |middle: &Vec<f32>| middle.iter().map(|value| value + spread * gaussian(random)).collect();
    middles.iter().cycle().take(count).map(near).collect()
}

pub fn check(index: &Index, truth: &Truth, search: &Search) {
    for k in [1, 10, 100] {
        for asked in [0.9, 0.95, 0.99] {
            let (recall, _) = truth.recall(index, k, search.clone().recall(asked));
            assert!(recall >= asked - SHORTFALL, "{:?}, k = {k}: {recall} for {asked}", index.metric());
        }
    }
}

/// The truth when only the rows from `first` on count.
fn truth_without<'a>(first: usize, rows: &[Item], queries: &'a [Item]) -> Truth<'a> {
    let from = |query| {
        let far = |(id, row)| if id < first { f64::INFINITY } else { distance(Metric::Euclidean, query, row) };
        rows.iter().enumerate().map(far).collect()
    };
    Truth::from_distances(queries, queries.iter().map(from).collect())
}

#[test]
fn the_topic_asked_about_is_filtered_out_or_deleted() {
    // Small topics have fewer centres than a row has tables, so their rows spill into the lists of the hidden ones.
    for topics in [100, 300] {
        check_without_ten_of(topics);
    }
}

fn check_without_ten_of(topics: usize) {
    let mut random = Rng::with_seed(1);
    let middles = gaussians(topics, 32, &mut random);
    let rows = [around(&middles[..10], 2000, 0.3, &mut random), around(&middles[10..], 18_000, 0.3, &mut random)];
    let rows = items(rows.concat());
    let queries = items(around(&middles[..10], QUERIES, 0.3, &mut random));
    let truth = truth_without(2000, &rows, &queries);

    let mut index = Scratch::new(Metric::Euclidean, &rows);
    check(&index, &truth, &Search::new().allow(2000..20_000u64));
    index.writer.delete(0..2000u64).unwrap();
    index.refresh();
    check(&index, &truth, &Search::new());
}

#[test]
fn each_document_has_many_similar_chunks() {
    let mut random = Rng::with_seed(2);
    let queries = items(gaussians(QUERIES, 48, &mut random));
    for documents in [1000, 100] {
        let rows = items(around(&gaussians(documents, 48, &mut random), 20_000, 0.3, &mut random));
        let truth = Truth::new(Metric::Cosine, &rows, &queries);
        check(&Scratch::new(Metric::Cosine, &rows), &truth, &Search::new());
    }
}

/// Rows in clusters, and queries that each blend three rows, as a short question touches several topics.
fn blends(seed: u64) -> (Vec<Vec<f32>>, Vec<Vec<f32>>) {
    let mut random = Rng::with_seed(seed);
    let rows = around(&gaussians(300, 64, &mut random), 16_000, 0.8, &mut random);
    let blend = |_| {
        let [a, b, c] = [(); 3].map(|()| &rows[random.usize(..rows.len())]);
        (0..64).map(|axis| (a[axis] + b[axis] + c[axis]) / 3.0 + gaussian(&mut random)).collect()
    };
    let queries = (0..2 * QUERIES).map(blend).collect();
    (rows, queries)
}

#[test]
fn queries_fall_between_the_topics_under_every_metric() {
    let (rows, queries) = blends(3);
    let signs = |vectors: &[Vec<f32>]| {
        items(vectors.iter().map(|row| Bits::from_iter(row.iter().chain(row).map(|&x| x > 0.0))))
    };
    for &metric in VECTOR_METRICS[..4].iter().chain(&[Metric::Hamming]) {
        let convert = |vectors: &[Vec<f32>]| if metric == Metric::Hamming { signs(vectors) } else { items(vectors) };
        let rows = convert(&rows);
        let queries = convert(&queries[..QUERIES]);
        check(&Scratch::new(metric, &rows), &Truth::new(metric, &rows, &queries), &Search::new());
    }
}

#[test]
fn they_do_so_in_a_grown_index_and_within_a_radius() {
    let (rows, queries) = blends(4);
    let rows = items(rows.into_iter().chain(blends(5).0));
    let queries = items(&queries[..QUERIES]);
    let mut index = Scratch::new(Metric::Euclidean, &rows[..20_000]);
    for batch in rows[20_000..].chunks(400) {
        index.writer.add(batch).unwrap();
    }
    index.refresh();
    assert!(index.info().unwrap().segments.len() > 1);

    let truth = Truth::new(Metric::Euclidean, &rows, &queries);
    check(&index, &truth, &Search::new());
    assert!(truth.recall_within(&index, truth.sorted[0][3], Search::new()) >= 0.95 - SHORTFALL);
}

#[test]
fn queries_like_a_tuned_index_s_sample_get_all_that_they_ask() {
    let (rows, queries) = blends(6);
    let like_rows = items(&rows[..QUERIES]);
    let rows = items(&rows[QUERIES..]);
    let (sample, queries) = (items(&queries[..QUERIES]), items(&queries[QUERIES..]));
    let mut index = Scratch::new(Metric::Cosine, &rows);
    index.writer.tune(&sample).unwrap();
    index.refresh();
    for asked in [0.9, 0.95] {
        assert!(Truth::new(Metric::Cosine, &rows, &queries).recall(&index, 10, Search::new().recall(asked)).0 >= asked);
    }

    // A sample of easy queries must not lower the effort for hard ones.
    index.writer.tune(&like_rows).unwrap();
    index.refresh();
    check(&index, &Truth::new(Metric::Cosine, &rows, &queries), &Search::new());
}

#[test]
fn a_long_part_that_all_queries_share_does_not_blind_the_sketches_of_dot_products() {
    let mut random = Rng::with_seed(7);
    let mut rows = gaussians(10_000, 128, &mut random);
    let mut queries = gaussians(2 * QUERIES, 128, &mut random);
    for row in &mut rows {
        // The rows share a part of their own there, as the weights of a language model do.
        row[0] = 0.5 + 0.01 * row[0];
    }
    for query in &mut queries {
        query[0] += 100.0;
    }
    let rows = items(rows);
    let (sample, queries) = (items(&queries[..QUERIES]), items(&queries[QUERIES..]));
    let truth = Truth::new(Metric::Dot, &rows, &queries);

    let mut index = Scratch::new(Metric::Dot, &rows);
    for is_tuned in [false, true] {
        let (recall, read) = truth.recall(&index, 10, Search::new());
        assert!(recall >= 0.95 && read < 1000.0, "{is_tuned}: {recall}, read {read}");
        index.writer.tune(&sample).unwrap();
        index.refresh();
    }
}

#[test]
fn where_sketches_rule_nothing_out_a_search_soon_becomes_a_scan() {
    // Every row is about equally far from these queries, by a difference that is far below the sketches' errors.
    let mut random = Rng::with_seed(8);
    let mut rows = gaussians(20_000, 96, &mut random);
    let mut queries = gaussians(20, 96, &mut random);
    for row in &mut rows {
        row[0] = 0.0;
    }
    for query in &mut queries {
        query[0] = 1000.0;
    }
    let index = Scratch::new(Metric::Euclidean, items(rows));
    for query in items(queries) {
        let hits = index.search(&query, &Search::new()).unwrap();
        assert_eq!(hits[..], index.search(&query, &Search::new().exact(true)).unwrap()[..]);
        let work = hits.work();
        assert!(work.items < 20_400 && work.sketches < 15_000, "{work:?}");
    }
}
