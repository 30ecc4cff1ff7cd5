//! An index to which a later release has added files and fields.

use std::path::PathBuf;

use fastrand::Rng;

use super::disk::Disk;
use super::fuzz::small_index;
use super::model::{self, SUBJECTS};
use crate::storage::{Extension, FileEntry, FileKind, Folder, Manifest, PagedWriter};
use crate::{Error, Index, Resources};

fn novel_file(folder: &Folder, manifest: &mut Manifest) -> FileEntry {
    let kind = FileKind::from_name("novel").unwrap();
    let mut file = PagedWriter::create(folder, kind, manifest.next_file).unwrap();
    manifest.next_file += 1;
    let section = file.write_section(b"what only a later release can read").unwrap();
    file.finish(section).unwrap()
}

fn novel_field(is_required: bool) -> Extension {
    Extension { tag: "novel".into(), is_required, value: vec![1, 2, 3] }
}

/// Adds an optional file and an optional field to the index, and to its first segment.
fn extend(disk: &Disk) {
    let folder = disk.folder();
    let mut manifest = folder.read_manifest().unwrap();
    let of_index = novel_file(&folder, &mut manifest);
    let of_segment = novel_file(&folder, &mut manifest);
    manifest.index_files.insert(of_index);
    manifest.extensions.push(novel_field(false));
    manifest.segments[0].files.insert(of_segment);
    manifest.segments[0].extensions.push(novel_field(false));
    folder.publish(&manifest).unwrap();
}

fn novel_paths(disk: &Disk) -> Vec<PathBuf> {
    let paths = disk.files().into_iter().map(|(path, _)| path);
    paths.filter(|path| path.to_string_lossy().ends_with(".novel.extra")).collect()
}

#[test]
fn optional_parts_are_passed_over_by_readers_but_verified() {
    let (disk, model) = small_index(&SUBJECTS[0]);
    extend(&disk);
    assert!(Index::verify_in(&disk.folder(), &Resources::new()).unwrap().problems.is_empty());
    assert_eq!(novel_paths(&disk).len(), 2);

    for (path, mut bytes) in disk.files() {
        if !novel_paths(&disk).contains(&path) {
            continue;
        }
        let damaged = disk.copy();
        bytes[70] ^= 1;
        damaged.overwrite(&path, Some(bytes));

        let index = Index::open_in(&damaged.folder()).unwrap();
        model.check(&index, &SUBJECTS[0], &mut Rng::with_seed(1)).unwrap();
        let problems = Index::verify_in(&damaged.folder(), &Resources::new()).unwrap().problems;
        assert!(matches!(&problems[..], [Error::Damaged { path: named, .. }] if *named == path), "{problems:?}");
    }
}

#[test]
fn a_writer_keeps_optional_parts_until_its_first_checkpoint() {
    let (disk, _) = small_index(&SUBJECTS[0]);
    extend(&disk);
    let folder = disk.folder();
    let unknown_parts = || folder.read_manifest().unwrap().unknown_parts().len();

    let mut options = model::options();
    options.limits = Default::default();
    let mut writer = options.open_in(&folder).unwrap();
    writer.add([(1000, [1.0, 2.0, 3.0])]).unwrap();
    writer.close().unwrap();
    assert_eq!(unknown_parts(), 4);
    assert_eq!(novel_paths(&disk).len(), 2);

    // This checkpoint rewrites no segment.
    let mut writer = options.open_in(&folder).unwrap();
    let records = writer.index().len();
    writer.merge(&[]).unwrap();
    assert_eq!(unknown_parts(), 0);
    assert!(novel_paths(&disk).is_empty());
    assert_eq!(Index::open_in(&folder).unwrap().len(), records);
}

#[test]
fn optional_parts_are_not_adopted() {
    let (disk, model) = small_index(&SUBJECTS[0]);
    extend(&disk);

    let target = Disk::default();
    let mut writer = model::options().build_in(&target.folder(), SUBJECTS[0].settings()).unwrap();
    writer.merge(&[Index::open_in(&disk.folder()).unwrap()]).unwrap();
    assert!(model.describes(&Index::open_in(&target.folder()).unwrap()).unwrap());
    assert!(target.folder().read_manifest().unwrap().unknown_parts().is_empty());
}

#[test]
fn a_leftover_of_an_unknown_kind_is_cleared() {
    let (disk, _) = small_index(&SUBJECTS[0]);
    let folder = disk.folder();
    novel_file(&folder, &mut folder.read_manifest().unwrap());

    model::options().open_in(&folder).unwrap();
    assert!(novel_paths(&disk).is_empty());
}

#[test]
fn a_required_field_is_refused_and_nothing_is_harmed() {
    for is_in_segment in [false, true] {
        let (disk, _) = small_index(&SUBJECTS[0]);
        let folder = disk.folder();
        let mut manifest = folder.read_manifest().unwrap();
        let fields = if is_in_segment { &mut manifest.segments[1].extensions } else { &mut manifest.extensions };
        fields.push(novel_field(true));
        folder.publish(&manifest).unwrap();

        let before = disk.files();
        let errors = [
            Index::open_in(&folder).err(),
            Index::verify_in(&folder, &Resources::new()).err(),
            Index::salvage_in(&folder).err(),
            model::options().open_in(&folder).err(),
        ];
        for error in errors {
            assert!(matches!(error, Some(Error::NewerFeature { feature, .. }) if feature == "the extension novel"));
        }
        assert!(disk.files() == before);
    }
}
