//! Showing a family some items that are in no index.

use fastrand::Rng;
use roaring::RoaringBitmap;

use crate::error::{Error, Result};
use crate::family::{DataProfile, Family, Oblivious, Training};
use crate::job::Resources;
use crate::metric::Metric;
use crate::record::{Id, Item};
use crate::settings::Settings;
use crate::storage::{Row, Rows, Tail};

/// The family asked for, or else the metric's first that has a collision formula.
pub(super) fn oblivious_family(settings: &Settings, metric: Metric) -> Result<(Family, Oblivious)> {
    let mut passed_over = Vec::new();
    for &family in Family::ALL.iter().filter(|family| family.suits(metric)) {
        let Some(oblivious) = family.oblivious() else { continue };
        if settings.family.is_none_or(|wanted| wanted == family) {
            return Ok((family, oblivious));
        }
        passed_over.push(family.name());
    }

    let wanted = settings.family.map_or("its family", Family::name);
    let names = passed_over.join(", ");
    Err(Error::BadOption(format!("under {metric}, {wanted} has no collision formula; those that do: {names}")))
}

/// Profiles `sample`, which stands for `count` items. `None` if it is empty.
pub(super) fn profile(settings: &Settings, sample: &[Item], count: usize) -> Result<Option<DataProfile>> {
    let Some(first) = sample.first() else { return Ok(None) };
    let metric = settings.metric.unwrap_or(Metric::default_for(first.kind()));
    let (family, _) = oblivious_family(settings, metric)?;
    let (settings, space, _) = settings.clone().family(family).settle_for(first)?;

    // Families read rows, so the sample becomes a segment in memory.
    let mut segment = Tail::default();
    for (number, item) in (0..).zip(sample) {
        let mut stored = Vec::new();
        space.encode(item, &mut stored).map_err(|error| error.about(format_args!("sample item {number}")))?;
        segment.add(Row { id: &Id::Integer(number), item: &stored, payload: &[] });
    }

    let tuning = &settings.tuning;
    let rows = RoaringBitmap::from_iter(0..segment.len());
    let job = Resources::new().threads(1).start()?;
    let training = Training {
        space: &space,
        tuning,
        segment: &segment,
        count,
        rows: &rows,
        seen: &rows,
        queries: None,
        job: &job,
    };
    let profile = DataProfile::of(&training, &mut Rng::with_seed(tuning.seed))?;
    Ok(Some(profile))
}
