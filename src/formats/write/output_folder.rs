//! Writing a folder of files, so that a run which is killed leaves nothing that looks whole and is not.
//!
//! The files are gathered in a hidden folder that only the user can open, and reach the user's folder when all are
//! complete and on the disk. What a killed run left there is cleared by the next.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use super::output::{Output, keep_as_private_as, parent_of};
use crate::error::{Error, Result};
use crate::storage::Access;

/// What the hidden folder's name starts with.
const HIDDEN: &str = ".nearkin-partial-";

pub struct OutputFolder {
    target: PathBuf,
    /// It is removed in the end, so the files are in a folder within it.
    hidden: PathBuf,
    /// On the hidden folder, to tell a run that is under way from one that was killed.
    _lock: File,
    /// Whether the user has made the folder already. It then stays, since it may be a mount or have a mode of its own.
    exists: bool,
}

impl OutputFolder {
    /// Refuses a path that holds anything but what a killed run left.
    pub fn check(path: &Path) -> Result<()> {
        if !path.exists() {
            return Ok(());
        }
        let occupied = || Error::Occupied {
            path: path.to_owned(),
            reason: "exists; the files that are kept need a new folder, or an empty one",
        };
        if !path.is_dir() {
            return Err(occupied());
        }
        for entry in fs::read_dir(path).map_err(Error::io("list", path))? {
            if !entry.map_err(Error::io("list", path))?.file_name().to_string_lossy().starts_with(HIDDEN) {
                return Err(occupied());
            }
        }
        Ok(())
    }

    pub fn create(path: &Path, sources: &[Access]) -> io::Result<Self> {
        let exists = path.exists();
        // Nothing can be renamed to `new/.`, so the dot is dropped.
        let target: PathBuf = path.components().collect();
        let name = format!("{HIDDEN}{:x}", xxh3_64(target.file_name().unwrap_or_default().as_encoded_bytes()));
        let hidden = if exists { path } else { parent_of(&target) }.join(name);
        fs::DirBuilder::new().mode(0o700).recursive(true).create(&hidden)?;
        let lock = File::open(&hidden)?;
        lock.try_lock().map_err(|_| io::Error::other("another run is writing it"))?;

        let folder = Self { target, hidden, _lock: lock, exists };
        if folder.gathered().exists() {
            fs::remove_dir_all(folder.gathered())?;
        }
        fs::create_dir(folder.gathered())?;
        keep_as_private_as(&File::open(folder.gathered())?, sources)?;
        Ok(folder)
    }

    fn gathered(&self) -> PathBuf {
        self.hidden.join("kept")
    }

    /// Has `write` fill the file of this `name`, which may have folders before it, and is made from `source`.
    pub fn write(&self, name: &Path, source: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
        let unwritable = |cause| Error::io("write", &self.target.join(name))(cause);
        let path = self.gathered().join(name);
        fs::create_dir_all(parent_of(&path)).map_err(unwritable)?;
        let sources = Vec::from_iter(source.metadata().map(|metadata| Access::of(&metadata)));
        let mut output = Output::create(&path, &sources).map_err(unwritable)?;
        write(output.file())?;
        output.file().sync_data().and_then(|()| output.finish()).map_err(unwritable)
    }

    pub fn finish(self) -> io::Result<()> {
        if !self.exists {
            return fs::rename(self.gathered(), &self.target);
        }
        for entry in fs::read_dir(self.gathered())?.collect::<io::Result<Vec<_>>>()? {
            fs::rename(entry.path(), self.target.join(entry.file_name()))?;
        }
        Ok(())
    }
}

impl Drop for OutputFolder {
    fn drop(&mut self) {
        // If it stays, the next run clears it.
        _ = fs::remove_dir_all(&self.hidden);
    }
}
