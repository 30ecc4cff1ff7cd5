//! Getting a writer: checking the path, taking the lock, and clearing up after the last one.

use std::path::Path;
use std::time::{Duration, Instant};

use super::Writer;
use super::committer::{Committer, State};
use super::log_limits::LogLimits;
use crate::error::{Error, Result};
use crate::job::{Progress, Resources};
use crate::settings::Settings;
use crate::snapshot::{Schema, Snapshot};
use crate::storage::{Contents, Folder, FormatVersion, Log, LogWriter, Manifest};

/// A waiting writer tries the lock again after a pause, which doubles from the first of these to the second. The
/// system's own wait could be neither limited nor cancelled. With longer pauses the lock would lie idle, and with
/// shorter ones a few hundred waiters would take the time that the writer needs.
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(32);

/// How to open or create an index for writing.
///
/// ```
/// use nearkin::{Index, Metric, Resources, WriteOptions};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("grid.nk");
///
/// let options = WriteOptions::new().replace(true).resources(Resources::new().memory(64 << 20));
/// let mut writer = options.build(&path, Metric::Euclidean)?;
/// writer.add((0..10_000).map(|n| [(n % 100) as f32, (n / 100) as f32]))?;
/// writer.close()?;
/// assert_eq!(Index::open(&path)?.len(), 10_000);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct WriteOptions {
    replace: bool,
    wait: Duration,
    /// Whether an empty index may replace another.
    pub(crate) may_be_empty: bool,
    pub(super) resources: Resources,
    pub(crate) limits: LogLimits,
}

impl WriteOptions {
    /// Default resources, and no replacing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets a new index take the place of one at the same path. Its readers go on until they refresh.
    ///
    /// An empty input is most likely a mistake, so only [`WriteOptions::create`] replaces an index with nothing.
    pub fn replace(mut self, replace: bool) -> Self {
        self.replace = replace;
        self
    }

    /// Waits up to this long for another writer to finish, instead of failing at once with [`Error::InUse`]. The
    /// progress hook can cancel the wait. Those that wait get their turns in no certain order.
    pub fn wait(mut self, wait: Duration) -> Self {
        self.wait = wait;
        self
    }

    /// What large batches, merges and compaction may use.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }

