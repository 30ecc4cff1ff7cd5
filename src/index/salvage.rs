//! Rescuing the records of a damaged index.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::Index;
use crate::error::{Error, Result};
use crate::metric::Space;
use crate::record::{Id, Record};
use crate::snapshot::{Payloads, Schema, StoredUpdates, Updates, read_record};
use crate::storage::{Change, FileKind, Folder, Log, Manifest, Row, Rows, SegmentEntry, Tail, deletions};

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
            let before = folder.read_manifest_unchecked();
            let salvage = Salvage::open(folder);
            if folder.read_manifest_unchecked() == before {
                return salvage;
            }
        }
    }
}

impl Salvage {
    fn new(records: impl IntoIterator<Item = Result<Record>, IntoIter: Send + 'static>) -> Self {
        Self(Box::new(records.into_iter()))
    }

    fn open(folder: &Folder) -> Result<Self> {
        let mut losses = Vec::new();
        let manifest = read_manifest(folder, &mut losses)?;
        let (log, damage) = Log::salvage(folder, manifest.log);
        if let Some(error) = damage {
            losses.push(losing(error, "some recent commits are lost"));
        }
        let losses = losses.into_iter().map(Err);
        let Some(space) = Schema::decode(&manifest, folder)?.space().cloned() else {
            return Ok(Self::new(losses));
        };

        // The look-up of a segment may be damaged, so its rows are held against the log's ids, not the other way round.
        let mut tail = Tail::new(folder.path_of(FileKind::LOG, manifest.log.number));
        let mut changed = HashSet::<Id>::new();
        let mut updated = HashMap::new();
        for change in log.commits.iter().flat_map(|commit| commit.iter()) {
            match &change {
                Change::Add { id, item, payload } => _ = tail.add(Row { id, item, payload }),
                Change::Delete { id } => _ = tail.delete(id),
                Change::Update { id, payload } => {
                    match tail.find(id) {
                        Some(row) => _ = tail.set_payload(row, payload.as_str().as_bytes()),
                        None => _ = updated.insert(id.clone(), payload.clone()),
                    }
                    continue;
                }
            }
            changed.insert(change.into_id());
        }
        let logged: Vec<_> = tail.live_rows().map(|(row, _)| read_record(&tail, row, &space)).collect();
        let is_current = move |record: &Result<Record>| match record {
            Ok(Record { id: Some(id), .. }) => !changed.contains(id),
            _ => true,
        };
        let mut update = move |mut record: Record| {
            record.payload = record.id.as_ref().and_then(|id| updated.remove(id)).or(record.payload);
            record
        };

        let segments: Vec<_> =
            manifest.segments.iter().map(|entry| Self::of_segment(folder, entry, space.clone())).collect();
        let stored = segments.into_iter().flatten().filter(is_current).map(move |record| record.map(&mut update));
        Ok(Self::new(losses.chain(stored).chain(logged)))
    }

    fn of_segment(folder: &Folder, entry: &SegmentEntry, space: Space) -> Self {
        let segment = match entry.open_segment(folder) {
            Ok(segment) => segment,
            Err(error) => return Self::new([Err(losing(error, "all its rows are lost"))]),
        };
        let mut losses = Vec::new();
        let dead = match deletions::read(folder, entry, segment.len()) {
            Ok(dead) => dead,
            Err(error) => {
                losses.push(Err(losing(error, "deleted records may come back")));
                RoaringBitmap::new()
            }
        };

        let updates =
            match entry.files.get(FileKind::UPDATES).map(|file| Payloads::open(folder, file, None)).transpose() {
                Ok(payloads) => Updates::of_stored(payloads.map(|payloads| Arc::new(StoredUpdates::new(payloads)))),
                Err(error) => {
                    losses.push(Err(losing(error, "updated records may have their earlier payloads")));
                    Updates::default()
                }
            };

        let mut rows = (0..segment.len()).filter(move |&row| !dead.contains(row)).peekable();
        let read = move |row| -> Result<Record> {
            let record = read_record(&segment, row, &space)?;
            if updates.is_empty() {
                Ok(record)
            } else {
                Ok(Record { payload: updates.payload(&segment, row)?, ..record })
            }
        };
        let records = std::iter::from_fn(move || {
            let first = rows.next()?;
            let error = match read(first) {
                Ok(record) => return Some(Ok(record)),
                Err(error) => error,
            };

            // A bad page takes a run of rows with it, which is told as one loss.
            let mut last = first;
            while let Some(row) = rows.next_if(|&row| read(row).is_err()) {
                last = row;
            }
            Some(Err(losing(error, &format!("rows {first} to {last} are lost"))))
        });
        Self::new(losses.into_iter().chain(records))
    }
}

/// The manifest, even if it fails its checksum, as long as it makes sense.
fn read_manifest(folder: &Folder, losses: &mut Vec<Error>) -> Result<Manifest> {
    let error = match folder.read_manifest() {
        Err(error @ Error::Damaged { .. }) => error,
        outcome => return outcome,
    };
    let Some(manifest) = folder.read_manifest_unchecked() else {
        return Err(error);
    };
    losses.push(losing(error, "it was used all the same, so check the result"));
    Ok(manifest)
}

/// Adds to an error of damage what it has cost.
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
