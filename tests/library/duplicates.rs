//! All pairs, and dropping duplicates.

use std::collections::HashSet;

use nearkin::{Dedup, Item, Metric, Resources, Search, Settings, Verdict};

use crate::support::*;

fn true_pairs(metric: Metric, items: &[Item], radius: f64) -> HashSet<(u64, u64)> {
    let all = (0..items.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    all.filter(|&(a, b)| distance(metric, &items[a], &items[b]) <= radius + 1e-12)
        .map(|(a, b)| (a as u64, b as u64))
        .collect()
}

#[test]
fn pairs_are_found_once_across_segments_and_the_log_under_every_family() {
    let cases = [
        (VECTOR_METRICS, items(vectors(900, 12, 1))),
        (&[Metric::Hamming], bit_strings(900, 64, 1)),
        (&[Metric::Jaccard], sets(900, 1)),
    ];
    for (metrics, mut all) in cases {
        all[700] = all[3].clone();
        all[4] = all[3].clone();
        for (metric, settings) in combinations(metrics) {
            let mut index = Scratch::new(settings.clone(), &all[..600]);
            all[600..880].chunks(10).for_each(|rows| drop(index.writer.add(rows).unwrap()));
            index.reopen().add(&all[880..]).unwrap();
            index.refresh();
            assert!(index.info().is_ok_and(|info| info.segments.len() == 2 && info.logged == 20));
            let radius = if metric == Metric::Jaccard { 0.2 } else { Truth::new(metric, &all, &all[..1]).sorted[0][3] };
            let truth = true_pairs(metric, &all, radius);
            let found: Vec<_> = index.pairs(&Search::new().radius(radius)).unwrap().map(Result::unwrap).collect();
            let found: Vec<_> =
                found.iter().map(|pair| (pair.a.as_integer().unwrap(), pair.b.as_integer().unwrap())).collect();
            assert!(found.is_sorted_by(|a, b| a < b) && found.iter().all(|pair| truth.contains(pair)), "{settings:?}");
            assert!(
                found.len() as f64 >= 0.98 * truth.len() as f64,
                "{settings:?}: {} of {}",
                found.len(),
                truth.len()
            );
        }
    }
}

#[test]
fn shared_boilerplate_is_ruled_out_unread() {
    let text = |own: usize| {
        (0..100)
            .map(|word| if word < 55 { format!("licence{word} ") } else { format!("{own}.{word} ") })
            .collect::<String>()
    };
    let index = Scratch::new(Metric::Jaccard, (0..3000).map(text));
    let work = index.search_by_id(7, &Search::new().threshold(0.8).recall(0.99)).unwrap().work();
    assert!(work.items < 10, "{work:?}");
    assert_eq!(index.pairs(&Search::new()).unwrap().count(), 0);
}

fn verdicts(dedup: &Dedup, records: impl IntoIterator<Item: Into<nearkin::Record>>) -> Vec<Verdict> {
    dedup.run(records).unwrap().map(Result::unwrap).collect()
}

#[test]
fn a_record_is_dropped_only_for_one_that_was_kept() {
    let chain = [("a", Item::set(0..10)), ("b", Item::set(1..11)), ("c", Item::set(2..12)), ("a", Item::set(50..60))];
    let found = verdicts(&Dedup::new(Metric::Jaccard), chain);
    let matches: Vec<_> =
        found.iter().map(|verdict| verdict.duplicate.as_ref().map(|each| &each.duplicate_of)).collect();
    assert_eq!(matches, [None, Some(&"a".into()), None, None]);
}

#[test]
fn dedup_is_the_greedy_choice_on_any_number_of_threads() {
    let cases = [
        (Metric::Jaccard, sets(3000, 2), 0.2),
        (Metric::Hamming, bit_strings(3000, 32, 2), 3.0),
        (Metric::Cosine, items(vectors(3000, 12, 2)), 0.08),
    ];
    for (metric, all, radius) in cases {
        let mut kept: Vec<usize> = Vec::new();
        for row in 0..all.len() {
            let is_new = kept.iter().all(|&earlier| distance(metric, &all[earlier], &all[row]) > radius + 1e-12);
            kept.extend(is_new.then_some(row));
        }
        let dedup = Dedup::new(Settings::new(metric).radius(radius).recall(0.999_999));
        let [found, again] =
            [1, 3].map(|threads| verdicts(&dedup.clone().resources(Resources::new().threads(threads)), &all));
        assert_eq!(found, again);
        assert!(
            kept.len() < 2900
                && found.iter().filter(|each| each.duplicate.is_none()).map(|each| each.row as usize).eq(kept.clone())
        );
        for (item, duplicate) in all.iter().zip(found).filter_map(|(item, verdict)| Some((item, verdict.duplicate?))) {
            let other = duplicate.duplicate_of.as_integer().unwrap() as usize;
            assert!(kept.contains(&other) && is_close(duplicate.distance, distance(metric, item, &all[other])));
        }
    }
}

#[test]
fn a_flood_of_copies_and_near_copies_leaves_one() {
    let flood = (0..100_000).map(|row: u32| Item::set((0..20).chain((row % 2 == 1).then_some(100 + row))));
    let found = verdicts(&Dedup::new(Metric::Jaccard), flood);
    assert!(
        found[1..].iter().all(|verdict| verdict.duplicate.as_ref().is_some_and(|each| each.duplicate_of == 0.into()))
    );
}

#[test]
fn records_that_an_index_holds_are_dropped_too() {
    let settings = Settings::new(Metric::Jaccard).shingle(nearkin::Shingle::Words(1));
    let old = Scratch::new(settings, [("test-1", "one two three four five")]);
    let found =
        verdicts(&Dedup::new(Settings::default()).against(&old), ["new words", "five four three two one", "words new"]);
    let matches: Vec<_> =
        found.into_iter().map(|verdict| verdict.duplicate.map(|each| (each.duplicate_of, each.against))).collect();
    assert_eq!(matches, [None, Some(("test-1".into(), true)), Some((0.into(), false))]);
    assert!(message(Dedup::new(Metric::Edit).against(&old).run(["a"])).contains("is edit, but that of"));
}
