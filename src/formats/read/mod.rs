//! A parser for each format. It finds the rows and their typed values, and decides nothing about what they mean.

mod arrays;
pub mod arrow;
pub mod csv;
pub mod fbin;
pub mod folder;
pub mod fps;
pub mod json;
pub mod lines;
mod matrix;
pub mod npy;
pub mod npz;
pub mod parquet;
pub mod safetensors;
pub mod scalar;
pub mod txt;
pub mod vecs;
pub mod word2vec;

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, Write};

use super::context::Context;
use super::input::source::LOOK_AHEAD_BYTES;
use super::table::Value;
use crate::error::{Error, Result};
use crate::record::Record;

/// The rows of one input. Finding a row's end is apart from reading it, so that a bad one can be skipped.
pub trait Parser: Send {
    /// Moves to the next row, if there is one. After an error the input cannot be read on.
    fn advance(&mut self) -> Result<bool>;

    /// The current row, or `None` for an empty one that has a number all the same. If it alone is at fault, the error
    /// is a `BadRecord`.
    fn row(&mut self, context: &Context) -> Result<Option<Row<'_>>>;

    fn position(&self) -> Position;

    /// It is asked once the first rows have been read.
    fn heading(&self) -> Heading {
        Heading::default()
    }

    /// The current row as it stands in the input.
    /// A format that has no such thing has a [`Rewrite`](super::write::rewrite::Rewrite) instead.
    fn raw(&self) -> &[u8] {
        &[]
    }

    /// What makes a file of this format out of so many raw rows.
    fn framing(&self, _rows: u64) -> Framing {
        Framing::default()
    }
}

#[derive(Default)]
pub struct Row<'a> {
    /// An object with named fields, or an item alone.
    pub value: Value<'a>,
    /// If the input has it apart from the fields. It overrules them.
    pub id: Option<Value<'a>>,
    /// Likewise.
    pub payload: Option<Value<'a>>,
}

impl<'a> Row<'a> {
    pub fn of(value: Value<'a>) -> Option<Self> {
        Some(Self { value, ..Self::default() })
    }

    pub fn of_record(Record { id, item, payload }: Record) -> Option<Self> {
        let payload = payload.map(|payload| Value::Json(payload.as_str().to_owned().into()));
        Some(Self { value: Value::Item(item), id: id.map(Value::from), payload })
    }

    fn into_owned(self) -> Row<'static> {
        let Self { value, id, payload } = self;
        Row { value: value.into_owned(), id: id.map(Value::into_owned), payload: payload.map(Value::into_owned) }
    }
}

/// What an input says of all its rows.
#[derive(Clone, Default)]
pub struct Heading {
    /// Whether they have the same columns in the same order, each of one type.
    pub is_typed: bool,
    /// Whether those types have yet to be told from the text of the cells.
    pub has_cells: bool,
    pub decimal_mark: Option<char>,
    /// The fields that hold a pandas index.
    pub index_levels: Vec<String>,
    pub has_guessed_ids: bool,
    /// The id's field and the item's, if the parser had to know them in order to leave out others.
    pub choice: Option<(Option<String>, Option<String>)>,
}

/// Where a row is, as its format's users count: rows from 0, lines from 1.
#[derive(Clone, Debug)]
pub enum Position {
    Row(u64),
    Line(u64),
    File(String),
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Row(row) => write!(f, "row {row}"),
            Self::Line(line) => write!(f, "line {line}"),
            Self::File(name) => f.write_str(name),
        }
    }
}

/// A parser whose first rows can be looked at before their turn.
pub struct LookAhead {
    parser: Box<dyn Parser>,
    ahead: VecDeque<HeldRow>,
    current: Option<HeldRow>,
    /// What comes after those, if the parser has got that far: an error, or else the end.
    ending: Option<Result<bool>>,
}

type HeldRow = (Position, Result<Option<Row<'static>>>);

impl LookAhead {
    pub fn new(mut parser: Box<dyn Parser>, rows: usize, context: &Context) -> Result<Self> {
        let mut ahead = VecDeque::new();
        let mut ending = None;
        let mut bytes = 0;
        while ahead.len() < rows && bytes < LOOK_AHEAD_BYTES && ending.is_none() {
            match parser.advance() {
                Ok(true) => {
                    bytes += parser.raw().len();
                    let position = parser.position();
                    let row = parser.row(context).map(|row| row.map(Row::into_owned));
                    // Items that are ready leave nothing to decide.
                    if let Ok(Some(Row { value: Value::Item(_), .. })) = row {
                        bytes = LOOK_AHEAD_BYTES;
                    }
                    ahead.push_back((position, row));
                }
                Err(cancelled @ Error::Cancelled) => return Err(cancelled),
                other => ending = Some(other),
            }
        }
        Ok(Self { parser, ahead, current: None, ending })
    }

    /// Those of the first rows that are not at fault.
    pub fn sample(&self) -> impl Iterator<Item = &Row<'static>> {
        self.ahead.iter().filter_map(|(_, row)| row.as_ref().ok()?.as_ref())
    }

    pub fn first_position(&self) -> Option<Position> {
        self.ahead.front().map(|(position, _)| position.clone())
    }
}

impl Parser for LookAhead {
    fn advance(&mut self) -> Result<bool> {
        self.current = self.ahead.pop_front();
        if self.current.is_some() { Ok(true) } else { self.ending.take().unwrap_or_else(|| self.parser.advance()) }
    }

    fn row(&mut self, context: &Context) -> Result<Option<Row<'_>>> {
        match &mut self.current {
            Some((_, row)) => std::mem::replace(row, Ok(None)),
            None => self.parser.row(context),
        }
    }

    fn position(&self) -> Position {
        self.current.as_ref().map_or_else(|| self.parser.position(), |(position, _)| position.clone())
    }

    fn heading(&self) -> Heading {
        self.parser.heading()
    }
}

/// What stands before, between and after the raw records of a file.
#[derive(Debug, Default, PartialEq)]
pub struct Framing {
    pub header: Vec<u8>,
    pub separator: &'static [u8],
    /// Whether a record that lacks a line ending, as the last of a file may, is to be given one.
    pub ends_lines: bool,
    pub footer: &'static [u8],
}

impl Framing {
    pub fn lines(header: Vec<u8>) -> Self {
        Self { header, ends_lines: true, ..Self::default() }
    }

    /// Writes one raw record.
    pub fn write(&self, raw: &[u8], is_first: bool, out: &mut dyn Write) -> io::Result<()> {
        if !is_first {
            out.write_all(self.separator)?;
        }
        out.write_all(raw)?;
        if self.ends_lines && !matches!(raw.last(), Some(b'\n' | b'\r')) {
            out.write_all(b"\n")?;
        }
        Ok(())
    }
}
