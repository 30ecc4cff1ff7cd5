//! Indexes that releases wrote must open, answer and accept writes for good. `tests/golden/write.py` made them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nearkin::{Bits, Element, Family, Filter, Id, Index, Item, Record, Resources, Search, Writer};
use serde::Deserialize;
use serde_json::Value;

const LATEST_FORMAT: u32 = 3;

#[derive(Deserialize)]
struct Expected {
    family: Family,
    count: usize,
    deleted: Vec<Id>,
    /// All of them, or the first and last of a large index.
    records: Vec<Value>,
    queries: Vec<Value>,
    /// From format 2 on: how many records each filter passes.
    #[serde(default)]
    filters: BTreeMap<String, usize>,
    #[serde(default)]
    tuned_queries: usize,
}

/// Every version's indexes.
fn golden() -> Vec<(PathBuf, Expected)> {
    let folders =
        |path: PathBuf| fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
    let expected = |path: &Path| serde_json::from_slice(&fs::read(path.with_extension("json")).unwrap()).unwrap();
    let versions = folders(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden"));
    versions.flat_map(folders).map(|path| (path.clone(), expected(&path))).collect()
}

fn parse<'a, T: Deserialize<'a>>(json: &'a Value) -> T {
    T::deserialize(json).unwrap()
}

fn item(json: &Value) -> Item {
    let element =
        |json: &Value| json.as_str().map_or_else(|| Element::Integer(json.to_string().parse().unwrap()), Element::from);
    let read = |(kind, value): (&String, &Value)| match kind.as_str() {
        "vector" => Some(Item::Vector(parse(value))),
        "flat" => Some(Item::Flat(parse(value))),
        "bits" => Some(parse::<Bits>(value).into()),
        "set" => Some(Item::set(value.as_array()?.iter().map(element))),
        "text" => Some(Item::Text(parse(value))),
        _ => None,
    };
    json.as_object().unwrap().iter().find_map(read).unwrap()
}

fn check_records(index: &Index, expected: &Expected) {
    assert_eq!((index.len(), index.export().map(Result::unwrap).count()), (expected.count, expected.count));
    assert!(expected.deleted.iter().all(|id| index.get(id).unwrap().is_none()));
    for json in &expected.records {
        let record = index.get(parse::<Id>(&json["id"])).unwrap().unwrap();
        assert_eq!(record.item, item(json));
        assert_eq!(serde_json::to_value(record.payload).unwrap(), json["payload"]);
    }
    for (text, &count) in &expected.filters {
        assert_eq!(index.count(Filter::parse(text).unwrap()).unwrap(), count, "{text}");
    }
    assert_eq!(index.info().unwrap().tuned_queries, expected.tuned_queries);
}

fn check_answers(index: &Index, expected: &Expected) {
    let mut found = 0;
    for query in &expected.queries {
        let search = |search| index.search(item(query), &search).unwrap();
        let nearest = parse::<Vec<f64>>(&query["nearest"]);
        let exact = search(Search::top(5).exact(true));
        assert_eq!(exact.len(), nearest.len());
        for (hit, distance) in exact.iter().zip(nearest) {
            assert!((hit.distance - distance).abs() <= 1e-9 * distance.abs().max(1.0), "{hit:?} is not at {distance}");
        }
        found += search(Search::top(5)).iter().filter(|hit| hit.distance <= exact[4].distance).count();
        if let Some(count) = query["holding_half"].as_u64() {
            assert_eq!(search(Search::new().containment(0.5)).len() as u64, count);
        }
        if let Some(union) = parse::<Option<Vec<Id>>>(&query["union"]) {
            assert_eq!(Vec::from_iter(search(Search::top(40).probes(1)).into_iter().map(|hit| hit.id)), union);
        }
    }
    assert!(found as f64 >= 0.95 * (5 * expected.queries.len()) as f64, "only {found} of the nearest were found");
}

/// Moves a record to a deleted id and back, through a checkpoint, the log and a compaction.
fn check_writes(path: &Path, expected: &Expected) {
    let own = parse::<Id>(&expected.records[0]["id"]);
    let spare = &expected.deleted[0];
    let mut writer = Writer::open(path).unwrap();
    let record: Record = writer.index().get(&own).unwrap().unwrap();
    writer.add([record.clone().with_id(spare)]).unwrap();
    writer.delete([&own]).unwrap();
    let moved = Index::open(path).unwrap();
    assert_eq!(moved.info().unwrap().format_version, LATEST_FORMAT);
    assert_eq!((moved.get(&own).unwrap(), moved.get(spare).unwrap().unwrap().item), (None, record.item.clone()));
    writer.add([record]).unwrap();
    writer.delete([spare]).unwrap();
    writer.compact().unwrap();
    writer.close().unwrap();
    check_records(&Index::open(path).unwrap(), expected);

    let is_rewritten = |name: &str| name != "lock" && !name.contains("queries");
    for file in
        fs::read_dir(path).unwrap().map(Result::unwrap).filter(|file| is_rewritten(file.file_name().to_str().unwrap()))
    {
        assert_eq!(fs::read(file.path()).unwrap()[8..12], LATEST_FORMAT.to_le_bytes(), "{file:?}");
    }
}

#[test]
fn golden_indexes_open_answer_and_accept_writes() {
    for (path, expected) in golden() {
        println!("{}", path.display());
        assert!(Index::verify(&path, &Resources::new()).unwrap().problems.is_empty());
        let index = Index::open(&path).unwrap();
        let info = index.info().unwrap();
        assert!(path.parent().unwrap().ends_with(format!("v{}", info.format_version)));
        assert!(info.logged > 0 && info.segments.len() == 2 && info.segments[0].dead > 0);
        check_records(&index, &expected);
        check_answers(&index, &expected);

        let copy = tempfile::tempdir().unwrap();
        for file in fs::read_dir(&path).unwrap().map(Result::unwrap) {
            fs::write(copy.path().join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
        }
        check_writes(copy.path(), &expected);
    }
}

/// A process chooses its kernel once, so each gets a process of its own.
#[test]
fn they_do_so_under_every_kernel_of_this_cpu() {
    let passes = |kernel: &&str| {
        let mut test = Command::new(std::env::current_exe().unwrap());
        let output = test.arg("golden_indexes_open").env("NEARKIN_KERNEL", kernel).output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        assert!(said.contains("1 passed") || said.contains("but this CPU offers"), "under {kernel}: {said}");
        output.status.success()
    };
    assert_eq!(
        ["avx512", "avx2", "neon", "portable"].into_iter().filter(passes).collect::<Vec<_>>().last(),
        Some(&"portable")
    );
}

#[test]
fn every_family_has_a_golden_index() {
    let covered = Vec::from_iter(golden().into_iter().map(|(_, expected)| expected.family));
    assert_eq!(Family::ALL.iter().find(|family| !covered.contains(family)), None);
}
