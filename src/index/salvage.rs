//! Rescuing the records of a damaged index.

use std::collections::HashSet;
use std::fmt;
use std::path::Path;

use roaring::RoaringBitmap;

use super::Index;
use crate::error::{Error, Result};
use crate::metric::Space;
use crate::record::{Id, Record};
use crate::snapshot::Schema;
use crate::snapshot::read_record;
use crate::storage::log::{Change, Log};
use crate::storage::{FileKind, Folder, Row, Rows, SegmentEntry, Tail, deletions};

/// The records that can still be read, oldest first. Each error says what could not be, and the rest go on after it.
pub struct Salvage(Box<dyn Iterator<Item = Result<Record>> + Send>);

impl Index {
    /// Reads what it can of the index at `path`, which need not open. If no error comes, nothing was lost.
    pub fn salvage(path: impl AsRef<Path>) -> Result<Salvage> {
        Self::salvage_in(&Folder::at(path))
    }

    /// Every file is opened before the first record is read. If a writer moved on meanwhile, what seemed lost was not.
    pub(crate) fn salvage_in(folder: &Folder) -> Result<Salvage> {
        loop {
            let (before, salvage) = (folder.read_manifest_unchecked(), Salvage::open(folder));
            if folder.read_manifest_unchecked() == before {
                return salvage;
            }
        }
    }
}

impl Salvage {
    fn open(folder: &Folder) -> Result<Self> {
        let (manifest, mut losses) = match folder.read_manifest() {
            Err(error @ Error::Damaged { .. }) => match folder.read_manifest_unchecked() {
                Some(manifest) => (manifest, vec![losing(error, "it was used all the same, so check the result")]),
                None => return Err(error),
            },
            manifest => (manifest?, Vec::new()),
        };
        let (log, damage) = Log::salvage(folder, manifest.log);
        losses.extend(damage.map(|error| losing(error, "some recent commits are lost")));
        let losses = losses.into_iter().map(Err);
        let Some(space) = Schema::decode(&manifest, folder)?.space().cloned() else {
            return Ok(Salvage(Box::new(losses)));
        };

        let (mut tail, mut changed) =
            (Tail::new(folder.path_of(FileKind::Log, manifest.log.number)), HashSet::<Id>::new());
        for change in log.commits.iter().flat_map(|commit| commit.iter()) {
            _ = match &change {
                Change::Add { id, item, payload } => tail.add(Row { id, item, payload }),
                Change::Delete { id } => tail.delete(id),
            };
            changed.insert(change.into_id());
        }
        let logged: Vec<_> = tail.live_rows().map(|(row, _)| read_record(&tail, row, &space)).collect();
        let is_current = move |record: &Result<Record>| match record {
            Ok(Record { id: Some(id), .. }) => !changed.contains(id),
            _ => true,
        };
        let segments: Vec<_> =
            manifest.segments.iter().map(|entry| segment_records(folder, entry, space.clone())).collect();
        let stored = segments.into_iter().flatten();
        Ok(Salvage(Box::new(losses.chain(stored.filter(is_current)).chain(logged))))
    }
}

fn segment_records(folder: &Folder, entry: &SegmentEntry, space: Space) -> Salvage {
    let segment = match entry.open_segment(folder) {
        Ok(segment) => segment,
        Err(error) => return Salvage(Box::new([Err(losing(error, "all its rows are lost"))].into_iter())),
    };
    let (dead, loss) = match entry.deletions.map(|entry| deletions::read(folder, entry, segment.len())).transpose() {
        Ok(dead) => (dead.unwrap_or_default(), None),
        Err(error) => (RoaringBitmap::new(), Some(Err(losing(error, "deleted records may come back")))),
    };
    let mut rows = (0..segment.len()).filter(move |&row| !dead.contains(row)).peekable();
    let records = std::iter::from_fn(move || {
        let first = rows.next()?;
        Some(read_record(&segment, first, &space).map_err(|error| {
            let last = std::iter::from_fn(|| rows.next_if(|&row| read_record(&segment, row, &space).is_err())).last();
            losing(error, &format!("rows {first} to {} are lost", last.unwrap_or(first)))
        }))
    });
    Salvage(Box::new(loss.into_iter().chain(records)))
}

fn losing(error: Error, loss: &str) -> Error {
    match error {
        Error::Damaged { path, offset, reason } => {
            Error::Damaged { path, offset, reason: format!("{reason} ({loss})") }
        }
        other => other,
    }
}

impl Iterator for Salvage {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        self.0.next()
    }
}

impl fmt::Debug for Salvage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Salvage").finish_non_exhaustive()
    }
}
