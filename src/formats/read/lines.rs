//! Splitting text into lines of bounded length.

use super::Position;
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::limits;

/// U+FEFF in UTF-8.
pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

pub struct Lines {
    pub source: Source,
    /// With its ending.
    line: Vec<u8>,
    lines_read: u64,
    /// LF, or CR in a file that has only those.
    ending: u8,
}

impl Lines {
    pub fn new(source: Source, context: &Context) -> Result<Self> {
        let mut source = source.into_text(context)?;
        let start = source.peek()?;
        // A CR at the very end of what can be seen may be the first half of a CRLF.
        let has_only_cr = !start.contains(&b'\n') && start.trim_ascii_end().contains(&b'\r');
        Ok(Self { source, line: Vec::new(), lines_read: 0, ending: if has_only_cr { b'\r' } else { b'\n' } })
    }

    /// Moves to the next line that is not blank.
    pub fn advance(&mut self) -> Result<bool> {
        while self.read_line()? {
            if !self.bytes().trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Up to so many of the next lines that are not blank, trimmed. `advance` will still come to them.
    pub fn look_ahead(&mut self, count: usize) -> Result<Vec<String>> {
        let start = self.source.look_ahead(count)?;
        let lines = start.split(|&byte| byte == self.ending).map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
        Ok(lines.take(count).map(|line| String::from_utf8_lossy(line).into_owned()).collect())
    }

    /// The current line, with its ending.
    pub fn raw(&self) -> &[u8] {
        &self.line
    }

    /// The current line, without its ending.
    pub fn text(&self) -> Result<&str> {
        utf8(self.bytes())
    }

    pub fn position(&self) -> Position {
        Position::Line(self.lines_read)
    }

    fn bytes(&self) -> &[u8] {
        let line = self.line.strip_suffix(b"\n").unwrap_or(&self.line);
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        // Files that were joined end to end keep their byte-order marks.
        line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line)
    }

    fn read_line(&mut self) -> Result<bool> {
        self.lines_read += 1;
        self.line.clear();
        while self.line.last() != Some(&self.ending) && self.line.len() <= limits::LINE_BYTES {
            let available = self.source.peek()?;
            let len = memchr::memchr(self.ending, available).map_or(available.len(), |end| end + 1);
            if len == 0 {
                break;
            }
            self.source.read_up_to(len, &mut self.line)?;
        }
        if self.line.len() > limits::LINE_BYTES {
            let mib = limits::LINE_BYTES >> 20;
            let reason = format!("the line is over the limit of {mib} MiB; is this the right format?");
            return Err(self.source.error_at(self.position(), reason));
        }
        Ok(!self.line.is_empty())
    }
}

/// Bytes that are not UTF-8 could be in any of many code pages, so the user must say which.
pub fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| {
        let at = error.valid_up_to();
        let byte = bytes[at];
        Error::BadRecord(format!(
            "byte {at} (0x{byte:02X}) is not UTF-8; name the file's encoding, such as windows-1252, \
             with the encoding option"
        ))
    })
}
