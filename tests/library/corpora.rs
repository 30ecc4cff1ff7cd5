//! Cleaning a corpus: templates, floods, clusters, which copy stays, containment and weights.

use std::collections::{BTreeSet, HashMap};

use fastrand::Rng;
use nearkin::{Dedup, Id, Index, Item, Keep, Metric, Payload, Record, Resources, Search, Settings, Shingle, Verdict};

use crate::support::*;

fn number(id: &Id) -> usize {
    id.as_integer().unwrap() as usize
}

fn verdicts(dedup: Dedup, records: impl IntoIterator<Item: Into<Record>>) -> Vec<Verdict> {
    dedup.run(records).unwrap().map(Result::unwrap).collect()
}

fn kept(verdicts: &[Verdict]) -> Vec<usize> {
    verdicts.iter().filter(|verdict| verdict.duplicate.is_none()).map(|verdict| verdict.row as usize).collect()
}

fn clusters(index: &Index, search: Search) -> Vec<Vec<usize>> {
    let all: Vec<_> = index.clusters(&search).unwrap().map(Result::unwrap).collect();
    assert!(all.iter().map(|each| each.cluster).eq(0..all.len() as u64));
    all.iter().map(|each| each.ids.iter().map(number).collect()).collect()
}

/// An empty set is near nothing, not even another.
fn is_near(metric: Metric, a: &Item, b: &Item, radius: f64) -> bool {
    *a != Item::set(0..0) && (a == b || distance(metric, a, b) <= radius + 1e-12)
}

/// The rows near each, itself included, by brute force.
fn neighbours(metric: Metric, all: &[Item], radius: f64) -> Vec<Vec<usize>> {
    let near = |a: &Item| (0..all.len()).filter(|&b| is_near(metric, a, &all[b], radius)).collect();
    all.iter().map(near).collect()
}

fn components(neighbours: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut seen = BTreeSet::new();
    let mut all = Vec::new();
    for first in 0..neighbours.len() {
        let mut members = Vec::new();
        let mut waiting = vec![first];
        while let Some(row) = waiting.pop() {
            if seen.insert(row) {
                members.push(row);
                waiting.extend(&neighbours[row]);
            }
        }
        members.sort();
        all.extend((members.len() > 1).then_some(members));
    }
    all
}

fn greedy(neighbours: &[Vec<usize>], order: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut kept = BTreeSet::new();
    for row in order {
        if neighbours[row].iter().all(|other| !kept.contains(other)) {
            kept.insert(row);
        }
    }
    kept.into_iter().collect()
}

/// Pages of two sites. Each has its site's menu, one of a few sidebars, and a part of its own that may be short enough
/// to make it a near-copy of others. Some are copies, and two are empty.
fn pages(count: u64, seed: u64) -> Vec<Item> {
    let mut random = Rng::with_seed(seed);
    let page = |page: u64| {
        let site = 1000 * random.u64(..2);
        let sidebar = 5000 + 10 * random.u64(..30);
        let own = if random.u8(..8) == 0 { random.u64(..8) } else { random.u64(8..16) };
        Item::set((site..site + 60).chain(sidebar..sidebar + 4).chain((0..own).map(|at| seed << 40 | page << 20 | at)))
    };
    let mut pages: Vec<Item> = (1..=count).map(page).collect();
    pages[50] = pages[7].clone();
    pages[90] = Item::set(0..0);
    pages[count as usize - 1] = Item::set(0..0);
    pages
}

/// At so low a recall the buckets would miss many pairs. So where none is missed, the join has left them.
#[test]
fn a_join_of_templated_pages_becomes_exact_across_segments_the_log_and_deletes() {
    let all = pages(1500, 1);
    let near = neighbours(Metric::Jaccard, &all, 0.2);
    let mut index = Scratch::new(Metric::Jaccard, &all[..1100]);
    index.writer.add(&all[1100..]).unwrap();
    index.writer.delete([1400, 1000]).unwrap();
    index.refresh();

    let found = index.pairs(&Search::new().recall(0.3)).unwrap().map(Result::unwrap);
    let found: BTreeSet<_> = found.map(|pair| (number(&pair.a), number(&pair.b))).collect();
    let truth = near.iter().enumerate().flat_map(|(a, near)| near.iter().map(move |&b| (a, b)));
    let truth: BTreeSet<_> =
        truth.filter(|&(a, b)| a < b && ![a, b].iter().any(|row| [1400, 1000].contains(row))).collect();
    assert!(found.is_subset(&truth) && truth.len() > 5000);
    assert!(truth.difference(&found).all(|&(a, _)| a < 400), "the first rows went through the buckets");
}

