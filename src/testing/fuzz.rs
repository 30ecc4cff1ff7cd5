//! What the targets in `fuzz/` run. Each must return, whatever its bytes.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::LazyLock;

use byteorder::{ByteOrder, LittleEndian};
use fastrand::Rng;

use super::disk::{Disk, Fault};
#[cfg(feature = "formats")]
pub use super::fuzz_inputs::input;
use super::golden;
use super::model::{self, Change, Edit, Model, SUBJECTS, Subject};
use super::script::{Run, Step};
use crate::filter::{Kinds, Rule};
use crate::record::MergePatch;
use crate::storage::{FileEntry, FormatVersion, Log, LogEntry, Manifest};
use crate::{Bits, Filter, Index, Item, Metric, Payload, Record, Resources, Search};

/// A page of a paged file, and a sector of the log.
const PAGE: usize = 4096;

/// A closed index with two segments, deletions, updates, copies, and commits in its log.
pub(super) fn small_index(subject: &Subject) -> (Disk, Model) {
    let disk = Disk::default();
    let mut model = Model::default();
    let mut random = Rng::with_seed(4);
    let mut options = model::options();
    options.limits.dead_rows = usize::MAX;
    let mut writer = options.build_in(&disk.folder(), subject.settings()).unwrap();
    for (adds, deletes) in [(50, 0), (3, 100), (2, 0), (1, 1)] {
        // The same few ids are deleted again and again, which makes the batch too large for the log.
        let ids: [_; 3] = std::array::from_fn(|_| subject.id(&mut random));
        let mut changes = subject.adds(adds, &mut random);
        changes.extend(ids.into_iter().cycle().take(deletes).map(Change::Delete));
        model::commit(&mut writer, &changes).unwrap();
        model.commit(&changes);

        // One update is stored by the checkpoint that follows it, and one stays in the log.
        if deletes == 0 {
            let edit = Edit::Move(model.records.keys().take(4).cloned().collect(), Some(adds as u8));
            edit.commit(&mut writer).unwrap();
            model.edit(&edit);
        }
    }
    // Unlike closing, this merges nothing.
    drop(writer);
    assert!(Index::open_in(&disk.folder()).unwrap().info().unwrap().logged > 0);
    (disk, model)
}

/// One index for each subject, one with centres under `manhattan`, the golden ones of every format, and one that sifts
/// the rows of a filter; each with a query.
static INDEXES: LazyLock<Vec<(Disk, Item)>> = LazyLock::new(|| {
    let large = Disk::default();
    let mut random = Rng::with_seed(5);
    let mut vector = || Item::Vector(std::array::from_fn::<_, 4, _>(|_| f32::from(random.u8(..))).repeat(64));
    model::options()
        .build_in(&large.folder(), Metric::Manhattan.into())
        .unwrap()
        .add((0..2100).map(|_| vector()))
        .unwrap();
    let small = SUBJECTS.iter().map(|subject| (small_index(subject).0, (subject.item)(&mut Rng::with_seed(6))));
    let mut indexes = Vec::from_iter(small.chain([(large, vector())]));
    for version in FormatVersion::ALL {
        let disks = golden::names(version).into_iter().map(|name| golden::disk(version, &name));
        indexes.extend(disks.map(with_first_item));
    }
    indexes.push(with_first_item(index_with_row_sketches()));
    indexes
});

