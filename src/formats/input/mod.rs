//! One file or stream to read, and opening it as its format.

pub mod dataset;
mod misnamed;
mod sniff;
pub mod source;
pub mod stream;

use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use self::source::Source;
use self::stream::Meter;
use super::Format;
use super::context::Context;
use super::read::{Parser, fbin, folder};
use super::table::cell::CellTypes;
use crate::error::Result;

#[derive(Clone, Debug)]
pub struct Input {
    /// `-` is standard input.
    pub path: PathBuf,
    /// As the user gave it, if at all.
    pub format: Option<Format>,
    /// Set for a file of a data set.
    pub shard: Option<Shard>,
    /// Its records, bad ones included, once it has been read to its end. Clones share it.
    pub rows: Arc<OnceLock<u64>>,
    /// What is read in place of a stream that has been saved.
    copy: Option<Arc<File>>,
}

#[derive(Clone, Debug)]
pub struct Shard {
    /// Its path within the data set.
    pub name: PathBuf,
    pub partitions: Vec<Partition>,
}

/// A `key=value` folder around a shard.
#[derive(Clone, Debug)]
pub struct Partition {
    pub key: String,
    /// A null is empty.
    pub value: String,
    /// What all the values of this key bear out.
    pub cells: CellTypes,
}

/// An input, ready to be read.
pub struct Opened {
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
        let metadata = self.copy.as_ref().map_or_else(|| self.path.metadata(), |copy| copy.metadata()).ok()?;
        metadata.is_file().then_some(metadata.len())
    }

    pub fn partitions(&self) -> &[Partition] {
        self.shard.as_ref().map_or(&[], |shard| &shard.partitions)
    }

    /// As they are stored.
    pub fn bytes(&self, meter: &Meter) -> Result<Source> {
        Source::open_as(&self.path, self.copy.clone(), meter)
    }

    /// Saves a stream to a scratch file, so that it can be read again and again.
    pub fn make_rereadable(&mut self, meter: &Meter) -> Result<()> {
        if self.is_stream() {
            self.copy = Some(self.bytes(meter)?.save()?);
        }
        Ok(())
    }

    /// Its bytes, decompressed, and their format.
    pub fn source(&self, context: &Context, meter: &Meter) -> Result<(Source, Format)> {
        let mut source = self.bytes(meter)?;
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
        if let Some(explanation) = misnamed::explain(source.peek()?, extension.as_deref(), &name) {
            return Err(source.error(explanation));
        }
        let format = sniff::format_of(&mut source, self.format, context)?;
        Ok((source, format))
    }

    pub fn open(&mut self, context: &Context, meter: &Meter) -> Result<Opened> {
        if self.is_folder() {
            let name = self.path.display().to_string().into();
            let parser = folder::open(&self.path, meter);
            return Ok(Opened { format: Format::Files, name, parser });
        }

        let (mut source, format) = self.source(context, meter)?;
        if self.is_stream() && format.is_often_surveyed() && !context.is_for_queries() {
            self.copy = Some(source.save()?);
            (source, _) = self.source(context, &Meter::default())?;
        }
        Ok(Opened { format, name: source.name().into(), parser: format.open(source, context)? })
    }
}
