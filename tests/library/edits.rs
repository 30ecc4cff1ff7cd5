//! Counting, paging, deleting and updating by filter, and waiting for the lock.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nearkin::{Error, Filter, Index, Metric, Payload, Record, Resources, Search, Selection, WriteOptions, Writer};

use crate::support::*;

fn json(text: &str) -> Payload {
    Payload::parse(text).unwrap()
}

fn filter(text: &str) -> Filter {
    text.parse().unwrap()
}

fn numbered(rows: std::ops::Range<u32>) -> impl Iterator<Item = Record> {
    rows.map(|row| {
        Record::new([row as f32, 0.5])
            .with_id(u64::from(row))
            .with_payload(json(&format!(r#"{{"n":{row},"odd":{}}}"#, row % 2 == 1)))
    })
}

fn ids(records: nearkin::Records) -> Vec<u64> {
    records.map(|record| record.unwrap().id.unwrap().as_integer().unwrap()).collect()
}

#[test]
fn pages_follow_the_order_of_a_plain_export() {
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..3000));
    index.writer.add(numbered(10..20)).unwrap();
    index.writer.update([5, 2001], &json(r#"{"seen":true}"#)).unwrap();
    index.refresh();
    let odd: Vec<u64> = ids(index.export()).into_iter().filter(|id| id % 2 == 1).collect();
    assert_eq!(odd[..6], [1, 3, 5, 7, 9, 21]);
    for (offset, limit) in [(0, 0), (0, 7), (1490, 8), (1499, 9), (5000, 1)] {
        let page = Selection::from(filter("odd = true")).offset(offset).limit(limit);
        assert!(ids(index.export_where(page).unwrap()).iter().eq(odd.iter().skip(offset).take(limit)));
    }
    assert_eq!(index.count(Selection::new()).unwrap(), 3000);
}

#[test]
fn an_update_of_any_size_hashes_nothing_and_leaves_readers_their_snapshot() {
    let stages = Arc::new(Mutex::new(Vec::new()));
    let heard = stages.clone();
    let resources = Resources::new().on_progress(move |progress| {
        heard.lock().unwrap().push(progress.stage);
        ControlFlow::Continue(())
    });
    let folder = tempfile::tempdir().unwrap();
    let mut writer = WriteOptions::new().resources(resources).build(folder.path(), Metric::Euclidean).unwrap();
    writer.add(numbered(0..5000)).unwrap();
    let before = writer.index();
    stages.lock().unwrap().clear();

    // These go to the log, to a file of their own, and into a copy of the rows.
    for size in [3, 1500, 4000] {
        let commit =
            writer.update_where(&filter(&format!("n < {size}")), &json(&format!(r#"{{"size":{size},"odd":null}}"#)));
        assert_eq!(commit.unwrap().updated, size);
        let index = Index::open(folder.path()).unwrap();
        assert_eq!(index.count(filter(&format!("size = {size} and odd = null"))).unwrap() as u64, size);
        let hit = &index.search([2.0, 0.5], &Search::top(1)).unwrap()[0];
        assert_eq!(hit.payload, Some(json(&format!(r#"{{"n":2,"size":{size}}}"#))));
        assert!(Index::salvage(folder.path()).unwrap().map(Result::unwrap).eq(index.export().map(Result::unwrap)));
    }
    writer.update([4999], &json(r#"{"last":true}"#)).unwrap();
    writer.compact().unwrap();
    assert!(!stages.lock().unwrap().contains(&"hashing"));
    assert_eq!(before.count(filter("odd = true")).unwrap(), 2500);
}

#[test]
fn updates_outlive_a_merge_of_indexes() {
    let mut shard = Scratch::new(Metric::Euclidean, numbered(0..5000));
    shard.writer.update(0..1500, &json(r#"{"stored":true}"#)).unwrap();
    let stored_only = shard.writer.index();
    shard.writer.update(1499..1502, &json(r#"{"logged":true}"#)).unwrap();
    for other in [stored_only, shard.writer.index()] {
        let mut all = Scratch::new(Metric::Euclidean, numbered(9000..9001));
        all.writer.merge(std::slice::from_ref(&other)).unwrap();
        all.refresh();
        assert!(all.export().skip(1).map(Result::unwrap).eq(other.export().map(Result::unwrap)));
        assert_eq!(all.count(filter("stored = true")).unwrap(), 1500);
    }
}

#[test]
fn a_field_that_updates_have_removed_can_still_be_named() {
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..10));
    index.writer.update([1], &json(r#"{"draft":true}"#)).unwrap();
    index.writer.update(0..10, &json(r#"{"draft":null,"odd":null}"#)).unwrap();
    index.writer.compact().unwrap();
    assert_eq!(index.writer.index().count(filter("draft != true and odd != true")).unwrap(), 10);
}

#[test]
fn a_delete_by_filter_is_one_commit_and_a_mistaken_one_deletes_nothing() {
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..5000));
    assert!(message(index.writer.delete_where(&filter("od != true"))).contains("no record has"));
    for (text, deleted, left) in [("n < 4", 4, 4996), ("n < 0", 0, 4996), ("odd = true or n < 2500", 3746, 1250)] {
        assert_eq!(index.writer.delete_where(&filter(text)).unwrap().deleted, deleted);
        index.refresh();
        assert_eq!((index.len(), index.count(filter(text)).unwrap()), (left, 0));
    }
}

#[test]
fn a_patch_that_one_record_cannot_take_changes_none() {
    let half = format!(r#""{}""#, "x".repeat(9 << 20));
    let large = Record::new([0.0, 0.0]).with_id(7).with_payload(json(&format!(r#"{{"a":{half}}}"#)));
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..1).chain([large]));
    assert!(message(index.writer.update([0, 7], &json(&format!(r#"{{"b":{half}}}"#)))).contains("the id 7"));
    assert_eq!(Index::open(&index.path).unwrap().count(filter(r#"{"b": null}"#)).unwrap(), 2);
}

#[test]
fn writers_that_wait_all_get_their_turn_and_a_wait_can_be_cancelled() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let patient = WriteOptions::new().wait(Duration::MAX);
    std::thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| patient.open_or_build(&path, Metric::Euclidean).unwrap().add([[1.0]]).unwrap());
        }
    });
    let holder = Writer::open(&path).unwrap();
    assert_eq!(holder.index().len(), 20);

    assert!(matches!(WriteOptions::new().wait(Duration::from_millis(5)).open(&path), Err(Error::InUse { .. })));
    let cancelling = Resources::new().on_progress(|_| ControlFlow::Break(()));
    assert!(matches!(patient.resources(cancelling).open(&path), Err(Error::Cancelled)));
}

#[test]
fn a_field_of_deleted_records_can_still_be_named_but_a_misspelt_one_cannot() {
    let with = |name: &str| Record::new([0.0, 0.0]).with_payload(json(&format!(r#"{{"{name}": 1}}"#)));
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..2000).chain([with("stored"), with("patched")]));
    index.writer.update([2000], &json(r#"{"doomed": 1, "stored": null}"#)).unwrap();
    index.writer.add(numbered(4000..5100)).unwrap();
    index.writer.add([with("logged")]).unwrap();
    index.writer.update([2001], &json(r#"{"patched": null}"#)).unwrap();
    assert_eq!(index.writer.delete_where(&filter("doomed = 1 or logged = 1")).unwrap().deleted, 2);
    index.writer.compact().unwrap();

    let mut merged = Scratch::new(Metric::Euclidean, numbered(3000..3001));
    merged.writer.merge(&[index.writer.index()]).unwrap();
    for index in [index.writer.index(), merged.writer.index()] {
        assert_eq!(index.count(filter("stored = 1 or logged = 1 or patched = 1")).unwrap(), 0);
        assert!(index.count(filter("sotred = 1")).is_err());
    }
}

#[test]
fn an_update_names_the_ids_that_are_absent() {
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..3));
    let commit = index.writer.update([2, 3], &json("{}")).unwrap();
    assert_eq!((commit.updated, commit.absent), (1, vec![3.into()]));
}

#[test]
fn a_large_commit_counts_what_it_replaces_and_deletes() {
    let mut index = Scratch::new(Metric::Euclidean, numbered(0..3000));
    let mut batch = index.writer.batch().unwrap();
    numbered(2000..4000).for_each(|record| drop(batch.add(record).unwrap()));
    batch.delete(7).unwrap();
    let commit = batch.commit().unwrap();
    assert_eq!((commit.added, commit.replaced, commit.deleted), (2000, 1000, 1));
}
