//! Going through several inputs, record by record.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::parser::{Context, Parser, Position};
use super::source::Source;
use super::{Format, folder, impostors, sniff};
use crate::error::{Error, Result};
use crate::index::Index;
use crate::record::Record;

/// An input, ready to be read.
pub(super) struct Opened {
    /// `None` for a folder.
    pub format: Option<Format>,
    name: Arc<str>,
    pub parser: Box<dyn Parser>,
}

impl Opened {
    /// `format` is the one that the user gave, if any.
    pub fn new(path: &Path, format: Option<Format>, context: &Context, bytes_read: &Arc<AtomicU64>) -> Result<Self> {
        if path.is_dir() {
            return Self::folder(path, bytes_read);
        }

        let mut source = Source::open(path, bytes_read)?;
        let name = Arc::from(source.name());
        // A format that was given overrules the file's name.
        let extension = format.map(Format::name).or(source.extension()).map(String::from);
        if let Some(explanation) = impostors::explain(source.peek()?, extension.as_deref(), &name) {
            return Err(source.error(explanation));
        }

        let format = match format {
            Some(given) => given,
            None => sniff::format_of(&mut source, context)?,
        };
        Ok(Self { format: Some(format), name, parser: format.open(source, context)? })
    }

    fn folder(path: &Path, bytes_read: &Arc<AtomicU64>) -> Result<Self> {
        let name = path.display().to_string();
        if Index::open(path).is_ok() {
            let reason = "it is an index, not an input; use pairs, merge or export on it".into();
            return Err(Error::BadInput { place: name, reason });
        }
        Ok(Self { format: None, name: name.into(), parser: folder::open(path, bytes_read) })
    }
}

/// Where a record came from.
pub(super) struct Origin {
    /// The name of its input. Records from memory have none.
    input: Option<Arc<str>>,
    position: Position,
}

impl Origin {
    pub fn row(row: u64) -> Self {
        Self { input: None, position: Position::Row(row) }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(input) = &self.input {
            write!(f, "{input}, ")?;
        }
        self.position.fmt(f)
    }
}

pub(super) struct Entry {
    pub origin: Origin,
    /// The record, or what is wrong with it alone.
    pub record: Result<Record>,
}

/// Opens each input only when its turn comes, so that any number can be given.
pub(super) struct Inputs {
    unopened: std::vec::IntoIter<PathBuf>,
    format: Option<Format>,
    context: Context,
    current: Option<Opened>,
    pub bytes_read: Arc<AtomicU64>,
}

impl Inputs {
    pub fn new(paths: Vec<PathBuf>, format: Option<Format>, context: Context) -> Self {
        Self { unopened: paths.into_iter(), format, context, current: None, bytes_read: Arc::default() }
    }

    /// Moves to the next record without reading it, and returns its input. After an error there are no more.
    pub fn advance(&mut self) -> Result<Option<&mut Opened>> {
        let advanced = self.try_advance();
        if !matches!(advanced, Ok(true)) {
            self.current = None;
            self.unopened = Vec::new().into_iter();
        }
        advanced?;
        Ok(self.current.as_mut())
    }

    fn try_advance(&mut self) -> Result<bool> {
        if let Some(input) = &mut self.current
            && input.parser.advance()?
        {
            return Ok(true);
        }
        for path in &mut self.unopened {
            let input = self.current.insert(Opened::new(&path, self.format, &self.context, &self.bytes_read)?);
            if input.parser.advance()? {
                return Ok(true);
            }
            self.context.tell_once(&format!("{} holds no records", input.name));
            self.current = None;
        }
        Ok(false)
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.advance()?;
        let Some(input) = &mut self.current else { return Ok(None) };
        let origin = Origin { input: Some(input.name.clone()), position: input.parser.position() };
        Ok(Some(Entry { origin, record: input.parser.record(&self.context) }))
    }
}
