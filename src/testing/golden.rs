//! The golden indexes, on simulated disks.

use std::path::{Path, PathBuf};

use super::disk::Disk;
use crate::storage::FormatVersion;

fn folder_of(version: FormatVersion) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/golden/v{}", version.number()))
}

/// In order, so that a seed means the same on every machine.
pub fn names(version: FormatVersion) -> Vec<String> {
    let entries = std::fs::read_dir(folder_of(version)).unwrap().map(|entry| entry.unwrap());
    let folders = entries.filter(|entry| entry.path().is_dir());
    let mut names = Vec::from_iter(folders.map(|entry| entry.file_name().into_string().unwrap()));
    names.sort();
    names
}

pub fn disk(version: FormatVersion, name: &str) -> Disk {
    Disk::with_files_of(&folder_of(version).join(name))
}
