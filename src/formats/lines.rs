//! Splitting text into lines of bounded length.

use std::collections::VecDeque;

use super::context::Context;
use super::position::Position;
use super::source::Source;
use crate::error::{Error, Result};
use crate::limits;

/// U+FEFF in UTF-8.
pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Looking ahead stops after about so many bytes. They are held in memory and parsed several times over, so more would
/// slow the opening of a file with long lines; fewer would judge such a file by a handful of them.
pub(super) const LOOK_AHEAD_BYTES: usize = 4 << 20;
/// A header and one record are seen, however long they are.
const LEAST_LINES_AHEAD: usize = 2;

pub(super) struct Lines {
    pub source: Source,
    current: Line,
    /// The lines that were looked ahead at, and have yet to be current.
    ahead: VecDeque<Line>,
    lines_read: u64,
    /// LF, or CR in a file that has only those.
    ending: u8,
}

#[derive(Default)]
struct Line {
    /// With the line's ending.
    bytes: Vec<u8>,
    /// From 1.
    number: u64,
}

impl Lines {
    pub fn new(source: Source, context: &Context) -> Result<Self> {
        let mut source = source.into_text(context)?;
        let start = source.peek()?;
        // A CR at the very end of what can be seen may be the first half of a CRLF.
        let has_only_cr = !start.contains(&b'\n') && start.trim_ascii_end().contains(&b'\r');
        let ending = if has_only_cr { b'\r' } else { b'\n' };
        Ok(Self { source, current: Line::default(), ahead: VecDeque::new(), lines_read: 0, ending })
    }

    /// For a table, whose quoted cells may have other line endings than its rows.
    pub fn outside_quotes(source: Source, context: &Context) -> Result<Self> {
        let mut lines = Self::new(source, context)?;
        let start = lines.source.peek()?;
        let unquoted: Vec<u8> = start.split(|&byte| byte == b'"').step_by(2).flatten().copied().collect();
        if !unquoted.contains(&b'\n') && unquoted.trim_ascii_end().contains(&b'\r') {
            lines.ending = b'\r';
        }
        Ok(lines)
    }

    /// Moves to the next line that is not blank.
    pub fn advance(&mut self) -> Result<bool> {
        while self.advance_to_any()? {
            if !self.is_blank() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line, blank or not.
    pub fn advance_to_any(&mut self) -> Result<bool> {
        let Some(line) = self.ahead.pop_front() else { return self.read_line() };
        self.current = line;
        Ok(true)
    }

    /// Up to `count` of the first lines, with their endings. `advance` will still come to them.
    pub fn look_ahead_raw(&mut self, count: usize) -> Result<Vec<Vec<u8>>> {
        debug_assert_eq!(self.lines_read, 0, "looking ahead comes before all other reading");
        let mut bytes_ahead = 0;
        while self.ahead.len() < count {
            let has_enough = self.ahead.len() >= LEAST_LINES_AHEAD && bytes_ahead >= LOOK_AHEAD_BYTES;
            if has_enough || !self.read_line()? {
                break;
            }
            // However many blank lines come first, something must be seen.
            if self.ahead.is_empty() && self.is_blank() {
                continue;
            }
            bytes_ahead += self.current.bytes.len();
            self.ahead.push_back(std::mem::take(&mut self.current));
        }
        Ok(self.ahead.iter().map(|line| line.bytes.clone()).collect())
    }

    /// The same as trimmed text, without those that are blank.
    pub fn look_ahead(&mut self, count: usize) -> Result<Vec<String>> {
        let lines = self.look_ahead_raw(count)?;
        let filled = lines.iter().map(|line| line.trim_ascii()).filter(|line| !line.is_empty());
        Ok(filled.map(|line| String::from_utf8_lossy(line).into_owned()).collect())
    }

    /// The current line, with its ending.
    pub fn raw(&self) -> &[u8] {
        &self.current.bytes
    }

    /// The current line, without its ending.
    pub fn text(&self) -> Result<&str> {
        utf8(self.bytes())
    }

    pub fn position(&self) -> Position {
        Position::Line(self.current.number)
    }

    fn bytes(&self) -> &[u8] {
        let line = without_ending(self.raw());
        // Files that were joined end to end keep their byte-order marks.
        line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line)
    }

    fn is_blank(&self) -> bool {
        self.bytes().trim_ascii().is_empty()
    }

    /// Makes the source's next line the current one, if there is one.
    fn read_line(&mut self) -> Result<bool> {
        self.lines_read += 1;
        self.current.number = self.lines_read;
        self.current.bytes.clear();
        loop {
            let available = self.source.peek()?;
            let end = memchr::memchr(self.ending, available);
            let taken = end.map_or(available.len(), |end| end + 1);
            if self.current.bytes.len() + taken > limits::LINE_BYTES {
                let mib = limits::LINE_BYTES >> 20;
                let reason = format!("the line is over the limit of {mib} MiB; is this the right format?");
                return Err(self.source.error_at(self.position(), reason));
            }

            self.current.bytes.extend_from_slice(&available[..taken]);
            self.source.consume(taken);
            // The last line of a file need have no ending.
            if end.is_some() || taken == 0 {
                return Ok(!self.current.bytes.is_empty());
            }
        }
    }
}

/// A line without its LF, CRLF or CR.
pub(super) fn without_ending(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// Bytes that are not UTF-8 could be in any of many code pages, so the user must say which.
pub(super) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| {
        let at = error.valid_up_to();
        let byte = bytes[at];
        Error::BadRecord(format!(
            "byte {at} (0x{byte:02X}) is not UTF-8; name the file's encoding, such as windows-1252, \
             with the encoding option"
        ))
    })
}
