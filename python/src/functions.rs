//! What needs no open index. `python/nearkin/__init__.py` gives these their signatures and documents them.

use std::path::{Path, PathBuf};

use nearkin::formats::Origins;
use nearkin::lsh::Planner;
use nearkin::{Dedup, DedupSummary, Duplicate, Id, Keep, Settings, WriteOptions};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::Calls;
use crate::convert::{id_to_python, record_to_python, report, result_type};
use crate::error::OrRaise;
use crate::flats::Grouping;
use crate::index::{Index, commit_to_python, views};
use crate::input::{Input, Target};
use crate::load::{Load, take_queries};
use crate::options::Options;
use crate::stream::Stream;

/// With no data, it makes an empty index and leaves it open for writing.
#[pyfunction]
pub fn build<'py>(path: PathBuf, data: Option<&Bound<'py, PyAny>>, options: &Bound<'py, PyDict>) -> PyResult<Index> {
    let py = options.py();
    let mut options = Options::new(Some(options))?;
    let template = options.template()?;
    let grouping = Grouping::of_new_index(&template.settings);
    let (writing, calls) = write_options(&mut options)?;

    let Some(data) = data else {
        options.finish()?;
        let writer = calls.commit(py, || writing.create(path, template.settings))?;
        return Ok(Index::writing(writer, calls));
    };
    let queries = take_queries(Target::New(&template), &mut options)?;
    let mut load = Load::new(data, Target::New(&template), grouping, &mut options)?;
    load.queries = queries;
    options.finish()?;

    calls.commit(py, || {
        let mut writer = writing.build(path, template.settings)?;
        load.commit(&mut writer, &calls)?;
        Ok(Index::reading(writer.index()))
    })
}

fn write_options(options: &mut Options) -> PyResult<(WriteOptions, Calls)> {
    let (writing, calls) = options.writing()?;
    let writing = options.set(writing, "replace", WriteOptions::replace)?;
    Ok((writing, calls))
}

#[pyfunction]
pub fn dedup<'py>(
    data: &Bound<'py, PyAny>,
    against: Option<&Index>,
    options: &Bound<PyDict>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = data.py();
    let mut options = Options::new(Some(options))?;
    let against = against.map(Index::view).transpose()?;
    let template = options.template()?;
    let (resources, calls) = options.resources()?;
    let target = against.as_ref().map_or(Target::New(&template), Target::Index);
    let input = Input::new(data, target, &mut options)?;
    let output = options.take::<PathBuf>("output")?;
    let keep = options.take::<String>("keep")?.map_or(Ok(Keep::First), |keep| keep.parse()).or_raise()?;
    let dedup = Dedup::new(template.settings).keep(keep).resources(resources);
    let mut dedup = options.set(dedup, "containment", Dedup::containment)?;
    options.finish()?;

    if let Some(index) = &against {
        dedup = dedup.against(index);
    }
    let outcome = calls.run(py, || Deduplication::run(&dedup, input, output.as_deref(), &calls))?;
    outcome.into_python(py)
}

/// The verdicts, gathered without the GIL.
#[derive(Default)]
struct Deduplication {
    /// Rows of the input, as NumPy indexes them.
    kept: Vec<i64>,
    /// Each after its row and its id.
    dropped: Vec<(u64, Id, Duplicate)>,
    origins: Option<Origins>,
    summary: DedupSummary,
    warnings: Vec<String>,
}

