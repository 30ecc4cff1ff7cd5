//! The choices that are made when an index is created.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure_option};
use crate::family::{Family, Tuning};
use crate::limits;
use crate::metric::{Metric, Space, Store};
use crate::named::{Group, Named, NamedOption, Setter};
use crate::record::{Item, ItemKind};
use crate::text::{self, Shingle};

/// The choices that are made when an index is created, and stored in it. Only the metric matters to most users.
///
/// ```
/// use nearkin::{Family, Metric, Settings};
///
/// let usual = Settings::new(Metric::Cosine);
/// let classic = Settings::new(Metric::Cosine).family(Family::Hyperplane).tables(8).hashes(12);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Settings {
    pub(crate) metric: Option<Metric>,
    pub(crate) family: Option<Family>,
    pub(crate) flat: Option<usize>,
    pub(crate) store: Store,
    pub(crate) tuning: Tuning,
    pub(crate) text: text::Choices,
}

/// The stored form of [`Settings`], kept apart so that it is no part of the public API.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Settings")]
pub(crate) struct StoredSettings {
    metric: Option<Metric>,
    family: Option<Family>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    flat: Option<usize>,
    #[serde(default, skip_serializing_if = "Store::is_default")]
    store: Store,
    #[serde(flatten)]
    tuning: Tuning,
    #[serde(flatten)]
    text: text::Choices,
}

impl Settings {
    /// With [`Settings::default`] instead, the first item picks the metric: cosine for a vector, Hamming for bits,
    /// and Jaccard for a set or a text.
    pub fn new(metric: Metric) -> Self {
        Self { metric: Some(metric), ..Self::default() }
    }

    /// Another metric, with its default family unless one is set after this.
    pub fn metric(mut self, metric: Metric) -> Self {
        if self.metric.is_some_and(|earlier| earlier != metric) {
            self.family = None;
        }
        self.metric = Some(metric);
        self
    }

    /// The metric, unless it is left for the first item to pick.
    pub fn chosen_metric(&self) -> Option<Metric> {
        self.metric
    }

    /// The dimension of the flats, if they are for flats.
    pub fn chosen_flat(&self) -> Option<usize> {
        self.flat
    }

    /// A family other than the metric's default.
    pub fn family(mut self, family: Family) -> Self {
        self.family = Some(family);
        self
    }

    /// Stores affine flats of this dimension, 1 for lines and 2 for planes, to be found by their Euclidean distance
    /// from a point. A record is an [`Item::Flat`] of `dimension + 1` points, or that many vectors in a row, the first
    /// of which gives the id and payload.
    pub fn flat(mut self, dimension: usize) -> Self {
        self.flat = Some(dimension);
        self
    }

    /// The precision of stored vectors: as they are given, unless it is set.
    pub fn store(mut self, store: Store) -> Self {
        self.store = store;
        self
    }

    /// The number of tables, L, in place of the planner's choice.
    pub fn tables(mut self, tables: usize) -> Self {
        self.tuning.tables = Some(tables);
        self
    }

    /// The number of hashes in a table's key, K, in place of the planner's choice.
    pub fn hashes(mut self, hashes: usize) -> Self {
        self.tuning.hashes = Some(hashes);
        self
    }

    /// The length of a p-stable family's slots, in place of the planner's choice.
    pub fn width(mut self, width: f64) -> Self {
        self.tuning.width = Some(width);
        self
    }

    /// The similarity to plan the tables for: 0.8 under Jaccard, and elsewhere that of a typical tenth neighbour.
    /// Queries may still ask for any other.
    pub fn threshold(mut self, threshold: f64) -> Self {
        self.tuning.threshold = Some(threshold);
        self
    }

    /// The distance to plan the tables for, in place of a threshold.
    pub fn radius(mut self, radius: f64) -> Self {
        self.tuning.radius = Some(radius);
        self
    }

    /// The recall to plan the tables for: 0.99 at a threshold or radius, else 0.95. Queries may still ask for any
    /// other.
    pub fn recall(mut self, recall: f64) -> Self {
        self.tuning.recall = Some(recall);
        self
    }

    /// The bytes that the tables may take for each item. By default they keep the index within three times the size of
    /// the items or 1 KB an item, whichever is more.
    pub fn space(mut self, bytes: usize) -> Self {
        self.tuning.space = Some(bytes);
        self
    }

    /// The seed of all randomness. A build from the same records, settings, seed and memory gives the same answers.
    /// Which segments later commits end up in depends on timing, until a compaction.
    pub fn seed(mut self, seed: u64) -> Self {
        self.tuning.seed = seed;
        self
    }

