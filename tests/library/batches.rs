//! Many queries at once: exact products, joins list by list, and `knn`.

use std::collections::BTreeSet;

use fastrand::Rng;
use nearkin::{Dedup, Id, Index, Item, Metric, Resources, Search, Settings};

use crate::support::{Scratch, distance, is_close, items, message, vectors};

const PRODUCT_METRICS: [Metric; 3] = [Metric::Euclidean, Metric::Cosine, Metric::Dot];

/// Two segments with dead rows, and a tail.
fn scattered(metric: Metric, rows: &[Item]) -> Scratch {
    let (first, rest) = rows.split_at(rows.len() - 1130);
    let mut index = Scratch::new(metric, first);
    index.writer.add(&rest[..1100]).unwrap();
    index.writer.add(&rest[1100..]).unwrap();
    index.writer.delete((0..rows.len() as u64).step_by(37)).unwrap();
    index.refresh();
    index
}

fn live_ids(index: &Index) -> Vec<usize> {
    index.export().map(|record| number(&record.unwrap().id.unwrap())).collect()
}

fn number(id: &Id) -> usize {
    id.as_integer().unwrap() as usize
}

#[test]
fn an_exact_batch_is_exact_at_any_scale_and_offset() {
    type Change = fn(f32, &mut Rng) -> f32;
    let changes: [(&str, Change); 7] = [
        ("plain", |value, _| value),
        ("far from the origin", |value, _| value + 3000.0),
        ("huge", |value, _| value * 1e25),
        ("large", |value, _| value * 1e13),
        ("tiny", |value, _| value * 1e-25),
        ("with ties", |value, _| (value * 3.0).round().abs() + 1.0),
        ("with outliers", |value, random| if random.u16(..3000) == 0 { 1e6 } else { value }),
    ];
    for (metric, (name, change)) in
        PRODUCT_METRICS.into_iter().flat_map(|metric| changes.map(|change| (metric, change)))
    {
        let mut random = Rng::with_seed(1);
        let mut changed = |row: Vec<f32>| Vec::from_iter(row.into_iter().map(|value| change(value, &mut random)));
        let all = items(vectors(3030, 21, 1).into_iter().map(&mut changed));
        let (rows, queries) = (&all[..3000], &all[2990..]);
        let index = scattered(metric, rows);
        let live = live_ids(&index);

        let answers = index.search_batch(queries, &Search::top(12).exact(true)).unwrap();
        for (query, hits) in queries.iter().zip(answers) {
            assert_eq!(hits[..], index.search(query, &Search::top(12).exact(true)).unwrap()[..], "{metric}, {name}");
            let mut all = Vec::from_iter(live.iter().map(|&row| distance(metric, query, &rows[row])));
            all.sort_by(f64::total_cmp);
            assert!(
                is_close(hits[11].distance, all[11]) || (hits[11].distance - all[11]).abs() < 1e-14,
                "{metric}, {name}"
            );
        }
    }
}

#[test]
fn an_exact_batch_obeys_a_filter_a_radius_and_an_offset() {
    let rows = items(vectors(3000, 40, 2));
    let index = scattered(Metric::Euclidean, &rows);
    let exact = || Search::new().exact(true);
    for search in
        [exact().allow((1..3000u64).step_by(2)), exact().radius(0.9), exact().offset(5), exact().k(0), exact().k(5000)]
    {
        for (query, hits) in rows.iter().zip(index.search_batch(&rows[..21], &search).unwrap()) {
            assert_eq!(hits[..], index.search(query, &search).unwrap()[..], "{search:?}");
        }
    }
}

/// Some rows have exact copies, and one has a crowd of near ones.
fn rows_with_copies(count: usize) -> Vec<Item> {
    let mut random = Rng::with_seed(3);
    let mut rows = vectors(count, 200, 3);
    for _ in 0..200 {
        rows[random.usize(..count)] = rows[random.usize(..count)].clone();
    }
    let crowded = rows[0].clone();
    for _ in 0..150 {
        rows[random.usize(..count)] = crowded.iter().map(|value| value + 0.01 * random.f32()).collect();
    }
    items(rows)
}

#[test]
fn pairs_of_vectors_are_those_of_an_exact_join_on_any_number_of_threads() {
    let rows = rows_with_copies(9000);
    let index = scattered(Metric::Cosine, &rows);
    assert!(index.info().unwrap().segments[0].tables[0].buckets > 100, "the join does not go list by list");
    let pairs = |search: Search| Vec::from_iter(index.pairs(&search.threshold(0.9)).unwrap().map(Result::unwrap));

    let exact = pairs(Search::new().exact(true));
    let live = live_ids(&index);
    let of_first_rows = exact.iter().map(|pair| (number(&pair.a), number(&pair.b))).filter(|&(a, _)| a < 100);
    let brute_force = live.iter().take_while(|&&a| a < 100).flat_map(|&a| live.iter().map(move |&b| (a, b)));
    assert!(
        of_first_rows.eq(brute_force.filter(|&(a, b)| a < b && distance(Metric::Cosine, &rows[a], &rows[b]) <= 0.1))
    );

    let found = pairs(Search::new());
    assert_eq!(found, pairs(Search::new().resources(Resources::new().threads(5).memory(16 << 20))));
    let mut true_pairs = exact.iter();
    assert!(
        found.iter().all(|pair| true_pairs.any(|other| other == pair)),
        "a pair is false, repeated or out of order"
    );
    assert!(found.len() as f64 >= 0.99 * exact.len() as f64);
    let copies = |pairs: &[nearkin::Pair]| pairs.iter().filter(|pair| pair.distance == 0.0).count();
    assert_eq!(copies(&found), copies(&exact));
}

