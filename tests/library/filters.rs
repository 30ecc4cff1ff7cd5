//! Filters, against plain closures and brute force.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nearkin::{Filter, Index, Item, Metric, Payload, Record, Search};

use crate::support::*;

fn passing(index: &Index, filter: Filter) -> Vec<u64> {
    let hits = index.search([0.0], &Search::top(usize::MAX).filter(filter)).unwrap();
    hits.iter().map(|hit| hit.id.as_integer().unwrap()).collect()
}

fn books() -> Scratch {
    let payloads = [
        r#"{"year": 2019, "lang": "en", "by": {"name": "Ann", "born": null}, "tags": ["a", 1],
            "date": "2024-05-01T00:00+02:00"}"#,
        r#"{"year": 2020.0, "lang": "d\u00e9", "by": {"name": "Bo"}, "tags": [], "odd name": true, "date": "soon"}"#,
        r#"{"year": "2021", "lang": null, "by": "nobody", "isbn": 9007199254740993,
            "date": "2024-04-30T23:00:00-01:00"}"#,
        r#"{"year": 2.5e3, "lang": "it's", "isbn": 9007199254740992, "odd name": false}"#,
    ];
    let with_payload = |(json, at)| Record::new([at as f32]).with_payload(Payload::parse(json).unwrap());
    Scratch::new(Metric::Euclidean, payloads.into_iter().zip(0..).map(with_payload).chain([Record::new([4.0])]))
}

