//! Binary word2vec: a line with the numbers of words and of dimensions, and then each word, a space and its `f32`s.

use super::lines::utf8;
use super::scalar::Scalar;
use super::{Framing, Parser};
use super::{Position, Row};
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::limits;
use crate::record::{Item, Record};

struct Header {
    words: u64,
    dimension: usize,
    /// With its line ending.
    len: usize,
}

impl Header {
    fn parse(start: &[u8]) -> Option<Self> {
        let end = memchr::memchr(b'\n', start)?;
        let (words, dimension) = str::from_utf8(&start[..end]).ok()?.trim().split_once(' ')?;
        let dimension = dimension.parse().ok().filter(|dimension| (1..=limits::DIMENSION).contains(dimension))?;
        Some(Self { words: words.parse().ok()?, dimension, len: end + 1 })
    }
}

/// The form in text has the same header, so the two are told apart by the first numbers.
pub fn starts_so(start: &[u8]) -> bool {
    let Some(header) = Header::parse(start) else { return false };
    let Some(space) = memchr::memchr(b' ', &start[header.len..]) else { return false };
    let numbers = &start[header.len + space + 1..];

    let line = numbers.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let is_written_out = str::from_utf8(line).is_ok_and(|line| {
        !line.trim().is_empty() && line.split_whitespace().all(|number| number.parse::<f32>().is_ok())
    });
    let vector = &numbers[..numbers.len().min(header.dimension * size_of::<f32>())];
    let has_control = vector.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    // The bytes may end inside a character.
    let is_utf8 = str::from_utf8(vector).err().is_none_or(|error| error.error_len().is_none());
    !is_written_out && (has_control || !is_utf8)
}

pub fn open(mut source: Source) -> Result<Box<dyn Parser>> {
    let Some(header) = Header::parse(source.peek()?) else {
        return Err(
            source.error("it does not start with the numbers of words and dimensions; is this the right format?")
        );
    };
    source.consume(header.len);
    Ok(Box::new(Word2vec { source, header, raw: Vec::new(), word_len: 0, words_read: 0 }))
}

struct Word2vec {
    source: Source,
    header: Header,
    /// The current word, a space, its numbers, and a line break if one follows.
    raw: Vec<u8>,
    word_len: usize,
    words_read: u64,
}

impl Word2vec {
    fn vector_bytes(&self) -> usize {
        self.header.dimension * size_of::<f32>()
    }

    /// Reads up to and with the next space.
    fn read_word(&mut self) -> Result<()> {
        self.raw.clear();
        while self.raw.last() != Some(&b' ') {
            let available = self.source.peek()?;
            let len = memchr::memchr(b' ', available).map_or(available.len(), |space| space + 1);
            if len == 0 {
                return Err(self.cut_short());
            }
            if self.raw.len() + len > limits::ID_BYTES + 1 {
                let reason =
                    format!("its word is over the limit of {} bytes; is the dimension right?", limits::ID_BYTES);
                return Err(self.source.error_at(self.position(), reason));
            }
            self.source.read_up_to(len, &mut self.raw)?;
        }
        self.word_len = self.raw.len() - 1;
        Ok(())
    }

    fn cut_short(&self) -> Error {
        let reason =
            format!("the file ends here, but its header claims {} words; was it cut short?", self.header.words);
        self.source.error_at(self.position(), reason)
    }
}

impl Parser for Word2vec {
    fn advance(&mut self) -> Result<bool> {
        if self.words_read == self.header.words {
            if !self.source.peek()?.trim_ascii().is_empty() {
                return Err(self
                    .source
                    .error(format!("more bytes follow its {} words; is its header right?", self.words_read)));
            }
            return Ok(false);
        }
        self.words_read += 1;
        self.read_word()?;
        self.source.read_up_to(self.vector_bytes(), &mut self.raw)?;
        if self.raw.len() < self.word_len + 1 + self.vector_bytes() {
            return Err(self.cut_short());
        }
        // The original tool ends each vector with a line break, and gensim does not.
        if self.source.peek()?.starts_with(b"\n") {
            self.source.read_up_to(1, &mut self.raw)?;
        }
        Ok(true)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        let vector = Scalar::F32.floats(&self.raw[self.word_len + 1..][..self.vector_bytes()]);
        let word = utf8(&self.raw[..self.word_len]).map_err(|_| Error::BadRecord("its word is not UTF-8".into()))?;
        Ok(Row::of_record(Record::new(Item::Vector(vector)).with_id(word)))
    }

    fn position(&self) -> Position {
        Position::Row(self.words_read.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.raw
    }

    fn framing(&self, rows: u64) -> Framing {
        Framing { header: format!("{rows} {}\n", self.header.dimension).into_bytes(), ..Framing::default() }
    }
}
