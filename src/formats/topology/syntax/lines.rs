//! Files with one node or link a line.

use crate::formats::error::quoted;
use crate::formats::input::Text;
use crate::formats::topology::format::{Fault, fault};
use crate::formats::topology::latency::Latency;

/// A trimmed line that is neither empty nor a comment.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    pub(crate) number: Option<u64>,
    pub(crate) text: &'a str,
}

impl Line<'_> {
    pub(crate) fn malformed<T>(self, form: &str) -> Result<T, Fault> {
        fault(self.number, format!("{} should have the form `{form}`", quoted(self.text)))
    }

    pub(crate) fn latency(self, word: &str) -> Result<Latency, Fault> {
        Latency::parse(word).or_else(|cause| fault(self.number, cause))
    }
}

pub(crate) fn for_each_line(
    mut text: Text,
    mut read: impl FnMut(Line) -> Result<(), Fault>,
) -> Result<(), Fault> {
    while let Some(range) = text.next_line()? {
        let line = text.block()[range].trim();
        if has_content(line) {
            read(Line { number: Some(text.line), text: line })?;
        }
    }
    Ok(())
}

/// Whether a trimmed line is neither empty nor a comment. A `%` before a letter or a digit may
/// start a name.
pub(crate) fn has_content(line: &str) -> bool {
    let is_comment = line.starts_with(['#', ';'])
        || line.starts_with("//")
        || line.strip_prefix('%').is_some_and(|rest| !rest.starts_with(char::is_alphanumeric));
    !line.is_empty() && !is_comment
}

/// The words of a line, up to a comment at its end.
pub(crate) fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().take_while(|word| !matches!(*word, "#" | "//")).collect()
}

pub(crate) fn is_number(word: &str) -> bool {
    word.parse::<f64>().is_ok_and(f64::is_finite)
}

/// The words of a line as whole numbers, if there are exactly `N` and all are.
pub(crate) fn whole_numbers<const N: usize>(line: &str) -> Option<[usize; N]> {
    let numbers: Option<Vec<_>> = words(line).iter().map(|word| word.parse().ok()).collect();
    numbers?.try_into().ok()
}
