//! The writer's lock on a real file system, which a forked child does not inherit.
//!
//! A lock of `flock` belongs to an open file, and lasts while any process has that open. A forked child would thus keep
//! the lock of a parent that had died. So each lock's descriptor is listed here, and a child closes them all as it
//! starts.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};

use super::fs::Lock;

/// A slot that any lock may take.
const FREE: RawFd = -1;
/// The slot of a lock that this process only inherited. It stays so, which is how that lock knows.
const INHERITED: RawFd = -2;

/// A list that only grows. It takes no mutex, which another thread might hold at the moment of a fork.
struct Slot {
    descriptor: AtomicI32,
    next: OnceLock<Box<Slot>>,
}

static FIRST_SLOT: Slot = Slot::free();
static HAS_FORK_HANDLER: AtomicBool = AtomicBool::new(false);

impl Slot {
    const fn free() -> Self {
        Self { descriptor: AtomicI32::new(FREE), next: OnceLock::new() }
    }

    fn take(descriptor: RawFd) -> &'static Self {
        let mut slot = &FIRST_SLOT;
        while slot.descriptor.compare_exchange(FREE, descriptor, SeqCst, SeqCst).is_err() {
            slot = slot.next.get_or_init(|| Box::new(Self::free()));
        }
        slot
    }
}

#[allow(unsafe_code)]
extern "C" fn close_inherited_locks() {
    let mut next = Some(&FIRST_SLOT);
    while let Some(slot) = next {
        let descriptor = slot.descriptor.load(SeqCst);
        if descriptor >= 0 {
            slot.descriptor.store(INHERITED, SeqCst);
            // SAFETY: a listed descriptor is open, and its `FileLock` neither uses nor closes it once the slot says
            // that it is inherited. The child has no other thread yet, and `close` may be called after a fork.
            unsafe { libc::close(descriptor) };
        }
        next = slot.next.get().map(Box::as_ref);
    }
}

#[allow(unsafe_code)]
fn install_fork_handler() -> io::Result<()> {
    if HAS_FORK_HANDLER.load(SeqCst) {
        return Ok(());
    }
    // SAFETY: the handler only reads atomics and closes descriptors. If two threads both install it, its second run
    // finds nothing to do.
    match unsafe { libc::pthread_atfork(None, None, Some(close_inherited_locks)) } {
        0 => HAS_FORK_HANDLER.store(true, SeqCst),
        code => return Err(io::Error::from_raw_os_error(code)),
    }
    Ok(())
}

pub(super) struct FileLock {
    /// `None` only while it is being dropped.
    file: Option<fs::File>,
    slot: &'static Slot,
    path: PathBuf,
    /// For a fork by a bare system call, which runs no handlers.
    process: u32,
}

impl FileLock {
    /// Fails with `WouldBlock` if the file is locked already.
    pub fn take(path: &Path) -> io::Result<Self> {
        install_fork_handler()?;
        let file = OpenOptions::new().append(true).create(true).open(path)?;
        let slot = Slot::take(file.as_raw_fd());
        let lock = Self { file: Some(file), slot, path: path.to_owned(), process: std::process::id() };
        if let Some(file) = &lock.file {
            fs2::FileExt::try_lock_exclusive(file)?;
        }
        // A failed build removes its lock file. A lock on a removed file keeps nobody out.
        if lock.is_held()? { Ok(lock) } else { Err(io::ErrorKind::WouldBlock.into()) }
    }

    fn is_inherited(&self) -> bool {
        self.slot.descriptor.load(SeqCst) == INHERITED || self.process != std::process::id()
    }
}

impl Lock for FileLock {
    fn is_held(&self) -> io::Result<bool> {
        let Some(file) = self.file.as_ref().filter(|_| !self.is_inherited()) else { return Ok(false) };
        let named = match fs::metadata(&self.path) {
            Ok(named) => named,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
            Err(error) => return Err(error),
        };
        let own = file.metadata()?;
        Ok(own.dev() == named.dev() && own.ino() == named.ino())
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        let Some(file) = self.file.take() else { return };
        if self.is_inherited() {
            // The lock is the parent's, and the descriptor's number may by now be another file's.
            std::mem::forget(file);
            return;
        }
        if let Err(cause) = fs2::FileExt::unlock(&file) {
            log::warn!("cannot unlock {}: {cause}; closing the file will release it", self.path.display());
        }
        // The slot is freed while the file is still open, so that no child closes a number that has been used again.
        self.slot.descriptor.store(FREE, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_that_cannot_be_looked_at_is_not_taken_for_lost() {
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().join("lock");
        let lock = FileLock::take(&path).unwrap();
        fs::remove_file(&path).unwrap();
        assert!(!lock.is_held().unwrap());
        std::os::unix::fs::symlink(&path, &path).unwrap();
        assert!(lock.is_held().is_err());
    }

    #[test]
    fn a_lock_that_another_process_took_is_not_held() {
        let scratch = tempfile::tempdir().unwrap();
        let mut lock = FileLock::take(&scratch.path().join("lock")).unwrap();
        lock.process += 1;
        assert!(!lock.is_held().unwrap());
        lock.process -= 1;
    }
}
