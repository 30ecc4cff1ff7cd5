//! The orders that a filter can compare by, each as keys whose bytes sort as the values do.
//!
//! A range of keys is all that a test of order needs, whether it is tried on one payload or looked up in a column.
//! Columns store these keys, so they are part of the format.

use std::borrow::Cow;
use std::ops::Range;

use jiff::SpanRelativeTo;
use jiff::civil::{DateTime, Time, date};
use jiff::fmt::temporal::{Pieces, SpanParser};

use super::value::{Number, Value};

/// Above every key: no string has this byte, and no number or date starts with two.
const ABOVE_ALL: [u8; 2] = [0xFF; 2];
/// A date with nanoseconds, an offset and the longest name of a zone is shorter than this.
const LONGEST_DATE: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scale {
    Number,
    /// By code point.
    Text,
    /// Strings in ISO 8601, as instants.
    Date,
    /// Strings in ISO 8601, by their length. No column holds these keys.
    Duration,
}

/// How a value must compare with a literal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Order {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
}

impl Scale {
    /// The key of the number 0.
    pub const ZERO: &[u8] = &(1u64 << 63).to_be_bytes();

    pub fn plural(self) -> &'static str {
        match self {
            Self::Number => "numbers",
            Self::Text => "texts",
            Self::Date => "dates",
            Self::Duration => "durations",
        }
    }

    /// `None` if the value has no place on this scale.
    pub(super) fn key<'a>(self, value: &'a Value) -> Option<Cow<'a, [u8]>> {
        match (self, value) {
            (Self::Number, Value::Number(number)) => Some(number_key(*number).into()),
            (Self::Text, Value::Text(text)) => Some(text.as_bytes().into()),
            (Self::Date, Value::Text(text)) => date_key(text).or_else(|| unusual_date_key(text)).map(Cow::Owned),
            (Self::Duration, Value::Text(text)) => duration_key(text).map(Cow::Owned),
            _ => None,
        }
    }
}

impl Order {
    /// The keys that compare so with this one.
    pub fn range(self, key: &[u8]) -> Range<Vec<u8>> {
        let next = || [key, &[0]].concat();
        match self {
            Self::Below => Vec::new()..key.to_vec(),
            Self::AtMost => Vec::new()..next(),
            Self::Equal => key.to_vec()..next(),
            Self::AtLeast => key.to_vec()..ABOVE_ALL.to_vec(),
            Self::Above => next()..ABOVE_ALL.to_vec(),
        }
    }
}

/// The keys of the strings that start so.
pub(super) fn starting_with(prefix: &str) -> Range<Vec<u8>> {
    prefix.as_bytes().to_vec()..[prefix.as_bytes(), &ABOVE_ALL].concat()
}

/// A double, and for an integer that no double holds, the length and the bytes of what is left over.
fn number_key(number: Number) -> Vec<u8> {
    let (floor, rest) = number.floor();
    // Doubles sort as their bits do, once the negative ones are turned round and put first.
    let bits = if floor < 0.0 { !floor.to_bits() } else { floor.to_bits() | 1 << 63 };
    let mut key = bits.to_be_bytes().to_vec();
    if rest > 0 {
        let rest = &rest.to_be_bytes()[rest.leading_zeros() as usize / 8..];
        key.push(rest.len() as u8);
        key.extend_from_slice(rest);
    }
    key
}

/// A month stands for its first day. A year beyond four digits, as databases write "infinity", lies before or after
/// every other date. The columns list neither among their dates.
fn unusual_date_key(text: &str) -> Option<Vec<u8>> {
    if text.len() == "2024-05".len() && text.as_bytes()[4] == b'-' {
        return date_key(&format!("{text}-01"));
    }
    let (year, rest) = text.strip_prefix(['+', '-'])?.split_once('-')?;
    let is_date = year.len() >= 6 && year.parse::<u32>().is_ok() && date_key(&format!("2000-{rest}")).is_some();
    is_date.then(|| vec![if text.starts_with('-') { 0 } else { 0xFE }])
}

