use std::fmt;

use roaring::RoaringBitmap;

use crate::error::{Error, Result, ensure_option};
use crate::family::{self, Family, Hashing, MINIMA_WORDS, SearchParams, Training};
use crate::job::Resources;
use crate::maths::mix;
use crate::metric::{Metric, Space};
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
        ensure_option!(
            !kind.has_dimension(),
            "bands join texts and sets, not {}; build an index for its pairs",
            kind.noun()
        );
        let stand_in = if kind == ItemKind::Text { Item::from("") } else { Item::set([0]) };
        let (Settings { tuning, .. }, space, family) = settings.into().settle_for(&stand_in)?;
        ensure_option!(
            (space.metric, family) == (Metric::Jaccard, Family::MinHash),
            "bands need jaccard and minhash, whose keys are the same on every machine, not {} and {family}",
            space.metric
        );
        let search = tuning.recall.map_or_else(Search::new, |recall| Search::new().recall(recall));
        let params = Join::new(&search, space.metric, &tuning)?.params();
        let (rows, job) = (&RoaringBitmap::new(), &Resources::new().start()?);
        let training =
            Training { space: &space, tuning: &tuning, segment: &Tail::default(), count: 0, rows, seen: rows, job };
        let hashing = family.fit(&training)?;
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
        let (point, mut entries) = (self.space.point(item)?, Entries::default());
        let sum = |salt: u64| point.elements().iter().map(|element| mix(element ^ salt)).fold(0, u64::wrapping_add);
        let digest = u128::from(sum(0)) << 64 | u128::from(sum(u64::MAX));
        self.hashing.post(&[(0, point)], &mut entries);
        Ok(Signed { digest, sketch: bytemuck::cast_slice(&entries.words[..MINIMA_WORDS]).to_vec(), keys: entries.keys })
    }

    /// Of items that share a key, given in their order, the places of each two that their sketches do not tell apart.
    pub fn candidates(&self, sketches: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Vec<(usize, usize)>> {
        let foreign = |_| Error::BadRecord("a sketch has the wrong length; pass it as it was signed".into());
        let words =
            sketches.into_iter().map(|sketch| bytemuck::try_pod_read_unaligned(sketch.as_ref()).map_err(foreign));
        Ok(family::close_pairs(&words.collect::<Result<Vec<_>>>()?, self.params))
    }

    /// The exact distance between two items, if it is within the threshold.
    pub fn verify(&self, a: &Item, b: &Item) -> Result<Option<f64>> {
        let mut stored = Vec::new();
        self.space.encode(b, &mut stored)?;
        Ok(self.space.point(a)?.distance(&stored).filter(|&distance| Some(distance) <= self.params.radius))
    }
}

impl fmt::Debug for Bands {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bands").field("keys_per_item", &self.keys_per_item()).finish_non_exhaustive()
    }
}
