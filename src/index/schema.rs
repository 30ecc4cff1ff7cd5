//! What is fixed for the life of an index.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure_option, ensure_record};
use crate::family::{Family, Tuning};
use crate::limits;
use crate::metric::{Metric, Space};
use crate::record::{Id, IdKind, Item};

/// The choices that are made when an index is created, and stored in it. Only the metric matters to most users.
///
/// ```
/// use nearkin::{Family, Metric, Settings};
///
/// let usual = Settings::new(Metric::Cosine);
/// let classic = Settings::new(Metric::Cosine).family(Family::Hyperplane).tables(8).hashes(12);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Settings {
    metric: Option<Metric>,
    family: Option<Family>,
    #[serde(flatten)]
    pub(super) tuning: Tuning,
}

impl Settings {
    /// With [`Settings::default`] instead, the first item picks the metric: cosine for a vector.
    pub fn new(metric: Metric) -> Self {
        Self { metric: Some(metric), ..Self::default() }
    }

    /// A family other than the metric's default.
    pub fn family(mut self, family: Family) -> Self {
        self.family = Some(family);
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

    /// The similarity to plan the tables for. Queries may still ask for any other.
    pub fn threshold(mut self, threshold: f64) -> Self {
        self.tuning.threshold = Some(threshold);
        self
    }

    /// The seed of all randomness. The same records, settings and seed give the same answers.
    pub fn seed(mut self, seed: u64) -> Self {
        self.tuning.seed = seed;
        self
    }

    /// Checks what can be checked so far, and settles the family once the metric is known.
    fn settle(mut self) -> Result<Self> {
        let Tuning { tables, hashes, threshold, .. } = self.tuning;
        for (name, count, most) in [("tables", tables, limits::TABLES), ("hashes", hashes, limits::HASHES)] {
            let count = count.unwrap_or(1);
            ensure_option!(
                (1..=most).contains(&count),
                "{name} is {count}; give a number from 1 to the limit of {most}"
            );
        }
        if let Some(metric) = self.metric {
            threshold.map(|threshold| metric.radius_of(threshold)).transpose()?;
            self.family.insert(Family::choose(self.family, metric)?).check(&self.tuning)?;
        }
        Ok(self)
    }
}

impl From<Metric> for Settings {
    fn from(metric: Metric) -> Self {
        Self::new(metric)
    }
}

/// The settings, and what the first record fixed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Schema {
    pub settings: Settings,
    pub shape: Option<Shape>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Shape {
    pub space: Space,
    pub family: Family,
    pub ids: IdKind,
}

impl Schema {
    pub fn new(settings: Settings) -> Result<Self> {
        Ok(Self { settings: settings.settle()?, shape: None })
    }

    /// `None` if the bytes are no sound schema.
    pub fn decode(json: &[u8]) -> Option<Self> {
        let schema: Self = serde_json::from_slice(json).ok()?;
        let is_sound = |shape: &Shape| shape.space.check().is_ok() && shape.family.suits(shape.space.metric);
        (schema.settings.clone().settle().is_ok() && schema.shape.as_ref().is_none_or(is_sound)).then_some(schema)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        serde_json::to_vec(self).map_err(|cause| Error::BadOption(format!("the settings cannot be stored: {cause}")))
    }

    pub fn metric(&self) -> Option<Metric> {
        self.settings.metric
    }

    pub fn family(&self) -> Option<Family> {
        self.settings.family
    }

    pub fn space(&self) -> Option<&Space> {
        self.shape.as_ref().map(|shape| &shape.space)
    }

    /// Checks a record and appends its item's stored form. The first record that passes fixes the shape.
    pub fn admit(&mut self, id: &Id, item: &Item, stored: &mut Vec<u8>) -> Result<()> {
        let (size, most) = (id.as_bytes().len(), limits::ID_BYTES);
        ensure_record!(size <= most, "the id has {size} bytes, over the limit of {most}");
        if let Some(Shape { space, ids, .. }) = &self.shape {
            let (found, expected) = match ids {
                IdKind::Integer => ("a string", "integer"),
                IdKind::String => ("an integer", "string"),
            };
            ensure_record!(id.kind() == *ids, "the id {id} is {found}, but this index has {expected} ids");
            return space.encode(item, stored);
        }
        let space = Space::of(item, self.settings.metric)?;
        let settings = Settings { metric: Some(space.metric), ..self.settings.clone() }.settle()?;
        space.encode(item, stored)?;
        let family = Family::choose(settings.family, space.metric)?;
        *self = Self { settings, shape: Some(Shape { space, family, ids: id.kind() }) };
        Ok(())
    }
}
