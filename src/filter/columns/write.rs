//! Gathering the columns of a segment, in blocks of as many rows as can be sorted in memory.

use std::ops::Range;
use std::time::Instant;

use rustc_hash::FxHashMap;

use super::entries::{Occurrence, Part, UNLISTED, for_each_field};
use crate::error::Result;
use crate::job::Job;
use crate::storage::{Dictionaries, DictionariesWriter, FileKind, Folder, Rows, Segment, Sorted, Sorter, Unsorted};

/// The most fields that have columns in one block. Payloads with more use names for data, such as a key for each user.
const MOST_FIELDS: usize = 4096;
/// A block's places and offsets are 32-bit numbers, and this keeps them far from that limit.
const MOST_BLOCK_BYTES: usize = 1 << 30;
/// A block may always take this much, so that a few small payloads have columns too.
const PAGE: usize = 4096;
/// Rows between reports of progress: some milliseconds of work.
const REPORT_EVERY: u32 = 4096;
/// Fewer rows than this sort faster than threads start.
const PARALLEL_FROM: usize = 1 << 14;

/// Writes the columns of all the rows, dead ones too, to a file of this kind and number.
pub(crate) fn write(rows: &Segment, folder: &Folder, kind: FileKind, number: u64, job: &Job) -> Result<Dictionaries> {
    let start = Instant::now();
    let most_memory = Sorter::main_share(job).min(MOST_BLOCK_BYTES);
    let mut file = DictionariesWriter::create(folder, kind, number)?;
    let mut block = Gathering::default();
    let mut first_row = 0;
    for row in 0..rows.len() {
        if row.is_multiple_of(REPORT_EVERY) {
            job.report("sorting fields", row as usize, rows.len() as usize)?;
        }
        if let Some(payload) = rows.payload(row)? {
            block.add(row, payload.as_str());
        }
        if block.memory >= most_memory || row + 1 == rows.len() {
            std::mem::take(&mut block).write(first_row..row + 1, &mut file, job)?;
            first_row = row + 1;
        }
    }

    let columns = file.finish()?;
    let path = folder.path().display();
    let bytes = columns.file().entry().length;
    log::info!("{path}: sorted the fields of {} rows in {:.1?}: {bytes} bytes", rows.len(), start.elapsed());
    Ok(columns)
}

/// One block so far.
#[derive(Default)]
struct Gathering {
    fields: Vec<Field>,
    /// The place of each field, by its name.
    places: FxHashMap<Vec<u8>, usize>,
    /// The rows that have a field with no column.
    unlisted: Vec<u32>,
    payload_bytes: usize,
    /// About what it will take while it is sorted.
    memory: usize,
}

#[derive(Default)]
struct Field {
    name: Vec<u8>,
    parts: [Unsorted; Part::COUNT],
    json_bytes: usize,
}

struct Column<'a> {
    field: &'a Field,
    dictionaries: Vec<(Vec<u8>, Sorted)>,
    bytes: usize,
}

impl Gathering {
    fn add(&mut self, row: u32, payload: &str) {
        self.payload_bytes += payload.len();
        if !for_each_field(payload, &mut |occurrence| self.add_field(row, occurrence)) {
            self.unlisted.push(row);
            self.memory += Unsorted::OVERHEAD;
        }
    }

    /// Says whether the field has a column.
    fn add_field(&mut self, row: u32, occurrence: Occurrence) -> bool {
        let place = match self.places.get(occurrence.name) {
            Some(&place) => place,
            None if self.fields.len() == MOST_FIELDS => return false,
            None => {
                self.places.insert(occurrence.name.to_vec(), self.fields.len());
                self.fields.push(Field { name: occurrence.name.to_vec(), ..Field::default() });
                self.memory += size_of::<Field>() + 2 * occurrence.name.len();
                self.fields.len() - 1
            }
        };
        let field = &mut self.fields[place];
        field.json_bytes += occurrence.json_bytes;
        occurrence.for_each_key(|part, key| {
            field.parts[part as usize].push(key, row);
            // The key is held once as it came, and once in order.
            self.memory += 2 * key.len() + Unsorted::OVERHEAD;
        });
        true
    }

    fn write(mut self, rows: Range<u32>, file: &mut DictionariesWriter, job: &Job) -> Result<()> {
        let mut columns = if rows.len() < PARALLEL_FROM {
            self.fields.iter().map(Field::sort).collect()
        } else {
            job.map(&Vec::from_iter(&self.fields), |field| Ok(field.sort()))?
        };

        // A segment takes eight bytes a row to find its payloads. Half of that is kept for the unlisted rows, so the
        // block is no larger than the payloads are there. The columns that outgrow their own JSON the most go first.
        let room = self.payload_bytes + size_of::<u32>() * rows.len();
        // Page checksums take a thousandth, and the file's other parts less than a page.
        let allowance = (room - room / 1000).saturating_sub(PAGE).max(PAGE);
        let mut bytes: usize = columns.iter().map(|column| column.bytes).sum();
        columns.sort_by_key(|column| column.bytes as i64 - column.field.json_bytes as i64);
        while let Some(dropped) = columns.pop_if(|_| bytes > allowance) {
            bytes -= dropped.bytes;
            for part in Part::OF_VALUES {
                self.unlisted.extend_from_slice(dropped.field.parts[part as usize].rows());
            }
        }

        let mut dictionaries: Vec<_> = columns.into_iter().flat_map(|column| column.dictionaries).collect();
        self.unlisted.sort_unstable();
        self.unlisted.dedup();
        if !self.unlisted.is_empty() {
            let mut unlisted = Unsorted::default();
            for &row in &self.unlisted {
                unlisted.push(&[], row);
            }
            dictionaries.push((UNLISTED.to_vec(), unlisted.sort()));
        }
        file.write_block(rows, dictionaries)
    }
}

impl Field {
    fn sort(&self) -> Column<'_> {
        let parts = (0..).zip(&self.parts).filter(|(_, pairs)| !pairs.rows().is_empty());
        let dictionaries: Vec<_> =
            parts.map(|(part, pairs)| ([&self.name[..], &[part]].concat(), pairs.sort())).collect();
        let bytes = dictionaries.iter().map(|(name, dictionary)| name.len() + dictionary.bytes()).sum();
        Column { field: self, dictionaries, bytes }
    }
}
