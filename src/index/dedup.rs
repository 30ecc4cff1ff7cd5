//! Dropping near-duplicates: a record goes only if an earlier one that *stayed* is within the threshold.
//!
//! The records go into a scratch index. Each then looks for any one kept record before it, so a flood of copies costs
//! one comparison each. Queries run in parallel in waves whose sizes follow from the data, which makes the result the
//! same on any number of threads; matches inside a wave are settled in order afterwards.

use std::fmt;

use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use super::dedup_guard::{self, Losses};
use super::{Batch, Index, Sink, WriteOptions, sink};
use crate::defaults;
use crate::error::{Error, Result, ensure_option};
use crate::job::{Job, Resources, Stage};
use crate::metric::{Metric, Space};
use crate::record::{Id, ItemKind, Payload, Record};
use crate::search::{Among, Found, Join, Joined, Members, Scope, Search};
use crate::settings::Settings;
use crate::snapshot::{Corpus, RowAddress};
use crate::storage::Folder;

/// The rows that are compared in parallel. With fewer, threads idle between waves. With more, each row must find all
/// its matches among more rows whose verdicts are not yet known.
const WAVE: usize = 256;
/// Waves of vectors grow to this while their rows have few matches, because rows of one wave share the lists they read.
const LONGEST_WAVE: usize = 4096;
/// A long wave with more matches than this has met a flood, and is given up for short ones. It does not follow the
/// memory, so that the verdicts do not.
const MOST_MATCHES: usize = 1 << 17;

/// Finds the near-duplicates among some records, with no index from the user.
///
/// The settings' threshold or radius says what is a duplicate: a similarity of 0.8 unless set. It needs room for a copy
/// of the items in the system's temporary folder. A radius that would make duplicates of nearly all is refused.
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

    /// Also drops what this index holds. Its metric, its precision and its way of reading text are used throughout.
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
        // Bad settings are refused before the input is read, unless its first record must pick the metric.
        if let Some(metric) = settings.metric {
            join_for(metric, &settings)?;
        }

        // The maps outlive the folder, so nothing is left behind once the index is built.
        let scratch = tempfile::tempdir().map_err(Error::io("create a scratch folder in", &std::env::temp_dir()))?;
        let options = WriteOptions::new().resources(self.resources.clone());
        let mut writer = options.build_in(&Folder::scratch(scratch.path()), settings.clone())?;
        let mut input = Input { batch: writer.batch()?, against: self.against.as_ref() };
        fill(&mut input)?;
        let join = match input.batch.metric() {
            Some(metric) => Some(join_for(metric, &settings)?),
            None => None,
        };
        input.commit()?;

        let index = writer.index();
        if let Some((space, join)) = index.snapshot.schema.space().zip(join.as_ref()) {
            dedup_guard::check_radius_against_rows(space, index.snapshot.corpus.rows(0), join.radius())?;
        }
        Ok(Verdicts {
            against: self.against.clone(),
            job: self.resources.start()?,
            colliding: index.colliding_rows(join.as_ref())?,
            index,
            join,
            kept: RoaringBitmap::new(),
            losses: Losses::default(),
            next: 0,
            wave: WAVE,
            ready: Vec::new().into_iter(),
        })
    }
}

/// The search for a record's duplicates.
fn join_for(metric: Metric, settings: &Settings) -> Result<Join> {
    ensure_option!(
        metric.puts_copies_nearest(),
        "under {metric} an item need not be near itself, so it has no duplicates; use cosine"
    );
    let mut tuning = settings.tuning.clone();
    if metric.has_similarity() && tuning.radius.is_none() {
        tuning.threshold.get_or_insert(defaults::THRESHOLD);
    }
    if let Some(radius) = tuning.near(metric)? {
        dedup_guard::check_radius(metric, radius)?;
    }
    let search = tuning.recall.map_or_else(Search::new, |recall| Search::new().recall(recall));
    Join::new(&search, metric, &tuning)
}

