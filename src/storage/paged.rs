//! Reading a paged file: a body of sections, a checksum for each of its pages, and a footer.
//!
//! All but the manifest and the log are paged files. No byte of the body is handed out before its page has been
//! checked, once for the life of the map.
//!
//! When a page is not in memory, the system reads megabytes around it. That suits a pass over the file, but not a
//! query, which wants a few pages from all over. So a large file has a second map, without read-ahead, and a query
//! [requests](PagedFile::request) all the pages of a step before it waits for any.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use byteorder::{ByteOrder, LittleEndian};
use memmap2::{Advice, Mmap};

use super::fs::Handle;
use super::{FileKind, Folder, Stored};
use crate::error::{Error, Result};

pub(super) const PAGE: usize = 4096;
/// Aligned writes of this size let Linux cache the file in huge pages, which a map then uses as they are.
pub(super) const WRITE_SIZE: usize = 2 << 20;
/// The footer ends with the body's length and the checksum of the page checksums.
pub(super) const TRAILER: usize = 12;
/// A smaller file is soon in memory whole, which serves its queries best.
const SCATTERED_FROM: u64 = 32 << 20;
/// The system may cut a request down to its read-ahead, which is seldom less than this.
const LONGEST_REQUEST: usize = 128 << 10;

/// How a manifest names a paged file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(crate) struct FileEntry {
    pub number: u64,
    pub length: u64,
    pub footer_length: u32,
    /// Covers the footer, which covers the page checksums, which cover the body.
    pub footer_checksum: u32,
}

/// A range of the body. It starts at a multiple of 64.
#[derive(Clone, Copy, Debug, Default, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub(super) struct Section {
    pub offset: u64,
    pub len: u64,
}

/// Starting from the page's number catches a good page in the wrong place.
pub(super) fn page_checksum(number: usize, page: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(number as u32);
    hasher.update(page);
    hasher.finalize()
}

struct Footer {
    layout: Vec<u8>,
    body_len: usize,
    checksums_checksum: u32,
}

impl Footer {
    fn read(file: &mut Handle, entry: FileEntry) -> Result<Self> {
        let (found, expected) = (file.len()?, entry.length);
        if found != expected {
            let reason = format!("it has {found} bytes instead of {expected}");
            return Err(Error::damaged(&file.path, found.min(expected), reason));
        }
        let start = found.saturating_sub(entry.footer_length.into());
        let mut bytes = vec![0; (found - start) as usize];
        file.read_at(start, &mut bytes)?;
        if bytes.len() < TRAILER || crc32fast::hash(&bytes) != entry.footer_checksum {
            return Err(Error::damaged(&file.path, start, "its footer's checksum does not match"));
        }
        let trailer = bytes.split_off(bytes.len() - TRAILER);
        let body_len = LittleEndian::read_u64(&trailer);
        if body_len.checked_add(4 * body_len.div_ceil(PAGE as u64)) != Some(start) {
            return Err(Error::damaged(&file.path, start, "its footer is malformed"));
        }
        let checksums_checksum = LittleEndian::read_u32(&trailer[8..]);
        Ok(Self { layout: bytes, body_len: body_len as usize, checksums_checksum })
    }
}

pub(super) struct PagedFile {
    map: Mmap,
    /// The same bytes, without read-ahead.
    scattered: Option<Mmap>,
    body_len: usize,
    /// A bit for each page that has passed its check.
    checked: Box<[AtomicU64]>,
    path: PathBuf,
    entry: FileEntry,
}

impl PagedFile {
    /// Maps the file and returns the layout in its footer, touching nothing else.
    pub fn open<Layout: Stored>(folder: &Folder, kind: FileKind, entry: FileEntry) -> Result<(Self, Layout)> {
        let mut file = folder.open(kind, entry.number)?;
        let Footer { layout, body_len, .. } = Footer::read(&mut file, entry)?;
        let map = || file.file.map(entry.length as usize);
        let scattered = || map().and_then(|map| map.advise(Advice::Random).map(|()| map));
        let scattered = (entry.length >= SCATTERED_FROM).then(scattered).transpose();
        let (map, scattered) = map().and_then(|map| Ok((map, scattered?))).map_err(Error::io("map", &file.path))?;
        let checked = bytemuck::zeroed_slice_box(body_len.div_ceil(64 * PAGE));
        let file = Self { map, scattered, body_len, checked, path: file.path, entry };
        let layout = Layout::from_bytes(&layout).ok_or_else(|| file.malformed_footer())?;
        Ok((file, layout))
    }

