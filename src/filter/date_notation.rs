//! The ways in which people write dates, other than ISO 8601.

use jiff::civil::{DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;

use super::scale::date_key;
use crate::error::{Error, Result};

/// As `strptime` has them. A year of four digits is listed as `%Y`, and must not be taken for one of two.
const DATES: [&str; 21] = [
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%Y.%m.%d",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%Y-%m-%d",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%B %d %Y",
    "%a, %d %b %Y",
    "%A, %B %d, %Y",
];
const TIMES: [&str; 6] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S %z", "%H:%M:%S GMT"];

#[derive(Clone, Copy)]
pub(crate) struct DateNotation(&'static str);

impl DateNotation {
    /// The notation that all the texts are in, or `None` if they are no dates. It refuses dates that can be read in two
    /// ways, or in no one way.
    pub fn of_all<'a, I: Iterator<Item = &'a str>>(texts: impl Fn() -> I) -> Result<Option<Self>> {
        let Some(first) = texts().next() else { return Ok(None) };
        let of_first = || DATES.map(Self).into_iter().filter(|notation| notation.read(first).is_some());
        let fitting = Vec::from_iter(of_first().filter(|notation| texts().all(|text| notation.read(text).is_some())));
        let unclear = match fitting[..] {
            [] => of_first().next().and_then(|notation| texts().find(|text| notation.read(text).is_none())),
            [one, ..] => texts().find(|text| fitting.iter().any(|other| other.read(text) != one.read(text))),
        };
        match unclear {
            None => Ok(fitting.first().copied()),
            Some(text) => Err(Error::BadOption(format!(
                "the dates do not show how {text:?} is to be read; write them with the year first, as in 2024-01-31"
            ))),
        }
    }

    /// Whether it is a date in some notation, but not in ISO 8601.
    #[cfg(feature = "formats")]
    pub fn is_other(text: &str) -> bool {
        date_key(text).is_none() && DATES.iter().any(|&notation| Self(notation).read(text).is_some())
    }

    /// The date's key on [`Scale::Date`](super::Scale::Date).
    pub fn key(self, text: &str) -> Option<Vec<u8>> {
        date_key(&self.read(text)?.to_string())
    }

    fn read(self, text: &str) -> Option<DateTime> {
        let (date, len) = BrokenDownTime::parse_prefix(self.0, text).ok()?;
        let date = date.to_date().ok().filter(|date| date.year() >= 1000)?;
        let rest = text[len..].trim_start_matches([' ', ',']);
        if rest.is_empty() {
            return Some(date.to_datetime(Time::midnight()));
        }
        let time = TIMES
            .iter()
            .filter(|_| len + rest.len() < text.len())
            .find_map(|time| BrokenDownTime::parse(time, rest).ok())?;
        let offset = time.offset().unwrap_or(jiff::tz::Offset::UTC).duration_since(jiff::tz::Offset::UTC);
        date.to_datetime(time.to_time().ok()?).checked_sub(offset).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_all(texts: &[&str]) -> Result<Option<Vec<String>>> {
        let notation = DateNotation::of_all(|| texts.iter().copied())?;
        Ok(notation.map(|notation| texts.iter().map(|text| notation.read(text).unwrap().to_string()).collect()))
    }

    #[test]
    fn one_date_settles_the_order_of_all() {
        let read = |texts: [&str; 2]| read_all(&texts).unwrap().unwrap().remove(0);
        assert_eq!(read(["01/02/2024", "12/31/2023"]), "2024-01-02T00:00:00");
        assert_eq!(read(["1/2/2024 3:05 PM", "31/12/2023"]), "2024-02-01T15:05:00");
        assert_eq!(read(["01.02.24", "03.04.23"]), "2024-02-01T00:00:00");
        assert_eq!(read(["May 5, 2020", "Jan 12, 2021"]), "2020-05-05T00:00:00");
        assert_eq!(read(["Tue, 05 May 2020 10:00:00 +0200"; 2]), "2020-05-05T08:00:00");
    }

    #[test]
    fn dates_with_two_readings_or_none_are_refused_and_other_texts_are_no_dates() {
        assert!(read_all(&["01/02/2024", "03/04/2023"]).is_err());
        assert!(read_all(&["13/02/2024", "02/13/2023"]).is_err());
        assert_eq!(read_all(&["v1.2", "v1.3"]).unwrap(), None);
    }
}
