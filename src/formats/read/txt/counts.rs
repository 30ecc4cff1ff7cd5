//! Lists of words, each with the number of times that it occurs.

use crate::error::{Error, Result};
use crate::record::{Payload, Record, plain_integer};

/// Where each line has its count.
#[derive(Clone, Copy)]
pub enum CountPlace {
    Last,
    /// As `uniq -c` writes it.
    First,
}

impl CountPlace {
    /// `None` unless the lines are such a list. A name with a number, as in "Pixel 7" or "221 Baker Street", is not one
    /// of them; so unless a tab parts the two, most must be single words in lower case.
    pub fn of(lines: &[&str]) -> Option<Self> {
        [Self::Last, Self::First].into_iter().find(|place| {
            let words: Option<Vec<&str>> = lines.iter().map(|line| Some(place.split(line)?.0)).collect();
            let is_plain = |word: &&&str| !word.contains(char::is_whitespace) && !word.starts_with(char::is_uppercase);
            let has_tabs = matches!(place, Self::Last) && lines.iter().all(|line| line.contains('\t'));
            words.is_some_and(|words| has_tabs || 2 * words.iter().filter(is_plain).count() > lines.len())
        })
    }

    fn split(self, line: &str) -> Option<(&str, u64)> {
        let (word, count) = match self {
            Self::Last => line.trim().rsplit_once([' ', '\t'])?,
            Self::First => line.trim().split_once([' ', '\t']).map(|(count, word)| (word, count))?,
        };
        Some((word.trim(), plain_integer(count)?))
    }

    pub fn record(self, line: &str) -> Result<Record> {
        let Some((word, count)) = self.split(line) else {
            return Err(Error::BadRecord("it is not a word with its count, as the lines before it are".into()));
        };
        Ok(Record::new(word).with_payload(Payload::parse(&format!("{{\"count\":{count}}}"))?))
    }
}