#[test]
fn a_flood_of_copies_after_many_lone_rows_gives_every_pair_within_the_memory() {
    let mut rows = vectors(5000, 8, 4);
    rows.extend(vec![vec![9.0; 8]; 1200]);
    let index = Scratch::new(Metric::Euclidean, rows);
    let search = Search::new().radius(0.0).resources(Resources::new().memory(16 << 20));
    assert_eq!(index.pairs(&search).unwrap().map(Result::unwrap).count(), 1200 * 1199 / 2);
}

#[test]
fn dedup_of_vectors_drops_a_row_only_for_a_kept_one_and_keeps_few_that_are_near() {
    let rows = rows_with_copies(9000);
    let dedup = Dedup::new(Settings::new(Metric::Cosine).threshold(0.93));
    let verdicts = Vec::from_iter(dedup.run(&rows).unwrap().map(Result::unwrap));
    let kept = BTreeSet::from_iter(
        verdicts.iter().filter(|verdict| verdict.duplicate.is_none()).map(|kept| kept.row as usize),
    );
    for (row, verdict) in verdicts.iter().enumerate() {
        let Some(duplicate) = &verdict.duplicate else { continue };
        let other = number(&duplicate.duplicate_of);
        assert!(other < row && kept.contains(&other) && distance(Metric::Cosine, &rows[row], &rows[other]) <= 0.07);
    }
    let of_kept = Scratch::new(Metric::Cosine, kept.iter().map(|&row| &rows[row]));
    let missed = of_kept.pairs(&Search::new().threshold(0.93).exact(true)).unwrap().count();
    assert!(100 * missed <= rows.len() - kept.len(), "{missed} near pairs stay");
}

#[test]
fn every_records_neighbours_have_the_recall_asked_and_leave_out_only_itself() {
    let rows = rows_with_copies(9000);
    for index in [Scratch::new(Metric::Euclidean, &rows), scattered(Metric::Euclidean, &rows)] {
        let live = live_ids(&index);
        let exact = index.knn_graph(&Search::top(5).exact(true)).unwrap();
        for (place, &row) in live.iter().enumerate().step_by(300) {
            let others = live.iter().filter(|&&other| other != row);
            let mut all = Vec::from_iter(others.map(|&other| distance(Metric::Euclidean, &rows[row], &rows[other])));
            all.sort_by(f64::total_cmp);
            assert!(exact.distances[5 * place..][..5].iter().zip(all).all(|(&a, b)| is_close(a, b)));
        }

        let graph = index.knn_graph(&Search::top(5).recall(0.95)).unwrap();
        assert_eq!((graph.rows, graph.k), (live.len(), 5));
        assert!(graph.ids.iter().enumerate().all(|(at, id)| number(id.as_ref().unwrap()) != live[at / 5]));
        let found = graph.distances.iter().enumerate().filter(|&(at, &found)| found <= exact.distances[at / 5 * 5 + 4]);
        assert!(found.count() as f64 >= 0.94 * graph.distances.len() as f64);
    }
}

#[test]
fn knn_is_a_batch_padded_to_k_and_names_a_bad_query() {
    let rows = items(vectors(2000, 16, 5));
    let index = Scratch::new(Metric::Euclidean, &rows);
    let search = Search::top(100).radius(0.5);
    let knn = index.knn(&rows, &search).unwrap();
    for (query, hits) in index.search_batch(&rows, &search).unwrap().into_iter().enumerate() {
        let padded =
            hits.into_iter().map(|hit| (Some(hit.id), hit.distance)).chain(std::iter::repeat((None, f64::INFINITY)));
        let row = (100 * query..100 * (query + 1)).map(|at| (knn.ids[at].clone(), knn.distances[at]));
        assert!(row.eq(padded.take(100)));
    }

    let with_bad_query = rows.iter().cloned().chain([Item::from([1.0])]);
    assert!(message(index.knn(with_bad_query, &search)).starts_with("query 2000: "));
}

#[test]
fn queries_that_tie_with_more_rows_than_the_memory_holds_are_still_exact() {
    let mut rows = vec![vec![0.0; 4]; 3000];
    rows.extend(vectors(500, 4, 6));
    let index = Scratch::new(Metric::Euclidean, rows.clone());
    let search = Search::top(3).exact(true).resources(Resources::new().memory(16 << 20));
    for (query, hits) in rows[2900..].iter().zip(index.search_batch(rows[2900..].to_vec(), &search).unwrap()) {
        assert_eq!(hits[..], index.search(query.clone(), &search).unwrap()[..]);
    }
}

#[test]
fn dedup_meets_a_flood_in_a_long_wave_and_gives_the_same_verdicts_in_any_memory() {
    let mut random = Rng::with_seed(7);
    let mut rows = vectors(4000, 16, 7);
    rows.extend((0..1500).map(|_| Vec::from_iter((0..16).map(|_| 5.0 + 1e-3 * random.f32()))));
    for recall in [0.99, 1.0] {
        let dedup = Dedup::new(Settings::new(Metric::Euclidean).radius(0.01).recall(recall));
        let verdicts = |memory| {
            Vec::from_iter(
                dedup.clone().resources(Resources::new().memory(memory)).run(rows.clone()).unwrap().map(Result::unwrap),
            )
        };
        let in_little = verdicts(16 << 20);
        assert!(in_little.iter().filter(|verdict| verdict.duplicate.is_none()).map(|kept| kept.row).eq(0..=4000));
        assert_eq!(in_little, verdicts(1 << 30));
    }
}
