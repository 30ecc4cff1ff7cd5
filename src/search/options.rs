//! What a query asks for: the public builder, and the table that offers its options by name.
//!
//! An option is a field, a method, and an entry in `Search::OPTIONS`. The command line's flags, the server's JSON with
//! its OpenAPI document, and Python's keywords all come from that table.

use std::time::Duration;

use super::ranking::Payloads;
use crate::defaults;
use crate::filter::Filter;
use crate::job::Resources;
use crate::metric::{Containment, QueryMask};
use crate::named::{Group, Named, NamedOption, Outline, Setter};
use crate::record::Id;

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
    pub(super) k: Option<usize>,
    pub(super) recall: Option<f64>,
    pub(super) exact: bool,
    pub(super) radius: Option<f64>,
    pub(super) threshold: Option<f64>,
    pub(super) containment: Option<f64>,
    pub(super) probes: Option<usize>,
    pub(super) candidates: Option<usize>,
    pub(super) approx: Option<f64>,
    pub(crate) filters: Vec<Filter>,
    pub(super) offset: Option<usize>,
    pub(super) group_by: Option<String>,
    pub(super) per_group: Option<usize>,
    pub(super) mmr: Option<f64>,
    pub(super) pool: Option<usize>,
    pub(super) diverse: bool,
    pub(super) sample: Option<usize>,
    pub(super) count: bool,
    pub(super) seed: Option<u64>,
    pub(crate) mask: QueryMask,
    pub(super) timeout: Option<Duration>,
    pub(crate) related: Option<f64>,
    pub(crate) payloads: Payloads,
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

    /// Returns only records that hold this share or more of the query's shingles or elements, however much else they
    /// hold. The distance is one minus that share, and no hit is missed.
    ///
    /// ```
    /// use nearkin::{Item, Metric, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Jaccard)?;
    /// writer.add([Item::set(0..5000), Item::set(7..12)])?;
    /// let hits = writer.index().search(Item::set(-1..3), &Search::new().containment(0.7))?;
    /// assert_eq!((hits.len(), &hits[0].id, hits[0].distance), (1, &0.into(), 0.25));
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn containment(mut self, share: f64) -> Self {
        self.containment = Some(share);
        self.mask.containment = Some(Containment::OfQuery);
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

    /// Returns only records that pass this filter, and every other that has been given. The recall and k still hold.
    #[doc(alias = "where")]
    pub fn filter(mut self, filter: Filter) -> Self {
        self.filters.push(filter);
        self
    }

    /// Returns only records with these ids. An id that no record has is passed over.
    pub fn allow(self, ids: impl IntoIterator<Item: Into<Id>>) -> Self {
        self.filter(Filter::ids(ids))
    }

    /// Leaves out the first so many hits, or groups, and returns the k after them. The pages of one query with one k
    /// never repeat a hit or skip one: a record that an earlier page has missed comes on a later one.
    pub fn offset(mut self, offset: usize) -> Self {
        self.offset = Some(offset);
        self
    }

    /// Returns the k nearest groups, the nearest first, where a group is the records that have one value in this field
    /// of their payloads. One that lacks it is a group of its own. The recall holds for the groups, however large some are.
    ///
    /// ```
    /// use nearkin::{Metric, Payload, Record, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Euclidean)?;
    /// let about = |n: u32| Payload::parse(&format!(r#"{{"doc": {}}}"#, n / 10)).unwrap();
    /// let chunk = |n: u32| Record::new([n as f32]).with_payload(about(n));
    /// writer.add((0..100).map(chunk))?;
    /// let hits = writer.index().search([0.0], &Search::top(2).group_by("doc").per_group(2))?;
    /// assert!(hits.iter().map(|hit| hit.distance).eq([0.0, 1.0, 10.0, 11.0]));
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn group_by(mut self, field: impl Into<String>) -> Self {
        self.group_by = Some(field.into());
        self
    }

    /// The most hits of each group: 1 unless it is given.
    pub fn per_group(mut self, per_group: usize) -> Self {
        self.per_group = Some(per_group);
        self
    }

    /// Chooses the hits from a [pool](Search::pool) of the nearest by maximal marginal relevance, and returns them in
    /// the order chosen. A `lambda` of 1 is relevance alone, and 0 variety alone.
    pub fn mmr(mut self, lambda: f64) -> Self {
        self.mmr = Some(lambda);
        self
    }

    /// How many of the nearest [`Search::mmr`] chooses from: five times the hits and at least 20, unless it is given.
    pub fn pool(mut self, pool: usize) -> Self {
        self.pool = Some(pool);
        self
    }

    /// Of the records within the radius, returns k that lie far from each other: the nearest, and then always the one
    /// farthest from those chosen.
    pub fn diverse(mut self, diverse: bool) -> Self {
        self.diverse = diverse;
        self
    }

    /// Returns this many independent, uniform draws from the records within the radius, in the order drawn.
    pub fn sample(mut self, draws: usize) -> Self {
        self.sample = Some(draws);
        self
    }

    /// Estimates how many records lie within the radius, without listing them. [`Hits::count`](crate::Hits::count) has
    /// the answer.
    ///
    /// ```
    /// use nearkin::{Metric, Search, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Euclidean)?;
    /// writer.add((0..100).map(|n| [n as f32]))?;
    /// let answer = writer.index().search([50.0], &Search::new().radius(10.0).count(true))?;
    /// assert_eq!(answer.count().map(|estimate| estimate.count), Some(21));
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn count(mut self, count: bool) -> Self {
        self.count = count;
        self
    }

    /// Makes a sample repeatable. A count is repeatable anyway, and another seed gives it another estimate.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Lets NaN in a query mark an unknown coordinate. Distances are then over the others alone.
    pub fn missing(mut self, missing: bool) -> Self {
        self.mask.missing = missing;
        self
    }

    /// Leaves out of each distance the `coordinates` in which that record differs most from the query.
    pub fn ignore_worst(mut self, coordinates: usize) -> Self {
        self.mask.ignore_worst = coordinates;
        self
    }

    /// Treats the queries of [a batch](crate::Index::search_batch) as one group, and gives each one hit. It seeks the
    /// least sum of the hits' distances, plus `weight` times the distance between each two hits.
    pub fn related(mut self, weight: f64) -> Self {
        self.related = Some(weight);
        self
    }

    /// Ends each query that takes longer with [`Error::TimedOut`](crate::Error::TimedOut). Its
    /// filters count towards that.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// The threads and progress hook of a batch. A single query runs on the caller's thread.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }
}

