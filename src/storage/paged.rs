//! Reading a paged file: a body of sections, a checksum for each of its pages, and a footer.
//!
//! All but the manifest and the log are paged files. No byte of the body is handed out before its page has been
//! checked, once for the life of the map.
//!
//! When a page is not in memory, the system reads megabytes around it. That suits a pass over the file, but not a
//! query, which wants a few pages from all over. So a large file has a second map, without read-ahead, and a query
//! [requests](PagedFile::request) all the pages of a step before it waits for any.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use byteorder::{ByteOrder, LittleEndian};
use memmap2::{Advice, Mmap, MmapMut};

use super::footer::{self, Footer, Layout, Section};
use super::fs::Handle;
use super::page::{CHECKSUM, PAGE, bad_page, page_checksum};
use super::page_copies::PageCopies;
use super::{FileEntry, Folder, FormatVersion};
use crate::error::{Error, Result};
use crate::kernel::{prefetch_values, touch_ends};

/// Aligned writes of this size let Linux cache the file in huge pages, which a map then uses as they are.
pub(super) const WRITE_SIZE: usize = 2 << 20;

/// The least size of a file that gets a second map. A smaller one is in memory whole after a few read-aheads, which
/// serves its queries best; in a larger one, a first query would wait for far more than it reads.
const RANDOM_MAP_FROM: u64 = 32 << 20;

/// Linux may cut a request down to the device's read-ahead, whose default is this. Shorter ones only take more calls.
const LONGEST_REQUEST: usize = 128 << 10;

pub(crate) struct PagedFile {
    map: Mmap,
    /// The same bytes, without read-ahead.
    random_map: Option<Mmap>,
    /// Set if the folder allows no maps. `map` is then empty.
    copies: Option<Box<PageCopies>>,
    body_len: usize,
    /// A bit for each page that has passed its check.
    checked: Box<[AtomicU64]>,
    path: PathBuf,
    entry: FileEntry,
    version: FormatVersion,
}

impl PagedFile {
    /// Maps the file and returns the layout in its footer, touching nothing else.
    pub(super) fn open<L: Layout>(folder: &Folder, entry: FileEntry) -> Result<(Self, L)> {
        let mut handle = folder.open(entry.kind, entry.number)?;
        let footer = Footer::read(&mut handle, entry)?;
        let layout = footer.layout()?;

        let path = handle.path.clone();
        let unmappable = |cause| Error::io("map", &path)(explain_map_failure(cause));
        let map;
        let mut random_map = None;
        let mut copies = None;
        if folder.maps_files() {
            map = handle.file.map(entry.length as usize).map_err(unmappable)?;
            random_map = map_without_read_ahead(&handle, entry.length).map_err(unmappable)?;
        } else {
            map = MmapMut::map_anon(0).and_then(MmapMut::make_read_only).map_err(unmappable)?;
            copies = Some(Box::new(PageCopies::new(folder, entry, footer.body_len)));
        }
        let file = Self {
            map,
            random_map,
            copies,
            body_len: footer.body_len,
            checked: bytemuck::zeroed_slice_box(footer.body_len.div_ceil(64 * PAGE)),
            path,
            entry,
            version: footer.version()?,
        };
        Ok((file, layout))
    }

    pub fn entry(&self) -> FileEntry {
        self.entry
    }

