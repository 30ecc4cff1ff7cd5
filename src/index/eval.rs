//! Measuring recall and speed on the user's own queries, against an exact scan.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::{Audit, Index};
use crate::defaults;
use crate::error::{Result, ensure_option, ensure_record};
use crate::family::Family;
use crate::job::{Job, Resources};
use crate::limits::LEAST_SAMPLE_QUERIES;
use crate::metric::Metric;
use crate::record::{Id, Item};
use crate::search::{Hit, Hits, Search};
use crate::snapshot::RowAddress;

/// A rate is the best of this many passes. The first brings the pages into memory, and either other may be disturbed.
const PASSES: usize = 3;
/// No pass starts after this long, because a slow one has already averaged its disturbances out.
const ENOUGH_TIME: Duration = Duration::from_secs(1);
/// Queries timed between two progress reports. More would make cancelling slow, and fewer read the clock more often.
const LAP: usize = 16;
/// Without queries, this many stored records stand in for them. Near a recall of 0.95 the standard error is then at
/// most √(0.95 × 0.05 / 1000) = 0.007. Each costs an exact scan.
const STAND_INS: usize = 1000;
/// The exact scan is timed on at most this many of the queries. Scans are slow, and all take about as long.
const TIMED_SCANS: usize = 100;
/// For the harder figure a record is asked without this many of its nearest, or a tenth of the index if that is less.
/// It is a judgement: a few would leave the record inside its own cluster, and many more would leave too little index.
const HIDDEN: usize = 100;

/// A tuned index may itself fall this far below the recall asked, so a smaller shortfall is no reason to tune.
const TOLERATED_SHORTFALL: f64 = 0.005;
/// A mean falls this many standard errors short by chance once in 160 times, so one of seven at most once in 23.
const NOISE: f64 = 2.5;
/// Queries are costly at this many times the work of stored records. It is a judgement: tuning rewrites the index,
/// which a small gain would not repay.
const COSTLY: f64 = 3.0;
/// The sketches that cost about as much as one item, by the planner's costs for 128 floats. Only a ratio of two totals
/// depends on it, so it need not be close.
const SKETCHES_PER_ITEM: f64 = 32.0;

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
    /// Whether stored records stood in for queries. They are easier than most real ones.
    pub asked_stored_records: bool,
    /// How many of each stored record's nearest were hidden for [`Measurement::harder_recall`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hidden_neighbours: Option<usize>,
    /// What tuning the index on such queries would improve, if it would pay.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tune_for: Option<TuningGain>,
}

/// Why an [`Evaluation`] recommends tuning.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TuningGain {
    /// The queries get less than the recall asked, by more than chance explains.
    Recall,
    /// The metric is the dot product, and the queries take several times the work that stored records do.
    Speed,
}

/// How an index fared at one recall, on one thread, one query at a time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Measurement {
    /// The recall asked.
    pub asked: f64,
    /// The share of the true k nearest that were found. A hit that ties with the kth counts.
    pub recall: f64,
    /// The mean recall of the tenth of the queries that fared worst.
    pub worst_tenth: f64,
    /// If stored records stood in for queries, their recall when each one's own neighbourhood is hidden, so that it
    /// lies far from all that it may find. An index of fewer than ten records has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub harder_recall: Option<f64>,
    /// The rate, with the pages in memory.
    pub queries_per_second: f64,
    /// Buckets probed, on average.
    pub buckets: f64,
    /// Sketches scanned, on average.
    pub sketches: f64,
    /// Items read, on average.
    pub items: f64,
}

