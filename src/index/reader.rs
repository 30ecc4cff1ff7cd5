//! Reading an index.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::job::{Job, Stage};
use crate::metric::Metric;
use crate::record::{Bits, FieldNames, FieldTypes, Id, IdKind, Item, ItemKind, Record, plain_integer};
use crate::search::{Hits, Join, Joiner, Query, Search};
use crate::settings::Settings;
use crate::snapshot::Snapshot;
use crate::storage::Folder;

/// A read-only view of an index, as of one commit.
///
/// It takes no lock and writes nothing, so any number of processes may hold one while another writes. It is cheap to
/// clone, and `Send + Sync`.
///
/// ```
/// use nearkin::{Index, Metric, Search, Writer};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("points.nk");
///
/// let mut writer = Writer::create(&path, Metric::Euclidean)?;
/// let mut index = Index::open(&path)?;
///
/// writer.add([[0.0, 0.0], [3.0, 4.0]])?;
/// assert!(index.is_empty());
/// index.refresh()?;
/// assert_eq!(index.search([0.0, 0.0], &Search::top(2))?[1].distance, 5.0);
/// # Ok::<(), nearkin::Error>(())
/// ```
#[derive(Clone)]
pub struct Index {
    pub(super) snapshot: Arc<Snapshot>,
}

