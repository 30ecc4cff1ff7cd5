//! A segment's links, with the functions that lead into them.

use std::ops::Range;
use std::sync::OnceLock;

use super::calibration::Calibration;
use crate::error::Result;
use crate::family::Coder;
use crate::metric::Space;
use crate::storage::{LinkTables, LinksFile};

pub(crate) struct Links {
    pub file: LinksFile,
    /// Read by the first query, so that opening takes the same time at any size.
    layout: OnceLock<LinkLayout>,
    pub calibration: Calibration,
    /// As the manifest has it.
    pub stored_calibration: Vec<u8>,
}

pub(crate) struct LinkLayout {
    pub coder: Coder,
    /// The positions of each.
    pub buckets: Vec<Range<u32>>,
    pub tables: LinkTables,
}

impl Links {
    /// `None` if the calibration is malformed. An empty one stands for none.
    pub fn new(file: LinksFile, stored_calibration: &[u8]) -> Option<Self> {
        let calibration = Calibration::decode(stored_calibration, file.file().version())?;
        Some(Self { calibration, stored_calibration: stored_calibration.to_vec(), ..Self::uncalibrated(file) })
    }

    pub fn uncalibrated(file: LinksFile) -> Self {
        Self { file, layout: OnceLock::new(), calibration: Calibration::default(), stored_calibration: Vec::new() }
    }

    pub fn layout(&self, space: &Space) -> Result<&LinkLayout> {
        if let Some(layout) = self.layout.get() {
            return Ok(layout);
        }
        let coder = Coder::load(self.file.functions()?, self.file.file().version(), space);
        let coder = coder.ok_or_else(|| self.file.malformed())?;
        let (buckets, tables) = self.file.tables(coder.entry_words(), coder.node_words())?;
        if buckets.len() != coder.buckets() {
            return Err(self.file.malformed());
        }
        Ok(self.layout.get_or_init(|| LinkLayout { coder, buckets, tables }))
    }
}
