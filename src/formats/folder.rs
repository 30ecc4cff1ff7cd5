//! A folder of text files. Each is a record, whose id is its path within the folder.

use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::context::Context;
use super::lines::utf8;
use super::meter::Meter;
use super::parser::Parser;
use super::position::Position;
use super::source::{Source, inner_extension, unreadable};
use crate::error::{Error, Result, ensure_record};
use crate::limits;
use crate::record::Record;

/// The extensions of files that hold many records. A folder of them was probably not meant as a folder of texts.
const DATA_EXTENSIONS: [&str; 6] = ["arrow", "csv", "jsonl", "npy", "parquet", "tsv"];

/// The files under `root` in order of name, without hidden ones and without following links to folders.
pub(super) fn files(root: &Path) -> impl Iterator<Item = Result<PathBuf>> + Send + use<> {
    let name = root.display().to_string();
    let entries = WalkDir::new(root).sort_by_file_name().into_iter().filter_entry(is_visible);
    entries.filter_map(move |entry| match entry {
        Ok(entry) if entry.path().is_file() => Some(Ok(entry.into_path())),
        Ok(_) => None,
        Err(cause) => Some(Err(unreadable(&name, &cause))),
    })
}

/// The root was asked for by name, so it counts even if it is hidden.
fn is_visible(entry: &DirEntry) -> bool {
    entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".")
}

/// `is_as_asked` says whether the user has said that each file is a text.
pub(super) fn open(root: &Path, is_as_asked: bool, meter: &Meter) -> Box<dyn Parser> {
    Box::new(Folder {
        is_as_asked,
        root: root.to_owned(),
        files: Box::new(files(root)),
        current: PathBuf::new(),
        meter: meter.clone(),
    })
}

struct Folder {
    is_as_asked: bool,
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

    fn record(&mut self, context: &Context) -> Result<Record> {
        let Some(id) = self.name().to_str() else {
            return Err(Error::BadRecord("its name is not UTF-8, so it cannot be an id".into()));
        };
        context.tell_once("taking the id from each file's path, and a text from all that it holds");
        let extension = inner_extension(&self.current).unwrap_or_default();
        if !self.is_as_asked && DATA_EXTENSIONS.contains(&extension.as_str()) {
            let root = self.root.display();
            context.tell_once(&format!(
                "the files in {root} are not all of one format, so each is one text; \
                 to read the records inside, give {root}/*.{extension}"
            ));
        }

        let most = limits::ITEM_BYTES;
        let bytes = match self.read_text(most + 1, context) {
            // A bad file is only one record here, so it can be skipped.
            Err(Error::BadInput { reason, .. }) => return Err(Error::BadRecord(reason)),
            read => read?,
        };
        ensure_record!(bytes.len() <= most, "the file is over the limit of {most} bytes for a text");
        Ok(Record::new(utf8(&bytes)?).with_id(id))
    }

    fn position(&self) -> Position {
        Position::File(self.name().display().to_string())
    }
}
