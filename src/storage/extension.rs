//! Tagged values by which a later release adds to a manifest or a footer without a new version of the format.

use std::path::Path;

use super::version::newer_feature;
use crate::error::Result;

/// In a manifest: the payload fields of records that are gone, as JSON.
pub(crate) const FORMER_FIELDS: &str = "former-fields";

/// In a segment of a manifest: the calibration of its links.
pub(crate) const LINK_CALIBRATION: &str = "link-calibration";

/// In a postings file, with an empty section: each line of codes is arranged by byte.
pub(super) const BY_BYTE: &str = "by-byte";

/// In a postings file of sets or texts: a Bloom filter of each row's elements.
pub(super) const BLOOMS: &str = "blooms";

/// The tags that this release understands. A tag means the same wherever it stands, and for good.
const KNOWN_TAGS: &[&str] = &[FORMER_FIELDS, LINK_CALIBRATION, BY_BYTE, BLOOMS];

/// A field of a manifest, whose value is bytes; or an extra section of a paged file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Extension<T = Vec<u8>> {
    pub tag: String,
    /// Whether a release that does not know the tag must refuse the index. If not, it passes over the value.
    pub is_required: bool,
    pub value: T,
}

impl<T> Extension<T> {
    pub fn is_known(&self) -> bool {
        KNOWN_TAGS.contains(&self.tag.as_str())
    }

    /// Refuses the file at `path`, which holds this, if it cannot be read rightly without it.
    pub(super) fn check_understood(&self, path: &Path) -> Result<()> {
        if self.is_required && !self.is_known() {
            return Err(newer_feature(path, format!("the extension {}", self.tag.escape_debug())));
        }
        Ok(())
    }
}
