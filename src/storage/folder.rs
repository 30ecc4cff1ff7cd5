//! An index's folder: the names of its files, and the order of operations that makes a change durable.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use super::fs::{File, FileSystem, Handle, Lock};
use super::nameless::Nameless;
use super::os::Os;
use super::{FileKind, Manifest};
use crate::error::{Error, Result};

const MANIFEST: &str = "manifest";
const NEXT_MANIFEST: &str = "manifest.new";
const LOCK: &str = "lock";

/// Tells what a killed build left, which may be cleared, from an index that has lost its manifest, which may not.
const UNFINISHED: &str = "unfinished";

/// A manifest takes about a kilobyte a segment. One of this size is damaged, and is not read into memory.
const MOST_MANIFEST_BYTES: u64 = 64 << 20;

pub(crate) const LOCK_IS_LOST: &str =
    "this writer's folder was removed or replaced, or this process is a fork of its own; open the index again";

/// What a path holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contents {
    Absent,
    /// An empty folder, or what a killed build left.
    Vacant,
    /// An index, whole or damaged.
    Index,
    /// Someone else's folder.
    Foreign,
    File,
}

#[derive(Clone)]
pub(crate) struct Folder {
    fs: Arc<dyn FileSystem>,
    path: PathBuf,
    /// Whether syncing does anything.
    is_durable: bool,
    /// Whether its files are mapped. If not, each page is read when it is wanted.
    maps_files: bool,
    syncs_as_it_writes: bool,
    /// If it is given, no numbered file is made unless this is held.
    lock: Option<Weak<dyn Lock>>,
}

impl Folder {
    pub fn new(fs: Arc<dyn FileSystem>, path: &Path) -> Self {
        Self { fs, path: path.to_owned(), is_durable: true, maps_files: true, syncs_as_it_writes: false, lock: None }
    }