impl Index {
    /// Opens the latest commit. It takes about the same time whatever the size of the index.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_in(&Folder::at(path))
    }

    pub(crate) fn open_in(folder: &Folder) -> Result<Self> {
        Ok(Self { snapshot: Arc::new(Snapshot::open(folder, None)?) })
    }

    /// Moves this view, but none of its clones, to the latest commit. Returns whether it moved, which it may also do
    /// when a writer has only flushed its log.
    /// After an error it stays where it was.
    pub fn refresh(&mut self) -> Result<bool> {
        self.refresh_with(|earlier| Snapshot::open(&earlier.folder, Some(earlier)))
    }

    pub(super) fn refresh_with(&mut self, open: impl FnOnce(&Snapshot) -> Result<Snapshot>) -> Result<bool> {
        if self.snapshot.is_latest()? {
            return Ok(false);
        }
        let earlier = &self.snapshot;
        let latest = open(earlier)?;
        // Each log has a salt of its own, so the salt and the number of commits in the log name one commit.
        let moved = latest.manifest.log.salt != earlier.manifest.log.salt || latest.log.commits != earlier.log.commits;
        self.snapshot = Arc::new(latest);
        Ok(moved)
    }

    /// The index's folder.
    pub fn path(&self) -> &Path {
        self.snapshot.folder.path()
    }

    /// The metric, unless it was left for a first record to pick and none has come.
    pub fn metric(&self) -> Option<Metric> {
        self.snapshot.schema.metric()
    }

    /// The kind of its items; `None` before the first record.
    pub fn item_kind(&self) -> Option<ItemKind> {
        self.snapshot.schema.space().map(|space| space.kind)
    }

    /// The dimension of its flats, if it [holds flats](crate::Settings::flat).
    pub fn flat(&self) -> Option<usize> {
        self.snapshot.schema.settings.flat
    }

    /// The size of its items, if they have a fixed one.
    pub fn dimension(&self) -> Option<usize> {
        self.snapshot.schema.space().map(|space| space.dimension).filter(|&dimension| dimension > 0)
    }

    /// The settings that it was created with, for making another like it.
    pub fn settings(&self) -> Settings {
        self.snapshot.schema.settings.clone()
    }

    /// The fields of the table that its first records came from, if they came from one.
    pub fn fields(&self) -> Option<&FieldNames> {
        self.snapshot.schema.shape.as_ref()?.fields.as_ref()
    }

    /// The fields that its payloads have, with their types. A table that is added must agree with them.
    pub fn field_types(&self) -> Result<FieldTypes> {
        self.snapshot.corpus.field_types()
    }

    /// The bits that `text` stands for in this index: one for each digit if it has as many 0s and 1s as the items have
    /// bits, and otherwise four for each digit of hexadecimal. Where items have 64 bits, a number that is negative or
    /// has more than 16 digits is a hash in decimal.
    pub fn parse_bits(&self, text: &str) -> Result<Bits> {
        Bits::parse(text, self.dimension())
    }

    /// Whether its ids are strings. They are integers otherwise, or it has never had a record.
    pub fn has_string_ids(&self) -> bool {
        self.id_kind() == Some(IdKind::String)
    }

    pub(crate) fn id_kind(&self) -> Option<IdKind> {
        self.snapshot.schema.shape.as_ref().map(|shape| shape.ids)
    }

    /// The id that `text` stands for in this index, as on a command line or in a URL.
    pub fn parse_id(&self, text: &str) -> Result<Id> {
        match (self.id_kind(), plain_integer(text)) {
            (Some(IdKind::String), _) | (None, None) => Ok(text.into()),
            (_, Some(number)) => Ok(number.into()),
            (_, None) => {
                Err(Error::BadRecord(format!("{text:?} is not an id of this index, whose ids are integers such as 7")))
            }
        }
    }

    /// Checks that `item` could be a query here, or a record.
    pub(super) fn check_item(&self, item: &Item) -> Result<()> {
        match self.snapshot.schema.space() {
            Some(space) => space.admit(item),
            None => Ok(()),
        }
    }

    /// Checks that `item` could be a query of this search.
    #[cfg(feature = "formats")]
    pub(crate) fn check_query(&self, item: &Item, search: &Search) -> Result<()> {
        let Some(space) = self.snapshot.schema.space() else { return Ok(()) };
        // Preparing a query costs more than checking an item, and most queries are plain items.
        if space.admit(item).is_err() {
            space.query(item, search.mask)?;
        }
        Ok(())
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.snapshot.corpus.len()
    }

    /// Whether there are no records.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The record with this id.
    pub fn get(&self, id: impl Into<Id>) -> Result<Option<Record>> {
        let Snapshot { corpus, schema, .. } = &*self.snapshot;
        let Some(address) = corpus.find(&id.into())? else { return Ok(None) };
        let Some(space) = schema.space() else { return Ok(None) };
        corpus.record(space, address).map(Some)
    }

    /// The records nearest to `query`.
    ///
    /// Without a radius, it returns `k` hits whenever the index has that many records.
    #[doc(alias = "query")]
    pub fn search(&self, query: impl Into<Item>, search: &Search) -> Result<Hits> {
        self.search_item(&query.into(), search)
    }

    /// The records nearest to the one with this id, which is itself among them.
    pub fn search_by_id(&self, id: impl Into<Id>, search: &Search) -> Result<Hits> {
        let id = id.into();
        self.check_id(&id)?;
        let Some(record) = self.get(&id)? else {
            return Err(Error::BadRecord(format!("{} has no record with the id {id}", self.path().display())));
        };
        self.search_item(&record.item, search)
    }

    /// [`Index::search`] for each query, in parallel. The error for a bad query gives its position.
    ///
    /// With [`Search::related`], the queries are one group.
    pub fn search_batch(&self, queries: impl IntoIterator<Item: Into<Item>>, search: &Search) -> Result<Vec<Hits>> {
        let items: Vec<Item> = queries.into_iter().map(Into::into).collect();
        let job = search.resources.start()?;
        let Some(first) = items.first() else { return Ok(Vec::new()) };
        let query = self.check_search(search, first.kind())?;
        self.answer_each(&query, &items, &job, Stage::new("searching", items.len()))
    }

    pub(super) fn answer_each(&self, query: &Query, items: &[Item], job: &Job, stage: Stage) -> Result<Vec<Hits>> {
        match self.snapshot.schema.space() {
            Some(space) => query.answer_each(&self.snapshot.corpus, space, items, job, stage),
            None => Ok(vec![query.answer_without_records(); items.len()]),
        }
    }

    fn check_id(&self, id: &Id) -> Result<()> {
        match self.id_kind() {
            Some(kind) => kind.admit(id),
            None => Ok(()),
        }
    }

    /// The join of its rows that a search asks for. `None` if it has never had a record.
    pub(super) fn joiner(&self, search: &Search) -> Result<Option<Joiner>> {
        let schema = &self.snapshot.schema;
        if let Some(space) = schema.space() {
            space.check_records_are_comparable()?;
        }
        let Some(metric) = self.metric() else { return Ok(None) };
        Joiner::of_rows(Join::new(search, metric, &schema.settings.tuning)?, &self.snapshot)
    }

    pub(super) fn search_item(&self, item: &Item, search: &Search) -> Result<Hits> {
        self.answer(&self.check_search(search, item.kind())?, item)
    }

    /// An index that has no metric yet would take the default for this kind of item.
    pub(super) fn check_search<'a>(&self, search: &'a Search, item: ItemKind) -> Result<Query<'a>> {
        // Allowed ids of the other kind would silently allow nothing.
        for id in search.filters.iter().flat_map(Filter::extreme_ids) {
            self.check_id(id)?;
        }
        Query::new(search, self.metric().unwrap_or(Metric::default_for(item)))
    }

    fn answer(&self, query: &Query, item: &Item) -> Result<Hits> {
        match self.snapshot.schema.space() {
            Some(space) => query.answer(&self.snapshot.corpus, space, item),
            None => Ok(query.answer_without_records()),
        }
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index").field("path", &self.path()).field("len", &self.len()).finish_non_exhaustive()
    }
}