    pub fn version(&self) -> FormatVersion {
        self.version
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Copies the file, checking each page on the way, and syncs the copy. It reads the map, so it works even if the
    /// file's own writer has removed it.
    pub fn copy_to(&self, folder: &Folder, number: u64) -> Result<FileEntry> {
        let mut copy = folder.create(self.entry.kind, number)?;
        let body = Section { offset: 0, len: self.body_len as u64 };
        for start in (0..self.body_len).step_by(WRITE_SIZE) {
            let end = self.body_len.min(start + WRITE_SIZE);
            copy.append(self.read(body, start..end)?)?;
        }
        copy.append(&self.map[self.body_len..])?;
        copy.sync()?;
        Ok(FileEntry { number, ..self.entry })
    }

    pub(super) fn section(&self, section: Section) -> Result<&[u8]> {
        self.read(section, 0..section.len as usize)
    }

    /// A section that has been read whole before, and so needs no check.
    pub(super) fn checked(&self, section: Section) -> &[u8] {
        if self.copies.is_some() {
            return self.section(section).unwrap_or_default();
        }
        let rest = self.map.get(section.offset as usize..).unwrap_or_default();
        rest.get(..section.len as usize).unwrap_or_default()
    }

    /// The bytes at `range` within `section`.
    #[inline]
    pub(super) fn read(&self, section: Section, range: Range<usize>) -> Result<&[u8]> {
        let range = self.locate(section, range)?;
        if let Some(copies) = &self.copies {
            return copies.read(range);
        }
        Requested { file: self, map: &self.map, range, is_checked: false }.take()
    }

    /// Starts to bring the bytes at `range` within `section` from the disk, if they may not be in memory.
    #[inline]
    pub(super) fn request(&self, section: Section, range: Range<usize>, cache: PageCache) -> Result<Requested<'_>> {
        let range = self.locate(section, range)?;
        let is_checked = pages(&range).all(|page| self.is_checked(page));
        let Some(map) = &self.random_map else {
            if let Some(copies) = &self.copies {
                return Ok(Requested { file: self, range: 0..range.len(), map: copies.read(range)?, is_checked: true });
            }
            return Ok(Requested { file: self, map: &self.map, range, is_checked });
        };

        // A page that has been checked has been in memory. Asking for it again costs a system call.
        if !is_checked || cache == PageCache::Doubtful {
            self.start_reading(map, range.clone())?;
        }
        Ok(Requested { file: self, map, range, is_checked })
    }

    /// The values at these rising places in a section that is an array of values of `size` bytes. They are fetched
    /// together, from memory or from the disk.
    pub(super) fn read_scattered<'a>(
        &'a self,
        section: Section,
        size: usize,
        places: &[u32],
        cache: PageCache,
        out: &mut [&'a [u8]],
    ) -> Result<()> {
        let range_of = |place: u32| place as usize * size..(place as usize + 1) * size;
        let Some(&last) = places.last() else { return Ok(()) };
        let offset = self.locate(section, 0..range_of(last).end)?.start;
        let in_file = |place| offset + range_of(place).start..offset + range_of(place).end;

        let is_checked = |&place: &u32| pages(&in_file(place)).all(|page| self.is_checked(page));
        if cache == PageCache::Warm && places.iter().all(is_checked) {
            let map = self.random_map.as_ref().unwrap_or(&self.map);
            for (&place, out) in places.iter().zip(&mut *out) {
                *out = &map[in_file(place)];
            }
            touch_ends(&out[..places.len()]);
            return Ok(());
        }

        let requests = places.iter().map(|&place| self.request(section, range_of(place), cache));
        for (requested, out) in requests.collect::<Result<Vec<_>>>()?.iter().zip(out) {
            *out = requested.take()?;
        }
        Ok(())
    }

    /// Starts to bring the values at `places` from memory into the cache.
    #[inline]
    pub(super) fn prefetch(&self, table: &Table, places: &[u32]) {
        let map = self.random_map.as_ref().unwrap_or(&self.map);
        prefetch_values(map.get(table.section.offset as usize..).unwrap_or_default(), table.size, places);
    }

    /// All the values of a table, of which only those at `places` have been checked, and may be read.
    #[inline]
    pub(super) fn fetch(&self, table: &Table, places: &[u32], cache: PageCache) -> Result<&[u8]> {
        let Table { section, size, .. } = *table;
        if self.copies.is_some() {
            return self.section(section);
        }
        let whole = self.locate(section, 0..section.len as usize)?;
        let values = &self.random_map.as_ref().unwrap_or(&self.map)[whole.clone()];
        let is_checked = |&place: &u32| {
            let start = whole.start + place as usize * size;
            start < whole.end && pages(&(start..start + size)).all(|page| self.is_checked(page))
        };
        if cache == PageCache::Doubtful || !(table.is_all_checked.load(Relaxed) || places.iter().all(is_checked)) {
            self.wait_for(table, places, cache)?;
            table.is_all_checked.store(pages(&whole).all(|page| self.is_checked(page)), Relaxed);
        }
        Ok(values)
    }

