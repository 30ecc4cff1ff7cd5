//! Dropping near-duplicates: a record goes only if an earlier one that *stayed* is within the threshold.
//!
//! The records go into a scratch index. Each then looks for any one kept record before it, so a flood of copies costs
//! one comparison each. Queries run in parallel in waves of a fixed size, which makes the result the same on any number
//! of threads; matches inside a wave are settled in order afterwards.

use std::fmt;

use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use super::{Batch, Index, Sink, WriteOptions, sink};
use crate::defaults;
use crate::error::{Error, Result, ensure_option};
use crate::job::{Job, Resources};
use crate::metric::{Metric, Space};
use crate::record::{Id, Payload, Record};
use crate::search::{Found, Join, Scope, Search};
use crate::settings::Settings;
use crate::snapshot::{Corpus, RowAddress};
use crate::storage::Folder;

const WAVE: usize = 256;

/// Finds the near-duplicates among some records, with no index from the user.
///
/// The settings' threshold or radius says what is a duplicate: a similarity of 0.8 unless set. It needs room for a copy
/// of the items in the system's temporary folder.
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
    against: Option<Index>,
    resources: Resources,
}

/// What became of one record.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// Its place in the input, from 0.
    pub row: u64,
    /// Its id, or else its row.
    pub id: Id,
    /// Why it was dropped; `None` if it was kept.
    pub duplicate: Option<Duplicate>,
}

/// The record that a dropped one matches.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Duplicate {
    /// The id of a kept record, or of one in the index that the input was checked against.
    pub duplicate_of: Id,
    /// Computed from the two items.
    pub distance: f64,
    /// Whether the match is in that index.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub against: bool,
}

impl Dedup {
    /// With these settings, and default resources.
    pub fn new(settings: impl Into<Settings>) -> Self {
        Self { settings: settings.into(), against: None, resources: Resources::new() }
    }

    /// Also drops what this index holds. Its metric and its way of reading text are used throughout.
    pub fn against(mut self, index: &Index) -> Self {
        self.against = Some(index.clone());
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
        settings.metric.map(|metric| join(metric, &settings)).transpose()?;
        // The maps outlive the folder, so nothing is left behind once the index is built.
        let scratch = tempfile::tempdir().map_err(Error::io("create a scratch folder in", &std::env::temp_dir()))?;
        let options = WriteOptions::new().resources(self.resources.clone());
        let mut writer = options.build_in(&Folder::scratch(scratch.path()), settings.clone())?;
        let mut input = Input { batch: writer.batch()?, against: self.against.as_ref() };
        fill(&mut input)?;
        let join = input.batch.metric().map(|metric| join(metric, &settings)).transpose()?;
        { input }.batch.commit()?;

        let (index, against, job) = (writer.index(), self.against.clone(), self.resources.start()?);
        let colliding = index.colliding_rows(join.as_ref())?;
        Ok(Verdicts {
            index,
            against,
            job,
            join,
            colliding,
            kept: RoaringBitmap::new(),
            next: 0,
            ready: Vec::new().into_iter(),
        })
    }
}

fn join(metric: Metric, settings: &Settings) -> Result<Join> {
    ensure_option!(
        metric.puts_copies_nearest(),
        "under dot an item need not be near itself, so it has no duplicates; use cosine"
    );
    let mut tuning = settings.tuning.clone();
    if metric.has_similarity() && tuning.radius.is_none() {
        tuning.threshold.get_or_insert(defaults::THRESHOLD);
    }
    let search = tuning.recall.map_or_else(Search::new, |recall| Search::new().recall(recall));
    Join::new(&search, metric, &tuning)
}

/// Numbers the records, so that none replaces another, and keeps each one's own id as its payload.
struct Input<'a> {
    batch: Batch<'a>,
    against: Option<&'a Index>,
}

impl Sink for Input<'_> {
    fn add(&mut self, Record { id, item, .. }: Record) -> Result<()> {
        self.against.map_or(Ok(()), |index| index.check_item(&item))?;
        let payload = id.map(|id| Payload::parse(&serde_json::json!({ "id": id }).to_string())).transpose()?;
        self.batch.add(Record { id: None, item, payload }).map(drop)
    }

    fn skip(&mut self) {
        self.batch.skip();
    }
}

