//! The real file system.

use std::ffi::OsString;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use memmap2::{Mmap, MmapOptions};

use super::fs::{File, FileSystem, Lock};

pub(crate) struct Os;

impl FileSystem for Os {
    fn create_folder(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        fs::File::open(path)?.sync_all()
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(OpenOptions::new().append(true).create_new(true).open(path)?))
    }

    fn create_scratch(&self, folder: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(tempfile::tempfile_in(folder)?))
    }

    fn open_to_read(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(fs::File::open(path)?))
    }

    fn open_to_append(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(OpenOptions::new().append(true).open(path)?))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Lock>> {
        let file = OpenOptions::new().append(true).create(true).open(path)?;
        fs2::FileExt::try_lock_exclusive(&file)?;
        let lock = Locked { file, path: path.to_owned(), process: std::process::id() };
        // A failed build removes its lock file. A lock on a removed file keeps nobody out.
        if lock.is_held()? { Ok(Box::new(lock)) } else { Err(io::ErrorKind::WouldBlock.into()) }
    }
}

impl File for fs::File {
    fn len(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write_all(bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }

    #[allow(unsafe_code)]
    fn map(&self, len: usize) -> io::Result<Mmap> {
        // SAFETY: only finished files are mapped, within their length, and Nearkin never changes or cuts one.
        // That no other program does is a documented condition of use.
        unsafe { MmapOptions::new().len(len).map(self) }
    }
}

struct Locked {
    file: fs::File,
    path: PathBuf,
    process: u32,
}

impl Lock for Locked {
    fn is_held(&self) -> io::Result<bool> {
        let named = match fs::metadata(&self.path) {
            Ok(named) => named,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
            Err(error) => return Err(error),
        };
        let own = self.file.metadata()?;
        let is_same_file = own.dev() == named.dev() && own.ino() == named.ino();
        Ok(is_same_file && self.process == std::process::id())
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        // A forked child shares the lock: it must neither release it, nor keep it alive after its parent is done.
        if self.process != std::process::id() {
            return;
        }
        if let Err(cause) = fs2::FileExt::unlock(&self.file) {
            log::warn!("cannot unlock {}: {cause}; closing the file will release it", self.path.display());
        }
    }
}
