//! Running steps on a simulated disk, and keeping track of what the index may hold whichever of them fail.

use fastrand::Rng;

use super::disk::Disk;
use super::model::{self, Change, Edit, Model, Subject};
use crate::{Error, Index, Item, Resources, Result, Writer, limits};

#[derive(Clone, Debug)]
pub enum Step {
    /// A new index, in place of any that is there.
    Build(Vec<Change>),
    /// The same, but given up before its commit.
    AbandonBuild(Vec<Change>),
    Commit(Vec<Change>),
    Edit(Edit),
    /// Takes in an index on another disk that was given these records.
    Merge(Vec<Change>),
    /// Gives sample queries, in one commit with records, without which the index might have no shape.
    Tune(Vec<Item>, Vec<Change>),
    ClearTuning,
    Compact,
    /// Leaves the writer idle until its tasks have ended.
    Idle,
    Close,
}

impl Step {
    pub fn random(subject: &Subject, random: &mut Rng) -> Self {
        match random.u8(..24) {
            0 => Self::Build(subject.changes(random)),
            1 => Self::AbandonBuild(subject.adds(3, random)),
            2 => Self::Compact,
            3 | 4 => Self::Close,
            5 => Self::merge(subject, random),
            6 if subject.can_be_tuned() => Self::tune(subject, random),
            7 if subject.can_be_tuned() => Self::ClearTuning,
            8..12 => Self::Edit(Edit::random(subject, random)),
            12 => Self::Idle,
            _ => Self::Commit(subject.changes(random)),
        }
    }

    /// Samples differ in size, so that the model can tell them apart.
    pub fn tune(subject: &Subject, random: &mut Rng) -> Self {
        let count = limits::LEAST_SAMPLE_QUERIES + random.usize(..20);
        let queries = (0..count).map(|_| (subject.item)(random)).collect();
        Self::Tune(queries, subject.adds(1, random))
    }

    pub fn merge(subject: &Subject, random: &mut Rng) -> Self {
        let named = |_| Change::Add(subject.record(random).with_id(subject.id(random)));
        Self::Merge((0..8).map(named).collect())
    }
}

fn tune(writer: &mut Writer, queries: &[Item], adds: &[Change]) -> Result<()> {
    let mut batch = model::stage(writer, adds)?;
    batch.tune(queries.iter().cloned())?;
    batch.commit()?;
    Ok(())
}

pub struct Run<'a> {
    pub disk: Disk,
    pub subject: &'a Subject,
    writer: Option<Writer>,
    /// What the index may hold; `None` for no index. There is more than one while a commit's outcome is unknown.
    possible: Vec<Option<Model>>,
}

impl<'a> Run<'a> {
    pub fn new(subject: &'a Subject) -> Self {
        Self { disk: Disk::default(), subject, writer: None, possible: vec![None] }
    }

    /// Another run from the state that this one's process has ended in.
    pub fn copy(&self) -> Self {
        assert!(self.writer.is_none());
        Self { disk: self.disk.copy(), subject: self.subject, writer: None, possible: self.possible.clone() }
    }

