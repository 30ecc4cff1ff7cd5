//! A JSON array of records, or records one after another over any number of lines. Neither is ever held whole.

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::lines::{LOOK_AHEAD_BYTES, utf8};
use crate::formats::parser::{Framing, Parser, rows_to_look_at};
use crate::formats::position::Position;
use crate::formats::source::Source;
use crate::formats::table::Table;
use crate::limits;
use crate::record::Record;

/// Whether JSON that starts so is an array of records, and not a first record that is a list of numbers.
fn starts_array(start: &[u8]) -> bool {
    let Some(inside) = start.trim_ascii_start().strip_prefix(b"[") else { return false };
    !matches!(inside.trim_ascii_start().first(), Some(b'0'..=b'9' | b'-'))
}

pub(in crate::formats) fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let rows = rows_to_look_at(&source, context);
    let mut source = source.into_text(context)?;
    let mut array = Array::Absent;
    if starts_array(source.peek()?) {
        // Pass the opening bracket.
        next_token(&mut source)?;
        source.consume(1);
        array = Array::Open;
    }
    let mut values = Values { source, array, value: Vec::new(), values_read: 0 };

    let mut ahead = VecDeque::new();
    let mut bytes_ahead = 0;
    while ahead.len() < rows && bytes_ahead < LOOK_AHEAD_BYTES && values.advance()? {
        bytes_ahead += values.value.len();
        ahead.push_back(std::mem::take(&mut values.value));
    }
    let table =
        super::table_of(ahead.iter().map(Vec::as_slice), context).map_err(|reason| values.source.error(reason))?;
    Ok(Box::new(Records { values, ahead, table }))
}

/// The next byte that is not white space, without consuming it.
fn next_token(source: &mut Source) -> Result<Option<u8>> {
    loop {
        let available = source.peek()?;
        if available.is_empty() {
            return Ok(None);
        }
        let rest = available.trim_ascii_start();
        let token = rest.first().copied();
        let blanks = available.len() - rest.len();
        source.consume(blanks);
        if token.is_some() {
            return Ok(token);
        }
    }
}

/// Finds the end of one value, whose bytes may come in several pieces. Whether they are valid is for its parser to say.
#[derive(Default)]
struct Scanner {
    /// The brackets and braces that are open.
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Scanner {
    /// How many of these bytes belong to the value, if it ends among them.
    fn end_in(&mut self, bytes: &[u8]) -> Option<usize> {
        for (at, &byte) in bytes.iter().enumerate() {
            match byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'\\' if self.in_string => self.is_escaped = true,
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => {}
                b'[' | b'{' => self.depth += 1,
                // A number or a bare word ends before what follows it.
                b']' | b'}' | b',' | b'\n' if self.depth == 0 => return Some(at),
                b']' | b'}' => self.depth -= 1,
                _ => {}
            }
            // Any other value ends with its own closing mark.
            if self.depth == 0 && !self.in_string && matches!(byte, b']' | b'}' | b'"') {
                return Some(at + 1);
            }
        }
        None
    }
}

/// The array around the records, as far as it has been read.
#[derive(Clone, Copy, PartialEq)]
enum Array {
    /// The records just follow one another.
    Absent,
    Open,
    Closed,
}

struct Values {
    source: Source,
    array: Array,
    /// The text of the current value.
    value: Vec<u8>,
    values_read: u64,
}

struct Records {
    values: Values,
    /// The values that the table was judged by, and that have yet to be current.
    ahead: VecDeque<Vec<u8>>,
    table: Table,
}

impl Values {
    /// Passes the comma before the next value, or the closing bracket. A comma may be missing, or come last.
    fn pass_array_punctuation(&mut self) -> Result<()> {
        if self.values_read > 0 && next_token(&mut self.source)? == Some(b',') {
            self.source.consume(1);
        }
        if self.array == Array::Open && next_token(&mut self.source)? == Some(b']') {
            self.source.consume(1);
            self.array = Array::Closed;
            // A comma after the array is let pass as well.
            return self.pass_array_punctuation();
        }
        Ok(())
    }

    /// Takes the bytes up to the end of the value that starts here.
    fn read_value(&mut self) -> Result<()> {
        let mut scanner = Scanner::default();
        self.value.clear();
        loop {
            let available = self.source.peek()?;
            if available.is_empty() {
                return Err(self.malformed("the file ends inside it; was it cut short?"));
            }
            let end = scanner.end_in(available);
            let taken = end.unwrap_or(available.len());
            self.value.extend_from_slice(&available[..taken]);
            self.source.consume(taken);

            if self.value.len() > limits::LINE_BYTES {
                return Err(self.malformed(format!("it is over the limit of {} MiB", limits::LINE_BYTES >> 20)));
            }
            if self.value.is_empty() {
                return Err(self.malformed("a comma or bracket stands where it should start"));
            }
            if end.is_some() {
                return Ok(());
            }
        }
    }

    fn malformed(&self, reason: impl Into<String>) -> Error {
        self.source.error_at(Position::Row(self.values_read.saturating_sub(1)), reason)
    }

    fn advance(&mut self) -> Result<bool> {
        if self.array != Array::Absent {
            self.pass_array_punctuation()?;
        }
        match (next_token(&mut self.source)?, self.array) {
            (None, Array::Absent | Array::Closed) => Ok(false),
            (None, Array::Open) => Err(self.source.error("it ends before its array is closed; was it cut short?")),
            (Some(_), Array::Closed) => {
                Err(self.source.error("more follows its array; if each line is a record, it is jsonl"))
            }
            (Some(_), Array::Absent | Array::Open) => {
                self.values_read += 1;
                self.read_value()?;
                Ok(true)
            }
        }
    }
}

impl Parser for Records {
    fn advance(&mut self) -> Result<bool> {
        let Some(value) = self.ahead.pop_front() else { return self.values.advance() };
        self.values.value = value;
        Ok(true)
    }

    fn record(&mut self, context: &Context) -> Result<Record> {
        super::record(utf8(&self.values.value)?, &mut self.table, context)
    }

    fn table(&mut self) -> Option<&mut Table> {
        Some(&mut self.table)
    }

    fn position(&self) -> Position {
        Position::Row(self.values.values_read.saturating_sub(1 + self.ahead.len() as u64))
    }

    fn raw(&self) -> &[u8] {
        &self.values.value
    }

    fn framing(&self, _rows: u64) -> Framing {
        match self.values.array {
            Array::Absent => Framing::lines(Vec::new()),
            Array::Open | Array::Closed => {
                Framing { header: b"[\n".into(), separator: b",\n", ends_lines: false, footer: b"\n]\n" }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_ends_at_the_same_byte_wherever_it_is_cut() {
        for value in [r#"{"a": [1, {"b": "]}"}]}"#, r#""a \" \\""#, "[[], []]", "-1.5", "null"] {
            let text = format!("{value}, 7]");
            for cut in 0..=text.len() {
                let (head, tail) = text.as_bytes().split_at(cut);
                let mut scanner = Scanner::default();
                let end = scanner.end_in(head).or_else(|| Some(cut + scanner.end_in(tail)?));
                assert_eq!(end, Some(value.len()), "{value} cut at {cut}");
            }
        }
    }
}
