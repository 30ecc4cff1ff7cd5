//! Whether a table has a header, and what stands above it. A row that could as well be data is not taken for one.

use super::dialect::usual_width;
use crate::formats::context::Context;
use crate::formats::table::{Content, SAMPLE_ROWS, cell, names};
use crate::metric::Metric;

/// A column's name may be a phrase, such as "price per unit sold". A cell with more words is a text.
const MOST_WORDS_IN_NAME: usize = 4;

/// In a table of one column, its name is looked for in so many rows. That allows a few titles.
const HEADER_SEARCH_ROWS: usize = 5;

/// What the name of a column of strings often ends in.
const COMMON_NAMES: [&str; 24] = [
    "address",
    "answer",
    "body",
    "caption",
    "city",
    "comment",
    "company",
    "content",
    "description",
    "document",
    "email",
    "fingerprint",
    "hash",
    "label",
    "message",
    "name",
    "passage",
    "prompt",
    "query",
    "question",
    "sentence",
    "title",
    "url",
    "word",
];

/// The first rows that are not blank, so each has a cell at least.
#[derive(Default)]
pub struct Sample {
    pub rows: Vec<Vec<String>>,
    /// For each, whether an empty line comes before it.
    pub follows_gap: Vec<bool>,
    /// Whether the first starts with a quote.
    pub is_quoted: bool,
}

impl Sample {
    pub fn cells(&self, first_row: usize, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().skip(first_row).filter_map(move |row| row.get(column)).map(String::as_str)
    }

    fn content(&self, first_row: usize, column: usize) -> Content {
        Content::commonest(self.cells(first_row, column).take(SAMPLE_ROWS).map(cell::content))
    }
}

#[derive(Default)]
pub struct Header {
    pub names: Vec<String>,
    pub rows_before_data: usize,
    pub has_guessed_ids: bool,
}

impl Header {
    pub fn of(sample: &Sample, context: &Context) -> Result<Self, String> {
        let rows = &sample.rows;
        let (_, width) = usual_width(rows);
        // R gives the column of its row labels no name.
        if sample.is_quoted && rows.len() > 1 && rows[1..].iter().all(|row| row.len() == rows[0].len() + 1) {
            return Self::named([String::new()].iter().chain(&rows[0]), 1);
        }
        let is_remark =
            |row: &&Vec<String>| row[0].starts_with("sep=") || (row[0].starts_with('#') && row.len() != width);
        let remarks = rows.iter().take_while(is_remark).count();
        if remarks == rows.len() {
            return Ok(Self { rows_before_data: remarks, ..Self::default() });
        }
        let first = remarks + count_titles(sample, remarks, width, context)?;
        let has_header = context.has_header.map_or_else(|| is_header(sample, first, context), Ok)?;

        // Spreadsheets add empty columns at the right.
        let last_used = (0..rows[first].len()).rfind(|&column| sample.cells(first, column).any(is_filled));
        let width = last_used.map_or(0, |last| last + 1);
        if !has_header {
            return Ok(Self::made_up(sample, remarks, width, context));
        }
        if first > 0 {
            context.tell_once(&format!("passing over what stands above the table: {:?}", rows[0][0]));
        }
        Self::named(rows[first][..width].iter(), first + 1)
    }

    fn named<'a>(cells: impl Iterator<Item = &'a String>, rows_before_data: usize) -> Result<Self, String> {
        let names = Vec::from_iter(cells.map(|name| name.trim().to_owned()));
        names::check_distinct(names.iter().map(String::as_str))?;
        Ok(Self { names, rows_before_data, has_guessed_ids: false })
    }

    /// The first column is taken for the ids if its cells differ, and it could not be the item or a part of it.
    fn made_up(sample: &Sample, first: usize, width: usize, context: &Context) -> Self {
        let contents = Vec::from_iter((0..width).map(|column| sample.content(first, column)));
        let mut names = Vec::from_iter((0..width).map(|column| format!("{}{column}", names::MADE_UP)));
        let mut has_guessed_ids = false;
        if contents == [Content::String, Content::Number] && context.metric == Some(Metric::Edit) {
            names = vec!["text".to_owned(), "count".to_owned()];
        } else if let [own, others @ ..] = &contents[..]
            && !others.is_empty()
            && names::check_distinct(sample.cells(first, 0)).is_ok()
        {
            let are_numbers = others.iter().all(|content| matches!(content, Content::Number | Content::Other));
            has_guessed_ids = match own {
                Content::Number => !are_numbers && sample.cells(first, 0).all(|it| cell::integer(it).is_some()),
                Content::String => {
                    sample.cells(first, 0).all(|it| words(it) == 1) || !others.contains(&Content::String)
                }
                _ => false,
            };
        }
        if has_guessed_ids {
            names[0] = "id".to_owned();
        }
        Self { names, rows_before_data: first, has_guessed_ids }
    }
}

