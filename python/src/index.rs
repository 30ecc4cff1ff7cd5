//! The class `Index`: a snapshot, and the writer too if it was opened for writing.

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use nearkin::formats::ReadOptions;
use nearkin::{Cluster, Commit, Filter, Hits, Id, Pair, Search, Selection, Writer};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple, PyType};

use crate::call::Calls;
use crate::convert::{self, id_to_python, record_to_python, report, result_type};
use crate::error::{GeneralError, InputError, OptionError, OrRaise};
use crate::filters::filter;
use crate::flats::{self, Grouping};
use crate::hits::answer_to_python;
use crate::input::{Input, Queries, Target, lined_up, one_query};
use crate::knn::knn_to_python;
use crate::load::Load;
use crate::logging;
use crate::mutex::lock;
use crate::options::{Options, not_negative};
use crate::stream::Stream;
use crate::values::value;
use crate::writing::Writing;

/// An index as of one commit. Get one from `nearkin.open`, `nearkin.build` or `nearkin.create`.
///
/// Any number of threads may share it. One that is open for writing always sees its own latest commit.
#[pyclass(frozen, module = "nearkin")]
pub struct Index {
    /// `None` once closed. It is locked only while the GIL is held, and so never across a fork.
    view: Mutex<Option<nearkin::Index>>,
    /// How often `refresh` has moved the view on. It changes only while the view is locked.
    moves: AtomicU64,
    writer: Option<Writing>,
    path: PathBuf,
}

impl Index {
    pub fn reading(view: nearkin::Index) -> Self {
        Self { path: view.path().to_owned(), view: Mutex::new(Some(view)), moves: AtomicU64::new(0), writer: None }
    }

    pub fn writing(writer: Writer, calls: Calls) -> Self {
        let view = writer.index();
        Self { writer: Some(Writing::new(writer, calls)), ..Self::reading(view) }
    }

    pub fn view(&self) -> PyResult<nearkin::Index> {
        // An idle writer's merges go on, and each leaves an index that is quicker to search.
        if let Some(writing) = &self.writer {
            writing.if_idle(|writer| self.follow(writer));
        }
        lock(&self.view).clone().ok_or_else(|| self.closed())
    }

    /// Moves the view to the writer's latest commit.
    fn follow(&self, writer: Option<&Writer>) {
        // Unmapping the old files may take a while, so it happens after the view is unlocked.
        let earlier = std::mem::replace(&mut *lock(&self.view), writer.map(Writer::index));
        drop(earlier);
    }

    fn closed(&self) -> PyErr {
        GeneralError::new_err(format!("{} has been closed; open it again", self.path.display()))
    }

    /// A forked child only reads through the writer that it has inherited.
    fn is_writing(&self) -> bool {
        self.writer.as_ref().is_some_and(Writing::is_own)
    }

    /// Moves the view to the latest commit, and says whether that is another than it was at.
    fn catch_up(&self, py: Python) -> PyResult<bool> {
        let moves_at_start = self.moves.load(SeqCst);
        loop {
            let moves_before = self.moves.load(SeqCst);
            let mut view = self.view()?;
            let has_moved = py.detach(|| view.refresh()).or_raise()?;

            let mut own = lock(&self.view);
            // Another thread has moved it meanwhile, perhaps further than this one, so this view may be a step back.
            if self.moves.load(SeqCst) != moves_before {
                continue;
            }
            // If another thread has closed the index meanwhile, it stays closed.
            if let Some(own) = own.as_mut() {
                std::mem::swap(own, &mut view);
            }
            self.moves.fetch_add(has_moved.into(), SeqCst);
            return Ok(has_moved || moves_before != moves_at_start);
        }
    }

    /// Gives `work` the writer's place, once no other thread is using it.
    fn with_writer<T>(&self, py: Python, work: impl FnOnce(&mut Option<Writer>, &Calls) -> PyResult<T>) -> PyResult<T> {
        let Some(writing) = &self.writer else {
            let path = self.path.display();
            return Err(GeneralError::new_err(format!("{path} is open for reading; open it with write=True")));
        };
        writing.in_turn(py, &self.path, |writer, calls| {
            let outcome = work(writer, calls);
            self.follow(writer.as_ref());
            outcome
        })
    }

