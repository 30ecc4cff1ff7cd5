//! Building a segment's postings: set copies aside, fit the family, hash every row, and calibrate.

use std::sync::Arc;
use std::time::Instant;

use roaring::RoaringBitmap;
use xxhash_rust::xxh3::xxh3_64;

use super::file_numbers::FileNumbers;
use crate::error::Result;
use crate::family::{Training, Tuning, has_table_codes};
use crate::job::Job;
use crate::metric::Space;
use crate::search::{self, Calibrator};
use crate::snapshot::{HashTables, Indexes, Links, Shape};
use crate::storage::{Bloom, Entries, Folder, Frequencies, PostingsWriter, RowSketches, Rows, Segment, Sorter};

/// A smaller segment is searched about as fast through its buckets.
const LEAST_ROWS_FOR_LINKS: usize = 30_000;

/// A filter leaves so few rows of a smaller segment that they are measured at once.
const LEAST_ROWS_FOR_SKETCHES: u32 = 1024;

/// Items that are less than this many times as large as their sketches are read nearly as fast.
const LEAST_ITEM_PER_SKETCH: usize = 4;

// The shares of the memory budget, as divisors. Those that are in use together, with the main sort's third and the rows
// in flight, come to just over a half; the rest is for fitting the family. A smaller share only spills to disk sooner.
const DIGESTS_SHARE: usize = 6;
const COPIES_SHARE: usize = 8;

pub(super) struct PostingsBuilder<'a> {
    pub folder: &'a Folder,
    pub shape: &'a Shape,
    pub tuning: &'a Tuning,
    /// The index's sample queries, in random order.
    pub queries: Option<&'a dyn Rows>,
    pub job: &'a Job,
    /// The size that the whole index will have.
    pub records: usize,
}

