//! What `/metrics` reports to Prometheus.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{
    GaugeVec, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry, Result, TextEncoder,
};

pub struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    durations: HistogramVec,
    /// These have no labels. Unlike a plain gauge, a family has no series until it is set, and so claims no recall of
    /// 0.
    audited_recall: GaugeVec,
    audited_recall_asked: GaugeVec,
    pub audited_queries: IntCounter,
    pub queries: IntCounter,
    pub refreshes: IntCounter,
    pub broken_connections: IntCounter,
    pub stale: IntGauge,
    pub records: IntGauge,
    pub under_way: IntGauge,
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let registry = Registry::new_custom(Some("nearkin".into()), None)?;
        let counter = |name, help| register(&registry, IntCounter::new(name, help));
        let gauge = |name, help| register(&registry, IntGauge::new(name, help));
        let late_gauge = |name, help| register(&registry, GaugeVec::new(Opts::new(name, help), &[]));
        let requests = Opts::new("requests_total", "Requests answered.");
        // The buckets double from 50 µs, a quick query, to 6.6 s, the last step under the default time limit.
        let durations = HistogramOpts::new("request_duration_seconds", "The time to answer a request.")
            .buckets(prometheus::exponential_buckets(0.000_05, 2.0, 18)?);
        Ok(Self {
            requests: register(&registry, IntCounterVec::new(requests, &["route", "status"]))?,
            durations: register(&registry, HistogramVec::new(durations, &["route"]))?,
            audited_recall: late_gauge("audited_recall", "The mean recall of the latest audited queries.")?,
            audited_recall_asked: late_gauge("audited_recall_asked", "The mean recall that those queries asked for.")?,
            audited_queries: counter("audited_queries_total", "Queries answered again, exactly.")?,
            queries: counter("queries_total", "Queries answered, counting each of a list.")?,
            refreshes: counter("refreshes_total", "Moves to a newer commit.")?,
            broken_connections: counter(
                "broken_connections_total",
                "Connections that ended in an error or idled out.",
            )?,
            stale: gauge("stale", "1 while the latest commit cannot be served.")?,
            records: gauge("records", "Records in the snapshot that is served.")?,
            under_way: gauge("requests_under_way", "Requests that count towards the limit.")?,
            registry,
        })
    }

    pub fn observe(&self, route: &str, status: u16, elapsed: Duration) {
        self.requests.with_label_values(&[route, &status.to_string()]).inc();
        self.durations.with_label_values(&[route]).observe(elapsed.as_secs_f64());
    }

    pub fn set_audited_recall(&self, found: f64, asked: f64) {
        const NO_LABELS: &[&str] = &[];
        self.audited_recall.with_label_values(NO_LABELS).set(found);
        self.audited_recall_asked.with_label_values(NO_LABELS).set(asked);
    }

    pub fn text(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

fn register<T: Collector + Clone + 'static>(registry: &Registry, metric: Result<T>) -> Result<T> {
    let metric = metric?;
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}
