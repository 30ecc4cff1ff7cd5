//! Whatever the user gives as records or queries: files, or data in memory.

use std::path::{Path, PathBuf};

use nearkin::formats::memory::Wanted;
use nearkin::formats::{Extract, ReadOptions, Reader, memory};
use nearkin::{Item, ItemKind, Purpose, Record, Search, Sink, Template};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::blocks::Blocks;
use crate::call::Calls;
use crate::convert::{helper, item};
use crate::error::{InputError, OptionError, OrRaise};
use crate::options::Options;
use crate::values::packed_numbers;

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
    fn wanted(self) -> Wanted {
        match self {
            Self::Index(index) => Wanted::by(index),
            Self::New(template) => Wanted::under(template.settings.chosen_metric()),
        }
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
    if let Some(numbers) = packed_numbers(query) {
        return numbers.into_item(Wanted::by(index)).or_raise();
    }
    if query.is_instance_of::<PyString>() {
        return item(query, Wanted::by(index));
    }
    // Only a pandas row needs the names, which may be thousands.
    let fields = if query.hasattr("iloc")? { index.fields().map(|fields| &fields.item) } else { None };
    let table = helper(py, "as_table_of_one")?.call1((query, fields))?;
    if table.is_none() {
        return item(&helper(py, "taken")?.call1((query,))?, Wanted::by(index));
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
        let reading = target.apply_to(options.named(ReadOptions::new())?);

        let paths: Option<Vec<PathBuf>> = helper(py, "paths")?.call1((data,))?.extract()?;
        if let Some(paths) = paths {
            if ids.is_some() || payloads.is_some() {
                let message = "a file brings its own ids and payloads; to give them apart, load it first";
                return Err(OptionError::new_err(message));
            }
            return Ok(Self { origin: Origin::Files(paths), reading });
        }

        let only = [ItemKind::Bits, ItemKind::Text].into_iter().find(|&kind| target.wanted().is_only(kind));
        let blocks = helper(py, "blocks")?.call1((data, ids, payloads, only.map(|kind| kind.to_string())))?;
        let rows = helper(py, "length")?.call1((data,))?.extract()?;
        let blocks = Blocks { blocks: blocks.try_iter()?.unbind(), rows };
        Ok(Self { origin: Origin::Memory(blocks), reading })
    }

    /// The reader must be used within [`Calls::run`], as must the methods below.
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

    /// The queries of a batch, whose answers must line up with its rows.
    pub fn queries(mut self, index: &nearkin::Index, search: &Search, calls: &Calls) -> nearkin::Result<Queries> {
        self.reading = self.reading.for_search(index, search);
        let mut queries = Queries::default();
        self.read(calls).add_to(&mut queries)?;
        Ok(queries)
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

#[derive(Default)]
pub struct Queries {
    pub items: Vec<Item>,
    /// For each row, whether it gave one of them.
    pub is_asked: Vec<bool>,
}

/// The `answers` of the rows that were asked, `width` for each, with `nothing` in the places of the others.
pub fn lined_up<T: Clone>(answers: Vec<T>, is_asked: &[bool], width: usize, nothing: &T) -> Vec<T> {
    if is_asked.iter().all(|&is_asked| is_asked) {
        return answers;
    }
    let mut answers = answers.into_iter();
    let places = is_asked.iter().flat_map(|&is_asked| std::iter::repeat_n(is_asked, width));
    places.map(|is_asked| is_asked.then(|| answers.next()).flatten().unwrap_or_else(|| nothing.clone())).collect()
}

impl Sink for Queries {
    fn purpose(&self) -> Purpose {
        Purpose::Queries
    }

    fn add(&mut self, record: Record) -> nearkin::Result<()> {
        self.items.push(record.item);
        self.is_asked.push(true);
        Ok(())
    }

    fn skip(&mut self) {
        self.is_asked.push(false);
    }
}