impl PostingsBuilder<'_> {
    /// Writes the postings of the rows that are not dead, and their links if those will pay.
    pub fn build(&self, segment: &Arc<Segment>, dead: &RoaringBitmap, numbers: &FileNumbers) -> Result<Indexes> {
        let Self { folder, shape: Shape { space, family, .. }, tuning, queries, job, records } = *self;
        let start = Instant::now();

        let mut rows = RoaringBitmap::new();
        rows.insert_range(0..segment.len());
        rows -= dead;
        let copies = self.set_copies_aside(segment, &mut rows)?;

        // The rows that calibration asks about are kept from the family, as a new query would be.
        let held = search::hold_out(&rows, rows.len() as f64 / records as f64, space, tuning.seed);
        let seen = &rows - RoaringBitmap::from_iter(&held);
        let training = Training {
            space,
            tuning,
            segment: &**segment,
            count: rows.len() as usize,
            rows: &rows,
            seen: &seen,
            queries,
            job,
        };
        let hashing = family.fit(&training)?;

        // An entry is a sketch and a row.
        let words = hashing.sketch_words() + 1;
        let mut postings = PostingsWriter::create(folder, numbers.take(), &hashing.encode()?, copies, words, job)?;
        if has_table_codes(space) {
            postings.arrange_by_byte();
        }
        // Nothing asks a scratch index what its rows contain.
        let has_blooms = space.has_members() && !folder.is_scratch();
        let post = |rows: &[u32]| {
            let points = rows.iter().map(|&row| Ok((row, training.point(row)?))).collect::<Result<Vec<_>>>()?;
            let mut entries = Entries::default();
            hashing.post(&points, &mut entries);
            let blooms = points.iter().filter(|_| has_blooms).map(|(row, point)| Bloom::new(*row, point.elements()));
            Ok((entries, blooms.collect::<Vec<_>>()))
        };
        // A row in flight is a point, which is about twice its item, and an entry with its key for each table.
        let row_bytes = 2 * segment.item_bytes() + hashing.tables() * (words * size_of::<u32>() + size_of::<u64>());
        job.for_each_run("hashing", rows.iter(), row_bytes, post, |(entries, blooms)| {
            postings.add(&entries, job)?;
            blooms.into_iter().try_for_each(|bloom| postings.add_bloom(bloom))
        })?;
        let postings = postings.finish(hashing.tables(), job)?;
        log::info!(
            "{}: hashed {} rows with {family} in {:.1?}: {} tables, {} bytes",
            folder.path().display(),
            rows.len(),
            start.elapsed(),
            postings.tables(),
            postings.file().entry().length,
        );

        // Calibration reads the functions back from the file, so this copy need not take memory meanwhile.
        let tables = HashTables::uncalibrated(postings, *family);
        drop(hashing);
        let mut calibrator = Calibrator::new(segment, &held, queries, space, job);
        let tables = calibrator.tables(tables)?;
        let links =
            self.link(&training, &tables, numbers)?.map(|links| calibrator.links(&tables, links)).transpose()?;
        Ok(Indexes { tables, sketches: None, links })
    }

    fn link(&self, training: &Training, tables: &HashTables, numbers: &FileNumbers) -> Result<Option<Links>> {
        let linker = tables.hashing(training.space)?.centred().and_then(|centred| centred.linker());
        // A scratch index serves only a join, and a user who limits the space has chosen the tables.
        let is_wanted = !self.folder.is_scratch() && self.tuning.space.is_none() && self.tuning.tables.is_none();
        // Among near-copies, a row's links all lead to its own.
        let will_pay = training.count >= LEAST_ROWS_FOR_LINKS && !tables.calibration.on_rows.shows_copies();
        let Some(linker) = linker.filter(|_| is_wanted && will_pay) else { return Ok(None) };
        let start = Instant::now();
        let file = linker.link(training, &tables.postings, self.folder, numbers.take())?;
        let (path, bytes) = (self.folder.path().display(), file.file().entry().length);
        log::info!("{path}: linked {} rows in {:.1?}: {bytes} bytes", training.count, start.elapsed());
        Ok(Some(Links::uncalibrated(file)))
    }

    /// Writes a sketch of every row, if a filtered search would gain by them.
    pub fn sketch_rows(
        &self,
        segment: &Segment,
        tables: &HashTables,
        numbers: &FileNumbers,
    ) -> Result<Option<RowSketches>> {
        let space = &self.shape.space;
        let sketch_bytes = size_of::<u32>() * tables.postings.words();
        if segment.len() < LEAST_ROWS_FOR_SKETCHES || segment.item_bytes() < LEAST_ITEM_PER_SKETCH * sketch_bytes {
            return Ok(None);
        }
        let Some(sketcher) = tables.hashing(space)?.row_sketcher() else { return Ok(None) };

        let sketch = |rows: &[u32]| {
            let mut all = Vec::new();
            let mut one = Vec::new();
            for &row in rows {
                sketcher.sketch(&space.point_at(segment, row)?, &mut one);
                all.extend_from_slice(&one);
            }
            Ok(all)
        };
        let sketches = RowSketches::write(self.folder, numbers.take(), |write| {
            self.job
                .for_each_run("sketching", 0..segment.len(), 2 * segment.item_bytes(), sketch, |words| write(&words))
        });
        sketches.map(Some)
    }

    /// Writes the document frequencies of segments that have no dead rows to file `number`, unless they are empty.
    pub fn count_terms<'a>(
        &self,
        segments: impl Iterator<Item = &'a Segment>,
        number: u64,
    ) -> Result<Option<Frequencies>> {
        let Self { folder, job, .. } = *self;
        let start = Instant::now();
        let space = Space { frequencies: None, ..self.shape.space.clone() };

        let mut terms = Sorter::new(folder, 0, Sorter::main_share(job));
        let mut documents = 0;
        for segment in segments {
            let gather = |rows: &[u32]| {
                let mut found = Vec::new();
                for &row in rows {
                    found.extend_from_slice(space.point_at(segment, row)?.elements());
                }
                Ok(found)
            };
            let sort = |found: Vec<u64>| {
                for term in found {
                    terms.push(term, &[], job)?;
                }
                Ok(())
            };
            job.for_each_run("counting words", 0..segment.len(), 2 * segment.item_bytes(), gather, sort)?;
            documents += u64::from(segment.len());
        }
        if documents == 0 {
            return Ok(None);
        }

        let frequencies = Frequencies::write(folder, number, terms, documents, job)?;
        log::info!(
            "{}: counted the terms of {documents} documents in {:.1?}",
            folder.path().display(),
            start.elapsed()
        );
        Ok(Some(frequencies))
    }

    /// Takes from `rows` those whose item an earlier one has, and returns them keyed by that earlier row.
    /// Many copies of one item then cost a query no more than one does.
    fn set_copies_aside(&self, segment: &Segment, rows: &mut RoaringBitmap) -> Result<Sorter> {
        let Self { folder, job, .. } = *self;
        let mut by_digest = Sorter::new(folder, size_of::<u32>(), job.memory() / DIGESTS_SHARE);
        let digest = |rows: &[u32]| rows.iter().map(|&row| Ok((xxh3_64(segment.item(row)?), row))).collect();
        job.for_each_run("finding copies", rows.iter(), segment.item_bytes(), digest, |digests: Vec<_>| {
            for (digest, row) in digests {
                by_digest.push(digest, &u32::to_le_bytes(row), job)?;
            }
            Ok(())
        })?;

        // The sort is stable, so the first row with a digest is the earliest. Equal digests are not taken on trust.
        let mut copies = Sorter::new(folder, size_of::<u32>(), job.memory() / COPIES_SHARE);
        let mut first_digest = None;
        let mut first_row = 0;
        by_digest.drain(job, |digest, row_bytes| {
            let row = bytemuck::pod_read_unaligned(row_bytes);
            if first_digest == Some(digest) && segment.item(first_row)? == segment.item(row)? {
                rows.remove(row);
                copies.push(first_row.into(), row_bytes, job)?;
            } else {
                first_digest = Some(digest);
                first_row = row;
            }
            Ok(())
        })?;
        Ok(copies)
    }
}
