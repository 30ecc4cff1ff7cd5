//! Every way of answering a filter against a plain model: columns, the log, updates, format 1, and what no column
//! holds.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use nearkin::{Error, Filter, Id, Index, Metric, Payload, Record, Resources, Search, Selection, WriteOptions, Writer};
use serde_json::{Value, json};

use crate::support::*;

/// Each with its seconds since the first.
const DATES: [(&str, f64); 6] = [
    ("2024-05-01", 0.0),
    ("2024-05-01T02:00:00+02:00", 0.0),
    ("2024-05-01T00:00:00.5Z", 0.5),
    ("2024-04-30T23:30:00-01:00", 1800.0),
    ("2024-05-01 01:00", 3600.0),
    ("2024-05-02T00:00:00Z", 86400.0),
];
const PATHS: [&str; 8] = ["number", "word", "when", "tags", "any", "any.inner", "id", "rare7"];

fn word(random: &mut Rng) -> String {
    let letters: String = (0..random.u8(..4)).map(|_| random.choice(['a', 'b', 'é', '"']).unwrap()).collect();
    // Some are too long for a column.
    if random.u8(..20) == 0 { letters + &"a".repeat(300) } else { letters }
}

fn number(random: &mut Rng) -> Value {
    match random.u8(..8) {
        0 => json!((1u64 << 53) + random.u64(..4)),
        1 => json!(f64::from(random.i8(-9..9)) + 0.5),
        _ => json!(random.i32(-9..2000)),
    }
}

fn scalar(random: &mut Rng) -> Value {
    match random.u8(..8) {
        0 => json!(null),
        1 => json!(random.bool()),
        2 => json!(DATES[random.usize(..DATES.len())].0),
        3 | 4 => json!(word(random)),
        _ => number(random),
    }
}

fn payload(random: &mut Rng) -> Value {
    let mut payload = json!({"number": number(random), "when": DATES[random.usize(..DATES.len())].0});
    let tags = if random.u8(..50) == 0 { 300 } else { random.usize(..3) };
    let optional = [
        ("word".to_owned(), json!(word(random)), 2),
        ("tags".to_owned(), Value::from_iter((0..tags).map(|_| scalar(random))), 2),
        ("any".to_owned(), if random.bool() { scalar(random) } else { json!({"inner": scalar(random)}) }, 2),
        ("id".to_owned(), scalar(random), 30),
        // Together these outgrow what the columns may take.
        (format!("rare{}", random.u16(..900)), scalar(random), 1),
    ];
    for (name, value, one_in) in optional {
        if random.u8(..one_in) == 0 {
            payload[name] = value;
        }
    }
    payload
}

