//! A folder whose files have no names on disk. No other user can open them, and they vanish with the process however
//! it ends.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::Mmap;

use super::fs::{File, FileSystem, Lock};
use super::os::Os;

#[derive(Default)]
pub(super) struct Nameless {
    files: Mutex<HashMap<PathBuf, Arc<fs::File>>>,
}

impl Nameless {
    fn files(&self) -> MutexGuard<'_, HashMap<PathBuf, Arc<fs::File>>> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self, path: &Path) -> io::Result<Arc<fs::File>> {
        self.files().remove(path).ok_or(ErrorKind::NotFound.into())
    }
}

impl FileSystem for Nameless {
    fn create_folder(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }

    fn remove_folder(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_folder(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }

    fn list(&self, _folder: &Path) -> io::Result<Vec<OsString>> {
        Ok(self.files().keys().filter_map(|path| path.file_name()).map(OsString::from).collect())
    }

    fn create(&self, path: &Path, _models: &[PathBuf]) -> io::Result<Box<dyn File>> {
        let file = Arc::new(tempfile::tempfile()?);
        self.files().insert(path.to_owned(), file.clone());
        Ok(Box::new(file))
    }

    fn create_scratch(&self, folder: &Path) -> io::Result<Box<dyn File>> {
        Os.create_scratch(folder)
    }

    fn open_to_read(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.files().get(path).ok_or(ErrorKind::NotFound)?.clone()))
    }

    fn open_to_append(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.open_to_read(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let file = self.take(from)?;
        self.files().insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.take(path).map(drop)
    }

    fn lock(&self, _path: &Path) -> io::Result<Box<dyn Lock>> {
        Ok(Box::new(Uncontested))
    }

    fn spawn(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        Os.spawn(work)
    }

    fn wait(&self, sleep: &dyn Fn()) {
        sleep();
    }
}

struct Uncontested;

impl Lock for Uncontested {
    fn is_held(&self) -> io::Result<bool> {
        Ok(true)
    }
}

/// Reads leave the shared position at the end, where each append wants it.
impl File for Arc<fs::File> {
    fn len(&self) -> io::Result<u64> {
        File::len(&**self)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        (&**self).write_all(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn map(&self, len: usize) -> io::Result<Mmap> {
        File::map(&**self, len)
    }
}
