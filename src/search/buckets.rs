//! A segment's postings, with the functions that lead into them.

use std::sync::OnceLock;

use super::calibration::Calibration;
use crate::error::Result;
use crate::family::{Family, Hashing};
use crate::metric::Space;
use crate::storage::{Postings, Stored};

pub(crate) struct Buckets {
    pub postings: Postings,
    family: Family,
    /// Read by the first query, so that opening takes the same time at any size.
    hashing: OnceLock<Box<dyn Hashing>>,
    pub(super) calibration: Calibration,
}

impl Buckets {
    /// `None` if the calibration is malformed. An empty one stands for none.
    pub fn new(postings: Postings, family: Family, calibration: &[u8]) -> Option<Self> {
        let calibration =
            if calibration.is_empty() { Calibration::default() } else { Stored::from_bytes(calibration)? };
        Some(Self { postings, family, hashing: OnceLock::new(), calibration })
    }

    pub fn uncalibrated(postings: Postings, family: Family) -> Self {
        Self { postings, family, hashing: OnceLock::new(), calibration: Calibration::default() }
    }

    pub fn encode_calibration(&self) -> Result<Vec<u8>> {
        if self.calibration.levels.is_empty() { Ok(Vec::new()) } else { self.calibration.to_bytes() }
    }

    pub fn hashing(&self, space: &Space) -> Result<&dyn Hashing> {
        if let Some(hashing) = self.hashing.get() {
            return Ok(&**hashing);
        }
        let postings = &self.postings;
        let hashing = (self.family.load(postings.functions()?, space))
            .filter(|hashing| hashing.tables() == postings.tables() && hashing.sketch_words() + 1 == postings.words())
            .ok_or_else(|| postings.malformed_functions())?;
        Ok(&**self.hashing.get_or_init(|| hashing))
    }
}
