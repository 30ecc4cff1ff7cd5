//! A plain map that an index must agree with, and random steps to put both through.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::index::LogLimits;
use crate::{
    Batch, Bits, Commit, Error, Family, Filter, Id, Index, Item, Metric, Payload, Record, Resources, Result, Search,
    Settings, Store, WriteOptions, Writer,
};

/// Small enough that a few commits fill the log.
pub fn options() -> WriteOptions {
    let mut options = WriteOptions::new().resources(Resources::new().threads(1));
    options.may_be_empty = true;
    options.limits =
        LogLimits { tail_bytes: 600, tail_rows: 24, log_bytes: 5 * 4096, closing_bytes: 3 * 4096, dead_rows: 8 };
    options
}

/// A kind of index, and the records that go in it.
#[derive(Clone, Copy, Debug)]
pub struct Subject {
    pub metric: Metric,
    pub family: Family,
    pub item: fn(&mut Rng) -> Item,
    pub string_ids: bool,
    pub store: Store,
}

/// Few values, so that copies and ties are common, and both stored forms occur.
fn vector(random: &mut Rng) -> Item {
    let halves = random.bool();
    Item::Vector((0..3).map(|_| f32::from(random.u8(1..5)) - if halves { 2.5 } else { 0.0 }).collect())
}

fn counts(random: &mut Rng) -> Item {
    Item::Vector((0..4).map(|_| f32::from(random.u8(..3))).collect())
}

fn bits(random: &mut Rng) -> Item {
    Bits::from_iter((0..11).map(|_| random.u8(..4) == 0)).into()
}

fn set(random: &mut Rng) -> Item {
    Item::set((0..random.u8(..5)).map(|_| random.i32(-3..4)))
}

fn text(random: &mut Rng) -> Item {
    (0..random.u8(..8)).map(|_| ["a ", "B ", "cé ", "語", "dd "][random.usize(..5)]).collect::<String>().into()
}

pub const SUBJECTS: &[Subject] = &[
    Subject::new(Metric::Euclidean, Family::Learned, vector),
    Subject::new(Metric::Cosine, Family::Hyperplane, vector).with_string_ids(),
    Subject::new(Metric::Dot, Family::Learned, vector).with_string_ids(),
    Subject::new(Metric::Euclidean, Family::PStable, vector),
    Subject::new(Metric::Manhattan, Family::Grid, vector),
    Subject::new(Metric::Hamming, Family::MultiIndex, bits),
    Subject::new(Metric::Jaccard, Family::OneBitMinHash, bits).with_string_ids(),
    Subject::new(Metric::Jaccard, Family::MinHash, set),
    Subject::new(Metric::Jaccard, Family::MinHash, text).with_string_ids(),
    Subject::new(Metric::Tfidf, Family::Inverted, text),
    Subject::new(Metric::Edit, Family::Deletion, text).with_string_ids(),
    Subject::new(Metric::WeightedJaccard, Family::MinHash, counts),
    // Half precision holds these vectors exactly, so the model need not round them.
    Subject { store: Store::Float16, ..Subject::new(Metric::Cosine, Family::Learned, vector) },
];

#[derive(Clone, Debug)]
pub enum Change {
    Add(Record),
    Delete(Id),
}

/// Filters choose records by which of so many shelves they are on.
const SHELVES: u8 = 4;

/// Its members are in the order of their names, so that a patched payload can be compared as text.
fn payload(json: Value) -> Payload {
    Payload::parse(&json.to_string()).unwrap()
}

fn json_of(record: &Record) -> Value {
    record.payload.as_ref().map_or(json!({}), |payload| serde_json::from_str(payload.as_str()).unwrap())
}

/// A change to the records that are there.
#[derive(Clone, Debug)]
pub enum Edit {
    /// Moves the records with these ids to a shelf, or takes them off theirs.
    Move(Vec<Id>, Option<u8>),
    /// The same for those that are on one shelf, or on none.
    MoveShelf(Option<u8>, Option<u8>),
    DeleteShelf(Option<u8>),
}

