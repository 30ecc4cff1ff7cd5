//! The one writer of an index: committing, and letting go.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::checkpoint::Reason;
use super::committer::Committer;
use super::sample::SampleChange;
use super::turns::Turns;
use super::{Batch, Transaction, WriteOptions};
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::index::{Commit, Index};
use crate::record::{Id, Item, Payload, Record};
use crate::settings::Settings;
use crate::snapshot::Snapshot;
use crate::storage::FileKind;

/// The one handle that can change an index. Each commit is atomic, and durable when it returns.
///
/// A small commit costs one append to the log. Threads of the writer's own move the log into segments and merge those.
/// If one fails, no commit is lost: the next call changes nothing and returns that error.
///
/// Dropping it loses no commit, and waits for the merges that are due. [`Writer::close`] tidies up further, and
/// can report a failure to do so. The progress hook can cut either short. Do one or the other before the folder
/// is moved or removed.
///
/// The first commit that changes an index of an older file format upgrades it, after which older releases refuse it.
pub struct Writer {
    session: Arc<Session>,
}

/// The hold on an index, which lasts until the writer and its transaction are both gone.
pub(super) struct Session {
    turns: Arc<Turns>,
}

impl Writer {
    pub(super) fn new(committer: Committer) -> Self {
        Self { session: Arc::new(Session { turns: Turns::new(committer) }) }
    }

    /// Creates an empty index in a new or empty folder. [`WriteOptions`] has more ways.
    pub fn create(path: impl AsRef<Path>, settings: impl Into<Settings>) -> Result<Self> {
        WriteOptions::new().create(path, settings)
    }

