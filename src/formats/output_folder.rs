//! Writing a folder of files, so that a run which is killed leaves nothing that looks whole and is not.
//!
//! The files are gathered in a hidden folder, where each has its own name only once it is complete and on the disk.
//! They reach the user's folder when all are.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::output::parent_of;
use crate::error::{Error, Result};

/// What the hidden folder's name starts with.
const HIDDEN: &str = ".nearkin-partial-";
/// What the name of a file ends with while it is written.
const PARTIAL: &str = ".partial";

pub(super) struct OutputFolder {
    target: PathBuf,
    /// It deletes itself, so the files are in a folder within it.
    hidden: TempDir,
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

    pub fn create(path: &Path) -> io::Result<Self> {
        let exists = path.exists();
        let hidden = tempfile::Builder::new().prefix(HIDDEN).tempdir_in(if exists { path } else { parent_of(path) })?;
        // Nothing can be renamed to `new/.`, so the dot is dropped.
        let folder = Self { target: path.components().collect(), hidden, exists };
        fs::create_dir(folder.gathered())?;
        Ok(folder)
    }

    fn gathered(&self) -> PathBuf {
        self.hidden.path().join("kept")
    }

    /// Has `write` fill the file of this `name`, which may have folders before it.
    pub fn write(&self, name: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
        let unwritable = |cause| Error::io("write", &self.target.join(name))(cause);
        let path = self.gathered().join(name);
        fs::create_dir_all(parent_of(&path)).map_err(unwritable)?;

        let mut partial = tempfile::Builder::new()
            .suffix(PARTIAL)
            .make_in(self.hidden.path(), |path| File::create_new(path))
            .map_err(unwritable)?;
        write(partial.as_file_mut())?;
        partial.as_file().sync_data().map_err(unwritable)?;
        partial.persist(path).map_err(|failure| unwritable(failure.error))?;
        Ok(())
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
