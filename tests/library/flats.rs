//! Flats as queries and as records, against the normal equations.

use nearkin::{Item, Metric, Payload, Record, Search, Settings, Sink};

use crate::support::*;

/// The distance from a point to the plane through three others.
fn to_plane(point: &[f32], plane: &[Vec<f32>]) -> f64 {
    let offset = |to: &[f32]| Vec::from_iter(to.iter().zip(&plane[0]).map(|(&a, &b)| f64::from(a) - f64::from(b)));
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (u, v, w) = (offset(&plane[1]), offset(&plane[2]), offset(point));
    let (uu, uv, vv, uw, vw) = (dot(&u, &u), dot(&u, &v), dot(&v, &v), dot(&u, &w), dot(&v, &w));
    let (s, t) = ((uw * vv - vw * uv) / (uu * vv - uv * uv), (vw * uu - uw * uv) / (uu * vv - uv * uv));
    (0..w.len()).map(|at| (w[at] - s * u[at] - t * v[at]).powi(2)).sum::<f64>().sqrt()
}

#[test]
fn a_plane_finds_the_nearest_points() {
    let all = vectors(14_120, 96, 1);
    let (planes, stored) = all.split_at(120);
    let queries = Vec::from_iter(planes.chunks(3).map(|plane| Item::Flat(plane.to_vec())));
    let by_id = planes.chunks(3).map(|plane| stored.iter().map(|point| to_plane(point, plane)).collect()).collect();
    let (index, truth) = (Scratch::new(Metric::Euclidean, stored), Truth::from_distances(&queries, by_id));
    let (recall, read) = truth.recall(&index, 10, Search::new().recall(0.9));
    assert!(recall >= 0.9 && read < 14_000.0 / 3.0, "{recall}, read {read}");
    assert_eq!(truth.recall(&index, 10, Search::new().exact(true)).0, 1.0);
}

#[test]
fn a_point_finds_the_nearest_planes_even_far_from_the_points_that_span_them() {
    let all = vectors(9100, 96, 2);
    let (points, planes) = all.split_at(100);
    let far_out = |plane: &[Vec<f32>]| Vec::from_iter((0..96).map(|at| 4.0 * plane[1][at] - 3.0 * plane[0][at] + 0.01));
    let points = [points.to_vec(), planes.chunks(3).take(50).map(far_out).collect()].concat();
    let (index, queries) = (Scratch::new(Settings::default().flat(2), planes), items(&points));
    assert_eq!((index.len(), index.info().unwrap().logged), (3000, 0));
    let by_id = points.iter().map(|point| planes.chunks(3).map(|plane| to_plane(point, plane)).collect()).collect();
    let truth = Truth::from_distances(&queries, by_id);
    for (k, asked) in [(1, 0.9), (10, 0.9), (10, 0.99)] {
        let (recall, read) = truth.recall(&index, k, Search::new().recall(asked));
        assert!(recall >= asked && (asked > 0.9 || read < 1000.0), "k = {k}: {recall} for {asked}, read {read}");
    }
    assert_eq!(truth.recall(&index, 10, Search::new().exact(true)).0, 1.0);
}

#[test]
fn points_that_repeat_span_less() {
    let line = Item::Flat(vec![vec![0.0, 0.0, 0.0], vec![2.0, 0.0, 0.0], vec![1e6, 0.0, 0.0]]);
    assert_eq!(
        Scratch::new(Metric::Euclidean, [[-7.0, 3.0, 4.0]]).search(&line, &Search::new()).unwrap()[0].distance,
        5.0
    );
    let mut index = Scratch::new(Settings::default().flat(2), [&line, &Item::Flat(vec![vec![1.0, 3.0, 4.0]; 3])]);
    index.writer.compact().unwrap();
    let hits = index.writer.index().search([-7.0, 3.0, 4.0], &Search::new()).unwrap();
    assert_eq!([hits[0].distance, hits[1].distance], [5.0, 8.0]);
}

#[test]
fn rows_gather_into_flats_and_a_bad_row_spoils_only_its_own() {
    let payload = Payload::parse(r#"{"road": 1}"#).unwrap();
    let rows = [Record::new([0.0, 0.0]).with_id(7).with_payload(payload.clone()), Record::new([1.0, 0.5])];
    let mut index = Scratch::new(Settings::default().flat(1), rows);
    let record = index.get(7).unwrap().unwrap();
    assert_eq!((record.item, record.payload), (Item::Flat(vec![vec![0.0, 0.0], vec![1.0, 0.5]]), Some(payload)));

    assert!(message(index.writer.add([[1.0, 1.0]])).contains("only 1 of its 2 rows"));
    let mut batch = index.writer.batch().unwrap();
    assert!(message(batch.add([f32::NAN, 0.0])).contains("column 0"));
    batch.skip();
    [[5.0, 5.0], [0.0, 2.0], [1.0, 2.0]].into_iter().for_each(|row| drop(batch.add(row).unwrap()));
    assert_eq!(batch.commit().unwrap().added, 1);
    index.refresh();
    assert_eq!(index.search([9.0, 2.0], &Search::top(1)).unwrap()[0].id, 9.into());
}

#[test]
fn what_has_no_meaning_for_flats_is_refused() {
    let line = Item::Flat(vec![vec![0.0, 1.0], vec![1.0, 1.0]]);
    let (lines, mut points) =
        (Scratch::new(Settings::default().flat(1), [&line]), Scratch::new(Metric::Cosine, [[1.0, 1.0]]));
    assert!(message(lines.search(&line, &Search::new())).contains("must be a point"));
    assert!(message(lines.search([0.0, 0.0], &Search::new().candidates(1))).contains("no buckets"));
    assert!(message(lines.pairs(&Search::new().radius(1.0))).contains("only from a point"));
    assert!(message(points.search(&line, &Search::new())).contains("Euclidean, not cosine"));
    assert!(message(points.writer.add([&line])).contains("not built to hold flats"));
    let create = |settings: Settings| nearkin::Writer::create(points.path.with_extension("new"), settings);
    assert!(message(create(Settings::new(Metric::Cosine).flat(1))).contains("Euclidean, not cosine"));
    assert!(message(create(Settings::default().flat(2)).unwrap().add([[1.0, 2.0]; 3])).contains("fill them all"));
}

#[test]
fn a_flat_that_is_refused_once_it_is_whole_spoils_its_batch() {
    let mut index = Scratch::new(Settings::new(Metric::Euclidean).flat(1), [[0.0, 0.0], [1.0, 0.0]]);
    let mut batch = index.writer.batch().unwrap();
    batch.add(("a string among integers", [0.0, 1.0])).unwrap();
    assert!(batch.add([1.0, 1.0]).is_err());
    assert!(message(batch.commit()).contains("cannot be committed"));
}
