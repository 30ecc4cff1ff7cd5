//! The recall that is asked for, against brute force.

use nearkin::{Item, Metric, Search};

use crate::support::*;

/// The least that 300 queries may measure: what was asked, less two standard errors. A query's misses come together,
/// so its k hits count as √k trials.
fn least(asked: f64, k: usize) -> f64 {
    asked - 2.0 * (asked * (1.0 - asked) / (300.0 * (k as f64).sqrt())).sqrt().min(0.0075)
}

#[test]
fn every_family_keeps_the_recall_on_vectors() {
    check_every_family(&VECTOR_METRICS[..3], &items(vectors(14_300, 96, 1)));
}

#[test]
fn every_family_keeps_the_recall_under_lp_distances() {
    check_every_family(&VECTOR_METRICS[3..], &items(vectors(6300, 96, 1)));
}

#[test]
fn every_family_keeps_the_recall_on_bits() {
    check_every_family(&[Metric::Hamming, Metric::Jaccard], &bit_strings(14_300, 200, 1));
}

#[test]
fn every_family_keeps_the_recall_on_sets() {
    check_every_family(&[Metric::Jaccard], &sets(14_300, 1));
}

#[test]
fn every_family_keeps_the_recall_on_queries_unlike_the_data() {
    let (stored, queries) = (items(vectors(6000, 32, 1)), items(vectors(200, 32, 2)));
    for (metric, settings) in combinations(VECTOR_METRICS) {
        let index = Scratch::new(settings.clone(), &stored);
        let (recall, _) = Truth::new(metric, &stored, &queries).recall(&index, 10, Search::new().recall(0.9));
        assert!(recall >= 0.9, "{settings:?}: {recall}");
    }
}

fn check_every_family(metrics: &[Metric], all: &[Item]) {
    let (stored, queries) = all.split_at(all.len() - 300);
    for (metric, settings) in combinations(metrics) {
        let (index, truth) = (Scratch::new(settings.clone(), stored), Truth::new(metric, stored, queries));
        for (k, asked) in [(1, 0.95), (10, 0.8), (10, 0.95), (10, 0.99), (100, 0.9)] {
            let (recall, read) = truth.recall(&index, k, Search::new().recall(asked));
            assert!(recall >= least(asked, k), "{settings:?}, k = {k}: {recall} for {asked}");
            assert!(k > 1 || read < 0.1 * stored.len() as f64, "{settings:?}, k = {k}: read {read}");
        }
        assert_eq!(truth.recall(&index, 10, Search::new().exact(true)).0, 1.0);
        let radius = truth.sorted[0][5];
        assert!(truth.recall_within(&index, radius, Search::new().recall(0.95)) >= 0.95, "{settings:?}");
        assert_eq!(truth.recall_within(&index, radius, Search::new().exact(true)), 1.0);
    }
}

#[test]
fn the_recall_holds_after_half_the_rows_arrive_in_small_commits() {
    let all = items(vectors(30_300, 96, 2));
    let (stored, queries) = all.split_at(30_000);
    let mut index = Scratch::new(Metric::Euclidean, &stored[..18_000]);
    stored[18_000..].chunks(100).for_each(|rows| drop(index.writer.add(rows).unwrap()));
    index.refresh();
    assert!(index.info().unwrap().segments.len() > 1);
    let truth = Truth::new(Metric::Euclidean, stored, queries);
    for (k, asked) in [(1, 0.9), (10, 0.95), (100, 0.99)] {
        assert!(truth.recall(&index, k, Search::new().recall(asked)).0 >= least(asked, k));
    }
}

#[test]
fn near_copies_among_the_rows_do_not_flatter_the_recall_of_new_queries() {
    let mut random = fastrand::Rng::with_seed(4);
    let originals = Vec::from_iter((0..4300).map(|_| Vec::from_iter((0..48).map(|_| random.f32()))));
    let mut copy = |row: &Vec<f32>| Vec::from_iter(row.iter().map(|value| value + 0.02 * random.f32()));
    let (queries, stored) =
        (items(&originals[..300]), items(originals[300..].iter().cycle().take(24_000).map(&mut copy)));
    let (index, truth) = (Scratch::new(Metric::Euclidean, &stored), Truth::new(Metric::Euclidean, &stored, &queries));
    for (k, asked) in [(1, 0.9), (10, 0.95)] {
        let (recall, _) = truth.recall(&index, k, Search::new().recall(asked));
        assert!(recall >= least(asked, k), "k = {k}: {recall} for {asked}");
    }
}

#[test]
fn more_probes_find_more() {
    let all = items(vectors(14_100, 96, 3));
    let (stored, queries) = all.split_at(14_000);
    let truth = Truth::new(Metric::Cosine, stored, queries);
    for (_, settings) in combinations(&[Metric::Cosine]) {
        let index = Scratch::new(settings, stored);
        let tables = index.info().unwrap().segments[0].tables.len() as u64;
        let recall = |probes: usize| {
            assert_eq!(
                index.search(&queries[0], &Search::new().probes(probes)).unwrap().work().buckets,
                tables * probes as u64
            );
            truth.recall_within(&index, truth.sorted[0][30], Search::new().probes(probes))
        };
        assert!(recall(1) < recall(8));
    }
}
