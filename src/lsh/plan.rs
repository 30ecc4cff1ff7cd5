//! The planner that indexes use, offered on its own, with the theory's figures for its choice.

use fastrand::Rng;
use serde::Serialize;

use super::{Amplifier, sample};
use crate::error::{Error, Result};
use crate::family::{DataProfile, Family, Functions, TablePlan, entry_bytes, sketch_words};
use crate::metric::{Metric, Space};
use crate::record::{Item, ItemKind};
use crate::settings::Settings;

/// A point for each hundredth of similarity.
const CURVE_STEPS: u32 = 100;
/// What is planned for when nothing says more. They are round numbers of the size that data often has.
const USUAL_COUNT: usize = 1_000_000;
const USUAL_DIMENSION: usize = 128;
const USUAL_BITS: usize = 256;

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
        let count = self.count.unwrap_or(if self.sample.is_empty() { USUAL_COUNT } else { self.sample.len() });
        let profile = match sample::profile(&self.settings, &self.sample, count)? {
            Some(profile) => profile,
            None => self.nominal_profile(count)?,
        };
        let DataProfile { ref space, near, far, .. } = profile;
        let (family, oblivious) = sample::oblivious_family(&self.settings, space.metric)?;
        let TablePlan { tables, hashes, width, probes } = (oblivious.plan)(&profile, &self.settings.tuning);

        // Every function of a family has the same collision chance, so any one serves.
        let function = (oblivious.draw)(1, width.unwrap_or(0.0), &profile, &mut Rng::with_seed(0));
        let p1 = function.collision(near);
        let p2 = function.collision(far);
        let bytes_per_item = tables * entry_bytes(sketch_words(space));
        Ok(Plan {
            metric: space.metric,
            family,
            hashes,
            tables,
            width,
            near,
            far,
            p1,
            p2,
            // Where p1 is 1, the quotient alone would be minus zero.
            rho: (p1.ln() / p2.ln()).abs(),
            probes: probes.map(|probes| probes / tables as f64),
            count,
            bytes_per_item,
            bytes: (count as u64).saturating_mul(bytes_per_item as u64),
            curve: curve(&profile, &*function, &Amplifier::new().and(hashes).or(tables)),
        })
    }

    fn nominal_profile(&self, count: usize) -> Result<DataProfile> {
        let Some(metric) = self.settings.metric else {
            return Err(Error::BadOption("to plan, give a metric or a sample".into()));
        };
        let (family, _) = sample::oblivious_family(&self.settings, metric)?;
        let settings = self.settings.clone().family(family).settle()?;

        let kind = metric.item_kinds()[0];
        let dimension = match kind {
            ItemKind::Vector => self.dimension.unwrap_or(USUAL_DIMENSION),
            ItemKind::Bits => self.dimension.unwrap_or(USUAL_BITS),
            ItemKind::Set | ItemKind::Text => 0,
        };
        let space = Space::new(metric, kind, dimension, &Default::default())?;
        DataProfile::nominal(&space, &settings.tuning, count, &mut Rng::with_seed(settings.tuning.seed))
    }
}

/// As [`Plan::curve`].
fn curve(profile: &DataProfile, function: &dyn Functions, amplifier: &Amplifier) -> Vec<(f64, f64)> {
    let DataProfile { ref space, near, far, .. } = *profile;
    let chance = |distance| amplifier.probability(function.collision(distance));
    let point = |step: u32| {
        let share = f64::from(step) / f64::from(CURVE_STEPS);
        if space.metric.has_similarity() {
            return (share, chance(1.0 - share));
        }
        let distance = if space.metric.can_be_negative() {
            // With no least distance to start from, it runs half the gap beyond near and far on either side.
            near + (2.0 * share - 0.5) * (far - near)
        } else {
            // From zero to half as much again as far, so that the fall is seen to end.
            share * 1.5 * far.max(near)
        };
        (distance, chance(distance))
    };
    (0..=CURVE_STEPS).map(point).collect()
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    fn plan(settings: Settings) -> Plan {
        Planner::new(settings).plan().unwrap()
    }

    #[test]
    fn twenty_bands_of_five_have_the_textbook_curve() {
        let plan = plan(Settings::new(Metric::Jaccard).hashes(5).tables(20));
        for (tenths, expected) in (2..).zip([0.006, 0.047, 0.186, 0.470, 0.802, 0.975, 0.9996]) {
            let (similarity, chance) = plan.curve[10 * tenths];
            assert!((similarity - tenths as f64 / 10.0).abs() < 1e-12);
            assert!((chance - expected).abs() <= 5e-4, "{chance} at {similarity}");
        }

        // It is steepest near (1/b)^(1/r).
        let rise = |step: usize| plan.curve[step + 1].1 - plan.curve[step].1;
        let steepest = (0..100).max_by(|&a, &b| rise(a).total_cmp(&rise(b))).unwrap();
        assert!((plan.curve[steepest].0 - 0.05f64.powf(0.2)).abs() < 0.03);
        assert_eq!(plan.probes, Some(1.0));
    }

    #[test]
    fn chances_and_rho_follow_each_familys_formula() {
        type Formula = fn(f64) -> f64;
        let families: [(Metric, Family, Formula); 5] = [
            (Metric::Jaccard, Family::MinHash, |distance| 1.0 - distance),
            (Metric::Jaccard, Family::OneBitMinHash, |distance| (1.0 + (1.0 - distance)) / 2.0),
            (Metric::Hamming, Family::BitSampling, |distance| 1.0 - distance / 256.0),
            (Metric::Cosine, Family::Hyperplane, |distance| 1.0 - (1.0 - distance).acos() / PI),
            (Metric::Cosine, Family::Sign, |distance| 1.0 - (1.0 - distance).acos() / PI),
        ];
        for (metric, family, formula) in families {
            let Plan { near, far, p1, p2, rho, .. } = plan(Settings::new(metric).family(family).hashes(4).tables(4));
            assert!((p1 - formula(near)).abs() < 1e-12, "{family}");
            assert!((p2 - formula(far)).abs() < 1e-12, "{family}");
            assert!((rho - (1.0 / p1).ln() / (1.0 / p2).ln()).abs() < 1e-12, "{family}");
        }
    }

    #[test]
    fn rho_is_at_most_one_over_c_for_bit_sampling_and_the_grid() {
        for (metric, family) in [(Metric::Hamming, Family::BitSampling), (Metric::Manhattan, Family::Grid)] {
            let plan = plan(Settings::new(metric).family(family).hashes(4).tables(4));
            assert!(plan.far > plan.near);
            assert!(plan.rho <= plan.near / plan.far, "{family}");
        }
    }

    #[test]
    fn gaussian_slots_collide_half_the_time_at_half_their_width_and_a_third_at_twice() {
        let chance_at =
            |radius| plan(Settings::new(Metric::Euclidean).width(2.0).radius(radius).hashes(1).tables(1)).p1;
        assert!(chance_at(1.0) >= 1.0 / 2.0);
        assert!(chance_at(4.0) <= 1.0 / 3.0);
        // The integral of Datar et al. is 1 - 2 Φ(-t) - 2 (1 - exp(-t²/2)) / (t √(2π)), where t is width / distance.
        assert!((chance_at(2.0) - 0.368_746).abs() < 1e-5);
    }

    #[test]
    fn bands_are_planned_for_the_recall_at_the_threshold() {
        for threshold in [0.5, 0.8, 0.95] {
            let plan = plan(Settings::new(Metric::Jaccard).threshold(threshold).recall(0.95));
            assert!(Amplifier::new().and(plan.hashes).or(plan.tables).probability(threshold) >= 0.95);
        }
    }
}
