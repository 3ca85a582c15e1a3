//! Whether the values in a log's first lines bear out what their keys suggest.

use crate::formats::csv::plain_heading;
use crate::formats::logs::fields::Field;
use crate::formats::logs::readers::Reader;
use crate::formats::logs::row::{Row, Sample, mostly};
use crate::formats::logs::times::{PLAUSIBLE_DATES, time_of_day};
use crate::formats::logs::{LogOptions, values, vocabulary};
use crate::formats::numbers::NumberStyle;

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
        let seen = self.sample.of(column);
        let number = |value: &str| value.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        let time = |value: &str| self.options.time_format.read(value, self.style);
        match field {
            _ if seen.is_empty() => !matches!(field, Field::Time),
            Field::Time => {
                let is_dated =
                    |value: &str| time(value).is_some_and(|t| t >= PLAUSIBLE_DATES.start);
                let is_of_day = |value: &str| time_of_day(value).is_some();
                mostly(seen, |value| is_dated(value) || is_of_day(value))
                    || (self.is_rising(seen)
                        && plain_heading(key) != "requesttime"
                        && !self.has_date())
            }
            Field::Method => {
                plain_heading(key) == "method"
                    && seen.iter().all(|v| !v.contains(char::is_lowercase))
                    || seen.iter().any(|value| values::is_method(value))
            }
            Field::Request => {
                mostly(seen, |value| !values::is_method(value))
                    && seen.iter().any(|value| value.contains(['/', ' ', '\\']))
            }
            Field::Status => {
                mostly(seen, |value| values::status(value).is_some())
                    && seen.iter().any(|value| values::status(value) > Some(0))
            }
            Field::Bytes | Field::Size => mostly(seen, number),
            Field::Range => mostly(seen, |value| values::byte_range(value).is_some()),
            // A bare `host` may be the client, or the machine that logs.
            Field::Host if plain_heading(key) == "host" => {
                seen.iter().any(|value| values::is_domain(value))
            }
            _ => true,
        }
    }

    /// Whether these could be the times of a trace, and not durations.
    fn is_rising(&self, seen: &[String]) -> bool {
        let times: Vec<_> = seen
            .iter()
            .filter_map(|value| self.options.time_format.read(value, self.style))
            .collect();
        let falls = times.windows(2).filter(|two| two[1] < two[0]).count();
        2 * times.len() > seen.len() && 4 * falls <= times.len()
    }

    /// Whether any column has what is surely a point in time.
    fn has_date(&self) -> bool {
        self.row.keys().enumerate().any(|(column, key)| {
            let is_time = |(field, _): &(Field, _)| matches!(field, Field::Time | Field::Date);
            let is_dated = |value: &str| {
                let time = self.options.time_format.read(value, self.style);
                time.is_some_and(|time| time >= PLAUSIBLE_DATES.start && time % 86_400.0 != 0.0)
            };
            vocabulary::meanings(key).iter().any(is_time)
                && mostly(self.sample.of(column), is_dated)
        })
    }
}