impl Edit {
    pub fn random(subject: &Subject, random: &mut Rng) -> Self {
        let [from, to] = [(); 2].map(|()| Some(random.u8(..=SHELVES)).filter(|&shelf| shelf < SHELVES));
        match random.u8(..5) {
            0 => Self::DeleteShelf(from),
            1 | 2 => Self::MoveShelf(from, to),
            _ => Self::Move((0..random.u8(1..5)).map(|_| subject.id(random)).collect(), to),
        }
    }

    pub fn commit(&self, writer: &mut Writer) -> Result<Commit> {
        let outcome = match self {
            Self::Move(ids, to) => writer.update(ids, &payload(json!({"shelf": to}))),
            Self::MoveShelf(from, to) => writer.update_where(&on_shelf(*from), &payload(json!({"shelf": to}))),
            Self::DeleteShelf(shelf) => writer.delete_where(&on_shelf(*shelf)),
        };
        match outcome {
            Err(Error::BadOption(reason)) if reason.contains("no record has") => Ok(Commit::default()),
            outcome => outcome,
        }
    }
}

fn on_shelf(shelf: Option<u8>) -> Filter {
    Filter::parse(&json!({"shelf": shelf}).to_string()).unwrap()
}

impl Subject {
    const fn new(metric: Metric, family: Family, item: fn(&mut Rng) -> Item) -> Self {
        Self { metric, family, item, string_ids: false, store: Store::Float32 }
    }

    const fn with_string_ids(self) -> Self {
        Self { string_ids: true, ..self }
    }

    pub fn settings(&self) -> Settings {
        Settings::new(self.metric).family(self.family).store(self.store)
    }

    pub fn can_be_tuned(&self) -> bool {
        self.family.can_be_tuned()
    }

    pub fn id(&self, random: &mut Rng) -> Id {
        let number = random.u64(..60);
        if self.string_ids { format!("é{number}").into() } else { number.into() }
    }

    pub fn record(&self, random: &mut Rng) -> Record {
        let id = (self.string_ids || random.u8(..4) > 0).then(|| self.id(random));
        let payload = random.bool().then(|| payload(json!({"n": random.u32(..), "shelf": random.u8(..SHELVES)})));
        Record { id, item: (self.item)(random), payload }
    }

    pub fn adds(&self, count: usize, random: &mut Rng) -> Vec<Change> {
        (0..count).map(|_| Change::Add(self.record(random))).collect()
    }

    /// Mostly a few changes, and now and then too many for the log.
    pub fn changes(&self, random: &mut Rng) -> Vec<Change> {
        let count = if random.u8(..6) == 0 { random.usize(15..40) } else { random.usize(..4) };
        let change =
            |_| if random.u8(..3) == 0 { Change::Delete(self.id(random)) } else { Change::Add(self.record(random)) };
        (0..count).map(change).collect()
    }
}

pub fn commit(writer: &mut Writer, changes: &[Change]) -> Result<Commit> {
    stage(writer, changes)?.commit()
}

pub fn stage(writer: &mut Writer, changes: &[Change]) -> Result<Batch> {
    let mut batch = writer.batch()?;
    for change in changes {
        match change {
            Change::Add(record) => drop(batch.add(record.clone())?),
            Change::Delete(id) => batch.delete(id)?,
        }
    }
    Ok(batch)
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub records: BTreeMap<Id, Record>,
    next_id: u64,
    tuned_queries: usize,
}

impl Model {
    pub fn after(mut self, changes: &[Change]) -> Self {
        self.commit(changes);
        self
    }

    pub fn tuned_to(self, tuned_queries: usize) -> Self {
        Self { tuned_queries, ..self }
    }

