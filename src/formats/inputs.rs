//! Going through several inputs, row by row.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::context::Context;
use super::input::stream::Meter;
use super::input::{Input, Opened};
use super::read::{Parser, Position};
use super::table::{Outcome, SAMPLE_ROWS, Survey, Surveyor, Table};
use crate::error::{Error, Result};
use crate::job::Resources;

/// A row, and where it came from.
pub struct Entry {
    pub place: Place,
    /// Or what is wrong with it alone.
    pub outcome: Result<Outcome>,
}

pub struct Place {
    /// Rows from memory have none.
    input: Option<Arc<str>>,
    position: Position,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(input) = &self.input {
            write!(f, "{input}, ")?;
        }
        self.position.fmt(f)
    }
}

/// Opens each input only when its turn comes, so that any number can be given.
pub struct Inputs {
    pub files: Vec<Input>,
    /// The place of the first that has not been opened.
    next: usize,
    /// Rows that come from no file, or the reason why there are none.
    pub in_memory: Option<Result<Box<dyn Parser>>>,
    current: Option<(Table, Option<Arc<str>>)>,
    /// The rows of the current one so far.
    rows: u64,
    pub context: Context,
    /// Made when the first input that needs it is opened.
    survey: Option<Survey>,
    pub meter: Meter,
}

impl Inputs {
    /// `total` counts the bytes of the files, or else the rows in memory.
    pub fn new(files: Vec<Input>, total: Option<u64>, context: Context) -> Self {
        let meter = Meter::new(&context.resources, total);
        Self { files, next: 0, in_memory: None, current: None, rows: 0, context, survey: None, meter }
    }

    /// Only the thread that started the reading may call the progress hook.
    pub fn leave_first_thread(&mut self) {
        self.context.resources = Resources::new().memory(self.context.resources.budget());
    }

    /// A hash of the folders of texts, which tells whether the paths within them are those of an earlier reading.
    pub fn folders(&self) -> Option<u64> {
        let folders = self.files.iter().filter(|input| input.is_folder());
        let mut paths = Vec::from_iter(folders.filter_map(|input| input.path.canonicalize().ok()));
        paths.sort();
        (!paths.is_empty()).then(|| xxh3_64(format!("{paths:?}").as_bytes()))
    }

    fn advance(&mut self) -> Result<bool> {
        loop {
            if let Some((table, name)) = &mut self.current {
                if table.advance(&self.context)? {
                    self.rows += 1;
                    self.meter.advance(name.is_none().into());
                    return Ok(true);
                }
                if let Some(name) = name {
                    self.files[self.next - 1].rows.get_or_init(|| self.rows);
                    if self.rows == 0 {
                        self.context.tell_once(&format!("{name} holds no records"));
                    }
                }
            }
            (self.current, self.rows) = (None, 0);
            if let Some(parser) = self.in_memory.take() {
                let mut table = Table::open(parser?, super::memory::NAME, SAMPLE_ROWS, &[], &self.context)?;
                table.settle(&Survey::default());
                self.current = Some((table, None));
            } else if self.next < self.files.len() {
                self.next += 1;
                self.current = Some(self.open_file()?);
            } else {
                return Ok(false);
            }
        }
    }

    fn open_file(&mut self) -> Result<(Table, Option<Arc<str>>)> {
        let input = &mut self.files[self.next - 1];
        let (mut table, name) = open_table(input, &self.context, &self.meter)?;
        // A query's id only names it, and its payload is not used.
        if table.needs_survey() && !self.context.is_for_queries() {
            if self.survey.is_none() && !input.is_stream() {
                self.survey = Some(self.make_survey(table.has_labels())?);
            }
            table.settle(self.survey.as_ref().unwrap_or(&Survey::default()));
        }
        Ok((table, Some(name)))
    }

    fn make_survey(&mut self, has_labels: bool) -> Result<Survey> {
        let context = self.context.quiet();
        let mut surveyor = Surveyor::new()?;
        for (place, input) in self.files.iter_mut().enumerate() {
            if place >= self.next {
                input.make_rereadable(&self.meter)?;
            }
            // Such a stream has been read already.
            if !input.is_stream() {
                surveyor.survey(open_table(input, &context, &Meter::default())?.0, has_labels, &context)?;
            }
        }
        surveyor.finish()
    }
}

fn open_table(input: &mut Input, context: &Context, meter: &Meter) -> Result<(Table, Arc<str>)> {
    let Opened { name, parser, .. } = input.open(context, meter)?;
    // Queries that come down a pipe are not kept waiting for more.
    let sample_rows = if context.is_for_queries() && input.is_stream() { 1 } else { SAMPLE_ROWS };
    Ok((Table::open(parser, &name, sample_rows, input.partitions(), context)?, name))
}

/// After an error there are no more.
impl Iterator for Inputs {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        if let Err(error) = self.advance() {
            (self.current, self.next) = (None, self.files.len());
            return Some(Err(self.meter.explain(error)));
        }
        let (table, name) = self.current.as_mut()?;
        let place = Place { input: name.clone(), position: table.position() };
        let outcome = table.outcome(&self.context).map_err(|error| match error {
            Error::BadInput { place: field, reason } => Error::BadInput { place: format!("{place}: {field}"), reason },
            other => other,
        });
        Some(Ok(Entry { place, outcome }))
    }
}

/// Which file each record of a reading came from.
///
/// ```
/// use nearkin::formats::ReadOptions;
/// # let folder = tempfile::tempdir().unwrap();
/// # let [first, second] = ["a.txt", "b.txt"].map(|name| folder.path().join(name));
///
/// std::fs::write(&first, "one\ntwo\n").unwrap();
/// std::fs::write(&second, "three\nfour\n").unwrap();
/// let mut reader = ReadOptions::new().read([&first, &second]);
/// assert_eq!(reader.by_ref().count(), 4);
/// assert_eq!(reader.origins().unwrap().locate(3), Some((second.as_path(), 1)));
/// ```
#[derive(Clone, Debug)]
pub struct Origins {
    /// Each file, after the number of records up to its end.
    files: Vec<(u64, PathBuf)>,
}

impl Origins {
    pub(super) fn of(inputs: &[Input]) -> Option<Self> {
        if inputs.len() < 2 && inputs.iter().all(|input| input.shard.is_none()) {
            return None;
        }
        let mut end = 0;
        let mut files = Vec::with_capacity(inputs.len());
        for input in inputs {
            end += input.rows.get()?;
            files.push((end, input.path.clone()));
        }
        Some(Self { files })
    }

    /// The file of the record at `row`, and its row there. Both count records from 0, skipped ones included.
    pub fn locate(&self, row: u64) -> Option<(&Path, u64)> {
        let at = self.files.partition_point(|&(end, _)| end <= row);
        let start = at.checked_sub(1).map_or(0, |earlier| self.files[earlier].0);
        self.files.get(at).map(|(_, path)| (path.as_path(), row - start))
    }
}