impl Search {
    /// The same search without payloads, and where a radius would lift the limit on its hits, with the usual one.
    pub(crate) fn for_arrays(&self) -> Self {
        let lists_hits = self.sample.is_none() && self.related.is_none() && !self.count;
        Self { k: self.k.or(lists_hits.then_some(defaults::K)), payloads: Payloads::None, ..self.clone() }
    }
}

#[doc(hidden)]
impl Named for Search {
    const OPTIONS: &'static [NamedOption<Self>] = &[
        NamedOption::new("k", Setter::Count(Self::k))
            .short('k')
            .value_name("K")
            .help("The most hits for each query [default: 10, or all within a radius or threshold]"),
        NamedOption::new("recall", Setter::Number(Self::recall)).conflicts_with("exact").value_name("SHARE").help(
            "The share of the true hits to find, on average [default: 0.95; more for the other questions and ways]",
        ),
        NamedOption::new("exact", Setter::Switch(Self::exact)).help("Measure every record"),
        NamedOption::new("radius", Setter::Number(Self::radius))
            .conflicts_with("threshold")
            .value_name("R")
            .help("Only hits at this distance or less"),
        NamedOption::new("threshold", Setter::Number(Self::threshold))
            .value_name("T")
            .help("Only hits with this similarity or more"),
        NamedOption::new("containment", Setter::Number(Self::containment))
            .value_name("SHARE")
            .help("Only records that hold this share of the query's shingles; the distance is 1 - the share"),
        NamedOption::new("offset", Setter::Count(Self::offset))
            .value_name("N")
            .help("Leave out the first N hits, or groups"),
        NamedOption::new("timeout", Setter::Seconds(Self::timeout))
            .value_name("SECONDS")
            .help("Fail if one query takes longer"),
        NamedOption::new("where", Setter::Condition(Self::filter)).group(Group::Filters).value_name("CONDITION").help(
            concat!(
                r#"Only records whose payloads meet this, as in 'year >= 2020 and lang in ["en", "de"]', "#,
                "or as a JSON object"
            ),
        ),
        NamedOption::new("allow", Setter::Ids(Self::allow))
            .group(Group::Filters)
            .value_name("ID,...")
            .help("Only records with these ids"),
        NamedOption::new("probes", Setter::Count(Self::probes))
            .group(Group::Ways)
            .value_name("P")
            .help("Look in exactly this many buckets of each table; 1 is the plain union"),
        NamedOption::new("candidates", Setter::Count(Self::candidates))
            .group(Group::Ways)
            .value_name("K")
            .help("Take the query's buckets from smallest to largest until they hold more than K rows"),
        NamedOption::new("approx", Setter::Number(Self::approx)).group(Group::Ways).value_name("C").help(
            "Settle for hits within C times the true distances; with a radius, for any one hit within C times that",
        ),
        NamedOption::new("group_by", Setter::Field(Self::group_by))
            .group(Group::Questions)
            .value_name("FIELD")
            .help("The k nearest groups of records that have one value in this field"),
        NamedOption::new("per_group", Setter::Count(Self::per_group))
            .group(Group::Questions)
            .value_name("N")
            .help("The most hits of each group [default: 1]"),
        NamedOption::new("mmr", Setter::Number(Self::mmr))
            .group(Group::Questions)
            .value_name("LAMBDA")
            .help("Choose among the nearest by maximal marginal relevance: 1 is relevance alone, and 0 variety alone"),
        NamedOption::new("pool", Setter::Count(Self::pool))
            .group(Group::Questions)
            .value_name("N")
            .help("How many of the nearest mmr chooses among [default: 5 times k, and at least 20]"),
        NamedOption::new("diverse", Setter::Switch(Self::diverse))
            .group(Group::Questions)
            .help("Of the records within the radius, k that lie far from each other"),
        NamedOption::new("sample", Setter::Count(Self::sample))
            .group(Group::Questions)
            .value_name("N")
            .help("N independent, uniform draws from the records within the radius"),
        NamedOption::new("count", Setter::Switch(Self::count))
            .group(Group::Questions)
            .help("Estimate how many records lie within the radius, with a 95% interval"),
        NamedOption::new("seed", Setter::Seed(Self::seed))
            .group(Group::Questions)
            .value_name("S")
            .help("Make a sample repeatable"),
        NamedOption::new("missing", Setter::Switch(Self::missing))
            .group(Group::Questions)
            .help("NaN in a query marks an unknown coordinate"),
        NamedOption::new("ignore_worst", Setter::Count(Self::ignore_worst))
            .group(Group::Questions)
            .value_name("M")
            .help("Leave out of each distance the M coordinates that differ most"),
        NamedOption::new("related", Setter::Number(Self::related))
            .group(Group::Questions)
            .value_name("W")
            .help("The queries are one group, with one hit each; W weighs the distances between those hits"),
    ];
}

