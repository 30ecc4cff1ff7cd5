//! Paths, locks and snapshots.

use std::fs;
use std::ops::ControlFlow;

use nearkin::{Error, Index, Metric, Resources, Search, WriteOptions, Writer};

use crate::support::*;

#[test]
fn a_second_writer_fails_at_once() {
    let index = Scratch::new(Metric::Cosine, [[1.0]]);
    assert!(matches!(Writer::open(&index.path), Err(Error::InUse { .. })));
    assert!(matches!(WriteOptions::new().replace(true).build(&index.path, Metric::Dot), Err(Error::InUse { .. })));
}

#[test]
fn readers_keep_their_snapshot_through_compaction_and_replacement() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = Writer::create(folder.path(), Metric::Euclidean).unwrap();
    writer.add([[1.0], [2.0]]).unwrap();
    let mut index = Index::open(folder.path()).unwrap();
    writer.delete([0]).unwrap();
    writer.compact().unwrap();
    drop(writer);
    WriteOptions::new().replace(true).build(folder.path(), Metric::Dot).unwrap().add([("a", [1.0, 2.0])]).unwrap();

    assert_eq!(index.search([0.0], &Search::new()).unwrap().len(), 2);
    assert!(index.refresh().unwrap() && !index.refresh().unwrap());
    assert_eq!(index.search([1.0, 1.0], &Search::new()).unwrap()[0].distance, -3.0);
}

#[test]
fn a_build_takes_no_path_that_holds_anything() {
    let folder = tempfile::tempdir().unwrap();
    let (notes, index) = (folder.path().join("notes.txt"), folder.path().join("index"));
    fs::write(&notes, "mine").unwrap();
    Writer::create(&index, Metric::Cosine).unwrap().add([[1.0]]).unwrap();
    for path in [folder.path(), &notes] {
        assert!(matches!(WriteOptions::new().replace(true).build(path, Metric::Cosine), Err(Error::Occupied { .. })));
        assert!(matches!(Index::open(path), Err(Error::NotAnIndex { .. })));
        assert!(matches!(Writer::open(path), Err(Error::NotAnIndex { .. })));
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);

    fs::remove_file(index.join("manifest")).unwrap();
    assert!(message(Index::open(&index)).contains("manifest is damaged"));
    assert!(
        matches!(Writer::create(&index, Metric::Cosine), Err(Error::Occupied { .. })),
        "its segments are not leftovers"
    );
}

#[test]
fn logs_named_by_date_are_not_an_index() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("20240101.log"), "mine").unwrap();
    assert!(matches!(
        WriteOptions::new().replace(true).build(folder.path(), Metric::Cosine),
        Err(Error::Occupied { .. })
    ));
}

#[test]
fn a_writer_whose_folder_was_replaced_touches_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let mut stale = Writer::create(&path, Metric::Cosine).unwrap();
    (0..2).for_each(|_| drop(stale.add([[1.0]]).unwrap()));
    fs::remove_dir_all(&path).unwrap();
    WriteOptions::new().build(&path, Metric::Edit).unwrap().add(["new"]).unwrap();
    assert!(message(stale.add([[2.0]])).contains("removed or replaced"));
    stale.close().unwrap();
    assert_eq!(Index::open(&path).unwrap().get(0).unwrap().unwrap().item, "new".into());
}

