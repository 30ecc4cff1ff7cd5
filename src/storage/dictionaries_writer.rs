//! Writing a columns file, a block at a time.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::dictionaries::{BlockLayout, Dictionaries, DictionaryLayout};
use super::paged_writer::PagedWriter;
use super::{FileKind, Folder};
use crate::error::Result;

/// Keys with their rows, in the order of the rows. All of one block must come to less than 4 GiB.
#[derive(Default)]
pub(crate) struct Unsorted {
    keys: Vec<u8>,
    key_ends: Vec<u32>,
    rows: Vec<u32>,
}

/// A dictionary as it will be written.
pub(crate) struct Sorted {
    rows: Vec<u32>,
    /// Empty if each key has one row.
    starts: Vec<u32>,
    /// Empty if every key has `width` bytes.
    offsets: Vec<u32>,
    width: usize,
    keys: Vec<u8>,
}

impl Unsorted {
    /// About the memory that a pair takes beside its key, while it is being sorted.
    pub const OVERHEAD: usize = 96;

    pub fn push(&mut self, key: &[u8], row: u32) {
        self.keys.extend_from_slice(key);
        self.key_ends.push(self.keys.len() as u32);
        self.rows.push(row);
    }

    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// Most fields have few distinct values, so only those are sorted, and the rows are then dealt out to them.
    pub fn sort(&self) -> Sorted {
        let mut numbers: FxHashMap<&[u8], u32> = FxHashMap::default();
        let mut counts: Vec<u32> = Vec::new();
        let mut number_of_pair = Vec::with_capacity(self.rows.len());
        let mut start = 0;
        for &end in &self.key_ends {
            let number = *numbers.entry(&self.keys[start..end as usize]).or_insert_with(|| {
                counts.push(0);
                counts.len() as u32 - 1
            });
            counts[number as usize] += 1;
            number_of_pair.push(number);
            start = end as usize;
        }

        // The first bytes settle most comparisons without a look at the keys, which lie all over memory.
        let mut distinct: Vec<_> = numbers.into_iter().map(|(key, number)| (first_bytes(key), key, number)).collect();
        distinct.sort_unstable();
        let mut starts = vec![0];
        let mut next_place = vec![0; distinct.len()];
        let mut end = 0;
        for &(.., number) in &distinct {
            next_place[number as usize] = end;
            end += counts[number as usize];
            starts.push(end);
        }

        let mut rows = vec![0; self.rows.len()];
        for (&row, number) in self.rows.iter().zip(number_of_pair) {
            rows[next_place[number as usize] as usize] = row;
            next_place[number as usize] += 1;
        }
        let keys: Vec<&[u8]> = distinct.into_iter().map(|(_, key, _)| key).collect();
        Sorted::new(&keys, starts, rows)
    }
}

fn first_bytes(key: &[u8]) -> u64 {
    let mut bytes = [0; 8];
    let len = key.len().min(8);
    bytes[..len].copy_from_slice(&key[..len]);
    u64::from_be_bytes(bytes)
}

impl Sorted {
    fn new(distinct: &[&[u8]], mut starts: Vec<u32>, rows: Vec<u32>) -> Self {
        let first_len = distinct.first().map_or(0, |key| key.len());
        let width = if distinct.iter().all(|key| key.len() == first_len) { first_len } else { 0 };

        // Where few keys come twice, writing those again takes less than saying where each key's rows start.
        let repeats = rows.len() - distinct.len();
        let has_key_for_each_row = repeats == 0 || (width > 0 && repeats * width < size_of_val(&starts[..]));
        let mut keys = Vec::new();
        let mut offsets = vec![0];
        for (key, span) in distinct.iter().zip(starts.windows(2)) {
            for _ in 0..if has_key_for_each_row { span[1] - span[0] } else { 1 } {
                keys.extend_from_slice(key);
            }
            offsets.push(keys.len() as u32);
        }
        if has_key_for_each_row {
            starts = Vec::new();
        }
        if width > 0 {
            offsets = Vec::new();
        }
        Self { rows, starts, offsets, width, keys }
    }

    /// What it adds to the file, apart from its name.
    pub fn bytes(&self) -> usize {
        self.parts().iter().map(|part| part.len()).sum::<usize>() + size_of::<DictionaryLayout>()
    }

    /// The last is padding, so that the next dictionary's words are aligned.
    fn parts(&self) -> [&[u8]; 5] {
        let padding = &[0; size_of::<u32>()][..self.keys.len().next_multiple_of(size_of::<u32>()) - self.keys.len()];
        let words = bytemuck::cast_slice;
        [words(&self.rows), words(&self.starts), words(&self.offsets), &self.keys, padding]
    }
}

pub(crate) struct DictionariesWriter {
    folder: Folder,
    file: PagedWriter,
    blocks: Vec<BlockLayout>,
}

impl DictionariesWriter {
    pub fn create(folder: &Folder, kind: FileKind, number: u64) -> Result<Self> {
        Ok(Self { folder: folder.clone(), file: PagedWriter::create(folder, kind, number)?, blocks: Vec::new() })
    }

    /// Writes the dictionaries of the next rows, each under its name.
    pub fn write_block(&mut self, rows: Range<u32>, mut dictionaries: Vec<(Vec<u8>, Sorted)>) -> Result<()> {
        dictionaries.sort_unstable_by(|(name, _), (other, _)| name.cmp(other));
        let mut directory = Vec::with_capacity(dictionaries.len());
        let mut names = Vec::new();
        for (name, dictionary) in &dictionaries {
            let keys = dictionary.starts.len().checked_sub(1).unwrap_or(dictionary.rows.len());
            directory.push(DictionaryLayout {
                offset: self.file.position(),
                name_start: names.len() as u32,
                name_len: name.len() as u32,
                rows: dictionary.rows.len() as u32,
                keys: keys as u32,
                width: dictionary.width as u32,
                key_bytes: dictionary.keys.len() as u32,
            });
            names.extend_from_slice(name);
            for part in dictionary.parts() {
                self.file.write(part)?;
            }
        }
        self.file.end_section()?;

        self.blocks.push(BlockLayout {
            directory: self.file.write_section(bytemuck::cast_slice(&directory))?.offset,
            names: self.file.write_section(&names)?.offset,
            first_row: rows.start,
            rows: rows.len() as u32,
            dictionaries: directory.len() as u32,
            name_bytes: names.len() as u32,
        });
        Ok(())
    }

    /// Finishes and syncs the file, and opens it.
    pub fn finish(mut self) -> Result<Dictionaries> {
        let blocks = self.file.write_section(bytemuck::cast_slice(&self.blocks))?;
        Dictionaries::open(&self.folder, self.file.finish(blocks)?)
    }
}