#[test]
fn expressions_mean_what_they_say() {
    let cases: &[(&str, &[u64])] = &[
        ("year >= 2020", &[1, 3]),
        ("year = 2020 or year == '2021'", &[1, 2]),
        ("year != 2019", &[1, 2, 3, 4]),
        ("not year < 2020", &[1, 2, 3, 4]),
        ("year>-1e3 AND year<=2019.5", &[0]),
        (r#"lang in ["en", "dé"]"#, &[0, 1]),
        (r#"lang not in ("en", null)"#, &[1, 3]),
        ("lang in []", &[]),
        (r"lang = 'it\'s' or lang < 'e'", &[1, 3]),
        ("lang = null", &[2, 4]),
        ("lang is not null and by.born is null", &[0, 1, 3]),
        (r#"by.name = "Bo" or year = 2019 and lang = "it""#, &[1]),
        (r#"(by.name = "Bo" or year = 2019) and not (lang = "en")"#, &[1]),
        ("isbn = 9007199254740993", &[2]),
        ("isbn < 9007199254740993", &[3]),
        ("`odd name` = true", &[1]),
        ("'a' in tags and 1.0 in tags and 2 not in tags", &[0]),
        ("id > 2", &[3, 4]),
        ("lang starts with 'e' or lang CONTAINS 'é'", &[0, 1]),
        ("lang not starts with '' or by.name not contains 'n'", &[1, 2, 3, 4]),
        ("date >= date '2024-05-01' and date < date '2024-05-01T00:00:01Z'", &[2]),
        ("date in [date '2024-04-30T22:00Z', 'soon']", &[0, 1]),
        (r#"{"by": {"name": {"$in": ["Ann", "Bo"]}}, "year": {"$not": 2019}, "unheard of": null}"#, &[1]),
    ];
    let index = books();
    for (expression, expected) in cases {
        assert_eq!(passing(&index, expression.parse().unwrap()), *expected, "{expression}");
    }
    let allowed = index.search([0.0], &Search::new().allow([4, 1, 1, 77])).unwrap();
    assert!(allowed.iter().map(|hit| hit.distance).eq([1.0, 4.0]));
    assert_eq!(passing(&index, Filter::from_fn(|_, payload| payload.is_none())), [4]);
    let both = Search::new().allow([0, 1]).filter("year >= 2020".parse().unwrap());
    assert_eq!(index.search([0.0], &both).unwrap().len(), 1);
}

#[test]
fn a_fault_is_pointed_at_and_an_unknown_field_is_named() {
    let deep = "(".repeat(100_000);
    let cases = [
        ("year >= ", 8, "expected a number"),
        ("é = en", 5, "a string in quotes"),
        ("year > 1 && lang = 'en'", 10, "and, or and not"),
        ("(year > 1", 10, "expected )"),
        ("lang = 'en", 8, "never closed"),
        ("day > 2020-01-01", 7, "in quotes"),
        ("2020 <= year", 6, "the field comes first"),
        ("year < null", 8, "have an order"),
        ("a = 1 b = 2", 7, "and, or, or the end"),
        ("", 1, "expected a field"),
        (&deep, 102, "limit"),
    ];
    for (expression, place, fault) in cases {
        let error = message(Filter::parse(expression));
        assert!(error.contains(&format!("at character {place},")) && error.contains(fault), "{error}");
        assert!(error.ends_with(&format!("\n{}^", " ".repeat((place - 1).min(40)))), "{error}");
    }
    let misspelt = Search::new().filter("year > 0 or by.nmae = 'Bo'".parse().unwrap());
    assert!(message(books().search([0.0], &misspelt)).contains("by.nmae"));
}

#[test]
fn a_field_that_never_holds_what_it_is_compared_with_is_named() {
    let cases = [
        ("isbn = '9007199254740993'", "expects strings in the field isbn, which holds numbers"),
        ("year > 0 and not lang < 5", "expects numbers in the field lang, which holds strings"),
        ("`odd name` in ['true', null]", "holds true or false"),
        ("tags > 'a'", "to test each element, write tags[]"),
        ("'e' in lang", "write lang = VALUE"),
    ];
    let index = books();
    for (expression, fault) in cases {
        let error = message(index.search([0.0], &Search::new().filter(expression.parse().unwrap())));
        assert!(error.contains(fault), "{error}");
    }
    let partly_right = "lang = 5 or lang = 'en' or by.born = 1 or tags = null";
    assert_eq!(passing(&index, partly_right.parse().unwrap()), [0, 2, 3, 4]);
}

#[test]
fn any_expression_either_is_refused_or_splits_the_records_with_its_negation() {
    let pieces =
        ["year", " = ", "<", "2020", "'é", "'", "\\", "(", ")", "[", "]", " in ", "not ", " or ", ".", "null", "`"];
    let (index, mut random, mut valid) = (books(), fastrand::Rng::with_seed(1), 0);
    for _ in 0..100_000 {
        let rest = String::from_iter((0..random.u8(..6)).map(|_| pieces[random.usize(..pieces.len())]));
        let count = |text: String| index.search([0.0], &Search::new().filter(text.parse()?)).map(|hits| hits.len());
        if let Ok(passing) = count(format!("year{rest}")) {
            assert_eq!(passing + count(format!("not (year{rest})")).unwrap(), 5, "year{rest}");
            valid += 1;
        }
    }
    assert!(valid > 100, "{valid}");
}

#[test]
fn k_and_the_recall_hold_however_few_rows_pass_and_wherever_they_lie() {
    let all = vectors(30_100, 96, 1);
    let (stored, queries) = (items(&all[100..]), items(&all[..100]));
    let distances = |query| Vec::from_iter(stored.iter().map(|item| distance(Metric::Euclidean, query, item)));
    let distances: Vec<Vec<f64>> = queries.iter().map(distances).collect();
    let side = |item: &Item| if let Item::Vector(values) = item { values[0] } else { 0.0 };
    let rules: [&dyn Fn(usize) -> bool; 6] = [
        &|id| id % 2 == 0,
        &|id| id % 7 == 0,
        &|id| id % 100 == 0,
        &|id| id % 3000 == 0,
        &|id| side(&stored[id]) > 0.0,
        &|id| side(&stored[id]) > 0.25,
    ];
    for (_, settings) in combinations(&[Metric::Euclidean]) {
        let mut index = Scratch::new(settings.clone(), &stored[..29_900]);
        index.writer.add(&stored[29_900..]).unwrap();
        index.writer.delete([6]).unwrap();
        index.refresh();
        for (number, rule) in rules.iter().enumerate() {
            let allowed = Vec::from_iter((0..stored.len()).filter(|&id| rule(id)).map(|id| id as u64));
            let or_never = |(id, &distance): (usize, &f64)| if rule(id) && id != 6 { distance } else { f64::INFINITY };
            let by_id = distances.iter().map(|all| all.iter().enumerate().map(or_never).collect()).collect();
            let search = Search::new().allow(allowed.iter().copied());
            let (recall, read) = Truth::from_distances(&queries, by_id).recall(&index, 10, search);
            assert!(recall >= 0.94 && read <= allowed.len() as f64, "{settings:?}, rule {number}: {recall}, {read}");
            assert!(number > 0 || read < 500.0, "{settings:?}: read {read}");
        }
    }
}

#[test]
fn a_filter_is_tried_on_each_record_once_until_the_records_change() {
    let mut index = Scratch::new(Metric::Cosine, vectors(3000, 8, 2));
    index.writer.add(vectors(5, 8, 3)).unwrap();
    index.refresh();
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let search = Search::top(3).filter(Filter::from_fn(move |id, _| {
        counter.fetch_add(1, Relaxed);
        id.as_integer() >= Some(3004)
    }));
    assert!(index.search_batch(vectors(50, 8, 4), &search).unwrap().iter().all(|hits| hits.len() == 1));
    assert_eq!(calls.load(Relaxed), 3005);

    assert_eq!(index.writer.index().search([1.0; 8], &search).unwrap().len(), 1);
    index.writer.add([[1.0; 8]]).unwrap();
    assert_eq!(index.writer.index().search([1.0; 8], &search).unwrap().len(), 2);
    calls.store(0, Relaxed);
    index.refresh();
    assert_eq!(index.search([1.0; 8], &search).unwrap().len(), 2);
    assert_eq!(calls.load(Relaxed), 6);
}

#[test]
fn a_filter_may_list_very_many_values_but_has_a_limit() {
    let listing = |count: usize| format!(r#"{{"key": {{"$in": [{}0]}}}}"#, "1234567,".repeat(count));
    assert!(Filter::parse(&listing(100_000)).is_ok());
    let refusal = Filter::parse(&listing(nearkin::limits::FILTER_BYTES / 8)).unwrap_err().to_string();
    assert!(refusal.contains("over the limit of 16777216"), "{refusal}");
}