    /// The runs that texts are compared by: five words under Jaccard and one under TF-IDF, unless set.
    pub fn shingle(mut self, shingle: Shingle) -> Self {
        self.text.shingle = Some(shingle);
        self
    }

    /// Tells upper case from lower in texts.
    pub fn keep_case(mut self, keep_case: bool) -> Self {
        self.text.keep_case = keep_case;
        self
    }

    /// Drops punctuation from texts before they are compared.
    pub fn strip_punctuation(mut self, strip_punctuation: bool) -> Self {
        self.text.strip_punctuation = strip_punctuation;
        self
    }

    /// Words to drop from texts before they are compared, such as [`ENGLISH_STOP_WORDS`](crate::ENGLISH_STOP_WORDS).
    pub fn stop_words(mut self, words: impl IntoIterator<Item: ToString>) -> Self {
        self.text.stop_words = words.into_iter().map(|word| word.to_string()).collect();
        self
    }
}

#[doc(hidden)]
impl Named for Settings {
    // The metric comes before the family, which another metric would reset.
    const OPTIONS: &'static [NamedOption<Self>] = &[
        option("metric", Setter::Text(|settings, name| Ok(settings.metric(name.parse()?)))).value_name("M").help(
            "How distance is measured: cosine, euclidean, dot, manhattan, lp:P, hamming, jaccard, weighted-jaccard, \
             tfidf or edit [default: cosine for vectors, hamming for bits, jaccard for sets and text]",
        ),
        option("family", Setter::Text(|settings, name| Ok(settings.family(name.parse()?)))).value_name("F").help(
            "The hash family: learned, inverted, deletion, hyperplane, sign, cross-polytope, p-stable, grid, \
                 bit-sampling, multi-index, minhash or one-bit-minhash [default: the fastest for the metric]",
        ),
        option("flat", Setter::Count(Self::flat))
            .value_name("D")
            .help("Store affine flats of this dimension, each given by D + 1 rows, and find them from a point"),
        option("store", Setter::Text(|settings, name| Ok(settings.store(name.parse()?))))
            .value_name("float32|float16")
            .help("The precision of stored vectors: float16 rounds them to half the size [default: float32]"),
        option("tables", Setter::Count(Self::tables)).value_name("L").help("The number of tables [default: planned]"),
        option("hashes", Setter::Count(Self::hashes))
            .value_name("K")
            .help("The number of hashes in a table's key [default: planned]"),
        option("width", Setter::Number(Self::width))
            .value_name("W")
            .help("The length of a p-stable slot [default: planned]"),
        option("threshold", Setter::Number(Self::threshold))
            .value_name("T")
            .help("The similarity that counts as near [default: 0.8 for sets and texts]"),
        option("radius", Setter::Number(Self::radius))
            .conflicts_with("threshold")
            .value_name("R")
            .help("The distance that counts as near, in place of a threshold"),
        option("recall", Setter::Number(Self::recall))
            .value_name("SHARE")
            .help("The share of the near items to find [default: 0.99 at a threshold or radius, else 0.95]"),
        option("space", Setter::Size(Self::space)).value_name("SIZE").help(
            "The bytes that the tables may take for each item [default: what keeps the index within 3 times the \
             items, or 1 KB an item]",
        ),
        option("shingle", Setter::Text(|settings, name| Ok(settings.shingle(name.parse()?))))
            .value_name("word:N|char:N")
            .help("The runs that texts are compared by [default: word:5, or word:1 for tfidf]"),
        option("keep_case", Setter::Switch(Self::keep_case)).help("Tell upper case from lower"),
        option("strip_punctuation", Setter::Switch(Self::strip_punctuation))
            .help("Drop punctuation from texts before comparing them"),
        option("stop_words", Setter::Words(Self::stop_words))
            .value_name("english|FILE")
            .help("Words to drop from texts before comparing them: english, or a file of them"),
        option("seed", Setter::Seed(Self::seed)).value_name("S").help("The seed of all randomness [default: 0]"),
    ];
}

const fn option(name: &'static str, setter: Setter<Settings>) -> NamedOption<Settings> {
    NamedOption::new(name, setter).group(Group::Settings)
}

/// What the rest of the crate asks of settings.
impl Settings {
    /// The number of rows of an input that make one record.
    pub(crate) fn rows_per_item(&self) -> usize {
        self.flat.map_or(1, |flat| flat + 1)
    }

    /// Checks that records built with these settings could be duplicates of each other.
    pub(crate) fn check_can_have_duplicates(&self) -> Result<()> {
        ensure_option!(self.flat.is_none(), "flats can be measured only from a point, so none is a duplicate");
        Ok(())
    }

