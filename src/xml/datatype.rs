//! The XML Schema datatypes that SAML uses. Each reader gives `None` for a malformed value.

use std::time::Duration;

use ::base64::prelude::{BASE64_STANDARD, Engine};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

pub use crate::crypto::from_base64 as base64;

const DAY: u64 = 86_400;

/// Reads `xs:dateTime`. With no zone it is UTC, as SAML requires. A time past the last
/// `Timestamp`, such as the popular 9999-12-31, reads as that last one.
pub fn date_time(text: &str) -> Option<Timestamp> {
    let (date, time) = text.trim_ascii().split_once('T')?;
    let (time, zone) = time.split_at_checked(time.find(['Z', '+', '-']).unwrap_or(time.len()))?;
    let (time, nanoseconds) = split_fraction(time)?;
    let (year, month_and_day) = date.split_once('-')?;
    let year = number(year).filter(|_| year.len() >= 4)?;
    let [month, day] = pairs(month_and_day, '-')?;
    let [hour, minute, second] = pairs(time, ':')?;
    let offset = match zone.split_at_checked(1) {
        None | Some(("Z", "")) => 0,
        Some((sign @ ("+" | "-"), amount)) => {
            let [hours, minutes] = pairs(amount, ':').filter(|&[h, m]| h <= 14 && m < 60)?;
            (i32::from(hours) * 3600 + i32::from(minutes) * 60) * if sign == "-" { -1 } else { 1 }
        }
        Some(_) => return None,
    };

    let ends_the_day = (hour, minute, second, nanoseconds) == (24, 0, 0, 0);
    let hour = if ends_the_day { 0 } else { hour };
    let civil_year = i16::try_from(year.min(9999)).ok()?;
    let civil = DateTime::new(civil_year, month, day, hour, minute, second, nanoseconds).ok()?;
    let instant = Offset::from_seconds(offset).ok()?.to_timestamp(civil);
    let rest = SignedDuration::from_hours(if ends_the_day { 24 } else { 0 });
    let instant = instant.and_then(|instant| instant.checked_add(rest)).ok();
    Some(instant.filter(|_| year <= 9999).unwrap_or(Timestamp::MAX))
}

/// Reads a non-negative `xs:duration`, with months of 30 days and years of 365. Anything over 100
/// years reads as 100 years, so that it can be added to a clock reading.
pub fn duration(text: &str) -> Option<Duration> {
    let text = text.trim_ascii().strip_prefix('P').filter(|rest| !rest.is_empty())?;
    let (date, time) = match text.split_once('T') {
        Some((_, "")) => return None,
        parts => parts.unwrap_or((text, "")),
    };
    let (whole_days, "") = sum_units(date, [('Y', 365 * DAY), ('M', 30 * DAY), ('D', DAY)])? else {
        return None;
    };
    let (whole_minutes, rest) = sum_units(time, [('H', 3600), ('M', 60)])?;
    let (seconds, nanoseconds) =
        if rest.is_empty() { ("0", 0) } else { split_fraction(rest.strip_suffix('S')?)? };
    let seconds = whole_days.saturating_add(whole_minutes).saturating_add(number(seconds)?);
    let total = Duration::new(seconds, nanoseconds.unsigned_abs());
    Some(total.min(Duration::from_secs(100 * 365 * DAY)))
}

/// Writes `xs:duration`, rounded down to whole seconds.
pub fn duration_text(duration: Duration) -> String {
    format!("PT{}S", duration.as_secs())
}

pub fn boolean(text: &str) -> Option<bool> {
    match text.trim_ascii() {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Whether this is `xs:base64Binary` to the letter, padding included.
pub fn is_base64(text: &str) -> bool {
    BASE64_STANDARD.decode(text.split_ascii_whitespace().collect::<String>()).is_ok()
}

/// Adds up those of `units` that `text` starts with, in order, and gives the rest.
fn sum_units<const N: usize>(mut text: &str, units: [(char, u64); N]) -> Option<(u64, &str)> {
    let mut seconds = 0u64;
    for (unit, length) in units {
        if let Some((count, rest)) = text.split_once(unit) {
            seconds = seconds.saturating_add(number(count)?.saturating_mul(length));
            text = rest;
        }
    }
    Some((seconds, text))
}

/// Splits off a decimal fraction, as nanoseconds.
fn split_fraction(text: &str) -> Option<(&str, i32)> {
    let Some((whole, fraction)) = text.split_once('.') else { return Some((text, 0)) };
    number(fraction)?;
    Some((whole, format!("{fraction:0<9.9}").parse().ok()?))
}

/// Reads exactly `N` numbers of two digits each.
fn pairs<const N: usize>(text: &str, separator: char) -> Option<[i8; N]> {
    let pair = |part: &str| number(part).filter(|_| part.len() == 2)?.try_into().ok();
    let pairs = text.splitn(N, separator).map(pair).collect::<Option<Vec<i8>>>()?;
    pairs.try_into().ok()
}

/// Reads digits alone, saturating.
fn number(digits: &str) -> Option<u64> {
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_read_as_instants() {
        let cases = [
            (" 2030-01-02T03:04:05Z\n", "2030-01-02T03:04:05Z"),
            ("2030-01-02T03:04:05", "2030-01-02T03:04:05Z"),
            ("2030-01-02T03:04:05.5+01:30", "2030-01-02T01:34:05.5Z"),
            ("2030-01-02T03:04:05.1234567891-14:00", "2030-01-02T17:04:05.123456789Z"),
            ("2030-12-31T24:00:00Z", "2031-01-01T00:00:00Z"),
            ("9999-12-31T23:59:59.9999999Z", &Timestamp::MAX.to_string()),
            ("12030-01-01T00:00:00Z", &Timestamp::MAX.to_string()),
        ];
        for (text, expected) in cases {
            assert_eq!(date_time(text).unwrap().to_string(), expected);
        }
        let malformed = "2030-01-02 2030-02-30T00:00:00Z 30-01-02T03:04:05Z 2030-1-2T03:04:05Z \
            2030-01-02T03:04Z 2030-01-02T24:00:01Z 2030-01-02T03:04:05.Z 2030-01-02T03:04:05+15:00 \
            2030-01-02T03:04:05Zulu 2030-01-02T03:04:05+0100 -2030-01-02T03:04:05Z é";
        for text in malformed.split(' ').chain([""]) {
            assert_eq!(date_time(text), None, "{text}");
        }
    }

    #[test]
    fn durations_read_as_lengths_of_time() {
        let cases = [
            ("PT0S", 0),
            (" PT6H ", 21_600_000),
            ("P0Y0M30DT0H0M0.000S", 30 * DAY * 1000),
            ("P1Y1M1DT1H1M1.5S", (396 * DAY + 3661) * 1000 + 500),
            ("P99999999999999999999999YT99999999999999999999999.9S", 36_500 * DAY * 1000),
        ];
        for (text, milliseconds) in cases {
            assert_eq!(duration(text), Some(Duration::from_millis(milliseconds)), "{text}");
        }
        for text in "P PT P1DT -PT1H P-1D PT+1S P1H P1W P1D1Y PT1.5H PT1 PTS pt1h 3600".split(' ') {
            assert_eq!(duration(text), None, "{text}");
        }
        assert_eq!(duration_text(Duration::from_millis(90_900)), "PT90S");
    }

    #[test]
    fn booleans_have_four_spellings() {
        let read = [" true", "1", "false", "0", "TRUE", ""].map(boolean);
        assert_eq!(read, [Some(true), Some(true), Some(false), Some(false), None, None]);
    }
}
