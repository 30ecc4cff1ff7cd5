//! Numbers as spreadsheets write them: with a point or a comma for the fraction, and the other between thousands.

use std::borrow::Cow;

use crate::error::{Result, ensure_record};

/// What programs write for a number that is missing.
const MISSING: [&str; 12] = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"];
/// These part thousands whatever marks the fraction: the no-break spaces of French, and the apostrophes of Swiss.
const GROUP_MARKS: [char; 4] = ['\u{A0}', '\u{202F}', '\'', '\u{2019}'];

/// How a column writes its numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Notation {
    /// As 1,234.5.
    Point,
    /// As 1.234,5.
    Comma,
    /// As either of those, so a number that they read differently is refused.
    Unknown,
    /// As 1234.5 only.
    #[default]
    Plain,
}

impl Notation {
    /// The number as a program writes it, if `text` is one in this notation.
    pub fn plain(self, text: &str) -> Option<Cow<'_, str>> {
        let text = text.trim();
        // Nearly every number is plain already, and is not copied.
        let is_plain = text.bytes().any(|byte| byte.is_ascii_digit()) && text.parse::<f32>().is_ok();
        if is_plain && !(self == Self::Comma && text.contains('.')) {
            return Some(text.into());
        }
        let mended = match self {
            Self::Point => ungrouped(text, '.', ','),
            Self::Comma => ungrouped(text, ',', '.'),
            Self::Unknown => ungrouped(text, ',', '.').or_else(|| ungrouped(text, '.', ',')),
            Self::Plain => ungrouped(text, '.', '.'),
        };
        // What cannot be thousands has a decimal point, wherever it stands.
        mended.map(Cow::Owned).or(is_plain.then_some(text.into()))
    }

    pub fn takes_decimal_comma(self) -> bool {
        matches!(self, Self::Comma | Self::Unknown)
    }

    pub fn check_is_clear(self, text: &str) -> Result<()> {
        ensure_record!(
            self != Self::Unknown || Marks::of([text].into_iter()).is_clear,
            "the mark in {text} may start a fraction or part thousands; \
             name the mark that starts a fraction with the decimal option"
        );
        Ok(())
    }

    pub fn with_mark(decimal_mark: char) -> Self {
        if decimal_mark == ',' { Self::Comma } else { Self::Point }
    }
}

pub fn is_missing(text: &str) -> bool {
    MISSING.contains(&text.trim())
}

/// Whether a person would call it a number, though it may have a unit, or be in another notation than its table's.
pub fn looks_numeric(text: &str) -> bool {
    let bare = text.trim().trim_matches(['$', '€', '£', '¥', '%', ' ', '\u{A0}']).replace(' ', "\u{A0}");
    [Notation::Point, Notation::Comma].iter().any(|notation| notation.plain(&bare).is_some())
}

/// `None` unless it is a number with this mark for its fraction, and thousands parted as they should be.
fn ungrouped(text: &str, decimal_mark: char, group_mark: char) -> Option<String> {
    let (sign, unsigned) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(unsigned) => ("-", unsigned),
        None => ("", text),
    };
    let (whole, fraction) = match unsigned.split_once(decimal_mark) {
        Some((whole, fraction)) => (whole, format!(".{fraction}")),
        None => (unsigned, String::new()),
    };

    let groups: Vec<&str> = whole.split(|mark| mark == group_mark || GROUP_MARKS.contains(&mark)).collect();
    if let [first, middle @ .., last] = &groups[..] {
        // In India, all groups but the last have two digits.
        let has_even_middle = [2, 3].iter().any(|&len| middle.iter().all(|group| group.len() == len));
        if !(1..=3).contains(&first.len()) || first.starts_with('0') || last.len() != 3 || !has_even_middle {
            return None;
        }
    }
    let plain = format!("{sign}{}{fraction}", groups.concat());
    (plain.bytes().any(|byte| byte.is_ascii_digit()) && plain.parse::<f32>().is_ok()).then_some(plain)
}

/// What some cells show of their decimal mark.
#[derive(Clone, Copy)]
pub struct Marks {
    pub has_point: bool,
    pub has_comma: bool,
    /// Whether no cell is such as 1.250, which either mark would make a number of, and not the same.
    is_clear: bool,
}

impl Marks {
    /// A column that is mostly not numbers shows nothing.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let nothing = Self { has_point: false, has_comma: false, is_clear: true };
        let mut marks = nothing;
        let mut lead_of_numbers = 0;
        for cell in cells.map(str::trim).filter(|cell| !is_missing(cell)) {
            let readings = (ungrouped(cell, '.', ','), ungrouped(cell, ',', '.'));
            lead_of_numbers += if readings == (None, None) { -1 } else { 1 };
            match readings {
                (Some(_), None) => marks.has_point = true,
                (None, Some(_)) => marks.has_comma = true,
                (by_point, by_comma) => marks.is_clear &= by_point == by_comma,
            }
        }
        if lead_of_numbers > 0 { marks } else { nothing }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_back_from_either_notation() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let whole = (random.u64(..) >> random.u32(20..64)).to_string();
            let groups: Vec<&str> =
                whole.as_bytes().rchunks(3).rev().map(|group| str::from_utf8(group).unwrap()).collect();
            let fraction = random.u32(..10_000);
            for (notation, between, mark) in
                [(Notation::Point, ",", '.'), (Notation::Comma, ".", ','), (Notation::Comma, "\u{A0}", ',')]
            {
                let grouped = groups.join(between);
                assert_eq!(notation.plain(&grouped).unwrap(), whole);
                assert_eq!(
                    notation.plain(&format!("-{grouped}{mark}{fraction}")).unwrap(),
                    format!("-{whole}.{fraction}")
                );
            }
        }
    }

    #[test]
    fn what_is_not_grouped_by_thousands_is_no_number() {
        for text in ["1,25", "01,250", "1234,567", "1,2,3", "1.2.2024", ",", "-", "nan", "1,250,00"] {
            assert_eq!(Notation::Point.plain(text), None, "{text}");
        }
        assert_eq!(Notation::Point.plain("12,50,000").unwrap(), "1250000");
        assert!(
            Notation::Unknown.check_is_clear("1,250").is_err() && Notation::Unknown.check_is_clear("0,250").is_ok()
        );
        assert_eq!(Notation::Plain.plain("1,250"), None);
    }
}
