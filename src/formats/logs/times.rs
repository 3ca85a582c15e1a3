//! Times as logs write them, as seconds since the Unix epoch. Without an offset they are in UTC.

use std::ops::Range;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::{DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use super::entry::Values;
use super::fields::Field;
use super::layout::Layout;
use crate::formats::numbers::{self, NumberStyle, iso_time};

/// From 1990 to 2100. A number that falls in here by some unit is taken to be in that unit.
pub(super) const PLAUSIBLE_DATES: Range<f64> = 6.3e8..4.1e9;

pub(super) const DAY: f64 = 86_400.0;
pub(super) const YEAR: f64 = 365.25 * DAY;

/// The day that spreadsheets count from, in days before the Unix epoch.
const SPREADSHEET_EPOCH: f64 = 25_569.0;

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// Each may be followed by an offset. None leaves the order of day and month in doubt.
const SPELLINGS: [&str; 19] = [
    "%Y-%m-%d %I:%M:%S%.f %p",
    "%Y/%m/%d %I:%M:%S%.f %p",
    "%Y-%m-%dT%H:%M:%S%.f",
    "%Y%m%d %H:%M:%S%.f",
    "%Y%m%d %H%M%S",
    "%a %b %d %H:%M:%S UTC %Y",
    "%a %b %d %H:%M:%S GMT %Y",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y/%m/%d %H:%M:%S%.f",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M:%S%.f",
    "%d.%m.%Y %H:%M",
    "%d/%b/%Y %H:%M:%S%.f",
    "%d-%b-%Y %H:%M:%S%.f",
    "%d %b %Y %H:%M:%S%.f",
    "%a, %d %b %Y %H:%M:%S",
    "%a %b %d %H:%M:%S%.f %Y",
    "%b %d, %Y @ %H:%M:%S%.f",
    "%Y-%m-%d:%H:%M:%S%.f",
];

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) enum TimeFormat {
    #[default]
    Any,
    /// A number, with so many to the second.
    Unit(f64),
    SpreadsheetDays,
    Pattern(String),
}

impl FromStr for TimeFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text {
            "s" => Self::Unit(1.0),
            "ms" => Self::Unit(1e3),
            "us" => Self::Unit(1e6),
            "ns" => Self::Unit(1e9),
            "days" => Self::SpreadsheetDays,
            _ if text.contains('%') => Self::Pattern(text.to_owned()),
            _ => return Err("write s, ms, us, ns, days, or a pattern like '%d/%m/%Y %H:%M:%S'"),
        })
    }
}

impl TimeFormat {
    #[inline]
    pub(in crate::formats) fn read(&self, text: &str, style: NumberStyle) -> Option<f64> {
        if let (Self::Any, Ok(seconds @ ..4_000_000_000)) = (self, text.parse::<u32>()) {
            return Some(seconds.into());
        }
        self.read_any(text, style)
    }

    fn read_any(&self, text: &str, style: NumberStyle) -> Option<f64> {
        if let Self::Pattern(pattern) = self {
            return seconds_of(&BrokenDownTime::parse(pattern, text).ok()?);
        }
        let is_date = matches!(text.as_bytes(), [_, _, b'/', ..] | [_, _, _, _, b'-', ..]);
        let number = if is_date { None } else { numbers::number(text, style, false).ok() };
        let Some(number) = number else { return spelt_time(text) };
        Some(match self {
            Self::Unit(per_second) => number / per_second,
            Self::SpreadsheetDays => (number - SPREADSHEET_EPOCH) * DAY,
            _ if number < PLAUSIBLE_DATES.end => number,
            _ => match unit_of(number) {
                Some((per_second, _)) => number / per_second,
                None => compact_time(text).unwrap_or(number),
            },
        })
    }

    /// How a time like this one is read, for people.
    pub(super) fn describe(&self, text: &str, style: NumberStyle) -> Option<&'static str> {
        let number = numbers::number(text, style, false).ok()?;
        let unit = match self {
            Self::Unit(per_second) => UNITS.into_iter().find(|unit| unit.0 == *per_second),
            Self::Any if compact_time(text).is_none() => unit_of(number),
            _ => return None,
        };
        Some(unit.map_or("seconds", |(_, name)| name))
    }
}

/// The requests in each second of a log that has no times.
pub(super) const UNTIMED_RATE: f64 = 10.0;

/// Reads the times of one log's lines.
#[derive(Default)]
pub(super) struct Clock {
    /// The time that was spelt out last, as the next line often has the same.
    spelt: String,
    seconds: Option<f64>,
    joined: String,
    untimed: u64,
}