    pub fn entry(&self) -> FileEntry {
        self.entry
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn section(&self, section: Section) -> Result<&[u8]> {
        self.read(section, 0..section.len as usize)
    }

    /// Copies the file, checking each page on the way, and syncs the copy.
    pub fn copy_to(&self, folder: &Folder, kind: FileKind, number: u64) -> Result<FileEntry> {
        let (mut copy, body) = (folder.create(kind, number)?, Section { offset: 0, len: self.body_len as u64 });
        for start in (0..self.body_len).step_by(WRITE_SIZE) {
            copy.append(self.read(body, start..self.body_len.min(start + WRITE_SIZE))?)?;
        }
        copy.append(&self.map[self.body_len..])?;
        copy.sync()?;
        Ok(FileEntry { number, ..self.entry })
    }

    /// A section that has been read whole before.
    pub fn checked(&self, section: Section) -> &[u8] {
        self.map.get(section.offset as usize..).and_then(|rest| rest.get(..section.len as usize)).unwrap_or_default()
    }

    /// The bytes at `range` within `section`.
    #[inline]
    pub fn read(&self, section: Section, range: Range<usize>) -> Result<&[u8]> {
        Requested { file: self, map: &self.map, range: self.locate(section, range)?, is_checked: false }.take()
    }

    /// Starts to bring the bytes at `range` within `section` from the disk, if they may not be in memory.
    #[inline]
    pub fn request(&self, section: Section, range: Range<usize>, page_cache: PageCache) -> Result<Requested<'_>> {
        let range = self.locate(section, range)?;
        let is_checked = pages(&range).all(|page| self.is_checked(page));
        if let Some(map) = self.scattered.as_ref().filter(|_| !is_checked || page_cache == PageCache::Doubtful) {
            self.start_reading(map, range.clone())?;
        }
        Ok(Requested { file: self, map: self.scattered.as_ref().unwrap_or(&self.map), range, is_checked })
    }

    #[cold]
    fn start_reading(&self, map: &Mmap, range: Range<usize>) -> Result<()> {
        let ask = |start: usize| map.advise_range(Advice::WillNeed, start, LONGEST_REQUEST.min(range.end - start));
        range.clone().step_by(LONGEST_REQUEST).try_for_each(ask).map_err(Error::io("read", &self.path))
    }

    /// From a range of a section to one of the file.
    #[inline]
    fn locate(&self, section: Section, range: Range<usize>) -> Result<Range<usize>> {
        let end = (section.offset as usize).saturating_add(range.end);
        if range.start > range.end || range.end > section.len as usize || end > self.body_len {
            return Err(self.malformed(section));
        }
        Ok(end - range.len()..end)
    }

    #[inline]
    fn is_checked(&self, page: usize) -> bool {
        self.checked[page / 64].load(Relaxed) >> (page % 64) & 1 == 1
    }

    /// The values at `range` in a section that is an array of them.
    #[inline]
    pub fn array<T: bytemuck::Pod>(&self, section: Section, range: Range<usize>) -> Result<&[T]> {
        let size = size_of::<T>();
        let bytes = self.read(section, range.start.saturating_mul(size)..range.end.saturating_mul(size))?;
        bytemuck::try_cast_slice(bytes).map_err(|_| self.malformed(section))
    }

    #[inline]
    pub fn value<T: bytemuck::Pod>(&self, section: Section, index: usize) -> Result<T> {
        Ok(self.array(section, index..index.saturating_add(1))?[0])
    }

