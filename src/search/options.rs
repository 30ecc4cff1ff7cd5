//! What a query asks for.

use crate::error::{Result, ensure_option};
use crate::job::Resources;
use crate::metric::Metric;

const DEFAULT_K: usize = 10;
const DEFAULT_RECALL: f64 = 0.95;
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

    /// The threads and progress hook of a batch. A single query runs on the caller's thread.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }

    /// Refuses options that are out of range, contradict each other or do not suit the metric.
    pub(crate) fn check(&self, metric: Metric) -> Result<()> {
        self.resolve(metric).map(drop)
    }

    pub(super) fn resolve(&self, metric: Metric) -> Result<Request> {
        let recall = self.recall.unwrap_or(if self.probes.is_some() { DICTATED_RECALL } else { DEFAULT_RECALL });
        ensure_option!(
            recall > 0.0 && recall <= 1.0,
            "the recall is {recall}; give a share above 0 and up to 1, as in 0.95"
        );
        ensure_option!(!self.exact || self.recall.is_none(), "an exact search takes no recall; leave one of them out");
        let exact = self.exact || recall == 1.0;
        if let Some(probes) = self.probes {
            ensure_option!(!exact, "an exact search takes no probes; leave one of them out");
            ensure_option!((1..=1 << 16).contains(&probes), "probes is {probes}; give a number from 1 to 65536");
        }
        let radius = self.resolve_radius(metric)?;
        let k = self.k.unwrap_or(if radius.is_some() { usize::MAX } else { DEFAULT_K });
        Ok(Request { k, radius, miss: 1.0 - recall, exact, probes: self.probes })
    }

    fn resolve_radius(&self, metric: Metric) -> Result<Option<f64>> {
        ensure_option!(self.radius.is_none() || self.threshold.is_none(), "give a radius or a threshold, not both");
        let Some(radius) = self.threshold.map(|threshold| metric.radius_of(threshold)).transpose()?.or(self.radius)
        else {
            return Ok(None);
        };
        ensure_option!(
            radius >= metric.least_distance(),
            "the radius is {radius}, but no {metric} distance is below 0"
        );
        let scale = if metric.has_similarity() { 1.0 } else { radius.abs().min(f64::MAX) };
        Ok(Some(radius + BOUNDARY_SLACK * scale))
    }
}

/// A [`Search`] that has been checked, with its defaults filled in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub k: usize,
    pub radius: Option<f64>,
    pub miss: f64,
    pub exact: bool,
    pub probes: Option<usize>,
}
