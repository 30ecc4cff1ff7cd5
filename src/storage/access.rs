//! Who may read and write a file, so that what is made from private data is private too.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Access {
    mode: u32,
    owner: u32,
    group: u32,
}

impl Access {
    pub fn of(metadata: &Metadata) -> Self {
        Self { mode: metadata.mode() & 0o7777, owner: metadata.uid(), group: metadata.gid() }
    }

    /// For a copy of `source`: it lets in nobody whom that keeps out. Its owner keeps every right.
    pub fn narrowed_to(self, source: Self) -> Self {
        let allowed = if self.group == source.group { source.mode } else { without_group(source.mode) };
        Self { mode: self.mode & (allowed | !(GROUP | OTHERS)), ..self }
    }

    /// The same, but that whoever may read may also search, as a folder made from a file must allow.
    #[cfg(feature = "formats")]
    pub fn searchable(self) -> Self {
        Self { mode: self.mode | (self.mode & 0o444) >> 2, ..self }
    }

    /// The same, but that the owner may write, as the writer of a new file must.
    pub fn writable(self) -> Self {
        Self { mode: self.mode | 0o600, ..self }
    }

    /// Only root can give a file away, and only a member can give it to a group. Where the group cannot be kept, its
    /// rights do not pass to another.
    pub fn give_to(self, file: &File) -> io::Result<()> {
        let now = Self::of(&file.metadata()?);
        let is_given = |owner| fchown(file, owner, Some(self.group)).is_ok();
        let has_group =
            (now.owner != self.owner && is_given(Some(self.owner))) || now.group == self.group || is_given(None);
        let mode = if has_group { self.mode } else { without_group(self.mode) };
        if mode == now.mode { Ok(()) } else { file.set_permissions(Permissions::from_mode(mode)) }
    }
}

/// The group may do no more than anyone may.
fn without_group(mode: u32) -> u32 {
    mode & (!GROUP | (mode & OTHERS) << 3)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_admits_only_those_whom_its_source_admits() {
        let access = |mode, group| Access { mode, owner: 1, group };
        let copy = |mode, group| access(0o664, 1).narrowed_to(access(mode, group)).mode;
        assert_eq!([copy(0o400, 1), copy(0o640, 1), copy(0o777, 1)], [0o600, 0o640, 0o664]);
        assert_eq!([copy(0o660, 2), copy(0o664, 2)], [0o600, 0o644]);
    }
}
