//! The way between a family's live structs and the frozen types that files hold.

use crate::error::Result;
use crate::storage::{FormatVersion, Stored};

/// A struct that a postings file keeps, as part of its hash functions.
///
/// The struct itself is never serialised, so it may gain and lose fields. Only [`Persist::Frozen`] is.
pub(super) trait Persist: Sized {
    /// Plain data that never changes once it is released. Those of format 1 are in `storage::v1::functions`. A new
    /// family declares its own in its file.
    type Frozen: Stored;

    fn to_frozen(&self) -> Self::Frozen;

    /// The result is only as sound as the file, so whoever loads it checks it against the space.
    fn from_frozen(frozen: Self::Frozen) -> Self;

    /// Its bytes in the format that this release writes.
    fn serialise(&self) -> Result<Vec<u8>> {
        self.to_frozen().to_bytes()
    }

    /// Reads the bytes of a file of this version. A family whose frozen type differs between versions overrides this.
    fn deserialise(bytes: &[u8], version: FormatVersion) -> Option<Self> {
        match version {
            FormatVersion::V1 | FormatVersion::V2 | FormatVersion::V3 => {
                Self::Frozen::from_bytes(bytes).map(Self::from_frozen)
            }
        }
    }
}