impl Index {
    /// Measures the recall and speed of top-k searches, against an exact scan.
    pub fn eval(&self, eval: &Eval) -> Result<Evaluation> {
        let k = eval.k.unwrap_or(defaults::K);
        ensure_option!(k > 0 && self.len() > 1, "to measure recall, k must be above 0 and the index must have records");
        let job = eval.resources.start()?;

        let asked_stored_records = eval.queries.is_none();
        let queries = match &eval.queries {
            None => self.stand_ins(STAND_INS)?,
            Some(given) => given.iter().map(|item| Query { item: item.clone(), own: None }).collect(),
        };
        ensure_record!(!queries.is_empty(), "the input holds no queries; give some, or leave it out");
        let hidden = if asked_stored_records { HIDDEN.min(self.len() / 10) } else { 0 };
        let bench = Bench { index: self, k, hidden, job: &job };

        let numbered: Vec<(usize, &Query)> = queries.iter().enumerate().collect();
        let truths = job.map_in_waves("scanning", &numbered, |(number, query)| {
            bench.truth(query).map_err(|error| error.about(format_args!("query {number}")))
        })?;
        let scans = bench.time(&queries[..queries.len().min(TIMED_SCANS)], &Search::new().exact(true))?;

        let mut measurements = Vec::new();
        let mut falls_short = false;
        for &asked in eval.recalls.as_deref().unwrap_or(&defaults::EVAL_RECALLS) {
            let (measurement, recalls) = bench.measure(&queries, &truths, asked)?;
            falls_short |= recalls.fall_short_of(asked);
            measurements.push(measurement);
        }

        let can_advise = !asked_stored_records && queries.len() >= LEAST_SAMPLE_QUERIES;
        let tune_for = if can_advise { bench.tuning_gain(&measurements, falls_short)? } else { None };
        Ok(Evaluation {
            queries: queries.len(),
            k,
            exact_queries_per_second: scans.queries_per_second,
            measurements,
            asked_stored_records,
            hidden_neighbours: (hidden > 0).then_some(hidden),
            tune_for,
        })
    }

    /// Up to `count` records, evenly spaced, as queries.
    fn stand_ins(&self, count: usize) -> Result<Vec<Query>> {
        let corpus = &self.snapshot.corpus;
        let Some(space) = self.snapshot.schema.space() else { return Ok(Vec::new()) };

        let mut queries = Vec::new();
        for address in corpus.places().step_by((self.len() / count).max(1)).take(count) {
            let record = corpus.record(space, address)?;
            queries.push(Query { item: record.item, own: record.id });
        }
        Ok(queries)
    }
}

struct Query {
    item: Item,
    /// The stored record that it came from, which must not count as its neighbour.
    own: Option<Id>,
}

impl Query {
    fn others<'a>(&self, hits: &'a Hits) -> impl Iterator<Item = &'a Hit> {
        hits.iter().filter(|hit| Some(&hit.id) != self.own.as_ref())
    }
}

/// What an exact scan found for one query.
struct Truth {
    /// The distances of the k nearest.
    nearest: Vec<f64>,
    /// For the harder figure, the rows of the query's own record and of its neighbourhood, in order.
    hidden: Vec<RowAddress>,
    /// The distances of the k nearest that are not hidden.
    beyond: Vec<f64>,
}

struct Timing {
    queries_per_second: f64,
    answers: Vec<Hits>,
}

/// What all the searches of one evaluation share.
struct Bench<'a> {
    index: &'a Index,
    k: usize,
    /// The neighbours to hide for the harder figure; 0 if there is to be none.
    hidden: usize,
    job: &'a Job,
}