#[test]
fn a_cancelled_build_leaves_the_path_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let (new, old) = (folder.path().join("new"), folder.path().join("old"));
    Writer::create(&old, Metric::Cosine).unwrap().add([[1.0]]).unwrap();
    let files = || fs::read_dir(&old).unwrap().count();
    let before = files();
    for stage in ["hashing", "publishing"] {
        let stop = move |progress: nearkin::Progress| {
            if progress.stage == stage { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let options = WriteOptions::new().replace(true).resources(Resources::new().on_progress(stop));
        for path in [&new, &old] {
            assert!(matches!(options.build(path, Metric::Dot).unwrap().add(vectors(100, 4, 1)), Err(Error::Cancelled)));
        }
        assert!(!new.exists());
        assert_eq!((files(), Index::open(&old).unwrap().metric()), (before, Some(Metric::Cosine)));
    }
}

#[test]
fn what_a_later_release_wrote_is_told_from_damage() {
    let index = Scratch::new(Metric::Cosine, [[1.0]]);
    let original = fs::read(index.path.join("manifest")).unwrap();
    let open_with = |old: &[u8], new: &[u8]| {
        let mut bytes = original.clone();
        let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
        bytes[at..][..new.len()].copy_from_slice(new);
        fs::write(index.path.join("manifest"), &bytes).unwrap();
        assert!(matches!(Index::open(&index.path), Err(Error::Damaged { .. })));
        let checksum = crc32fast::hash(&[&bytes[..12], &bytes[16..]].concat());
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
        fs::write(index.path.join("manifest"), &bytes).unwrap();
        Index::open(&index.path)
    };
    assert!(matches!(open_with(b"M\x03", b"M\x09"), Err(Error::NewerFormat { found: 9, .. })));
    assert!(message(open_with(b"learned", b"lattice")).contains("uses the family lattice, which this release"));
    assert!(message(open_with(b"cosine", b"chord2")).contains("uses the metric chord2"));
    assert!(message(open_with(b"width", b"depth")).contains("uses the setting depth"));
}

#[test]
fn a_load_that_sorts_on_disk_gives_the_same_index() {
    let (all, folder) = (vectors(150_020, 8, 1), tempfile::tempdir().unwrap());
    let settings = nearkin::Settings::new(Metric::Cosine).family(nearkin::Family::Hyperplane).tables(4).hashes(12);
    let answers = [16 << 20, 1 << 30].map(|memory| {
        let path = folder.path().join(memory.to_string());
        let records = (0..).zip(&all[20..]).map(|(row, vector): (u32, _)| (format!("{}", row % 140_000), vector));
        let options = WriteOptions::new().resources(Resources::new().memory(memory));
        let mut transaction = options.build(&path, settings.clone()).unwrap().transaction().unwrap();
        transaction.on_repeat(nearkin::OnRepeat::Last);
        transaction.add_all(records).unwrap();
        assert_eq!(transaction.commit().unwrap().replaced, 10_000);
        Index::open(path).unwrap().search_batch(&all[..20], &Search::new()).unwrap()
    });
    assert_eq!(answers[0], answers[1]);
}

/// Queries read such files through a map of their own.
#[test]
fn a_large_segment_answers_and_is_checked_like_a_small_one() {
    let stored = items(vectors(2200, 4096, 9));
    let index = Scratch::new(Metric::Euclidean, &stored);
    assert!(Truth::new(Metric::Euclidean, &stored, &stored[..20]).recall(&index, 10, Search::new()).0 >= 0.95);

    let files = std::fs::read_dir(&index.path).unwrap().map(|entry| entry.unwrap().path());
    let segment = files.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    assert!(bytes.len() > 32 << 20);
    bytes[64 + 1000 * 4 * 4096 + 8000] ^= 1;
    std::fs::remove_file(&segment).unwrap();
    std::fs::write(&segment, bytes).unwrap();
    let damaged = Index::open(&index.path).unwrap();
    assert!(message(damaged.search(&stored[1000], &Search::top(1))).contains("does not match its checksum"));
}

#[test]
fn only_a_create_may_replace_an_index_with_an_empty_one() {
    let folder = tempfile::tempdir().unwrap();
    Writer::create(folder.path(), Metric::Cosine).unwrap().add([[1.0]]).unwrap();
    let replacing = WriteOptions::new().replace(true);
    let refusal = message(replacing.build(folder.path(), Metric::Cosine).unwrap().batch().unwrap().commit());
    assert!(refusal.contains("nothing was replaced") && Index::open(folder.path()).unwrap().len() == 1);
    assert!(replacing.create(folder.path(), Metric::Cosine).unwrap().index().is_empty());
}

#[test]
fn a_folder_that_holds_something_else_is_neither_opened_nor_built_in() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("notes.txt"), "").unwrap();
    assert!(matches!(WriteOptions::new().open_or_build(folder.path(), Metric::Cosine), Err(Error::Occupied { .. })));
}
