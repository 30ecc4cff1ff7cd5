//! Numbers that break similarity indexes.

use nearkin::{Item, Metric, Search};

use crate::support::*;

fn mapped(vectors: &[Vec<f32>], change: impl Fn(usize, f32) -> f32) -> Vec<Item> {
    items(
        vectors
            .iter()
            .map(|vector| vector.iter().enumerate().map(|(at, &value)| change(at, value)).collect::<Vec<_>>()),
    )
}

/// The recall at 0.95 and the items read, with the last hundred as queries.
fn measure(metric: Metric, settings: nearkin::Settings, all: &[Item]) -> (f64, f64) {
    let (stored, queries) = all.split_at(all.len() - 100);
    Truth::new(metric, stored, queries).recall(&Scratch::new(settings, stored), 10, Search::new())
}

#[test]
fn bad_vectors_are_refused_with_their_place_and_nothing_is_stored() {
    let mut index = Scratch::new(Metric::Cosine, [[1.0, 2.0]]);
    let cases = [
        (vec![1.0, f32::NAN], "column 1 is NaN"),
        (vec![f32::NEG_INFINITY, 1.0], "column 0 is -inf"),
        (vec![1.0, 2.0, 3.0], "3 dimensions, but those of the index have 2"),
        (vec![0.0, -0.0], "no direction"),
    ];
    for (bad, reason) in cases {
        let error = message(index.writer.add([vec![3.0, 4.0], bad.clone()]));
        assert!(error.starts_with("row 1: ") && error.contains(reason), "{error}");
        assert!(message(index.search(bad, &Search::new())).contains(reason));
    }
    index.refresh();
    assert_eq!(index.len(), 1);
    assert_eq!(
        Scratch::new(Metric::Euclidean, [[0.0, 0.0]]).search([0.0, 0.0], &Search::new()).unwrap()[0].distance,
        0.0
    );
}

#[test]
fn scale_changes_neither_the_recall_nor_the_work() {
    let plain = vectors(3100, 24, 1);
    for (metric, settings) in combinations(VECTOR_METRICS) {
        let (_, usual) = measure(metric, settings.clone(), &items(&plain));
        for scale in [1e-20, 1e19] {
            let (recall, read) = measure(metric, settings.clone(), &mapped(&plain, |_, value| value * scale));
            assert!(recall >= 0.95 && read < 1.2 * usual, "{settings:?} at {scale}: {recall}, {read} against {usual}");
        }
    }
}

#[test]
fn distances_do_not_overflow() {
    let hits = |metric| Scratch::new(metric, [[f32::MAX; 4]]).search([-f32::MAX; 4], &Search::new()).unwrap();
    assert_eq!(hits(Metric::Euclidean)[0].distance, 4.0 * f64::from(f32::MAX));
    assert_eq!(hits(Metric::Dot)[0].distance, 4.0 * f64::from(f32::MAX).powi(2));
    assert_eq!(hits(Metric::Cosine)[0].distance, 2.0);
}

#[test]
fn offsets_constant_columns_and_outliers_cost_little() {
    let plain = vectors(14_100, 96, 2);
    for (metric, settings) in combinations(&[Metric::Euclidean]) {
        let (_, usual) = measure(metric, settings.clone(), &items(&plain));
        let mut with_outlier = mapped(&plain, |at, value| if at == 3 { 7.0 } else { value + 2.0 });
        with_outlier[77] = vec![1e30; 96].into();
        for awkward in [mapped(&plain, |_, value| 1e6 + 10.0 * value), with_outlier] {
            let (recall, read) = measure(metric, settings.clone(), &awkward);
            assert!(recall >= 0.95 && read < 2.0 * usual, "{settings:?}: {recall}, {read} against {usual}");
        }
    }
    let mut positive = mapped(&plain, |_, value| value + 2.0);
    positive[77] = vec![1e4; 96].into();
    for (metric, settings) in combinations(&[Metric::Cosine, Metric::Dot]) {
        let (recall, _) = measure(metric, settings.clone(), &positive);
        assert!(recall >= 0.95, "{settings:?}: {recall}");
    }
}

#[test]
fn any_dimension_works() {
    for dimension in [1, 2, 3, 17, 4097] {
        let all = items(vectors(400, dimension, 3));
        for (metric, settings) in combinations(VECTOR_METRICS) {
            assert!(measure(metric, settings.clone(), &all).0 >= 0.95, "{settings:?} in {dimension} dimensions");
        }
    }
}

#[test]
fn a_stored_item_finds_itself_first_even_at_a_low_recall() {
    let stored = vectors(14_000, 96, 4);
    for (_, settings) in combinations(&[Metric::Cosine, Metric::Euclidean]) {
        let index = Scratch::new(settings, &stored);
        for id in (0..14_000).step_by(23) {
            let hits = index.search_by_id(id, &Search::top(1).recall(0.1)).unwrap();
            assert_eq!((&hits[0].id, hits[0].distance.to_bits()), (&id.into(), 0));
        }
    }
}

#[test]
fn many_copies_of_one_item_cost_a_query_nothing() {
    let others = vectors(1000, 16, 5);
    let mut index = Scratch::new(Metric::Euclidean, std::iter::repeat_n(&others[0], 100_000).chain(&others[1..]));
    index.writer.delete([0, 1]).unwrap();
    index.refresh();
    let near: Vec<f32> = others[0].iter().map(|value| value + 1e-3).collect();
    let hits = index.search(&near, &Search::top(5)).unwrap();
    assert!(hits.len() == 5 && hits.iter().all(|hit| (2..100_000).contains(&hit.id.as_integer().unwrap())));
    assert!(hits.work().sketches <= 1000 && hits.work().items < 50);
    assert_eq!(index.search(&others[0], &Search::new().radius(0.0)).unwrap().len(), 99_998);
}

/// An exact scan rules rows out in single precision first.
#[test]
fn an_exact_search_tells_apart_what_single_precision_cannot() {
    let plain = vectors(700, 40, 6);
    let changes: [fn(usize, f32) -> f32; 5] = [
        |_, value| value * 1e-24,
        |_, value| value * 1e25,
        |_, value| 1.0 + 1e-5 * value,
        |at, value| if at == 0 { 1e4 } else { value },
        |_, value| (128.0 + 50.0 * value).round(),
    ];
    for (metric, change) in VECTOR_METRICS[..3].iter().flat_map(|&metric| changes.map(|change| (metric, change))) {
        let index = Scratch::new(metric, mapped(&plain[20..], change));
        for query in mapped(&plain[..20], change).into_iter().chain(items(&plain[..2])) {
            let top = |k| index.search(&query, &Search::top(k).exact(true)).unwrap();
            // With no bound, nothing is ruled out.
            assert_eq!(top(5)[..], top(usize::MAX)[..5], "{metric}");
        }
    }
}