    /// All are requested before any is waited for, so that their reads from the disk overlap.
    #[cold]
    fn wait_for(&self, &Table { section, size, .. }: &Table, places: &[u32], cache: PageCache) -> Result<()> {
        let request = |run: &[u32]| {
            let start = run[0] as usize * size;
            self.request(section, start..start + run.len() * size, cache)
        };
        let requests = places.chunk_by(|&a, &b| a + 1 == b).map(request).collect::<Result<Vec<_>>>()?;
        requests.iter().try_for_each(|requested| requested.take().map(drop))
    }

    #[cold]
    fn start_reading(&self, map: &Mmap, range: Range<usize>) -> Result<()> {
        for start in range.clone().step_by(LONGEST_REQUEST) {
            let len = LONGEST_REQUEST.min(range.end - start);
            map.advise_range(Advice::WillNeed, start, len).map_err(Error::io("read", &self.path))?;
        }
        Ok(())
    }

    /// From a range of a section to one of the file. Both come from stored bytes, so neither is trusted.
    #[inline]
    fn locate(&self, section: Section, range: Range<usize>) -> Result<Range<usize>> {
        let end = (section.offset as usize).saturating_add(range.end);
        if range.start > range.end || range.end > section.len as usize || end > self.body_len {
            return Err(self.malformed(section));
        }
        Ok(end - range.len()..end)
    }

    /// The values at `range` in a section that is an array of them.
    #[inline]
    pub(super) fn array<T: bytemuck::Pod>(&self, section: Section, range: Range<usize>) -> Result<&[T]> {
        let size = size_of::<T>();
        let bytes = self.read(section, range.start.saturating_mul(size)..range.end.saturating_mul(size))?;
        bytemuck::try_cast_slice(bytes).map_err(|_| self.malformed(section))
    }

    pub(super) fn whole_array<T: bytemuck::Pod>(&self, section: Section) -> Result<&[T]> {
        self.array(section, 0..section.count::<T>())
    }

    #[inline]
    pub(super) fn value<T: bytemuck::Pod>(&self, section: Section, index: usize) -> Result<T> {
        Ok(self.array(section, index..index.saturating_add(1))?[0])
    }

    /// The first index in `range` whose value is not `before` the one sought. Only the pages visited are checked.
    pub(super) fn partition_point<T: bytemuck::Pod>(
        &self,
        section: Section,
        mut range: Range<usize>,
        before: impl Fn(T) -> bool,
    ) -> Result<usize> {
        while !range.is_empty() {
            let middle = range.start + range.len() / 2;
            if before(self.value(section, middle)?) {
                range.start = middle + 1;
            } else {
                range.end = middle;
            }
        }
        Ok(range.start)
    }

    #[inline]
    fn is_checked(&self, page: usize) -> bool {
        (self.checked[page / 64].load(Relaxed) >> (page % 64)) & 1 == 1
    }

    /// Reads the page through `map`, so that a query's check sets off no read-ahead either.
    #[cold]
    fn check(&self, map: &[u8], page: usize) -> Result<()> {
        let bytes = &map[page * PAGE..self.body_len.min((page + 1) * PAGE)];
        let stored = LittleEndian::read_u32(&self.map[self.body_len + CHECKSUM * page..]);
        if page_checksum(page, bytes) != stored {
            return Err(bad_page(&self.path, page));
        }

        // The bit guards no other memory: a thread that misses it only checks the page again.
        self.checked[page / 64].fetch_or(1 << (page % 64), Relaxed);
        if self.random_map.as_ref().is_none_or(|random| random.as_ptr() == map.as_ptr()) {
            self.join_if_busy(map, page * PAGE / WRITE_SIZE);
        }
        Ok(())
    }

