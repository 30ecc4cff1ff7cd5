//! Random commits, edits, rollbacks, reopenings and compactions, against the model.

use fastrand::Rng;

use super::model::{self, Edit, Model, SUBJECTS};
use crate::{Index, Resources};

#[test]
fn an_index_always_agrees_with_a_plain_map() {
    for (seed, subject) in (0..).zip(SUBJECTS) {
        let folder = tempfile::tempdir().unwrap();
        let mut random = Rng::with_seed(seed);
        let path = folder.path().join("index");
        let mut writer = model::options().create(&path, subject.settings()).unwrap();
        let mut model = Model::default();
        let mut reader = Index::open(&path).unwrap();
        let mut readers_model = model.clone();
        for _ in 0..200 {
            match random.u8(..22) {
                0 => writer.compact().unwrap(),
                step @ (1 | 2) => {
                    if step == 1 {
                        writer.close().unwrap()
                    } else {
                        drop(writer)
                    }
                    writer = model::options().open(&path).unwrap();
                }
                3 => {
                    let mut batch = writer.batch().unwrap();
                    for _ in 0..random.u8(..40) {
                        batch.add(subject.record(&mut random)).unwrap();
                    }
                }
                4 | 5 => {
                    assert!(reader.refresh().unwrap() || readers_model.records == model.records);
                    readers_model = model.clone();
                }
                6..12 => {
                    let edit = Edit::random(subject, &mut random);
                    assert_eq!(edit.commit(&mut writer).unwrap(), model.edit(&edit), "{edit:?}");
                }
                _ => {
                    let changes = subject.changes(&mut random);
                    assert_eq!(model::commit(&mut writer, &changes).unwrap(), model.commit(&changes));
                }
            }
            model.check(&writer.index(), subject, &mut random).unwrap();
            model.check(&Index::open(&path).unwrap(), subject, &mut random).unwrap();
            readers_model.check(&reader, subject, &mut random).unwrap();
        }
        writer.close().unwrap();
        let verified = Index::verify(&path, &Resources::new()).unwrap();
        assert!(verified.problems.is_empty());
        assert_eq!(
            std::fs::read_dir(&path).unwrap().count(),
            verified.files + 1,
            "only the lock is not in the manifest"
        );
    }
}
