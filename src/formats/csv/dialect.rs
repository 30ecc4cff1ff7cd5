//! Telling from a table's first lines how it is laid out.

use std::collections::{HashMap, HashSet};

use super::cell::{self, Style, Text};
use super::split::Splitter;
use crate::formats::cell::{Cell, Content, Field};
use crate::formats::context::Context;
use crate::formats::notation::{Marks, Notation};
use crate::formats::table::{SAMPLE_ROWS, Table, names};
use crate::metric::Metric;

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
    /// One for each column.
    pub styles: Vec<Style>,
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

        let has_header = context.has_header.unwrap_or_else(|| is_header(first, context));
        dialect.rows_before_data = titles.len() + usize::from(has_header);
        let data = &rows[dialect.rows_before_data..];

        // Spreadsheets add empty columns at the right.
        let last_used = (0..first.len()).rfind(|&column| cells_of(body, column).any(is_filled));
        let width = last_used.map_or(0, |last| last + 1);
        let contents: Vec<Content> = (0..width).map(|column| content_of(data, column)).collect();
        dialect.names = if has_header { given_names(&first[..width])? } else { made_up_names(&contents, context) };
        if context.has_header.is_none() {
            tell_of_header(has_header, first, &contents, context);
        }
        dialect.styles = dialect.styles(data, context)?;

        let whole_rows = data.iter().filter(|row| row.len() >= width).take(SAMPLE_ROWS);
        let sample: Vec<_> = whole_rows.map(|row| dialect.fields(row.iter().map(String::as_str))).collect();
        let table = Table::of(&sample, &[], context)?;
        Ok((dialect, table))
    }

    /// The cells of a row, each with its column's name and style.
    pub fn fields<'a>(&'a self, cells: impl Iterator<Item = &'a str>) -> Vec<Field<'a, Text<'a>>> {
        let columns = self.names.iter().zip(&self.styles);
        columns
            .zip(cells)
            .map(|((name, &style), text)| Field { name: name.into(), cell: Text { text, style } })
            .collect()
    }

    /// A column's decimal mark is as the user says, or as its own cells show, or as those of the other columns do.
    fn styles(&self, data: &[Row], context: &Context) -> Result<Vec<Style>, String> {
        let marks: Vec<Marks> = (0..self.names.len()).map(|column| Marks::of(cells_of(data, column))).collect();
        let of_table = marks.iter().fold(Marks::default(), |all, &column| all.and(column)).notation();
        // Spreadsheets use semicolons where the comma is the decimal mark.
        let usual = if self.delimiter == b';' { Notation::EitherMark } else { Notation::Plain };

        let mut styles = Vec::new();
        for (column, (name, marks)) in self.names.iter().zip(marks).enumerate() {
            let notation = match context.decimal_mark {
                Some(',') => Notation::Comma,
                Some(_) => Notation::Point,
                None if self.delimiter == b',' => Notation::Point,
                None => marks.notation().or(of_table).unwrap_or(usual),
            };
            if context.decimal_mark.is_none()
                && marks.notation().is_none()
                && let Some(cell) = marks.doubtful
                && let Some(number) = notation.plain(cell)
            {
                // Beside 990, the point of 1.250 may well part thousands. Among other such numbers it seldom does.
                let is_open = self.delimiter == b';' && of_table.is_none() && cell.contains('.');
                if is_open && cells_of(data, column).any(|other| other.trim().parse::<i64>().is_ok()) {
                    return Err(format!(
                        "the point of {cell} in {name:?} may start a fraction or part thousands; \
                         name the mark that starts a fraction with the decimal option"
                    ));
                }
                if is_open || number != cell {
                    let notice = format!("taking {cell} in {name:?} for {number}; the decimal option changes that");
                    context.tell_once_about("a doubtful number", &notice);
                }
            }

            let mut style = Style { notation, ..Style::default() };
            for cell in cells_of(data, column) {
                style.column_type.note(cell, notation);
            }
            styles.push(style);
        }
        Ok(styles)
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
    if names::names_item(String::from_utf8_lossy(first).trim_matches('"'), context) {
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
    row.iter().any(|name| names::names_item(name, context))
}

/// A header has a name that is looked for, or only short names, or counts its columns as pandas does.
fn is_header(row: &Row, context: &Context) -> bool {
    if has_known_name(row, context) {
        return true;
    }

    // A phrase that stands alone is more likely the first of a column of texts.
    let filled: Vec<&str> = row.iter().map(|text| text.trim()).filter(|text| !text.is_empty()).collect();
    let most_words = if filled.len() == 1 { 1 } else { MOST_WORDS_IN_NAME };
    let is_name = |text: &str| {
        let is_word = matches!(content(text), Content::String | Content::Boolean) || text == "NA";
        is_word && text.split_whitespace().count() <= most_words
    };
    let others: Vec<&str> = filled.into_iter().filter(|text| !is_name(text)).collect();
    match others.len() {
        0 => true,
        // A single 0 is as likely the first id.
        1 => false,
        _ => (0..).zip(others).all(|(number, text)| cell::integer(text) == Some(number)),
    }
}

fn has_known_name(row: &Row, context: &Context) -> bool {
    let given = context.field.iter().flat_map(|names| names.split(',')).map(String::from);
    let earlier = context.known_fields().into_iter().flat_map(|known| known.item.into_iter().take(1));
    let id = context.id_field.clone().unwrap_or("id".into());
    // A column may be named 0, but a cell that says so tells nothing.
    let mut sought = given.chain(earlier).chain([id]).filter(|name| content(name) != Content::Number);
    names_item(row, context) || sought.any(|name| row.iter().any(|cell| names::is_named(cell, &name)))
}

/// Above columns that are all strings, a row of short names may as well be the first record.
fn tell_of_header(has_header: bool, first: &Row, contents: &[Content], context: &Context) {
    if !has_header {
        context.tell_once(
            "taking the first row as data, since it does not look like a header; the header option changes that",
        );
    } else if contents.iter().all(|&content| content == Content::String) && !has_known_name(first, context) {
        let row = names::list(first);
        context.tell_once(&format!("taking the first row ({row}) as the header; the header option changes that"));
    }
}

fn content(text: &str) -> Content {
    Text { text, style: Style::default() }.content()
}

fn content_of(data: &[Row], column: usize) -> Content {
    Content::commonest(cells_of(data, column).take(SAMPLE_ROWS).map(content))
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

/// Unless the table is all numbers, or is a list of words with their counts, its first column is taken for the ids.
fn made_up_names(contents: &[Content], context: &Context) -> Vec<String> {
    if contents == [Content::String, Content::Number] && context.metric == Some(Metric::Edit) {
        return vec!["text".to_owned(), "count".to_owned()];
    }
    let mut names: Vec<String> = (0..contents.len()).map(|column| format!("{}{column}", names::MADE_UP)).collect();
    if contents.len() > 1 && contents.iter().any(|content| !matches!(content, Content::Number | Content::Other)) {
        names[0] = "id".to_owned();
    }
    names
}
