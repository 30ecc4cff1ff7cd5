//! The real file system.

use std::ffi::OsString;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use memmap2::{Mmap, MmapOptions};

use super::access::Access;
use super::fs::{File, FileSystem, Lock};
use super::os_lock::FileLock;

pub(crate) struct Os;

/// A system that has none, or cannot spare one, goes on with small pages.
#[allow(unsafe_code)]
pub(super) fn ask_for_huge_page(_mapped: &[u8]) {
    #[cfg(target_os = "linux")]
    {
        // From Linux 6.1. `libc` has the name only for glibc.
        const MADV_COLLAPSE: libc::c_int = 25;
        // SAFETY: the range is mapped while it is borrowed, and this advice leaves its contents as they are.
        unsafe { libc::madvise(_mapped.as_ptr().cast_mut().cast(), _mapped.len(), MADV_COLLAPSE) };
    }
}

impl FileSystem for Os {
    fn create_folder(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        match (fs::File::open(path), path.parent()) {
            // A folder that may be entered but not listed cannot be opened. It is synced through the one within it.
            (Err(cause), Some(within)) if cause.kind() == io::ErrorKind::PermissionDenied && path.ends_with("..") => {
                sync_file_system(within)
            }
            (folder, _) => folder?.sync_all(),
        }
    }

    fn spawn(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        std::thread::Builder::new().name("nearkin-merge".into()).spawn(work).map(drop)
    }

    fn wait(&self, sleep: &dyn Fn()) {
        sleep();
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn create(&self, path: &Path, models: &[PathBuf]) -> io::Result<Box<dyn File>> {
        let mut options = OpenOptions::new();
        options.append(true).create_new(true);
        let Some(model) = models.iter().find_map(|model| fs::metadata(model).ok()) else {
            return Ok(Box::new(options.open(path)?));
        };
        // It starts private, since whoever opened it before it had its mode could go on reading.
        let file = options.mode(0o600).open(path)?;
        if let Err(cause) = Access::of(&model).writable().give_to(&file) {
            log::debug!("{} keeps the mode that its file system gave it: {cause}", path.display());
        }
        Ok(Box::new(file))
    }

    fn narrow_access(&self, path: &Path, model: &Path) -> io::Result<()> {
        if !path.exists() || !model.exists() {
            return Ok(());
        }
        let file = fs::File::open(path)?;
        Access::of(&file.metadata()?).narrowed_to(Access::of(&fs::metadata(model)?)).give_to(&file)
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
        Ok(Box::new(FileLock::take(path)?))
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

/// Makes all that has been written to the file system of `folder` durable.
#[allow(unsafe_code)]
fn sync_file_system(folder: &Path) -> io::Result<()> {
    let folder = fs::File::open(folder)?;
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and the call touches no memory.
    if unsafe { libc::syncfs(std::os::fd::AsRawFd::as_raw_fd(&folder)) } != 0 {
        return Err(io::Error::last_os_error());
    }
    #[cfg(not(target_os = "linux"))]
    // SAFETY: the call takes no arguments, and touches no memory.
    unsafe {
        libc::sync();
    }
    folder.sync_all()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    /// No test can see a sync take effect. But Linux refuses to sync these, which shows that it was asked to.
    #[test]
    fn syncs_reach_the_system() {
        let mut device = Os.open_to_append(Path::new("/dev/null")).unwrap();
        assert_eq!(device.sync().unwrap_err().kind(), io::ErrorKind::InvalidInput);
        assert_eq!(Os.sync_folder(Path::new("/proc")).unwrap_err().kind(), io::ErrorKind::InvalidInput);
        assert_eq!(sync_file_system(Path::new("/proc")).unwrap_err().kind(), io::ErrorKind::InvalidInput);
        sync_file_system(Path::new("/dev")).unwrap();

        let scratch = tempfile::tempdir().unwrap();
        assert!(Os.sync_folder(&scratch.path().join("absent")).is_err());
    }
}
