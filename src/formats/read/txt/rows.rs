//! Lines that are rows of numbers, each perhaps after a word.

use crate::error::{Error, Result, ensure_record};
use crate::limits;
use crate::record::{Id, Item, Record};

/// More than any row of numbers may have, with room for a word that has spaces in it. No line is split any further.
const MOST_FIELDS: usize = limits::DIMENSION + 16;

/// What some lines would be as rows of numbers.
#[derive(Clone, Copy, PartialEq)]
pub struct RowShape {
    pub dimension: usize,
    /// Whether each row starts with its id.
    pub has_words: bool,
}

impl RowShape {
    /// Going by the length of the first line, and by whether any starts with a word. The lines need not fit it.
    pub fn suggested_by(lines: &[&str]) -> Self {
        let has_words = lines.iter().any(|line| starts_with_word(line));
        let fields = lines.first().map_or(0, |line| fields(line).len());
        let dimension = fields.saturating_sub(usize::from(has_words)).max(1);
        Self { dimension, has_words }
    }

    /// The shape that every line fits, if there is one.
    pub fn of_all(lines: &[&str]) -> Option<Self> {
        let shape = Self::suggested_by(lines);
        lines.iter().all(|line| shape.record(line).is_ok()).then_some(shape)
    }

    /// Among the lines that are rows of numbers. The earliest wins a tie.
    pub fn commonest(lines: &[&str]) -> Option<Self> {
        let shapes: Vec<Self> = lines.iter().filter_map(|&line| Self::of_all(&[line])).collect();
        let count = |shape: &Self| shapes.iter().filter(|&other| other == shape).count();
        shapes.iter().rev().copied().max_by_key(count)
    }

    pub fn record(self, line: &str) -> Result<Record> {
        let fields = fields(line);
        ensure_record!(fields.len() < MOST_FIELDS, "its numbers are over the limit of {}", limits::DIMENSION);

        let (word, numbers) = fields.split_at(fields.len().saturating_sub(self.dimension));
        let starts_well = if self.has_words { is_word(word) } else { word.is_empty() };
        ensure_record!(
            starts_well && numbers.len() == self.dimension,
            "it has {} fields, but a row of numbers here has {}; \
             if these lines are texts, give a metric such as jaccard",
            fields.len(),
            self.dimension + usize::from(self.has_words)
        );

        let mut values = Vec::with_capacity(numbers.len());
        for (column, field) in numbers.iter().enumerate() {
            let Ok(value) = field.parse() else {
                return Err(Error::BadRecord(format!(
                    "column {column} is {field:?}; if these lines are texts, give a metric such as jaccard"
                )));
            };
            values.push(value);
        }
        let id = self.has_words.then(|| Id::String(word.join(" ")));
        Ok(Record { id, item: Item::Vector(values), payload: None })
    }
}

/// The first line of a word2vec file: the number of rows, and their dimension.
pub struct Header {
    pub rows: u64,
    pub shape: RowShape,
}

/// The header, if the first line looks like one and the second bears it out.
pub fn word2vec_header(lines: &[&str]) -> Option<Header> {
    let [first, second, ..] = lines else { return None };
    let (rows, dimension) = first.split_once(' ')?;
    let rows = rows.parse().ok()?;
    let dimension = dimension.parse().ok()?;

    let fields = fields(second);
    let (word, numbers) = fields.split_first()?;
    // Under `2 1`, a line of two numbers is more likely the second row of a plain matrix.
    let fits = numbers.len() == dimension && (dimension > 1 || !is_number(word));
    fits.then_some(Header { rows, shape: RowShape { dimension, has_words: true } })
}

/// What is wrong, if the lines are those of a word2vec file whose header has another dimension than its rows.
pub fn word2vec_mismatch(lines: &[&str]) -> Option<String> {
    let (first, rest) = lines.split_first().filter(|(_, rest)| !rest.is_empty())?;
    let (rows, claimed) = first.split_once(' ')?;
    let claimed: usize = claimed.parse().ok().filter(|_| rows.parse::<u64>().is_ok())?;
    let found = RowShape::of_all(rest).filter(|shape| shape.has_words && shape.dimension > 1)?.dimension;
    Some(format!(
        "its header claims {claimed} dimensions, but its rows have {found}; correct the first line, or remove it"
    ))
}

fn fields(line: &str) -> Vec<&str> {
    line.split_ascii_whitespace().take(MOST_FIELDS).collect()
}

/// Words such as "nan" and "infinity" would parse as numbers.
fn is_number(field: &str) -> bool {
    field.bytes().any(|byte| byte.is_ascii_digit()) && field.parse::<f32>().is_ok()
}

/// A "nan" at the start is taken for a missing coordinate, unless other lines start with words.
fn starts_with_word(line: &str) -> bool {
    line.split_ascii_whitespace().next().is_some_and(|first| !is_number(first) && !first.eq_ignore_ascii_case("nan"))
}

/// Whether the fields before a row's numbers are its word.
fn is_word(fields: &[&str]) -> bool {
    match fields {
        [] => false,
        [_] => true,
        // A few of GloVe's words have spaces in them. If the last part is a number, the row is just too long.
        [.., last] => last.parse::<f32>().is_err(),
    }
}