    /// The folder at this path of the real file system, wherever the process goes later.
    pub fn at(path: impl AsRef<Path>) -> Self {
        // A path that cannot be made absolute, such as an empty one, is reported by the first use of it.
        let path = std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().to_owned());
        Self::new(Arc::new(Os), &path)
    }

    /// A new folder that no other user can see and that will not outlive the process, so nothing in it is synced.
    pub fn scratch() -> Self {
        Self { is_durable: false, ..Self::new(Arc::new(Nameless::default()), &std::env::temp_dir()) }
    }

    /// The same folder for a disk that may be failing, which through a map would end the process.
    pub fn without_maps(&self) -> Self {
        Self { maps_files: false, ..self.clone() }
    }

    /// The same folder for a writer. Files are made by path, and a long task may find another index there.
    pub fn under(&self, lock: &Arc<dyn Lock>) -> Self {
        Self { lock: Some(Arc::downgrade(lock)), ..self.clone() }
    }

    /// The same folder for work beside commits. A commit's sync waits for whatever the disk was given before it, so new
    /// files are synced in small pieces.
    pub fn in_background(&self) -> Self {
        Self { syncs_as_it_writes: true, ..self.clone() }
    }

    pub fn is_scratch(&self) -> bool {
        !self.is_durable
    }

    pub fn maps_files(&self) -> bool {
        self.maps_files
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn path_of(&self, kind: FileKind, number: u64) -> PathBuf {
        self.path.join(kind.file_name(number))
    }

    pub fn manifest_path(&self) -> PathBuf {
        self.path.join(MANIFEST)
    }

    pub fn contents(&self) -> Result<Contents> {
        let names = match self.fs.list(&self.path) {
            Ok(names) => names,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Contents::Absent),
            Err(cause) if cause.kind() == ErrorKind::NotADirectory => return Ok(Contents::File),
            Err(cause) => return Err(Error::io("list", &self.path)(cause)),
        };
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        let numbered: Vec<_> = names.iter().filter_map(|name| FileKind::parse_file_name(name)).collect();

        // Other programs name their logs by date, so those alone do not make a folder ours.
        let is_ours = has(MANIFEST) || has(LOCK) || numbered.iter().any(|&(kind, _)| kind != FileKind::LOG);
        let was_finished = has(MANIFEST) || !has(UNFINISHED);
        if !numbered.is_empty() && is_ours && was_finished {
            return Ok(Contents::Index);
        }

        let holds_no_data = has(UNFINISHED) || numbered.is_empty();
        if holds_no_data && names.iter().all(|name| name == LOCK || is_disposable(name)) {
            return Ok(Contents::Vacant);
        }
        Ok(Contents::Foreign)
    }

    /// Takes the one writer's lock.
    pub fn lock(&self) -> Result<Box<dyn Lock>> {
        let path = self.path.join(LOCK);
        self.fs.lock(&path).map_err(|cause| match cause.kind() {
            ErrorKind::WouldBlock => Error::InUse { path: self.path.clone() },
            _ => Error::io("lock", &path)(cause),
        })
    }

    /// Starts a thread that will work in the folder.
    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) -> Result<()> {
        self.fs.spawn(Box::new(work)).map_err(Error::io("start a thread for", &self.path))
    }

    /// See [`FileSystem::wait`].
    pub fn wait(&self, sleep: &dyn Fn()) {
        self.fs.wait(sleep);
    }

    pub fn create_folder(&self) -> Result<()> {
        self.fs.create_folder(&self.path).map_err(|mut cause| {
            // Another writer has made it since this one looked.
            if cause.kind() == ErrorKind::AlreadyExists && self.fs.list(&self.path).is_ok() {
                return Error::InUse { path: self.path.clone() };
            }
            if cause.kind() == ErrorKind::NotFound {
                cause = io::Error::new(cause.kind(), "the folder to hold it does not exist; make that first");
            }
            Error::io("create", &self.path)(cause)
        })
    }

    /// Readies a locked, vacant folder for its first manifest.
    pub fn mark_unfinished(&self) -> Result<()> {
        if !self.list()?.iter().any(|name| name == UNFINISHED) {
            self.create_named(self.path.join(UNFINISHED))?;
        }

        // The mark must be on disk before any numbered file is, and the folder's own name before any commit returns.
        self.sync()?;
        self.sync_folder(&self.path.join(".."))?;

        let removed = self.remove_where(|name| name != UNFINISHED && is_disposable(name))?;
        if removed > 0 {
            log::info!("{}: removed {removed} files of a build that did not finish", self.path.display());
        }
        Ok(())
    }

    /// For a folder that is to hold a copy of `source`: keeps out of it, and of its coming files, whom that keeps out.
    pub fn keep_as_private_as(&self, source: &Self) -> Result<()> {
        if source.is_scratch() {
            return Ok(());
        }
        let narrow =
            |path: &Path, model: &Path| self.fs.narrow_access(path, model).map_err(Error::io("set the mode of", path));
        narrow(&self.path, &source.path)?;
        self.models().iter().chain([&self.path.join(LOCK)]).try_for_each(|file| narrow(file, &source.manifest_path()))
    }

    /// Takes back a first build that did not finish.
    pub fn abandon(&self, remove_folder: bool) -> Result<()> {
        // The mark goes last: without it, what remained would look like an index that has lost its manifest.
        self.remove_where(|name| name != UNFINISHED && is_disposable(name))?;
        self.sync()?;
        self.remove_where(|name| name == UNFINISHED || name == LOCK)?;

        if remove_folder {
            self.fs.remove_folder(&self.path).map_err(Error::io("remove", &self.path))?;
        }
        Ok(())
    }

    /// A number above that of every file here.
    pub fn unused_number(&self) -> Result<u64> {
        let names = self.list()?;
        let numbered = names.iter().filter_map(|name| FileKind::parse_file_name(name));
        Ok(numbered.filter_map(|(_, number)| number.checked_add(1)).max().unwrap_or(1))
    }

    pub fn create(&self, kind: FileKind, number: u64) -> Result<Handle> {
        if let Some(lock) = &self.lock {
            let is_held = lock.upgrade().map_or(Ok(false), |lock| lock.is_held());
            if !is_held.map_err(Error::io("check the lock of", &self.path))? {
                return Err(Error::WriterFailed { path: self.path.clone(), reason: LOCK_IS_LOST });
            }
        }
        let file = self.create_named(self.path_of(kind, number))?;
        Ok(Handle { unsynced_bytes: self.syncs_as_it_writes.then_some(0), ..file })
    }

    pub fn create_scratch(&self) -> Result<Handle> {
        let file = self.fs.create_scratch(&self.path).map_err(Error::io("create a scratch file in", &self.path))?;
        Ok(self.handle(file, self.path.clone()))
    }

    /// Opens a file that a manifest names, so that its absence is damage.
    pub fn open(&self, kind: FileKind, number: u64) -> Result<Handle> {
        let path = self.path_of(kind, number);
        match self.fs.open_to_read(&path) {
            Ok(file) => Ok(self.handle(file, path)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(Error::damaged(&path, 0, "the file is missing")),
            Err(cause) => Err(Error::io("open", &path)(cause)),
        }
    }

    pub fn open_to_append(&self, kind: FileKind, number: u64) -> Result<Handle> {
        let path = self.path_of(kind, number);
        let file = self.fs.open_to_append(&path).map_err(Error::io("open", &path))?;
        Ok(self.handle(file, path))
    }

    /// A manifest that is missing or unreadable is damage only if the folder looks like an index otherwise.
    pub fn read_manifest(&self) -> Result<Manifest> {
        let read = || Manifest::decode(&self.manifest_bytes()?, &self.manifest_path());
        match read() {
            Err(Error::Damaged { .. }) => {}
            outcome => return outcome,
        }

        let reason = match self.contents()? {
            // A first build may have finished since the first try.
            Contents::Index => return read(),
            Contents::Absent => "nothing is at that path; check it, or build the index first",
            Contents::Vacant => "the folder is empty, or its build has not finished",
            Contents::Foreign => "an index is a folder with a manifest, made by a build",
            Contents::File => "it is a file, and an index is a folder; the index comes before any input",
        };
        Err(Error::NotAnIndex { path: self.path.clone(), reason })
    }

    /// What a damaged manifest says, if it still makes sense.
    pub fn read_manifest_unchecked(&self) -> Option<Manifest> {
        Manifest::decode_unchecked(&self.manifest_bytes().ok()?, &self.manifest_path())
    }

    fn manifest_bytes(&self) -> Result<Vec<u8>> {
        let path = self.manifest_path();
        let file = self.fs.open_to_read(&path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Error::damaged(&path, 0, "the file is missing"),
            _ => Error::io("open", &path)(cause),
        })?;
        self.handle(file, path).read_all(MOST_MANIFEST_BYTES)
    }

    /// Makes `manifest` the current one, atomically and durably. The files that it names must be synced.
    pub fn publish(&self, manifest: &Manifest) -> Result<()> {
        let next = self.path.join(NEXT_MANIFEST);
        self.remove_where(|name| name == NEXT_MANIFEST)?;
        let mut file = self.create_named(next.clone())?;
        file.append(&manifest.encode()?)?;
        file.sync()?;

        // The new files' names must be on disk before a manifest that needs them can be.
        self.sync()?;

        let current = self.manifest_path();
        self.fs.rename(&next, &current).map_err(|cause| Error::OutcomeUnknown { path: current, cause })?;
        self.sync()
    }

    /// Removes our files that `manifest`, which must be durable, does not name. Returns how many there were.
    pub fn sweep(&self, manifest: &Manifest) -> Result<usize> {
        self.sweep_sparing(manifest, |_| false)
    }

    /// The same, but for files whose numbers are spared.
    pub fn sweep_sparing(&self, manifest: &Manifest, is_spared: impl Fn(u64) -> bool) -> Result<usize> {
        let live: Vec<_> = manifest.files().collect();
        let is_live = |name: &OsStr| {
            FileKind::parse_file_name(name).is_some_and(|file| live.contains(&file) || is_spared(file.1))
        };
        self.remove_where(|name| is_disposable(name) && !is_live(name))
    }

    /// Removes the files numbered `first` or above, which no manifest may name. Returns how many there were.
    pub fn sweep_from(&self, first: u64) -> Result<usize> {
        let is_later = |name: &OsStr| FileKind::parse_file_name(name).is_some_and(|(_, number)| number >= first);
        self.remove_where(|name| name == NEXT_MANIFEST || is_later(name))
    }

    pub fn sync(&self) -> Result<()> {
        self.sync_folder(&self.path)
    }

    fn sync_folder(&self, path: &Path) -> Result<()> {
        if !self.is_durable {
            return Ok(());
        }
        self.fs.sync_folder(path).map_err(|cause| Error::OutcomeUnknown { path: path.to_owned(), cause })
    }

    fn create_named(&self, path: PathBuf) -> Result<Handle> {
        let file = self.fs.create(&path, &self.models()).map_err(Error::io("create", &path))?;
        Ok(self.handle(file, path))
    }

    /// The files whose mode a new one takes.
    fn models(&self) -> [PathBuf; 2] {
        [self.manifest_path(), self.path.join(UNFINISHED)]
    }

    fn handle(&self, file: Box<dyn File>, path: PathBuf) -> Handle {
        Handle { file, path, is_durable: self.is_durable, unsynced_bytes: None }
    }

    fn list(&self) -> Result<Vec<OsString>> {
        self.fs.list(&self.path).map_err(Error::io("list", &self.path))
    }

    fn remove_where(&self, condition: impl Fn(&OsStr) -> bool) -> Result<usize> {
        let mut names = self.list()?;
        names.retain(|name| condition(name));
        for name in &names {
            let path = self.path.join(name);
            self.fs.remove(&path).map_err(Error::io("remove", &path))?;
        }
        Ok(names.len())
    }
}

/// Whether Nearkin made this file and may remove it, unless a manifest names it.
fn is_disposable(name: &OsStr) -> bool {
    name == NEXT_MANIFEST || name == UNFINISHED || FileKind::parse_file_name(name).is_some()
}
