//! Dropping near-duplicates: a record goes only if one that *stays* is within the threshold.
//!
//! `input.rs` puts the records into a scratch index, and `compare.rs` settles the fate of each, in the order that
//! `keep.rs` gives. `verdicts.rs` then tells them in the order of the input.

mod compare;
mod guard;
mod input;
mod keep;
mod summary;
mod verdicts;

use self::compare::Comparison;
use self::input::Input;
pub use self::keep::Keep;
pub use self::summary::{DedupSummary, DistanceBin, KeptCluster};
pub use self::verdicts::{Duplicate, Verdict, Verdicts};
use super::{Index, Sink, WriteOptions, sink};
use crate::defaults;
use crate::error::{Error, Result, ensure_option};
use crate::job::Resources;
use crate::metric::{Geometry, Metric};
use crate::record::{ItemKind, Record};
use crate::search::{Join, Search};
use crate::settings::Settings;

/// Finds the near-duplicates among some records, with no index from the user.
///
/// The settings' threshold or radius says what is a duplicate: for texts and sets a similarity of 0.8 unless set.
/// Vectors and bits have no default. A radius that would make duplicates of nearly all is refused. A blank text or an
/// empty set matches nothing. It needs room for a copy of the items in the system's temporary folder.
///
/// ```
/// use nearkin::{Dedup, Metric, Settings, Shingle};
///
/// let texts = ["the cat sat on the mat", "a dog barked", "The cat sat on the mat today"];
/// let dedup = Dedup::new(Settings::new(Metric::Jaccard).shingle(Shingle::Words(2)).threshold(0.8));
/// let verdicts = dedup.run(texts)?.collect::<nearkin::Result<Vec<_>>>()?;
/// let kept: Vec<bool> = verdicts.iter().map(|verdict| verdict.duplicate.is_none()).collect();
/// assert_eq!(kept, [true, true, false]);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Dedup {
    settings: Settings,
    keep: Keep,
    against: Option<Index>,
    containment: Option<f64>,
    resources: Resources,
}

impl Dedup {
    /// With these settings, and default resources.
    pub fn new(settings: impl Into<Settings>) -> Self {
        Self {
            settings: settings.into(),
            keep: Keep::First,
            against: None,
            containment: None,
            resources: Resources::new(),
        }
    }

    /// Which of some near records stays: the first, unless it is set.
    ///
    /// ```
    /// use nearkin::{Dedup, Item, Keep, Metric};
    ///
    /// let mut verdicts = Dedup::new(Metric::Jaccard).keep(Keep::Longest).run([Item::set(0..9), Item::set(0..10)])?;
    /// assert_eq!(verdicts.next().transpose()?.and_then(|first| first.duplicate).unwrap().duplicate_of, 1.into());
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn keep(mut self, keep: Keep) -> Self {
        self.keep = keep;
        self
    }

    /// Also drops what this index holds. Its metric, its precision and its way of reading text are used throughout.
    pub fn against(mut self, index: &Index) -> Self {
        self.against = Some(index.clone());
        self
    }

    /// Drops a record for one of the index [against](Dedup::against) which it is checked if it holds this share of that
    /// one's shingles or elements, however much else it holds. No such record is missed. The records of the
    /// input are then compared with each other only if the settings have a threshold or a radius.
    pub fn containment(mut self, share: f64) -> Self {
        self.containment = Some(share);
        self
    }

    /// What the work may use.
    pub fn resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }

    /// Reads all the records, and then gives a verdict on each in turn.
    pub fn run(&self, records: impl IntoIterator<Item: Into<Record>>) -> Result<Verdicts> {
        self.run_with(|input| sink::add_all(input, records))
    }

    /// Like [`Dedup::run`], for records that `fill` pushes.
    pub fn run_with(&self, fill: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<Verdicts> {
        let settings = match &self.against {
            Some(index) => self.settings.clone().matching(&index.snapshot.schema.settings, index.path())?,
            None => self.settings.clone(),
        };
        settings.check_can_have_duplicates()?;
        let contained = self.join_of_contained()?;
        let says_what_is_near = settings.tuning.threshold.is_some() || settings.tuning.radius.is_some();
        let join_for = |metric, kind| {
            (contained.is_none() || says_what_is_near).then(|| join_for(metric, kind, &settings)).transpose()
        };
        // Bad settings are refused before the input is read, unless its first record must pick the metric.
        settings.metric.map(|metric| join_for(metric, None)).transpose()?;

        let job = self.resources.start()?;

        let mut writer = WriteOptions::new().resources(self.resources.clone()).temporary(settings.clone())?;
        let mut input = Input::new(writer.transaction()?, self.against.as_ref(), &self.keep, &job)?;
        fill(&mut input)?;
        let join = input.space().map(|space| join_for(space.metric, Some(space.kind))).transpose()?.flatten();
        let (ids, order) = input.commit()?;

        let index = writer.index();
        let Some(space) = index.snapshot.schema.space().cloned() else { return Ok(Verdicts::new(ids, None)) };
        if let Some(join) = &join {
            guard::check_radius_against_rows(&space, index.snapshot.corpus.rows(0), join.radius())?;
        }
        let against = self.against.clone().zip(contained.or(join));
        Ok(Verdicts::new(ids, Some(Comparison { space, index, order, join, against, job })))
    }

    fn join_of_contained(&self) -> Result<Option<Join>> {
        let Some(share) = self.containment else { return Ok(None) };
        let Some(index) = &self.against else {
            let reason = "containment is the share of an indexed record that one of the input holds; \
                          name that index with the against option";
            return Err(Error::BadOption(reason.into()));
        };
        if let Some(space) = index.snapshot.schema.space() {
            space.check_has_members()?;
        }
        Join::of_contained(share, index.metric().unwrap_or(Metric::Jaccard)).map(Some)
    }
}

/// The search for a record's duplicates.
fn join_for(metric: Metric, kind: Option<ItemKind>, settings: &Settings) -> Result<Join> {
    ensure_option!(
        metric.puts_copies_nearest(),
        "under {metric} an item need not be near itself, so it has no duplicates; use cosine"
    );
    let mut tuning = settings.tuning.clone();
    // Near-copies of texts share most of their words. How near those of vectors lie depends on what made them.
    if metric.geometry() == Geometry::SparseAngular && tuning.radius.is_none() {
        tuning.threshold.get_or_insert(defaults::THRESHOLD);
    }
    if let Some(radius) = tuning.near(metric)? {
        guard::check_radius(metric, radius)?;
    }
    ensure_option!(
        kind != Some(ItemKind::Vector) || tuning.threshold.is_some() || tuning.radius.is_some(),
        "how near the copies of a vector lie depends on what made them, so there is no default; \
         give a threshold such as 0.99 under cosine, or a radius"
    );
    let search = tuning.recall.map_or_else(Search::new, |recall| Search::new().recall(recall));
    Join::new(&search, metric, &tuning)
}
