//! Checking a search's options against each other and the metric, once, into a value that says what is asked.

use std::time::Duration;

use super::options::Search;
use super::ranking::Payloads;
use crate::error::{Error, Result, ensure_option};
use crate::family::{SearchParams, Tuning, check_recall};
use crate::filter::Filter;
use crate::metric::{Containment, Metric, QueryMask};
use crate::{defaults, limits};

/// A boundary is widened by this share of its size, so that rounding cannot leave out a distance that is exactly on
/// it. That is a few thousand roundings of an `f64`, and far below the gap between two `f32` items.
const BOUNDARY_SLACK: f64 = 1e-12;

/// The heaviest weight of related queries. Its products with distances between `f32` items still fit an `f64`.
const HEAVIEST_WEIGHT: f64 = 1e30;

/// A [`Search`] that has been checked, with its defaults filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Query<'a> {
    pub(super) question: Question,
    pub(super) accuracy: Accuracy,
    pub(super) mask: QueryMask,
    pub(super) filters: &'a [Filter],
    pub(super) timeout: Option<Duration>,
    /// The first hits, or groups, that are left out, before those that the question wants.
    pub(super) offset: usize,
    pub(super) payloads: Payloads,
    /// The field of [`Question::Groups`].
    pub(super) group_by: &'a str,
}

/// What is asked about the query's item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Question {
    Nearest(Neighbours),
    Groups(Grouping),
    /// `k` of the pool, by maximal marginal relevance.
    Varied {
        pool: Option<usize>,
        radius: Option<f64>,
        k: usize,
        lambda: f64,
    },
    /// Up to `k` records within the radius that lie far from each other.
    Diverse {
        k: usize,
        radius: f64,
    },
    /// Uniform draws from the records within the radius. Without a seed, they differ each time.
    Sample {
        draws: usize,
        radius: f64,
        seed: Option<u64>,
    },
    /// An estimate of how many records lie within the radius.
    Count {
        radius: f64,
        seed: u64,
    },
    /// One hit for each query of a group, chosen so that the hits are also near each other.
    Related {
        weight: f64,
    },
}

/// The nearest groups of records, and the nearest records of each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Grouping {
    /// `usize::MAX` stands for no limit.
    pub groups: usize,
    /// At least one.
    pub per_group: usize,
    pub radius: Option<f64>,
}

/// Which rows a search for neighbours wants. Every other question is answered through such searches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Neighbours {
    /// `usize::MAX` stands for no limit.
    pub k: usize,
    pub radius: Option<f64>,
    /// Hits may be this many times as far as the true ones.
    pub approx: Option<f64>,
}

impl Neighbours {
    pub fn top(k: usize) -> Self {
        Self { k, radius: None, approx: None }
    }

    pub fn all_within(radius: f64) -> Self {
        Self { k: usize::MAX, radius: Some(radius), approx: None }
    }

    /// Whether this is the (r, c) near-neighbour query, which any one hit answers.
    pub fn is_any_near(&self) -> bool {
        self.radius.is_some() && self.approx.is_some()
    }
}

/// How hard a search looks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Accuracy {
    /// Every row is measured.
    Exact,
    /// This share of the true hits may be missed, on average: one less the recall.
    Recall { miss: f64 },
    /// The user dictates the buckets, so `miss` governs the sketches alone.
    Probes { per_table: usize, most_candidates: Option<usize>, miss: f64 },
}

impl Accuracy {
    pub fn miss(self) -> f64 {
        match self {
            Self::Exact => 0.0,
            Self::Recall { miss } | Self::Probes { miss, .. } => miss,
        }
    }

    pub fn probes(self) -> Option<usize> {
        match self {
            Self::Probes { per_table, .. } => Some(per_table),
            Self::Exact | Self::Recall { .. } => None,
        }
    }

    /// The same, but allowed to miss only a `factor`th as much.
    pub fn stricter(mut self, factor: f64) -> Self {
        if let Self::Recall { miss } | Self::Probes { miss, .. } = &mut self {
            *miss /= factor;
        }
        self
    }
}