    /// Opens an existing index. It fails at once if another writer has it; [`WriteOptions::wait`] waits.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        WriteOptions::new().open(path)
    }

    /// A view of the latest commit.
    pub fn index(&self) -> Index {
        let folder = &self.session.turns.folder;
        let snapshot = self.session.turns.latest_commit().unwrap_or_else(|| {
            Arc::new(Snapshot::open(folder, None).unwrap_or_else(|error| {
                log::error!("a writer that can do no more cannot read its index either: {error}");
                Snapshot::empty(folder)
            }))
        });
        Index { snapshot }
    }

    /// Starts changes that commit together. There is one at a time. It waits if the writer is far ahead of its merges.
    pub fn transaction(&mut self) -> Result<Transaction> {
        let mut turn = self.session.turns.take_as_caller()?.make_room()?;
        turn.take_failure()?;
        turn.check_usable()?;
        Transaction::new(turn, self.session.clone())
    }

    /// [`Writer::transaction`], by the name that suits a bulk load.
    pub fn batch(&mut self) -> Result<Batch> {
        self.transaction()
    }

    fn commit(&mut self, change: impl FnOnce(&mut Transaction) -> Result<()>) -> Result<Commit> {
        let mut transaction = self.transaction()?;
        change(&mut transaction)?;
        transaction.commit()
    }

    /// Adds records in one commit, in place of any that the index has with the same ids. They stream to disk, so there
    /// may be any number. An id that comes twice among them is [refused](Transaction::on_repeat).
    pub fn add(&mut self, records: impl IntoIterator<Item: Into<Record>>) -> Result<Commit> {
        self.commit(|transaction| transaction.add_all(records))
    }

    /// Deletes records in one commit.
    pub fn delete(&mut self, ids: impl IntoIterator<Item: Into<Id>>) -> Result<Commit> {
        self.commit(|transaction| ids.into_iter().try_for_each(|id| transaction.delete(id)))
    }

    /// [`Transaction::delete_where`], in one commit.
    pub fn delete_where(&mut self, filter: &Filter) -> Result<Commit> {
        self.commit(|transaction| transaction.delete_where(filter))
    }

    /// Patches the payloads of the records with these ids, in one commit. Their items are not hashed again, and they
    /// keep their places in an export.
    ///
    /// The patch is a JSON merge patch (RFC 7396): its objects are merged in, a null removes a field, and any other
    /// value takes the field's place. It may not set a field that the ids or the items were read from.
    ///
    /// ```
    /// use nearkin::{Metric, Payload, Record, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    ///
    /// let mut writer = Writer::create(folder.path(), Metric::Edit)?;
    /// writer.add([Record::new("lamp").with_payload(Payload::parse(r#"{"price": 20, "new": true}"#)?)])?;
    /// writer.update([0], &Payload::parse(r#"{"price": 15, "new": null}"#)?)?;
    /// assert_eq!(writer.index().get(0)?.unwrap().payload.unwrap().as_str(), r#"{"price":15}"#);
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn update(&mut self, ids: impl IntoIterator<Item: Into<Id>>, patch: &Payload) -> Result<Commit> {
        self.commit(|transaction| transaction.update(ids, patch))
    }

    /// [`Transaction::update_where`], in one commit.
    pub fn update_where(&mut self, filter: &Filter, patch: &Payload) -> Result<Commit> {
        self.commit(|transaction| transaction.update_where(filter, patch))
    }

    /// [`Transaction::clear`], in one commit.
    pub fn clear(&mut self) -> Result<Commit> {
        self.commit(Transaction::clear)
    }

    /// Takes in the records of other indexes in one commit, by copying their segments. Nothing is hashed again, except
    /// segments that hold deleted records, under TF-IDF, whose weights are renewed, or where the families or the
    /// [samples of queries](Writer::tune) differ. An index that was empty becomes as private as the others.
    /// This index keeps its own sample, or else takes that of the first other to have one.
    ///
    /// Of records with the same id the last wins, unless its ids only number its rows: then the merge is refused.
    ///
    /// ```
    /// use nearkin::{Metric, Writer};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = |name| folder.path().join(name);
    ///
    /// let mut all = Writer::create(path("all"), Metric::Edit)?;
    /// let mut shard = Writer::create(path("shard"), Metric::Edit)?;
    /// all.add([(1, "one"), (2, "to")])?;
    /// shard.add([(2, "two"), (3, "three")])?;
    /// assert_eq!(all.merge(&[shard.index()])?.replaced, 1);
    /// assert_eq!(all.index().len(), 3);
    /// # Ok::<(), nearkin::Error>(())
    /// ```
    pub fn merge(&mut self, others: &[Index]) -> Result<Commit> {
        self.transaction()?.merge(others)
    }

    /// Keeps a sample of real queries in the index, in place of any earlier one, and fits and calibrates every segment
    /// to it, later ones too. Queries like them then get their recall by measurement, and under the dot product
    /// are answered faster. It is one commit, and hashes every record again; [`Transaction::tune`] spares a build that.
    ///
    /// The queries stream, and a uniform sample of up to [`SAMPLE_QUERIES`](crate::limits::SAMPLE_QUERIES) is kept,
    /// or as many as fit in a quarter of the memory. It takes at least
    /// [`LEAST_SAMPLE_QUERIES`](crate::limits::LEAST_SAMPLE_QUERIES), an index that has had a record, and the family
    /// [`Learned`](crate::Family::Learned) or [`Inverted`](crate::Family::Inverted).
    pub fn tune(&mut self, queries: impl IntoIterator<Item: Into<Item>>) -> Result<()> {
        self.commit(|transaction| transaction.tune(queries).map(drop)).map(drop)
    }

    /// Drops the sample of queries and hashes every record again, in one commit. With no sample, it does nothing.
    pub fn clear_tuning(&mut self) -> Result<()> {
        let mut transaction = self.transaction()?;
        if self.index().snapshot.manifest.index_files.get(FileKind::QUERIES).is_some() {
            transaction.sample_change = SampleChange::Clear;
        }
        transaction.commit().map(drop)
    }

    /// Rewrites the index as one segment with no dead rows: as small and as fast as a fresh build, and wholly in
    /// the latest file format. No file of the index then holds anything of a deleted record.
    pub fn compact(&mut self) -> Result<()> {
        self.transaction()?.checkpoint(Reason::Compaction)?;
        Ok(())
    }

    /// Finishes the merges that are due, moves a long log into a segment, records where the log ends, and releases the
    /// lock. What many small commits have added becomes one segment, which can take as long as to build it.
    ///
    /// An error here takes back no commit.
    pub fn close(self) -> Result<()> {
        let turns = &self.session.turns;
        if turns.is_inherited() {
            return Ok(());
        }
        let mut turn = turns.take_as_caller()?;
        turn.begin_closing();
        turn = turn.wait_for_tasks()?;
        turn.take_failure()?;

        if turn.may_tidy()
            && turn.holds_lock()?
            && let Some(reason) = turn.why_checkpoint_at_closing()
        {
            Transaction::new(turn, self.session.clone())?.checkpoint(reason)?;
            turn = turns.take_as_caller()?;
        }
        turn.finish()
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn wait_for_tasks(&mut self) -> Result<()> {
        self.session.wait_for_tasks()
    }
}

impl Session {
    /// Waits until nothing is due, and reports a task that failed.
    fn wait_for_tasks(&self) -> Result<()> {
        self.turns.take_as_caller()?.wait_for_tasks()?.take_failure()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if self.turns.is_inherited() {
            return;
        }
        let waited = self.wait_for_tasks();
        let finished = self.turns.take_as_caller().and_then(|mut turn| turn.finish());
        self.turns.end();

        // A failure leaves what a crash would.
        for error in [waited, finished].into_iter().filter_map(Result::err) {
            if !matches!(error, Error::Cancelled) {
                log::warn!("a dropped writer could not tidy up, which the next one will do: {error}");
            }
        }
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("index", &self.index()).finish_non_exhaustive()
    }
}
