//! The one door to the file system, so that tests can lose power and fill the disk.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use memmap2::Mmap;

use crate::error::{Error, Result};

/// A disk writes this in a few milliseconds. With less, the fixed cost of each sync would slow a long merge.
const BYTES_PER_SYNC: usize = 4 << 20;

/// It is released when dropped.
pub(crate) trait Lock: Send + Sync {
    /// False in a forked child, and once the folder has been removed or another has taken its path.
    fn is_held(&self) -> io::Result<bool>;
}

/// A change to a file is durable after [`File::sync`]; a change to a folder, after [`FileSystem::sync_folder`].
pub(crate) trait FileSystem: Send + Sync {
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    fn remove_folder(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>>;

    /// Creates a file that must not exist. It gets the mode and the owner of the first of the `models` that does.
    fn create(&self, path: &Path, models: &[PathBuf]) -> io::Result<Box<dyn File>>;
    /// Takes from a file or folder, if it exists, the rights that others lack at `model`.
    fn narrow_access(&self, _path: &Path, _model: &Path) -> io::Result<()> {
        Ok(())
    }
    /// Creates a file with no name, which vanishes with its handle or its process.
    fn create_scratch(&self, folder: &Path) -> io::Result<Box<dyn File>>;
    fn open_to_read(&self, path: &Path) -> io::Result<Box<dyn File>>;
    fn open_to_append(&self, path: &Path) -> io::Result<Box<dyn File>>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Locks the file, creating it if need be. Fails with `WouldBlock` if it is locked already.
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Lock>>;

    /// Starts a thread that will use the files. A simulation runs one thread at a time, in an order
    /// of its own choosing.
    fn spawn(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()>;
    /// Waits for such a thread, or as one. `sleep` does that by the clock, which a simulation has no use for.
    fn wait(&self, sleep: &dyn Fn());
}

/// A file can only grow: no written byte ever changes.
pub(crate) trait File: Send + Sync {
    fn len(&self) -> io::Result<u64>;
    /// Reads until `buffer` is full.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
    /// Maps the first `len` bytes, read-only. The map outlives the handle and the file's name.
    fn map(&self, len: usize) -> io::Result<Mmap>;
}

/// An open file whose errors name it.
pub(crate) struct Handle {
    pub file: Box<dyn File>,
    pub path: PathBuf,
    /// Whether syncing does anything.
    pub is_durable: bool,
    /// If it is given, the file is synced as it grows, and this counts the bytes since the last time.
    pub unsynced_bytes: Option<usize>,
}

impl Handle {
    pub fn len(&self) -> Result<u64> {
        self.file.len().map_err(Error::io("measure", &self.path))
    }

    pub fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.file.read_at(offset, buffer).map_err(Error::io("read", &self.path))
    }

    /// Reads the whole file, which is damaged if it is longer than `limit`.
    pub fn read_all(&mut self, limit: u64) -> Result<Vec<u8>> {
        let len = self.len()?;
        if len > limit {
            return Err(Error::damaged(&self.path, limit, format!("it has {len} bytes, more than any such file")));
        }
        let mut bytes = vec![0; len as usize];
        self.read_at(0, &mut bytes)?;
        Ok(bytes)
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.append(bytes).map_err(Error::io("write", &self.path))?;
        if let Some(unsynced) = &mut self.unsynced_bytes {
            *unsynced += bytes.len();
            if *unsynced >= BYTES_PER_SYNC {
                *unsynced = 0;
                self.sync()?;
            }
        }
        Ok(())
    }

    pub fn sync(&mut self) -> Result<()> {
        if !self.is_durable {
            return Ok(());
        }
        self.file.sync().map_err(|cause| Error::OutcomeUnknown { path: self.path.clone(), cause })
    }
}
