//! Cutting lines into cells. A quoted cell may run over several lines.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder, Terminator};

use crate::formats::lines::without_ending;
use crate::limits;

/// Cells are counted by their delimiters before they are parsed, and the commas of a quoted list count too. So this
/// only bounds the memory for a row, with room for several vectors of the greatest dimension.
const MOST_CELLS: usize = 10 * limits::FIELDS;

pub(super) struct Splitter {
    reader: Reader,
    delimiter: u8,
    has_quoting: bool,
    /// The lines of the current row, as they were fed.
    raw: Vec<u8>,
    is_open: bool,
    /// The CRs that were put back into this row's cells. The parser counts its cells' ends without them.
    restored: usize,
    /// The cells, one after another, and where each ends.
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub fn new(delimiter: u8, has_quoting: bool) -> Self {
        let reader = ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
        Self {
            reader,
            delimiter,
            has_quoting,
            raw: Vec::new(),
            is_open: false,
            restored: 0,
            bytes: Vec::new(),
            ends: Vec::new(),
        }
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
            self.restored = 0;
        }
        self.raw.extend_from_slice(line);

        let text = without_ending(line);
        let most_cells = self.ends.len() + 1 + memchr::memchr_iter(self.delimiter, text).count();
        if self.raw.len() > limits::LINE_BYTES || most_cells > MOST_CELLS {
            let mib = limits::LINE_BYTES >> 20;
            let fields = limits::FIELDS;
            return Err(format!("the row is over the limit of {mib} MiB or {fields} fields; is a quote left open?"));
        }

        // The parser passes over an empty line, and would leave the row unfinished.
        if !self.is_open && (text.is_empty() || !self.has_quoting) {
            self.split_plainly(text);
            return Ok(true);
        }

        // Whatever the line's ending, the parser is given an LF.
        if self.parse(text, most_cells) {
            return Err("a row ends here with LF, but the first ones end with CR; make the endings alike".into());
        }
        self.is_open = !self.parse(b"\n", most_cells);
        if self.is_open {
            // Inside a cell, a line ends as it did in the file.
            if self.bytes.pop().is_some() {
                self.bytes.extend_from_slice(&line[text.len()..]);
                self.restored += (line.len() - text.len()).saturating_sub(1);
            }
            return Ok(false);
        }
        if self.closes_inside_a_cell() {
            let reason =
                "a quote opens a cell here and closes before the cell ends; a quote within a cell is written \"\"";
            return Err(reason.into());
        }
        Ok(true)
    }

    fn split_plainly(&mut self, text: &[u8]) {
        for cell in text.split(|&byte| byte == self.delimiter) {
            self.bytes.extend_from_slice(cell);
            self.ends.push(self.bytes.len());
        }
    }

    /// The parser would drop such quotes, and with them perhaps the ends of several rows.
    fn closes_inside_a_cell(&self) -> bool {
        let raw = self.raw.trim_ascii_end();
        let mut is_quoted = false;
        let mut quotes = memchr::memchr_iter(b'"', raw);
        while let Some(at) = quotes.next() {
            let after = &raw[at + 1..];
            if !is_quoted {
                // Only at the start of a cell is a quote special.
                is_quoted = at == 0 || raw[at - 1] == self.delimiter;
            } else if after.starts_with(b"\"") {
                // A doubled quote stands for one.
                quotes.next();
            } else if after.iter().find(|&&byte| byte != b' ').is_some_and(|&next| next != self.delimiter) {
                return true;
            } else {
                is_quoted = false;
            }
        }
        false
    }

    /// Whether `input` ended a row, which has at most `most_cells` cells.
    fn parse(&mut self, input: &[u8], most_cells: usize) -> bool {
        // The parser takes an empty input for the end of the file.
        if input.is_empty() {
            return false;
        }

        // With room for all that it could write, the parser takes the whole input in one call.
        let old_bytes = self.bytes.len();
        let old_ends = self.ends.len();
        self.bytes.resize(old_bytes + input.len() + 1, 0);
        self.ends.resize(most_cells + 1, 0);
        let (result, _, new_bytes, new_ends) =
            self.reader.read_record(input, &mut self.bytes[old_bytes..], &mut self.ends[old_ends..]);
        self.bytes.truncate(old_bytes + new_bytes);
        self.ends.truncate(old_ends + new_ends);
        for end in &mut self.ends[old_ends..] {
            *end += self.restored;
        }
        result == ReadRecordResult::Record
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.bytes[start..end])
    }

    /// Spreadsheets write an empty row as its delimiters.
    pub fn is_blank(&self) -> bool {
        self.bytes.trim_ascii().is_empty()
    }

    pub fn raw(&self) -> &[u8] {
        &self.raw
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_cells_are_read_as_they_were_written() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut splitter = Splitter::new(b',', true);
        for _ in 0..2000 {
            let mut cells = vec![String::new(); random.usize(1..4)];
            for cell in &mut cells {
                for _ in 0..random.usize(0..5) {
                    cell.push_str(random.choice(["a", " ", ",", "\"", "\n", "\r\n"]).unwrap());
                }
            }
            let quoted: Vec<String> = cells.iter().map(|cell| format!("\"{}\"", cell.replace('"', "\"\""))).collect();
            let row = quoted.join(",") + "\r\n";

            for line in row.split_inclusive('\n') {
                splitter.feed(line.as_bytes()).unwrap();
            }
            assert!(!splitter.is_open());
            assert!(splitter.cells().eq(cells.iter().map(String::as_bytes)), "{row:?}");
            assert_eq!(splitter.raw(), row.as_bytes());
        }
    }

    #[test]
    fn rows_that_end_with_lf_within_a_line_that_ends_with_cr_are_not_dropped() {
        let mut splitter = Splitter::new(b',', true);
        assert_eq!(splitter.feed(b"1,\"a\nb\"\r"), Ok(true));
        assert!(splitter.feed(b"2,c\n3,d\r").unwrap_err().contains("ends here with LF"));
    }
}
