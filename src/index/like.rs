//! Copying the settings of an index.

use std::io::Read;
use std::path::Path;

use super::Index;
use crate::error::{Error, Result};
use crate::settings::Settings;

/// Only their stop words can make settings long. A longer file is something else, and is not read into memory.
const MOST_BYTES: u64 = 16 << 20;

impl Settings {
    /// Those of the index at `path`, or those that [`Settings::to_json`] wrote to the file there.
    pub fn like(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if path.is_dir() {
            return Ok(Index::open(path)?.settings());
        }
        let mut json = Vec::new();
        let file = std::fs::File::open(path).map_err(Error::io("open", path))?;
        file.take(MOST_BYTES).read_to_end(&mut json).map_err(Error::io("read", path))?;
        Self::from_json(&String::from_utf8_lossy(&json))
            .map_err(|error| Error::BadOption(format!("{}: {error}", path.display())))
    }
}