#[test]
fn dedup_of_templated_pages_is_the_greedy_choice_in_any_order_and_with_any_resources() {
    let all = pages(1200, 2);
    let near = neighbours(Metric::Jaccard, &all, 0.2);
    let mut by_length: Vec<usize> = (0..all.len()).collect();
    by_length
        .sort_by_key(|&row| std::cmp::Reverse(if let Item::Set(set) = &all[row] { set.elements().len() } else { 0 }));

    for (keep, order) in [(Keep::First, (0..all.len()).collect()), (Keep::Longest, by_length)] {
        let dedup = Dedup::new(Settings::new(Metric::Jaccard).recall(0.9999)).keep(keep);
        let found = verdicts(dedup.clone().resources(Resources::new().threads(1)), &all);
        assert_eq!(kept(&found), greedy(&near, order));
        assert_eq!(verdicts(dedup.resources(Resources::new().threads(3).memory(16 << 20)), &all), found);
    }
}

#[test]
fn templated_pages_are_checked_against_an_index_of_their_site() {
    let [stored, new] = [3, 4].map(|seed| pages(700, seed));
    let index = Scratch::new(Metric::Jaccard, &stored);
    let is_near = |a: &Item, b: &Item| is_near(Metric::Jaccard, a, b, 0.2);
    for (page, verdict) in
        new.iter().zip(verdicts(Dedup::new(Settings::default().recall(0.9999)).against(&index), &new))
    {
        let matched = verdict.duplicate.filter(|each| each.against).map(|each| &stored[number(&each.duplicate_of)]);
        assert_eq!(matched.is_some(), stored.iter().any(|other| is_near(page, other)));
        assert!(matched.is_none_or(|other| is_near(page, other)));
    }
}

/// Measuring their five billion pairs would take hours.
#[test]
fn a_large_site_and_two_floods_need_no_quadratic_work() {
    let page = |row: u64| match row % 3 {
        0 => Item::set((0..40).chain((0..9).map(|at| row << 20 | 1 << 19 | at))),
        flood => Item::set((100 * flood..100 * flood + 40).chain((!row.is_multiple_of(5)).then_some(row << 20))),
    };
    let all: Vec<Item> = (0..100_000).map(page).collect();
    assert!(
        kept(&verdicts(Dedup::new(Metric::Jaccard), &all))
            .into_iter()
            .eq((0..100_000).filter(|row| row % 3 == 0 || *row < 3))
    );
    let floods = [1, 2].map(|flood| Vec::from_iter((flood..100_000).step_by(3)));
    assert_eq!(clusters(&Scratch::new(Metric::Jaccard, all), Search::new()), floods);
}

#[test]
fn clusters_are_the_connected_components_of_the_live_records() {
    let cases = [
        (Metric::Jaccard, pages(900, 5), 0.2),
        (Metric::Jaccard, sets(900, 5), 0.3),
        (Metric::Hamming, bit_strings(900, 24, 5), 2.0),
        (Metric::Cosine, items(vectors(900, 8, 5)), 0.08),
    ];
    for (metric, mut all, radius) in cases {
        for copy in [4, 300, 850] {
            all[copy] = all[3].clone();
        }
        let mut index = Scratch::new(metric, &all[..800]);
        index.reopen().compact().unwrap();
        index.writer.add(&all[800..]).unwrap();
        index.writer.delete([3]).unwrap();
        index.refresh();

        let mut near = neighbours(metric, &all, radius);
        near[3].clear();
        near.iter_mut().for_each(|rows| rows.retain(|&row| row != 3));
        for search in [Search::new().exact(true), Search::new().recall(0.999_999)] {
            assert_eq!(clusters(&index, search.radius(radius)), components(&near), "{metric}");
        }
    }
}