fn order(value: &Value, literal: &Value) -> Option<Ordering> {
    let seconds = |text: &Value| DATES.iter().find(|(date, _)| text == date).map(|(_, seconds)| seconds);
    match (value, literal) {
        (_, Value::Object(date)) => seconds(value)?.partial_cmp(seconds(&date["$date"])?),
        (Value::Number(a), Value::Number(b)) => match (a.as_i64(), b.as_i64()) {
            (Some(a), Some(b)) => Some(a.cmp(&b)),
            _ => a.as_f64().partial_cmp(&b.as_f64()),
        },
        (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
        _ => None,
    }
}

fn literal(random: &mut Rng) -> Value {
    if random.u8(..6) == 0 { json!({"$date": DATES[random.usize(..DATES.len())].0}) } else { scalar(random) }
}

fn condition(depth: u8, random: &mut Rng) -> Value {
    let path = random.choice(PATHS).unwrap();
    let ordered =
        |random: &mut Rng| std::iter::repeat_with(|| literal(random)).find(|it| !it.is_null() && !it.is_boolean());
    let order = |random: &mut Rng| random.choice(["$lt", "$lte", "$gt", "$gte"]).unwrap();
    match random.u8(if depth == 0 { 3..10 } else { 0..4 }) {
        0 => json!({"$and": [condition(depth - 1, random), condition(depth - 1, random)]}),
        1 => json!({"$or": [condition(depth - 1, random), condition(depth - 1, random)]}),
        2 => json!({"$not": condition(depth - 1, random)}),
        3 => json!({path: {order(random): ordered(random), order(random): ordered(random)}}),
        4 | 5 => json!({path: {order(random): ordered(random)}}),
        6 => json!({path: {random.choice(["$eq", "$ne"]).unwrap(): literal(random)}}),
        7 => {
            json!({path: {random.choice(["$in", "$nin"]).unwrap(): [literal(random), literal(random), number(random)]}})
        }
        8 => json!({path: {"$startswith": word(random)}}),
        _ => json!({path: {"$contains": scalar(random)}}),
    }
}

fn holds(condition: &Value, record: &Value) -> bool {
    condition.as_object().unwrap().iter().all(|(name, inner)| match name.as_str() {
        "$and" => inner.as_array().unwrap().iter().all(|each| holds(each, record)),
        "$or" => inner.as_array().unwrap().iter().any(|each| holds(each, record)),
        "$not" => !holds(inner, record),
        path => {
            let value = path.split('.').fold(record, |json, name| &json[name]);
            inner.as_object().unwrap().iter().all(|(operator, literal)| passes(value, operator, literal))
        }
    })
}

fn passes(value: &Value, operator: &str, literal: &Value) -> bool {
    let is = |value: &Value, literal: &Value| value == literal || order(value, literal) == Some(Ordering::Equal);
    let elements = || value.as_array().into_iter().flatten();
    let equals = |literal: &Value| is(value, literal) || elements().any(|element| is(element, literal));
    let texts = value.as_str().zip(literal.as_str());
    match operator {
        "$eq" | "$ne" => equals(literal) == (operator == "$eq"),
        "$in" | "$nin" => literal.as_array().unwrap().iter().any(equals) == (operator == "$in"),
        "$lt" => order(value, literal).is_some_and(Ordering::is_lt),
        "$lte" => order(value, literal).is_some_and(Ordering::is_le),
        "$gt" => order(value, literal).is_some_and(Ordering::is_gt),
        "$gte" => order(value, literal).is_some_and(Ordering::is_ge),
        "$startswith" => texts.is_some_and(|(text, prefix)| text.starts_with(prefix)),
        _ => {
            texts.is_some_and(|(text, part)| text.contains(part))
                || value.as_array().is_some_and(|all| all.contains(literal))
        }
    }
}

/// By id, each record's payload, or null.
type Model = BTreeMap<Id, Value>;

fn check(index: &Index, model: &Model, rounds: usize, random: &mut Rng) {
    let with_id = |(id, payload): (&Id, &Value)| {
        let mut record = if payload.is_null() { json!({}) } else { payload.clone() };
        record.as_object_mut().unwrap().entry("id").or_insert(json!(id));
        record
    };
    let records: Vec<Value> = model.iter().map(with_id).collect();
    let mut refused = 0;
    for _ in 0..rounds {
        let condition = condition(random.u8(..3), random);
        let expected = model.keys().zip(&records).filter(|(_, record)| holds(&condition, record));
        let filter = Filter::parse(&condition.to_string()).unwrap();
        let found = match index.export_where(&filter) {
            Ok(found) => found,
            Err(error) => {
                let is_negated = ["$ne", "$nin", "$not"].iter().any(|word| condition.to_string().contains(word));
                assert!(is_negated && error.to_string().contains("the filter expects"), "{condition}: {error}");
                refused += 1;
                continue;
            }
        };
        let mut found = Vec::from_iter(found.map(|record| record.unwrap().id.unwrap()));
        found.sort();
        assert!(found.iter().eq(expected.map(|(id, _)| id)), "{condition}");
        assert_eq!(index.count(filter).unwrap(), found.len());
    }
    assert!(refused < rounds / 2);
}

fn stored(json: &Value) -> Payload {
    Payload::parse(&json.to_string()).unwrap()
}

fn add(writer: &mut Writer, model: &mut Model, ids: std::ops::Range<u64>, random: &mut Rng) {
    let mut records = Vec::new();
    for id in ids {
        model.insert(id.into(), payload(random));
        records.push(Record::new([id as f32]).with_id(id).with_payload(stored(&model[&id.into()])));
    }
    writer.add(records).unwrap();
}

/// Gives one record in so many a new value in a few fields.
fn update(writer: &mut Writer, model: &mut Model, one_in: usize, random: &mut Rng) {
    let patch = json!({"word": word(random), "number": null, "tags": [word(random)]});
    let mut ids = Vec::new();
    for (id, payload) in model.iter_mut().filter(|_| random.usize(..one_in) == 0) {
        payload["word"] = patch["word"].clone();
        payload["tags"] = patch["tags"].clone();
        payload.as_object_mut().unwrap().remove("number");
        ids.push(id.clone());
    }
    assert_eq!(writer.update(&ids, &stored(&patch)).unwrap().updated, ids.len() as u64);
}

#[test]
fn every_way_gives_what_a_plain_model_does() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = Rng::with_seed(1);
    let mut model = Model::new();
    // With so little memory, the first segment has several blocks.
    let options = WriteOptions::new().resources(Resources::new().memory(16 << 20));
    let mut writer = options.build(folder.path(), Metric::Euclidean).unwrap();
    add(&mut writer, &mut model, 0..9000, &mut random);
    check(&writer.index(), &model, 150, &mut random);

    // The first update is too large for the log, and the second is not.
    update(&mut writer, &mut model, 7, &mut random);
    add(&mut writer, &mut model, 8900..9100, &mut random);
    update(&mut writer, &mut model, 40, &mut random);
    writer.delete(100..200).unwrap();
    model.retain(|id, _| !(100..200).contains(&id.as_integer().unwrap()));
    check(&Index::open(folder.path()).unwrap(), &model, 150, &mut random);
    assert!(Index::verify(folder.path(), &Resources::new()).unwrap().problems.is_empty());

    update(&mut writer, &mut model, 1, &mut random);
    check(&writer.index(), &model, 30, &mut random);
}