/// Numbers the records, so that none replaces another, and keeps each one's own id as its payload.
struct Input<'a> {
    batch: Batch<'a>,
    against: Option<&'a Index>,
}

impl Input<'_> {
    fn commit(self) -> Result<()> {
        self.batch.commit()?;
        Ok(())
    }
}

impl Sink for Input<'_> {
    fn add(&mut self, Record { id, item, .. }: Record) -> Result<()> {
        if let Some(index) = self.against {
            index.check_item(&item)?;
        }
        let payload = match id {
            Some(id) => Some(Payload::parse(&serde_json::json!({ "id": id }).to_string())?),
            None => None,
        };
        self.batch.add(Record { id: None, item, payload })?;
        Ok(())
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
    /// The only rows that can match another of the input, if that is not all.
    colliding: Option<RoaringBitmap>,
    kept: RoaringBitmap,
    losses: Losses,
    /// The first row of the next wave. Every row before it has its verdict.
    next: u32,
    /// The rows in the next wave.
    wave: usize,
    /// The verdicts of the last wave that have not been returned.
    ready: std::vec::IntoIter<Verdict>,
}

impl Verdicts {
    /// Once every verdict is given: a sentence for each sign that records were dropped by mistake. Those are blank
    /// texts, and most of the input going.
    pub fn warnings(&self) -> Vec<String> {
        self.losses.warnings()
    }

    fn next_wave(&mut self, join: &Join, space: &Space) -> Result<Vec<Verdict>> {
        let stage = Stage { name: "comparing", done: self.next as usize, total: self.index.len() };
        self.job.report_stage(stage)?;
        let rows: Vec<u32> = (self.next..self.index.len() as u32).take(self.wave).collect();
        let in_other_index = self.matches_against(&rows, join, space, stage)?;

        let may_match = |&(&row, other): &(&u32, &Option<Duplicate>)| {
            other.is_none() && self.colliding.as_ref().is_none_or(|rows| rows.contains(row))
        };
        let open: Vec<_> =
            rows.iter().zip(&in_other_index).filter(may_match).map(|(&row, _)| address_of(row)).collect();
        let Some(matches) = self.earlier_matches(&open, join, space, stage)? else {
            self.wave = WAVE;
            return self.next_wave(join, space);
        };
        let may_grow = space.kind == ItemKind::Vector && matches.iter().map(Vec::len).sum::<usize>() <= 2 * rows.len();
        self.wave = if may_grow { LONGEST_WAVE.min(2 * self.wave) } else { WAVE };
        let mut matches = open.into_iter().zip(matches).peekable();
        self.next += rows.len() as u32;

        // In order, because whether a match counts depends on the verdicts before it.
        let mut verdicts = Vec::with_capacity(rows.len());
        for (row, in_other_index) in rows.into_iter().zip(in_other_index) {
            let duplicate = match matches.next_if(|(address, _)| address.row == row) {
                Some((_, found)) => self.nearest_kept(found)?,
                None => in_other_index,
            };
            if duplicate.is_none() {
                self.kept.insert(row);
            }
            self.losses.note(space, self.index.snapshot.corpus.rows(0), row, duplicate.is_some())?;
            let origin = Origin::of(&self.index.snapshot.corpus, row)?;
            verdicts.push(Verdict { row: origin.row, id: origin.id, duplicate });
        }
        Ok(verdicts)
    }

    /// Of two that are equally near, it is the earlier.
    fn nearest_kept(&self, found: Vec<Found>) -> Result<Option<Duplicate>> {
        let kept = found.into_iter().filter(|found| self.kept.contains(found.address.row));
        let Some(nearest) = kept.min_by_key(|found| (*found, found.address)) else { return Ok(None) };
        let origin = Origin::of(&self.index.snapshot.corpus, nearest.address.row)?;
        Ok(Some(Duplicate { duplicate_of: origin.id, distance: nearest.distance, against: false }))
    }

