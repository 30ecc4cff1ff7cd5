//! The steps of a MinHash join, for a system that does the shuffling between them.

use std::fmt;

use roaring::RoaringBitmap;

use crate::error::{Error, Result, ensure_option};
use crate::family::{self, Family, Hashing, MINIMA_WORDS, SearchParams, Training};
use crate::job::Resources;
use crate::maths::mix;
use crate::metric::{Geometry, Point, Space};
use crate::record::{Item, ItemKind};
use crate::search::{Join, Search};
use crate::settings::Settings;
use crate::storage::{Entries, Tail};

/// The steps of a near-duplicate join of texts or sets, for a system that moves the data itself.
///
/// Sign each item; bring together those that share a key; keep the candidates among them; verify those. With the same
/// settings, any machine with the same release gives the same keys, and the pairs are those that
/// [`Dedup`](crate::Dedup) would go by.
///
/// ```
/// use nearkin::lsh::Bands;
/// use nearkin::{Item, ItemKind, Settings};
///
/// let bands = Bands::new(Settings::default().threshold(0.8), ItemKind::Set)?;
/// let (a, b) = (Item::set(0..100), Item::set(0..95));
/// let (first, second) = (bands.sign(&a)?, bands.sign(&b)?);
///
/// assert!(first.keys.iter().any(|key| second.keys.contains(key)));
/// assert_eq!(bands.candidates([first.sketch, second.sketch])?, [(0, 1)]);
/// assert_eq!(bands.verify(&a, &b)?, Some(0.05));
/// # Ok::<(), nearkin::Error>(())
/// ```
pub struct Bands {
    space: Space,
    hashing: Box<dyn Hashing>,
    params: SearchParams,
}

/// What a join needs to know of an item until its candidates are verified.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Signed {
    /// The same for items at distance 0, and for no others but by a 128-bit accident.
    pub digest: u128,
    /// One for each band. Those of different bands never coincide.
    pub keys: Vec<u64>,
    /// For [`Bands::candidates`]. All those of one [`Bands`] are equally long.
    pub sketch: Vec<u8>,
}

impl Bands {
    /// For the settings' threshold and recall: 0.8 and 0.99 unless set.
    pub fn new(settings: impl Into<Settings>, kind: ItemKind) -> Result<Self> {
        // Settings are settled by a first item, and any of its kind gives the same.
        let stand_in = match kind {
            ItemKind::Text => Item::from(""),
            ItemKind::Set => Item::set([0]),
            ItemKind::Vector | ItemKind::Bits => {
                let noun = kind.noun();
                let reason = format!("bands join texts and sets, not {noun}; build an index for its pairs");
                return Err(Error::BadOption(reason));
            }
        };
        let (Settings { tuning, .. }, space, family) = settings.into().settle_for(&stand_in)?;
        ensure_option!(
            space.metric.geometry() == Geometry::Jaccard && family == Family::MinHash,
            "bands need jaccard and minhash, whose keys are the same on every machine, not {} and {family}",
            space.metric
        );
        let search = tuning.recall.map_or_else(Search::new, |recall| Search::new().recall(recall));
        let params = Join::new(&search, space.metric, &tuning)?.params();

        // MinHash functions do not depend on the data, so they are fitted to no rows.
        let rows = &RoaringBitmap::new();
        let job = &Resources::new().start()?;
        let training = Training {
            space: &space,
            tuning: &tuning,
            segment: &Tail::default(),
            count: 0,
            rows,
            seen: rows,
            queries: None,
            job,
        };
        let hashing = family.fit(&training)?;
        // A join by keys brings together only items that share one, so it cannot probe further.
        ensure_option!(
            hashing.probes_only_own_buckets(params),
            "these bands cannot reach that recall at that threshold; lower the recall, or allow more space or tables"
        );
        Ok(Self { space, hashing, params })
    }

    /// The number of keys that each item has.
    pub fn keys_per_item(&self) -> usize {
        self.hashing.tables()
    }