    /// Pages that queries have read back from the disk are small, and a query waits longer to find one than to read
    /// it. So once half of a run of [`WRITE_SIZE`] has been read, it is made one huge page, as when it was written.
    fn join_if_busy(&self, map: &[u8], run: usize) {
        const PAGES: usize = WRITE_SIZE / PAGE;
        let bits = self.checked.iter().skip(run * PAGES / 64).take(PAGES / 64);
        if bits.map(|bits| bits.load(Relaxed).count_ones() as usize).sum::<usize>() == PAGES / 2
            && let Some(bytes) = map.get(run * WRITE_SIZE..(run + 1) * WRITE_SIZE)
        {
            super::os::ask_for_huge_page(bytes);
        }
    }

    #[cold]
    pub(super) fn malformed(&self, section: Section) -> Error {
        Error::damaged(&self.path, section.offset, "the section that starts there is malformed")
    }

    pub(super) fn malformed_footer(&self) -> Error {
        footer::malformed(&self.path, self.entry)
    }
}

/// A map takes no memory, so it is a limit on address space that it has met.
fn explain_map_failure(cause: io::Error) -> io::Error {
    if cause.kind() != io::ErrorKind::OutOfMemory {
        return cause;
    }
    let advice = "the process may be limited in address space, as by ulimit -v or spark.executor.pyspark.memory; \
                  mapped files count against that, large ones twice, so allow twice the index's size more";
    io::Error::new(cause.kind(), format!("{cause}; {advice}"))
}

fn map_without_read_ahead(handle: &Handle, length: u64) -> io::Result<Option<Mmap>> {
    if length < RANDOM_MAP_FROM {
        return Ok(None);
    }
    let map = handle.file.map(length as usize)?;
    map.advise(Advice::Random)?;
    Ok(Some(map))
}

/// Whether pages that were read before are taken to be in memory still.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum PageCache {
    #[default]
    Warm,
    /// Reads have been slow, so the index may be larger than memory.
    Doubtful,
}

/// A section that is an array of values of `size` bytes, which queries read from anywhere.
pub(super) struct Table {
    section: Section,
    size: usize,
    /// It spares them a look at each page's own bit.
    is_all_checked: AtomicBool,
}

impl Table {
    /// `None` unless the section holds `count` values, from the start of a cache line.
    pub fn new(section: Section, size: usize, count: u64) -> Option<Self> {
        let is_right = section.offset.is_multiple_of(64) && section.len == count * size as u64;
        is_right.then(|| Self { section, size, is_all_checked: AtomicBool::new(false) })
    }
}

/// Bytes that are in memory, or on their way.
#[derive(Clone)]
pub(crate) struct Requested<'a> {
    file: &'a PagedFile,
    map: &'a [u8],
    range: Range<usize>,
    /// Whether all its pages were known to be sound when it was requested.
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
            for page in pages(&self.range) {
                if !self.file.is_checked(page) {
                    self.file.check(self.map, page)?;
                }
            }
        }
        Ok(self.place())
    }
}

