use std::path::PathBuf;
use std::sync::Mutex;
use std::thread::ThreadId;

use nearkin::{Commit, Eval, Pair, Search, WriteOptions, Writer};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use pyo3::types::{PyDict, PyTuple, PyType};

use crate::call::{Calls, lock};
use crate::convert::{self, id_to_python, record_to_python, report, result_type};
use crate::error::{GeneralError, OptionError, OrRaise};
use crate::hits::answer_to_python;
use crate::input::{Input, Target};
use crate::load::Load;
use crate::options::Options;
use crate::stream::Stream;

/// An index as of one commit. Get one from `nearkin.open`, `nearkin.build` or `nearkin.create`.
///
/// Any number of threads may share it. One that is open for writing always sees its own latest commit.
#[pyclass(frozen, module = "nearkin")]
pub struct Index {
    /// `None` once closed. It is locked only while the GIL is held, and so never across a fork.
    view: Mutex<Option<nearkin::Index>>,
    writer: Option<Writing>,
    path: PathBuf,
}

struct Writing {
    writer: Mutex<Option<Writer>>,
    calls: Calls,
    /// The thread that is writing, so that its own generator cannot wait for it.
    user: Mutex<Option<ThreadId>>,
}

impl Index {
    pub fn reading(view: nearkin::Index) -> Self {
        Self { path: view.path().to_owned(), view: Mutex::new(Some(view)), writer: None }
    }

    pub fn writing(writer: Writer, calls: Calls) -> Self {
        let view = writer.index();
        Self {
            writer: Some(Writing { writer: Mutex::new(Some(writer)), calls, user: Mutex::new(None) }),
            ..Self::reading(view)
        }
    }

    pub fn view(&self) -> PyResult<nearkin::Index> {
        lock(&self.view).clone().ok_or_else(|| self.closed())
    }

    fn closed(&self) -> PyErr {
        GeneralError::new_err(format!("{} has been closed; open it again", self.path.display()))
    }

    /// Gives `work` the writer's place, once no other thread is using it.
    fn with_writer<T>(&self, py: Python, work: impl FnOnce(&mut Option<Writer>, &Calls) -> PyResult<T>) -> PyResult<T> {
        let read_only =
            || GeneralError::new_err(format!("{} is open for reading; open it with write=True", self.path.display()));
        let (Writing { writer, calls, user }, thread) =
            (self.writer.as_ref().ok_or_else(read_only)?, std::thread::current().id());
        if *lock(user) == Some(thread) {
            return Err(GeneralError::new_err("the index cannot be changed from within a change to it"));
        }
        let mut writer = writer.lock_py_attached(py).unwrap_or_else(std::sync::PoisonError::into_inner);
        *lock(user) = Some(thread);
        let outcome = work(&mut writer, calls);
        *lock(user) = None;
        let earlier = std::mem::replace(&mut *lock(&self.view), writer.as_ref().map(Writer::index));
        drop(earlier);
        outcome
    }

    fn write<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut Writer, &Calls) -> nearkin::Result<T> + Send,
    ) -> PyResult<T> {
        self.with_writer(py, |writer, calls| {
            let writer = writer.as_mut().ok_or_else(|| self.closed())?;
            calls.run(py, || work(writer, calls))
        })
    }
}