fn index_with_row_sketches() -> Disk {
    let disk = Disk::default();
    let mut random = Rng::with_seed(8);
    let record = |row: usize| {
        let payload = Payload::parse(&format!(r#"{{"n": {}, "shelf": {}}}"#, row % 10, row % 3)).unwrap();
        Record::new(Item::Vector((0..64).map(|_| random.f32() - 0.5).collect())).with_payload(payload)
    };
    model::options().build_in(&disk.folder(), Metric::Cosine.into()).unwrap().add((0..4200).map(record)).unwrap();
    disk
}

fn with_first_item(disk: Disk) -> (Disk, Item) {
    let first = Index::open_in(&disk.folder()).unwrap().export().next().unwrap().unwrap();
    // An index of flats is asked with points.
    let query = if let Item::Flat(points) = &first.item { Item::Vector(points[0].clone()) } else { first.item };
    (disk, query)
}

fn seal_manifest(bytes: &mut [u8]) {
    if bytes.len() >= 16 {
        let checksum = crc32fast::hash(&[&bytes[..12], &bytes[16..]].concat());
        LittleEndian::write_u32(&mut bytes[12..], checksum);
    }
}

fn seal_log(bytes: &mut [u8]) {
    for record in bytes.chunks_exact_mut(PAGE).skip(1) {
        let checksum = crc32fast::hash(&record[4..]);
        LittleEndian::write_u32(record, checksum);
    }
}

fn seal_pages(bytes: &mut [u8], entry: &mut FileEntry) {
    let (rest, footer) = bytes.split_at_mut(entry.length as usize - entry.footer_length as usize);
    let (body, checksums) = rest.split_at_mut(rest.len() - 4 * rest.len().div_ceil(PAGE + 4));
    for (number, page) in body.chunks(PAGE).enumerate() {
        let mut hasher = crc32fast::Hasher::new_with_initial(number as u32);
        hasher.update(page);
        LittleEndian::write_u32(&mut checksums[4 * number..], hasher.finalize());
    }
    let last = footer.len() - 4;
    LittleEndian::write_u32(&mut footer[last..], crc32fast::hash(checksums));
    entry.footer_checksum = crc32fast::hash(footer);
}

/// Stores a changed file with all its checksums repaired, so that the change reaches the parsers and the kernels.
pub(super) fn store_sealed(disk: &Disk, path: &Path, mut bytes: Vec<u8>) {
    let folder = disk.folder();
    let mut manifest = folder.read_manifest().unwrap();
    let mut is_paged = false;
    for files in manifest.segments.iter_mut().map(|segment| &mut segment.files).chain([&mut manifest.index_files]) {
        let found = files.iter().find(|file| folder.path_of(file.kind, file.number) == path);
        if let Some(mut entry) = found {
            seal_pages(&mut bytes, &mut entry);
            files.insert(entry);
            is_paged = true;
        }
    }
    if path == folder.manifest_path() {
        seal_manifest(&mut bytes);
    } else if !is_paged {
        seal_log(&mut bytes);
    }

    disk.overwrite(&folder.manifest_path(), Some(manifest.encode().unwrap()));
    disk.overwrite(path, Some(bytes));
}

/// The bytes are tried as a whole manifest, and as the body of one of each version.
pub fn manifest(bytes: &[u8]) {
    let path = Path::new("manifest");
    _ = Manifest::decode(bytes, path);
    for version in FormatVersion::ALL {
        let mut sealed = [b"NEARKINM".as_slice(), &version.number().to_le_bytes(), &[0; 4], bytes].concat();
        seal_manifest(&mut sealed);
        if let Ok(manifest) = Manifest::decode(&sealed, path) {
            assert_eq!(Manifest::decode(&manifest.encode().unwrap(), path).unwrap(), manifest);
        }
    }
}

/// Each 64 bytes become the start of a sector, in a log of each version. The salt is zero.
pub fn log(bytes: &[u8]) {
    for version in FormatVersion::ALL {
        let mut log = [b"NEARKINL".as_slice(), &version.number().to_le_bytes()].concat();
        if version > FormatVersion::V1 {
            log.extend(crc32fast::hash(&log).to_le_bytes());
        }
        log.resize(PAGE, 0);
        for start in bytes.chunks(64).take(16) {
            log.extend_from_slice(start);
            log.resize(log.len().next_multiple_of(PAGE), 0);
        }
        seal_log(&mut log);

        if let Ok(parsed) = Log::parse(&log, LogEntry::default(), Path::new("log")) {
            assert!(parsed.length <= parsed.file_length);
            assert!(parsed.commits.iter().flat_map(|commit| commit.iter()).count() < log.len());
        }
    }
}

/// The first two bytes choose an index and a file. Each four after them choose a place and its new byte.
pub fn index(bytes: &[u8]) {
    let [which_index, which_file, changes @ ..] = bytes else { return };
    let (disk, query) = &INDEXES[usize::from(*which_index) % INDEXES.len()];
    let disk = disk.copy();
    let mut files = disk.files();
    let (path, mut file) = files.swap_remove(usize::from(*which_file) % files.len());
    for &[low, high, top, byte] in changes.as_chunks().0 {
        let distance = LittleEndian::read_u24(&[low, high, top >> 1]) as usize % file.len();
        let at = if top & 1 == 0 { distance } else { file.len() - 1 - distance };
        file[at] = byte;
    }
    store_sealed(&disk, &path, file);

    let folder = disk.folder();
    _ = Index::verify_in(&folder, &Resources::new());
    _ = Index::salvage_in(&folder).map(|records| records.take(5000).count());
    let Ok(index) = Index::open_in(&folder) else { return };
    for search in [
        Search::new(),
        Search::top(2).probes(3),
        Search::new().radius(1.0),
        Search::top(1).exact(true),
        Search::new().candidates(5),
        Search::new().filter(Filter::parse(r#"{"n": {"$gt": 7}, "shelf": {"$nin": [1, null]}}"#).unwrap()),
        Search::new().filter(Filter::parse(r#"{"about.price": {"$lt": 1}, "tags": {"$contains": 2}}"#).unwrap()),
        Search::top(2).group_by("shelf").per_group(2),
        Search::new().containment(0.5),
        Search::new().radius(1.0).count(true),
        Search::top(2).ignore_worst(1),
        Search::top(2).offset(1).mmr(0.5),
        Search::top(2).radius(1.0).diverse(true),
        Search::new().radius(1.0).sample(2),
        Search::top(2).related(0.5),
    ] {
        _ = index.search(query, &search);
    }
    _ = index.get(7);
    _ = index.get("é7");
    _ = index.export().take(5000).count();
    _ = index.info();
    let one_thread = Search::new().resources(Resources::new().threads(1));
    if index.len() >= 100 {
        // Enough queries to be answered list by list.
        _ = index.search_batch([query; 64], &one_thread);
    } else {
        _ = index.search_batch([query; 8], &one_thread.clone().exact(true));
        _ = index.knn_graph(&one_thread.clone().k(2));
        _ = index.clusters(&one_thread.clone().radius(0.2)).map(Iterator::count);
        _ = index.pairs(&one_thread.radius(0.2)).map(Iterator::count);
        _ = model::options().open_in(&folder).and_then(|mut writer| writer.add([query]).and(writer.compact()));
    }
}

/// The first two bytes choose a subject and an order for the threads. Of each three after them, two are the seed of a
/// step, and the third says whether a fault meets it, and at which operation.
pub fn operations(bytes: &[u8]) {
    let [which, order, steps @ ..] = bytes else { return };
    let mut run = Run::new(&SUBJECTS[usize::from(*which) % SUBJECTS.len()]);
    run.disk.schedule.reseed((*order).into());
    run.step(&Step::Build(Vec::new())).unwrap();
    for &[low, high, fate] in steps.as_chunks().0.iter().take(40) {
        let mut random = Rng::with_seed(u16::from_le_bytes([low, high]).into());
        let step = Step::random(run.subject, &mut random);
        if let Some(at) = fate.checked_sub(192) {
            let faults = [Fault::Stop, Fault::Full, Fault::Error(ErrorKind::Other)];
            run.disk.restart();
            run.disk.state().fault = Some((at.into(), faults[random.usize(..faults.len())]));
            _ = run.step(&step);
            run.exit();
            run.disk.cut_power(&mut random);
        } else {
            run.step(&step).unwrap();
            // A check gives the tasks time to end, and the next step should often race with them.
            if fate % 4 > 0 {
                continue;
            }
        }
        run.check(true, &mut random).unwrap();
    }
    run.check(true, &mut Rng::with_seed(0)).unwrap();
}

#[test]
fn the_targets_survive_random_bytes() {
    let mut random = Rng::with_seed(7);
    for round in 0..3000 {
        // Small numbers aim at headers and footers, and make lengths that fit.
        let bytes: Vec<u8> = (0..random.usize(6..40))
            .map(|at| if at < 2 || random.bool() { random.u8(..) } else { random.u8(..2) })
            .collect();
        manifest(&bytes);
        log(&bytes);
        index(&bytes);
        if round % 100 == 0 {
            operations(&bytes);
        }
    }
}

/// The first line is an expression, and the rest a payload.
pub fn filter(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let (expression, payload) = text.split_once('\n').unwrap_or((&text, ""));
    if let Ok(Filter { rule: Rule::Expression(expression), .. }) = Filter::parse(expression) {
        let mut held = vec![Kinds::default(); expression.fields.len()];
        expression.passes(&7.into(), Payload::parse(payload).ok().as_ref(), &mut held);
    }

    // A segment's columns must give the answer that the payload does, and a patch must leave a payload.
    let Ok(payload) = Payload::parse(payload) else { return };
    if let Ok(patch) = Payload::parse(expression) {
        let patched = MergePatch::new(&patch).apply_to(&7.into(), Some(&payload)).unwrap();
        assert_eq!(Payload::parse(patched.as_str()).unwrap(), patched);
    }
    let Ok(filter) = Filter::parse(expression) else { return };
    let mut writer = model::options().build_in(&Disk::default().folder(), Metric::Hamming.into()).unwrap();
    writer.add([Record::new(Bits::from_bytes([0])).with_id(7).with_payload(payload.clone())]).unwrap();
    if let Ok(count) = writer.index().count(&filter) {
        assert_eq!(count == 1, filter.passes(&7.into(), Some(&payload)));
    }
}
