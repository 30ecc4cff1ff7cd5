//! The pages of a file, brought in by plain reads. A bad sector then gives an error, where through a map it is a
//! signal.

use std::ops::Range;

use byteorder::{ByteOrder, LittleEndian};
use elsa::sync::FrozenMap;

use super::page::{CHECKSUM, PAGE, bad_page, page_checksum};
use super::{FileEntry, Folder};
use crate::error::Result;

/// Aligned as the sections within it are.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Page([u8; PAGE]);

/// What has been read stays in memory for as long as this does.
pub(super) struct PageCopies {
    /// The file is opened for each read, since an index may have more files than a process may have open.
    folder: Folder,
    entry: FileEntry,
    body_len: usize,
    runs: FrozenMap<Range<usize>, Box<[Page]>>,
}

impl PageCopies {
    pub fn new(folder: &Folder, entry: FileEntry, body_len: usize) -> Self {
        Self { folder: folder.clone(), entry, body_len, runs: FrozenMap::new() }
    }

    /// The bytes at `range`, which lies within the body, once their pages have been checked.
    #[cold]
    pub fn read(&self, range: Range<usize>) -> Result<&[u8]> {
        let pages = range.start / PAGE..range.end.div_ceil(PAGE);
        let start = range.start - pages.start * PAGE;
        let run = match self.runs.get(&pages) {
            Some(run) => run,
            None => self.runs.insert(pages.clone(), self.read_pages(pages)?),
        };
        Ok(&bytemuck::cast_slice(run)[start..][..range.len()])
    }

    fn read_pages(&self, pages: Range<usize>) -> Result<Box<[Page]>> {
        let mut run: Box<[Page]> = bytemuck::zeroed_slice_box(pages.len());
        let len = self.body_len.min(pages.end * PAGE) - pages.start * PAGE;
        let bytes = &mut bytemuck::cast_slice_mut(&mut run)[..len];
        let mut checksums = vec![0; CHECKSUM * pages.len()];

        let mut file = self.folder.open(self.entry.kind, self.entry.number)?;
        file.read_at((pages.start * PAGE) as u64, bytes)?;
        file.read_at((self.body_len + CHECKSUM * pages.start) as u64, &mut checksums)?;
        for ((number, page), stored) in pages.zip(bytes.chunks(PAGE)).zip(checksums.chunks(CHECKSUM)) {
            if page_checksum(number, page) != LittleEndian::read_u32(stored) {
                return Err(bad_page(&file.path, number));
            }
        }
        Ok(run)
    }
}
