use fastrand::Rng;
use serde::Serialize;

use super::{Amplifier, sample};
use crate::error::{Error, Result};
use crate::family::{DataProfile, Family, Functions, TablePlan, entry_bytes, sketch_words};
use crate::metric::{Metric, Space};
use crate::record::{Item, ItemKind};
use crate::settings::Settings;

const CURVE_STEPS: u32 = 100;

/// Works out the tables that an index would get, without building one.
///
/// ```
/// use nearkin::lsh::Planner;
/// use nearkin::{Metric, Settings};
///
/// let plan = Planner::new(Settings::new(Metric::Jaccard).threshold(0.8)).plan()?;
/// assert!(1.0 - (1.0 - 0.8f64.powi(plan.hashes as i32)).powi(plan.tables as i32) > 0.99);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Planner {
    settings: Settings,
    count: Option<usize>,
    dimension: Option<usize>,
    sample: Vec<Item>,
}

/// A choice of tables, and what follows from it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The metric.
    pub metric: Metric,
    /// The family asked for, or else the metric's first that has a collision formula.
    pub family: Family,
    /// The hashes in a table's key, K.
    pub hashes: usize,
    /// The tables, L.
    pub tables: usize,
    /// The length of a p-stable slot.
    pub width: Option<f64>,
    /// The distance at which neighbours must be found.
    pub near: f64,
    /// The distance of a typical other item in the sample; with none, about twice `near`.
    pub far: f64,
    /// The chance that one hash collides at `near`.
    pub p1: f64,
    /// The chance that one hash collides at `far`.
    pub p2: f64,
    /// ln(1/p1) / ln(1/p2). In theory a query takes time n^ρ.
    pub rho: f64,
    /// The buckets that a query is expected to probe in each table. `None` if it would scan every sketch instead.
    pub probes: Option<f64>,
    /// The number of items.
    pub count: usize,
    /// The most that the tables take for each item.
    pub bytes_per_item: usize,
    /// The most that they take in all.
    pub bytes: u64,
    /// The S-curve: the chance that two items share a bucket in some table, by their similarity if the metric has one
    /// and by their distance if not. Multi-probe finds more than this.
    pub curve: Vec<(f64, f64)>,
}

impl Planner {
    /// Plans for a million items of a usual size, until told more.
    pub fn new(settings: impl Into<Settings>) -> Self {
        Self { settings: settings.into(), count: None, dimension: None, sample: Vec::new() }
    }

    /// The number of items. With a sample, the default is its size.
    pub fn count(mut self, count: usize) -> Self {
        self.count = Some(count);
        self
    }

    /// The size of the vectors or bit strings, if there is no sample.
    pub fn dimension(mut self, dimension: usize) -> Self {
        self.dimension = Some(dimension);
        self
    }

    /// Items whose distances stand for those of the data.
    pub fn sample(mut self, items: impl IntoIterator<Item: Into<Item>>) -> Self {
        self.sample = items.into_iter().map(Into::into).collect();
        self
    }

    /// Chooses whatever the settings leave open.
    pub fn plan(&self) -> Result<Plan> {
        let count = self.count.unwrap_or(if self.sample.is_empty() { 1_000_000 } else { self.sample.len() });
        let survey =
            sample::survey(&self.settings, &self.sample, count)?.map_or_else(|| self.nominal_survey(count), Ok)?;
        let DataProfile { space, near, far, .. } = &survey;
        let (family, oblivious) = sample::oblivious_family(&self.settings, space.metric)?;
        let TablePlan { tables, hashes, width, probes } = (oblivious.plan)(&survey, &self.settings.tuning);

        let function = (oblivious.draw)(1, width.unwrap_or(0.0), &survey, &mut Rng::with_seed(0));
        let (p1, p2) = (function.collision(*near), function.collision(*far));
        let bytes_per_item = tables * entry_bytes(sketch_words(space));
        Ok(Plan {
            metric: space.metric,
            family,
            hashes,
            tables,
            width,
            near: *near,
            far: *far,
            p1,
            p2,
            rho: (p1.ln() / p2.ln()).abs(),
            probes: probes.map(|probes| probes / tables as f64),
            count,
            bytes_per_item,
            bytes: (count as u64).saturating_mul(bytes_per_item as u64),
            curve: curve(&survey, &*function, &Amplifier::new().and(hashes).or(tables)),
        })
    }

    fn nominal_survey(&self, count: usize) -> Result<DataProfile> {
        let metric =
            self.settings.metric.ok_or_else(|| Error::BadOption("to plan, give a metric or a sample".into()))?;
        let settings = self.settings.clone().family(sample::oblivious_family(&self.settings, metric)?.0).settle()?;
        let kind = metric.item_kinds()[0];
        let dimension = match kind {
            ItemKind::Vector => self.dimension.unwrap_or(128),
            ItemKind::Bits => self.dimension.unwrap_or(256),
            _ => 0,
        };
        let space = Space::new(metric, kind, dimension, &Default::default())?;
        DataProfile::nominal(&space, &settings.tuning, count, &mut Rng::with_seed(settings.tuning.seed))
    }
}

fn curve(
    DataProfile { space, near, far, .. }: &DataProfile,
    function: &dyn Functions,
    amplifier: &Amplifier,
) -> Vec<(f64, f64)> {
    let point = |step: u32| {
        let share = f64::from(step) / f64::from(CURVE_STEPS);
        let (x, distance) = match space.metric {
            metric if metric.has_similarity() => (share, 1.0 - share),
            Metric::Dot => [near + (2.0 * share - 0.5) * (far - near); 2].into(),
            _ => [share * 1.5 * far.max(*near); 2].into(),
        };
        (x, amplifier.probability(function.collision(distance)))
    };
    (0..=CURVE_STEPS).map(point).collect()
}