impl Clock {
    #[inline]
    pub(super) fn read(&mut self, values: Values) -> Option<f64> {
        let Layout { time_format, style, .. } = values.layout;
        if !values.layout.has(Field::Time) {
            self.untimed += 1;
            return Some((self.untimed - 1) as f64 / UNTIMED_RATE);
        }
        let time = values.get(Field::Time)?;
        let mut text = time;
        if let Some(date) = values.get(Field::Date) {
            self.joined.clear();
            self.joined.extend([date, " ", time]);
            text = &self.joined;
        } else if time.len() < "2000-01-01T00:00:00".len() {
            let seconds = time_format.read(time, *style)?;
            return Some(if seconds < DAY && time.contains(':') {
                self.count_days(seconds)
            } else {
                seconds
            });
        }
        if self.spelt != text {
            self.spelt.replace_range(.., text);
            // A pattern may be for the time alone, beside a date that it repeats.
            let alone = || time_format.read(time, *style).filter(|_| time_of_day(time).is_none());
            self.seconds = time_format.read(text, *style).or_else(alone);
        }
        self.seconds
    }

    /// For times without dates: each goes to the day that puts it nearest to the one before.
    fn count_days(&mut self, of_day: f64) -> f64 {
        let days = self.seconds.map_or(0.0, |before| ((before - of_day) / DAY).round().max(0.0));
        self.spelt.clear();
        *self.seconds.insert(of_day + days * DAY)
    }
}

