//! Measuring recall and speed on the user's own queries, against an exact scan.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::Index;
use crate::defaults;
use crate::error::{Result, ensure_option, ensure_record};
use crate::job::{Job, Resources};
use crate::record::{Id, Item, Record};
use crate::search::{Hits, Search};

/// A rate is the best of this many passes, or of fewer if they are slow.
const PASSES: usize = 3;
const ENOUGH_TIME: Duration = Duration::from_secs(1);
/// Without queries, this many stored records stand in for them.
const STAND_INS: usize = 1000;
/// The exact scan is timed on at most this many of the queries.
const TIMED_SCANS: usize = 100;

/// The options of [`Index::eval`].
///
/// ```
/// use nearkin::{Eval, Metric, Writer};
/// # let folder = tempfile::tempdir().unwrap();
///
/// let mut writer = Writer::create(folder.path(), Metric::Euclidean)?;
/// writer.add((0..500).map(|n| [(n % 25) as f32, (n / 25) as f32]))?;
/// let evaluation = writer.index().eval(&Eval::new().queries([[3.5, 7.2], [20.1, 0.3]]).k(5).recall([0.99]))?;
/// assert_eq!(evaluation.measurements[0].recall, 1.0);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Eval {
    queries: Option<Vec<Item>>,
    k: Option<usize>,
    recalls: Option<Vec<f64>>,
    resources: Resources,
}

impl Eval {
    /// The ten nearest to a thousand stored records, each left out of its own hits, at seven recalls from 0.5 to 0.99.
    pub fn new() -> Self {
        Self::default()
    }

    /// Queries to use in place of stored records.
    pub fn queries(mut self, queries: impl IntoIterator<Item: Into<Item>>) -> Self {
        self.queries = Some(queries.into_iter().map(Into::into).collect());
        self
    }

    /// The number of neighbours to find.
    pub fn k(mut self, k: usize) -> Self {
        self.k = Some(k);
        self
    }

    /// The recalls to ask for.
    pub fn recall(mut self, recalls: impl IntoIterator<Item = f64>) -> Self {
        self.recalls = Some(recalls.into_iter().collect());
        self
    }

    /// The threads that find the true neighbours, and the progress hook.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }
}

/// What [`Index::eval`] measured.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The number of queries.
    pub queries: usize,
    /// The neighbours that each was to find.
    pub k: usize,
    /// Exact scans a second.
    pub exact_queries_per_second: f64,
    /// One for each recall asked.
    pub measurements: Vec<Measurement>,
}

/// How an index fared at one recall, on one thread, one query at a time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Measurement {
    /// The recall asked.
    pub asked: f64,
    /// The share of the true k nearest that were found. A hit that ties with the kth counts.
    pub recall: f64,
    /// The rate, with the pages in memory.
    pub queries_per_second: f64,
    /// HashTables probed, on average.
    pub buckets: f64,
    /// Sketches scanned, on average.
    pub sketches: f64,
    /// Items read, on average.
    pub items: f64,
}

/// A query, and the stored record that it came from, which must not count as its neighbour.
type Query = (Item, Option<Id>);

impl Index {
    /// Measures the recall and speed of top-k searches, against an exact scan.
    pub fn eval(&self, eval: &Eval) -> Result<Evaluation> {
        let (k, recalls) = (eval.k.unwrap_or(defaults::K), eval.recalls.as_deref().unwrap_or(&defaults::EVAL_RECALLS));
        ensure_option!(k > 0 && self.len() > 1, "to measure recall, k must be above 0 and the index must have records");
        let job = eval.resources.start()?;
        let bench = Bench { index: self, k, job: &job };
        let queries: Vec<Query> = match &eval.queries {
            None => self.spread_records(STAND_INS)?.into_iter().map(|record| (record.item, record.id)).collect(),
            Some(given) => given.iter().map(|item| (item.clone(), None)).collect(),
        };
        ensure_record!(!queries.is_empty(), "the input holds no queries; give some, or leave it out");
        let exact = Search::new().exact(true);
        let truth = job.map_in_waves("scanning", &Vec::from_iter(queries.iter().enumerate()), |(number, query)| {
            let hits = bench.search(query, &exact).map_err(|error| error.about(format_args!("query {number}")))?;
            Ok(bench.distances(query, &hits))
        })?;
        Ok(Evaluation {
            queries: queries.len(),
            k,
            exact_queries_per_second: bench.time(&queries[..queries.len().min(TIMED_SCANS)], &exact)?.0,
            measurements: recalls.iter().map(|&asked| bench.measure(&queries, &truth, asked)).collect::<Result<_>>()?,
        })
    }

    /// Up to `count` records, evenly spaced.
    fn spread_records(&self, count: usize) -> Result<Vec<Record>> {
        let (corpus, Some(space)) = (&self.snapshot.corpus, self.snapshot.schema.space()) else {
            return Ok(Vec::new());
        };
        corpus
            .places()
            .step_by((self.len() / count).max(1))
            .take(count)
            .map(|place| corpus.record(space, place))
            .collect()
    }
}

struct Bench<'a> {
    index: &'a Index,
    k: usize,
    job: &'a Job,
}

impl Bench<'_> {
    fn search(&self, (item, own): &Query, search: &Search) -> Result<Hits> {
        self.index.search_item(item, &search.clone().k(self.k.saturating_add(own.iter().len())))
    }

    fn distances(&self, (_, own): &Query, hits: &Hits) -> Vec<f64> {
        hits.iter().filter(|hit| Some(&hit.id) != own.as_ref()).take(self.k).map(|hit| hit.distance).collect()
    }

    /// The best rate, and the answers.
    fn time(&self, queries: &[Query], search: &Search) -> Result<(f64, Vec<Hits>)> {
        let (start, mut best, mut answers) = (Instant::now(), Duration::MAX, Vec::new());
        for _ in (0..PASSES).take_while(|&pass| pass == 0 || start.elapsed() < ENOUGH_TIME) {
            let mut spent = Duration::ZERO;
            answers.clear();
            for run in queries.chunks(16) {
                self.job.report("timing", answers.len(), queries.len())?;
                let lap = Instant::now();
                run.iter().try_for_each(|query| self.search(query, search).map(|hits| answers.push(hits)))?;
                spent += lap.elapsed();
            }
            best = best.min(spent);
        }
        Ok((queries.len() as f64 / best.as_secs_f64(), answers))
    }

    fn measure(&self, queries: &[Query], truth: &[Vec<f64>], asked: f64) -> Result<Measurement> {
        let (queries_per_second, answers) = self.time(queries, &Search::new().recall(asked))?;
        let found = |((query, hits), truth): ((&Query, &Hits), &Vec<f64>)| {
            self.distances(query, hits).iter().filter(|&distance| Some(distance) <= truth.last()).count()
        };
        let found: usize = queries.iter().zip(&answers).zip(truth).map(found).sum();
        let mean = |of: fn(&Hits) -> u64| answers.iter().map(of).sum::<u64>() as f64 / answers.len() as f64;
        Ok(Measurement {
            asked,
            recall: found as f64 / truth.iter().map(Vec::len).sum::<usize>() as f64,
            queries_per_second,
            buckets: mean(|hits| hits.work().buckets),
            sketches: mean(|hits| hits.work().sketches),
            items: mean(|hits| hits.work().items),
        })
    }
}
