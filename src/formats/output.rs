//! Writing to a path that is the user's: what is there keeps its mode, its owner and its links, and may be a pipe.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Seek};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// The mode of any new file, before the umask. A scratch file would otherwise be private to its owner.
const NEW_MODE: u32 = 0o666;
/// Linux gives up on a chain of links after as many.
const MOST_LINKS: usize = 40;

/// A file that is written apart, and reaches its path only when it is whole.
pub(super) struct Output {
    /// The path, with its links followed.
    target: PathBuf,
    scratch: NamedTempFile,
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
    pub fn create(path: &Path) -> io::Result<Self> {
        let target = follow_links(path)?;
        let existing = match fs::metadata(&target) {
            Ok(metadata) => metadata,
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                let mode = Permissions::from_mode(NEW_MODE);
                let scratch = tempfile::Builder::new().permissions(mode).tempfile_in(parent_of(&target))?;
                return Ok(Self { target, scratch, delivery: Delivery::Rename });
            }
            Err(cause) => return Err(cause),
        };
        if !existing.is_file() || is_descriptor(&target) {
            return Ok(Self { target, scratch: NamedTempFile::new()?, delivery: Delivery::Append });
        }

        let scratch = match NamedTempFile::new_in(parent_of(&target)) {
            // One may be allowed to write a file, but not its folder.
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                return Ok(Self { target, scratch: NamedTempFile::new()?, delivery: Delivery::Overwrite });
            }
            outcome => outcome?,
        };
        let can_stand_in = existing.nlink() == 1 && make_alike(scratch.as_file(), &existing).is_ok();
        Ok(Self { target, scratch, delivery: if can_stand_in { Delivery::Rename } else { Delivery::Overwrite } })
    }

    pub fn file(&mut self) -> &mut File {
        self.scratch.as_file_mut()
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.delivery == Delivery::Rename {
            // Without a sync, a power cut could leave an empty file in place of an input.
            if self.target.exists() {
                self.scratch.as_file().sync_data()?;
            }
            self.scratch.persist(&self.target)?;
            return Ok(());
        }

        let appends = self.delivery == Delivery::Append;
        let mut file = OpenOptions::new().write(true).append(appends).open(&self.target)?;
        self.scratch.rewind()?;
        let copied = io::copy(self.scratch.as_file_mut(), &mut file);
        if appends {
            return copied.map(drop);
        }
        // The file may have been the input, so the only whole copy must not be lost.
        if let Err(cause) = copied.and_then(|len| file.set_len(len)).and_then(|()| file.sync_data()) {
            let (_, kept) = self.scratch.keep()?;
            return Err(io::Error::new(cause.kind(), format!("{cause}; the whole output is in {}", kept.display())));
        }
        Ok(())
    }
}

/// The parent of a bare name is the empty path, which cannot be opened.
pub(super) fn parent_of(path: &Path) -> &Path {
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
