//! Checking a search's options against each other and the metric, and filling in the defaults.

use std::hash::{BuildHasher, RandomState};

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Count, Hits, Search, Work};
use crate::error::{Result, ensure_option};
use crate::family::{Tuning, check_recall};
use crate::metric::{Metric, QueryMask};
use crate::record::Item;
use crate::{defaults, limits};

/// A boundary is widened by this much, so that rounding cannot leave out a distance that is exactly on it.
const BOUNDARY_SLACK: f64 = 1e-12;

impl Search {
    pub(crate) fn answer_without_records(&self, metric: Metric) -> Result<Hits> {
        let is_count = self.resolve(metric)?.variant == Variant::Count;
        Ok(if is_count { Hits::of_count(Count::default(), Work::default()) } else { Hits::default() })
    }

    /// The same for the same seed and query, and unrelated for different queries.
    pub(super) fn seed_for(&self, query: &Item) -> u64 {
        let seed =
            self.seed.unwrap_or_else(|| if self.count { 0 } else { RandomState::new().hash_one(std::process::id()) });
        match query {
            Item::Vector(values) => xxh3_64_with_seed(bytemuck::cast_slice(values), seed),
            other => xxh3_64_with_seed(format!("{other:?}").as_bytes(), seed),
        }
    }

    /// For comparing records with each other. What is not given comes from what the index was planned for.
    pub(crate) fn resolve_join(&self, metric: Metric, planned: &Tuning) -> Result<Request> {
        let mut search = self.clone();
        if search.radius.or(search.threshold).is_none() {
            search.radius = planned.near(metric)?.or(metric.default_threshold().map(|threshold| 1.0 - threshold));
            let choice = if metric.has_similarity() { "a threshold or a radius" } else { "a radius" };
            ensure_option!(search.radius.is_some(), "give {choice}, to say what counts as near under {metric}");
        }
        ensure_option!(search.k.is_none() && search.approx.is_none(), "pairs take no k or approx; leave them out");
        let is_plain = search.variant(metric)? == Variant::Nearest
            && search.related.is_none()
            && search.mask == QueryMask::default();
        ensure_option!(is_plain && search.filters.is_empty(), "pairs take no filter, and ask no other question");
        if !search.exact && search.probes.is_none() {
            search.recall.get_or_insert(defaults::THOROUGH_RECALL);
        }
        search.resolve(metric)
    }

    pub(super) fn resolve(&self, metric: Metric) -> Result<Request> {
        let probes = self.probes.or(self.candidates.map(|_| 1));
        let variant = self.variant(metric)?;
        let recall = self.recall.unwrap_or(match variant {
            _ if probes.is_some() => defaults::DICTATED_RECALL,
            Variant::Nearest => defaults::RECALL,
            Variant::Diverse | Variant::Count => defaults::THOROUGH_RECALL,
            Variant::Sample(_) => defaults::SAMPLE_RECALL,
        });
        check_recall(recall)?;
        ensure_option!(!self.exact || self.recall.is_none(), "an exact search takes no recall; leave one of them out");
        let exact = self.exact || recall == 1.0;
        if let Some(probes) = probes {
            ensure_option!(!exact, "an exact search takes no probes or candidates; leave one of them out");
            ensure_option!(probes > 0, "probes is 0; give 1 or more");
        }
        if let Some(factor) = self.approx {
            ensure_option!((1.0..f64::INFINITY).contains(&factor), "approx is {factor}; give a factor of 1 or more");
            ensure_option!(!exact, "an exact search cannot be approximate; leave one of them out");
            ensure_option!(!metric.can_be_negative(), "a dot product may be negative, so approx has no meaning for it");
        }
        let slack =
            |radius: f64| BOUNDARY_SLACK * if metric.has_similarity() { 1.0 } else { radius.abs().min(f64::MAX) };
        let radius = metric.boundary(self.radius, self.threshold)?.map(|radius| radius + slack(radius));
        let usual_k = match (variant, radius) {
            _ if self.related.is_some() => 1,
            (Variant::Diverse, _) | (_, None) => defaults::K,
            _ => usize::MAX,
        };
        let (k, candidates, approx) = (self.k.unwrap_or(usual_k), self.candidates, self.approx);
        Ok(Request { k, radius, miss: 1.0 - recall, exact, probes, candidates, approx, variant })
    }

    fn variant(&self, metric: Metric) -> Result<Variant> {
        self.mask.check(metric)?;
        let variants = [
            self.diverse.then_some(("diverse", Variant::Diverse)),
            self.sample.map(|draws| ("sample", Variant::Sample(draws))),
            self.count.then_some(("count", Variant::Count)),
            self.related.map(|_| ("related", Variant::Nearest)),
        ];
        let mut asked = variants.into_iter().flatten();
        ensure_option!(self.seed.is_none() || self.sample.is_some() || self.count, "only sample and count take a seed");
        let Some((name, variant)) = asked.next() else { return Ok(Variant::Nearest) };
        let (other, has_radius) = (asked.next().map(|(other, _)| other), self.radius.or(self.threshold).is_some());
        ensure_option!(other.is_none(), "{name} and {} are different questions; ask one", other.unwrap_or_default());
        ensure_option!(self.approx.is_none(), "{name} takes no approx; leave it out");
        ensure_option!(
            metric.puts_copies_nearest() || matches!(variant, Variant::Sample(_) | Variant::Count),
            "{name} needs distances between records, which a dot product does not give; use cosine"
        );
        if let Some(weight) = self.related {
            ensure_option!((0.0..=1e30).contains(&weight), "the weight of related is {weight}; give 0 or more");
            ensure_option!(
                !has_radius && self.k.is_none_or(|k| k == 1),
                "related queries get one hit each; give no k or radius"
            );
            return Ok(variant);
        }
        ensure_option!(has_radius, "{name} asks about the records within a radius; give one, or a threshold");
        ensure_option!(variant == Variant::Diverse || self.k.is_none(), "{name} takes no k; leave it out");
        let (draws, most) = (self.sample.unwrap_or(0), limits::DRAWS);
        ensure_option!(draws <= most, "that is {draws} draws, over the limit of {most}");
        Ok(variant)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Variant {
    #[default]
    Nearest,
    Diverse,
    Sample(usize),
    Count,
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
    pub variant: Variant,
}

impl Request {
    /// Whether this is the (r, c) near-neighbour query, which any one hit answers.
    pub fn is_near(&self) -> bool {
        self.radius.is_some() && self.approx.is_some()
    }
}
