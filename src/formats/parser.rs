//! What each format implements.

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::Result;
use crate::metric::Metric;
use crate::record::{ItemKind, Record};

/// The records of one input. Finding a record's end is apart from reading it, so that a bad one can be skipped.
pub(super) trait Parser: Send {
    /// Moves to the next record, if there is one. After an error the input cannot be read on.
    fn advance(&mut self) -> Result<bool>;

    /// The current record. If it alone is at fault, the error is a `BadRecord`.
    fn record(&mut self, context: &Context) -> Result<Record>;

    fn position(&self) -> Position;
}

/// Where the current record is, as its format's users count: rows from 0, lines from 1.
#[derive(Clone, Copy, Debug)]
pub(super) enum Position {
    Row(u64),
    Line(u64),
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Row(row) => write!(f, "row {row}"),
            Self::Line(line) => write!(f, "line {line}"),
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
    pub metric: Option<Metric>,
    /// Known if the records are for an index that has some already.
    pub kind: Option<ItemKind>,
    pub listener: Option<Listener>,
    pub told: Arc<Mutex<HashSet<String>>>,
}

impl Context {
    /// The kinds of item that would do, the likeliest first.
    pub fn kinds(&self) -> &[ItemKind] {
        match (&self.kind, self.metric) {
            (Some(kind), _) => std::slice::from_ref(kind),
            (None, Some(metric)) => metric.item_kinds(),
            (None, None) => &[ItemKind::Vector, ItemKind::Set, ItemKind::Bits],
        }
    }

    pub fn tell(&self, message: &str) {
        if let Some(listener) = &self.listener {
            listener(message);
        }
    }

    pub fn tell_once(&self, message: &str) {
        let mut told = self.told.lock().unwrap_or_else(PoisonError::into_inner);
        if !told.contains(message) && told.insert(message.to_owned()) {
            self.tell(message);
        }
    }
}
