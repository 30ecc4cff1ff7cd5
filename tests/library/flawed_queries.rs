//! Queries with missing or corrupt coordinates, against brute force.

use nearkin::{Family, Item, Metric, Search, Settings};

use crate::support::*;

fn known_parts(query: &[f32], row: &[f32]) -> [Item; 2] {
    let known =
        |values: &[f32]| Vec::from_iter((0..query.len()).filter(|&at| !query[at].is_nan()).map(|at| values[at]));
    [known(query).into(), known(row).into()]
}

fn truth_by<'a>(queries: &'a [Item], stored: &[Vec<f32>], measure: impl Fn(&[f32], &[f32]) -> f64) -> Truth<'a> {
    let distances = |query: &Item| match query {
        Item::Vector(query) => stored.iter().map(|row| measure(query, row)).collect(),
        _ => unreachable!(),
    };
    Truth::from_distances(queries, queries.iter().map(distances).collect())
}

#[test]
fn a_masked_query_is_measured_on_what_it_knows() {
    let mut all = vectors(14_050, 96, 1);
    for (number, query) in all[..50].iter_mut().enumerate() {
        query[number..number + 24].fill(f32::NAN);
    }
    let (queries, stored) = (items(&all[..50]), &all[50..]);
    let oblivious = (Metric::Cosine, Settings::new(Metric::Cosine).family(Family::Hyperplane));
    for (metric, settings) in VECTOR_METRICS[..4].iter().map(|&metric| (metric, metric.into())).chain([oblivious]) {
        let truth = truth_by(&queries, stored, |query, row| {
            let [query, row] = known_parts(query, row);
            distance(metric, &query, &row)
        });
        let (index, search) = (Scratch::new(settings, stored), Search::new().missing(true));
        for (k, asked) in [(1, 0.9), (10, 0.9), (10, 0.99)] {
            let (recall, read) = truth.recall(&index, k, search.clone().recall(asked));
            assert!(recall >= asked - 0.015, "{metric}, k = {k}: {recall} for {asked}");
            let is_learned = index.info().unwrap().family == Some(Family::Learned);
            assert!(!is_learned || (k, asked) != (10, 0.9) || read < 14_000.0 / 3.0, "{metric}: read {read}");
        }
        assert_eq!(truth.recall(&index, 10, search.exact(true)).0, 1.0);
    }
}

#[test]
fn masks_at_the_edges() {
    let (index, search) =
        (Scratch::new(Metric::Cosine, [[0.0, 0.0, 1.0], [3.0, 4.0, 9.0]]), Search::new().missing(true));
    let hits = index.search([3.0, 4.0, f32::NAN], &search).unwrap();
    assert_eq!([hits[0].distance, hits[1].distance], [0.0, 1.0]);
    assert!(message(index.search([f32::NAN; 3], &search)).contains("every coordinate is missing"));
    assert!(message(index.search([f32::NAN, 1.0, f32::INFINITY], &search)).contains("column 2 is inf"));
    assert!(message(index.search([f32::NAN, 1.0], &search)).contains("2 dimensions"));
}

#[test]
fn a_robust_query_finds_the_row_that_it_is_a_corruption_of() {
    let (stored, mut random) = (vectors(14_000, 96, 2), fastrand::Rng::with_seed(2));
    let mut corrupt = |row: &Vec<f32>| {
        let mut query = row.clone();
        (0..5).for_each(|_| query[random.usize(..96)] = 1e3);
        query
    };
    let queries = items(stored[..40].iter().map(&mut corrupt));
    for metric in [Metric::Euclidean, Metric::Manhattan] {
        let truth = truth_by(&queries, &stored, |query, row| {
            let mut gaps = Vec::from_iter(query.iter().zip(row).map(|(&a, &b)| (f64::from(a) - f64::from(b)).abs()));
            gaps.sort_by(f64::total_cmp);
            let p = if metric == Metric::Euclidean { 2.0 } else { 1.0 };
            gaps[..91].iter().map(|gap| gap.powf(p)).sum::<f64>().powf(1.0 / p)
        });
        let (index, search) = (Scratch::new(metric, &stored), Search::new().ignore_worst(5));
        let answers = index.search_batch(&queries, &search).unwrap();
        assert!((0..).zip(&answers).all(|(id, hits)| hits[0].id == id.into() && hits[0].distance == 0.0));
        let (recall, read) = truth.recall(&index, 10, search.clone());
        assert!(recall >= 0.95 && read < 14_000.0 / 3.0, "{metric}: {recall}, read {read}");
        assert_eq!(truth.recall(&index, 10, search.exact(true)).0, 1.0);
    }
}
