//! Writing to a path that is the user's: what is there keeps its mode, its owner and its links, and may be a pipe.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Seek};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::storage::Access;

/// Linux gives up on a chain of links after as many.
const MOST_LINKS: usize = 40;

/// A file that reaches its path only when it is whole. Until then it has no name, so a kill leaves nothing.
pub struct Output {
    /// The path, with its links followed.
    target: PathBuf,
    scratch: File,
    delivery: Delivery,
}

#[derive(Clone, Copy, PartialEq)]
enum Delivery {
    /// The scratch file takes the name, in one step.
    Rename,
    /// Its bytes replace those of the file, which a rename would part from its other names or from its owner.
    Overwrite,
    /// Its bytes go to a pipe, a device, or a file that the shell has opened.
    Append,
}

impl Output {
    pub fn create(path: &Path, sources: &[Access]) -> io::Result<Self> {
        let target = follow_links(path)?;
        let existing = match fs::metadata(&target) {
            Ok(metadata) => metadata,
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                let scratch = nameless_in(parent_of(&target))?;
                keep_as_private_as(&scratch, sources)?;
                return Ok(Self { target, scratch, delivery: Delivery::Rename });
            }
            Err(cause) => return Err(cause),
        };
        if !existing.is_file() || is_descriptor(&target) {
            return Ok(Self { target, scratch: tempfile::tempfile()?, delivery: Delivery::Append });
        }
        // One may be allowed to write a file, but not its folder.
        let stand_in = nameless_in(parent_of(&target))
            .ok()
            .filter(|it| existing.nlink() == 1 && make_alike(it, &existing).is_ok());
        Ok(match stand_in {
            Some(scratch) => Self { target, scratch, delivery: Delivery::Rename },
            None => Self { target, scratch: tempfile::tempfile()?, delivery: Delivery::Overwrite },
        })
    }

    pub fn file(&mut self) -> &mut File {
        &mut self.scratch
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.delivery == Delivery::Rename {
            // Without a sync, a power cut could leave an empty file in place of an input.
            if self.target.exists() {
                self.scratch.sync_data()?;
            }
            named(&self.scratch, parent_of(&self.target))?.persist(&self.target)?;
            return Ok(());
        }

        let appends = self.delivery == Delivery::Append;
        let mut file = OpenOptions::new().write(true).append(appends).open(&self.target)?;
        self.scratch.rewind()?;
        let copied = io::copy(&mut self.scratch, &mut file);
        if appends {
            return copied.map(drop);
        }
        // The file may have been the input, so the only whole copy must not be lost.
        if let Err(cause) = copied.and_then(|len| file.set_len(len)).and_then(|()| file.sync_data()) {
            let (_, kept) = named(&self.scratch, &std::env::temp_dir())?.keep()?;
            return Err(io::Error::new(cause.kind(), format!("{cause}; the whole output is in {}", kept.display())));
        }
        Ok(())
    }
}

/// With the mode of any new file.
fn nameless_in(folder: &Path) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    if let Ok(file) = OpenOptions::new().read(true).write(true).custom_flags(libc::O_TMPFILE).open(folder) {
        return Ok(file);
    }
    let create = |path: &Path| OpenOptions::new().read(true).write(true).create_new(true).mode(0o666).open(path);
    Ok(tempfile::Builder::new().make_in(folder, create)?.into_file())
}

/// Gives the file a name in the folder; or, where the system cannot, a copy of it.
fn named(mut file: &File, folder: &Path) -> io::Result<NamedTempFile<()>> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let own_path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    tempfile::Builder::new().make_in(folder, |path| {
        if linkat(CWD, &own_path, CWD, path, AtFlags::SYMLINK_FOLLOW).is_ok() {
            return Ok(());
        }
        let mut copy = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
        file.rewind().and_then(|()| io::copy(&mut file, &mut copy))?;
        Access::of(&file.metadata()?).give_to(&copy).and_then(|()| copy.sync_data())
    })
}

/// Keeps out of a new file or folder whom any of its sources keeps out.
pub fn keep_as_private_as(file: &File, sources: &[Access]) -> io::Result<()> {
    let own = Access::of(&file.metadata()?);
    sources.iter().fold(own, |own, &source| own.narrowed_to(source.searchable())).give_to(file)
}

/// The parent of a bare name is the empty path, which cannot be opened.
pub fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Unlike `canonicalize`, it also follows a link to what does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        if is_descriptor(&path) || !path.is_symlink() {
            return Ok(path);
        }
        path = parent_of(&path).join(fs::read_link(&path)?);
    }
    Err(io::Error::other("its links lead in a circle"))
}

/// Whether it names a file that is open already, as `/dev/stdout` leads to one.
fn is_descriptor(path: &Path) -> bool {
    path.starts_with("/dev/fd") || path.starts_with("/proc")
}

fn make_alike(file: &File, model: &Metadata) -> io::Result<()> {
    fchown(file, Some(model.uid()), Some(model.gid()))?;
    file.set_permissions(model.permissions())
}
