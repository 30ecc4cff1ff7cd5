//! What a query asks for.

use crate::error::{Result, ensure_option};
use crate::family::Tuning;
use crate::job::Resources;
use crate::metric::Metric;

const DEFAULT_K: usize = 10;
const DEFAULT_RECALL: f64 = 0.95;
const JOIN_RECALL: f64 = 0.99;
/// Where the buckets are dictated and no recall is given, sketches should lose next to nothing.
const DICTATED_RECALL: f64 = 0.9999;
/// A boundary is widened by this much, so that rounding cannot leave out a distance that is exactly on it.
const BOUNDARY_SLACK: f64 = 1e-12;

/// The options of a search. Build one once, and use it for any number of queries.
///
/// ```
/// use nearkin::Search;
///
/// let ten_nearest = Search::new();
/// let careful = Search::top(100).recall(0.99);
/// let all_within = Search::new().radius(0.25);
/// let baseline = Search::top(10).exact(true);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Search {
    k: Option<usize>,
    recall: Option<f64>,
    exact: bool,
    radius: Option<f64>,
    threshold: Option<f64>,
    probes: Option<usize>,
    candidates: Option<usize>,
    approx: Option<f64>,
    pub(crate) resources: Resources,
}

impl Search {
    /// The ten nearest, at a recall of 0.95.
    pub fn new() -> Self {
        Self::default()
    }

    /// The `k` nearest, at a recall of 0.95.
    pub fn top(k: usize) -> Self {
        Self::new().k(k)
    }

    /// The most hits to return: 10, or no limit if there is a radius or threshold.
    pub fn k(mut self, k: usize) -> Self {
        self.k = Some(k);
        self
    }

    /// The share of the true hits to find, on average over queries. A recall of 1 is an exact search.
    pub fn recall(mut self, recall: f64) -> Self {
        self.recall = Some(recall);
        self
    }

    /// Measures every record. Of several that tie for the last place, the lowest ids win.
    pub fn exact(mut self, exact: bool) -> Self {
        self.exact = exact;
        self
    }

    /// Returns only hits at this distance or less.
    pub fn radius(mut self, radius: f64) -> Self {
        self.radius = Some(radius);
        self
    }

    /// Returns only hits with this similarity or more, where the distance is one minus a similarity.
    pub fn threshold(mut self, threshold: f64) -> Self {
        self.threshold = Some(threshold);
        self
    }

    /// Looks in exactly this many buckets of each table, whatever recall that gives. One is the plain union.
    pub fn probes(mut self, probes: usize) -> Self {
        self.probes = Some(probes);
        self
    }

    /// The opportunistic way: takes the query's buckets from smallest to largest until they hold more than this many
    /// distinct rows, and returns the nearest of those.
    pub fn candidates(mut self, candidates: usize) -> Self {
        self.candidates = Some(candidates);
        self
    }

    /// Settles for hits within `factor` times the true nearest distances, for less work.
    ///
    /// With a radius r this is the (r, c) near-neighbour query: it returns at most one hit, within `factor` × r, and
    /// finds one with the chance of the recall whenever some record lies within r.
    pub fn approx(mut self, factor: f64) -> Self {
        self.approx = Some(factor);
        self
    }

    /// The threads and progress hook of a batch. A single query runs on the caller's thread.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }

    /// Refuses options that are out of range, contradict each other or do not suit the metric.
    pub(crate) fn check(&self, metric: Metric) -> Result<()> {
        self.resolve(metric).map(drop)
    }

    /// For comparing records with each other. What is not given comes from what the index was planned for.
    pub(crate) fn resolve_join(&self, metric: Metric, planned: &Tuning) -> Result<Request> {
        let mut search = self.clone();
        if search.radius.or(search.threshold).is_none() {
            search.radius = planned.near(metric)?.or((metric == Metric::Jaccard).then_some(1.0 - 0.8));
            let choice = if metric.has_similarity() { "a threshold or a radius" } else { "a radius" };
            ensure_option!(search.radius.is_some(), "give {choice}, to say what counts as near under {metric}");
        }
        ensure_option!(search.k.is_none() && search.approx.is_none(), "pairs take no k or approx; leave them out");
        if !search.exact && search.probes.is_none() {
            search.recall.get_or_insert(JOIN_RECALL);
        }
        search.resolve(metric)
    }

    pub(super) fn resolve(&self, metric: Metric) -> Result<Request> {
        let probes = self.probes.or(self.candidates.map(|_| 1));
        let recall = self.recall.unwrap_or(if probes.is_some() { DICTATED_RECALL } else { DEFAULT_RECALL });
        ensure_option!(
            recall > 0.0 && recall <= 1.0,
            "the recall is {recall}; give a share above 0 and up to 1, as in 0.95"
        );
        ensure_option!(!self.exact || self.recall.is_none(), "an exact search takes no recall; leave one of them out");
        let exact = self.exact || recall == 1.0;
        if let Some(probes) = probes {
            ensure_option!(!exact, "an exact search takes no probes or candidates; leave one of them out");
            ensure_option!(probes > 0, "probes is 0; give 1 or more");
        }
        if let Some(factor) = self.approx {
            ensure_option!((1.0..f64::INFINITY).contains(&factor), "approx is {factor}; give a factor of 1 or more");
            ensure_option!(!exact, "an exact search cannot be approximate; leave one of them out");
            ensure_option!(metric != Metric::Dot, "a dot product may be negative, so approx has no meaning for it");
        }
        let slack =
            |radius: f64| BOUNDARY_SLACK * if metric.has_similarity() { 1.0 } else { radius.abs().min(f64::MAX) };
        let radius = metric.boundary(self.radius, self.threshold)?.map(|radius| radius + slack(radius));
        let k = self.k.unwrap_or(if radius.is_some() { usize::MAX } else { DEFAULT_K });
        Ok(Request { k, radius, miss: 1.0 - recall, exact, probes, candidates: self.candidates, approx: self.approx })
    }
}

/// A [`Search`] that has been checked, with its defaults filled in.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Request {
    pub k: usize,
    pub radius: Option<f64>,
    pub miss: f64,
    pub exact: bool,
    pub probes: Option<usize>,
    pub candidates: Option<usize>,
    pub approx: Option<f64>,
}

impl Request {
    /// Whether this is the (r, c) near-neighbour query, which any one hit answers.
    pub fn is_near(&self) -> bool {
        self.radius.is_some() && self.approx.is_some()
    }
}
