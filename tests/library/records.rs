//! Ids, payloads and replacement.

use nearkin::{Id, Index, Item, Metric, Payload, Record, Search, Sink};

use crate::support::*;

#[test]
fn ids_come_back_exactly() {
    let integers = [(1 << 53) + 1, u64::MAX, 0].map(Id::from);
    for ids in [integers, ["007", "é", ""].map(Id::from)] {
        let mut index = Scratch::new(Metric::Euclidean, [(&ids[0], [0.0])]);
        index.writer.add([(&ids[1], [1.0]), (&ids[2], [2.0])]).unwrap();
        for _logged_then_compacted in 0..2 {
            index.refresh();
            assert!(index.search([0.0], &Search::new()).unwrap().iter().map(|hit| &hit.id).eq(&ids));
            assert!(ids.iter().all(|id| index.get(id).unwrap().is_some()) && index.get(7).unwrap().is_none());
            index.writer.compact().unwrap();
        }
    }
}

#[test]
fn ids_that_do_not_fit_are_refused_by_name() {
    let mut index = Scratch::new(Metric::Euclidean, [(u64::MAX, [0.0])]);
    assert!(message(index.writer.add([("7", [1.0])])).contains("the id \"7\" is a string"));
    assert!(message(index.writer.add([[1.0]])).contains("no id is left"));
    let mut index = Scratch::new(Metric::Euclidean, [("a", [0.0])]);
    assert!(message(index.writer.add([[1.0]])).contains("has no id"));
    assert!(message(index.writer.add([("x".repeat(5000), [1.0])])).contains("limit of 4096"));
}

#[test]
fn numbering_goes_on_above_every_id_ever_used() {
    let mut index = Scratch::new(Metric::Euclidean, [(41, [0.0])]);
    index.writer.delete([41]).unwrap();
    index.writer.compact().unwrap();
    assert_eq!(index.writer.batch().unwrap().add([1.0]).unwrap(), 42.into());
}

#[test]
fn items_and_payloads_come_back_bit_for_bit() {
    let payload = Payload::parse(r#"{"big": 123456789012345678901234567890, "text": "a  \" b"}"#).unwrap();
    let rows = [vec![0.0, 255.0, 7.0], vec![-0.0, 1.0, 2.0], vec![256.0, 1.0, 0.0], vec![1e-45, 0.5, -3.0]];
    let index = Scratch::new(Metric::Euclidean, rows.iter().map(|row| Record::new(row).with_payload(payload.clone())));
    for (record, row) in index.export().map(Result::unwrap).zip(rows) {
        assert_eq!(format!("{:?}", record.item), format!("{:?}", Item::from(row)));
        assert_eq!(record.payload.unwrap().as_str(), r#"{"big":123456789012345678901234567890,"text":"a  \" b"}"#);
    }
    assert!(message(Payload::parse("[1]")).contains("must be a JSON object"));
}

#[test]
fn deleting_an_absent_id_says_so_and_writes_nothing() {
    let mut index = Scratch::new(Metric::Euclidean, [[0.0]]);
    let before = index.bytes();
    assert_eq!(index.writer.delete([5]).unwrap().absent, [5.into()]);
    assert_eq!((index.bytes(), Index::open(&index.path).unwrap().len()), (before, 1));
}

#[test]
fn replacing_every_row_again_and_again_does_not_grow_the_index() {
    for (rows, per_commit) in [(300, 300), (3000, 500)] {
        let round = |seed| (0..).zip(vectors(rows, 32, seed)).collect::<Vec<(u64, _)>>();
        let mut index = Scratch::new(Metric::Cosine, round(0));
        let fresh = index.bytes();
        for seed in 1..100 {
            for records in round(seed).chunks(per_commit) {
                assert_eq!(index.writer.add(records.to_vec()).unwrap().replaced, per_commit as u64);
            }
            // Dead rows go in the background, so the size is certain only once that work is done.
            if seed % 9 == 0 {
                index.reopen();
                assert!(index.bytes() <= 3 * fresh);
            }
        }
    }
}

#[test]
fn numbering_starts_at_the_first_id_and_a_skipped_record_uses_up_its_number() {
    let mut index = Scratch::new(Metric::Euclidean, [[0.0]]);
    let mut batch = index.writer.batch().unwrap();
    batch.first_id(50);
    assert_eq!(batch.add([1.0]).unwrap(), 50.into());
    batch.skip();
    assert_eq!(batch.add([2.0]).unwrap(), 52.into());
}

#[test]
fn copies_of_an_item_share_one_entry() {
    let index = Scratch::new(Metric::Euclidean, (0..2000).map(|row| [(row % 3) as f32]));
    assert_eq!(index.info().unwrap().segments[0].tables[0].largest, 3);
}