impl Bench<'_> {
    /// Finds enough hits for `k` to be left without the query's own record.
    fn search(&self, query: &Query, search: &Search, k: usize) -> Result<Hits> {
        let k = k.saturating_add(query.own.is_some().into());
        self.index.search_item(&query.item, &search.clone().k(k))
    }

    /// One scan serves both figures: the exact answer without a neighbourhood is the k rows that follow it.
    fn truth(&self, query: &Query) -> Result<Truth> {
        let hits = self.search(query, &Search::new().exact(true), self.k.saturating_add(self.hidden))?;
        let distances_from = |first| query.others(&hits).skip(first).take(self.k).map(|hit| hit.distance).collect();

        let mut hidden = Vec::new();
        for id in query.others(&hits).take(self.hidden).map(|hit| &hit.id).chain(&query.own) {
            if let Some(address) = self.index.snapshot.corpus.find(id)? {
                hidden.push(address);
            }
        }
        hidden.sort_unstable();
        Ok(Truth { nearest: distances_from(0), hidden, beyond: distances_from(self.hidden) })
    }

    fn time(&self, queries: &[Query], search: &Search) -> Result<Timing> {
        let start = Instant::now();
        let mut best = Duration::MAX;
        let mut answers = Vec::new();
        for _ in 0..PASSES {
            let mut spent = Duration::ZERO;
            answers.clear();
            for lap in queries.chunks(LAP) {
                self.job.report("timing", answers.len(), queries.len())?;
                let lap_start = Instant::now();
                for query in lap {
                    answers.push(self.search(query, search, self.k)?);
                }
                spent += lap_start.elapsed();
            }

            best = best.min(spent);
            if start.elapsed() >= ENOUGH_TIME {
                break;
            }
        }
        Ok(Timing { queries_per_second: queries.len() as f64 / best.as_secs_f64(), answers })
    }

    fn measure(&self, queries: &[Query], truths: &[Truth], asked: f64) -> Result<(Measurement, Recalls)> {
        let Timing { queries_per_second, answers } = self.time(queries, &Search::new().recall(asked))?;
        let mut audits = Vec::with_capacity(queries.len());
        for ((query, hits), truth) in queries.iter().zip(&answers).zip(truths) {
            audits.push(Audit::compare(query.others(hits).map(|hit| hit.distance), &truth.nearest, asked));
        }
        let recalls = Recalls::of(&audits);

        let harder_recall = if self.hidden > 0 { Some(self.harder_recall(queries, truths, asked)?) } else { None };
        let measurement = Measurement {
            asked,
            recall: recalls.mean(),
            worst_tenth: recalls.worst_tenth(),
            harder_recall,
            queries_per_second,
            buckets: mean(answers.iter().map(|hits| hits.work().buckets as f64)),
            sketches: mean(answers.iter().map(|hits| hits.work().sketches as f64)),
            items: mean(answers.iter().map(|hits| hits.work().items as f64)),
        };
        Ok((measurement, recalls))
    }

    /// Rows are hidden by their addresses, and not by a filter. So nothing is read to hide them, and the planner gets
    /// no warning, as it gets none of a real query that is far from everything.
    fn harder_recall(&self, queries: &[Query], truths: &[Truth], asked: f64) -> Result<f64> {
        let search = Search::top(self.k).recall(asked);
        let cases: Vec<(&Query, &Truth)> = queries.iter().zip(truths).collect();
        let audits = self.job.map_in_waves("asking harder", &cases, |(query, truth)| {
            let is_shown = |address| truth.hidden.binary_search(&address).is_err();
            let hits = self.index.search_among(&query.item, &search, &is_shown)?;
            Ok(Audit::compare(hits.iter().map(|hit| hit.distance), &truth.beyond, asked))
        })?;
        Ok(Recalls::of(&audits).mean())
    }

    /// Only the families that are calibrated on stored rows have anything to learn from queries.
    fn tuning_gain(&self, measurements: &[Measurement], falls_short: bool) -> Result<Option<TuningGain>> {
        let info = self.index.info()?;
        if !info.family.is_some_and(Family::can_be_tuned) || info.tuned_queries > 0 {
            return Ok(None);
        }
        if falls_short {
            return Ok(Some(TuningGain::Recall));
        }
        // Under the other metrics tuning raises the recall, and makes no query faster.
        if info.metric == Some(Metric::Dot) && self.are_costly(measurements)? {
            return Ok(Some(TuningGain::Speed));
        }
        Ok(None)
    }

    /// Compares the queries' work with that of stored records, at the recall that is nearest to the default.
    fn are_costly(&self, measurements: &[Measurement]) -> Result<bool> {
        let from_default = |measurement: &Measurement| (measurement.asked - defaults::RECALL).abs();
        let Some(usual) = measurements.iter().min_by(|a, b| from_default(a).total_cmp(&from_default(b))) else {
            return Ok(false);
        };

        let cost = |sketches: f64, items: f64| sketches + SKETCHES_PER_ITEM * items;
        let search = Search::new().recall(usual.asked);
        let records = self.index.stand_ins(LEAST_SAMPLE_QUERIES)?;
        let costs = self.job.map_in_waves("comparing", &records, |record| {
            let work = self.search(record, &search, self.k)?.work();
            Ok(cost(work.sketches as f64, work.items as f64))
        })?;
        Ok(cost(usual.sketches, usual.items) > COSTLY * mean(costs.into_iter()))
    }
}

/// The recall of each query, worst first.
struct Recalls(Vec<f64>);