/// The rows from `first` on that may be titles: those that have only their first cell filled where the table has
/// several. In a table of one column, they are those above an empty line and a name of the item.
fn count_titles(sample: &Sample, first: usize, width: usize, context: &Context) -> Result<usize, String> {
    let rows = &sample.rows[first..];
    let names_item = |row: &Vec<String>| row.iter().any(|name| names::names_item(name, context));
    if width > 1 {
        let is_title = |row: &&Vec<String>| !row[1..].iter().any(|cell| is_filled(cell)) && !names_item(row);
        return Ok(rows.iter().take_while(is_title).count() % rows.len());
    }
    match rows.iter().take(HEADER_SEARCH_ROWS).position(names_item).filter(|_| context.has_header != Some(false)) {
        Some(titles) if titles == 0 || sample.follows_gap[first + titles] || context.has_header.is_some() => Ok(titles),
        Some(titles) if !is_sought(&rows[0][0], context) && !is_common(&rows[0][0]) => Err(unclear(&rows[titles])),
        _ => Ok(0),
    }
}

fn is_header(sample: &Sample, first: usize, context: &Context) -> Result<bool, String> {
    let filled = Vec::from_iter(sample.rows[first].iter().map(|it| it.trim()).enumerate().filter(|it| is_filled(it.1)));
    let is_word = |text: &str| cell::content(text) == Content::String && words(text) <= MOST_WORDS_IN_NAME;
    let recurs = |&(column, text): &(usize, &str)| sample.cells(first + 1, column).any(|below| below.trim() == text);
    let unique_words = || filled.iter().filter(|it| is_word(it.1) && !recurs(it));

    // pandas numbers the columns that have no names. A single 0 is as likely the first id.
    let others = Vec::from_iter(filled.iter().filter(|it| !is_word(it.1)));
    let counts_columns = others.len() > 1 && (0..).zip(&others).all(|(place, it)| it.1 == place.to_string());
    let heads_other_content = unique_words()
        .any(|&(column, _)| !matches!(sample.content(first + 1, column), Content::String | Content::Other));
    // Among numbers, a cell that says "text" is more likely a kind of record.
    let has_only_names = others.iter().all(|it| matches!(cell::content(it.1), Content::Boolean | Content::Other));
    let has_usual_name = filled.iter().any(|it| names::names_item(it.1, context) || is_common(it.1));
    if counts_columns
        || heads_other_content
        || filled.iter().any(|it| is_word(it.1) && is_sought(it.1, context))
        || (has_only_names && has_usual_name)
    {
        return Ok(true);
    }
    // A phrase that stands alone is more likely the first of a column of texts.
    let is_data = !has_only_names || filled.iter().any(recurs) || matches!(filled[..], [(_, it)] if words(it) > 1);
    if is_data { Ok(false) } else { Err(unclear(&sample.rows[first])) }
}

fn unclear(row: &[String]) -> String {
    format!("the row {} may be its header or a record; say which with the header option", names::list(row))
}

/// Whether it is the id's usual name, or one that the user or the earlier records have given.
fn is_sought(name: &str, context: &Context) -> bool {
    let given = context.field.iter().flat_map(|names| names.split(',')).chain(context.id_field.as_deref());
    let earlier = context.known_fields().and_then(|known| known.item.into_iter().next());
    given.chain(earlier.as_deref()).chain(names::ID_NAMES).any(|sought| names::is_named(name, sought))
}

fn is_common(name: &str) -> bool {
    let last_word = name.trim().rsplit([' ', '_']).next().unwrap_or_default();
    let singular = last_word.strip_suffix('s').unwrap_or(last_word);
    words(name) <= 2
        && COMMON_NAMES.iter().any(|common| [last_word, singular].iter().any(|it| names::is_named(it, common)))
}

fn words(text: &str) -> usize {
    text.split_whitespace().count()
}

fn is_filled(cell: &str) -> bool {
    !cell.trim().is_empty()
}
