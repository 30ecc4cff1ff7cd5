//! Building a segment's postings: set copies aside, fit the family, hash every row, and calibrate.

use std::sync::Arc;

use roaring::RoaringBitmap;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::Result;
use crate::family::{Training, Tuning};
use crate::job::Job;
use crate::metric::Space;
use crate::search::{self};
use crate::snapshot::HashTables;
use crate::snapshot::Shape;
use crate::storage::{Entries, Folder, Frequencies, PostingsWriter, Rows, Segment, Sorter};

const MOST_ROWS_PER_TASK: usize = 256;

pub(super) struct PostingsBuilder<'a> {
    pub folder: &'a Folder,
    pub shape: &'a Shape,
    pub tuning: &'a Tuning,
    pub job: &'a Job,
    /// The size that the whole index will have.
    pub records: usize,
}

impl PostingsBuilder<'_> {
    /// Writes the postings of the rows that are not dead to file `number`.
    pub fn build(&self, segment: &Arc<Segment>, dead: &RoaringBitmap, number: u64) -> Result<Arc<HashTables>> {
        let Self { folder, shape: Shape { space, family, .. }, tuning, job, records } = *self;
        let mut rows = RoaringBitmap::new();
        rows.insert_range(0..segment.len());
        rows -= dead;
        let copies = self.set_copies_aside(segment, &mut rows)?;
        let held = search::hold_out(&rows, rows.len() as f64 / records as f64, space, tuning.seed);
        let seen = &rows - RoaringBitmap::from_iter(&held);
        let training =
            Training { space, tuning, segment: &**segment, count: rows.len() as usize, rows: &rows, seen: &seen, job };
        let hashing = family.fit(&training)?;

        let words = hashing.sketch_words() + 1;
        let mut postings = PostingsWriter::create(folder, number, &hashing.encode()?, copies, words, job)?;
        let post = |rows: &[u32]| {
            let points = rows.iter().map(|&row| Ok((row, training.point(row)?))).collect::<Result<Vec<_>>>()?;
            let mut entries = Entries::default();
            hashing.post(&points, &mut entries);
            Ok(entries)
        };
        let row_bytes = 2 * segment.item_bytes() + hashing.tables() * (4 * words + 8);
        self.for_each_task("hashing", &rows, row_bytes, post, |entries| postings.add(&entries, job))?;

        let buckets = HashTables::uncalibrated(postings.finish(hashing.tables(), job)?, *family);
        drop(hashing);
        search::calibrate(segment, buckets, &held, space, job)
    }

    /// Writes the document frequencies of segments that have no dead rows to file `number`, unless they are empty.
    pub fn count_terms<'a>(
        &self,
        segments: impl Iterator<Item = &'a Segment>,
        number: u64,
    ) -> Result<Option<Frequencies>> {
        let Self { folder, job, .. } = *self;
        let space = Space { frequencies: None, ..self.shape.space.clone() };
        let (mut terms, mut documents) = (Sorter::new(folder, 0, job.memory() / 3), 0);
        for segment in segments {
            let terms_of = |&row: &u32| Ok(space.point_at(segment, row)?.elements().to_vec());
            let gather = |rows: &[u32]| rows.iter().map(terms_of).collect::<Result<Vec<_>>>();
            self.for_each_task(
                "counting words",
                &(0..segment.len()).collect(),
                2 * segment.item_bytes(),
                gather,
                |texts| texts.into_iter().flatten().try_for_each(|term| terms.push(term, &[], job)),
            )?;
            documents += u64::from(segment.len());
        }
        (documents > 0).then(|| Frequencies::write(folder, number, terms, documents, job)).transpose()
    }

    /// Takes from `rows` those whose item an earlier one has, and returns them keyed by that earlier row.
    /// Many copies of one item then cost a query no more than one does.
    fn set_copies_aside(&self, segment: &Segment, rows: &mut RoaringBitmap) -> Result<Sorter> {
        let Self { folder, job, .. } = *self;
        let mut by_digest = Sorter::new(folder, size_of::<u32>(), job.memory() / 6);
        let digest = |rows: &[u32]| rows.iter().map(|&row| Ok((xxh3_64(segment.item(row)?), row))).collect();
        self.for_each_task("finding copies", rows, segment.item_bytes(), digest, |digests: Vec<_>| {
            digests.iter().try_for_each(|(digest, row)| by_digest.push(*digest, &row.to_le_bytes(), job))
        })?;

        let (mut copies, mut first) = (Sorter::new(folder, size_of::<u32>(), job.memory() / 8), None);
        by_digest.drain(job, |digest, row_bytes| {
            let row = bytemuck::pod_read_unaligned(row_bytes);
            match first {
                Some((same, first)) if same == digest && segment.item(first)? == segment.item(row)? => {
                    rows.remove(row);
                    copies.push(first.into(), row_bytes, job)?;
                }
                _ => first = Some((digest, row)),
            }
            Ok(())
        })?;
        Ok(copies)
    }

    /// Runs `work` on runs of `rows` in parallel, and `take` on the results in order.
    fn for_each_task<T: Send>(
        &self,
        stage: &'static str,
        rows: &RoaringBitmap,
        row_bytes: usize,
        work: impl Fn(&[u32]) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let wave = self.job.wave();
        let per_task = ((self.job.memory() / 16).min(32 << 20) / wave / row_bytes.max(1)).clamp(1, MOST_ROWS_PER_TASK);
        let mut left = rows.iter();
        for done in (0..rows.len() as usize).step_by(wave * per_task) {
            self.job.report(stage, done, rows.len() as usize)?;
            let rows: Vec<u32> = left.by_ref().take(wave * per_task).collect();
            self.job
                .map(&Vec::from_iter(rows.chunks(per_task)), |rows| work(rows))?
                .into_iter()
                .try_for_each(&mut take)?;
        }
        Ok(())
    }
}
