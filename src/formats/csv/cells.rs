//! One row of a table, read and written.
//!
//! The `csv` crate cannot skip spaces before a quote, nor say whether a cell was quoted, and a
//! name can only be read back unchanged if that is known.

use std::io::{self, Write};
use std::ops::Range;

/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

pub(crate) enum Cell<'a> {
    Text(&'a str),
    Number(&'a str),
}

/// Writes a row with commas. An apostrophe keeps text from being a formula, and
/// [`without_guard`] takes it off again.
pub(crate) fn write_row<'a>(
    out: &mut dyn Write,
    cells: impl IntoIterator<Item = Cell<'a>>,
) -> io::Result<()> {
    for (number, cell) in cells.into_iter().enumerate() {
        out.write_all(if number > 0 { b"," } else { b"" })?;
        match cell {
            Cell::Number(text) => out.write_all(text.as_bytes())?,
            Cell::Text(text) => {
                let guard = if is_formula(text) { "'" } else { "" };
                if text.contains([',', ';', '\t', '"', '\n', '\r', '\0'])
                    || text.trim() != text
                    || text.starts_with(['#', '\u{feff}'])
                {
                    write!(out, "\"{guard}{}\"", text.replace('"', "\"\""))?;
                } else {
                    write!(out, "{guard}{text}")?;
                }
            }
        }
    }
    writeln!(out)
}

fn is_formula(text: &str) -> bool {
    text.trim_start_matches('\'').trim_start_matches(' ').starts_with(FORMULA_STARTS)
}

#[inline]
pub(crate) fn without_guard(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell)
}

/// Finds the trimmed cells of a line in `text`. It gives up, and returns false, at a quote.
#[inline]
pub(crate) fn split_plain(
    text: &str,
    line: Range<usize>,
    delimiter: u8,
    cells: &mut Vec<Range<usize>>,
) -> bool {
    let bytes = text.as_bytes();
    cells.clear();
    let mut start = line.start;
    let mut end_cell = |at: usize| {
        cells.push(trimmed(text, start..line.start + at));
        start = line.start + at + 1;
        bytes[line.start + at] != b'"'
    };
    // For short cells, a vectorised search takes longer to start than a loop to finish.
    let own = &bytes[line.clone()];
    let is_plain = if own.len() < 64 {
        (0..own.len()).filter(|&at| own[at] == delimiter || own[at] == b'"').all(&mut end_cell)
    } else {
        memchr::memchr2_iter(delimiter, b'"', own).all(&mut end_cell)
    };
    if !is_plain {
        return false;
    }
    let end = line.end - usize::from(line.end > start && bytes[line.end - 1] == b'\n');
    cells.push(trimmed(text, start..end));
    true
}

#[inline(always)]
fn trimmed(text: &str, Range { start, end }: Range<usize>) -> Range<usize> {
    let bytes = text.as_bytes();
    if start == end || (bytes[start].is_ascii_graphic() && bytes[end - 1].is_ascii_graphic()) {
        return start..end;
    }
    let end = start + text[start..end].trim_end().len();
    end - text[start..end].trim_start().len()..end
}

#[derive(Debug, PartialEq)]
pub(crate) enum Fault {
    /// The row goes on in the next line.
    OpenQuote,
    TextAfterQuote,
}

/// Splits a row that may have quotes. The cells are copied to `out` without them.
pub(crate) fn split_quoted(
    mut row: &str,
    delimiter: char,
    out: &mut String,
    cells: &mut Vec<Range<usize>>,
) -> Result<(), Fault> {
    out.clear();
    cells.clear();
    loop {
        let start = out.len();
        row = row.trim_start_matches(|c: char| c.is_whitespace() && c != delimiter);
        let is_quoted = row.starts_with('"');
        while let Some(inside) = row.strip_prefix('"') {
            let (part, rest) = inside.split_once('"').ok_or(Fault::OpenQuote)?;
            out.extend([part, if rest.starts_with('"') { "\"" } else { "" }]);
            row = rest;
        }
        let (bare, rest) =
            row.split_once(delimiter).map_or((row, None), |(bare, rest)| (bare, Some(rest)));
        if is_quoted && !bare.trim().is_empty() {
            return Err(Fault::TextAfterQuote);
        }
        out.push_str(bare.trim());
        cells.push(start..out.len());
        let Some(rest) = rest else { return Ok(()) };
        row = rest;
    }
}
