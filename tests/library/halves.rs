//! Vectors that are stored in half precision.

use half::f16;
use nearkin::{Dedup, Item, Metric, Search, Settings, Store, Writer};

use crate::support::{Scratch, Truth, VECTOR_METRICS, items, message, vectors};

fn in_halves(metric: Metric) -> Settings {
    Settings::new(metric).store(Store::Float16)
}

fn rounded(rows: &[Vec<f32>]) -> Vec<Item> {
    items(rows.iter().map(|row| Vec::from_iter(row.iter().map(|&value| f16::from_f32(value).to_f32()))))
}

#[test]
fn distances_are_exact_for_the_rounded_rows_and_the_queries_as_given() {
    let mut rows = vectors(3030, 37, 1);
    let queries = items(rows.split_off(3000));
    // One is stored in bytes once it is rounded, and one has subnormal halves.
    rows[0] = vec![7.0001; 37];
    rows[1].iter_mut().for_each(|value| *value *= 1e-4);

    for &metric in VECTOR_METRICS {
        let index = Scratch::new(in_halves(metric), items(rows.clone()));
        assert!(index.export().map(|record| record.unwrap().item).eq(rounded(&rows)));
        let truth = Truth::new(metric, &rounded(&rows), &queries);
        assert_eq!(truth.recall(&index, 10, Search::new().exact(true)).0, 1.0, "{metric}");
        assert!(truth.recall(&index, 10, Search::new()).0 >= 0.92, "{metric}");
    }
}

#[test]
fn masked_and_robust_queries_see_the_rounded_rows() {
    let rows = vectors(1500, 20, 2);
    let halves = Scratch::new(in_halves(Metric::Euclidean), items(rows.clone()));
    let floats = Scratch::new(Metric::Euclidean, rounded(&rows));
    let mut query = rows[5].clone();
    query[3] = f32::NAN;
    for search in [Search::new().missing(true), Search::new().missing(true).ignore_worst(2)] {
        let search = search.exact(true);
        assert_eq!(halves.search(query.clone(), &search).unwrap(), floats.search(query.clone(), &search).unwrap());
    }
}

#[test]
fn the_index_is_little_more_than_half_the_size() {
    let rows = items(vectors(2000, 384, 3));
    let [halves, floats] =
        [in_halves(Metric::Cosine), Metric::Cosine.into()].map(|settings| Scratch::new(settings, &rows));
    assert!((halves.bytes() as f64) < 0.56 * floats.bytes() as f64);
}

#[test]
fn what_does_not_fit_is_refused() {
    let mut index = Scratch::new(in_halves(Metric::Cosine), [[65_504.0, -1.0]]);
    assert!(message(index.writer.add([[1.0, -65_520.0]])).contains("column 1 is -65520"));
    assert!(message(index.writer.add([[1e-9, 1e-10]])).contains("all zeros"));
    assert_eq!(index.search([1e30, 0.0], &Search::new()).unwrap().len(), 1, "a query is not rounded");

    let floats = Scratch::new(Metric::Cosine, [[1.0, 2.0]]);
    assert!(message(index.writer.merge(&[floats.writer.index()])).contains("is float32, but here it is float16"));
    let mut of_texts = Writer::create(index.path.with_extension("texts"), in_halves(Metric::Edit)).unwrap();
    assert!(message(of_texts.add(["word"])).contains("only plain vectors"));
}

#[test]
fn dedup_against_it_rounds_its_input_alike() {
    let index = Scratch::new(in_halves(Metric::Euclidean), [[0.1, 0.2]]);
    let dedup = Dedup::new(Settings::default().radius(0.0)).against(&index);
    let verdicts = dedup.run([[0.1, 0.2], [0.1, 0.3]]).unwrap();
    assert!(verdicts.map(|verdict| verdict.unwrap().duplicate.is_some()).eq([true, false]));
}
