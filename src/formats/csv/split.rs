//! Cutting lines into cells. A quoted cell may run over several lines.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder, Terminator};

use crate::limits;

pub(super) struct Splitter {
    reader: Reader,
    delimiter: u8,
    has_quoting: bool,
    raw: Vec<u8>,
    is_open: bool,
    /// The cells, one after another, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub fn new(delimiter: u8, has_quoting: bool) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
        Self { reader, delimiter, has_quoting, raw: Vec::new(), is_open: false, bytes: Vec::new(), ends: Vec::new() }
    }

    /// Whether the last line ended inside a quoted cell.
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// Takes a line with its ending, and says whether that completes a row.
    pub fn feed(&mut self, line: &[u8]) -> Result<bool, String> {
        if !self.is_open {
            self.raw.clear();
            self.bytes.clear();
            self.ends.clear();
        }
        self.raw.extend_from_slice(line);
        let text = line.strip_suffix(b"\n").unwrap_or(line);
        let text = text.strip_suffix(b"\r").unwrap_or(text);
        let cells = self.ends.len() + 1 + memchr::memchr_iter(self.delimiter, text).count();
        if self.raw.len() > limits::LINE_BYTES || cells > 10 * limits::FIELDS {
            let (mib, fields) = (limits::LINE_BYTES >> 20, limits::FIELDS);
            return Err(format!("the row is over the limit of {mib} MiB or {fields} fields; is a quote left open?"));
        }
        if !self.is_open && (text.is_empty() || !self.has_quoting) {
            for cell in text.split(|&byte| byte == self.delimiter) {
                self.bytes.extend_from_slice(cell);
                self.ends.push(self.bytes.len());
            }
            return Ok(true);
        }
        self.parse(text, cells);
        self.is_open = !self.parse(b"\n", cells);
        // Inside a cell, a line ends as it did in the file.
        if self.is_open && self.bytes.pop().is_some() {
            self.bytes.extend_from_slice(&line[text.len()..]);
        }
        if !self.is_open && self.closes_inside_a_cell() {
            return Err(
                "a quote opens a cell here and closes before the cell ends; a quote within a cell is written \"\""
                    .into(),
            );
        }
        Ok(!self.is_open)
    }

    /// The parser would drop such quotes, and with them perhaps the ends of several rows.
    fn closes_inside_a_cell(&self) -> bool {
        let (raw, mut is_quoted) = (self.raw.trim_ascii_end(), false);
        let mut quotes = memchr::memchr_iter(b'"', raw);
        while let Some(at) = quotes.next() {
            match (is_quoted, raw[at + 1..].iter().find(|&&byte| byte != b' ')) {
                (false, _) => is_quoted = at == 0 || raw[at - 1] == self.delimiter,
                (true, _) if raw.get(at + 1) == Some(&b'"') => _ = quotes.next(),
                (true, Some(&next)) if next != self.delimiter => return true,
                (true, _) => is_quoted = false,
            }
        }
        false
    }

    /// Whether `input` ended a row of at most `cells` cells.
    fn parse(&mut self, input: &[u8], cells: usize) -> bool {
        if input.is_empty() {
            return false;
        }
        let (bytes, ends) = (self.bytes.len(), self.ends.len());
        self.bytes.resize(bytes + input.len() + 1, 0);
        self.ends.resize(cells + 1, 0);
        let (result, _, new_bytes, new_ends) =
            self.reader.read_record(input, &mut self.bytes[bytes..], &mut self.ends[ends..]);
        self.bytes.truncate(bytes + new_bytes);
        self.ends.truncate(ends + new_ends);
        result == ReadRecordResult::Record
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        [0].iter().chain(&self.ends).zip(&self.ends).map(|(&start, &end)| &self.bytes[start..end])
    }

    /// Spreadsheets write an empty row as its delimiters.
    pub fn is_blank(&self) -> bool {
        self.bytes.trim_ascii().is_empty()
    }

    pub fn raw(&self) -> &[u8] {
        &self.raw
    }
}