fn with_field(values: &[&str]) -> Vec<Record> {
    let record = |value| {
        Record::new("the same text").with_payload(Payload::parse(&format!(r#"{{"a": {{"b": {value}}}}}"#)).unwrap())
    };
    values.iter().map(record).collect()
}

#[test]
fn the_best_value_stays_and_a_record_without_one_is_the_worst() {
    let cases: [(&[&str], usize, usize); 9] = [
        (&[r#""12/31/2023""#, r#""01/15/2024""#], 1, 0),
        (&[r#""01.02.2024""#, r#""03.01.2024""#], 0, 1),
        (&[r#""unknown""#, "0", r#""0000-00-00""#, r#""2024-06-01""#], 3, 3),
        (&[r#""N/A""#, "4"], 1, 1),
        (&["null", "9", "10", "-1.5", "10"], 2, 3),
        (&["9007199254740992", "9007199254740993"], 1, 0),
        (&[r#""""#, r#""2024-05-01T01:00:00+02:00""#, r#""2024-04-30T23:30:00Z""#], 2, 1),
        (&[r#""9""#, r#""10""#], 1, 0),
        (&[r#""crawl-2024""#, r#""crawl-2024-b""#, r#""crawl-2023""#], 1, 2),
    ];
    for (values, greatest, least) in cases {
        for (keep, best) in [("max:a.b", greatest), ("min:a.b", least)] {
            let found = verdicts(Dedup::new(Metric::Jaccard).keep(keep.parse().unwrap()), with_field(values));
            assert_eq!(kept(&found), [best], "{keep} of {values:?}");
            assert!(found.iter().filter_map(|each| each.duplicate.as_ref()).all(|each| each.row == Some(best as u64)));
        }
    }

    let by = |keep: &str| Dedup::new(Settings::default()).keep(keep.parse().unwrap());
    assert!(message(by("max:b").run(with_field(&["1"]))).contains("no record has a value for max:b"));
    assert!(message(by("max:a").run(with_field(&["1"]))).contains("row 0: a is a list or an object"));
    assert!(message(by("longest").run([[1.0, 2.0]])).contains("only texts and sets"));
    assert!(message("newest".parse::<Keep>()).contains("max:FIELD"));
    assert!(message(by("max:a.b").run(with_field(&["1", r#""2024-01-01""#]))).contains("write them all in one way"));
    let unclear = with_field(&[r#""01/02/2024""#, r#""03/01/2024""#]);
    assert!(message(by("max:a.b").run(unclear)).contains("with the year first"));
}

#[test]
fn the_summary_adds_up() {
    let texts = ["a b c d e f g h i", "é", "a b c d e f g h i", "a b c d e f g h i j", "É", "k"];
    let mut verdicts = Dedup::new(Settings::default().shingle(Shingle::Words(1))).run(texts).unwrap();
    verdicts.by_ref().for_each(drop);
    let summary = verdicts.summary();
    assert_eq!((summary.records, summary.kept, summary.bytes, summary.kept_bytes), (6, 3, 58, 20));
    let bins = summary.histogram.iter().map(|bin| (bin.up_to, bin.records));
    assert!(bins.eq([(0.0, 2), (0.04, 0), (0.08, 0), (0.12, 1), (0.16, 0), (0.2, 0)]));
    let largest = summary.largest_clusters.iter().map(|each| (number(&each.id), each.size, each.example.as_deref()));
    assert!(largest.eq([(0, 3, Some(texts[0])), (1, 2, Some("é"))]));
}

/// Of very different sizes, over few enough elements that each holds some share of any other.
fn overlapping_sets(count: usize, longest: f64, seed: u64) -> Vec<BTreeSet<u64>> {
    let mut random = Rng::with_seed(seed);
    let set = |_| {
        let start = random.u64(..3000);
        (start..start + longest.powf(random.f64()) as u64).filter(|_| random.u8(..10) > 0).collect()
    };
    (0..count).map(set).collect()
}

fn as_items(sets: &[BTreeSet<u64>]) -> Vec<Item> {
    sets.iter().map(|set| Item::set(set.iter().copied())).collect()
}

fn share_missing(part: &BTreeSet<u64>, whole: &BTreeSet<u64>) -> f64 {
    if part.is_empty() { 1.0 } else { part.difference(whole).count() as f64 / part.len() as f64 }
}

#[test]
fn containment_finds_every_record_that_holds_the_share_and_reads_few_others() {
    let mut stored = overlapping_sets(1300, 1000.0, 1);
    stored[9] = stored[2].clone();
    let mut index = Scratch::new(Metric::Jaccard, as_items(&stored[..1250]));
    index.writer.add(as_items(&stored[1250..])).unwrap();
    index.writer.delete([2]).unwrap();
    index.refresh();

    for query in overlapping_sets(30, 200.0, 2).iter().chain([&stored[2], &BTreeSet::new()]) {
        for share in [0.5, 0.8, 1.0] {
            let all = stored.iter().map(|set| share_missing(query, set)).zip(0..);
            let mut expected: Vec<_> =
                all.filter(|&(missing, row)| row != 2 && missing <= 1.0 - share + 1e-12).collect();
            expected.sort_by(|a, b| a.partial_cmp(b).unwrap());

            let search =
                |search: Search| index.search(Item::set(query.iter().copied()), &search.containment(share)).unwrap();
            let hits = search(Search::new());
            assert!(hits.iter().map(|hit| (hit.distance, number(&hit.id))).eq(expected.iter().copied()));
            assert!(query.len() < 30 || hits.work().items < 2 * hits.len() as u64 + 100, "{:?}", hits.work());
            assert!(
                search(Search::top(3)).iter().map(|hit| hit.distance).eq(expected.iter().take(3).map(|each| each.0))
            );
        }
    }
}

#[test]
fn a_record_that_holds_enough_of_an_indexed_one_is_dropped() {
    let tests = overlapping_sets(40, 60.0, 3).into_iter().filter(|set| set.len() > 9).chain([BTreeSet::new()]);
    let tests: Vec<_> = tests.collect();
    let records = overlapping_sets(500, 1000.0, 4);
    let index = Scratch::new(Metric::Jaccard, as_items(&tests));
    for share in [0.3, 0.8, 1.0] {
        let found = verdicts(Dedup::new(Settings::default()).against(&index).containment(share), as_items(&records));
        let mut dropped = 0;
        for (record, verdict) in records.iter().zip(found) {
            let matched = verdict.duplicate.filter(|each| each.against);
            assert_eq!(matched.is_some(), tests.iter().any(|test| share_missing(test, record) <= 1.0 - share + 1e-12));
            if let Some(matched) = matched {
                assert_eq!(matched.distance, share_missing(&tests[number(&matched.duplicate_of)], record));
                dropped += 1;
            }
        }
        assert!(dropped > 10);
    }
}

/// Measuring their 400 million pairs would take many minutes.
#[test]
fn pages_that_hold_part_of_a_test_sets_template_need_no_quadratic_work() {
    let own = |row: u64, len: u64| (0..len).map(move |at| (row + 1) << 20 | at);
    let index = Scratch::new(Metric::Jaccard, (0..20_000).map(|row| Item::set((0..45).chain(own(row, 5)))));
    let held = |row: u64| if row.is_multiple_of(1000) { 40 } else { 39 };
    let pages = (0..20_000).map(|row| Item::set((0..held(row)).chain(own(50_000 + row, 30))));
    let found = verdicts(Dedup::new(Settings::default()).against(&index).containment(0.8), pages);
    assert!(kept(&found).into_iter().eq((0..20_000).filter(|row| row % 1000 != 0)));
}

#[test]
fn a_set_that_has_more_elements_than_the_largest_filter_serves_is_found_to_contain_itself() {
    let vast = Item::set(0..1_100_000);
    let index = Scratch::new(Metric::Jaccard, [vast.clone()].into_iter().chain(sets(100, 1)));
    assert_eq!(index.search(vast, &Search::new().containment(1.0)).unwrap().len(), 1);
}

#[test]
fn what_containment_cannot_do_is_said() {
    let points = Scratch::new(Metric::WeightedJaccard, [[1.0, 2.0]]);
    assert!(message(points.search([1.0, 1.0], &Search::new().containment(0.8))).contains("texts or sets"));
    assert!(message(Dedup::new(Metric::Jaccard).containment(0.8).run(["a"])).contains("against"));

    let texts = Scratch::new(Metric::Jaccard, ["too short", "just long enough for one"]);
    let refusal = |passage: &str, search: Search| message(texts.search(passage, &search));
    assert!(refusal("a b c d", Search::new().containment(0.8)).contains("shorter than a shingle"));
    assert!(refusal("a b c d e", Search::new().containment(80.0)).contains("from 0 to 1"));
    assert!(refusal("a b c d e", Search::new().containment(0.8).threshold(0.8)).contains("leave one"));
    assert!(message(texts.pairs(&Search::new().containment(0.8))).contains("no containment"));
    let mut verdicts = Dedup::new(Settings::default()).against(&texts).containment(0.8).run(["a"]).unwrap();
    verdicts.by_ref().for_each(drop);
    assert!(verdicts.warnings()[0].starts_with("1 of the index's texts are shorter than a shingle"));
}

#[test]
fn weighted_jaccard_keeps_its_recall_on_vectors_under_each_family() {
    let weights = |vector: Vec<f32>| Vec::from_iter(vector.iter().map(|&value| 40.0 * value.max(0.0)));
    let all = items(vectors(1600, 30, 1).into_iter().map(weights));
    let (stored, queries) = all.split_at(1500);
    let truth = Truth::new(Metric::WeightedJaccard, stored, queries);
    for (_, settings) in combinations(&[Metric::WeightedJaccard]) {
        let index = Scratch::new(settings.threshold(0.6), stored);
        assert!(truth.recall(&index, 10, Search::new().recall(0.9)).0 >= 0.9);
        assert!(truth.recall_within(&index, 0.4, Search::new().recall(0.9)) >= 0.9);
        assert!(index.search(&queries[0], &Search::new().threshold(0.6)).unwrap().work().items < 150);
        assert!(message(index.search([-1.0; 30], &Search::new())).contains("column 0 is -1"));
    }
    let zeros = Scratch::new(Metric::WeightedJaccard, [[0.0, 0.0], [0.0, 2.0]]);
    assert!(zeros.search([0.0, 0.0], &Search::new()).unwrap().iter().map(|hit| hit.distance).eq([0.0, 1.0]));
}

#[test]
fn weighted_jaccard_of_texts_is_that_of_their_counts() {
    let mut random = Rng::with_seed(1);
    let words: Vec<Vec<u8>> =
        (0..1100).map(|_| (0..40).map(|_| random.u8(..6).min(random.u8(..6))).collect()).collect();
    let as_text = |words: &Vec<u8>| Item::from(words.iter().map(|word| format!("w{word} ")).collect::<String>());
    let as_counts = |words: &Vec<u8>| {
        let counts = words.iter().fold(HashMap::new(), |mut counts, word| {
            *counts.entry(*word).or_insert(0.0) += 1.0;
            counts
        });
        Item::Vector((0..6).map(|word| counts.get(&word).copied().unwrap_or(0.0)).collect())
    };
    let texts: Vec<Item> = words.iter().map(as_text).collect();
    let counts: Vec<Item> = words.iter().map(as_counts).collect();
    let from = |query: &Item| counts.iter().map(|other| distance(Metric::WeightedJaccard, query, other)).collect();
    let truth = Truth::from_distances(&texts[..50], counts[..50].iter().map(from).collect());

    let index = Scratch::new(Settings::new(Metric::WeightedJaccard).shingle(Shingle::Words(1)), &texts);
    assert!(truth.recall_within(&index, 0.2, Search::new().recall(0.99)) >= 0.99);
}
