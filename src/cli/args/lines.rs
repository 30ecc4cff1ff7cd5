//! A file that an option names, read as any text input is.

use std::path::Path;

use nearkin::formats::{Format, ReadOptions};
use nearkin::{Error, Item, Record, Result, Sink};

/// Hands over each line that is not blank, trimmed. A bad record's error gains its place.
pub fn read_lines(path: &Path, take: impl FnMut(&str) -> Result<()>) -> Result<()> {
    if path.is_dir() {
        return Err(Error::BadOption(format!(
            "{} is a folder; give a file, with an entry on each line",
            path.display()
        )));
    }
    ReadOptions::new().format(Format::Lines).read([path]).add_to(&mut Lines(take))
}

struct Lines<F>(F);

impl<F: FnMut(&str) -> Result<()>> Sink for Lines<F> {
    fn add(&mut self, record: Record) -> Result<()> {
        match &record.item {
            Item::Text(line) if !line.trim().is_empty() => self.0(line.trim()),
            _ => Ok(()),
        }
    }

    fn skip(&mut self) {}
}
