//! JSON: a record on each line; an array of records, or records one after another, which is never held whole; or one
//! object from ids to vectors.

use std::borrow::Cow;

use super::lines::{Lines, utf8};
use super::{Framing, Parser, Position, Row};
use crate::error::{Error, Result};
use crate::formats::context::Context;
use crate::formats::input::source::Source;
use crate::formats::table::{Member, Value, json, names};
use crate::limits;

pub fn open_lines(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    Ok(Box::new(JsonLines(Lines::new(source, context)?)))
}

pub fn open(source: Source, context: &Context) -> Result<Box<dyn Parser>> {
    let mut source = source.into_text(context)?;
    let mut array = Array::Absent;
    if starts_array(source.peek()?) {
        // Pass the opening bracket.
        next_token(&mut source)?;
        source.consume(1);
        array = Array::Open;
    }
    let mut values = Values { source, array, value: Vec::new(), values_read: 0, is_held: false };
    if array == Array::Absent && context.field.is_none() && values.next_value()? {
        values.is_held = true;
        if next_token(&mut values.source)?.is_none()
            && let Some(rows) = utf8(&values.value).ok().and_then(rows_by_id)
        {
            return Ok(Box::new(ById { rows: rows.into_iter(), current: None, raw: Vec::new(), rows_read: 0 }));
        }
    }
    Ok(Box::new(values))
}

/// Whether JSON that starts so is an array of records, and not a first record that is a list of numbers.
fn starts_array(start: &[u8]) -> bool {
    let Some(inside) = start.trim_ascii_start().strip_prefix(b"[") else { return false };
    !matches!(inside.trim_ascii_start().first(), Some(b'0'..=b'9' | b'-'))
}

fn parse<'a>(text: &'a str, context: &Context) -> Result<Option<Row<'a>>> {
    let value = json::parse(text).or_else(|fault| {
        let Cow::Owned(mended) = without_lone_surrogates(text) else { return Err(fault) };
        context.tell_once("half of a surrogate pair is not a character; each is read as U+FFFD");
        json::parse(&mended).map(Value::into_owned)
    })?;
    Ok(Row::of(value))
}

/// Python's `json` writes an escape for half a surrogate pair, which no string can hold.
fn without_lone_surrogates(text: &str) -> Cow<'_, str> {
    const LEN: usize = r"\uD800".len();
    let unit_at = |at: usize| u16::from_str_radix(text.get(at..at + LEN)?.strip_prefix(r"\u")?, 16).ok();
    let mut mended = Cow::Borrowed(text);
    let mut next = 0;
    for at in memchr::memchr_iter(b'\\', text.as_bytes()) {
        if at >= next {
            let first = char::decode_utf16([at, at + LEN].into_iter().map_while(unit_at)).next();
            next = at + first.as_ref().map_or(2, |decoded| LEN * decoded.as_ref().map_or(1, |it| it.len_utf16()));
            if let Some(Err(_)) = first {
                mended.to_mut().replace_range(at..at + LEN, r"\uFFFD");
            }
        }
    }
    mended
}

struct JsonLines(Lines);

impl Parser for JsonLines {
    fn advance(&mut self) -> Result<bool> {
        self.0.advance()
    }

    fn row(&mut self, context: &Context) -> Result<Option<Row<'_>>> {
        parse(self.0.text()?, context)
    }

    fn position(&self) -> Position {
        self.0.position()
    }

    fn raw(&self) -> &[u8] {
        self.0.raw()
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing::lines(Vec::new())
    }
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
    /// Whether that value has been read before its turn.
    is_held: bool,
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

    fn next_value(&mut self) -> Result<bool> {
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

impl Parser for Values {
    fn advance(&mut self) -> Result<bool> {
        Ok(std::mem::take(&mut self.is_held) || self.next_value()?)
    }

    fn row(&mut self, context: &Context) -> Result<Option<Row<'_>>> {
        parse(utf8(&self.value)?, context)
    }

    fn position(&self) -> Position {
        Position::Row(self.values_read.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.value
    }

    fn framing(&self, _rows: u64) -> Framing {
        match self.array {
            Array::Absent => Framing::lines(Vec::new()),
            Array::Open | Array::Closed => {
                Framing { header: b"[\n".into(), separator: b",\n", ends_lines: false, footer: b"\n]\n" }
            }
        }
    }
}

/// `None` unless it is an object from ids to vectors. LlamaIndex saves one under a name, beside one of payloads.
fn rows_by_id(text: &str) -> Option<Vec<Row<'static>>> {
    let members = |value: Value<'_>| -> Option<Vec<Member<'static>>> {
        if let Value::Object(members) = value.opened().ok()?.into_owned() { Some(members) } else { None }
    };
    let outer = members(json::parse(text).ok()?)?;
    let inner = |name: &str| members(outer.iter().find(|(own, _)| own == name)?.1.clone());
    let mut payloads: std::collections::HashMap<_, _> = inner("metadata_dict").into_iter().flatten().collect();
    let vectors = inner("embedding_dict").or_else(|| {
        let is_entry = |(id, value): &Member| value.content().is_list_of_numbers() && !names::is_usual(id);
        (outer.len() > 1 && outer.iter().all(is_entry)).then(|| outer.clone())
    })?;
    let row = |(id, value): Member<'static>| Row { value, payload: payloads.remove(&id), id: Some(Value::Text(id)) };
    Some(vectors.into_iter().map(row).collect())
}

struct ById {
    rows: std::vec::IntoIter<Row<'static>>,
    current: Option<Row<'static>>,
    raw: Vec<u8>,
    rows_read: u64,
}

impl Parser for ById {
    fn advance(&mut self) -> Result<bool> {
        self.current = self.rows.next();
        let Some(Row { id: Some(id), value, .. }) = &self.current else { return Ok(false) };
        self.raw = format!("{}: {}", id.json()?, value.json()?).into();
        self.rows_read += 1;
        Ok(true)
    }

    fn row(&mut self, _context: &Context) -> Result<Option<Row<'_>>> {
        Ok(self.current.take())
    }

    fn position(&self) -> Position {
        Position::Row(self.rows_read.saturating_sub(1))
    }

    fn raw(&self) -> &[u8] {
        &self.raw
    }

    fn framing(&self, _rows: u64) -> Framing {
        Framing { header: b"{\n".into(), separator: b",\n", ends_lines: false, footer: b"\n}\n" }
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

    #[test]
    fn surrogates_are_mended_as_the_standard_library_mends_them() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..6).cycle().take(600) {
            let units: Vec<u16> = (0..len).map(|_| random.choice([0x41, 0xD83D, 0xDE00, 0xE000]).unwrap()).collect();
            let escapes: String = units.iter().map(|unit| format!("\\u{unit:04x}")).collect();
            let json = format!("\"{escapes}\"");
            let read: String = serde_json::from_str(&without_lone_surrogates(&json)).unwrap();
            assert_eq!(read, String::from_utf16_lossy(&units));
        }
    }
}