    pub fn step(&mut self, step: &Step) -> Result<()> {
        let options = model::options().replace(true);
        let folder = self.disk.folder();
        let outcome = match step {
            Step::Build(changes) => {
                self.close()?;
                let mut writer = options.build_in(&folder, self.subject.settings())?;
                let outcome = model::commit(&mut writer, changes).map(drop);
                self.writer = outcome.is_ok().then_some(writer);
                self.record(&outcome, |_| Some(Model::default().after(changes)));
                outcome
            }
            Step::AbandonBuild(changes) => {
                self.close()?;
                let mut writer = options.build_in(&folder, self.subject.settings())?;
                model::stage(&mut writer, changes).map(drop).and(writer.close())
            }
            Step::Commit(changes) => {
                let outcome = model::commit(self.writer()?, changes).map(drop);
                self.record(&outcome, |before| before.map(|before| before.after(changes)));
                outcome
            }
            Step::Edit(edit) => {
                let outcome = edit.commit(self.writer()?).map(drop);
                self.record(&outcome, |mut model| {
                    model.as_mut()?.edit(edit);
                    model
                });
                outcome
            }
            Step::Merge(adds) => {
                let mut other = model::options().build_in(&Disk::default().folder(), self.subject.settings())?;
                // The last goes to the log.
                for adds in adds.chunks(adds.len() - 1) {
                    model::commit(&mut other, adds)?;
                }
                let outcome = self.writer()?.merge(&[other.index()]).map(drop);
                self.record(&outcome, |before| before.map(|before| before.after(adds)));
                outcome
            }
            Step::Tune(queries, adds) => {
                let outcome = tune(self.writer()?, queries, adds);
                self.record(&outcome, |before| before.map(|before| before.after(adds).tuned_to(queries.len())));
                outcome
            }
            Step::ClearTuning => {
                let outcome = self.writer()?.clear_tuning();
                self.record(&outcome, |before| before.map(|before| before.tuned_to(0)));
                outcome
            }
            Step::Compact => self.writer()?.compact(),
            Step::Idle => self.writer()?.wait_for_tasks(),
            Step::Close => self.close(),
        };
        if matches!(outcome, Err(Error::OutcomeUnknown { .. })) {
            assert!(
                self.writer.as_mut().is_none_or(|writer| matches!(writer.batch(), Err(Error::WriterFailed { .. }))),
                "a writer goes on after a failed sync"
            );
            self.writer = None;
        }
        outcome
    }

    /// Ends the process. It gets as far with its tidying up as the disk lets it.
    pub fn exit(&mut self) {
        self.writer = None;
    }

    /// Checks that the index is sound and holds something that it may. With `is_durable`, that is from now on all it
    /// may.
    pub fn check(&mut self, is_durable: bool, random: &mut Rng) -> Result<(), String> {
        let index = match Index::open_in(&self.disk.folder()) {
            Err(Error::NotAnIndex { .. }) => None,
            index => Some(index.map_err(|error| error.to_string())?),
        };
        let mut matching = Vec::new();
        for model in &self.possible {
            let matches = match (model, &index) {
                (Some(model), Some(index)) => model.describes_with_sample(index).map_err(|error| error.to_string())?,
                (model, index) => model.is_none() && index.is_none(),
            };
            if matches {
                matching.push(model.clone());
            }
        }
        let found = matching.first().ok_or("a commit is lost, or not whole")?;
        if let Some((model, index)) = found.as_ref().zip(index) {
            model.check(&index, self.subject, random).map_err(|error| error.to_string())?;
            let problems = Index::verify_in(&self.disk.folder(), &Resources::new().threads(1)).unwrap().problems;
            if let Some(problem) = problems.first() {
                return Err(problem.to_string());
            }
        }
        if is_durable {
            self.possible = matching;
        }
        Ok(())
    }

    fn writer(&mut self) -> Result<&mut Writer> {
        let writer = match self.writer.take() {
            Some(writer) => writer,
            None => model::options().open_in(&self.disk.folder())?,
        };
        Ok(self.writer.insert(writer))
    }

    fn close(&mut self) -> Result<()> {
        if let Some(writer) = self.writer.take() {
            writer.close()?;
        }
        Ok(())
    }

    /// Only a failed sync may leave an outcome open: any other error must have changed nothing.
    fn record(&mut self, outcome: &Result<()>, change: impl Fn(Option<Model>) -> Option<Model>) {
        let changed: Vec<_> = self.possible.iter().cloned().map(change).filter(Option::is_some).collect();
        match outcome {
            Ok(()) => self.possible = changed,
            Err(Error::OutcomeUnknown { .. }) => self.possible.extend(changed),
            Err(_) => {}
        }
    }
}