    /// Opens an existing index.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Writer> {
        let folder = Folder::at(path);
        self.in_turn(|| self.open_in(&folder))
    }

    /// Creates an empty index.
    pub fn create(&self, path: impl AsRef<Path>, settings: impl Into<Settings>) -> Result<Writer> {
        let mut writer = Self { may_be_empty: true, ..self.clone() }.build(path, settings)?;
        writer.transaction()?.commit()?;
        Ok(writer)
    }

    /// Starts an index that appears, whole, with the writer's first commit. If none comes, the path is left as it was.
    pub fn build(&self, path: impl AsRef<Path>, settings: impl Into<Settings>) -> Result<Writer> {
        let folder = Folder::at(path);
        let settings = settings.into();
        self.in_turn(|| self.build_in(&folder, settings.clone()))
    }

    /// The same for an index that no other user or process can see, and that vanishes with its last handle. Its files
    /// take room in the system's temporary folder.
    pub fn temporary(&self, settings: impl Into<Settings>) -> Result<Writer> {
        self.build_in(&Folder::scratch(), settings.into())
    }

    /// Opens the index at `path`; or, if there is none or it is to be replaced, [builds](WriteOptions::build) one.
    pub fn open_or_build(&self, path: impl AsRef<Path>, settings: impl Into<Settings>) -> Result<Writer> {
        let folder = Folder::at(path);
        let settings = settings.into();
        let may_open = || Ok::<_, Error>(!self.replace && folder.contents()? == Contents::Index);
        self.in_turn(|| {
            if !may_open()? {
                match self.build_in(&folder, settings.clone()) {
                    // Another writer has built it meanwhile.
                    Err(Error::Occupied { .. }) if may_open()? => {}
                    outcome => return outcome,
                }
            }
            self.open_in(&folder)
        })
    }

    /// Tries again for as long as the index is in use and there is time.
    fn in_turn(&self, attempt: impl Fn() -> Result<Writer>) -> Result<Writer> {
        let start = Instant::now();
        let mut pause = FIRST_PAUSE;
        loop {
            match attempt() {
                Err(Error::InUse { path }) if start.elapsed() < self.wait => {
                    if pause == FIRST_PAUSE {
                        log::info!("{}: waiting for another writer to finish", path.display());
                    }
                }
                outcome => return outcome,
            }
            self.resources.report(Progress { stage: "waiting", done: start.elapsed().as_secs(), total: None })?;
            std::thread::sleep(pause.min(self.wait.saturating_sub(start.elapsed())));
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    pub(crate) fn open_in(&self, folder: &Folder) -> Result<Writer> {
        // Reading first keeps a lock file out of folders that are no index.
        folder.read_manifest()?;
        let lock = folder.lock()?;
        let mut snapshot = Snapshot::open(folder, None)?;

        // The last writer may have died before its manifest was durable. It must be so before the files of the one
        // before it are removed.
        folder.sync()?;
        let removed = folder.sweep(&snapshot.manifest)?;
        if removed > 0 {
            log::info!("{}: removed {removed} files that the last writer left over", folder.path().display());
        }

        // The log of an older format is never written to: the first commit is a checkpoint, which starts a new one.
        let mut log = None;
        if snapshot.manifest.version == FormatVersion::LATEST {
            if snapshot.log.file_length != snapshot.manifest.log.closed_length {
                snapshot = renew_log(&snapshot)?;
            }
            log = Some(LogWriter::resume(folder, snapshot.manifest.log, snapshot.log.commits)?);
        }
        Ok(Writer::new(Committer::new(snapshot, log, State::Open, self, lock)))
    }

    pub(crate) fn build_in(&self, folder: &Folder, settings: Settings) -> Result<Writer> {
        // Bad options are refused before anything is made.
        crate::kernel::check()?;
        self.resources.start()?;
        let schema = Schema::new(settings)?;

        let made_folder = self.admit(folder)? == Contents::Absent;
        if made_folder {
            folder.create_folder()?;
        }
        let lock = folder.lock()?;

        // Look again, now that no other writer can change the answer.
        let state = if self.admit(folder)? == Contents::Index { State::Replacing } else { State::New { made_folder } };
        let manifest = Manifest::empty(folder.unused_number()?);

        // The writer comes first, so that dropping it takes the build back if the marking fails.
        let snapshot = Snapshot::new(folder, manifest, schema, Vec::new());
        let writer = Writer::new(Committer::new(snapshot, None, state, self, lock));
        if state != State::Replacing {
            folder.mark_unfinished()?;
        }
        Ok(writer)
    }

    /// What the path holds, if a build may go there.
    fn admit(&self, folder: &Folder) -> Result<Contents> {
        let reason = match folder.contents()? {
            Contents::Index if !self.replace => "already holds an index; add to it, or give the replace option",
            Contents::Foreign => "holds something that is not an index; choose a new path or an empty folder",
            Contents::File => "is a file, not an index; choose a new path, and give it before any input",
            contents => return Ok(contents),
        };
        Err(Error::Occupied { path: folder.path().to_owned(), reason })
    }
}

/// Copies the commits of a log that its writer did not close into a new one.
///
/// Its end may be torn, or may never have been synced. Syncing it now would not do: after a failed sync Linux marks the
/// pages clean, so they can still be read but are never written. Only a fresh copy makes what this writer sees durable.
fn renew_log(snapshot: &Snapshot) -> Result<Snapshot> {
    let Snapshot { folder, manifest, .. } = snapshot;
    let path = folder.path().display();
    let log = Log::read(folder, manifest.log)?;
    if log.file_length > log.length {
        log::warn!("{path}: ignoring {} bytes of a torn commit at the end of the log", log.file_length - log.length);
    }

    let (_, entry) = LogWriter::create_with(folder, manifest.next_file, &log.commits)?;
    let renewed = Manifest { log: entry, next_file: manifest.next_file + 1, ..manifest.clone() };
    folder.publish(&renewed)?;
    folder.sweep(&renewed)?;
    log::info!("{path}: the last writer did not close; recovered {} commits from the log", log.commits.len());
    Snapshot::open(folder, Some(snapshot))
}