    /// The first index in `range` whose value is not `before` the one sought. Only the pages visited are checked.
    pub fn partition_point<T: bytemuck::Pod>(
        &self,
        section: Section,
        mut range: Range<usize>,
        before: impl Fn(T) -> bool,
    ) -> Result<usize> {
        while !range.is_empty() {
            let middle = range.start + range.len() / 2;
            range = if before(self.value(section, middle)?) { middle + 1..range.end } else { range.start..middle };
        }
        Ok(range.start)
    }

    #[cold]
    fn check(&self, map: &[u8], page: usize) -> Result<()> {
        let bytes = &map[page * PAGE..self.body_len.min((page + 1) * PAGE)];
        if page_checksum(page, bytes) != LittleEndian::read_u32(&self.map[self.body_len + 4 * page..]) {
            return Err(bad_page(&self.path, page));
        }
        // The bit guards no other memory: a thread that misses it only checks the page again.
        self.checked[page / 64].fetch_or(1 << (page % 64), Relaxed);
        Ok(())
    }

    #[cold]
    pub fn malformed(&self, section: Section) -> Error {
        Error::damaged(&self.path, section.offset, "the section that starts there is malformed")
    }

    pub fn malformed_footer(&self) -> Error {
        Error::damaged(&self.path, self.entry.length - u64::from(self.entry.footer_length), "its footer is malformed")
    }
}

/// Whether pages that were read before are taken to be in memory still.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum PageCache {
    #[default]
    Warm,
    /// Reads have been slow, so the index may be larger than memory.
    Doubtful,
}

/// Bytes that are in memory, or on their way.
#[derive(Clone)]
pub(crate) struct Requested<'a> {
    file: &'a PagedFile,
    map: &'a [u8],
    range: Range<usize>,
    is_checked: bool,
}

impl<'a> Requested<'a> {
    /// Where the bytes lie. They are unchecked, so this is only for prefetching.
    #[inline]
    pub fn place(&self) -> &'a [u8] {
        &self.map[self.range.clone()]
    }

    /// Waits for the bytes, and checks them.
    #[inline]
    pub fn take(&self) -> Result<&'a [u8]> {
        if !self.is_checked {
            for page in pages(&self.range).filter(|&page| !self.file.is_checked(page)) {
                self.file.check(self.map, page)?;
            }
        }
        Ok(self.place())
    }
}

#[inline]
fn pages(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / PAGE..bytes.end.div_ceil(PAGE)
}

fn bad_page(path: &Path, page: usize) -> Error {
    Error::damaged(path, (page * PAGE) as u64, "the page there does not match its checksum")
}

/// Checks every byte of a paged file with plain reads, so that a failing disk gives an error and not a signal.
/// `advance` is told of each run of bytes that has passed.
pub(crate) fn verify_pages(
    folder: &Folder,
    (kind, entry): (FileKind, FileEntry),
    mut advance: impl FnMut(usize) -> Result<()>,
) -> Result<()> {
    const RUN: usize = 256 * PAGE;
    let mut file = folder.open(kind, entry.number)?;
    let Footer { body_len, checksums_checksum, .. } = Footer::read(&mut file, entry)?;
    let (mut pages, mut checksums, mut hasher) = (Vec::new(), Vec::new(), crc32fast::Hasher::new());
    for start in (0..body_len).step_by(RUN) {
        pages.resize(RUN.min(body_len - start), 0);
        checksums.resize(4 * pages.len().div_ceil(PAGE), 0);
        file.read_at(start as u64, &mut pages)?;
        file.read_at((body_len + start / PAGE * 4) as u64, &mut checksums)?;
        hasher.update(&checksums);
        for ((number, page), stored) in (start / PAGE..).zip(pages.chunks(PAGE)).zip(checksums.chunks(4)) {
            if page_checksum(number, page) != LittleEndian::read_u32(stored) {
                return Err(bad_page(&file.path, number));
            }
        }
        advance(pages.len())?;
    }
    if hasher.finalize() != checksums_checksum {
        return Err(Error::damaged(&file.path, body_len as u64, "its page checksums are those of another file"));
    }
    Ok(())
}
