//! A folder of text files. Each is a record, whose id is its path within the folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use walkdir::{DirEntry, WalkDir};

use super::lines::utf8;
use super::parser::{Context, Parser, Position};
use super::source::{Source, unreadable};
use crate::error::{Error, Result, ensure_record};
use crate::limits;
use crate::record::Record;

/// The files under `root` in order of name, without hidden ones and without following links to folders.
pub(super) fn files(root: &Path) -> impl Iterator<Item = Result<PathBuf>> + Send + use<> {
    let is_visible = |entry: &DirEntry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".");
    let name = root.display().to_string();
    let paths = WalkDir::new(root).sort_by_file_name().into_iter().filter_entry(is_visible);
    let paths = paths.map(move |entry| entry.map(DirEntry::into_path).map_err(|cause| unreadable(&name, &cause)));
    paths.filter(|path| path.as_ref().map_or(true, |path| path.is_file()))
}

pub(super) fn open(root: &Path, bytes_read: &Arc<AtomicU64>) -> Box<dyn Parser> {
    Box::new(Folder {
        root: root.to_owned(),
        files: Box::new(files(root)),
        current: PathBuf::new(),
        bytes_read: bytes_read.clone(),
    })
}

struct Folder {
    root: PathBuf,
    files: Box<dyn Iterator<Item = Result<PathBuf>> + Send>,
    current: PathBuf,
    bytes_read: Arc<AtomicU64>,
}

impl Folder {
    fn name(&self) -> &Path {
        self.current.strip_prefix(&self.root).unwrap_or(&self.current)
    }
}

impl Parser for Folder {
    fn advance(&mut self) -> Result<bool> {
        Ok(self.files.next().transpose()?.map(|path| self.current = path).is_some())
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        let id = self
            .name()
            .to_str()
            .ok_or_else(|| Error::BadRecord("its name is not UTF-8, so it cannot be an id".into()))?;
        let extension = self.current.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
        if ["csv", "jsonl", "npy", "parquet", "tsv"].contains(&extension) {
            let root = self.root.display();
            context.tell_once(&format!(
                "each file in a folder is one text; to read the records inside, give {root}/*.{extension}"
            ));
        }
        let (mut bytes, most) = (Vec::new(), limits::ITEM_BYTES);
        let read = Source::open(&self.current, &self.bytes_read)
            .and_then(|source| source.into_text(context)?.read_up_to(most + 1, &mut bytes));
        read.map_err(
            |error| if let Error::BadInput { reason, .. } = error { Error::BadRecord(reason) } else { error },
        )?;
        ensure_record!(bytes.len() <= most, "the file is over the limit of {most} bytes for a text");
        Ok(Record::new(utf8(&bytes)?).with_id(id))
    }

    fn position(&self) -> Position {
        Position::File(self.name().display().to_string())
    }
}
