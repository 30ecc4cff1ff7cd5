//! A log that ends anywhere.

use std::fs;
use std::path::{Path, PathBuf};

use crate::{Error, Index, Metric, Writer};

const SECTOR: usize = 4096;

/// Copies an index that has three commits of two records in its log, and returns the copy's log.
fn copy_with_log(folder: &Path, closed: bool) -> PathBuf {
    let original = folder.join("original");
    let copy = folder.join("copy");
    let mut writer = Writer::create(&original, Metric::Euclidean).unwrap();
    for n in 0..4u8 {
        writer.add([[f32::from(n), 0.5], [f32::from(n), 1.5]]).unwrap();
    }
    if closed {
        writer.close().unwrap();
    }

    fs::create_dir(&copy).unwrap();
    let names: Vec<_> = fs::read_dir(&original).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    for name in &names {
        fs::copy(original.join(name), copy.join(name)).unwrap();
    }
    copy.join(names.iter().find(|name| name.to_string_lossy().ends_with(".log")).unwrap())
}

#[test]
fn a_log_that_was_never_closed_keeps_its_whole_commits_wherever_it_is_cut() {
    let folder = tempfile::tempdir().unwrap();
    let log = copy_with_log(folder.path(), false);
    let path = folder.path().join("copy");
    let file = fs::OpenOptions::new().write(true).open(&log).unwrap();
    assert_eq!(file.metadata().unwrap().len() as usize, 4 * SECTOR);
    for len in (SECTOR + 100..=4 * SECTOR).rev() {
        file.set_len(len as u64).unwrap();
        assert_eq!(Index::open(&path).unwrap().len(), 2 * (len / SECTOR), "cut at {len}");
    }
    let mut writer = Writer::open(&path).unwrap();
    writer.add([[9.0, 9.0]]).unwrap();
    assert!(!log.exists(), "a torn log is replaced, not continued");
    assert_eq!(Index::open(&path).unwrap().len(), 3);
}

#[test]
fn a_closed_log_is_damaged_wherever_it_is_cut() {
    let folder = tempfile::tempdir().unwrap();
    let log = copy_with_log(folder.path(), true);
    let file = fs::OpenOptions::new().write(true).open(&log).unwrap();
    for len in (0..4 * SECTOR).rev() {
        file.set_len(len as u64).unwrap();
        assert!(matches!(Index::open(folder.path().join("copy")), Err(Error::Damaged { path, .. }) if path == log));
    }
}

#[test]
fn a_bad_commit_before_a_good_one_is_damage() {
    let folder = tempfile::tempdir().unwrap();
    let log = copy_with_log(folder.path(), false);
    let mut bytes = fs::read(&log).unwrap();
    bytes[2 * SECTOR + 30] ^= 1;
    fs::write(&log, bytes).unwrap();
    assert!(matches!(Index::open(folder.path().join("copy")), Err(Error::Damaged { offset: 8192, .. })));
}
