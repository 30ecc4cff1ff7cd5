//! Evaluations and audits, against brute force.

use std::ops::ControlFlow;

use nearkin::{Error, Eval, Family, Filter, Hits, Item, Metric, Resources, Search, Settings};

use crate::support::{Scratch, distance, is_close, items, vectors};

const METRIC: Metric = Metric::Euclidean;

/// The ids of `stored` with their distances from `query`, nearest first.
fn ranked(stored: &[Item], query: &Item) -> Vec<(u64, f64)> {
    let mut ranked: Vec<_> = (0..).zip(stored.iter().map(|item| distance(METRIC, query, item))).collect();
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    ranked
}

/// How many of the hits are in `truth`. The data has no ties.
fn found(hits: &Hits, truth: &[(u64, f64)]) -> usize {
    hits.iter().filter(|hit| truth.iter().any(|&(id, _)| hit.id == id.into())).count()
}

#[test]
fn an_audit_counts_what_brute_force_does() {
    let stored = items(vectors(6000, 32, 1));
    let index = Scratch::new(METRIC, &stored);
    let rough = Search::new().recall(0.5);
    let filtered = rough.clone().allow(0..5000u64).filter(Filter::parse("id >= 1000").unwrap());

    let mut missed = 0;
    for query in &items(vectors(20, 32, 2)) {
        let all = ranked(&stored, query);
        let passing: Vec<_> = all.iter().copied().filter(|(id, _)| (1000..5000).contains(id)).collect();
        let within = rough.clone().radius(f64::midpoint(all[29].1, all[30].1));
        let empty = rough.clone().radius(0.0);
        for (search, truth) in [(&rough, &all[..10]), (&filtered, &passing[..10]), (&within, &all[..30]), (&empty, &[])]
        {
            let hits = index.search(query, search).unwrap();
            let audit = index.audit(query, search, &hits).unwrap().unwrap();
            assert_eq!((audit.found, audit.wanted, audit.asked), (found(&hits, truth), truth.len(), 0.5));
            missed += audit.wanted - audit.found;
        }
    }
    assert!(missed > 0, "the test needs some misses");
}

#[test]
fn only_a_promise_of_recall_is_audited_and_the_hook_can_cancel() {
    let index = Scratch::new(METRIC, (0..200).map(|at| [at as f32]));
    let audit = |search: Search| index.audit([7.0], &search, &Hits::default());
    let plain = Search::new;
    for search in
        [plain().exact(true), plain().recall(1.0), plain().approx(2.0), plain().probes(1), plain().related(1.0)]
    {
        assert_eq!(audit(search).unwrap(), None);
    }
    assert_eq!(audit(plain()).unwrap().map(|audit| (audit.recall(), audit.asked)), Some((Some(0.0), 0.95)));

    let midway =
        Resources::new().on_progress(|at| if at.done > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) });
    assert!(matches!(audit(plain().resources(midway)), Err(Error::Cancelled)));
}

#[test]
fn an_evaluation_has_the_mean_and_the_worst_tenth_of_brute_force() {
    let stored = items(vectors(6000, 32, 1));
    let queries = items(vectors(40, 32, 2));
    let index = Scratch::new(METRIC, &stored);
    let search = Search::new().recall(0.5);
    let found_for = |query| found(&index.search(query, &search).unwrap(), &ranked(&stored, query)[..10]);
    let mut counts: Vec<usize> = queries.iter().map(found_for).collect();
    counts.sort_unstable();

    let evaluation = index.eval(&Eval::new().queries(&queries).recall([0.5])).unwrap();
    let measurement = &evaluation.measurements[0];
    assert!(is_close(measurement.recall, counts.iter().sum::<usize>() as f64 / 400.0));
    assert!(is_close(measurement.worst_tenth, counts[..4].iter().sum::<usize>() as f64 / 40.0));
    assert!(measurement.worst_tenth < measurement.recall && measurement.harder_recall.is_none());
    assert!(!evaluation.asked_stored_records && evaluation.tune_for.is_none());
}

#[test]
fn stored_records_are_also_asked_without_their_neighbourhoods() {
    for (records, hidden) in [(9, None), (300, Some(30))] {
        for metric in [METRIC, Metric::Dot] {
            let index = Scratch::new(metric, vectors(records, 8, 1));
            let evaluation = index.eval(&Eval::new().recall([1.0])).unwrap();
            assert!(evaluation.asked_stored_records && evaluation.tune_for.is_none());
            assert_eq!(evaluation.hidden_neighbours, hidden);
            assert_eq!(evaluation.measurements[0].harder_recall, hidden.map(|_| 1.0));
        }
    }
}

/// Records come in tight groups of twenty, whose members any search finds.
#[test]
fn the_harder_figure_looks_past_the_close_company_of_each_record() {
    let centres = vectors(300, 16, 1);
    let offsets = vectors(6000, 16, 2);
    let member = |(centre, offset): (&Vec<f32>, &Vec<f32>)| -> Vec<f32> {
        centre.iter().zip(offset).map(|(centre, offset)| centre + 0.01 * offset).collect()
    };
    let index =
        Scratch::new(Settings::new(METRIC).family(Family::Learned), centres.iter().cycle().zip(&offsets).map(member));
    let evaluation = index.eval(&Eval::new().recall([0.5])).unwrap();
    let measurement = &evaluation.measurements[0];
    assert_eq!(evaluation.hidden_neighbours, Some(100));
    assert!((0.48..1.0).contains(&measurement.harder_recall.unwrap()), "{measurement:?}");
}
