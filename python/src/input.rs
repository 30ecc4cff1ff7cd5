//! Whatever the user gives as records or queries: files, or data in memory.

use std::path::{Path, PathBuf};

use nearkin::formats::{Extract, ReadOptions, Reader, memory};
use nearkin::{Item, ItemKind, Search, Template};
use pyo3::prelude::*;

use crate::blocks::Blocks;
use crate::call::Calls;
use crate::convert::{Expected, helper};
use crate::error::{InputError, OptionError};
use crate::options::Options;

/// Records that are yet to be read.
pub struct Input {
    origin: Origin,
    reading: ReadOptions,
}

enum Origin {
    Files(Vec<PathBuf>),
    Memory(Blocks),
}

/// What the records are for.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Index(&'a nearkin::Index),
    /// An index that is yet to be made.
    New(&'a Template),
}

impl Target<'_> {
    /// The kinds of item that would do, the likeliest first. They are those that the library looks for in a file.
    fn kinds(self) -> Vec<ItemKind> {
        let (kind, metric) = match self {
            Self::Index(index) => (index.item_kind(), index.metric()),
            Self::New(template) => (None, template.settings.chosen_metric()),
        };
        match (kind, metric) {
            (Some(kind), _) => vec![kind],
            (None, Some(metric)) => metric.item_kinds().to_vec(),
            (None, None) => vec![ItemKind::Vector, ItemKind::Set, ItemKind::Text, ItemKind::Bits],
        }
    }

    pub fn expected(self) -> Expected {
        let dimension = if let Self::Index(index) = self { index.dimension() } else { None };
        Expected { kinds: self.kinds(), dimension }
    }

    fn apply_to(self, reading: ReadOptions) -> ReadOptions {
        match self {
            Self::Index(index) => reading.for_index(index),
            Self::New(template) => reading.like(template),
        }
    }
}

/// The query of a single search. A dict, or one row of a table, is matched by name to the fields of the index.
pub fn one_query(query: &Bound<PyAny>, index: &nearkin::Index, search: &Search) -> PyResult<Item> {
    let py = query.py();
    let expected = Target::Index(index).expected();
    if let Some(item) = expected.usual_item(query)? {
        return Ok(item);
    }
    // Only a pandas row needs the names, which may be thousands.
    let fields = if query.hasattr("iloc")? { index.fields().map(|fields| &fields.item) } else { None };
    let table = helper(py, "as_table_of_one")?.call1((query, fields))?;
    if table.is_none() {
        return expected.item(query);
    }

    let input = Input::new(&table, Target::Index(index), &mut Options::new(None)?)?;
    let calls = Calls::new(None);
    match <[Item; 1]>::try_from(calls.run(py, || input.items(Some((index, search)), &calls))?) {
        Ok([item]) => Ok(item),
        Err(rows) => {
            let rows = rows.len();
            Err(InputError::new_err(format!(
                "a table of {rows} rows is not one item; for several queries use search_batch"
            )))
        }
    }
}

impl Input {
    /// Takes the options for reading, and `ids` and `payloads`.
    pub fn new(data: &Bound<PyAny>, target: Target, options: &mut Options) -> PyResult<Self> {
        let py = data.py();
        let ids = options.take::<Bound<PyAny>>("ids")?;
        let payloads = options.take::<Bound<PyAny>>("payloads")?;
        let reading = target.apply_to(options.reading()?);

        let paths: Option<Vec<PathBuf>> = helper(py, "paths")?.call1((data,))?.extract()?;
        if let Some(paths) = paths {
            if ids.is_some() || payloads.is_some() {
                let message = "a file brings its own ids and payloads; to give them apart, load it first";
                return Err(OptionError::new_err(message));
            }
            return Ok(Self { origin: Origin::Files(paths), reading });
        }

        let expected = target.expected();
        let blocks = helper(py, "blocks")?.call1((data, ids, payloads, expected.kind_names()))?;
        let rows = helper(py, "length")?.call1((data,))?.extract()?;
        let blocks = Blocks { blocks: blocks.try_iter()?.unbind(), rows, expected };
        Ok(Self { origin: Origin::Memory(blocks), reading })
    }

    /// For a batch, whose answers must line up with its queries.
    pub fn of_queries(queries: &Bound<PyAny>, index: &nearkin::Index, options: &mut Options) -> PyResult<Self> {
        if options.take("skip_bad")? == Some(true) {
            return Err(OptionError::new_err("the answers must line up with the queries, so none can be skipped"));
        }
        Self::new(queries, Target::Index(index), options)
    }

    /// The reader must be used within [`Calls::run`], as must the two methods below.
    pub fn read(self, calls: &Calls) -> Reader {
        let reading = calls.watch_reading(self.reading);
        match self.origin {
            Origin::Files(paths) => reading.read(paths),
            Origin::Memory(blocks) => {
                let rows = blocks.rows;
                memory::read(&reading, blocks.iter(calls), rows)
            }
        }
    }

    /// All the items. If they are the queries of a search, one that it would refuse is a bad record.
    pub fn items(
        mut self,
        queries_of: Option<(&nearkin::Index, &Search)>,
        calls: &Calls,
    ) -> nearkin::Result<Vec<Item>> {
        if let Some((index, search)) = queries_of {
            self.reading = self.reading.for_search(index, search);
        }
        self.read(calls).map(|record| Ok(record?.item)).collect()
    }

    /// Prepares to write some of the records to `output`.
    pub fn extract(&self, output: &Path, calls: &Calls) -> nearkin::Result<Extract> {
        let Origin::Files(paths) = &self.origin else {
            let message = "output needs files as the input; otherwise select the rows in .kept";
            return Err(nearkin::Error::BadOption(message.into()));
        };
        calls.watch_reading(self.reading.clone()).extract(paths, output)
    }
}
