//! Where a record lies in its input, for messages.

use std::fmt;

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
