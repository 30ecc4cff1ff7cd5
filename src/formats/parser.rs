//! What each format implements.

use std::collections::HashSet;
use std::fmt;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::source::Source;
use super::survey::{Survey, Surveyor};
use super::table::{SAMPLE_ROWS, Table};
use crate::error::Result;
use crate::metric::Metric;
use crate::record::{FieldNames, ItemKind, Record};

/// The records of one input. Finding a record's end is apart from reading it, so that a bad one can be skipped.
pub(super) trait Parser: Send {
    /// Moves to the next record, if there is one. After an error the input cannot be read on.
    fn advance(&mut self) -> Result<bool>;

    /// The current record. If it alone is at fault, the error is a `BadRecord`.
    fn record(&mut self, context: &Context) -> Result<Record>;

    fn position(&self) -> Position;

    /// What reads its rows, if it has named fields.
    fn table(&mut self) -> Option<&mut Table> {
        None
    }

    /// Whether what its records are depends on a pass over all the inputs.
    fn needs_survey(&mut self) -> bool {
        self.table().is_some_and(|table| table.has_labels())
    }

    /// Does its part of that pass, which uses it up.
    fn survey(&mut self, surveyor: &mut Surveyor, context: &Context) -> Result<()> {
        while self.advance()? {
            surveyor.count_row()?;
            // A record that is at fault is named when it is read for good.
            match self.record(context).map(|record| record.id) {
                Ok(Some(label)) => surveyor.note_label(&label)?,
                Ok(None) => surveyor.note_numbered()?,
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Takes on what that pass found, before the first record is read.
    fn settle(&mut self, survey: &Survey, context: &Context) {
        if let Some(table) = self.table() {
            survey.settle_labels(table, context);
        }
    }

    /// The current record as it stands in the input.
    /// A format that has no such thing has a [`Rewrite`](super::rewrite::Rewrite) instead.
    fn raw(&self) -> &[u8] {
        &[]
    }

    /// What makes a file of this format out of so many raw records.
    fn framing(&self, _rows: u64) -> Framing {
        Framing::default()
    }
}

/// What stands before, between and after the raw records of a file.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Framing {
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

/// Where the current record is, as its format's users count: rows from 0, lines from 1.
#[derive(Clone, Debug)]
pub(super) enum Position {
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

pub(super) type Listener = Arc<dyn Fn(&str) + Send + Sync>;

/// What the user has said about the inputs, and the way to tell the user what was made of them.
#[derive(Clone, Default)]
pub(super) struct Context {
    pub field: Option<String>,
    pub id_field: Option<String>,
    pub encoding: Option<String>,
    pub decimal_mark: Option<char>,
    pub has_header: Option<bool>,
    pub metric: Option<Metric>,
    /// Known if the records are for an index that has some already.
    pub kind: Option<ItemKind>,
    /// Known likewise.
    pub has_string_ids: Option<bool>,
    /// Known likewise, for items that have one.
    pub dimension: Option<usize>,
    /// Those of the index, or else of the first table that was read. The inputs of one reading share them.
    pub fields: Arc<OnceLock<FieldNames>>,
    pub is_for_queries: bool,
    pub ignores_payloads: bool,
    /// The fields that the folders around the current input add to its payloads.
    pub partition_keys: Vec<String>,
    pub listener: Option<Listener>,
    /// What `tell_once` has said. Clones share it, so an input that is read twice does not repeat itself.
    pub told: Arc<Mutex<HashSet<String>>>,
}

impl Context {
    /// The kinds of item that would do, the likeliest first. There is always at least one.
    pub fn kinds(&self) -> &[ItemKind] {
        match (&self.kind, self.metric) {
            (Some(kind), _) => std::slice::from_ref(kind),
            (None, Some(metric)) => metric.item_kinds(),
            (None, None) => &[ItemKind::Vector, ItemKind::Set, ItemKind::Text, ItemKind::Bits],
        }
    }

    pub fn likeliest_kind(&self) -> ItemKind {
        self.kinds()[0]
    }

    /// Whether an item of this kind would do.
    pub fn accepts(&self, kind: ItemKind) -> bool {
        self.kinds().contains(&kind)
    }

    /// Whether no other kind of item would do.
    pub fn accepts_only(&self, kind: ItemKind) -> bool {
        self.kinds() == [kind]
    }

    /// The same for another reading, which learns nothing from this one.
    pub fn for_new_reading(&self) -> Self {
        Self { fields: Arc::new(OnceLock::clone(&self.fields)), ..self.clone() }
    }

    /// The same, but with no one to tell.
    pub fn quiet(&self) -> Self {
        Self { listener: None, told: Arc::default(), ..self.clone() }
    }

    pub fn known_fields(&self) -> Option<FieldNames> {
        self.fields.get().cloned()
    }

    /// Only the first call has any effect.
    pub fn learn_fields(&self, names: FieldNames) {
        self.fields.get_or_init(|| names);
    }

    /// How many rows a table may be judged by. Queries that come down a pipe are not kept waiting for more.
    pub fn rows_to_look_at(&self, source: &Source) -> usize {
        if self.is_for_queries && source.is_stream() { 1 } else { SAMPLE_ROWS }
    }

    pub fn tell(&self, message: &str) {
        if let Some(listener) = &self.listener {
            listener(message);
        }
    }

    pub fn tell_once(&self, message: &str) {
        self.tell_once_about(message, message);
    }

    /// Says nothing if anything has been said about this subject.
    pub fn tell_once_about(&self, subject: &str, message: &str) {
        let mut told = self.told.lock().unwrap_or_else(PoisonError::into_inner);
        // A message may come up for every record, so it is copied only when it is new.
        if !told.contains(subject) {
            told.insert(subject.to_owned());
            self.tell(message);
        }
    }
}