#[inline]
fn pages(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / PAGE..bytes.end.div_ceil(PAGE)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::storage::{Extension, FileKind, PagedWriter, verify_pages};

    const KIND: FileKind = FileKind::DELETIONS;

    /// A file of one section, in a folder that lasts as long as the value.
    struct Sample {
        _scratch: tempfile::TempDir,
        folder: Folder,
        entry: FileEntry,
        bytes: Vec<u8>,
    }

    impl Sample {
        /// With an extra section if `extra_is_required` says whether it is.
        fn new(len: usize, extra_is_required: Option<bool>) -> Self {
            let scratch = tempfile::tempdir().unwrap();
            let folder = Folder::at(scratch.path());
            let mut bytes = vec![0; len];
            fastrand::Rng::with_seed(1).fill(&mut bytes);

            let mut writer = PagedWriter::create(&folder, KIND, 1).unwrap();
            let section = writer.write_section(&bytes).unwrap();
            let mut extras = Vec::new();
            if let Some(is_required) = extra_is_required {
                let value = writer.write_section(&[7; 2 * PAGE]).unwrap();
                extras.push(Extension { tag: "novel".into(), is_required, value });
            }
            let entry = writer.finish_with_extras(section, extras).unwrap();
            Self { _scratch: scratch, folder, entry, bytes }
        }

        fn open(&self) -> Result<(PagedFile, Section)> {
            PagedFile::open(&self.folder, self.entry)
        }

        fn verify(&self) -> Result<()> {
            verify_pages(&self.folder, self.entry, |_| Ok(()))
        }

        fn change(&self, change: impl FnOnce(&mut Vec<u8>)) {
            let path = self.folder.path_of(KIND, 1);
            let mut bytes = fs::read(&path).unwrap();
            change(&mut bytes);
            fs::write(path, bytes).unwrap();
        }
    }

    #[test]
    fn a_large_file_gives_the_same_bytes_and_the_same_damage_through_either_map() {
        let sample = Sample::new(RANDOM_MAP_FROM as usize, None);
        let bad = 5000 * PAGE;
        sample.change(|bytes| bytes[bad + 9] ^= 1);

        for cache in [PageCache::Doubtful, PageCache::Warm] {
            let (file, section) = sample.open().unwrap();
            let second_map = file.random_map.as_ref().unwrap().as_ptr_range();
            let mut random = fastrand::Rng::with_seed(2);
            let mut ranges = vec![0..0, bad - 100..bad + 100, sample.bytes.len() - 1..sample.bytes.len()];
            for _ in 0..100 {
                let start = random.usize(..sample.bytes.len() - 3 * LONGEST_REQUEST);
                ranges.push(start..start + random.usize(..3 * LONGEST_REQUEST));
            }

            // The second time round, the sound pages have been checked, and the bad one must fail again.
            for range in ranges.iter().chain(&ranges) {
                let requested = file.request(section, range.clone(), cache).unwrap();
                assert!(second_map.contains(&requested.place().as_ptr()));

                let offset = section.offset as usize;
                let is_damaged = offset + range.start < bad + PAGE && offset + range.end > bad;
                for outcome in [requested.take(), file.read(section, range.clone())] {
                    if is_damaged {
                        assert!(matches!(outcome, Err(Error::Damaged { offset, .. }) if offset == bad as u64));
                    } else {
                        assert!(outcome.unwrap() == &sample.bytes[range.clone()]);
                    }
                }
            }
            assert!(file.request(section, 0..sample.bytes.len() + 1, cache).is_err());
        }
    }

    #[test]
    fn a_small_file_has_one_map_whatever_is_thought_of_the_cache() {
        let sample = Sample::new(3 * PAGE, None);
        let (file, section) = sample.open().unwrap();
        assert!(file.random_map.is_none());
        assert_eq!(
            file.request(section, 5..9000, PageCache::Doubtful).unwrap().take().unwrap(),
            &sample.bytes[5..9000]
        );
    }

    #[test]
    fn a_bad_first_page_does_not_hide_the_version_or_the_other_pages() {
        let sample = Sample::new(3 * PAGE, None);
        sample.change(|bytes| bytes[..PAGE].fill(0));
        let (file, section) = sample.open().unwrap();
        assert_eq!(file.version(), FormatVersion::LATEST);
        assert_eq!(file.read(section, PAGE..2 * PAGE).unwrap(), &sample.bytes[PAGE..2 * PAGE]);
    }

    #[test]
    fn an_optional_section_is_passed_over_but_verified() {
        let sample = Sample::new(100, Some(false));
        sample.verify().unwrap();

        sample.change(|bytes| bytes[PAGE + 1] ^= 1);
        let (file, section) = sample.open().unwrap();
        assert_eq!(file.section(section).unwrap(), sample.bytes);
        assert!(matches!(sample.verify(), Err(Error::Damaged { offset: 4096, .. })));
    }

    #[test]
    fn a_required_section_is_refused() {
        let outcome = Sample::new(100, Some(true)).open();
        assert!(matches!(outcome, Err(Error::NewerFeature { feature, .. }) if feature == "the extension novel"));
    }

    #[test]
    fn a_later_version_is_newer_and_version_zero_is_damage() {
        let open_stating = |version| {
            let mut sample = Sample::new(100, None);
            let mut checksum = 0;
            sample.change(|bytes| {
                let footer = &mut bytes[sample.entry.length as usize - sample.entry.footer_length as usize..];
                footer[..16].copy_from_slice(&KIND.header_stating(version));
                checksum = crc32fast::hash(footer);
            });
            sample.entry.footer_checksum = checksum;
            sample.open()
        };
        assert!(open_stating(2).is_ok());
        assert!(matches!(open_stating(4), Err(Error::NewerFormat { found: 4, supported: 3, .. })));
        assert!(matches!(open_stating(0), Err(Error::Damaged { reason, .. }) if reason.contains("version 0")));
    }

    #[test]
    fn scattered_values_are_those_at_their_places_and_are_checked() {
        let sample = Sample::new(5 * PAGE, None);
        sample.change(|bytes| bytes[3 * PAGE] ^= 1);
        let (file, section) = sample.open().unwrap();
        // The second time round, their pages have been checked.
        for _ in 0..2 {
            let mut out = [&[][..]; 3];
            file.read_scattered(section, 100, &[0, 7, 50], PageCache::Warm, &mut out).unwrap();
            assert_eq!(out, [0, 700, 5000].map(|start| &sample.bytes[start..start + 100]));
            assert!(file.read_scattered(section, 100, &[7, 125], PageCache::Warm, &mut out).is_err());
        }
        assert!(file.is_checked(1) && !file.is_checked(2));
    }

    #[test]
    fn a_range_that_is_reversed_or_leaves_its_section_or_the_body_is_damage() {
        let (file, section) = Sample::new(100, Some(false)).open().unwrap();
        let too_long = Section { len: 1 << 20, ..section };
        for (section, range) in [(section, Range { start: 9, end: 8 }), (section, 0..101), (too_long, 0..1 << 20)] {
            assert!(matches!(file.read(section, range), Err(Error::Damaged { .. })));
        }
    }

    #[test]
    fn verifying_finds_the_bad_page_of_a_long_file_and_a_bad_footer() {
        let sample = Sample::new(600 * PAGE, None);
        sample.verify().unwrap();
        sample.change(|bytes| bytes[590 * PAGE] ^= 1);
        assert!(matches!(sample.verify(), Err(Error::Damaged { offset, .. }) if offset == 590 * PAGE as u64));
        sample.change(|bytes| *bytes.last_mut().unwrap() ^= 1);
        assert!(sample.open().is_err_and(|error| error.to_string().contains("footer's checksum")));
    }

    #[test]
    fn a_header_of_another_kind_is_damage_even_under_a_sound_checksum() {
        let sample = Sample::new(3 * PAGE, None);
        let body_len = sample.open().unwrap().0.body_len;
        sample.change(|bytes| {
            bytes[..16].copy_from_slice(&FileKind::SEGMENT.header(FormatVersion::LATEST));
            let checksum = page_checksum(0, &bytes[..PAGE]);
            LittleEndian::write_u32(&mut bytes[body_len..], checksum);
        });
        assert!(sample.verify().is_err_and(|error| error.to_string().contains("different kinds")));
    }

    #[test]
    fn only_a_map_that_lacks_memory_is_put_down_to_the_address_space() {
        let is_explained = |kind: io::ErrorKind| explain_map_failure(kind.into()).to_string().contains("ulimit -v");
        assert!(is_explained(io::ErrorKind::OutOfMemory) && !is_explained(io::ErrorKind::PermissionDenied));
    }
}
