//! Every byte of every file flipped, and every file cut at every length.

use std::path::Path;

use fastrand::Rng;

use super::disk::Disk;
use super::fuzz::{small_index, store_sealed};
use super::is_torture;
use super::model::{Model, SUBJECTS, Subject};
use crate::{Error, Index, Resources};

fn check(disk: &Disk, damaged: &Path, model: &Model, subject: &Subject, random: &mut Rng) {
    let names_it = |error: &Error| matches!(error, Error::Damaged { path, .. } if path == damaged);
    let answer = Index::open_in(&disk.folder()).and_then(|index| model.check(&index, subject, random));
    assert!(answer.as_ref().err().is_none_or(names_it), "{damaged:?}: {answer:?}");

    let problems = Index::verify_in(&disk.folder(), &Resources::new()).unwrap().problems;
    assert!(!problems.is_empty() && problems.iter().all(names_it), "{damaged:?}: {problems:?}");

    let Ok(salvage) = Index::salvage_in(&disk.folder()) else { return assert!(damaged.ends_with("manifest")) };
    let (records, losses): (Vec<_>, Vec<_>) = salvage.partition(Result::is_ok);
    let is_true = |record: &crate::Record| model.records.get(record.id.as_ref().unwrap()) == Some(record);
    let true_ones = records.iter().flatten().filter(|record| is_true(record)).count();
    assert!(
        !losses.is_empty() || [true_ones, records.len()] == [model.records.len(); 2],
        "{damaged:?}: a loss went untold"
    );
    assert!(losses.is_empty() || damaged.extension().is_none_or(|kind| kind != "postings" && kind != "frequencies"));
}

#[test]
fn damage_gives_the_right_answer_or_an_error_that_names_the_file() {
    let mut random = Rng::with_seed(1);
    let mut cases = 0;
    for subject in SUBJECTS {
        let (disk, model) = small_index(subject);
        for (path, bytes) in disk.files() {
            let stride = if is_torture() { 1 } else { 1 + bytes.len() / 150 };
            let places = (random.usize(..stride)..bytes.len()).step_by(stride);
            let flipped = |at: usize| [&bytes[..at], &[bytes[at] ^ 1 << (at % 8)], &bytes[at + 1..]].concat();
            let changed = places.flat_map(|at| [flipped(at), bytes[..at].to_vec()]).chain([vec![0; bytes.len()]]);
            for bytes in changed.map(Some).chain([None]) {
                let copy = disk.copy();
                copy.overwrite(&path, bytes);
                check(&copy, &path, &model, subject, &mut random);
                cases += 1;
            }
        }
    }
    println!("{cases} kinds of damage");
}

/// Through a map, a bad sector would end the process.
#[test]
fn verify_maps_no_file() {
    for subject in SUBJECTS {
        let (disk, _) = small_index(subject);
        disk.restart();
        assert!(Index::verify_in(&disk.folder(), &Resources::new()).unwrap().problems.is_empty());
        assert!(!disk.state().history.contains(&"map"));
    }
}

#[test]
fn verify_finds_columns_that_are_whole_but_wrong() {
    let disk = Disk::default();
    let mut writer = super::model::options().build_in(&disk.folder(), crate::Metric::Edit.into()).unwrap();
    let payload = |name| crate::Payload::parse(&format!(r#"{{"name": "{name}"}}"#)).unwrap();
    writer.add(["alpha", "omega"].map(|name| crate::Record::new(name).with_payload(payload(name)))).unwrap();

    let (path, mut bytes) =
        disk.files().into_iter().find(|(path, _)| path.to_string_lossy().contains("columns")).unwrap();
    let at = bytes.windows(5).position(|window| window == b"omega").unwrap();
    bytes[at] = b'u';
    store_sealed(&disk, &path, bytes);
    let problems = Index::verify_in(&disk.folder(), &Resources::new()).unwrap().problems;
    let [Error::Damaged { path: named, reason, .. }] = &problems[..] else { panic!("{problems:?}") };
    assert!(*named == path && reason.contains("do not match"));
}

#[test]
fn links_that_are_whole_but_wrong_give_hits_or_an_error() {
    let (disk, mut random) = (Disk::default(), Rng::with_seed(2));
    let rows = Vec::from_iter((0..30_000).map(|_| [(); 8].map(|()| random.f32())));
    crate::WriteOptions::new()
        .build_in(&disk.folder(), crate::Metric::Euclidean.into())
        .unwrap()
        .add(rows.clone())
        .unwrap();
    let (path, bytes) = disk.files().into_iter().find(|(path, _)| path.to_string_lossy().contains("links")).unwrap();

    // The checksums and the footer are at the end, and are left alone.
    let part = bytes.len() / 9;
    for (at, filling) in (0..8).flat_map(|at| [0, 0x7F, 0xFF].map(|filling| (at, filling))) {
        let (copy, mut forged) = (disk.copy(), bytes.clone());
        forged[64 + at * part..][..part].fill(filling);
        store_sealed(&copy, &path, forged);
        let index = Index::open_in(&copy.folder()).unwrap();
        for row in &rows[..40] {
            match index.search(*row, &crate::Search::top(10)) {
                Ok(hits) => assert_eq!(hits.len(), 10),
                Err(error) => assert!(matches!(error, Error::Damaged { .. }), "{error}"),
            }
        }
    }
}

#[test]
fn salvage_loses_only_the_rows_on_a_bad_page() {
    let disk = Disk::default();
    let mut writer = super::model::options().build_in(&disk.folder(), crate::Metric::Euclidean.into()).unwrap();
    writer.add((0..1000).map(|row| [row as f32 + 0.5; 16])).unwrap();
    let (path, mut bytes) =
        disk.files().into_iter().find(|(path, _)| path.extension().unwrap_or_default() == "segment").unwrap();
    bytes[5000] ^= 1;
    disk.overwrite(&path, Some(bytes));
    let (records, losses): (Vec<_>, Vec<_>) = Index::salvage_in(&disk.folder()).unwrap().partition(Result::is_ok);
    assert_eq!((records.len(), losses.len()), (1000 - 4096 / 64, 1));
    assert!(losses[0].as_ref().unwrap_err().to_string().contains("rows 63 to 126"));
}
