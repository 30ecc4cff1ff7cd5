//! Telling from a table's first lines how it is laid out.

use std::collections::{HashMap, HashSet};

use super::cell::{self, Style, Text};
use super::split::Splitter;
use crate::formats::fields::{self, Content, FieldInfo};
use crate::formats::parser::Context;
use crate::formats::table::{Cell, Table};
use crate::record::ItemKind;

/// In order of preference. A comma comes last, because it also occurs inside numbers and lists.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// A column's name may be a phrase, such as "price per unit sold". With more words a row of texts would pass for a
/// header and be lost; with fewer, a header would become a record.
const MOST_WORDS_IN_NAME: usize = 4;
/// A header that names the item is looked for in so many rows. That allows a few titles; further down, a cell that
/// says "text" or "set" is more likely to be data.
const HEADER_SEARCH_ROWS: usize = 5;

#[derive(Default)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub has_quoting: bool,
    pub names: Vec<String>,
    /// Titles and the header.
    pub rows_before_data: usize,
    pub style: Style,
}

/// The cells of a row that is not blank, so there is at least one.
type Row = Vec<String>;

impl Dialect {
    /// `usual` is the delimiter to take if the lines show none. The table knows what each column is for.
    pub fn of(lines: &[Vec<u8>], usual: u8, context: &Context) -> Result<(Self, Table), String> {
        let delimiter = delimiter(lines, usual, context);
        let Sample { rows, has_quoting } = Sample::split(lines, delimiter);
        let mut dialect = Self { delimiter, has_quoting, ..Self::default() };

        let (titles, body) = rows.split_at(count_titles(&rows, context));
        let Some(first) = body.first() else { return Ok((dialect, Table::default())) };
        if let Some(title) = titles.first() {
            context.tell_once(&format!("passing over what stands above the table: {:?}", title[0]));
        }
        dialect.style.has_decimal_commas = has_decimal_commas(body, delimiter);

        let has_header = is_header(first, dialect.style, context);
        if !has_header {
            context.tell_once("taking the first row as data, since it does not look like a header");
        }
        dialect.rows_before_data = titles.len() + usize::from(has_header);
        let data = &rows[dialect.rows_before_data..];

        // Spreadsheets add empty columns at the right.
        let last_used = (0..first.len()).rfind(|&column| cells_of(body, column).any(is_filled));
        let width = last_used.map_or(0, |last| last + 1);
        let contents: Vec<Content> =
            (0..width).map(|column| content_of(data, column, dialect.style, context)).collect();
        dialect.names = if has_header { given_names(&first[..width])? } else { made_up_names(&contents) };
        if data.is_empty() {
            return Ok((dialect, Table::default()));
        }

        let columns: Vec<_> =
            dialect.names.iter().zip(contents).map(|(name, content)| FieldInfo { name, content }).collect();
        let id_column = fields::id_field(&columns, context)?;
        dialect.style.has_string_ids = has_string_ids(data, id_column, context);
        let table = Table::with_fields(&columns, context)?;
        Ok((dialect, table))
    }
}

/// The first lines, cut into cells.
struct Sample {
    rows: Vec<Row>,
    /// Whether quotes are special.
    has_quoting: bool,
}

impl Sample {
    fn split(lines: &[Vec<u8>], delimiter: u8) -> Self {
        match split_rows(lines, Splitter::new(delimiter, true)) {
            // Much TSV has no quoting, which shows when its quotes do not pair up.
            Err(_) if delimiter == b'\t' => {
                let (Ok(rows) | Err(rows)) = split_rows(lines, Splitter::new(delimiter, false));
                Self { rows, has_quoting: false }
            }
            Ok(rows) | Err(rows) => Self { rows, has_quoting: true },
        }
    }
}

/// At a malformed row, the error is the rows before it. Reading that row for real will say what is wrong with it.
fn split_rows(lines: &[Vec<u8>], mut splitter: Splitter) -> Result<Vec<Row>, Vec<Row>> {
    let mut rows = Vec::new();
    for line in lines {
        let Ok(is_whole) = splitter.feed(line) else { return Err(rows) };
        if is_whole && !splitter.is_blank() {
            rows.push(splitter.cells().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect());
        }
    }
    Ok(rows)
}

fn cells_of(rows: &[Row], column: usize) -> impl Iterator<Item = &str> {
    rows.iter().filter_map(move |row| row.get(column)).map(String::as_str)
}

fn is_filled(cell: &str) -> bool {
    !cell.trim().is_empty()
}

/// The commonest number of cells in a row.
#[derive(Default)]
struct UsualWidth {
    cells: usize,
    /// How many rows have it.
    rows: usize,
}

impl UsualWidth {
    /// The greater width wins a tie.
    fn of(rows: &[Row]) -> Self {
        let mut counts = HashMap::new();
        for row in rows {
            *counts.entry(row.len()).or_insert(0) += 1;
        }
        let widths = counts.into_iter().map(|(cells, rows)| Self { cells, rows });
        widths.max_by_key(|width| (width.rows, width.cells)).unwrap_or_default()
    }
}