    /// Hashes an item.
    pub fn sign(&self, item: &Item) -> Result<Signed> {
        let point = self.space.point(item)?;
        let digest = digest(&point);
        let mut entries = Entries::default();
        self.hashing.post(&[(0, point)], &mut entries);

        // Every band's entry starts with the same sketch.
        let sketch = bytemuck::cast_slice(&entries.words[..MINIMA_WORDS]).to_vec();
        Ok(Signed { digest, keys: entries.keys, sketch })
    }

    /// Of items that share a key, given in their order, the places of each two that their sketches do not tell apart.
    pub fn candidates(&self, sketches: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Vec<(usize, usize)>> {
        let mut words = Vec::new();
        for sketch in sketches {
            let Ok(sketch) = bytemuck::try_pod_read_unaligned(sketch.as_ref()) else {
                return Err(Error::BadRecord("a sketch has the wrong length; pass it as it was signed".into()));
            };
            words.push(sketch);
        }
        Ok(family::close_pairs(&words, self.params))
    }

    /// The exact distance between two items, if it is within the threshold.
    pub fn verify(&self, a: &Item, b: &Item) -> Result<Option<f64>> {
        let mut stored = Vec::new();
        self.space.encode(b, &mut stored)?;
        let distance = self.space.point(a)?.distance(&stored);
        Ok(distance.filter(|&distance| self.params.radius.is_some_and(|radius| distance <= radius)))
    }
}

/// Two independent sums over the elements' hashes. A sum does not depend on their order.
fn digest(point: &Point) -> u128 {
    let sum = |salt: u64| point.elements().iter().map(|element| mix(element ^ salt)).fold(0, u64::wrapping_add);
    u128::from(sum(0)) << 64 | u128::from(sum(u64::MAX))
}

impl fmt::Debug for Bands {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bands").field("keys_per_item", &self.keys_per_item()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAIRS: u64 = 1000;

    /// The `number`th pair of sets that share this many of their hundred elements.
    fn pair(number: u64, shared: u64) -> [Item; 2] {
        let start = 100 * number;
        let own = (100 - shared) / 2;
        [Item::set(start..start + 100 - own), Item::set(start + own..start + 100)]
    }

    fn share_a_key(a: &Signed, b: &Signed) -> bool {
        a.keys.iter().any(|key| b.keys.contains(key))
    }

    #[test]
    fn twenty_bands_of_five_meet_as_the_s_curve_says() {
        let bands = Bands::new(Settings::default().hashes(5).tables(20), ItemKind::Set).unwrap();
        for (shared, expected) in [(20, 0.006), (40, 0.186), (50, 0.470), (60, 0.802), (80, 0.9996)] {
            let signed = (0..PAIRS).map(|number| pair(number, shared).map(|set| bands.sign(&set).unwrap()));
            let share = signed.filter(|[a, b]| share_a_key(a, b)).count() as f64 / PAIRS as f64;
            assert!((share - expected).abs() < 0.05, "{share} at {shared}%");
        }
    }

    #[test]
    fn pairs_at_the_threshold_survive_keys_and_sketches_together() {
        let bands = Bands::new(Settings::default().threshold(0.8).recall(0.95), ItemKind::Set).unwrap();
        let mut found = 0;
        for number in 0..PAIRS {
            let [a, b] = pair(number, 80).map(|set| bands.sign(&set).unwrap());
            if share_a_key(&a, &b) && bands.candidates([a.sketch, b.sketch]).unwrap() == [(0, 1)] {
                found += 1;
            }
        }
        assert!(found >= 950, "{found} of {PAIRS}");
    }

    #[test]
    fn nine_bands_of_thirteen_are_refused_for_a_threshold_of_point_eight() {
        // They would find 40% of the pairs there.
        let settings = Settings::default().threshold(0.8).hashes(13).tables(9);
        assert!(Bands::new(settings.clone(), ItemKind::Set).is_err());
        assert!(Bands::new(settings.recall(0.1), ItemKind::Set).is_ok());
    }
}
