//! Whatever the user gives as records or queries: files, or data in memory.

use std::path::{Path, PathBuf};

use nearkin::formats::{Extract, ReadOptions, Reader};
use nearkin::{Item, ItemKind, Metric, Search};
use pyo3::prelude::*;

use crate::blocks::Blocks;
use crate::call::Calls;
use crate::convert::{helper, kind_names};
use crate::error::OptionError;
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
    /// An index that is yet to be made, with its metric if one was named.
    New(Option<Metric>),
}

impl Target<'_> {
    /// The kinds of item that would do, the likeliest first. They are those that the library looks for in a file.
    pub fn kinds(self) -> Vec<ItemKind> {
        match self {
            Self::Index(index) => match index.item_kind() {
                Some(kind) => vec![kind],
                None => Self::New(index.metric()).kinds(),
            },
            Self::New(Some(metric)) => metric.item_kinds().to_vec(),
            Self::New(None) => vec![ItemKind::Vector, ItemKind::Set, ItemKind::Text, ItemKind::Bits],
        }
    }

    fn apply_to(self, reading: ReadOptions) -> ReadOptions {
        match self {
            Self::Index(index) => reading.for_index(index),
            Self::New(Some(metric)) => reading.metric(metric),
            Self::New(None) => reading,
        }
    }
}

impl Input {
    /// Takes the options for reading, and `ids` and `payloads`.
    pub fn new(data: &Bound<PyAny>, target: Target, options: &mut Options) -> PyResult<Self> {
        let py = data.py();
        let ids = options.take::<Bound<PyAny>>("ids")?;
        let payloads = options.take::<Bound<PyAny>>("payloads")?;
        // A table in memory needs these too, and `reading` is about to take them.
        let field = options.peek("field");
        let id_field = options.peek("id_field");
        let reading = target.apply_to(options.reading()?);

        let paths: Option<Vec<PathBuf>> = helper(py, "paths")?.call1((data,))?.extract()?;
        if let Some(paths) = paths {
            if ids.is_some() || payloads.is_some() {
                let message = "a file brings its own ids and payloads; to give them apart, load it first";
                return Err(OptionError::new_err(message));
            }
            return Ok(Self { origin: Origin::Files(paths), reading });
        }

        let kinds = target.kinds();
        let blocks = helper(py, "blocks")?.call1((data, ids, payloads, kind_names(&kinds), field, id_field))?;
        // A generator has no length, and its progress then has no total.
        let blocks = Blocks { blocks: blocks.try_iter()?.unbind(), len: data.len().ok(), kinds };
        Ok(Self { origin: Origin::Memory(blocks), reading })
    }

    /// The reader must be used within [`Calls::run`], as must the two methods below.
    pub fn read(self, calls: &Calls) -> Reader {
        let reading = calls.watch_reading(self.reading);
        match self.origin {
            Origin::Files(paths) => reading.read(paths),
            Origin::Memory(blocks) => reading.read_records(blocks.records(calls)),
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