    /// For each row, near ones among the kept rows of earlier waves and the earlier rows of this one. `None` if
    /// they are too many.
    fn earlier_matches(
        &self,
        rows: &[RowAddress],
        join: &Join,
        space: &Space,
        stage: Stage,
    ) -> Result<Option<Vec<Vec<Found>>>> {
        let may_be_kept = |other: RowAddress| other.row >= self.next || self.kept.contains(other.row);
        let scope = Scope {
            admits: Some(&may_be_kept),
            // A copy is never kept: it matches its first, or whatever that matched.
            copies: false,
            // A match from an earlier wave is known to be kept, so it settles the verdict.
            enough_before: Some(address_of(self.next)),
            ..Scope::EVERYTHING
        };
        let joined = Joined { corpus: &self.index.snapshot.corpus, space, scope };
        let most = if self.wave > WAVE { MOST_MATCHES } else { usize::MAX };
        join.find_each(joined, Members::Rows(rows, Among::Earlier), most, &self.job, stage)
    }

    /// For each row, any one match in the index that the input is checked against.
    fn matches_against(
        &self,
        rows: &[u32],
        join: &Join,
        space: &Space,
        stage: Stage,
    ) -> Result<Vec<Option<Duplicate>>> {
        let other = self.against.as_ref().map(|index| &*index.snapshot);
        let Some((corpus, other_space)) = other.and_then(|other| Some((&other.corpus, other.schema.space()?))) else {
            return Ok(vec![None; rows.len()]);
        };

        other_space.check_records_are_comparable()?;

        // The items are prepared anew, because TF-IDF weighs them by that index's frequencies.
        let items = self.job.map(rows, |&row| Ok(self.index.snapshot.corpus.record(space, address_of(row))?.item))?;
        let any = Scope { enough_before: Some(RowAddress::END), ..Scope::EVERYTHING };
        let joined = Joined { corpus, space: other_space, scope: any };
        let found = join.find_each(joined, Members::Items(&items), usize::MAX, &self.job, stage)?;
        let nearest = |found: Vec<Found>| {
            let Some(Found { distance, address }) = found.into_iter().min() else { return Ok(None) };
            Ok(Some(Duplicate { duplicate_of: corpus.id(address)?, distance, against: true }))
        };
        found.into_iter().flatten().map(nearest).collect()
    }
}

/// The address of a row of the scratch index, which has one segment.
fn address_of(row: u32) -> RowAddress {
    RowAddress { segment: 0, row }
}

/// The payload of a record in the scratch index.
#[derive(Deserialize)]
struct Given {
    id: Id,
}

/// Where a record of the scratch index came from.
struct Origin {
    /// Its row in the input, which also counts the rows that were left out.
    row: u64,
    /// Its id there, or else that row.
    id: Id,
}

impl Origin {
    fn of(corpus: &Corpus, row: u32) -> Result<Self> {
        let address = address_of(row);
        let rows = corpus.rows(address.segment);
        let number = corpus.id(address)?.as_integer().ok_or_else(|| rows.malformed(row))?;
        let id = match rows.payload(row)? {
            Some(payload) => serde_json::from_str::<Given>(payload.as_str()).map_err(|_| rows.malformed(row))?.id,
            None => Id::Integer(number),
        };
        Ok(Self { row: number, id })
    }
}

impl Iterator for Verdicts {
    type Item = Result<Verdict>;

    fn next(&mut self) -> Option<Result<Verdict>> {
        if self.ready.len() == 0 {
            // The join goes back only after a wave that worked, so that an error is final.
            let join = self.join.take()?;
            let space = self.index.snapshot.schema.space()?.clone();
            match self.next_wave(&join, &space) {
                Ok(verdicts) => self.ready = verdicts.into_iter(),
                Err(error) => return Some(Err(error)),
            }
            self.join = Some(join);
        }
        self.ready.next().map(Ok)
    }
}

impl fmt::Debug for Verdicts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verdicts").field("len", &self.index.len()).field("done", &self.next).finish_non_exhaustive()
    }
}