const UNITS: [(f64, &str); 3] =
    [(1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")];

fn unit_of(number: f64) -> Option<(f64, &'static str)> {
    UNITS.into_iter().find(|(per_second, _)| PLAUSIBLE_DATES.contains(&(number / per_second)))
}

/// `20250303100000`, perhaps with three more digits for the milliseconds.
fn compact_time(text: &str) -> Option<f64> {
    let (whole, millis) = text.split_at_checked(14).filter(|_| matches!(text.len(), 14 | 17))?;
    let seconds = seconds_of(&BrokenDownTime::parse("%Y%m%d%H%M%S", whole).ok()?)?;
    PLAUSIBLE_DATES.contains(&seconds).then(|| seconds + millis.parse().unwrap_or(0.0) / 1e3)
}

fn seconds_of(time: &BrokenDownTime) -> Option<f64> {
    let in_utc = |_| Offset::UTC.to_timestamp(time.to_datetime()?);
    Some(time.to_timestamp().or_else(in_utc).ok()?.as_duration().as_secs_f64())
}

/// A time in any of the usual spellings.
pub(super) fn spelt_time(text: &str) -> Option<f64> {
    let text = text.trim_matches(['[', ']']);
    common_log_time(text).or_else(|| iso_time(text)).or_else(|| rare_time(text))
}

/// `10/Oct/2000:13:55:36 -0700`, perhaps with a fraction or without the offset.
fn common_log_time(text: &str) -> Option<f64> {
    let (day, rest) = text.split_once('/')?;
    let month = MONTHS
        .iter()
        .position(|month| rest.get(..3).is_some_and(|name| name.eq_ignore_ascii_case(month)))?;
    let (fixed, rest) = rest[3..].split_at_checked("/2000:13:55:36".len())?;
    let part = |at: usize| fixed.get(at..at + 2)?.parse::<i8>().ok();
    let year = fixed.get(1..5)?.parse().ok()?;
    let (day, second) = (day.parse().ok()?, part(12)?.min(59));
    let civil = DateTime::new(year, month as i8 + 1, day, part(6)?, part(9)?, second, 0).ok()?;
    let (fraction, zone) = rest.split_once(' ').unwrap_or((rest, ""));
    let fraction: f64 = match fraction.as_bytes() {
        [] => 0.0,
        [b'.', ..] => fraction.parse().ok()?,
        _ => return None,
    };
    Some(offset(zone)?.to_timestamp(civil).ok()?.as_second() as f64 + fraction)
}

/// `+0100`, `+01:00`, `GMT+0100`, Go's `+0100 CET`, or a name of UTC. Other names are not unique.
fn offset(text: &str) -> Option<Offset> {
    let text = text.trim_start();
    let text = text.strip_prefix("GMT").or(text.strip_prefix("UTC")).unwrap_or(text);
    let text = text.trim_start().split(' ').next()?;
    if matches!(text, "" | "Z") {
        return Some(Offset::UTC);
    }
    let (sign, digits) = text.split_at_checked(1).filter(|(sign, _)| matches!(*sign, "+" | "-"))?;
    let (hours, minutes) = digits.split_at_checked(2)?;
    let [hours, minutes] = [hours, minutes.trim_start_matches(':')].map(str::parse::<u8>);
    let seconds = i32::from(hours.ok()?) * 3600 + i32::from(minutes.ok()?) * 60;
    Offset::from_seconds(if sign == "-" { -seconds } else { seconds }).ok()
}

#[cold]
fn rare_time(text: &str) -> Option<f64> {
    let dated = SPELLINGS.iter().find_map(|pattern| {
        let (time, length) = BrokenDownTime::parse_prefix(pattern, text).ok()?;
        let time = offset(text.get(length..)?)?.to_timestamp(time.to_datetime().ok()?).ok()?;
        Some(time.as_duration().as_secs_f64()).filter(|&seconds| seconds >= 0.0)
    });
    dated.or_else(|| time_of_day(text))
}

/// The seconds since midnight of `13:55:36` or `1:55:36 PM`.
pub(super) fn time_of_day(text: &str) -> Option<f64> {
    let time = match text.find(':')? {
        _ if text.ends_with(['M', 'm']) => Time::strptime("%I:%M:%S%.f %p", text),
        1 => format!("0{text}").parse::<Time>(),
        2 => text.parse(),
        _ => return None,
    };
    Some(time.ok()?.duration_since(Time::midnight()).as_secs_f64())
}

/// A time for people: a date if it is likely to be one, and else a number of seconds.
pub(crate) fn shown_time(seconds: f64) -> String {
    match Timestamp::from_second(seconds as i64) {
        Ok(time) if seconds >= PLAUSIBLE_DATES.start => time.to_string(),
        _ => format!("{seconds} s"),
    }
}

/// A length of time for people, in the largest unit that it has twice.
pub(crate) fn shown_span(seconds: f64) -> String {
    let units = [(YEAR, "years"), (DAY, "days"), (3600.0, "hours"), (60.0, "minutes")];
    let (length, unit) =
        units.into_iter().find(|(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, "seconds"));
    let number = (10.0 * seconds / length).round() / 10.0;
    format!("{number} {}", if number == 1.0 { "second" } else { unit })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(format: &TimeFormat, text: &str) -> Option<f64> {
        format.read(text, NumberStyle::PLAIN)
    }

    #[test]
    fn every_unit_and_spelling_gives_the_same_time() {
        for text in [
            "1740996000",
            "1740996000.000",
            "1740996000000",
            "1.740996e12",
            "1740996000000000",
            "1740996000000000000",
            "20250303100000",
            "2025-03-03T10:00:00Z",
            "2025-03-03T11:00:00+0100",
            "2025-03-03 10:00:00,000",
            "2025-03-03 10:00:00 UTC",
            "2025-03-03T10:00:00GMT",
            "2025-03-03 10:00:00 AM",
            "20250303 100000",
            "20250303100000000",
            "Mon, 03 Mar 2025 11:00:00 GMT +0100",
            "Mon Mar  3 10:00:00 UTC 2025",
            "2025-03-03 11:00:00.000 +0100 CET",
            "2025/03/03 10:00:00.000",
            "03/Mar/2025:05:00:00 -0500",
            "3/Mar/2025:15:30:00 +05:30",
            "[03/Mar/2025:10:00:00.000]",
            "03.03.2025 10:00",
            "Mon, 03 Mar 2025 10:00:00 GMT",
            "Mon Mar  3 10:00:00 2025",
            "Mar 3, 2025 @ 10:00:00.000",
        ] {
            assert_eq!(read(&TimeFormat::Any, text), Some(1_740_996_000.0), "{text}");
        }
    }

    #[test]
    fn a_time_that_is_in_doubt_needs_a_format() {
        for text in ["03/04/2025 10:00:00", "03/04/25 10:00:00", "2025-03-03 10:00:00 CST", "NaN"] {
            assert_eq!(read(&TimeFormat::Any, text), None, "{text}");
        }
        for (format, text, seconds) in [
            ("%m/%d/%Y %I:%M %p", "03/03/2025 10:00 AM", 1_740_996_000.0),
            ("days", "45719.5", 1_741_003_200.0),
            ("ms", "1500", 1.5),
            ("s", "1740996000000", 1.740_996e12),
        ] {
            assert_eq!(read(&format.parse().unwrap(), text), Some(seconds), "{text}");
        }
    }
}
