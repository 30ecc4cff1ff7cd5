//! One file or stream to read, and opening it as its format.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use tempfile::NamedTempFile;

use super::context::Context;
use super::meter::Meter;
use super::parser::Parser;
use super::source::Source;
use super::{Format, fbin, folder, impostors, sniff};
use crate::error::Result;

#[derive(Clone, Debug)]
pub(super) struct Input {
    /// `-` is standard input.
    pub path: PathBuf,
    /// As the user gave it, if at all.
    pub format: Option<Format>,
    /// Set for a file of a data set.
    pub shard: Option<Shard>,
    /// Its records, bad ones included, once it has been read to its end. Clones share it.
    pub rows: Arc<OnceLock<u64>>,
    /// What is read in place of a stream that has been saved.
    copy: Option<Arc<NamedTempFile>>,
}

#[derive(Clone, Debug)]
pub(super) struct Shard {
    /// Its path within the data set.
    pub name: PathBuf,
    /// The `key=value` folders around it, each value as JSON.
    pub partitions: Vec<(String, String)>,
}

/// An input, ready to be read.
pub(super) struct Opened {
    pub format: Format,
    pub name: Arc<str>,
    pub parser: Box<dyn Parser>,
}

impl Input {
    pub fn new(path: PathBuf, format: Option<Format>, shard: Option<Shard>) -> Self {
        Self { path, format, shard, rows: Arc::default(), copy: None }
    }

    pub fn is_folder(&self) -> bool {
        self.path.is_dir()
    }

    /// Whether it can be read only once, as a pipe can.
    pub fn is_stream(&self) -> bool {
        let path = &self.path;
        self.copy.is_none() && (path == "-" || (path.exists() && !path.is_file() && !path.is_dir()))
    }

    /// `None` unless it is a regular file. One that cannot be opened is reported when its turn comes.
    pub fn size(&self) -> Option<u64> {
        let metadata = self.location().metadata().ok()?;
        metadata.is_file().then_some(metadata.len())
    }

    pub fn partitions(&self) -> &[(String, String)] {
        self.shard.as_ref().map_or(&[], |shard| &shard.partitions)
    }

    /// Where its bytes can be read.
    pub fn location(&self) -> &Path {
        self.copy.as_ref().map_or(&self.path, |copy| copy.path())
    }

    /// Saves a stream to a scratch file, so that it can be read again and again.
    pub fn make_rereadable(&mut self, meter: &Meter) -> Result<()> {
        if self.is_stream() {
            let source = Source::open_as(&self.path, &self.path, meter)?;
            self.copy = Some(Arc::new(source.save()?));
        }
        Ok(())
    }

    /// Its bytes, decompressed, and their format.
    pub fn source(&self, context: &Context, meter: &Meter) -> Result<(Source, Format)> {
        let mut source = Source::open_as(self.location(), &self.path, meter)?;
        // Such a file starts with its number of rows, which may look like any magic number.
        let claimed = self.format.or(source.extension().and_then(|extension| extension.parse().ok()));
        if let Some(format @ (Format::Fbin | Format::U8bin | Format::I8bin)) = claimed
            && fbin::has_plausible_header(source.peek()?)
        {
            return Ok((source, format));
        }

        let mut source = source.decompressed()?;
        let name = source.name().to_owned();
        // A format that was given overrules the file's name.
        let extension = self.format.map(Format::name).or(source.extension()).map(String::from);
        if let Some(explanation) = impostors::explain(source.peek()?, extension.as_deref(), &name) {
            return Err(source.error(explanation));
        }
        let format = sniff::format_of(&mut source, self.format, context)?;
        Ok((source, format))
    }

    pub fn open(&mut self, context: &Context, meter: &Meter) -> Result<Opened> {
        if self.is_folder() {
            let name = self.path.display().to_string().into();
            let parser = folder::open(&self.path, self.format == Some(Format::Files), meter);
            return Ok(Opened { format: Format::Files, name, parser });
        }

        let (mut source, format) = self.source(context, meter)?;
        if self.is_stream() && format.is_often_surveyed() && !context.is_for_queries {
            self.copy = Some(Arc::new(source.save()?));
            (source, _) = self.source(context, &Meter::default())?;
        }
        Ok(Opened { format, name: source.name().into(), parser: format.open(source, context)? })
    }
}
