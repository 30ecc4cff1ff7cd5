//! Checking every byte of an index.

use std::path::Path;
use std::sync::Arc;

use super::Index;
use crate::error::{Error, Result};
use crate::filter::columns;
use crate::job::{Job, Resources};
use crate::snapshot::{Schema, Snapshot, with_current_manifest};
use crate::storage::{Dictionaries, FileEntry, FileKind, Folder, Log, Manifest, Segment, verify_pages};

/// What [`Index::verify`] found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Verification {
    /// Files checked.
    pub files: usize,
    /// Their size.
    pub bytes: u64,
    /// The first fault in each file that is damaged or unreadable. Empty if the index is sound.
    pub problems: Vec<Error>,
}

impl Index {
    /// Checks every committed byte of the index at `path` against its checksum, and the columns against
    /// the payloads, with plain reads.
    /// It works beside a writer, and on an index that is too damaged to open.
    pub fn verify(path: impl AsRef<Path>, resources: &Resources) -> Result<Verification> {
        Self::verify_in(&Folder::at(path), resources)
    }

    /// Like [`Index::open`], but checks every byte first, so that no query can meet damage.
    pub fn open_verified(path: impl AsRef<Path>, resources: &Resources) -> Result<Self> {
        let snapshot = open_sound(&Folder::at(path), None, &resources.start()?)?;
        Ok(Self { snapshot: Arc::new(snapshot) })
    }

    /// Like [`Index::refresh`], but first checks every byte of the files that this view does not have yet.
    pub fn refresh_verified(&mut self, resources: &Resources) -> Result<bool> {
        self.refresh_with(|earlier| open_sound(&earlier.folder, Some(earlier), &resources.start()?))
    }

    pub(crate) fn verify_in(folder: &Folder, resources: &Resources) -> Result<Verification> {
        let job = resources.start()?;

        // A checkpoint may remove a file before its turn. The retry passes over those that were found sound.
        let mut report = Verification::default();
        let mut sound = Vec::new();
        let mut matching = Vec::new();
        let outcome = with_current_manifest(folder, |manifest| {
            report = check_files(folder, manifest, &mut sound, &job)?;
            if !report.problems.is_empty() {
                return Err(report.problems.remove(0));
            }
            let folder = folder.without_maps();
            check_columns(&folder, manifest, &mut matching, &job)?;
            // With every checksum right, what remains is whether the files make sense together.
            Self { snapshot: Arc::new(Snapshot::load(&folder, manifest, None)?) }.info()
        });

        match outcome {
            Ok(_) => {}
            Err(problem @ Error::Damaged { .. }) => report.problems.insert(0, problem),
            // If the manifest itself could not be read, nothing was checked, and there is nothing to report.
            Err(problem @ Error::Io { .. }) if report.files > 0 => report.problems.insert(0, problem),
            Err(error) => return Err(error),
        }
        Ok(report)
    }
}

fn open_sound(folder: &Folder, earlier: Option<&Snapshot>, job: &Job) -> Result<Snapshot> {
    crate::kernel::check()?;
    let mut sound = earlier.map_or_else(Vec::new, |earlier| earlier.manifest.paged_files().collect());
    let snapshot = with_current_manifest(folder, |manifest| {
        let report = check_files(folder, manifest, &mut sound, job)?;
        if let Some(problem) = report.problems.into_iter().next() {
            return Err(problem);
        }
        Snapshot::load(folder, manifest, earlier)
    })?;

    // Hash functions would otherwise be parsed, and found malformed, by the first query.
    if let Some(space) = snapshot.schema.space() {
        for segment in &snapshot.corpus.segments {
            segment.tables()?.hashing(space)?;
            segment.links().map(|links| links.layout(space)).transpose()?;
        }
    }
    Ok(snapshot)
}

/// Checks the schema, the log, and each paged file that is not among the `sound`, which it joins if it passes.
fn check_files(folder: &Folder, manifest: &Manifest, sound: &mut Vec<FileEntry>, job: &Job) -> Result<Verification> {
    let paged_bytes = manifest.paged_files().map(|file| file.length).fold(0, u64::saturating_add);

    // The manifest is the one file that it does not name.
    let mut report = Verification { files: manifest.files().count() + 1, bytes: paged_bytes, problems: Vec::new() };
    if let Err(problem) = Schema::decode(manifest, folder) {
        report.problems.push(problem);
    }
    match Log::read(folder, manifest.log) {
        Ok(log) => report.bytes = report.bytes.saturating_add(log.length),
        Err(problem) => report.problems.push(problem),
    }

    let mut done = 0;
    for file in manifest.paged_files() {
        if sound.contains(&file) {
            continue;
        }
        let advance = |bytes| {
            done += bytes;
            job.report("verifying", done, paged_bytes as usize)
        };
        match verify_pages(folder, file, advance) {
            Ok(()) => sound.push(file),
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(problem) => report.problems.push(problem),
        }
    }
    Ok(report)
}

/// Holds each file of columns that is not among the `matching` against its payloads. It joins them if it passes.
fn check_columns(folder: &Folder, manifest: &Manifest, matching: &mut Vec<FileEntry>, job: &Job) -> Result<()> {
    for segment in &manifest.segments {
        for (rows, columns) in [(FileKind::SEGMENT, FileKind::COLUMNS), (FileKind::UPDATES, FileKind::UPDATE_COLUMNS)] {
            if let Some((rows, columns)) = segment.files.get(rows).zip(segment.files.get(columns))
                && !matching.contains(&columns)
            {
                columns::verify(|| Segment::open(folder, rows), || Dictionaries::open(folder, columns), job)?;
                matching.push(columns);
            }
        }
    }
    Ok(())
}
