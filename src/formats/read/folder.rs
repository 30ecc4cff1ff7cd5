//! A folder of text files. Each is a record, whose id is its path within the folder.

use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::Parser;
use super::lines::utf8;
use super::{Heading, Position, Row};
use crate::error::{Error, Result, ensure_record};
use crate::formats::context::Context;
use crate::formats::input::source::{Source, unreadable};
use crate::formats::input::stream::Meter;
use crate::limits;
use crate::record::Record;

/// The files under `root` in order of name, without hidden ones and without following links to folders.
pub fn files(root: &Path) -> impl Iterator<Item = Result<PathBuf>> + Send + use<> {
    let name = root.display().to_string();
    let entries = WalkDir::new(root).sort_by_file_name().into_iter().filter_entry(is_visible);
    entries.filter_map(move |entry| match entry {
        Ok(entry) if entry.path().is_file() => Some(Ok(entry.into_path())),
        Ok(entry) if !entry.path().exists() => {
            let reason = "it is a link to nothing; mend it or remove it".into();
            Some(Err(Error::BadInput { place: entry.path().display().to_string(), reason }))
        }
        Ok(_) => None,
        Err(cause) => Some(Err(unreadable(&name, &cause))),
    })
}

/// The root was asked for by name, so it counts even if it is hidden.
fn is_visible(entry: &DirEntry) -> bool {
    entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
}

pub fn open(root: &Path, meter: &Meter) -> Box<dyn Parser> {
    Box::new(Folder {
        root: root.to_owned(),
        files: Box::new(files(root)),
        current: PathBuf::new(),
        meter: meter.clone(),
    })
}

struct Folder {
    root: PathBuf,
    files: Box<dyn Iterator<Item = Result<PathBuf>> + Send>,
    current: PathBuf,
    meter: Meter,
}

impl Folder {
    fn name(&self) -> &Path {
        self.current.strip_prefix(&self.root).unwrap_or(&self.current)
    }

    /// The first `len` bytes of the current file's text.
    fn read_text(&self, len: usize, context: &Context) -> Result<Vec<u8>> {
        let mut source = Source::open(&self.current, &self.meter)?.into_text(context)?;
        let mut bytes = Vec::new();
        source.read_up_to(len, &mut bytes)?;
        Ok(bytes)
    }
}

impl Parser for Folder {
    fn advance(&mut self) -> Result<bool> {
        let Some(path) = self.files.next() else { return Ok(false) };
        self.current = path?;
        Ok(true)
    }

    fn row(&mut self, context: &Context) -> Result<Option<Row<'_>>> {
        let Some(id) = self.name().to_str() else {
            return Err(Error::BadRecord("its name is not UTF-8, so it cannot be an id".into()));
        };
        context.tell_once("taking the id from each file's path, and a text from all that it holds");
        let most = limits::ITEM_BYTES;
        let bytes = match self.read_text(most + 1, context) {
            // A bad file is only one record here, so it can be skipped.
            Err(Error::BadInput { reason, .. }) => return Err(Error::BadRecord(reason)),
            read => read?,
        };
        ensure_record!(bytes.len() <= most, "the file is over the limit of {most} bytes for a text");
        Ok(Row::of_record(Record::new(utf8(&bytes)?).with_id(id)))
    }

    fn heading(&self) -> Heading {
        Heading { has_guessed_ids: true, ..Heading::default() }
    }

    fn position(&self) -> Position {
        Position::File(self.name().display().to_string())
    }
}
