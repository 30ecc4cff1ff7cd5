//! Output for people: tables whose columns line up, and the wording of their cells.

use nearkin::{Id, Index, Item, ItemKind};
use unicode_width::UnicodeWidthStr;

use crate::cli::console::Console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::printable::printable;

/// Rows are held back, to line their columns up, until there are this many. More would delay a long listing, and
/// fewer would let its columns shift more often.
const PAGE: usize = 4096;
/// The characters shown of an item or a payload: one line of a narrow terminal.
const LONGEST_EXCERPT: usize = 80;
/// A longer cell sticks out, so that it does not make every row as long.
const WIDEST_COLUMN: usize = 200;

pub fn excerpt(text: &str) -> String {
    cut(text, LONGEST_EXCERPT)
}

fn cut(text: &str, longest: usize) -> String {
    match text.char_indices().nth(longest) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// An id without the quotes that a message would give it.
pub fn id(id: &Id) -> String {
    id.as_str().map_or_else(|| id.to_string(), str::to_owned)
}

/// The start of a record's text on one line; nothing if items are not texts.
pub fn text(index: &Index, id: &Id, longest: usize) -> Outcome<String> {
    if index.item_kind() != Some(ItemKind::Text) {
        return Ok(String::new());
    }
    let Some(Item::Text(text)) = index.get(id)?.map(|record| record.item) else { return Ok(String::new()) };
    // A word has at least one character, so this many are enough however long the text is.
    let words: Vec<_> = text.split_whitespace().take(longest).collect();
    Ok(cut(&words.join(" "), longest))
}

/// The start of an item's JSON, without the `{"kind":` and `}` around it.
pub fn item(item: &Item) -> Outcome<String> {
    let tagged =
        serde_json::to_string(item).map_err(|cause| Failure::Failed(format!("cannot show an item: {cause}")))?;
    let value = tagged.split_once(':').and_then(|(_, value)| value.strip_suffix('}'));
    Ok(excerpt(value.unwrap_or(&tagged)))
}

/// About six significant digits, and all of a whole number that an `f64` holds exactly.
pub fn distance(value: f64) -> String {
    let size = value.abs();
    if size < 1e15 && value.fract() == 0.0 {
        return format!("{value}");
    }
    if !(1e-4..1e6).contains(&size) {
        return format!("{value:.5e}");
    }
    // floor(log10) + 1 of the six digits stand before the point.
    let decimals = (5 - size.log10().floor() as i32).clamp(0, 6) as usize;
    format!("{value:.decimals$}")
}

/// "2,000".
pub fn count(number: impl TryInto<u64>) -> String {
    indicatif::HumanCount(number.try_into().unwrap_or(u64::MAX)).to_string()
}

/// "1 record", "2,000 records".
pub fn counted(number: impl TryInto<u64>, noun: &str) -> String {
    let number = count(number);
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// ", skipped 3", or nothing for none.
pub fn aside(number: u64, verb: &str) -> String {
    if number > 0 { format!(", {verb} {}", count(number)) } else { String::new() }
}

pub fn bytes(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

/// Names beside their values, leaving out those that have none, and then a blank line.
pub fn print_facts<'a>(facts: impl IntoIterator<Item = (&'a str, Option<String>)>, console: &mut Console) -> Outcome {
    let mut table = Table::new([""; 2]);
    for (name, value) in facts {
        if let Some(value) = value {
            table.row([name.to_owned(), value], console)?;
        }
    }
    table.flush(console)?;
    console.print("")
}

/// Columns that line up. One that is empty throughout the first page has no heading.
pub struct Table<const N: usize> {
    /// `None` once they have been printed.
    headings: Option<[&'static str; N]>,
    /// They only grow, so that a later page lines up with the earlier ones where it can.
    widths: [usize; N],
    rows: Vec<[String; N]>,
}

impl<const N: usize> Table<N> {
    pub fn new(headings: [&'static str; N]) -> Self {
        Self { headings: Some(headings), widths: [0; N], rows: Vec::new() }
    }

    pub fn row(&mut self, cells: [String; N], console: &mut Console) -> Outcome {
        self.rows.push(cells.map(|cell| printable(&cell)));
        if self.rows.len() < PAGE { Ok(()) } else { self.flush(console) }
    }

    pub fn flush(&mut self, console: &mut Console) -> Outcome {
        self.insert_headings();
        for row in &self.rows {
            for (width, cell) in self.widths.iter_mut().zip(row) {
                *width = cell.width().min(WIDEST_COLUMN).max(*width);
            }
        }
        for row in self.rows.drain(..) {
            let mut line = String::new();
            for (cell, width) in row.iter().zip(self.widths) {
                if width > 0 {
                    line += cell;
                    line += &" ".repeat(width.saturating_sub(cell.width()) + 2);
                }
            }
            console.print(line.trim_end())?;
        }
        Ok(())
    }

    /// Puts the headings above the first page.
    fn insert_headings(&mut self) {
        if self.rows.is_empty() {
            return;
        }
        let Some(mut headings) = self.headings.take() else { return };
        if headings == [""; N] {
            return;
        }
        for (column, heading) in headings.iter_mut().enumerate() {
            if self.rows.iter().all(|row| row[column].is_empty()) {
                *heading = "";
            }
        }
        self.rows.insert(0, headings.map(String::from));
    }
}