/// The verdict on each record, in the order of the input.
pub struct Verdicts {
    /// One segment, with no dead rows.
    index: Index,
    against: Option<Index>,
    job: Job,
    /// `None` once there is nothing more to find.
    join: Option<Join>,
    colliding: Option<RoaringBitmap>,
    kept: RoaringBitmap,
    next: u32,
    ready: std::vec::IntoIter<Verdict>,
}

enum Matches {
    Against(Duplicate),
    /// Kept rows of earlier waves, and any earlier rows of this one.
    Earlier(Vec<Found>),
}

impl Verdicts {
    fn next_wave(&mut self, join: &Join, space: &Space) -> Result<Vec<Verdict>> {
        self.job.report("comparing", self.next as usize, self.index.len())?;
        let rows: Vec<u32> = (self.next..self.index.len() as u32).take(WAVE).collect();
        let matches = self.job.map(&rows, |&row| self.matches(RowAddress { segment: 0, row }, join, space))?;
        self.next += rows.len() as u32;

        let (corpus, mut verdicts) = (&self.index.snapshot.corpus, Vec::new());
        for (row, matches) in rows.into_iter().zip(matches) {
            let duplicate = match matches {
                Matches::Against(duplicate) => Some(duplicate),
                Matches::Earlier(found) => {
                    let nearest = found
                        .into_iter()
                        .filter(|found| self.kept.contains(found.address.row))
                        .min_by_key(|found| (*found, found.address));
                    let duplicate = |Found { distance, address }| {
                        names(corpus, address).map(|(_, id)| Duplicate { duplicate_of: id, distance, against: false })
                    };
                    nearest.map(duplicate).transpose()?
                }
            };
            self.kept.extend(duplicate.is_none().then_some(row));
            let (row, id) = names(corpus, RowAddress { segment: 0, row })?;
            verdicts.push(Verdict { row, id, duplicate });
        }
        Ok(verdicts)
    }

    fn matches(&self, own: RowAddress, join: &Join, space: &Space) -> Result<Matches> {
        let corpus = &self.index.snapshot.corpus;
        if let Some(other) = self.against.as_ref().map(|index| &index.snapshot)
            && let Some(space_there) = other.schema.space()
        {
            let query = space_there.point(&corpus.record(space, own)?.item)?;
            let any = Scope { enough_before: Some(RowAddress::END), ..Scope::EVERYTHING };
            if let Some(Found { distance, address }) =
                join.find(&other.corpus, space_there, &query, any)?.into_iter().min()
            {
                return Ok(Matches::Against(Duplicate {
                    duplicate_of: other.corpus.id(address)?,
                    distance,
                    against: true,
                }));
            }
        }
        if self.colliding.as_ref().is_some_and(|rows| !rows.contains(own.row)) {
            return Ok(Matches::Earlier(Vec::new()));
        }
        // A copy is never kept: it matches its first, or whatever that matched.
        let admits =
            |address: RowAddress| address < own && (address.row >= self.next || self.kept.contains(address.row));
        let scope = Scope {
            admits: Some(&admits),
            copies: false,
            enough_before: Some(RowAddress { segment: 0, row: self.next }),
            ..Scope::EVERYTHING
        };
        join.find(corpus, space, &corpus.point(space, own)?, scope).map(Matches::Earlier)
    }
}

/// The payload of a record in the scratch index.
#[derive(Deserialize)]
struct Given {
    id: Id,
}

/// A record's row in the input, and its id there.
fn names(corpus: &Corpus, address: RowAddress) -> Result<(u64, Id)> {
    let (number, payload) = (corpus.id(address)?, corpus.rows(address.segment).payload(address.row)?);
    let given = payload.and_then(|payload| serde_json::from_str(payload.as_str()).ok()).map(|Given { id }| id);
    Ok((number.as_integer().unwrap_or_default(), given.unwrap_or(number)))
}

impl Iterator for Verdicts {
    type Item = Result<Verdict>;

    fn next(&mut self) -> Option<Result<Verdict>> {
        if self.ready.len() == 0 {
            let (join, space) = (self.join.take()?, self.index.snapshot.schema.space()?.clone());
            match self.next_wave(&join, &space) {
                Ok(verdicts) => (self.ready, self.join) = (verdicts.into_iter(), Some(join)),
                Err(error) => return Some(Err(error)),
            }
        }
        self.ready.next().map(Ok)
    }
}

impl fmt::Debug for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verdicts").field("len", &self.index.len()).field("done", &self.next).finish_non_exhaustive()
    }
}
