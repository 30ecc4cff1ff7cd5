//! The page, which is the part of a file that is checked at a time.

use std::path::Path;

use crate::error::Error;

/// The bytes under one checksum. It is the usual page of memory, so that a check reads no more than its caller would.
pub(super) const PAGE: usize = 4096;

/// The bytes of a page's CRC-32.
pub(super) const CHECKSUM: usize = 4;

/// Starting from the page's number catches a good page in the wrong place.
pub(super) fn page_checksum(number: usize, page: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(number as u32);
    hasher.update(page);
    hasher.finalize()
}

pub(super) fn bad_page(path: &Path, page: usize) -> Error {
    Error::damaged(path, (page * PAGE) as u64, "the page there does not match its checksum")
}
