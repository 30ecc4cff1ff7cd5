//! Splitting text into lines of bounded length.

use std::collections::VecDeque;

use super::parser::{Context, Position};
use super::source::Source;
use crate::error::{Error, Result};
use crate::limits;

pub(super) struct Lines {
    pub source: Source,
    /// The current line, with its ending.
    line: Vec<u8>,
    number: u64,
    /// Lines that were looked ahead at, with their numbers.
    ahead: VecDeque<(Vec<u8>, u64)>,
    lines_read: u64,
    /// LF, or CR in a file that has only those.
    ending: u8,
}

impl Lines {
    pub fn new(source: Source, context: &Context) -> Result<Self> {
        let mut source = source.into_text(context)?;
        let start = source.peek()?;
        let has_only_cr = !start.contains(&b'\n') && start.trim_ascii_end().contains(&b'\r');
        Ok(Self {
            source,
            line: Vec::new(),
            number: 0,
            ahead: VecDeque::new(),
            lines_read: 0,
            ending: if has_only_cr { b'\r' } else { b'\n' },
        })
    }

    /// Moves to the next line that is not blank.
    pub fn advance(&mut self) -> Result<bool> {
        while self.advance_to_any()? {
            if !self.bytes().trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line, blank or not.
    pub fn advance_to_any(&mut self) -> Result<bool> {
        match self.ahead.pop_front() {
            Some(next) => (self.line, self.number) = next,
            None => return self.read_line(),
        }
        Ok(true)
    }

    /// Up to `count` of the first lines, or about 4 MB of them, with their endings. `advance` will still come to them.
    pub fn look_ahead_raw(&mut self, count: usize) -> Result<Vec<Vec<u8>>> {
        let mut bytes = 0;
        while self.ahead.len() < count && (self.ahead.len() < 2 || bytes < 4 << 20) && self.read_line()? {
            // However many blank lines come first, something must be seen.
            if bytes > 0 || !self.bytes().trim_ascii().is_empty() {
                bytes += self.line.len();
                self.ahead.push_back((std::mem::take(&mut self.line), self.number));
            }
        }
        Ok(self.ahead.iter().map(|(line, _)| line.clone()).collect())
    }

    /// The same as trimmed text, without those that are blank.
    pub fn look_ahead(&mut self, count: usize) -> Result<Vec<String>> {
        let lines =
            self.look_ahead_raw(count)?.into_iter().map(|line| String::from_utf8_lossy(line.trim_ascii()).into_owned());
        Ok(lines.filter(|line| !line.is_empty()).collect())
    }

    pub fn raw(&self) -> &[u8] {
        &self.line
    }

    /// The current line, without its ending.
    pub fn bytes(&self) -> &[u8] {
        let line = self.line.strip_suffix(b"\n").unwrap_or(&self.line);
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        // Files that were joined end to end keep their byte-order marks.
        line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line)
    }

    pub fn text(&self) -> Result<&str> {
        utf8(self.bytes())
    }

    pub fn position(&self) -> Position {
        Position::Line(self.number)
    }

    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        self.lines_read += 1;
        self.number = self.lines_read;
        loop {
            let available = self.source.peek()?;
            let end = memchr::memchr(self.ending, available);
            let taken = end.map_or(available.len(), |end| end + 1);
            if self.line.len() + taken > limits::LINE_BYTES {
                let reason = format!(
                    "the line is over the limit of {} MiB; is this the right format?",
                    limits::LINE_BYTES >> 20
                );
                return Err(self.source.error_at(self.position(), reason));
            }
            self.line.extend_from_slice(&available[..taken]);
            self.source.consume(taken);
            if end.is_some() || taken == 0 {
                return Ok(!self.line.is_empty());
            }
        }
    }
}

/// Bytes that are not UTF-8 could be in any of many code pages, so the user must say which.
pub(super) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| {
        let (at, byte) = (error.valid_up_to(), bytes[error.valid_up_to()]);
        Error::BadRecord(format!(
            "byte {at} (0x{byte:02X}) is not UTF-8; give the file's encoding, such as windows-1252"
        ))
    })
}