/// For Nearkin's own bindings, and no part of the stable API.
impl Search {
    /// Refuses an answer whose payloads come to more than so many bytes, before it holds them.
    #[doc(hidden)]
    pub fn most_payload_bytes(mut self, bytes: usize) -> Self {
        self.payloads = Payloads::UpTo(bytes);
        self
    }

    #[doc(hidden)]
    pub fn outline(&self) -> Outline {
        let has_radius = self.radius.is_some() || self.threshold.is_some() || self.containment.is_some();
        let has_limit = self.k.is_some() || self.sample.is_some() || self.mmr.is_some() || self.diverse || self.count;
        // Hits that are left out, or only chosen among, must be found all the same.
        let mut hits_asked = self.k.max(self.sample);
        if self.offset.is_some() || self.per_group.is_some() {
            let k = self.k.unwrap_or(defaults::K).saturating_add(self.offset.unwrap_or(0));
            hits_asked = Some(k.saturating_mul(self.per_group.unwrap_or(1)));
        }
        Outline {
            hits_asked: hits_asked.max(self.pool),
            lists_whole_ball: has_radius && !has_limit,
            is_group: self.related.is_some(),
            timeout: self.timeout,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_entry_is_whole_and_has_a_name_of_its_own() {
        let names: HashSet<_> = Search::OPTIONS.iter().map(|option| option.name).collect();
        assert_eq!(names.len(), Search::OPTIONS.len());

        for option in Search::OPTIONS {
            let name = option.name;
            assert!(!option.help.is_empty(), "{name}");
            assert_eq!(option.value_name.is_empty(), matches!(option.setter, Setter::Switch(_)), "{name}");
            assert!(option.conflicts_with.is_none_or(|other| names.contains(other)), "{name}");
        }
    }

    /// Many methods have one signature, so the compiler would not notice an entry with its neighbour's method.
    #[test]
    fn every_entry_sets_the_field_of_its_name() {
        for option in Search::OPTIONS {
            let (search, value) = match option.setter {
                Setter::Switch(set) => (set(Search::new(), true), "true"),
                Setter::Count(set) => (set(Search::new(), 7), "7"),
                Setter::Seed(set) => (set(Search::new(), 7), "7"),
                Setter::Number(set) => (set(Search::new(), 0.5), "0.5"),
                Setter::Seconds(set) => (set(Search::new(), Duration::from_secs(7)), "7s"),
                Setter::Field(set) => (set(Search::new(), "a".into()), "\"a\""),
                // Conditions and ids share one field, `filters`.
                Setter::Condition(_) | Setter::Ids(_) => continue,
                _ => unreachable!("no option of a search is of this kind"),
            };
            let fields = format!("{search:?}").replace("Some(", "");
            assert!(fields.contains(&format!(" {}: {value}", option.name)), "{}: {fields}", option.name);
        }
    }
}
