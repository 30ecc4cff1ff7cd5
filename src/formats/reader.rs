//! Streaming the records of several inputs.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::parser::{Context, Parser};
use super::source::Source;
use super::{Format, folder, impostors};
use crate::error::{Error, Result};
use crate::index::{Index, Sink};
use crate::metric::Metric;
use crate::record::{IdKind, Record};

/// The skipped records that are named one by one.
const MOST_NAMED: u64 = 20;

/// How to read input files. By default, formats and fields are recognised.
#[derive(Clone, Default)]
#[must_use]
pub struct ReadOptions {
    format: Option<Format>,
    skip_bad: bool,
    context: Context,
}

impl ReadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The format of every input, whatever its name.
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// The field that holds the item.
    pub fn field(mut self, name: impl Into<String>) -> Self {
        self.context.field = Some(name.into());
        self
    }

    /// The field that holds the id, if it is not `id`.
    pub fn id_field(mut self, name: impl Into<String>) -> Self {
        self.context.id_field = Some(name.into());
        self
    }

    /// The encoding of text that is not UTF-8 and has no byte-order mark, such as `windows-1252`.
    pub fn encoding(mut self, label: impl Into<String>) -> Self {
        self.context.encoding = Some(label.into());
        self
    }

    /// Leaves out the records that are at fault, and names them, instead of failing at the first.
    pub fn skip_bad(mut self, skip_bad: bool) -> Self {
        self.skip_bad = skip_bad;
        self
    }

    /// The metric that the items are for. It decides what ambiguous data is taken to be.
    pub fn metric(mut self, metric: Metric) -> Self {
        self.context.metric = Some(metric);
        self
    }

    /// The index that the items are for.
    pub fn for_index(mut self, index: &Index) -> Self {
        (self.context.metric, self.context.kind) = (index.metric(), index.item_kind());
        self.context.has_string_ids = index.id_kind().map(|kind| kind == IdKind::String);
        self
    }

    /// Calls `listener` with a sentence for each choice made, repair done or record skipped.
    pub fn on_notice(mut self, listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.context.listener = Some(Arc::new(listener));
        self
    }

    /// Reads these inputs, one after another. `-` is standard input.
    pub fn read(&self, inputs: impl IntoIterator<Item: AsRef<Path>>) -> Reader {
        let mut paths: Vec<PathBuf> = inputs.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let size = |path: &PathBuf| Some(path.metadata().ok().filter(|file| file.is_file())?.len());
        let total_bytes = paths.iter().map(size).sum();
        paths.reverse();
        Reader {
            options: self.clone(),
            paths,
            current: None,
            bytes_read: Arc::default(),
            total_bytes,
            rows: 0,
            skipped: 0,
        }
    }

    /// The format of an input unless it is a folder, its name, and its records.
    pub(super) fn open(
        &self,
        path: &Path,
        bytes_read: &Arc<AtomicU64>,
    ) -> Result<(Option<Format>, String, Box<dyn Parser>)> {
        if path.is_dir() {
            return Ok((None, path.display().to_string(), folder::open(path, bytes_read)));
        }
        let mut source = Source::open(path, bytes_read)?;
        let (extension, name) =
            (self.format.map(Format::name).or(source.extension()).map(String::from), source.name().to_owned());
        if let Some(explanation) = impostors::explain(source.peek()?, extension.as_deref(), &name) {
            return Err(source.error(explanation));
        }
        let format = self.format.map_or_else(|| Format::of(&mut source, &self.context), Ok)?;
        Ok((Some(format), name, format.open(source, &self.context)?))
    }
}

impl fmt::Debug for ReadOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOptions")
            .field("format", &self.format)
            .field("field", &self.context.field)
            .finish_non_exhaustive()
    }
}

/// An iterator over the records of some inputs. Its errors name the file, and the line or row.
pub struct Reader {
    options: ReadOptions,
    /// Those still to open, last first.
    paths: Vec<PathBuf>,
    current: Option<(String, Box<dyn Parser>)>,
    bytes_read: Arc<AtomicU64>,
    total_bytes: Option<u64>,
    rows: u64,
    skipped: u64,
}

impl Reader {
    /// The bytes read so far, and the size of all the inputs if it is known.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.bytes_read.load(Relaxed), self.total_bytes)
    }

    /// The place of the last record among those of all the inputs, from 0. Skipped records count.
    pub fn row(&self) -> u64 {
        self.rows.saturating_sub(1)
    }

    /// The number of records skipped so far.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// Deals with an error that the last record caused further on, as with one in reading it: it gains the record's
    /// place, or the record counts as skipped.
    pub fn blame(&mut self, error: Error) -> Result<()> {
        let error = match &self.current {
            Some((name, parser)) => error.about(format_args!("{name}, {}", parser.position())),
            None => error,
        };
        if !(self.options.skip_bad && matches!(error, Error::BadRecord(_))) {
            return Err(error);
        }
        self.skipped += 1;
        match self.skipped {
            ..=MOST_NAMED => self.options.context.tell(&format!("skipped {error}")),
            _ => self.options.context.tell_once("further skipped records are only counted"),
        }
        Ok(())
    }

    /// Adds every record to `sink`, calling `pulse` now and then. A skipped record uses up its number, so the ids of
    /// the others still match their rows.
    pub fn add_to(&mut self, sink: &mut dyn Sink, mut pulse: impl FnMut(&Self) -> Result<()>) -> Result<()> {
        while self.advance()? {
            if let Err(error) = self.record().and_then(|record| sink.add(record)) {
                self.blame(error)?;
                sink.skip();
            }
            if self.rows.is_multiple_of(64) {
                pulse(self)?;
            }
        }
        pulse(self)
    }

    pub(super) fn advance(&mut self) -> Result<bool> {
        let advanced = self.try_advance();
        if advanced.is_err() {
            (self.current, self.paths) = (None, Vec::new());
        }
        advanced
    }

    fn try_advance(&mut self) -> Result<bool> {
        while !self.current.as_mut().map_or(Ok(false), |(_, parser)| parser.advance())? {
            let Some(path) = self.paths.pop() else { return Ok(false) };
            let (_, name, parser) = self.options.open(&path, &self.bytes_read)?;
            self.current = Some((name, parser));
        }
        self.rows += 1;
        Ok(true)
    }

    pub(super) fn raw(&self) -> Option<&[u8]> {
        self.current.as_ref().map(|(_, parser)| parser.raw())
    }

    fn record(&mut self) -> Result<Record> {
        let (_, parser) = self.current.as_mut().ok_or(Error::Cancelled)?;
        parser.record(&self.options.context)
    }

    fn next_record(&mut self) -> Result<Option<Record>> {
        while self.advance()? {
            match self.record() {
                Ok(record) => return Ok(Some(record)),
                Err(error) => self.blame(error)?,
            }
        }
        Ok(None)
    }
}

impl Iterator for Reader {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Result<Record>> {
        self.next_record().transpose()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("options", &self.options).field("rows", &self.rows).finish_non_exhaustive()
    }
}
