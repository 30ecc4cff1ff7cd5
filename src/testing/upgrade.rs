//! Moving the golden indexes of format 1 to format 2, whatever fails on the way.

use std::collections::BTreeMap;
use std::io::ErrorKind;

use fastrand::Rng;

use super::disk::{Disk, Fault};
use super::{golden, is_torture, model};
use crate::storage::{FileKind, FormatVersion};
use crate::{Error, Id, Index, Record, Resources, Result, Search, Settings, Writer};

/// Small ones, with every kind of file among them.
const QUICK: [&str; 3] = ["cosine-learned-vectors", "jaccard-minhash-sets", "tfidf-hyperplane-texts"];

type Records = BTreeMap<Id, Record>;

const LATEST: u32 = FormatVersion::LATEST as u32;

fn golden(name: &str) -> Disk {
    golden::disk(FormatVersion::V1, name)
}

fn names() -> Vec<String> {
    if is_torture() { golden::names(FormatVersion::V1) } else { QUICK.map(String::from).into() }
}

fn open(disk: &Disk) -> Index {
    Index::open_in(&disk.folder()).unwrap()
}

fn open_writer(disk: &Disk) -> Result<Writer> {
    model::options().open_in(&disk.folder())
}

fn records(disk: &Disk) -> Records {
    open(disk).export().map(Result::unwrap).map(|record| (record.id.clone().unwrap(), record)).collect()
}

fn version(disk: &Disk) -> u32 {
    open(disk).info().unwrap().format_version
}

/// The version in the header of each file, the manifest included.
fn versions_of_files(disk: &Disk) -> Vec<u8> {
    disk.files().into_iter().map(|(_, bytes)| bytes[8]).collect()
}

fn assert_sound(disk: &Disk) {
    let problems = Index::verify_in(&disk.folder(), &Resources::new().threads(1)).unwrap().problems;
    assert!(problems.is_empty(), "{problems:?}");
}

/// A first commit to an index of format 1.
#[derive(Clone, Copy, Debug)]
enum Upgrade {
    /// Gives the first record the item of the last, and deletes the last.
    Commit,
    Compact,
}

impl Upgrade {
    fn run(self, writer: &mut Writer, before: &Records) -> Result<()> {
        if let Self::Compact = self {
            return writer.compact();
        }
        let (first, _) = before.first_key_value().unwrap();
        let (last, record) = before.last_key_value().unwrap();
        let mut batch = writer.batch()?;
        batch.add(record.clone().with_id(first))?;
        batch.delete(last)?;
        batch.commit()?;
        Ok(())
    }

    fn expected(self, before: &Records) -> Records {
        let mut after = before.clone();
        if let Self::Commit = self {
            let (_, record) = after.pop_last().unwrap();
            let (first, _) = before.first_key_value().unwrap();
            after.insert(first.clone(), record.with_id(first));
        }
        after
    }

    /// Opens, commits and closes. Returns the outcome of the commit: a failure to close takes nothing back.
    fn attempt(self, disk: &Disk, before: &Records) -> Result<()> {
        let mut writer = open_writer(disk)?;
        self.run(&mut writer, before)?;
        _ = writer.close();
        Ok(())
    }
}

/// Upgrades a copy of `original` under a fault, and checks it before and after a power cut, and after a second try.
fn survive(original: &Disk, before: &Records, upgrade: Upgrade, fault: (usize, Fault), random: &mut Rng) {
    let disk = original.copy();
    disk.restart();
    disk.state().fault = Some(fault);
    let outcome = upgrade.attempt(&disk, before);
    let after = upgrade.expected(before);

    let check = || {
        assert_sound(&disk);
        let is_upgraded = version(&disk) == LATEST;
        match &outcome {
            Ok(()) => assert!(is_upgraded, "{upgrade:?}, {fault:?}: a commit is lost"),
            Err(Error::OutcomeUnknown { .. }) => {}
            Err(error) => assert!(!is_upgraded, "{upgrade:?}, {fault:?}: committed in spite of: {error}"),
        }
        assert!(records(&disk) == *if is_upgraded { &after } else { before }, "{upgrade:?}, {fault:?}");

        // The release that wrote the index must find it just as it left it.
        if !is_upgraded {
            let files = disk.files();
            assert!(original.files().iter().all(|file| files.contains(file)), "{upgrade:?}, {fault:?}");
        }
    };
    disk.restart();
    check();
    disk.cut_power(random);
    check();

    upgrade.attempt(&disk, before).unwrap();
    assert!(version(&disk) == LATEST && records(&disk) == after);
    let needed = disk.folder().read_manifest().unwrap().files().count() + 1;
    assert_eq!(disk.files().len(), needed, "leftovers remain");
}

fn at_every_operation(faults: &[Fault]) {
    let mut random = Rng::with_seed(1);
    for name in names() {
        let original = golden(&name);
        let before = records(&original);
        for upgrade in [Upgrade::Commit, Upgrade::Compact] {
            let rehearsal = original.copy();
            rehearsal.restart();
            upgrade.attempt(&rehearsal, &before).unwrap();
            let operations = rehearsal.state().history.len();

            println!("{name}, {upgrade:?}: {operations} operations");
            for at in 0..=operations {
                for &fault in faults {
                    survive(&original, &before, upgrade, (at, fault), &mut random);
                }
            }
        }
    }
}

