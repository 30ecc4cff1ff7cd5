//! Checking every byte of a paged file, of whatever kind.

use byteorder::{ByteOrder, LittleEndian};

use super::footer::Footer;
use super::page::{CHECKSUM, PAGE, bad_page, page_checksum};
use super::{FileEntry, Folder};
use crate::error::{Error, Result};

/// The bytes read at once: enough that system calls cost little, and few enough to stay in the CPU's cache.
const RUN: usize = 256 * PAGE;

/// Uses plain reads, so that a failing disk gives an error and not a signal.
/// `advance` is told of each run of bytes that has passed.
pub(crate) fn verify_pages(
    folder: &Folder,
    entry: FileEntry,
    mut advance: impl FnMut(usize) -> Result<()>,
) -> Result<()> {
    let mut file = folder.open(entry.kind, entry.number)?;
    let footer = Footer::read(&mut file, entry)?;
    let header = entry.kind.header(footer.version()?);
    let body_len = footer.body_len;

    let mut pages = Vec::new();
    let mut checksums = Vec::new();
    let mut checksums_hasher = crc32fast::Hasher::new();
    for start in (0..body_len).step_by(RUN) {
        let first_page = start / PAGE;
        pages.resize(RUN.min(body_len - start), 0);
        checksums.resize(CHECKSUM * pages.len().div_ceil(PAGE), 0);
        file.read_at(start as u64, &mut pages)?;
        file.read_at((body_len + CHECKSUM * first_page) as u64, &mut checksums)?;
        checksums_hasher.update(&checksums);

        for (at, (page, stored)) in pages.chunks(PAGE).zip(checksums.chunks(CHECKSUM)).enumerate() {
            if page_checksum(first_page + at, page) != LittleEndian::read_u32(stored) {
                return Err(bad_page(&file.path, first_page + at));
            }
        }
        if start == 0 && !pages.starts_with(&header) {
            return Err(Error::damaged(&file.path, 0, "its header and its footer give different kinds or versions"));
        }
        advance(pages.len())?;
    }

    if checksums_hasher.finalize() != footer.checksums_checksum {
        return Err(Error::damaged(&file.path, body_len as u64, "its page checksums are those of another file"));
    }
    Ok(())
}
