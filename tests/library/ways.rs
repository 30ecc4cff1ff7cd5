//! The classic ways to query.

use nearkin::{Family, Metric, Search, Settings};

use crate::support::*;

#[test]
fn the_opportunistic_way_stops_once_it_holds_enough_candidates() {
    let all = items(vectors(5050, 32, 1));
    let index = Scratch::new(Settings::new(Metric::Cosine).family(Family::Hyperplane).tables(16).hashes(8), &all[50..]);
    for query in &all[..50] {
        let with = |search: Search| index.search(query, &search.k(usize::MAX)).unwrap();
        let (union, few) = (with(Search::new().probes(1)), with(Search::new().candidates(30)));
        assert_eq!(with(Search::new().candidates(5000)), union);
        assert!(few.len() > 30 && few.len() < union.len() && few.iter().all(|hit| union.contains(hit)));
        // The buckets taken were the smallest, so they are no larger than the average.
        assert!(few.work().sketches * 16 <= union.work().sketches * few.work().buckets);
    }
}

#[test]
fn a_near_query_finds_one_hit_within_c_times_r() {
    let all = items(vectors(14_300, 96, 2));
    let (stored, queries) = all.split_at(14_000);
    let truth = Truth::new(Metric::Euclidean, stored, queries);
    for (_, settings) in combinations(&[Metric::Euclidean]) {
        let index = Scratch::new(settings, stored);
        let mut answered = 0;
        for (query, distances) in queries.iter().zip(&truth.sorted) {
            let near = |radius: f64| index.search(query, &Search::new().radius(radius).approx(1.1)).unwrap();
            let hits = near(distances[0]);
            assert!(hits.len() <= 1 && hits.iter().all(|hit| hit.distance <= 1.1 * distances[0] + 1e-9));
            assert!(near(distances[0] / 1.2).is_empty());
            answered += hits.len();
        }
        assert!(answered >= 280, "{answered} of 300");
    }
}

#[test]
fn approximate_hits_are_within_the_factor_for_less_work() {
    let all = items(vectors(14_200, 96, 3));
    let (stored, queries) = all.split_at(14_000);
    let truth = Truth::new(Metric::Euclidean, stored, queries);
    for (_, settings) in combinations(&[Metric::Euclidean]) {
        let index = Scratch::new(settings, stored);
        let [full, rough] =
            [Search::new(), Search::new().approx(1.5)].map(|search| index.search_batch(queries, &search).unwrap());
        let pairs = rough.iter().zip(&truth.sorted).flat_map(|(hits, truth)| hits.iter().zip(truth));
        assert!(pairs.filter(|(hit, truth)| hit.distance <= 1.5 * **truth).count() >= 1900);
        let work = |answers: &[nearkin::Hits]| {
            answers.iter().map(|hits| hits.work().sketches + 100 * hits.work().items).sum::<u64>()
        };
        assert!(work(&rough) < work(&full));
    }
}