/// A day counts as 24 hours. Months have no fixed length, so a duration with any has no key.
fn duration_key(text: &str) -> Option<Vec<u8>> {
    if !text.trim_start_matches('-').starts_with('P') {
        return None;
    }
    let span = SpanParser::new().parse_span(text).ok()?;
    Some(number_key(Number::whole(span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.as_nanos())))
}

/// The seconds since 2^39 before 1970, in five bytes; and the nanoseconds in four more, if there are any.
pub(super) fn date_key(text: &str) -> Option<Vec<u8>> {
    // Most strings are no dates, and are spared the parser.
    let has_year = text.as_bytes().get(..4).is_some_and(|year| year.iter().all(u8::is_ascii_digit));
    if !has_year || text.len() > LONGEST_DATE {
        return None;
    }
    let pieces = Pieces::parse(text).ok()?;
    let on_the_clock = DateTime::from_parts(pieces.date(), pieces.time().unwrap_or(Time::midnight()));
    let since_1970 = on_the_clock.with().subsec_nanosecond(0).build().ok()?.duration_since(date(1970, 1, 1).into());
    let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());

    let seconds = since_1970.as_secs() - i64::from(offset) + (1 << 39);
    let mut key = seconds.to_be_bytes()[3..].to_vec();
    if on_the_clock.subsec_nanosecond() > 0 {
        key.extend_from_slice(&on_the_clock.subsec_nanosecond().to_be_bytes());
    }
    Some(key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_size_sort_by_their_keys() {
        let rising =
            ["-1e999", "-9007199254740993", "-9007199254740992", "-1.5", "-1e-300", "0", "1e-300", "2", "1e999"];
        let keys = rising.map(|number| number_key(Number::parse(number).unwrap()));
        assert!(keys.is_sorted_by(|a, b| a < b) && keys[8][..] < ABOVE_ALL[..]);
    }

    #[test]
    fn dates_are_instants_whatever_their_offset() {
        let same = [
            "2024-05-01",
            "2024-05-01T00:00Z",
            "2024-05-01 02:00:00+02:00",
            "2024-04-30T14:30:00.000-0930",
            "20240501",
        ];
        assert!(same.iter().all(|text| date_key(text).is_some() && date_key(text) == date_key(same[0])));

        let rising = [
            "0000-01-01T00:00+23:00",
            "1969-12-31T23:59:59",
            "1969-12-31T23:59:59.5",
            "1970-01-01",
            "9999-12-31T23:59-23:00",
        ];
        assert!(rising.map(|text| date_key(text).unwrap()).is_sorted_by(|a, b| a < b));
        let annotated = |len| format!("2024-05-01T00:00Z[{}]", "a".repeat(len - 19));
        assert!(date_key(&annotated(LONGEST_DATE)).is_some() && date_key(&annotated(LONGEST_DATE + 1)).is_none());
        for text in ["2024", "2024-02-30", "01/05/2024", "2024-05-01 noon", "12345678", ""] {
            assert_eq!(date_key(text), None, "{text}");
        }
    }

    #[test]
    fn months_endless_dates_and_durations_have_their_order() {
        let keys = |scale: Scale, texts: &[&str]| -> Vec<Vec<u8>> {
            texts.iter().map(|&text| scale.key(&Value::Text(text.into())).unwrap().into_owned()).collect()
        };
        let dates = ["-5877641-06-25", "0001-01-01", "2024-04-30", "2024-05", "2024-05-02", "+5881580-07-11T00:00:00"];
        assert!(keys(Scale::Date, &dates).is_sorted_by(|a, b| a < b));
        assert!(keys(Scale::Duration, &["-P1D", "PT0.5S", "P0DT3H0M0S", "PT10H", "P1D"]).is_sorted_by(|a, b| a < b));
    }

    /// They are stored, so docs/format.md gives them byte by byte.
    #[test]
    fn keys_have_no_more_bytes_than_they_need() {
        assert_eq!(number_key(Number::whole(2)), [0xC0, 0, 0, 0, 0, 0, 0, 0]);
        assert_eq!(number_key(Number::whole((1 << 60) - 1))[8..], [1, 127]);
        assert_eq!(date_key("1970-01-01T00:00:01").unwrap(), [0x80, 0, 0, 0, 1]);
    }
}