impl Deduplication {
    /// With an `output`, the kept records are also written there.
    fn run(dedup: &Dedup, input: Input, output: Option<&Path>, calls: &Calls) -> nearkin::Result<Self> {
        let extract = output.map(|output| input.extract(output, calls)).transpose()?;
        let mut reader = match &extract {
            Some(extract) => extract.read(),
            None => input.read(calls),
        };

        let mut outcome = Self::default();
        let mut verdicts = dedup.run_with(|sink| reader.add_to(sink))?;
        for verdict in &mut verdicts {
            let verdict = verdict?;
            match verdict.duplicate {
                Some(duplicate) => outcome.dropped.push((verdict.row, verdict.id, duplicate)),
                None => outcome.kept.push(verdict.row as i64),
            }
        }

        outcome.origins = reader.origins();
        outcome.summary = verdicts.summary().clone();
        outcome.warnings = verdicts.warnings();

        if let Some(extract) = extract {
            extract.write(outcome.kept.iter().map(|&row| row as u64))?;
        }
        Ok(outcome)
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
        for warning in &self.warnings {
            py.import("nearkin._progress")?.call_method1("log", (warning,))?;
        }
        let class = result_type(py, "Duplicate")?;
        let mut duplicates = Vec::with_capacity(self.dropped.len());
        for (row, id, duplicate) in &self.dropped {
            let id = id_to_python(py, id)?;
            let duplicate_of = id_to_python(py, &duplicate.duplicate_of)?;
            let (file, row) = self.origins.as_ref().and_then(|origins| origins.locate(*row)).unzip();
            let file = file.map(Path::as_os_str);
            duplicates.push(class.call1((id, duplicate_of, duplicate.distance, duplicate.against, file, row))?);
        }
        let kept = PyArray1::from_vec(py, self.kept);
        let summary = result_type(py, "Summary")?.call1((report(py, &self.summary)?, self.summary.to_string()))?;
        result_type(py, "Deduplication")?.call1((kept, duplicates, summary))
    }
}

#[pyfunction]
pub fn merge<'py>(path: PathBuf, others: &Bound<'py, PyAny>, options: &Bound<PyDict>) -> PyResult<Bound<'py, PyAny>> {
    let py = others.py();
    let others = views(others)?;
    let mut options = Options::new(Some(options))?;
    let (writing, calls) = write_options(&mut options)?;
    options.finish()?;

    let commit = calls.commit(py, || writing.open_or_build(path, Settings::default())?.merge(&others))?;
    commit_to_python(py, commit, 0)
}

#[pyfunction]
pub fn plan<'py>(sample: Option<&Bound<PyAny>>, options: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
    let py = options.py();
    let mut options = Options::new(Some(options))?;
    let template = options.template()?;
    let planner = options.set(Planner::new(template.settings.clone()), "count", Planner::count)?;
    let planner = options.set(planner, "dimension", Planner::dimension)?;
    let input = sample.map(|sample| Input::new(sample, Target::New(&template), &mut options)).transpose()?;
    options.finish()?;

    let calls = Calls::new(None);
    let plan = calls.run(py, || {
        let items = match input {
            Some(input) => input.items(None, &calls)?,
            None => Vec::new(),
        };
        planner.sample(items).plan()
    })?;
    report(py, &plan)
}

/// Returns a message for each problem.
#[pyfunction]
pub fn verify(path: PathBuf, options: &Bound<PyDict>) -> PyResult<Vec<String>> {
    let py = options.py();
    let mut options = Options::new(Some(options))?;
    let (resources, calls) = options.resources()?;
    options.finish()?;

    let verification = calls.run(py, || nearkin::Index::verify(path, &resources))?;
    Ok(verification.problems.iter().map(ToString::to_string).collect())
}

/// Yields records, and each loss as its message.
#[pyfunction]
pub fn salvage(path: PathBuf) -> PyResult<Stream> {
    // A loss is a value of the stream, since an error would end the caller's loop.
    let findings = nearkin::Index::salvage(path).or_raise()?.map(Ok);
    Ok(Stream::new(findings, Calls::new(None), |py, found| match found {
        Ok(record) => record_to_python(py, record),
        Err(loss) => report(py, &loss.to_string()),
    }))
}

/// The names that say which field of a table holds the item, in order of preference.
#[pyfunction]
pub fn item_names() -> Vec<&'static str> {
    nearkin::formats::memory::item_names().collect()
}