#[test]
fn a_segment_of_format_1_gives_the_same_and_gains_columns_by_compaction() {
    let folder = tempfile::tempdir().unwrap();
    let golden = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1/edit-deletion-words");
    for file in std::fs::read_dir(golden).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    let mut writer = Writer::open(folder.path()).unwrap();
    let records = writer.index().export().map(Result::unwrap);
    let mut model: Model = records.map(|record| (record.id.unwrap(), json!(record.payload))).collect();
    let mut random = Rng::with_seed(2);

    update(&mut writer, &mut model, 5, &mut random);
    assert_eq!(writer.index().info().unwrap().segments[0].column_bytes, 0);
    check(&writer.index(), &model, 300, &mut random);
    writer.compact().unwrap();
    assert!(writer.index().info().unwrap().segments[0].column_bytes > 0);
    check(&writer.index(), &model, 300, &mut random);
}

#[test]
fn columns_are_no_larger_than_the_payloads_whatever_those_hold() {
    let shapes: [&dyn Fn(usize) -> Value; 5] = [
        &|row| json!({"n": row, format!("key {row}"): 1}),
        &|row| json!({"n": row, "text": "word ".repeat(if row == 7 { 200_000 } else { 1 })}),
        &|row| json!({"n": row, "digits": Vec::from_iter((0..200).map(|at| (row + at) % 10))}),
        &|row| json!({"n": row, "deep": (0..60).fold(json!(1), |inner, _| json!({"a": inner}))}),
        &|row| json!({"n": row, "tenant": format!("t{}", row % 300), "price": row as f64 / 7.0}),
    ];
    for shape in shapes {
        let payloads: Vec<Payload> = (0..5000).map(|row| stored(&shape(row))).collect();
        let index =
            Scratch::new(Metric::Euclidean, payloads.iter().map(|it| Record::new([0.0]).with_payload(it.clone())));
        // A segment takes eight bytes for each payload's offset.
        let payload_bytes: usize = payloads.iter().map(|payload| payload.as_str().len() + 8).sum();
        // The column of `n` alone takes more than ten bytes a row, and must be among those that stay.
        let column_bytes = index.info().unwrap().segments[0].column_bytes as usize;
        assert!((10 * payloads.len()..=payload_bytes).contains(&column_bytes), "{}", payloads[0]);
        assert_eq!(index.count(Filter::parse("n >= 4990").unwrap()).unwrap(), 10);
        assert!(Index::verify(&index.path, &Resources::new()).unwrap().problems.is_empty());
    }
}

#[test]
fn a_new_filter_reads_no_payload_that_it_need_not() {
    let record = |row: u32| {
        let mark = if row == 2500 { "spoil this" } else { "" };
        Record::new([row as f32]).with_payload(stored(&json!({"n": row, "t": row % 7, "long": format!("{mark:300}")})))
    };
    let index = Scratch::new(Metric::Euclidean, (0..5000).map(record));
    let files = std::fs::read_dir(&index.path).unwrap().map(|entry| entry.unwrap().path());
    let segment = files.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    let at = bytes.windows(10).position(|window| window == b"spoil this").unwrap();
    bytes[at] ^= 1;
    std::fs::remove_file(&segment).unwrap();
    std::fs::write(&segment, bytes).unwrap();

    let damaged = Index::open(&index.path).unwrap();
    let count = |text: &str| damaged.count(Filter::parse(text).unwrap());
    assert_eq!(count("n >= 700 and t = 0 and long != 'short' and id < 4900").unwrap(), 600);
    assert_eq!(count("n < 5 and long contains ' '").unwrap(), 5);
    assert!(matches!(count("long contains 'x'"), Err(Error::Damaged { .. })));
}