impl Recalls {
    /// A query with nothing to find has missed nothing.
    fn of(audits: &[Audit]) -> Self {
        let mut recalls: Vec<f64> = audits.iter().map(|audit| audit.recall().unwrap_or(1.0)).collect();
        recalls.sort_by(f64::total_cmp);
        Self(recalls)
    }

    fn mean(&self) -> f64 {
        mean(self.0.iter().copied())
    }

    fn worst_tenth(&self) -> f64 {
        mean(self.0.iter().copied().take(self.0.len().div_ceil(10)))
    }

    /// Whether the mean is too far below `asked` for chance. Queries are independent, but the hits of one are not, so
    /// the standard error is that of a mean over queries: √(variance / n).
    fn fall_short_of(&self, asked: f64) -> bool {
        let centre = self.mean();
        let variance = mean(self.0.iter().map(|recall| (recall - centre).powi(2)));
        let standard_error = (variance / self.0.len() as f64).sqrt();
        asked - centre > TOLERATED_SHORTFALL + NOISE * standard_error
    }
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len();
    values.sum::<f64>() / count as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Settings, Writer};

    /// Runs `check` on 300 points along a line, with k = 3 and 30 hidden.
    fn on_a_line(settings: Settings, check: impl FnOnce(&Bench)) {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = Writer::create(folder.path(), settings).unwrap();
        writer.add((0..300).map(|at| [at as f32, 1.0])).unwrap();
        check(&Bench { index: &writer.index(), k: 3, hidden: 30, job: &Resources::new().start().unwrap() });
    }

    #[test]
    fn the_harder_truth_lies_just_beyond_the_record_and_its_neighbourhood() {
        on_a_line(Settings::new(Metric::Euclidean), |bench| {
            let truth = bench.truth(&Query { item: [100.0, 1.0].into(), own: Some(100u64.into()) }).unwrap();
            assert_eq!(truth.nearest, [1.0, 1.0, 2.0]);
            assert_eq!(truth.beyond, [16.0, 16.0, 17.0]);
            assert!(truth.hidden.iter().map(|address| address.row).eq(85..=115));
        });
    }

    #[test]
    fn tuning_is_advised_for_a_calibrated_family_and_for_speed_only_under_dot() {
        // A stored record reads all 300 items.
        let reading = |items| Measurement {
            asked: 0.95,
            recall: 0.95,
            worst_tenth: 0.5,
            harder_recall: None,
            queries_per_second: 1.0,
            buckets: 0.0,
            sketches: 0.0,
            items,
        };
        for (metric, family, items, falls_short, gain) in [
            (Metric::Cosine, Family::Learned, 300.0, true, Some(TuningGain::Recall)),
            (Metric::Cosine, Family::Hyperplane, 300.0, true, None),
            (Metric::Cosine, Family::Learned, 3000.0, false, None),
            (Metric::Dot, Family::Learned, 3000.0, false, Some(TuningGain::Speed)),
            (Metric::Dot, Family::Learned, 600.0, false, None),
        ] {
            on_a_line(Settings::new(metric).family(family), |bench| {
                assert_eq!(bench.tuning_gain(&[reading(items)], falls_short).unwrap(), gain);
            });
        }
    }

    /// Queries that each wanted one hit.
    fn recalls(queries: usize, misses: usize) -> Recalls {
        let audit = |number| Audit { found: usize::from(number < queries - misses), wanted: 1, asked: 0.95 };
        Recalls::of(&Vec::from_iter((0..queries).map(audit)))
    }

    #[test]
    fn the_worst_tenth_has_at_least_one_query() {
        assert_eq!(recalls(100, 5).worst_tenth(), 0.5);
        assert_eq!(recalls(3, 1).worst_tenth(), 0.0);
    }

    #[test]
    fn a_shortfall_must_pass_both_the_tolerance_and_the_noise() {
        // A recall of 0.9 has a standard error of 0.03 over 100 queries, and of 0.0095 over 1,000.
        assert!(!recalls(100, 10).fall_short_of(0.95));
        assert!(recalls(1000, 100).fall_short_of(0.95));
        assert!(!Recalls(vec![0.946; 1000]).fall_short_of(0.95));
    }
}
