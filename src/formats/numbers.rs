//! Numbers and times, as people and spreadsheets write them.

/// How a file writes numbers, judged from the cells whose decimal mark is unambiguous.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct NumberStyle {
    pub(super) delimiter: u8,
    pub(super) has_decimal_comma: bool,
    pub(super) has_decimal_point: bool,
}

impl NumberStyle {
    /// As programs write numbers.
    pub(super) const PLAIN: Self =
        Self { delimiter: b',', has_decimal_comma: false, has_decimal_point: true };

    pub(super) fn of(sample: &str, delimiter: u8) -> Self {
        let cells = || sample.split([char::from(delimiter), '\n', '\r']).map(str::trim);
        let shows = |mark| cells().any(|cell| is_decimal(cell, mark) && !is_grouped(cell, mark));
        Self { delimiter, has_decimal_comma: shows(','), has_decimal_point: shows('.') }
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Fault {
    NotANumber,
    /// As `1,234`, which may be just above one or above a thousand.
    Ambiguous,
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_decimal(text: &str, mark: char) -> bool {
    text.split_once(mark).is_some_and(|(whole, fraction)| is_digits(whole) && is_digits(fraction))
}

/// Whether the mark could be a thousands separator.
fn is_grouped(text: &str, mark: char) -> bool {
    text.split_once(mark).is_some_and(|(first, rest)| {
        is_digits(first)
            && first.len() <= 3
            && !first.starts_with('0')
            && rest.split(mark).all(|group| group.len() == 3 && is_digits(group))
    })
}

/// Parses a number with either decimal mark, and perhaps thousands separators. `is_count` is for
/// counts and sizes, in which `1,234` is more likely to be thousands than a fraction.
#[inline]
pub(super) fn number(text: &str, style: NumberStyle, is_count: bool) -> Result<f64, Fault> {
    if text.len() < 16 && is_digits(text) {
        return Ok(text.bytes().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')) as f64);
    }
    number_with_marks(text, style, is_count)
}

/// It is kept apart so that the common case in [`number`] is small enough to be inlined.
#[inline(never)]
fn number_with_marks(text: &str, style: NumberStyle, is_count: bool) -> Result<f64, Fault> {
    let parse = |text: &str| {
        fast_float2::parse(text).ok().filter(|n: &f64| n.is_finite()).ok_or(Fault::NotANumber)
    };
    if style.delimiter == b','
        && let Ok(number) = parse(text)
    {
        return Ok(number);
    }
    let (sign, text) =
        text.strip_prefix(['-', '\u{2212}']).map_or((1.0, text), |rest| (-1.0, rest));
    let text = text.replace(['\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'], " ");
    let Some(mark) = text.chars().rev().find(|c| matches!(c, '.' | ',')) else {
        return Ok(
            sign * parse(&if is_grouped(&text, ' ') { text.replace(' ', "") } else { text })?
        );
    };
    if is_grouped(&text, mark) {
        let (as_decimal, other) = if mark == ',' {
            (style.has_decimal_comma, style.has_decimal_point)
        } else {
            (style.has_decimal_point, style.has_decimal_comma)
        };
        // Semicolons go with decimal commas, and commas with decimal points.
        let is_usual = (mark == ',') == (style.delimiter == b';');
        if text.matches(mark).count() > 1
            || (is_count && (other || style.delimiter == b',') && !as_decimal)
        {
            return Ok(sign * parse(&text.replace(mark, ""))?);
        } else if !(as_decimal || (!other && !is_count && (is_usual || mark == '.'))) {
            return Err(Fault::Ambiguous);
        }
    }
    let (whole, fraction) = text.rsplit_once(mark).unwrap_or_default();
    let grouping = [' ', '.', ',']
        .into_iter()
        .find(|&grouping| grouping != mark && is_grouped(whole, grouping));
    Ok(sign
        * parse(&format!(
            "{}.{fraction}",
            grouping.map_or(whole.into(), |grouping| whole.replace(grouping, ""))
        ))?)
}

/// Seconds since the Unix epoch, from ISO 8601. A time without an offset is in UTC.
pub(super) fn iso_time(text: &str) -> Option<f64> {
    let civil = || {
        text.parse::<jiff::civil::DateTime>()
            .and_then(|time| jiff::tz::Offset::UTC.to_timestamp(time))
    };
    let time = text.parse::<jiff::Timestamp>().or_else(|_| civil()).ok()?;
    Some(time.as_duration().as_secs_f64())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_as_it_was_meant_or_called_ambiguous() {
        let cases = [
            ("2,5", b';', "", false, Ok(2.5)),
            ("2,5", b',', "", false, Ok(2.5)),
            ("1,234", b';', "", false, Ok(1.234)),
            ("1.234", b';', "", false, Ok(1.234)),
            ("1.234", b';', "2,5", false, Err(Fault::Ambiguous)),
            ("1,234", b'\t', "", false, Err(Fault::Ambiguous)),
            ("1,234", b'\t', "2,5", false, Ok(1.234)),
            ("1,234", b',', "", true, Ok(1234.0)),
            ("1.234", b',', "", true, Ok(1.234)),
            ("1.234", b';', "", true, Err(Fault::Ambiguous)),
            ("1.234", b';', "2,5", true, Ok(1234.0)),
            ("0,125", b'\t', "", true, Ok(0.125)),
            ("1.234.567", b';', "", true, Ok(1_234_567.0)),
            ("1\u{202f}234,5", b';', "", true, Ok(1234.5)),
            ("1,234.5", b',', "", true, Ok(1234.5)),
            ("1,5E+3", b';', "", true, Ok(1500.0)),
            ("\u{2212}3", b';', "", true, Ok(-3.0)),
            ("1 2", b',', "", true, Err(Fault::NotANumber)),
            ("1,2,3", b';', "", true, Err(Fault::NotANumber)),
            ("NaN", b',', "", true, Err(Fault::NotANumber)),
        ];
        for (text, delimiter, sample, is_count, expected) in cases {
            assert_eq!(
                number(text, NumberStyle::of(sample, delimiter), is_count),
                expected,
                "{text} beside {sample:?}"
            );
        }
    }

    #[test]
    fn iso_times_with_and_without_an_offset() {
        for text in
            ["1995-08-01T06:00:00.5Z", "1995-08-01T02:00:00,5-04:00", "1995-08-01 06:00:00.500"]
        {
            assert_eq!(iso_time(text), Some(807_256_800.5), "{text}");
        }
        assert_eq!(iso_time("01/08/1995"), None);
    }
}
