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
    let suitable = || {
        Family::ALL
            .iter()
            .filter(|family| family.suits(metric))
            .filter_map(|&family| Some((family, family.oblivious()?)))
    };
    suitable().find(|&(family, _)| settings.family.is_none_or(|wanted| wanted == family)).ok_or_else(|| {
        let (wanted, names) =
            (settings.family.map_or("its family", Family::name), suitable().map(|(family, _)| family.name()));
        let names = names.collect::<Vec<_>>().join(", ");
        Error::BadOption(format!("under {metric}, {wanted} has no collision formula; those that do: {names}"))
    })
}

/// DataProfiles `sample`, which stands for `count` items. `None` if it is empty.
pub(super) fn survey(settings: &Settings, sample: &[Item], count: usize) -> Result<Option<DataProfile>> {
    let Some(first) = sample.first() else { return Ok(None) };
    let metric = settings.metric.unwrap_or(Metric::default_for(first.kind()));
    let (settings, space, _) = settings.clone().family(oblivious_family(settings, metric)?.0).settle_for(first)?;
    let mut segment = Tail::default();
    for (number, item) in (0..).zip(sample) {
        let mut stored = Vec::new();
        space.encode(item, &mut stored).map_err(|error| error.about(format_args!("sample item {number}")))?;
        segment.add(Row { id: &Id::Integer(number), item: &stored, payload: &[] });
    }
    let (rows, job) = (RoaringBitmap::from_iter(0..segment.len()), Resources::new().threads(1).start()?);
    let (space, tuning) = (&space, &settings.tuning);
    let training = Training { space, tuning, segment: &segment, count, rows: &rows, seen: &rows, job: &job };
    DataProfile::of(&training, &mut Rng::with_seed(tuning.seed)).map(Some)
}
