//! Checking every byte of an index.

use std::path::Path;
use std::sync::Arc;

use super::Index;
use crate::error::{Error, Result};
use crate::job::{Job, Resources};
use crate::snapshot::Schema;
use crate::snapshot::{Snapshot, with_current_manifest};
use crate::storage::log::Log;
use crate::storage::{FileEntry, Folder, Manifest, verify_pages};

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
    /// Checks every committed byte of the index at `path` against its checksum, with plain reads.
    /// It works beside a writer, and on an index that is too damaged to open.
    pub fn verify(path: impl AsRef<Path>, resources: &Resources) -> Result<Verification> {
        Self::verify_in(&Folder::at(path), resources)
    }

    /// Like [`Index::open`], but checks every byte first, so that no query can meet damage.
    pub fn open_verified(path: impl AsRef<Path>, resources: &Resources) -> Result<Self> {
        Ok(Self { snapshot: Arc::new(open_sound(&Folder::at(path), None, &resources.start()?)?) })
    }

    /// Like [`Index::refresh`], but first checks every byte of the files that this view does not have yet.
    pub fn refresh_verified(&mut self, resources: &Resources) -> Result<bool> {
        self.refresh_with(|earlier| open_sound(&earlier.folder, Some(earlier), &resources.start()?))
    }

    pub(crate) fn verify_in(folder: &Folder, resources: &Resources) -> Result<Verification> {
        let job = resources.start()?;
        // A checkpoint may remove a file before its turn. The retry passes over those that were found sound.
        let (mut report, mut sound) = (Verification::default(), Vec::new());
        let outcome = with_current_manifest(folder, |manifest| {
            report = check_files(folder, manifest, &mut sound, &job)?;
            if report.problems.is_empty() { Ok(()) } else { Err(report.problems.remove(0)) }
        });
        // With every checksum right, what remains is whether the files make sense together.
        match outcome.and_then(|()| Self::open_in(folder)?.info()) {
            Ok(_) => {}
            Err(problem @ Error::Damaged { .. }) => report.problems.insert(0, problem),
            Err(problem @ Error::Io { .. }) if report.files > 0 => report.problems.insert(0, problem),
            Err(error) => return Err(error),
        }
        Ok(report)
    }
}

fn open_sound(folder: &Folder, earlier: Option<&Snapshot>, job: &Job) -> Result<Snapshot> {
    crate::kernel::check()?;
    let mut sound =
        Vec::from_iter(earlier.iter().flat_map(|earlier| earlier.manifest.paged_files()).map(|(_, file)| file));
    let snapshot = with_current_manifest(folder, |manifest| {
        let problem = check_files(folder, manifest, &mut sound, job)?.problems.into_iter().next();
        problem.map_or_else(|| Snapshot::load(folder, manifest, earlier), Err)
    })?;
    for (part, space) in snapshot.corpus.segments.iter().zip(snapshot.schema.space().into_iter().cycle()) {
        part.tables.hashing(space)?;
    }
    Ok(snapshot)
}

fn check_files(folder: &Folder, manifest: &Manifest, sound: &mut Vec<FileEntry>, job: &Job) -> Result<Verification> {
    let files: Vec<_> = manifest.paged_files().collect();
    let total = files.iter().fold(0, |total: u64, (_, file)| total.saturating_add(file.length));
    let log = Log::read(folder, manifest.log);
    let bytes = total.saturating_add(log.as_ref().map_or(0, |log| log.length));
    let mut problems = Vec::from_iter(Schema::decode(manifest, folder).err().into_iter().chain(log.err()));
    let mut done = 0;
    for &file in &files {
        if sound.contains(&file.1) {
            continue;
        }
        let advance = |bytes| {
            done += bytes;
            job.report("verifying", done, total as usize)
        };
        match verify_pages(folder, file, advance) {
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(problem) => problems.push(problem),
            Ok(()) => sound.push(file.1),
        }
    }
    Ok(Verification { files: files.len() + 2, bytes, problems })
}
