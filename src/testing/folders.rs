//! What a folder is taken for, what it syncs, and what it reports when the system refuses.

use std::io::ErrorKind;

use roaring::RoaringBitmap;

use super::disk::{Disk, Fault};
use super::fuzz::small_index;
use super::model::SUBJECTS;
use crate::storage::{Contents, FileKind, Folder, deletions};
use crate::{Error, Index};

#[test]
fn a_folder_is_an_index_only_if_it_has_files_that_no_other_program_would_make() {
    let log = "00000001.log";
    let segment = "00000002.segment";
    let cases: [(&[&str], Contents); 7] = [
        (&[log, "manifest"], Contents::Index),
        (&[log, "lock"], Contents::Index),
        (&[log, segment], Contents::Index),
        (&[log], Contents::Foreign),
        (&["manifest"], Contents::Foreign),
        (&[log, segment, "lock", "unfinished"], Contents::Vacant),
        (&["lock", "notes.txt"], Contents::Foreign),
    ];
    for (names, expected) in cases {
        let scratch = tempfile::tempdir().unwrap();
        for name in names {
            std::fs::write(scratch.path().join(name), "").unwrap();
        }
        assert_eq!(Folder::at(&scratch).contents().unwrap(), expected, "{names:?}");
    }
}

#[test]
fn a_folder_that_cannot_be_made_says_why() {
    let scratch = tempfile::tempdir().unwrap();
    std::fs::write(scratch.path().join("file"), "").unwrap();
    let failure = |name| Folder::at(scratch.path().join(name)).create_folder().unwrap_err();
    assert!(matches!(failure(""), Error::InUse { .. }));
    assert!(matches!(failure("file"), Error::Io { cause, .. } if cause.kind() == ErrorKind::AlreadyExists));
    assert!(failure("absent/index").to_string().contains("make that first"));
}

#[test]
fn a_failing_disk_passes_neither_for_a_missing_file_nor_for_a_wrong_path() {
    let disk = Disk::default();
    assert!(matches!(disk.folder().open(FileKind::LOG, 1), Err(Error::Damaged { .. })));
    disk.state().fault = Some((0, Fault::Stop));
    assert!(matches!(disk.folder().open(FileKind::LOG, 1), Err(Error::Io { .. })));
    assert!(matches!(disk.folder().contents(), Err(Error::Io { .. })));
}

#[test]
fn a_build_that_is_taken_back_removes_its_own_files_and_its_mark_last() {
    let disk = Disk::default();
    let folder = disk.folder();
    folder.create_folder().unwrap();
    // The second time, the mark is that of a build that was killed.
    folder.mark_unfinished().unwrap();
    folder.mark_unfinished().unwrap();
    folder.create(FileKind::SEGMENT, 1).unwrap();
    for at in 0..8 {
        let copy = disk.copy();
        copy.restart();
        copy.state().fault = Some((at, Fault::Stop));
        let is_done = copy.folder().abandon(false).is_ok();
        copy.restart();
        assert_eq!(copy.folder().contents().unwrap(), Contents::Vacant);
        assert_eq!(copy.files().is_empty(), is_done);
    }
}

#[test]
fn a_file_that_is_written_in_the_background_is_synced_as_it_grows() {
    for (is_in_background, syncs) in [(false, 0), (true, 2)] {
        let disk = Disk::default();
        let folder = if is_in_background { disk.folder().in_background() } else { disk.folder() };
        let mut file = folder.create(FileKind::SEGMENT, 1).unwrap();
        for _ in 0..9 {
            file.append(&vec![0; 1 << 20]).unwrap();
        }
        assert_eq!(disk.state().history.iter().filter(|&&operation| operation == "sync").count(), syncs);
    }
}

#[test]
fn a_file_that_is_longer_than_any_of_its_kind_is_not_read() {
    let mut file = Disk::default().folder().create(FileKind::LOG, 1).unwrap();
    file.append(&[7; 10]).unwrap();
    assert_eq!(file.read_all(10).unwrap(), [7; 10]);
    assert!(matches!(file.read_all(8), Err(Error::Damaged { .. })));
}

#[test]
fn a_dead_row_that_the_segment_lacks_is_damage() {
    let (disk, _) = small_index(&SUBJECTS[0]);
    let folder = disk.folder();
    let mut segment = folder.read_manifest().unwrap().segments.swap_remove(0);
    segment.files.insert(deletions::write(&folder, 999, &RoaringBitmap::from([5])).unwrap());
    assert!(deletions::read(&folder, &segment, 6).is_ok());
    assert!(matches!(deletions::read(&folder, &segment, 5), Err(Error::Damaged { .. })));
}

#[test]
fn salvage_gets_past_a_bad_header_of_the_manifest_or_of_the_log() {
    let (original, model) = small_index(&SUBJECTS[0]);
    let folder = original.folder();
    let log = folder.path_of(FileKind::LOG, folder.read_manifest().unwrap().log.number);
    for (path, mut bytes) in original.files() {
        if path == log || path == folder.manifest_path() {
            let disk = original.copy();
            bytes[12] ^= 1;
            disk.overwrite(&path, Some(bytes));
            let mut records = Vec::from_iter(Index::salvage_in(&disk.folder()).unwrap().flatten());
            records.sort_by(|a, b| a.id.cmp(&b.id));
            assert!(records.iter().eq(model.records.values()), "{path:?}");
        }
    }
}
