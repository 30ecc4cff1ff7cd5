//! Groups, offsets and maximal marginal relevance, against brute force.

use std::collections::HashSet;

use nearkin::{Hits, Item, Metric, Payload, Record, Search};

use crate::support::*;

fn rows(hits: &Hits) -> Vec<usize> {
    hits.iter().map(|hit| hit.id.as_integer().unwrap() as usize).collect()
}

fn by_distance(stored: &[Item], query: &Item) -> Vec<usize> {
    let distances: Vec<f64> = stored.iter().map(|item| distance(Metric::Euclidean, query, item)).collect();
    let mut rows: Vec<usize> = (0..stored.len()).collect();
    rows.sort_by(|&a, &b| distances[a].total_cmp(&distances[b]));
    rows
}

/// For each group, nearest first, its nearest rows.
fn grouped(rows: Vec<usize>, group_of: impl Fn(usize) -> usize, groups: usize, per_group: usize) -> Vec<Vec<usize>> {
    let mut found: Vec<Vec<usize>> = Vec::new();
    for row in rows {
        match found.iter().position(|group| group_of(group[0]) == group_of(row)) {
            Some(group) if found[group].len() < per_group => found[group].push(row),
            None if found.len() < groups => found.push(vec![row]),
            _ => {}
        }
    }
    found
}

#[test]
fn exact_groups_are_those_of_brute_force_whatever_their_values() {
    let values = ["1", r#""1""#, "true", "[1]", r#"{"a":1}"#, &format!("{:?}", "long ".repeat(99)), "null"];
    let stored = items(vectors(700, 8, 1));
    // A record that has a null, or nothing, is a group of its own.
    let group_of = |row: usize| if row < 300 { row / 50 } else { row };
    let record = |(row, item): (usize, &Item)| match format!(r#"{{"of":{{"doc":{}}}}}"#, values[group_of(row).min(6)]) {
        _ if row >= 600 => Record::new(item.clone()),
        json => Record::new(item.clone()).with_payload(Payload::parse(&json).unwrap()),
    };
    let index = Scratch::new(Metric::Euclidean, stored.iter().enumerate().map(record));

    for query in &items(vectors(10, 8, 2)) {
        for (k, offset, per_group) in [(3, 0, 1), (2, 3, 4), (99, 0, 2)] {
            let search = Search::top(k).offset(offset).group_by("of.doc").per_group(per_group).exact(true);
            let expected = grouped(by_distance(&stored, query), group_of, k + offset, per_group);
            assert_eq!(rows(&index.search(query, &search).unwrap()), expected[offset..].concat());
        }
        let search = Search::top(9).group_by("of.doc").per_group(2).filter("id < 75".parse().unwrap());
        assert_eq!(
            rows(&index.search(query, &search).unwrap()),
            grouped(by_distance(&stored[..75], query), group_of, 9, 2).concat()
        );
    }
    assert!(message(index.search(&stored[0], &Search::new().group_by("of.dco"))).contains("of.dco"));
}

#[test]
fn groups_keep_their_recall_beside_one_of_a_thousand_near_chunks() {
    let mut all = vectors(20_050, 64, 3);
    let queries = items(all.split_off(20_000));
    // The first queries lie amid a document's chunks.
    let mut random = fastrand::Rng::with_seed(4);
    for (row, vector) in all.iter_mut().enumerate().take(10_000) {
        let Item::Vector(centre) = &queries[row / 1000] else { panic!() };
        *vector = centre.iter().map(|value| value + (random.f32() - 0.5) / 50.0).collect();
    }
    let stored = items(all);
    let group_of = |row: usize| if row < 10_000 { row / 1000 } else { row / 3 };
    let payload = |row| Payload::parse(&format!(r#"{{"doc":{}}}"#, group_of(row))).unwrap();
    let index = Scratch::new(
        Metric::Euclidean,
        (0..).zip(&stored).map(|(row, item)| Record::new(item.clone()).with_payload(payload(row))),
    );

    for queries in [&queries[..10], &queries[10..]] {
        let mut found = 0;
        for query in queries {
            let groups: HashSet<usize> =
                rows(&index.search(query, &Search::new().group_by("doc")).unwrap()).into_iter().map(group_of).collect();
            assert_eq!(groups.len(), 10);
            found += grouped(by_distance(&stored, query), group_of, 10, 1)
                .iter()
                .filter(|rows| groups.contains(&group_of(rows[0])))
                .count();
        }
        assert!(found as f64 >= 0.95 * 10.0 * queries.len() as f64, "{found}");
    }
}

#[test]
fn an_offset_gives_a_later_page() {
    let stored = items(vectors(300, 8, 5));
    let index = Scratch::new(Metric::Euclidean, &stored);
    let all = by_distance(&stored, &stored[0]);
    for offset in [0, 10, 295, 400] {
        let page = index.search(&stored[0], &Search::new().offset(offset).exact(true)).unwrap();
        assert!(rows(&page).iter().eq(all.iter().skip(offset).take(10)));
    }
}

#[test]
fn mmr_follows_its_formula() {
    let stored = items(vectors(500, 8, 6));
    let query = &items(vectors(1, 8, 7))[0];
    let index = Scratch::new(Metric::Euclidean, &stored);
    let apart = |a: &Item, b: usize| distance(Metric::Euclidean, a, &stored[b]);
    for lambda in [0.0, 0.3, 0.7, 1.0] {
        let mut pool = by_distance(&stored, query)[..30].to_vec();
        let mut chosen = vec![pool.remove(0)];
        while chosen.len() < 6 {
            let likeness = |row| chosen.iter().map(|&other| -apart(&stored[other], row)).fold(f64::MIN, f64::max);
            let score = |row| lambda * -apart(query, row) - (1.0 - lambda) * likeness(row);
            let best = (0..pool.len()).max_by(|&a, &b| score(pool[a]).total_cmp(&score(pool[b]))).unwrap();
            chosen.push(pool.remove(best));
        }
        assert_eq!(rows(&index.search(query, &Search::top(6).mmr(lambda).exact(true)).unwrap()), chosen);
        assert_eq!(
            rows(&index.search(query, &Search::top(2).offset(3).mmr(lambda).pool(30).exact(true)).unwrap()),
            chosen[3..5]
        );
    }
}
