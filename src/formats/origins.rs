//! From a record's place among all the inputs to its file.

use std::path::{Path, PathBuf};

use super::input::Input;

/// Which file each record of a reading came from.
///
/// ```
/// use nearkin::formats::ReadOptions;
/// # let folder = tempfile::tempdir().unwrap();
/// # let [first, second] = ["a.txt", "b.txt"].map(|name| folder.path().join(name));
///
/// std::fs::write(&first, "one\ntwo\n").unwrap();
/// std::fs::write(&second, "three\nfour\n").unwrap();
/// let mut reader = ReadOptions::new().read([&first, &second]);
/// assert_eq!(reader.by_ref().count(), 4);
/// assert_eq!(reader.origins().unwrap().locate(3), Some((second.as_path(), 1)));
/// ```
#[derive(Clone, Debug)]
pub struct Origins {
    /// Each file, after the number of records up to its end.
    files: Vec<(u64, PathBuf)>,
}

impl Origins {
    pub(super) fn of(inputs: &[Input]) -> Option<Self> {
        if inputs.len() < 2 && inputs.iter().all(|input| input.shard.is_none()) {
            return None;
        }
        let mut end = 0;
        let mut files = Vec::with_capacity(inputs.len());
        for input in inputs {
            end += input.rows.get()?;
            files.push((end, input.path.clone()));
        }
        Some(Self { files })
    }

    /// The file of the record at `row`, and its row there. Both count records from 0, skipped ones included.
    pub fn locate(&self, row: u64) -> Option<(&Path, u64)> {
        let at = self.files.partition_point(|&(end, _)| end <= row);
        let start = at.checked_sub(1).map_or(0, |earlier| self.files[earlier].0);
        self.files.get(at).map(|(_, path)| (path.as_path(), row - start))
    }
}
