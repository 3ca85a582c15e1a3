//! Whether the values in a log's first lines bear out what their keys suggest.

use std::collections::HashSet;

use crate::formats::csv::plain_heading;
use crate::formats::logs::fields::Field;
use crate::formats::logs::readers::Reader;
use crate::formats::logs::row::{Row, Sample, mostly};
use crate::formats::logs::times::{DAY, PLAUSIBLE_DATES, time_of_day};
use crate::formats::logs::{LogOptions, values, vocabulary};
use crate::formats::numbers::{NumberStyle, is_digits};

/// What a layout is chosen by.
pub(in crate::formats::logs) struct Evidence<'a> {
    pub(super) row: &'a Row,
    pub(super) sample: &'a Sample,
    pub(super) style: NumberStyle,
    pub(super) may_be_of_a_proxy: bool,
    pub(super) options: &'a LogOptions,
}

impl<'a> Evidence<'a> {
    pub(in crate::formats::logs) fn of(
        reader: &dyn Reader,
        row: &'a Row,
        sample: &'a Sample,
        options: &'a LogOptions,
    ) -> Self {
        let (style, may_be_of_a_proxy) = (reader.number_style(), reader.may_be_of_a_proxy());
        Self { row, sample, style, may_be_of_a_proxy, options }
    }

    /// Whether a column's values are what a field's would be. Many keys have several meanings.
    pub(super) fn fits(&self, field: Field, key: &str, column: usize) -> bool {
        let (seen, key) = (self.sample.of(column), plain_heading(key));
        let any = |test: &dyn Fn(&str) -> bool| seen.iter().any(|value| test(value));
        match field {
            _ if seen.is_empty() => !matches!(field, Field::Time),
            Field::Time => {
                self.is_dated(column) || self.is_of_day(column) || self.is_of_a_trace(&key, column)
            }
            Field::Method if key == "method" && !any(&|v| v.contains(char::is_lowercase)) => true,
            Field::Method => any(&values::is_method),
            Field::Request => any(&values::is_request_line) || mostly(seen, values::is_path),
            Field::Query if matches!(&*key, "query" | "args") => any(&|v| v.contains(['=', '?'])),
            Field::Status if key.contains("status") || key.ends_with("responsecode") => {
                mostly(seen, |value| values::status(value).is_some())
                    && any(&|value| values::status(value) > Some(0))
            }
            Field::Status => values::are_statuses(seen),
            Field::Bytes | Field::Size => {
                mostly(seen, |value| value.starts_with(|c: char| c.is_ascii_digit() || c == '-'))
            }
            Field::Range if key == "range" && !any(&|value| value.contains('-')) => false,
            Field::Range => mostly(seen, |v| v == "-1" || values::byte_range(v).is_some()),
            // A bare `host` may be the client, or the machine that logs.
            Field::Host if key == "host" && self.has_addresses(column) => {
                self.has_key_for(Field::Client)
            }
            Field::Host if key == "host" => {
                any(&|v| values::is_domain(v) || v.starts_with("localhost"))
            }
            _ => true,
        }
    }

    /// Whether a column's values show it to be a field, whatever its key.
    pub(super) fn shows(&self, field: Field, key: &str, column: usize) -> bool {
        let seen = self.sample.of(column);
        match field {
            Field::Time => {
                self.is_dated(column) && (!self.is_numeric(column) || is_about_time(key))
            }
            Field::Client => !vocabulary::is_of_a_server(key) && self.has_addresses(column),
            Field::Method => {
                mostly(seen, |v| values::is_method(v) && !v.contains(char::is_lowercase))
            }
            Field::Request => mostly(seen, values::is_request_line),
            Field::Path => mostly(seen, |value| value.starts_with('/')),
            Field::Status => values::are_statuses(seen),
            _ => false,
        }
    }

    fn time(&self, value: &str) -> Option<f64> {
        self.options.time_format.read(value, self.style)
    }

    /// Whether these are addresses, or many host names with addresses among them as in old logs.
    fn has_addresses(&self, column: usize) -> bool {
        let (seen, is_address) =
            (self.sample.of(column), |value: &str| values::address(value).is_some());
        let are_many = || seen.iter().collect::<HashSet<_>>().len() > 10;
        mostly(seen, is_address) || (seen.iter().any(|value| is_address(value)) && are_many())
    }

    fn has_key_for(&self, field: Field) -> bool {
        self.row.keys().any(|key| vocabulary::meanings(key).iter().any(|found| found.0 == field))
    }

    pub(super) fn is_numeric(&self, column: usize) -> bool {
        mostly(self.sample.of(column), |value| value.parse::<f64>().is_ok())
    }

    pub(super) fn is_dated(&self, column: usize) -> bool {
        mostly(self.sample.of(column), |v| self.time(v).is_some_and(|t| t >= PLAUSIBLE_DATES.start))
    }

    /// Whether these are like `13:55:36`, or like `135536` beside a date like `20250303`.
    pub(super) fn is_of_day(&self, column: usize) -> bool {
        let has_digits = |column, length| {
            mostly(self.sample.of(column), |value| value.len() == length && is_digits(value))
        };
        let is_compact_date = |(at, key)| plain_heading(key) == "date" && has_digits(at, 8);
        mostly(self.sample.of(column), |value| time_of_day(value).is_some())
            || (has_digits(column, 6) && self.row.keys().enumerate().any(is_compact_date))
    }

    /// Whether small numbers are times that count from the start of a trace, and not durations.
    fn is_of_a_trace(&self, key: &str, column: usize) -> bool {
        let seen = self.sample.of(column);
        let times: Vec<_> = seen.iter().filter_map(|value| self.time(value)).collect();
        let falls = times.windows(2).filter(|two| two[1] < two[0]).count();
        let is_rising = 2 * times.len() > seen.len() && 4 * falls <= times.len();
        let has_hours = |(column, key)| {
            let is_midnight = |value: &str| self.time(value).is_some_and(|t| t % DAY == 0.0);
            self.shows(Field::Time, key, column) && !mostly(self.sample.of(column), is_midnight)
        };
        // In the product's own table, the time is what its heading says.
        is_rising
            && key != "requesttime"
            && (self.has_key_for(Field::Router) || !self.row.keys().enumerate().any(has_hours))
    }
}

/// Large numbers under other keys may be ids or sizes.
fn is_about_time(key: &str) -> bool {
    let key = plain_heading(key);
    ["time", "date", "unix", "epoch", "milli", "micro", "nano"]
        .iter()
        .any(|word| key.contains(word))
        || key.starts_with("ts")
        || key.ends_with("at")
        || vocabulary::meanings(&key).iter().any(|found| found.0 == Field::Time)
}
