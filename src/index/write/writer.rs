//! The one writer of an index: committing, and letting go.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::checkpoint::Reason;
use super::committer::Committer;
use super::turns::Turns;
use super::{Batch, WriteOptions};
use crate::error::{Error, Result};
use crate::index::{Commit, Index, sink};
use crate::record::{Id, Item, Record};
use crate::settings::Settings;
use crate::snapshot::Snapshot;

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
    turns: Arc<Turns>,
}

impl Writer {
    pub(super) fn new(committer: Committer) -> Self {
        Self { turns: Turns::new(committer) }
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
        let folder = &self.turns.folder;
        let snapshot = self.turns.latest_commit().unwrap_or_else(|| {
            Arc::new(Snapshot::open(folder, None).unwrap_or_else(|error| {
                log::error!("a writer that can do no more cannot read its index either: {error}");
                Snapshot::empty(folder)
            }))
        });
        Index { snapshot }
    }

    /// Starts a batch of adds and deletes that commit together. It waits if the writer is far ahead of its merges.
    pub fn batch(&mut self) -> Result<Batch<'_>> {
        let mut turn = self.turns.take_as_caller()?.make_room()?;
        turn.take_failure()?;
        turn.check_usable()?;
        Batch::new(turn)
    }

    /// Adds records in one commit, replacing any with the same ids. They stream to disk, so there may be any number.
    pub fn add(&mut self, records: impl IntoIterator<Item: Into<Record>>) -> Result<Commit> {
        let mut batch = self.batch()?;
        sink::add_all(&mut batch, records)?;
        batch.commit()
    }

    /// Deletes records in one commit.
    pub fn delete(&mut self, ids: impl IntoIterator<Item: Into<Id>>) -> Result<Commit> {
        let mut batch = self.batch()?;
        for id in ids {
            batch.delete(id)?;
        }
        batch.commit()
    }

    /// Takes in the records of other indexes in one commit, by copying their segments. Nothing is hashed again, except
    /// under TF-IDF, whose weights are renewed, or where the families or the [samples of queries](Writer::tune) differ.
    /// This index keeps its own sample, or else takes that of the first other to have one.
    ///
    /// Of records with the same id the last wins, unless its index numbered its own rows: then the merge is refused.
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
        self.batch()?.merge(others)
    }

    /// Keeps a sample of real queries in the index, in place of any earlier one, and fits and calibrates every segment
    /// to it, later ones too. Queries like them then get their recall by measurement, and under the dot product
    /// are answered faster. It is one commit, and hashes every record again; [`Batch::tune`] spares a build that.
    ///
    /// The queries stream, and a uniform sample of up to [`SAMPLE_QUERIES`](crate::limits::SAMPLE_QUERIES) is kept,
    /// or as many as fit in a quarter of the memory. It takes at least
    /// [`LEAST_SAMPLE_QUERIES`](crate::limits::LEAST_SAMPLE_QUERIES), an index that has had a record, and the family
    /// [`Learned`](crate::Family::Learned) or [`Inverted`](crate::Family::Inverted).
    pub fn tune(&mut self, queries: impl IntoIterator<Item: Into<Item>>) -> Result<()> {
        let mut batch = self.batch()?;
        batch.tune(queries)?;
        batch.commit()?;
        Ok(())
    }

    /// Drops the sample of queries and hashes every record again, in one commit. With no sample, it does nothing.
    pub fn clear_tuning(&mut self) -> Result<()> {
        self.batch()?.clear_tuning()
    }

    /// Rewrites the index as one segment with no dead rows: as small and as fast as a fresh build, and wholly in
    /// the latest file format.
    pub fn compact(&mut self) -> Result<()> {
        self.batch()?.checkpoint(Reason::Compaction)?;
        Ok(())
    }

    /// Finishes the merges that are due, moves a long log into a segment, records where the log ends, and releases the
    /// lock. What many small commits have added becomes one segment, which can take as long as to build it.
    ///
    /// An error here takes back no commit.
    pub fn close(self) -> Result<()> {
        if self.turns.is_inherited() {
            return Ok(());
        }
        let mut turn = self.turns.take_as_caller()?;
        turn.begin_closing();
        turn = turn.wait_for_tasks()?;
        turn.take_failure()?;

        if turn.may_tidy()
            && turn.holds_lock()?
            && let Some(reason) = turn.why_checkpoint_at_closing()
        {
            Batch::new(turn)?.checkpoint(reason)?;
            turn = self.turns.take_as_caller()?;
        }
        turn.finish()
    }

    /// Waits until nothing is due, and reports a task that failed.
    pub(crate) fn wait_for_tasks(&mut self) -> Result<()> {
        self.turns.take_as_caller()?.wait_for_tasks()?.take_failure()
    }
}

impl Drop for Writer {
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