pub fn commit_to_python(py: Python<'_>, commit: Commit, skipped: u64) -> PyResult<Bound<'_, PyAny>> {
    let absent = commit.absent.iter().map(|id| id_to_python(py, id)).collect::<PyResult<Vec<_>>>()?;
    result_type(py, "Commit")?.call1((commit.added, commit.replaced, commit.deleted, absent, skipped))
}

/// An index or a path, or any collection of them.
pub fn views(given: &Bound<PyAny>) -> PyResult<Vec<nearkin::Index>> {
    if let Ok(index) = given.cast::<Index>() {
        return Ok(vec![index.get().view()?]);
    }
    match given.extract::<PathBuf>() {
        Ok(path) => Ok(vec![nearkin::Index::open(path).or_raise()?]),
        Err(_) => Ok(given.try_iter()?.map(|each| views(&each?)).collect::<PyResult<Vec<_>>>()?.concat()),
    }
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (path, write = false, **options))]
    fn new(py: Python, path: PathBuf, write: bool, options: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let mut options = Options::new(options)?;
        let (resources, calls) = options.resources()?;
        options.finish()?;
        if !write {
            return calls.run(py, || nearkin::Index::open(path)).map(Self::reading);
        }
        Ok(Self::writing(calls.run(py, || WriteOptions::new().resources(resources).open(path))?, calls))
    }

    /// Finds the records nearest to `query`, or to the stored record `id`.
    ///
    /// `k` is 10, or unlimited with a `radius` or `threshold`. `recall` is the share of the true hits to find on
    /// average, 0.95 unless given; `exact=True` measures every record.
    ///
    /// `where` and `allow` filter the hits by payload and by id. `diverse`, `sample`, `count`, `missing`,
    /// `ignore_worst` and `flat` ask other questions.
    #[pyo3(signature = (query = None, k = None, *, recall = None, **options))]
    fn search<'py>(
        &self,
        py: Python<'py>,
        query: Option<&Bound<PyAny>>,
        k: Option<i64>,
        recall: Option<f64>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (view, mut options) = (self.view()?, Options::new(options)?);
        let (search, id) = (options.search(k, recall)?, options.take::<Bound<PyAny>>("id")?);
        let is_flat = options.take("flat")?.unwrap_or(false);
        options.finish()?;
        let hits = match (query, id) {
            (Some(query), None) => {
                let query =
                    if is_flat { convert::flat(query)? } else { convert::item(query, &Target::Index(&view).kinds())? };
                py.detach(|| view.search(query, &search))
            }
            (None, Some(id)) if !is_flat => convert::id(&id).map(|id| py.detach(|| view.search_by_id(id, &search)))?,
            _ => return Err(OptionError::new_err("give a query, or id= for a stored record, but not both")),
        };
        answer_to_python(py, hits.or_raise()?)
    }

    /// `search` for each of the queries, in parallel. They may be given in any form that `build` takes.
    /// With `related`, they are one group.
    #[pyo3(signature = (queries, k = None, *, recall = None, **options))]
    fn search_batch<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: Option<i64>,
        recall: Option<f64>,
        options: Option<&Bound<PyDict>>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (view, mut options) = (self.view()?, Options::new(options)?);
        let ((resources, calls), search) = (options.resources()?, options.search(k, recall)?);
        if options.take("skip_bad")? == Some(true) {
            return Err(OptionError::new_err("the answers must line up with the queries, so none can be skipped"));
        }
        let input = Input::new(queries, Target::Index(&view), &mut options)?;
        options.finish()?;
        let answers = calls.run(queries.py(), || {
            view.search_batch(input.items(Some((&view, &search)), &calls)?, &search.resources(resources))
        })?;
        answers.into_iter().map(|hits| answer_to_python(queries.py(), hits)).collect()
    }

    /// Yields each pair of records within `threshold` or `radius` once, as a `Pair`. The recall is 0.99 unless given.
    #[pyo3(signature = (*, recall = None, **options))]
    fn pairs(&self, recall: Option<f64>, options: Option<&Bound<PyDict>>) -> PyResult<Stream> {
        let mut options = Options::new(options)?;
        let ((resources, calls), search) = (options.resources()?, options.search(None, recall)?);
        options.finish()?;
        let pairs = self.view()?.pairs(&search.resources(resources)).or_raise()?;
        Ok(Stream::new(pairs, calls, |py, pair: Pair| {
            result_type(py, "Pair")?.call1((id_to_python(py, &pair.a)?, id_to_python(py, &pair.b)?, pair.distance))
        }))
    }

    /// The `Record` with this id, or None.
    fn get<'py>(&self, id: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.view()?.get(convert::id(id)?).or_raise()?.map(|record| record_to_python(id.py(), record)).transpose()
    }

    /// Yields every `Record`, in the order in which they were last added.
    fn export(&self) -> PyResult<Stream> {
        Ok(Stream::new(self.view()?.export(), Calls::new(None), record_to_python))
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
        let (view, mut options) = (self.view()?, Options::new(options)?);
        let (resources, calls) = options.resources()?;
        let eval = options.eval(k)?.resources(resources);
        let input = queries.map(|queries| Input::new(queries, Target::Index(&view), &mut options)).transpose()?;
        options.finish()?;
        let evaluation = calls.run(py, || {
            let queries = input.map(|input| input.items(Some((&view, &Search::new())), &calls)).transpose()?;
            view.eval(&queries.into_iter().fold(eval, Eval::queries))
        })?;
        report(py, &evaluation)
    }

    /// Moves to the latest commit, and says whether there was a newer one.
    fn refresh(&self, py: Python) -> PyResult<bool> {
        let mut view = self.view()?;
        let moved = self.writer.is_none() && py.detach(|| view.refresh()).or_raise()?;
        if moved {
            lock(&self.view).as_mut().into_iter().for_each(|own| *own = view.clone());
        }
        crate::logging::deliver(py)?;
        Ok(moved)
    }

    /// Adds records in one atomic, durable commit, replacing any with the same ids. It takes what `build` takes.
    #[pyo3(signature = (data, **options))]
    fn add<'py>(&self, data: &Bound<'py, PyAny>, options: Option<&Bound<'py, PyDict>>) -> PyResult<Bound<'py, PyAny>> {
        let mut options = Options::new(options)?;
        let view = self.view()?;
        let load = Load::new(data, Target::Index(&view), view.flat(), &mut options)?;
        drop(view);
        options.finish()?;
        let (commit, skipped) = self.write(data.py(), |writer, calls| load.commit(writer, calls))?;
        commit_to_python(data.py(), commit, skipped)
    }

    /// Deletes the records with these ids, or with this one, in one commit. The result lists those that were absent.
    fn delete<'py>(&self, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let all = convert::ids(ids)?;
        commit_to_python(ids.py(), self.write(ids.py(), |writer, _| writer.delete(all))?, 0)
    }

    /// Takes in the records of other indexes or paths in one commit, without hashing them again.
    ///
    /// Of records with the same id the last wins, but row numbers that clash are refused: give each shard a `first_id`.
    #[pyo3(signature = (*others))]
    fn merge<'py>(&self, others: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
        let (py, others) = (others.py(), views(others)?);
        commit_to_python(py, self.write(py, |writer, _| writer.merge(&others))?, 0)
    }

    /// Rewrites the index as one segment: as small and as fast as a fresh build.
    fn compact(&self, py: Python) -> PyResult<()> {
        self.write(py, |writer, _| writer.compact())
    }

    /// Releases the index's files and its lock. Results already returned stay valid.
    fn close(&self, py: Python) -> PyResult<()> {
        if self.writer.is_some() {
            return self.with_writer(py, |writer, calls| calls.run(py, || writer.take().map_or(Ok(()), Writer::close)));
        }
        lock(&self.view).take();
        Ok(())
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
        convert::id(id).map_or(Ok(false), |id| view.get(id).map(|record| record.is_some()).or_raise())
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
        self.view().map(|_| (py.get_type::<Self>(), (&self.path,)))
    }

    fn __repr__(&self) -> String {
        let state = self.view().map_or("closed".into(), |view| {
            let metric = view.metric().map_or_else(String::new, |metric| format!(", {metric}"));
            format!("{} records{metric}, {}", view.len(), if self.writer.is_some() { "writable" } else { "read-only" })
        });
        format!("<nearkin.Index {:?}: {state}>", self.path)
    }
}