/// A checked search for all the records within a radius of each other.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Join {
    pub(super) neighbours: Neighbours,
    pub(super) accuracy: Accuracy,
    pub(super) mask: QueryMask,
}

impl<'a> Query<'a> {
    pub fn new(search: &'a Search, metric: Metric) -> Result<Self> {
        search.mask.check(metric)?;
        let question = question(search, metric)?;
        let offset = search.offset.unwrap_or(0);
        let accuracy = accuracy(search, question)?;
        if let Some(factor) = search.approx {
            ensure_option!((1.0..f64::INFINITY).contains(&factor), "approx is {factor}; give a factor of 1 or more");
            ensure_option!(accuracy != Accuracy::Exact, "an exact search cannot be approximate; leave one of them out");
            ensure_option!(!metric.can_be_negative(), "a dot product may be negative, so approx has no meaning for it");
        }
        let group_by = search.group_by.as_deref().unwrap_or_default();
        Ok(Self {
            question,
            accuracy,
            mask: search.mask,
            filters: &search.filters,
            timeout: search.timeout,
            offset,
            payloads: search.payloads,
            group_by,
        })
    }
}

impl Join {
    /// What `search` leaves open comes from what the index was `planned` for.
    pub fn new(search: &Search, metric: Metric, planned: &Tuning) -> Result<Self> {
        ensure_option!(search.containment.is_none(), "pairs take no containment, which has a direction; use a query");
        let mut search = search.clone();
        if search.radius.is_none() && search.threshold.is_none() {
            let usual_radius = metric.default_threshold().map(|threshold| 1.0 - threshold);
            search.radius = planned.near(metric)?.or(usual_radius);
            let choice = if metric.has_similarity() { "a threshold or a radius" } else { "a radius" };
            ensure_option!(search.radius.is_some(), "give {choice}, to say what counts as near under {metric}");
        }
        ensure_option!(
            search.k.is_none() && search.approx.is_none() && search.offset.is_none(),
            "pairs take no k or approx, and no offset; leave them out"
        );
        if !search.exact && search.probes.is_none() {
            search.recall.get_or_insert(defaults::THOROUGH_RECALL);
        }

        let query = Query::new(&search, metric)?;
        match query.question {
            Question::Nearest(neighbours) if query.filters.is_empty() && query.mask == QueryMask::default() => {
                Ok(Self { neighbours, accuracy: query.accuracy, mask: query.mask })
            }
            _ => Err(Error::BadOption("pairs take no filter, and ask no other question".into())),
        }
    }

    /// For the records of which a member holds this `share`.
    pub fn of_contained(share: f64, metric: Metric) -> Result<Self> {
        ensure_option!(share > 0.0, "containment is {share}, which every record reaches; give a share such as 0.8");
        let mask = QueryMask { containment: Some(Containment::OfRecord), ..QueryMask::default() };
        mask.check(metric)?;
        let radius = radius(&Search::new().containment(share), metric)?;
        let neighbours = Neighbours { k: usize::MAX, radius, approx: None };
        Ok(Self { neighbours, accuracy: Accuracy::Recall { miss: 1.0 - defaults::THOROUGH_RECALL }, mask })
    }

    pub fn is_by_containment(&self) -> bool {
        self.mask.containment.is_some()
    }

    /// The distance within which records are near.
    pub fn radius(&self) -> f64 {
        self.neighbours.radius.unwrap_or(f64::INFINITY)
    }

    /// What it asks of a family whose recall has a formula.
    pub fn params(&self) -> SearchParams {
        let Self { neighbours, accuracy, .. } = self;
        SearchParams { miss: accuracy.miss(), radius: neighbours.radius, probes: accuracy.probes(), effort: None }
    }
}

