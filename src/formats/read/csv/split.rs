//! Cutting text into rows and cells, and keeping each row as it was written.

use std::io::BufRead;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use crate::formats::input::source::why_unreadable;
use crate::limits;

pub const NEVER_CLOSES: &str = "a quote opens here and never closes; was the file cut short?";

pub struct Splitter {
    reader: Reader,
    delimiter: u8,
    has_quoting: bool,
    /// The current row, with its ending.
    raw: Vec<u8>,
    /// Its cells, one after another, and where each of so many ends. Both have room to spare.
    bytes: Vec<u8>,
    ends: Vec<usize>,
    cells: usize,
    /// The empty lines just before it.
    pub empty_lines: u64,
    /// The line that it starts on, from 1.
    pub line: u64,
}

impl Splitter {
    pub fn new(delimiter: u8, has_quoting: bool) -> Self {
        Self {
            reader: ReaderBuilder::new().delimiter(delimiter).quoting(has_quoting).build(),
            delimiter,
            has_quoting,
            raw: Vec::new(),
            bytes: vec![0; 1024],
            ends: vec![0; 16],
            cells: 0,
            empty_lines: 0,
            line: 1,
        }
    }

    /// Moves to the next row, if there is one.
    pub fn advance(&mut self, text: &mut impl BufRead) -> Result<bool, String> {
        self.line += line_ends(&self.raw);
        self.raw.clear();
        self.cells = 0;
        let mut written = 0;
        loop {
            let input = text.fill_buf().map_err(why_unreadable)?;
            let (result, read, bytes, cells) =
                self.reader.read_record(input, &mut self.bytes[written..], &mut self.ends[self.cells..]);
            self.raw.extend_from_slice(&input[..read]);
            text.consume(read);
            written += bytes;
            self.cells += cells;
            if self.raw.len() > limits::LINE_BYTES || self.cells > limits::FIELDS {
                let (mib, fields) = (limits::LINE_BYTES >> 20, limits::FIELDS);
                return Err(format!(
                    "the row is over the limit of {mib} MiB or {fields} fields; is a quote left open?"
                ));
            }
            match result {
                ReadRecordResult::InputEmpty => {}
                ReadRecordResult::OutputFull => self.bytes.resize(2 * self.bytes.len(), 0),
                ReadRecordResult::OutputEndsFull => self.ends.resize(2 * self.ends.len(), 0),
                ReadRecordResult::Record => break,
                ReadRecordResult::End => return Ok(false),
            }
        }
        // The reader ends a row at the CR of a CRLF.
        if self.raw.ends_with(b"\r") && text.fill_buf().map_err(why_unreadable)?.starts_with(b"\n") {
            self.reader.read_record(b"\n", &mut [0], &mut [0]);
            self.raw.push(b'\n');
            text.consume(1);
        }
        let start = self.raw.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        self.empty_lines = line_ends(&self.raw[..start]);
        self.line += self.empty_lines;
        self.raw.drain(..start);
        self.check_quotes().map(|()| true)
    }

    /// The reader drops a quote that is out of place, and with it perhaps the ends of several rows.
    fn check_quotes(&self) -> Result<(), String> {
        let raw = self.raw.trim_ascii_end();
        let mut is_quoted = false;
        let mut quotes = memchr::memchr_iter(b'"', if self.has_quoting { raw } else { &[] });
        while let Some(at) = quotes.next() {
            let after = &raw[at + 1..];
            let next = after.iter().find(|&&byte| byte != b' ' || byte == self.delimiter);
            if !is_quoted {
                // Only at the start of a cell is a quote special.
                is_quoted = at == 0 || raw[at - 1] == self.delimiter;
            } else if after.starts_with(b"\"") {
                // A doubled quote stands for one.
                quotes.next();
            } else if next.is_some_and(|&next| next != self.delimiter) {
                let fault = "a quote opens a cell here and closes before the cell ends";
                return Err(format!("{fault}; a quote within a cell is written \"\""));
            } else {
                is_quoted = false;
            }
        }
        if is_quoted { Err(NEVER_CLOSES.into()) } else { Ok(()) }
    }

    pub fn cells(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.cells).map(|cell| &self.bytes[cell.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[cell]])
    }

    /// Spreadsheets write an empty row as its delimiters.
    pub fn is_blank(&self) -> bool {
        self.cells().all(|cell| cell.trim_ascii().is_empty())
    }

    pub fn raw(&self) -> &[u8] {
        &self.raw
    }
}

fn line_ends(text: &[u8]) -> u64 {
    let ending = if text.ends_with(b"\r") { b'\r' } else { b'\n' };
    memchr::memchr_iter(ending, text).count() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_cells_are_read_as_they_were_written_wherever_the_text_is_cut() {
        let mut random = fastrand::Rng::with_seed(1);
        let cell = |random: &mut fastrand::Rng| {
            String::from_iter((0..random.usize(..5)).filter_map(|_| random.choice(["a", " ", ",", "\"", "\n", "\r\n"])))
        };
        let rows = Vec::from_iter((0..2000).map(|_| Vec::from_iter((0..3).map(|_| cell(&mut random)))));
        let written = |cells: &Vec<String>| {
            Vec::from_iter(cells.iter().map(|cell| format!("\"{}\"", cell.replace('"', "\"\"")))).join(",") + "\r\n"
        };
        let text = Vec::from_iter(rows.iter().map(written)).join("\r\n");

        let mut text = std::io::BufReader::with_capacity(7, text.as_bytes());
        let mut splitter = Splitter::new(b',', true);
        for (number, cells) in rows.iter().enumerate() {
            assert_eq!(splitter.advance(&mut text), Ok(true));
            assert!(splitter.cells().eq(cells.iter().map(String::as_bytes)), "{cells:?}");
            assert_eq!((splitter.raw(), splitter.empty_lines), (written(cells).as_bytes(), number.min(1) as u64));
        }
        assert_eq!(splitter.advance(&mut text), Ok(false));
    }
}
