//! Dates, times and durations in ISO 8601, with the digits that Python's `isoformat` gives them.

use jiff::SignedDuration;
use jiff::civil::{self, Date};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_MINUTE: i128 = 60 * NANOS_PER_SECOND;
const NANOS_PER_HOUR: i128 = 60 * NANOS_PER_MINUTE;
pub const NANOS_PER_DAY: i128 = 24 * NANOS_PER_HOUR;

const EPOCH: Date = civil::date(1970, 1, 1);
/// The Gregorian calendar repeats itself after 400 years, which are this many days.
const DAYS_PER_CYCLE: i64 = 146_097;

/// Any date can be written, also those that databases keep for "infinity".
pub fn date(days_since_1970: i64) -> String {
    let within_cycle = SignedDuration::from_hours(24 * days_since_1970.rem_euclid(DAYS_PER_CYCLE));
    let date = EPOCH.saturating_add(within_cycle);
    let year = i64::from(date.year()) + 400 * days_since_1970.div_euclid(DAYS_PER_CYCLE);
    // A year outside four digits has a sign and at least six.
    let year = if (0..=9999).contains(&year) { format!("{year:04}") } else { format!("{year:+07}") };
    format!("{year}-{:02}-{:02}", date.month(), date.day())
}

pub fn time(nanos_since_midnight: i128) -> String {
    let time = civil::Time::midnight().saturating_add(SignedDuration::from_nanos(nanos_since_midnight as i64));
    let digits = match time.subsec_nanosecond() {
        0 => 0,
        nanos if nanos % 1000 == 0 => 6,
        _ => 9,
    };
    format!("{time:.digits$}")
}

pub fn date_time(nanos_since_1970: i128) -> String {
    let days = nanos_since_1970.div_euclid(NANOS_PER_DAY) as i64;
    format!("{}T{}", date(days), time(nanos_since_1970.rem_euclid(NANOS_PER_DAY)))
}

/// With every unit from days to seconds, as pandas writes it.
pub fn duration(nanos: i128) -> String {
    let sign = if nanos < 0 { "-" } else { "" };
    let nanos = nanos.saturating_abs();
    let days = nanos / NANOS_PER_DAY;
    let hours = nanos / NANOS_PER_HOUR % 24;
    let minutes = nanos / NANOS_PER_MINUTE % 60;
    let seconds = format!("{}.{:09}", nanos / NANOS_PER_SECOND % 60, nanos % NANOS_PER_SECOND);
    let seconds = seconds.trim_end_matches('0').trim_end_matches('.');
    format!("{sign}P{days}DT{hours}H{minutes}M{seconds}S")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_agree_with_a_calendar_that_counts_every_day() {
        let mut expected = civil::date(0, 1, 1);
        let mut days = expected.duration_since(EPOCH).as_hours() / 24;
        while let Ok(next) = expected.checked_add(SignedDuration::from_hours(24 * 37)) {
            assert_eq!(date(days), expected.to_string());
            expected = next;
            days += 37;
        }
    }

    #[test]
    fn the_ends_of_each_range_can_be_written() {
        assert_eq!(date_time(-1), "1969-12-31T23:59:59.999999999");
        assert_eq!(date_time(253_402_300_799_500_000_000), "9999-12-31T23:59:59.500000");
        assert_eq!(date(i32::MAX.into()), "+5881580-07-11");
        assert_eq!(duration(0), "P0DT0H0M0S");
        assert_eq!(duration(-(NANOS_PER_DAY + 90_500_000_000)), "-P1DT0H1M30.5S");
    }
}