fn question(search: &Search, metric: Metric) -> Result<Question> {
    let takes_seed = search.sample.is_some() || search.count;
    ensure_option!(search.seed.is_none() || takes_seed, "only sample and count take a seed");

    ensure_option!(
        search.per_group.is_none() || search.group_by.is_some(),
        "the per_group option needs the group_by option"
    );
    ensure_option!(search.pool.is_none() || search.mmr.is_some(), "the pool option needs the mmr option");

    let radius = radius(search, metric)?;
    let usual_k = if radius.is_some() && search.mmr.is_none() { usize::MAX } else { defaults::K };
    let k = search.k.unwrap_or(usual_k);
    let Some(name) = other_question(search)? else {
        return Ok(Question::Nearest(Neighbours { k, radius, approx: search.approx }));
    };

    ensure_option!(search.approx.is_none(), "{name} takes no approx; leave it out");
    if search.group_by.is_some() {
        let per_group = search.per_group.unwrap_or(1);
        ensure_option!(per_group > 0, "the per_group option is 0; give 1 or more");
        return Ok(Question::Groups(Grouping { groups: k, per_group, radius }));
    }
    if let Some(lambda) = search.mmr {
        ensure_option!(
            (0.0..=1.0).contains(&lambda),
            "mmr is {lambda}; give from 0, for variety alone, to 1, for relevance alone"
        );
        return Ok(Question::Varied { pool: search.pool, radius, k, lambda });
    }

    ensure_option!(search.offset.is_none(), "{name} takes no offset; leave it out");
    let compares_records = search.diverse || search.related.is_some();
    ensure_option!(
        !compares_records || metric.puts_copies_nearest(),
        "{name} needs distances between records, which a dot product does not give; use cosine"
    );

    if let Some(weight) = search.related {
        ensure_option!((0.0..=HEAVIEST_WEIGHT).contains(&weight), "the weight of related is {weight}; give 0 or more");
        ensure_option!(
            radius.is_none() && search.k.is_none_or(|k| k == 1),
            "related queries get one hit each; give no k or radius"
        );
        return Ok(Question::Related { weight });
    }

    let Some(radius) = radius else {
        return Err(Error::BadOption(format!(
            "{name} asks about the records within a radius; give one, or a threshold"
        )));
    };
    if search.diverse {
        return Ok(Question::Diverse { k: search.k.unwrap_or(defaults::K), radius });
    }

    ensure_option!(search.k.is_none(), "{name} takes no k; leave it out");
    match search.sample {
        Some(draws) => {
            ensure_option!(draws <= limits::DRAWS, "that is {draws} draws, over the limit of {}", limits::DRAWS);
            Ok(Question::Sample { draws, radius, seed: search.seed })
        }
        None => Ok(Question::Count { radius, seed: search.seed.unwrap_or(0) }),
    }
}

/// The name of the option that asks for something other than the nearest, if one does.
fn other_question(search: &Search) -> Result<Option<&'static str>> {
    let options = [
        ("group_by", search.group_by.is_some()),
        ("mmr", search.mmr.is_some()),
        ("diverse", search.diverse),
        ("sample", search.sample.is_some()),
        ("count", search.count),
        ("related", search.related.is_some()),
    ];
    let mut given = options.into_iter().filter(|&(_, is_given)| is_given).map(|(name, _)| name);
    let first = given.next();
    if let Some(first) = first
        && let Some(second) = given.next()
    {
        return Err(Error::BadOption(format!("{first} and {second} are different questions; ask one")));
    }
    Ok(first)
}

fn radius(search: &Search, metric: Metric) -> Result<Option<f64>> {
    if let Some(share) = search.containment {
        ensure_option!((0.0..=1.0).contains(&share), "containment is {share}; give a share from 0 to 1, as in 0.8");
        ensure_option!(
            search.radius.is_none() && search.threshold.is_none(),
            "containment says what is near, so it takes no radius or threshold; leave one of them out"
        );
    }
    let Some(radius) = metric.boundary(search.radius, search.threshold.or(search.containment))? else {
        return Ok(None);
    };
    // A distance of the form 1 - similarity is rounded at the scale of 1, however small it is.
    let scale = if metric.has_similarity() { 1.0 } else { radius.abs().min(f64::MAX) };
    Ok(Some(radius + BOUNDARY_SLACK * scale))
}

