//! Bit strings and sets, under every family.

use nearkin::{Bits, Element, Family, Item, Metric, Search, Settings};

use crate::support::*;

#[test]
fn any_number_of_bits_works_and_padding_never_counts() {
    for len in [7, 881] {
        let all = bit_strings(700, len, 1);
        let (stored, queries) = all.split_at(600);
        for (metric, settings) in combinations(&[Metric::Hamming, Metric::Jaccard]) {
            let index = Scratch::new(settings.clone(), stored);
            assert!(Truth::new(metric, stored, queries).recall(&index, 5, Search::new()).0 >= 0.95, "{settings:?}");
            assert_eq!(index.get(3).unwrap().unwrap().item, stored[3]);
        }
    }
    let index = Scratch::new(Metric::Hamming, [Bits::from_iter([true; 7])]);
    assert_eq!(index.search(Bits::from_bytes([0xFE]), &Search::new()).unwrap()[0].distance, 0.0);
    assert!(
        message(index.search(Bits::from_bytes([0xFF]), &Search::new()))
            .contains("8 bits, but the items of the index have 7")
    );
}

#[test]
fn multi_index_misses_nothing_whatever_recall_is_asked() {
    let all = bit_strings(20_100, 64, 2);
    let (stored, queries) = all.split_at(20_000);
    let index = Scratch::new(Settings::new(Metric::Hamming).family(Family::MultiIndex), stored);
    let truth = Truth::new(Metric::Hamming, stored, queries);
    for radius in [3.0, 4.0, 7.0, 11.0, 30.0] {
        assert_eq!(truth.recall_within(&index, radius, Search::new().recall(0.1)), 1.0);
    }
    assert_eq!(truth.recall(&index, 10, Search::new().recall(0.1)).0, 1.0);
    assert!(index.search(&queries[0], &Search::new().radius(4.0)).unwrap().work().sketches < 2000);
}

#[test]
fn elements_keep_their_type_and_count_once() {
    let mixed = Item::set([Element::from(1), "1".into(), (-1).into(), u64::MAX.into(), 1.into()]);
    let index = Scratch::new(Metric::Jaccard, [mixed.clone(), Item::set([0; 0]), Item::set([""; 0])]);
    let distances =
        |query| index.search(query, &Search::new()).unwrap().iter().map(|hit| hit.distance).collect::<Vec<_>>();
    assert_eq!(distances(Item::set([1, 1])), [0.75, 1.0, 1.0]);
    assert_eq!(distances(Item::set([0; 0])), [0.0, 0.0, 1.0], "empty sets equal each other and nothing else");
    assert_eq!(index.get(0).unwrap().unwrap().item, mixed);
}

#[test]
fn a_pair_at_the_threshold_is_reported() {
    for (_, settings) in combinations(&[Metric::Jaccard]) {
        let index = Scratch::new(settings, [Item::set(0..4), Item::set(0..5), Item::set(0..7)]);
        let count = |threshold| {
            index.search(Item::set(0..5), &Search::new().threshold(threshold).recall(0.9999)).unwrap().len()
        };
        assert_eq!([count(1.0), count(0.8), count(0.0)], [1, 2, 3]);
    }
}

#[test]
fn a_threshold_far_below_the_planned_one_keeps_its_recall() {
    let all = sets(3200, 3);
    let (stored, queries) = all.split_at(3000);
    let truth = Truth::new(Metric::Jaccard, stored, queries);
    for (_, settings) in combinations(&[Metric::Jaccard]) {
        let index = Scratch::new(settings.threshold(0.95), stored);
        assert!(truth.recall_within(&index, 0.7, Search::new().recall(0.95)) >= 0.95);
    }
}
