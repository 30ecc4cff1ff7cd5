//! Links: for each row, a short list of rows that lie near it in different directions.
//!
//! A query probes one bucket, and then follows the links of the best rows that it has found. `codes.rs` says how those
//! rows are judged without their items, `graph.rs` chooses the links, and this file puts the two into a file.

mod codes;
mod graph;

use fastrand::Rng;

pub(crate) use self::codes::{Coder, QueryCodes};
use self::graph::{Cells, Graph};
use super::{Learned, MOST_TABLES, RESIDUAL_SAMPLE, kmeans};
use crate::error::Result;
use crate::family::Training;
use crate::family::persist::Persist;
use crate::job::Job;
use crate::kernel::Quantised;
use crate::storage::{Folder, LinksFile, LinksWriter, PageCache, Postings, ScratchArray, ScratchWriter};

/// The links of a row. It is part of the format. With these, an index of 384 floats a row is 1.3 times the floats.
pub(crate) const DEGREE: usize = 28;

/// There are about √n buckets, because a query measures every centre and scans one bucket. With more than this, the
/// centres would not stay in the cache.
const MOST_BUCKETS: usize = 4096;

/// Links the rows that a family has hashed. Its small buckets are the *cells* in which near rows are sought.
pub(crate) struct Linker<'a>(pub(super) &'a Learned);

/// The rows, numbered in the order of their cells, so that near rows have near numbers.
struct Numbered {
    /// The entry of each, and then its node without the links.
    codes: ScratchArray<u32>,
    points: ScratchArray<u32>,
    /// The first number in each cell, and then the number of rows.
    cell_starts: Vec<u32>,
}

impl Linker<'_> {
    /// Writes file `number`, for the rows that are in `postings`.
    pub fn link(&self, training: &Training, postings: &Postings, folder: &Folder, number: u64) -> Result<LinksFile> {
        let job = training.job;
        let coder = self.fit_coder(training)?;
        let Numbered { codes, points, cell_starts } = self.number_rows(training, postings, &coder)?;
        let graph = Graph::build(Cells::new(&self.0.groups, &points, &cell_starts, coder.width(), job)?, job)?;
        drop(points);

        let codes_of = |number: u32| {
            codes[number as usize * coder.code_words()..][..coder.code_words()].split_at(coder.entry_words())
        };
        let bucket_of = |number| Coder::head(codes_of(number).0).bucket.into();
        let (starts, numbers, positions) = sort_by_bucket(graph.len(), coder.buckets(), bucket_of, job)?;
        let mut file = LinksWriter::create(folder, number, &coder.learned.serialise()?, &starts)?;
        let entries = |numbers: &[&u32]| {
            let mut words = Vec::new();
            for &&number in numbers {
                Coder::push_spaced(codes_of(number).0, graph.spacing(number), &mut words);
            }
            Ok(words)
        };
        job.for_each_run("linking", numbers.iter(), 4 * coder.entry_words(), entries, |words| file.write(&words))?;
        file.write(&coder.entry_of_no_row())?;
        file.end_part()?;
        let nodes = |numbers: &[&u32]| {
            let mut words = Vec::new();
            for &&number in numbers {
                let links = graph.links(number).map(|link| positions[link as usize]);
                words.extend(links.chain(std::iter::repeat(graph.len())).take(DEGREE));
                words.extend_from_slice(codes_of(number).1);
            }
            Ok(words)
        };
        job.for_each_run("linking", numbers.iter(), 4 * coder.node_words(), nodes, |words| file.write(&words))?;
        file.end_part()?;
        file.finish(folder)
    }

    fn fit_coder(&self, training: &Training) -> Result<Coder> {
        let mut random = Rng::with_seed(training.tuning.seed);
        let buckets = training.count.isqrt().min(MOST_BUCKETS);
        let groups = kmeans::fit(training, &self.0.transform, buckets, &mut random)?;
        let mut learned = Learned::new(self.0.transform.clone(), groups, None, 1);
        learned.residuals = learned.measure_residuals(&training.sample(RESIDUAL_SAMPLE, &mut random)?);
        Ok(Coder { learned })
    }

    fn number_rows(&self, training: &Training, postings: &Postings, coder: &Coder) -> Result<Numbered> {
        let job = training.job;
        let mut rows = ScratchWriter::new(job);
        let mut cell_starts = Vec::new();
        for (key, entries) in postings.buckets(0)?.filter(|(key, _)| key % MOST_TABLES == 0) {
            cell_starts.resize((key / MOST_TABLES) as usize + 1, rows.len() as u32);
            postings.request(0, entries, PageCache::Warm)?.take()?.rows().try_for_each(|row| rows.push(row))?;
        }
        cell_starts.resize(self.0.groups.centres.len() + 1, rows.len() as u32);

        let encode = |rows: &[&u32]| {
            let (mut codes, mut points) = (Vec::new(), Vec::new());
            for &&row in rows {
                let coordinates = self.0.transform.apply_to_row(&training.point(row)?);
                coder.encode(row, &coordinates, &mut codes);
                Quantised::centre(&coordinates).put_aside(&mut points);
            }
            Ok((codes, points))
        };
        let (mut codes, mut points) = (ScratchWriter::new(job), ScratchWriter::new(job));
        job.for_each_run(
            "sketching",
            rows.finish()?.iter(),
            2 * coder.width(),
            encode,
            |(more_codes, more_points)| {
                codes.extend(&more_codes)?;
                points.extend(&more_points)
            },
        )?;
        Ok(Numbered { codes: codes.finish()?, points: points.finish()?, cell_starts })
    }
}

/// The first position of each bucket and then the count; the number at each position; and the position of each number.
fn sort_by_bucket(
    count: u32,
    buckets: usize,
    bucket_of: impl Fn(u32) -> usize,
    job: &Job,
) -> Result<(Vec<u32>, ScratchArray<u32>, ScratchArray<u32>)> {
    let mut starts = vec![0; buckets + 1];
    (0..count).for_each(|number| starts[bucket_of(number) + 1] += 1);
    (0..buckets).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
    let mut next = starts.clone();
    let (mut numbers, mut positions) =
        (ScratchArray::zeroed(count as usize, job)?, ScratchArray::zeroed(count as usize, job)?);
    for number in 0..count {
        let position = &mut next[bucket_of(number)];
        (numbers[*position as usize], positions[number as usize]) = (number, *position);
        *position += 1;
    }
    Ok((starts, numbers, positions))
}