fn accuracy(search: &Search, question: Question) -> Result<Accuracy> {
    // The opportunistic way chooses among the query's own buckets, which are one probe of each table.
    let probes = search.probes.or(search.candidates.map(|_| 1));
    let usual_recall = match question {
        _ if probes.is_some() => defaults::DICTATED_RECALL,
        Question::Nearest(_) | Question::Groups(_) | Question::Varied { .. } | Question::Related { .. } => {
            defaults::RECALL
        }
        Question::Diverse { .. } | Question::Count { .. } => defaults::THOROUGH_RECALL,
        Question::Sample { .. } => defaults::SAMPLE_RECALL,
    };
    let recall = search.recall.unwrap_or(usual_recall);
    check_recall(recall)?;
    ensure_option!(!search.exact || search.recall.is_none(), "an exact search takes no recall; leave one of them out");

    let is_exact = search.exact || recall == 1.0;
    let miss = 1.0 - recall;
    let Some(per_table) = probes else {
        return Ok(if is_exact { Accuracy::Exact } else { Accuracy::Recall { miss } });
    };
    ensure_option!(!is_exact, "an exact search takes no probes or candidates; leave one of them out");
    ensure_option!(per_table > 0, "probes is 0; give 1 or more");
    Ok(Accuracy::Probes { per_table, most_candidates: search.candidates, miss })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn checked(search: Search) -> (Question, Accuracy) {
        let query = Query::new(&search, Metric::Euclidean).unwrap();
        (query.question, query.accuracy)
    }

    fn refusal(search: Search, metric: Metric) -> String {
        Query::new(&search, metric).unwrap_err().to_string()
    }

    #[test]
    fn a_plain_search_wants_ten_hits_and_a_radius_lifts_the_limit() {
        let (question, accuracy) = checked(Search::new());
        assert_eq!(question, Question::Nearest(Neighbours::top(10)));
        assert!((accuracy.miss() - 0.05).abs() < 1e-12);
        assert_eq!(checked(Search::new().radius(0.0)).0, Question::Nearest(Neighbours::all_within(0.0)));
    }

    #[test]
    fn each_question_has_its_own_fields() {
        let ball = || Search::new().radius(0.0);
        assert_eq!(checked(ball().diverse(true)).0, Question::Diverse { k: 10, radius: 0.0 });
        assert_eq!(checked(ball().sample(3)).0, Question::Sample { draws: 3, radius: 0.0, seed: None });
        assert_eq!(checked(ball().count(true).seed(7)).0, Question::Count { radius: 0.0, seed: 7 });
        assert_eq!(checked(Search::new().related(0.5)).0, Question::Related { weight: 0.5 });
    }

    #[test]
    fn a_recall_of_one_is_exact_and_candidates_are_one_probe() {
        assert_eq!(checked(Search::new().recall(1.0)).1, Accuracy::Exact);
        assert_eq!(checked(Search::new().candidates(5)).1.probes(), Some(1));
    }

    #[test]
    fn a_threshold_keeps_a_distance_that_is_exactly_on_it() {
        let search = Search::new().threshold(0.8);
        let Question::Nearest(neighbours) = Query::new(&search, Metric::Jaccard).unwrap().question else { panic!() };
        assert!(neighbours.radius.unwrap() >= 1.0 / 5.0);
    }

    #[test]
    fn options_that_disagree_are_refused_by_name() {
        let ball = || Search::new().radius(1.0);
        for (search, words) in [
            (ball().diverse(true).count(true), "diverse and count"),
            (Search::new().count(true), "within a radius"),
            (ball().count(true).k(3), "takes no k"),
            (Search::new().seed(1), "take a seed"),
            (Search::new().exact(true).probes(2), "no probes"),
            (Search::new().exact(true).recall(0.9), "no recall"),
            (Search::new().approx(0.5), "1 or more"),
            (ball().related(1.0), "one hit each"),
            (ball().diverse(true).offset(1), "takes no offset"),
            (Search::new().group_by("a").mmr(0.5), "group_by and mmr"),
            (Search::new().per_group(2), "needs the group_by"),
            (Search::new().group_by("a").per_group(0), "1 or more"),
            (Search::new().mmr(f64::NAN), "for variety alone"),
        ] {
            assert!(refusal(search, Metric::Euclidean).contains(words), "{words}");
        }
        assert!(refusal(ball().diverse(true), Metric::Dot).contains("use cosine"));
    }
}