    /// Runs `work` on the open writer, without the GIL.
    fn write<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut Writer, &Calls) -> nearkin::Result<T> + Send,
    ) -> PyResult<T> {
        self.with_writer(py, |writer, calls| {
            let writer = writer.as_mut().ok_or_else(|| self.closed())?;
            calls.commit(py, || work(writer, calls))
        })
    }
}

pub fn commit_to_python(py: Python<'_>, commit: Commit, skipped: u64) -> PyResult<Bound<'_, PyAny>> {
    let absent = commit.absent.iter().map(|id| id_to_python(py, id)).collect::<PyResult<Vec<_>>>()?;
    result_type(py, "Commit")?.call1((commit.added, commit.replaced, commit.deleted, absent, skipped, commit.updated))
}

fn selection(condition: Option<&Bound<PyAny>>) -> PyResult<Selection> {
    Ok(condition.map(filter).transpose()?.map_or_else(Selection::new, Selection::from))
}

/// The records that a change is for.
enum Chosen {
    Ids(Vec<Id>),
    Passing(Filter),
}

impl Chosen {
    fn new(ids: Option<&Bound<PyAny>>, condition: Option<&Bound<PyAny>>) -> PyResult<Self> {
        match (ids, condition) {
            (Some(ids), None) => convert::ids(ids).map(Self::Ids),
            (None, Some(condition)) => filter(condition).map(Self::Passing),
            (None, None) => Err(OptionError::new_err("give ids, or where= for a filter; clear() deletes every record")),
            (Some(_), Some(_)) => Err(OptionError::new_err("give ids, or where= for a filter, but not both")),
        }
    }
}

/// An index or a path, or any collection of them.
pub fn views(given: &Bound<PyAny>) -> PyResult<Vec<nearkin::Index>> {
    if let Ok(index) = given.cast::<Index>() {
        return Ok(vec![index.get().view()?]);
    }
    if let Ok(path) = given.extract::<PathBuf>() {
        return Ok(vec![nearkin::Index::open(path).or_raise()?]);
    }
    let mut all = Vec::new();
    for each in given.try_iter()? {
        all.extend(views(&each?)?);
    }
    Ok(all)
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (path, write = false, **options))]
    fn new(py: Python, path: PathBuf, write: bool, options: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let mut options = Options::new(options)?;
        let (writing, calls) = options.writing()?;
        options.finish()?;
        if !write {
            return calls.run(py, || nearkin::Index::open(path)).map(Self::reading);
        }
        let writer = calls.run(py, || writing.open(path))?;
        Ok(Self::writing(writer, calls))
    }

    /// Finds the records nearest to `query`, or to the stored record `id`.
    ///
    /// `k` is 10, or unlimited with a `radius` or `threshold`. `recall` is the share of the true hits to find on
    /// average, 0.95 unless given; `exact=True` measures every record. `containment` finds the records that hold that
    /// share of the query's shingles.
    ///
    /// `where` (an expression or a dict) and `allow` filter the hits by payload and by id, and `offset` leaves out the
    /// first. `group_by`, `mmr`, `diverse`, `sample`, `missing` and `ignore_worst` ask other questions. `count=True`
    /// estimates how many records lie within the radius, and with `flat=True` the query's rows span a line or a plane.
    #[pyo3(signature = (query = None, k = None, *, recall = None, **options))]
    fn search<'py>(
        &self,
        py: Python<'py>,
        query: Option<&Bound<PyAny>>,
        k: Option<i64>,
        recall: Option<f64>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let view = self.view()?;
        let mut options = Options::new(options)?;
        let search = options.search(k, recall)?;
        let id = options.take::<Bound<PyAny>>("id")?;
        let is_flat = options.take("flat")?.unwrap_or(false);
        options.finish()?;

        let hits = match (query, id) {
            (Some(query), None) => {
                let query = if is_flat { flats::query(query)? } else { one_query(query, &view, &search)? };
                py.detach(|| view.search(query, &search))
            }
            (None, Some(id)) if !is_flat => {
                let id = convert::id(&id)?;
                py.detach(|| view.search_by_id(id, &search))
            }
            _ => return Err(OptionError::new_err("give a query, or id= for a stored record, but not both")),
        };
        answer_to_python(py, hits.or_raise()?)
    }

    /// `search` for each of the queries, in parallel. They may be given in any form that `build` takes.
    /// With `related`, they are one group. One that `skip_bad` leaves out has no hits.
    #[pyo3(signature = (queries, k = None, *, recall = None, **options))]
    fn search_batch<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: Option<i64>,
        recall: Option<f64>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let view = self.view()?;
        let mut options = Options::new(options)?;
        let (resources, calls) = options.resources()?;
        let py = queries.py();
        let is_count = options.peek("count").is_some_and(|count| count.is_truthy().unwrap_or(false));
        let search = options.search(k, recall)?.resources(resources);
        let input = Input::new(queries, Target::Index(&view), &mut options)?;
        options.finish()?;
        let (answers, is_asked) = calls.run(py, || {
            let Queries { items, is_asked } = input.queries(&view, &search, &calls)?;
            Ok((view.search_batch(items, &search)?, is_asked))
        })?;
        let answers = answers.into_iter().map(|hits| answer_to_python(py, hits)).collect::<PyResult<_>>()?;
        let nothing =
            if is_count { result_type(py, "Count")?.call1((0, 0, 0))? } else { answer_to_python(py, Hits::default())? };
        Ok(lined_up(answers, &is_asked, 1, &nothing))
    }

    /// `search_batch`, as two arrays of queries × `k`: the ids and the exact distances. Without `queries`, they hold
    /// the nearest others of every record, in the order of `export`.
    ///
    /// Where a query has fewer than `k` hits, the rest of its row has the distance infinity and the id -1. Ids that
    /// are strings, or too large for int64, come in an array of objects, with None for no hit.
    #[pyo3(signature = (queries = None, k = None, *, recall = None, **options))]
    fn knn<'py>(
        &self,
        py: Python<'py>,
        queries: Option<&Bound<PyAny>>,
        k: Option<i64>,
        recall: Option<f64>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let view = self.view()?;
        let mut options = Options::new(options)?;
        let (resources, calls) = options.resources()?;
        let search = options.search(k, recall)?.resources(resources);
        let input = queries.map(|queries| Input::new(queries, Target::Index(&view), &mut options)).transpose()?;
        options.finish()?;

        let knn = calls.run(py, || match input {
            Some(input) => {
                let Queries { items, is_asked } = input.queries(&view, &search, &calls)?;
                let mut knn = view.knn(items, &search)?;
                knn.ids = lined_up(knn.ids, &is_asked, knn.k, &None);
                knn.distances = lined_up(knn.distances, &is_asked, knn.k, &f64::INFINITY);
                knn.rows = is_asked.len();
                Ok(knn)
            }
            None => view.knn_graph(&search),
        })?;
        knn_to_python(py, knn, view.has_string_ids())
    }

    /// Yields each pair of records within `threshold` or `radius` once, as a `Pair`. The recall is 0.99 unless given.
    ///
    /// With `clusters=True` it yields a `Cluster` for each group of records that chains of pairs link.
    #[pyo3(signature = (*, recall = None, **options))]
    fn pairs(&self, recall: Option<f64>, options: Option<&Bound<PyDict>>) -> PyResult<Stream> {
        let mut options = Options::new(options)?;
        let (resources, calls) = options.resources()?;
        let search = options.search(None, recall)?.resources(resources);
        let wants_clusters = options.take("clusters")?.unwrap_or(false);
        options.finish()?;
        if wants_clusters {
            return Ok(Stream::new(self.view()?.clusters(&search).or_raise()?, calls, |py, cluster: Cluster| {
                let ids = cluster.ids.iter().map(|id| id_to_python(py, id)).collect::<PyResult<Vec<_>>>()?;
                result_type(py, "Cluster")?.call1((cluster.cluster, ids))
            }));
        }
        let pairs = self.view()?.pairs(&search).or_raise()?;
        Ok(Stream::new(pairs, calls, |py, pair: Pair| {
            result_type(py, "Pair")?.call1((id_to_python(py, &pair.a)?, id_to_python(py, &pair.b)?, pair.distance))
        }))
    }

    /// The `Record` with this id, or None.
    fn get<'py>(&self, id: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let record = self.view()?.get(convert::id(id)?).or_raise()?;
        record.map(|record| record_to_python(id.py(), record)).transpose()
    }

    /// Yields every `Record`, or those that pass the filter `where`, in the order in which they were last added.
    #[pyo3(signature = (r#where = None, limit = None, offset = None))]
    fn export(
        &self,
        py: Python,
        r#where: Option<&Bound<PyAny>>,
        limit: Option<i64>,
        offset: Option<i64>,
    ) -> PyResult<Stream> {
        let mut selection = selection(r#where)?.offset(not_negative("offset", offset.unwrap_or(0))?);
        if let Some(limit) = limit {
            selection = selection.limit(not_negative("limit", limit)?);
        }
        let view = self.view()?;
        let records = py.detach(|| view.export_where(selection)).or_raise()?;
        Ok(Stream::new(records, Calls::new(None), record_to_python))
    }

    /// The exact number of records, or of those that pass the filter `where`.
    #[pyo3(signature = (r#where = None))]
    fn count(&self, py: Python, r#where: Option<&Bound<PyAny>>) -> PyResult<usize> {
        let selection = selection(r#where)?;
        let view = self.view()?;
        py.detach(|| view.count(selection)).or_raise()
    }

    /// The settings, the size and each table's buckets, as a dict.
    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let view = self.view()?;
        report(py, &py.detach(|| view.info()).or_raise()?)
    }

    /// Measures recall and speed against an exact scan, on `queries` or else on stored records.
    ///
    /// `recall` is one recall to ask for or several: by default seven, from 0.5 to 0.99.
    #[pyo3(signature = (queries = None, k = None, **options))]
    fn eval<'py>(
        &self,
        py: Python<'py>,
        queries: Option<&Bound<PyAny>>,
        k: Option<i64>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let view = self.view()?;
        let mut options = Options::new(options)?;
        let (resources, calls) = options.resources()?;
        let mut eval = options.eval(k)?.resources(resources);
        let input = queries.map(|queries| Input::new(queries, Target::Index(&view), &mut options)).transpose()?;
        options.finish()?;

        let evaluation = calls.run(py, || {
            if let Some(input) = input {
                eval = eval.queries(input.items(Some((&view, &Search::new())), &calls)?);
            }
            view.eval(&eval)
        })?;
        report(py, &evaluation)
    }

    /// Moves to the latest commit, and says whether there was a newer one.
    fn refresh(&self, py: Python) -> PyResult<bool> {
        self.view()?;
        let moved = !self.is_writing() && self.catch_up(py)?;
        logging::deliver(py)?;
        Ok(moved)
    }

    /// Adds records in one atomic, durable commit, replacing any with the same ids. It takes what `build` takes.
    ///
    /// The same commit first deletes the records that pass the filter `replacing`.
    #[pyo3(signature = (data, **options))]
    fn add<'py>(&self, data: &Bound<'py, PyAny>, options: Option<&Bound<'py, PyDict>>) -> PyResult<Bound<'py, PyAny>> {
        let mut options = Options::new(options)?;
        let view = self.view()?;
        let mut load = Load::new(data, Target::Index(&view), Grouping::of_index(&view), &mut options)?;
        load.replacing = options.take::<Bound<PyAny>>("replacing")?.as_ref().map(filter).transpose()?;
        // Held through the write, the snapshot would keep the files that a merge replaces.
        drop(view);
        options.finish()?;
        let (commit, skipped) = self.write(data.py(), |writer, calls| load.commit(writer, calls))?;
        commit_to_python(data.py(), commit, skipped)
    }

    /// Deletes the records with these ids, or with this one, or those that pass the filter `where`, in one commit. The
    /// result lists the ids that were absent.
    #[pyo3(signature = (ids = None, *, r#where = None))]
    fn delete<'py>(
        &self,
        py: Python<'py>,
        ids: Option<&Bound<PyAny>>,
        r#where: Option<&Bound<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let chosen = Chosen::new(ids, r#where)?;
        let commit = self.write(py, |writer, _| match chosen {
            Chosen::Ids(ids) => writer.delete(ids),
            Chosen::Passing(filter) => writer.delete_where(&filter),
        })?;
        commit_to_python(py, commit, 0)
    }

    /// Deletes every record, in one commit. The next one may have another dimension.
    fn clear<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        commit_to_python(py, self.write(py, |writer, _| writer.clear())?, 0)
    }

    /// Patches the payloads of the records with these ids, or of those that pass the filter `where`, in one commit.
    ///
    /// The patch is a dict, applied as a JSON merge patch: dicts are merged in, `None` removes a field, and any other
    /// value takes the field's place. No item is hashed again.
    #[pyo3(signature = (patch, ids = None, *, r#where = None))]
    fn update<'py>(
        &self,
        patch: &Bound<'py, PyAny>,
        ids: Option<&Bound<PyAny>>,
        r#where: Option<&Bound<PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = patch.py();
        let patch = value(patch)?.payload().map_err(|error| error.about("the patch")).or_raise()?;
        let patch = patch.ok_or_else(|| InputError::new_err("the patch is None; give a dict of the fields to set"))?;
        let chosen = Chosen::new(ids, r#where)?;

        let commit = self.write(py, |writer, _| match chosen {
            Chosen::Ids(ids) => writer.update(ids, &patch),
            Chosen::Passing(filter) => writer.update_where(&filter, &patch),
        })?;

        commit_to_python(py, commit, 0)
    }

    /// Takes in the records of other indexes or paths in one commit, without hashing them again.
    ///
    /// Of records with the same id the last wins, but row numbers that clash are refused: give each shard a `first_id`.
    #[pyo3(signature = (*others))]
    fn merge<'py>(&self, others: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
        let py = others.py();
        let others = views(others)?;
        let commit = self.write(py, |writer, _| writer.merge(&others))?;
        commit_to_python(py, commit, 0)
    }

    /// Keeps a sample of real queries, and fits and calibrates the index to them, in one commit. `None` clears it.
    ///
    /// They may be given in any form that `search_batch` takes. It needs at least 100, and keeps up to 10,000.
    #[pyo3(signature = (queries, **options))]
    fn tune(&self, py: Python, queries: Option<&Bound<PyAny>>, options: Option<&Bound<PyDict>>) -> PyResult<()> {
        let mut options = Options::new(options)?;
        let Some(queries) = queries else {
            // The options for reading are checked, though there is nothing to read.
            _ = options.named(ReadOptions::new())?;
            options.finish()?;
            return self.write(py, |writer, _| writer.clear_tuning());
        };
        let input = Input::new(queries, Target::Index(&self.view()?), &mut options)?;
        options.finish()?;

        self.write(py, |writer, calls| {
            let mut transaction = writer.transaction()?;
            transaction.tune_with(|sink| input.read(calls).add_to(sink))?;
            transaction.commit()?;
            Ok(())
        })
    }

    /// Rewrites the index as one segment: as small and as fast as a fresh build, with nothing of a deleted record.
    fn compact(&self, py: Python) -> PyResult<()> {
        self.write(py, |writer, _| writer.compact())
    }

    /// Releases the index's files and its lock, once a writer has finished its merges. Results already
    /// returned stay valid.
    fn close(&self, py: Python) -> PyResult<()> {
        if !self.is_writing() {
            *lock(&self.view) = None;
            return Ok(());
        }
        self.with_writer(py, |writer, calls| match writer.take() {
            Some(writer) => calls.commit(py, || {
                // Every commit is durable, so an exception here would say what is not true.
                if let Err(error) = writer.close() {
                    log::warn!("every commit is kept, but the index could not be tidied: {error}");
                }
                Ok(())
            }),
            None => Ok(()),
        })
    }

    /// How distances are measured, or None if that is left for the first record to pick.
    #[getter]
    fn metric(&self) -> PyResult<Option<String>> {
        Ok(self.view()?.metric().map(|metric| metric.to_string()))
    }

    /// The index's folder.
    #[getter]
    fn path(&self) -> &PathBuf {
        &self.path
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.view()?.len())
    }

    fn __contains__(&self, id: &Bound<PyAny>) -> PyResult<bool> {
        let view = self.view()?;
        // What cannot be an id is in no index.
        let Ok(id) = convert::id(id) else { return Ok(false) };
        Ok(view.get(id).or_raise()?.is_some())
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python, _exception: &Bound<PyAny>) -> PyResult<()> {
        self.close(py)
    }

    /// A reader is pickled as its path, and opens the latest commit there.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, (&PathBuf,))> {
        if self.writer.is_some() {
            return Err(GeneralError::new_err("a writer cannot be pickled; pickle nearkin.open(path) instead"));
        }
        if lock(&self.view).is_none() {
            return Err(self.closed());
        }
        Ok((py.get_type::<Self>(), (&self.path,)))
    }

    fn __repr__(&self) -> String {
        let Ok(view) = self.view() else { return format!("<nearkin.Index {:?}: closed>", self.path) };
        let metric = view.metric().map_or_else(String::new, |metric| format!(", {metric}"));
        let access = if self.writer.is_some() { "writable" } else { "read-only" };
        format!("<nearkin.Index {:?}: {} records{metric}, {access}>", self.path, view.len())
    }
}
