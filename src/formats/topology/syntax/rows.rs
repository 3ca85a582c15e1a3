//! Rows of cells, for the formats that are lists of links.

use super::lines::is_number;
use crate::formats::topology::latency::{Latency, Unit};

/// Stands for any run of white space.
pub(crate) const SPACES: char = ' ';

/// Those that a name is least likely to have come first.
pub(crate) const DELIMITERS: [char; 4] = ['\t', ';', '|', ','];

/// The trimmed cells of a line without the empty ones at its end, or none if a quote is open.
pub(crate) fn cells(line: &str, separator: char) -> Vec<String> {
    let (mut cells, mut cell, mut in_quotes) = (Vec::new(), String::new(), false);
    let mut characters = line.chars().peekable();
    while let Some(character) = characters.next() {
        let separates =
            character == separator || (separator == SPACES && character.is_whitespace());
        match character {
            '"' if in_quotes && characters.next_if_eq(&'"').is_some() => cell.push('"'),
            '"' if in_quotes || cell.trim_end().is_empty() => in_quotes = !in_quotes,
            _ if separates && !in_quotes => cells.push(std::mem::take(&mut cell).trim().to_owned()),
            other => cell.push(other),
        }
    }
    if in_quotes {
        return Vec::new();
    }
    cells.push(cell.trim().to_owned());
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    if separator == SPACES { with_units_joined(cells) } else { cells }
}

/// After a link's ends, `5 ms` and `delay (us)` are one cell each.
fn with_units_joined(words: Vec<String>) -> Vec<String> {
    let mut cells = Vec::<String>::new();
    for word in words.into_iter().filter(|word| !word.is_empty()) {
        let bare = word.trim_matches(['(', ')', '[', ']']);
        match &mut cells[..] {
            [_, _, .., last] if Unit::parse(bare).is_ok() && (bare != word || is_number(last)) => {
                *last += &format!(" {word}");
            }
            _ => cells.push(word),
        }
    }
    cells
}

/// A line without the comment at its end.
pub(crate) fn without_comment(line: &str) -> &str {
    let comment = [" # ", "\t# ", " // "].iter().filter_map(|mark| line.find(mark)).min();
    comment
        .filter(|&at| line[..at].matches('"').count().is_multiple_of(2))
        .map_or(line, |at| &line[..at])
}

/// Whether a cell is a number, with or without a unit of time.
pub(crate) fn is_measure(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c))
        && (Latency::parse(cell).is_ok() || is_number(&cell.replace(',', "")))
}