#[test]
fn a_filter_obeys_the_timeout() {
    let index = Scratch::new(Metric::Euclidean, (0..2000).map(|row| [row as f32]));
    let never = Filter::from_fn(|_, _| panic!("it was tried after its time was up"));
    for filter in [never, Filter::parse("id > 5").unwrap()] {
        let selection = Selection::from(&filter).timeout(Duration::ZERO);
        assert!(matches!(index.count(selection), Err(Error::TimedOut)));
        assert!(matches!(
            index.search([0.0], &Search::new().filter(filter).timeout(Duration::ZERO)),
            Err(Error::TimedOut)
        ));
    }
}

#[test]
fn the_recall_holds_through_the_sketches_of_the_rows_that_pass() {
    let all = vectors(20_100, 96, 3);
    let (queries, stored_items) = (items(&all[..100]), items(&all[100..]));
    let record = |(row, vector): (usize, &Vec<f32>)| {
        Record::new(vector).with_payload(stored(&json!({"row": row, "side": vector[0]})))
    };
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::Dot, Metric::Manhattan] {
        let index = Scratch::new(metric, all[100..].iter().enumerate().map(record));
        let rules: [(&str, &dyn Fn(usize) -> bool); 3] = [
            ("row < 1000", &|row| row < 1000),
            ("row < 8000", &|row| row < 8000),
            ("side > 0.25", &|row| all[100 + row][0] > 0.25),
        ];
        for (text, rule) in rules {
            let or_never =
                |query, row| if rule(row) { distance(metric, query, &stored_items[row]) } else { f64::INFINITY };
            let by_id = queries.iter().map(|query| (0..stored_items.len()).map(|row| or_never(query, row)).collect());
            let search = Search::new().filter(text.parse().unwrap());
            let (recall, read) = Truth::from_distances(&queries, by_id.collect()).recall(&index, 10, search);
            assert!(recall >= 0.94, "{metric}, {text}: {recall}");
            assert!(metric == Metric::Manhattan || text != "row < 1000" || read < 300.0, "{metric}: read {read}");
        }
    }
}

#[test]
fn fields_that_get_no_column_and_names_that_repeat_are_answered_like_any_other() {
    let long = "n".repeat(300);
    let crowd = |count: usize| String::from_iter((0..count).map(|field| format!(r#""f{field}": 1, "#)));
    let payloads = [
        format!(r#"{{"outer": {{"{long}": 1}}}}"#),
        format!(r#"{{"twice": 1, {} "twice": 2}}"#, crowd(20)),
        format!(r#"{{"first": 1, {} "last": 1}}"#, crowd(5000)),
    ];
    let records = payloads.iter().map(|json| Record::new([0.0]).with_payload(Payload::parse(json).unwrap()));
    let mut index = Scratch::new(Metric::Euclidean, records);
    index.writer.compact().unwrap();
    index.refresh();

    let count = |text: &str| index.count(Filter::parse(text).unwrap()).unwrap();
    assert_eq!([count(&format!("outer.{long} = 1")), count("first = 1"), count("last = 1")], [1; 3]);
    assert_eq!([count("twice = 1"), count("twice = 2"), count("f7 = 1")], [0, 1, 2]);
    assert!(Index::verify(&index.path, &Resources::new()).unwrap().problems.is_empty());
}

#[test]
fn lists_with_as_many_elements_as_there_are_rows_are_not_taken_for_one_each() {
    let tags =
        |row: u32| if row.is_multiple_of(2) { json!([]) } else { json!(["a", if row == 1 { "b" } else { "a" }]) };
    let record = |row| Record::new([0.0]).with_payload(stored(&json!({"tags": tags(row), "filler": " ".repeat(300)})));
    let index = Scratch::new(Metric::Euclidean, (0..2000).map(record));
    assert_eq!(index.count(Filter::parse("'a' in tags").unwrap()).unwrap(), 1000);
}
