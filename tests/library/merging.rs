//! Merging indexes, against one built from all the records.

use nearkin::{Error, Family, Index, Item, Metric, Record, Resources, Search, Settings, Shingle, Writer};

use crate::support::*;

fn contents(index: &Index) -> Vec<Record> {
    let mut records: Vec<Record> = index.export().map(Result::unwrap).collect();
    records.sort_by_key(|record| record.id.clone());
    records
}

fn files(index: &Scratch) -> Vec<Vec<u8>> {
    let read = |entry: std::io::Result<std::fs::DirEntry>| std::fs::read(entry.unwrap().path()).unwrap();
    let mut files: Vec<_> = std::fs::read_dir(&index.path).unwrap().map(read).collect();
    files.sort();
    files
}

#[test]
fn shards_are_adopted_byte_for_byte_and_keep_the_recall() {
    let all = items(vectors(42_200, 96, 1));
    let (queries, stored) = all.split_at(200);
    let shard = |number: u64| {
        Scratch::new(Metric::Cosine, (14_000 * number..).zip(&stored[14_000 * number as usize..][..14_000]))
    };
    let (shards, mut merged) = ([0, 1, 2].map(shard), Scratch::new(Settings::default(), Vec::<Item>::new()));
    let before = shards.each_ref().map(files);
    assert_eq!(merged.writer.merge(&shards.each_ref().map(|shard| Index::clone(shard))).unwrap().added, 42_000);
    merged.refresh();
    assert_eq!(shards.each_ref().map(files), before);
    let (own, large) = (files(&merged), before.iter().flatten().filter(|file| file.len() > 100_000));
    assert_eq!(large.filter(|file| own.contains(file)).count(), 6);

    drop(shards);
    assert!(Index::verify(&merged.path, &Resources::new()).unwrap().problems.is_empty());
    let truth = Truth::new(Metric::Cosine, stored, queries);
    for (k, asked) in [(1, 0.9), (10, 0.95), (100, 0.99)] {
        assert!(truth.recall(&merged, k, Search::new().recall(asked)).0 >= asked - 0.015);
    }
    assert_eq!(merged.writer.batch().unwrap().add(&queries[0]).unwrap(), 42_000.into());
}

#[test]
fn the_last_record_with_an_id_wins_wherever_it_lies() {
    let (mut random, mut model) = (fastrand::Rng::with_seed(1), std::collections::BTreeMap::new());
    let mut shard = |family: Family| {
        let mut record = || (format!("r{}", random.u8(..60)), [random.f32(), 1.0]);
        let mut distinct = |count| std::collections::BTreeMap::from_iter((0..count).map(|_| record()));
        let mut shard = Scratch::new(Settings::new(Metric::Cosine).family(family), distinct(40));
        shard.writer.add(distinct(5)).unwrap();
        shard.writer.delete((0..5).map(|_| record().0)).unwrap();
        shard.refresh();
        model.extend(contents(&shard).into_iter().map(|record| (record.id.clone(), record)));
        shard
    };
    let [mut first, second, third] = [Family::Learned, Family::Hyperplane, Family::Learned].map(&mut shard);
    let commit = first.writer.merge(&[second.clone(), third.clone()]).unwrap();
    assert_eq!(first.len() as u64 + commit.added - commit.replaced, model.len() as u64);
    first.refresh();
    assert_eq!(contents(&first), Vec::from_iter(model.into_values()));
    assert_eq!(first.search([1.0, 1.0], &Search::top(100)).unwrap().len(), first.len());
}

#[test]
fn a_merge_under_tfidf_renews_the_weights() {
    let texts = ["red fox", "red hen", "red sky", "blue fox", "blue sea", "fox and hen"];
    let (whole, numbered) = (Scratch::new(Metric::Tfidf, texts), || (0..).zip(texts));
    let (mut first, second) =
        (Scratch::new(Metric::Tfidf, numbered().take(4)), Scratch::new(Metric::Tfidf, numbered().skip(4)));
    first.writer.merge(std::slice::from_ref(&second)).unwrap();
    let hits = |index: &Index| index.search("blue fox hen", &Search::new()).unwrap().to_vec();
    assert_eq!(hits(&first.writer.index()), hits(&whole));
}

#[test]
fn what_cannot_be_merged_is_refused_by_name_and_changes_nothing() {
    let text = |settings: Settings| Scratch::new(settings, [(1, "a b c")]);
    let (jaccard, vector) = (|| Settings::new(Metric::Jaccard), || Scratch::new(Metric::Cosine, [[1.0, 2.0]]));
    let cases = [
        (vector(), Scratch::new(Metric::Dot, [(5, [1.0, 2.0])]), ["dot", "cosine"]),
        (vector(), Scratch::new(Metric::Cosine, [(5, [1.0, 2.0, 3.0])]), ["is 3", "is 2"]),
        (vector(), Scratch::new(Metric::Cosine, [("5", [1.0, 2.0])]), ["string", "integer"]),
        (vector(), vector(), ["its 0 is taken", "--first-id"]),
        (text(jaccard()), text(jaccard().shingle(Shingle::Characters(3))), ["char:3", "word:5"]),
        (text(jaccard()), text(jaccard().keep_case(true)), ["case", "kept"]),
    ];
    for (mut own, other, parts) in cases {
        let before = files(&own);
        let error = message(own.writer.merge(std::slice::from_ref(&other)));
        assert!(parts.iter().all(|part| error.contains(part)), "{error}");
        assert_eq!(files(&own), before);
    }
}

#[test]
fn damage_in_a_shard_is_not_copied() {
    let (shard, folder) = (Scratch::new(Metric::Cosine, vectors(500, 16, 2)), tempfile::tempdir().unwrap());
    let paths = std::fs::read_dir(&shard.path).unwrap().map(|entry| entry.unwrap().path());
    let segment = paths.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    bytes[9000] ^= 1;
    std::fs::remove_file(&segment).unwrap();
    std::fs::write(&segment, bytes).unwrap();
    let mut writer = Writer::create(folder.path(), Metric::Cosine).unwrap();
    assert!(matches!(writer.merge(&[Index::open(&shard.path).unwrap()]), Err(Error::Damaged { .. })));
    assert!(Index::open(folder.path()).unwrap().is_empty());
}