#[test]
fn a_power_cut_leaves_one_format_or_the_other() {
    at_every_operation(&[Fault::Stop]);
}

#[test]
fn a_failure_leaves_one_format_or_the_other() {
    at_every_operation(&[Fault::Error(ErrorKind::StorageFull), Fault::Error(ErrorKind::Other), Fault::Full]);
}

#[test]
fn a_reader_only_reads() {
    for name in names() {
        let disk = golden(&name);
        let mut index = open(&disk);
        let first = index.export().next().unwrap().unwrap();
        if index.flat().is_none() {
            index.search(first.item, &Search::top(3)).unwrap();
        }
        index.refresh().unwrap();
        assert_sound(&disk);
        assert!(Index::salvage_in(&disk.folder()).unwrap().all(|record| record.is_ok()));
        assert_eq!(version(&disk), 1);

        let history = disk.state().history.clone();
        assert!(history.iter().all(|operation| ["open", "measure", "read", "map"].contains(operation)), "{history:?}");
    }
}

#[test]
fn a_writer_that_commits_nothing_changes_nothing() {
    for name in names() {
        // The golden logs were not closed. One that was could be appended to, but must not be.
        for is_closed in [false, true] {
            let disk = if is_closed { with_closed_log(&name) } else { golden(&name) };
            let before = disk.files();
            let record = records(&disk).pop_first().unwrap().1;

            drop(open_writer(&disk).unwrap());
            let mut writer = crate::WriteOptions::new().open_in(&disk.folder()).unwrap();
            assert_eq!(writer.delete(["absent"]).unwrap().absent.len(), 1);
            writer.close().unwrap();
            // Under these limits a flush is always due.
            let mut options = model::options();
            options.limits.log_bytes = 1;
            let mut writer = options.open_in(&disk.folder()).unwrap();
            writer.batch().unwrap().add(record).unwrap();
            writer.wait_for_tasks().unwrap();
            writer.close().unwrap();
            assert!(disk.files() == before);
        }
    }
}

fn with_closed_log(name: &str) -> Disk {
    let disk = golden(name);
    let folder = disk.folder();
    let mut manifest = folder.read_manifest().unwrap();
    manifest.log.closed_length = folder.open(FileKind::LOG, manifest.log.number).unwrap().len().unwrap();
    folder.publish(&manifest).unwrap();
    disk
}

#[test]
fn the_first_commit_keeps_old_segments_and_compaction_leaves_none() {
    for name in QUICK {
        let disk = with_closed_log(name);
        let before = records(&disk);
        let mut reader = open(&disk);

        let mut writer = crate::WriteOptions::new().open_in(&disk.folder()).unwrap();
        writer.add([before.values().next().unwrap().clone()]).unwrap();
        assert_eq!(writer.index().info().unwrap().format_version, LATEST);
        assert!(versions_of_files(&disk).contains(&1));
        assert!(reader.refresh().unwrap() && reader.info().unwrap().format_version == LATEST);
        assert!(records(&disk) == before);

        writer.compact().unwrap();
        assert!(versions_of_files(&disk).iter().all(|&version| u32::from(version) == LATEST));
        assert!(records(&disk) == before);
        assert_sound(&disk);
    }
}

#[test]
fn compaction_rewrites_a_lone_old_segment_that_has_no_dead_rows() {
    for name in QUICK {
        // The first segment alone, without its deletions or the log's commits, is what the build left.
        let disk = golden(name);
        let folder = disk.folder();
        let mut manifest = folder.read_manifest().unwrap();
        manifest.segments.truncate(1);
        manifest.segments[0].files.remove(FileKind::DELETIONS);
        manifest.log.closed_length = 4096;
        folder.publish(&manifest).unwrap();
        let (log, bytes) = disk.files().into_iter().find(|(path, _)| path.extension().unwrap() == "log").unwrap();
        disk.overwrite(&log, Some(bytes[..4096].to_vec()));
        assert_eq!(folder.read_manifest().unwrap().version, FormatVersion::V1);

        let before = records(&disk);
        open_writer(&disk).unwrap().compact().unwrap();
        assert!(versions_of_files(&disk).iter().all(|&version| u32::from(version) == LATEST));
        assert!(records(&disk) == before);
    }
}

#[test]
fn a_merge_adopts_old_segments_and_leaves_their_index_alone() {
    for name in QUICK {
        let source = golden(name);
        let files = source.files();
        let expected = records(&source);

        let target = Disk::default();
        let mut writer = model::options().build_in(&target.folder(), Settings::default()).unwrap();
        writer.merge(&[open(&source)]).unwrap();
        assert!(version(&target) == LATEST && records(&target) == expected);
        assert_eq!(versions_of_files(&target).contains(&1), !name.starts_with("tfidf"));
        assert_sound(&target);

        let query = &expected.values().next().unwrap().item;
        let nearest = |search| open(&target).search(query, &search).unwrap()[0].distance;
        assert_eq!(nearest(Search::top(1)), nearest(Search::top(1).exact(true)));

        writer.compact().unwrap();
        assert!(versions_of_files(&target).iter().all(|&version| u32::from(version) == LATEST));
        assert!(source.files() == files);
    }
}