/// The delimiter that cuts the most rows into the same number of cells.
fn delimiter(lines: &[Vec<u8>], usual: u8, context: &Context) -> u8 {
    let first = lines.iter().map(|line| line.trim_ascii()).find(|line| !line.is_empty()).unwrap_or_default();
    // Excel's way to name it.
    if let Some(&[delimiter]) = first.strip_prefix(b"sep=") {
        return delimiter;
    }
    // The table has one column, so whatever would part its rows evenly is within the items.
    if fields::names_item(String::from_utf8_lossy(first).trim_matches('"'), context) {
        return usual;
    }

    let mut best = usual;
    let mut most_rows = 0;
    for delimiter in DELIMITERS {
        let width = UsualWidth::of(&Sample::split(lines, delimiter).rows);
        if width.cells > 1 && width.rows > most_rows {
            best = delimiter;
            most_rows = width.rows;
        }
    }
    best
}

/// The rows above the header.
fn count_titles(rows: &[Row], context: &Context) -> usize {
    let width = UsualWidth::of(rows).cells;
    let titles = rows.iter().take_while(|row| is_title(row, width, context)).count();
    // Titles need a table to stand above.
    if titles == rows.len() {
        return 0;
    }
    // In a table of one column, only a header that names the item tells where the titles end.
    match rows.iter().take(HEADER_SEARCH_ROWS).position(|row| names_item(row, context)) {
        Some(header) if rows[header].len() == width => header.max(titles),
        _ => titles,
    }
}

/// A title names the delimiter, or is a comment, or has only its first cell filled where the table has several.
fn is_title(row: &Row, width: usize, context: &Context) -> bool {
    let first = &row[0];
    let is_comment = first.starts_with('#') && row.len() != width;
    let is_heading = width > 1 && is_filled(first) && !row[1..].iter().any(|cell| is_filled(cell));
    first.starts_with("sep=") || is_comment || (is_heading && !names_item(row, context))
}

fn names_item(row: &Row, context: &Context) -> bool {
    row.iter().any(|name| fields::names_item(name, context))
}

fn has_decimal_commas(rows: &[Row], delimiter: u8) -> bool {
    match delimiter {
        b',' => false,
        // Spreadsheets use semicolons where the comma is the decimal mark.
        b';' => true,
        _ => rows.iter().flatten().any(|text| cell::has_decimal_comma(text)),
    }
}

/// A header has a name that is looked for, or only short names, or counts its columns as pandas does.
fn is_header(row: &Row, style: Style, context: &Context) -> bool {
    let filled: Vec<&str> = row.iter().map(|text| text.trim()).filter(|text| !text.is_empty()).collect();
    let id_name = context.id_field.as_deref().unwrap_or("id");
    if filled.iter().any(|text| fields::names_item(text, context) || fields::is_named(text, id_name)) {
        return true;
    }

    // A phrase that stands alone is more likely the first of a column of texts.
    let most_words = if filled.len() == 1 { 1 } else { MOST_WORDS_IN_NAME };
    let is_name =
        |text: &str| Text { text, style }.content() == Content::String && text.split_whitespace().count() <= most_words;
    let others: Vec<&str> = filled.into_iter().filter(|text| !is_name(text)).collect();
    match others.len() {
        0 => true,
        // A single 0 is as likely the first id.
        1 => false,
        _ => (0..).zip(others).all(|(number, text)| cell::integer(text) == Some(number)),
    }
}

/// What most of a column's cells hold, so that one bad cell is an error in its row and does not change the column.
fn content_of(data: &[Row], column: usize, style: Style, context: &Context) -> Content {
    let contents = cells_of(data, column).map(|text| Text { text, style }.content());
    let contents: Vec<Content> = contents.filter(|&content| content != Content::Other).collect();
    // A hash may happen to have only digits.
    if context.accepts_only(ItemKind::Bits) && contents.contains(&Content::String) {
        return Content::String;
    }

    // The earlier wins a tie.
    let mut commonest = Content::Other;
    let mut most_cells = 0;
    for candidate in [Content::Number, Content::Numbers, Content::Strings, Content::String] {
        let cells = contents.iter().filter(|&&content| content == candidate).count();
        if cells > most_cells {
            commonest = candidate;
            most_cells = cells;
        }
    }
    commonest
}

fn given_names(header: &[String]) -> Result<Vec<String>, String> {
    let names: Vec<String> = header.iter().map(|name| name.trim().to_owned()).collect();
    let mut seen = HashSet::new();
    for name in &names {
        if !seen.insert(name) {
            return Err(format!("two of its columns are named {name:?}; rename one"));
        }
    }
    Ok(names)
}

/// Unless the table is all numbers, its first column is taken for the ids.
fn made_up_names(contents: &[Content]) -> Vec<String> {
    let mut names: Vec<String> = (0..contents.len()).map(|column| format!("column {column}")).collect();
    if contents.len() > 1 && contents.iter().any(|&content| content != Content::Number) {
        names[0] = "id".to_owned();
    }
    names
}

/// As the index has them, or else unless all are plain integers.
fn has_string_ids(data: &[Row], id_column: Option<usize>, context: &Context) -> bool {
    if let Some(known) = context.has_string_ids {
        return known;
    }
    if let Some(column) = id_column
        && let Some(id) = cells_of(data, column).find(|id| is_filled(id) && cell::integer(id).is_none())
    {
        context.tell_once(&format!("taking the ids as strings, since {id:?} is not a plain integer"));
        return true;
    }
    false
}