    /// Whether an index with these settings could have this space and family.
    pub(crate) fn allow(&self, space: &Space, family: Family) -> bool {
        let is_suited = if space.flat.is_some() { family == Family::Flats } else { family.suits(space.metric) };
        is_suited && space.flat == self.flat && space.store == self.store
    }

    /// These settings with the metric, the store and the text rules of the index at `path`. It refuses any
    /// that ask for others.
    pub(crate) fn matching(mut self, other: &Self, path: &Path) -> Result<Self> {
        let path = path.display();
        if let Some((own, theirs)) = self.metric.zip(other.metric) {
            ensure_option!(own == theirs, "the metric is {own}, but that of {path} is {theirs}; leave it out");
        }
        ensure_option!(
            self.text == text::Choices::default() || self.text == other.text,
            "{path} was built with other settings for text; leave them out"
        );
        ensure_option!(
            self.store.is_default() || self.store == other.store,
            "{path} stores its vectors as {}; leave the store option out",
            other.store
        );

        self.metric = other.metric.or(self.metric);
        self.store = other.store;
        self.text = other.text.clone();
        Ok(self)
    }

    /// Checks what can be checked so far, and settles the family once the metric is known.
    pub(crate) fn settle(mut self) -> Result<Self> {
        self.tuning.check()?;
        if let Some(shingle) = self.text.shingle {
            shingle.check()?;
        }

        let family = match (self.flat, self.metric) {
            (Some(flat), _) => self.settle_for_flats(flat)?,
            (None, Some(metric)) => self.choose_family(metric)?,
            (None, None) => return Ok(self),
        };
        family.check(&self.tuning)?;
        self.family = Some(family);
        Ok(self)
    }

    /// Flats leave no choice of metric or family.
    fn settle_for_flats(&mut self, flat: usize) -> Result<Family> {
        let most = limits::FLAT_POINTS - 1;
        ensure_option!((1..=most).contains(&flat), "flat is {flat}; give a dimension from 1 to {most}");
        self.metric.get_or_insert(Metric::Euclidean).check_measures_flats()?;

        let family = self.family.unwrap_or(Family::Flats);
        ensure_option!(family == Family::Flats, "flats have a family of their own; leave {family} out");
        Ok(family)
    }

    fn choose_family(&self, metric: Metric) -> Result<Family> {
        metric.check()?;
        ensure_option!(self.tuning.near(metric)?.is_none_or(f64::is_finite), "the radius to plan for must be finite");

        let family = Family::choose(self.family, metric)?;
        ensure_option!(
            self.tuning.width.is_none() || family == Family::PStable,
            "{family} has no width; only p-stable does"
        );
        Ok(family)
    }

    /// These settings with nothing left open, given the first item.
    pub(crate) fn settle_for(&self, item: &Item) -> Result<(Self, Space, Family)> {
        let metric = self.metric.unwrap_or(Metric::default_for(item.kind()));
        self.settle_with(metric, item.kind(), item.dimension().unwrap_or(0))
    }

    /// The same, given the items of another index.
    pub(crate) fn settle_like(&self, other: &Space) -> Result<(Self, Space, Family)> {
        self.settle_with(self.metric.unwrap_or(other.metric), other.kind, other.dimension)
    }

    fn settle_with(&self, metric: Metric, kind: ItemKind, dimension: usize) -> Result<(Self, Space, Family)> {
        let space = Space { flat: self.flat, store: self.store, ..Space::new(metric, kind, dimension, &self.text)? };
        space.check()?;

        let settings = Self { metric: Some(metric), ..self.clone() }.settle()?;
        let family = match settings.family {
            Some(family) => family,
            None => Family::choose(None, metric)?,
        };
        self.check_size_of_functions(&space)?;
        Ok((settings, space, family))
    }

    fn check_size_of_functions(&self, space: &Space) -> Result<()> {
        let numbers_per_function = match space.kind {
            // A function of bits keeps a place or a seed, whatever the dimension.
            ItemKind::Bits => return Ok(()),
            ItemKind::Vector | ItemKind::Set | ItemKind::Text => space.coordinates(),
        };
        let numbers = self.tuning.tables.unwrap_or(1) * self.tuning.hashes.unwrap_or(1) * numbers_per_function;
        let most = limits::FUNCTION_NUMBERS;
        ensure_option!(numbers <= most, "tables × hashes × dimensions is {numbers}, over the limit of {most}");
        Ok(())
    }
}

impl From<Metric> for Settings {
    fn from(metric: Metric) -> Self {
        Self::new(metric)
    }
}