    pub fn commit(&mut self, changes: &[Change]) -> Commit {
        let mut commit = Commit::default();
        for change in changes {
            match change {
                Change::Add(record) => {
                    let id = record.id.clone().unwrap_or(self.next_id.into());
                    self.next_id = self.next_id.max(id.as_integer().map_or(0, |id| id + 1));
                    commit.added += 1;
                    commit.replaced += u64::from(self.records.insert(id.clone(), record.clone().with_id(id)).is_some());
                }
                Change::Delete(id) if self.records.remove(id).is_some() => commit.deleted += 1,
                Change::Delete(id) => commit.absent.push(id.clone()),
            }
        }
        commit
    }

    pub fn edit(&mut self, edit: &Edit) -> Commit {
        let is_any_shelved = self.records.values().any(|record| json_of(record).get("shelf").is_some());
        let (ids, to) = match edit {
            // They would choose records for lacking a field that none has, and are refused.
            Edit::MoveShelf(None, _) | Edit::DeleteShelf(None) if !is_any_shelved => return Commit::default(),
            Edit::Move(ids, to) => (ids.clone(), to),
            Edit::MoveShelf(from, to) => (self.ids_on_shelf(*from), to),
            Edit::DeleteShelf(shelf) => {
                return self.commit(&Vec::from_iter(self.ids_on_shelf(*shelf).into_iter().map(Change::Delete)));
            }
        };
        let absent = ids.iter().filter(|id| !self.records.contains_key(id)).cloned().collect();
        let mut commit = Commit { absent, ..Commit::default() };
        for (_, record) in self.records.iter_mut().filter(|(id, _)| ids.contains(id)) {
            let mut json = json_of(record);
            json["shelf"] = json!(to);
            json.as_object_mut().unwrap().retain(|_, value| !value.is_null());
            record.payload = Some(payload(json));
            commit.updated += 1;
        }
        commit
    }

    fn ids_on_shelf(&self, shelf: Option<u8>) -> Vec<Id> {
        let on_it = self.records.iter().filter(|(_, record)| json_of(record)["shelf"] == json!(shelf));
        on_it.map(|(id, _)| id.clone()).collect()
    }

    /// Whether the index holds just these records.
    pub fn describes(&self, index: &Index) -> Result<bool> {
        let mut records = index.export().collect::<Result<Vec<_>>>()?;
        records.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(records.iter().eq(self.records.values()))
    }

    /// Whether it also has a sample of queries of this size.
    pub fn describes_with_sample(&self, index: &Index) -> Result<bool> {
        Ok(self.describes(index)? && index.info()?.tuned_queries == self.tuned_queries)
    }

    /// Panics on a wrong answer, and passes an error on.
    pub fn check(&self, index: &Index, subject: &Subject, random: &mut Rng) -> Result<()> {
        assert!(self.describes(index)?, "{subject:?}: the records differ");
        assert_eq!(index.len(), self.records.len());
        for id in (0..8).map(|_| subject.id(random)) {
            assert_eq!(index.get(&id)?.as_ref(), self.records.get(&id));
        }
        let shelf = random.bool().then(|| random.u8(..SHELVES));
        let on_it = index.export_where(on_shelf(shelf))?.map(|record| Ok(record?.id.unwrap()));
        let mut on_it = on_it.collect::<Result<Vec<_>>>()?;
        on_it.sort();
        assert_eq!(on_it, self.ids_on_shelf(shelf), "{subject:?}");

        // Asking for more than there is must give every live record through the buckets, as through a scan.
        let query = (subject.item)(random);
        let all = index.search(&query, &Search::top(self.records.len() + 1))?;
        assert_eq!(all[..], index.search(&query, &Search::top(usize::MAX).exact(true))?[..], "{subject:?}");
        assert_eq!(all.len(), self.records.len());
        assert!(all.iter().all(|hit| self.records[&hit.id].payload == hit.payload));
        assert_eq!(index.search(&query, &Search::top(3).exact(true))?[..], all[..all.len().min(3)]);
        assert_eq!(index.search(&query, &Search::top(3))?.len(), all.len().min(3));
        Ok(())
    }
}
