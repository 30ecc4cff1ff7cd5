//! Snapshots of hand-made files, against a plain list of rows.

use fastrand::Rng;
use roaring::RoaringBitmap;

use super::*;
use crate::job::Resources;
use crate::record::{Id, Item};
use crate::storage::{
    Change, Changes, FileKind, FileList, Folder, LogWriter, Manifest, PostingsWriter, Row, SegmentEntry, SegmentWriter,
    Sorter, deletions,
};
use crate::{Metric, Settings};

/// Every row ever added, oldest first. A row's item is its position here, as text.
#[derive(Clone, Default)]
struct Model {
    rows: Vec<ModelRow>,
}

#[derive(Clone)]
struct ModelRow {
    id: Id,
    is_live: bool,
}

impl Model {
    fn find(&self, id: &Id) -> Option<usize> {
        self.rows.iter().position(|row| row.is_live && row.id == *id)
    }

    fn delete(&mut self, id: &Id) -> bool {
        let found = self.find(id);
        if let Some(at) = found {
            self.rows[at].is_live = false;
        }
        found.is_some()
    }

    /// Returns the row's item.
    fn add(&mut self, id: &Id) -> String {
        self.delete(id);
        self.rows.push(ModelRow { id: id.clone(), is_live: true });
        (self.rows.len() - 1).to_string()
    }

    /// Makes a random commit, and says what it did.
    fn commit(&mut self, id: IdMaker, random: &mut Rng) -> (Changes, Commit) {
        let mut changes = Changes::default();
        let mut commit = Commit::default();
        for _ in 0..random.usize(..12) {
            let id = id(random.u64(..IDS));
            if random.bool() {
                commit.added += 1;
                commit.replaced += u64::from(self.find(&id).is_some());
                let item = self.add(&id);
                changes.push(&Change::Add { id, item: item.as_bytes(), payload: &[] });
                continue;
            }
            if self.delete(&id) {
                commit.deleted += 1;
            } else {
                commit.absent.push(id.clone());
            }
            changes.push(&Change::Delete { id });
        }
        (changes, commit)
    }

    fn check(&self, snapshot: &Snapshot, id: IdMaker) {
        let corpus = &snapshot.corpus;
        let space = snapshot.schema.space().unwrap();
        let mut live = Vec::new();
        for (number, row) in self.rows.iter().enumerate() {
            let address = corpus.nth_place(number);
            assert_eq!(corpus.id(address).unwrap(), row.id);
            assert_eq!(corpus.record(space, address).unwrap().item, Item::Text(number.to_string()));
            assert_eq!(corpus.is_live(address), row.is_live);
            if row.is_live {
                live.push(address);
            }
        }
        assert_eq!(corpus.len(), live.len());
        assert_eq!(corpus.dead_rows(), self.rows.len() - live.len());
        assert_eq!(Vec::from_iter(corpus.places()), live);

        for (done, &address) in live.iter().enumerate() {
            assert_eq!(corpus.live_from(address.successor()).next(), live.get(done + 1).copied());
            assert_eq!(corpus.nth_place(corpus.number_of(address)), address);
        }

        for id in (0..IDS).map(id) {
            assert_eq!(corpus.find(&id).unwrap(), self.find(&id).map(|number| corpus.nth_place(number)));
        }
        assert_eq!(snapshot.next_id, self.next_id());
    }

    fn next_id(&self) -> u128 {
        self.rows.iter().filter_map(|row| row.id.as_integer()).max().map_or(0, |id| u128::from(id) + 1)
    }
}

/// So few that ids are often replaced, and enough that some are absent.
const IDS: u64 = 60;

type IdMaker = fn(u64) -> Id;

/// Writes an index of two segments: the first with ids in order, and the second with random ones, repeats and all.
fn write_index(folder: &Folder, model: &mut Model, id: IdMaker, random: &mut Rng) -> LogWriter {
    let job = Resources::new().start().unwrap();
    let mut manifest = Manifest::empty(100);
    let mut segments = Vec::new();
    for (number, ids) in [(10, Vec::from_iter(5..35)), (20, Vec::from_iter((0..30).map(|_| random.u64(..40))))] {
        let mut rows = SegmentWriter::create(folder, number).unwrap();
        for id in ids.into_iter().map(id) {
            rows.push(Row { id: &id, item: model.add(&id).as_bytes(), payload: &[] }, &job).unwrap();
        }
        segments.push((number, rows.finish(&job).unwrap()));
    }

    for ((number, segment), rows) in segments.iter().zip(model.rows.chunks(30)) {
        // No query is made, so the postings need hold nothing.
        let postings = PostingsWriter::create(folder, number + 1, &[], Sorter::new(folder, 4, 100), 1, &job).unwrap();
        let dead: RoaringBitmap = (0..30).filter(|&row| !rows[row as usize].is_live).collect();
        let files = FileList::from_iter([
            segment.file().entry(),
            postings.finish(1, &job).unwrap().file().entry(),
            deletions::write(folder, number + 2, &dead).unwrap(),
        ]);
        manifest.segments.push(SegmentEntry { files, calibration: Vec::new(), extensions: Vec::new() });
    }

    let mut schema = Schema::new(Settings::new(Metric::Edit)).unwrap();
    schema.admit(&id(0), &Item::Text("any".into()), &mut Vec::new()).unwrap();
    let (log, log_entry) = LogWriter::create_with(folder, 30, &[]).unwrap();
    manifest.schema = schema.encode().unwrap();
    manifest.next_id = model.next_id();
    manifest.log = log_entry;
    folder.publish(&manifest).unwrap();
    log
}

#[test]
fn applying_commits_and_replaying_them_both_agree_with_a_list() {
    let id_makers: [IdMaker; 2] = [Id::Integer, |number| format!("é{number}").into()];
    for (seed, id) in (0..).zip(id_makers) {
        let scratch = tempfile::tempdir().unwrap();
        let folder = Folder::at(scratch.path());
        let mut random = Rng::with_seed(seed);
        let mut model = Model::default();
        let mut log = write_index(&folder, &mut model, id, &mut random);

        let first = Snapshot::open(&folder, None).unwrap();
        let first_model = model.clone();
        let mut applied = first.clone();
        for _ in 0..30 {
            let (changes, expected) = model.commit(id, &mut random);
            log = log.commit(&changes).unwrap();
            let displaced = applied.corpus.displaced_by(&changes).unwrap();
            assert_eq!(applied.apply(&changes, &displaced), expected);
            model.check(&applied, id);

            let replayed = Snapshot::open(&folder, Some(&first)).unwrap();
            model.check(&replayed, id);
            assert!(replayed.is_latest().unwrap() && !first.is_latest().unwrap());
            assert!(std::sync::Arc::ptr_eq(&replayed.corpus.segments[0].rows, &first.corpus.segments[0].rows));
        }
        first_model.check(&first, id);
    }
}

#[test]
fn a_segment_without_postings_is_damage() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = Folder::at(scratch.path());
    write_index(&folder, &mut Model::default(), Id::Integer, &mut Rng::with_seed(1));

    let mut manifest = folder.read_manifest().unwrap();
    manifest.segments[1].files.remove(FileKind::POSTINGS);
    folder.publish(&manifest).unwrap();
    let error = Snapshot::open(&folder, None).err().unwrap();
    assert!(error.to_string().contains("has no postings file"), "{error}");
}
