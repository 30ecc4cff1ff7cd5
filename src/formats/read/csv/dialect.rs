//! Telling from a table's first rows how it is written.

use std::collections::HashMap;

use super::header::{Header, Sample};
use super::split::{NEVER_CLOSES, Splitter};
use crate::formats::context::Context;
use crate::formats::table::names;
use crate::formats::table::notation::{Marks, Notation};

/// In order of preference. A comma comes last, because it also occurs inside numbers and lists.
const DELIMITERS: [u8; 4] = *b"\t;|,";

pub struct Dialect {
    pub delimiter: u8,
    pub has_quoting: bool,
    pub names: Vec<String>,
    /// Titles and the header.
    pub rows_before_data: usize,
    pub has_guessed_ids: bool,
    /// One for each column.
    pub notations: Vec<Notation>,
    /// If the user has named it, or the cells show it.
    pub decimal_mark: Option<char>,
}

impl Dialect {
    /// `usual` is the delimiter to take if the rows show none.
    pub fn of(start: &[u8], usual: u8, context: &Context) -> Result<Self, String> {
        let delimiter = delimiter(start, usual, context);
        let (sample, has_quoting) = sample(start, delimiter);
        let Header { names, rows_before_data, has_guessed_ids } = Header::of(&sample, context)?;

        // Between commas, a comma within a cell more likely parts a list than starts a fraction.
        let shown = |marks: &[Marks]| {
            let has_comma = delimiter != b',' && marks.iter().any(|marks| marks.has_comma);
            let has_point = marks.iter().any(|marks| marks.has_point);
            (has_comma != has_point).then_some(if has_comma { ',' } else { '.' })
        };
        let marks = Vec::from_iter((0..names.len()).map(|column| Marks::of(sample.cells(rows_before_data, column))));
        let decimal_mark = context.decimal_mark.or(shown(&marks));
        let as_before = context.known_fields().and_then(|known| known.decimal);
        let usual = match delimiter {
            b',' => Notation::Point,
            // Spreadsheets use semicolons where the comma is the decimal mark, but so do programs that write points.
            b';' => Notation::Unknown,
            _ => Notation::Plain,
        };
        let notation = |&own: &Marks| {
            let mark = context.decimal_mark.or(shown(&[own])).or(decimal_mark).or(as_before);
            mark.map_or(usual, Notation::with_mark)
        };
        let notations = marks.iter().map(notation).collect();
        Ok(Self { delimiter, has_quoting, names, rows_before_data, has_guessed_ids, notations, decimal_mark })
    }
}

/// The first rows, and whether quotes are special. Much TSV has no quoting, which shows when its quotes do not pair up.
fn sample(start: &[u8], delimiter: u8) -> (Sample, bool) {
    match split(start, Splitter::new(delimiter, true)) {
        (_, false) if delimiter == b'\t' => (split(start, Splitter::new(delimiter, false)).0, false),
        (sample, _) => (sample, true),
    }
}

/// The rows up to any that is malformed, and whether none is. Reading that row for real will say what is wrong with it.
fn split(mut text: &[u8], mut splitter: Splitter) -> (Sample, bool) {
    let mut sample = Sample::default();
    while sample.rows.len() < super::LOOK_AHEAD {
        match splitter.advance(&mut text) {
            Ok(true) if splitter.is_blank() => {}
            Ok(true) => {
                sample.is_quoted |= sample.rows.is_empty() && splitter.raw().starts_with(b"\"");
                sample.follows_gap.push(splitter.empty_lines > 0);
                sample.rows.push(splitter.cells().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect());
            }
            Ok(false) => break,
            // The rest of the cell may lie beyond the start.
            Err(fault) => return (sample, fault == NEVER_CLOSES),
        }
    }
    (sample, true)
}

/// The commonest number of cells in a row, after the number of rows that have it. The greater width wins a tie.
pub fn usual_width(rows: &[Vec<String>]) -> (usize, usize) {
    let mut counts = HashMap::new();
    for row in rows {
        *counts.entry(row.len()).or_insert(0) += 1;
    }
    counts.into_iter().map(|(cells, rows)| (rows, cells)).max().unwrap_or_default()
}

/// The delimiter that cuts the most rows into the same number of cells.
fn delimiter(start: &[u8], usual: u8, context: &Context) -> u8 {
    let first = start.trim_ascii_start().split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default().trim_ascii();
    // Excel's way to name it.
    if let Some(&[delimiter]) = first.strip_prefix(b"sep=") {
        return delimiter;
    }
    // The table has one column, so whatever would part its rows evenly is within the items.
    if names::names_item(String::from_utf8_lossy(first).trim_matches('"'), context) {
        return usual;
    }
    if is_header_of_r(first) {
        return b' ';
    }
    let present = DELIMITERS.into_iter().filter(|delimiter| start.contains(delimiter));
    let widths = present.map(|delimiter| (usual_width(&sample(start, delimiter).0.rows), delimiter));
    let best = widths.filter(|&((_, cells), _)| cells > 1).rev().max_by_key(|&((rows, _), _)| rows);
    best.map_or(usual, |(_, delimiter)| delimiter)
}

/// As `write.table` has it: names in quotes, with spaces between them.
pub fn is_header_of_r(line: &[u8]) -> bool {
    let mut between_quotes = line.split(|&byte| byte == b'"').step_by(2).skip(1).peekable();
    line.starts_with(b"\"")
        && between_quotes.peek() == Some(&&b" "[..])
        && between_quotes.all(|it| b" ".starts_with(it))
}
