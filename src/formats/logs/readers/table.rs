//! A table with a header, as spreadsheets, databases and libCacheSim's data sets have it.

use std::ops::Range;

use super::words::Words;
use super::{Line, Reader};
use crate::formats::csv::{
    Fault, MAX_TITLE_LINES, declared_delimiter, plain_heading, split_plain, split_quoted,
    without_guard,
};
use crate::formats::error::quoted;
use crate::formats::logs::fields::{Field, NamedField};
use crate::formats::logs::row::{MAX_KEYS, Row};
use crate::formats::logs::vocabulary;
use crate::formats::numbers::NumberStyle;

pub(super) const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];

/// Splits lines at a delimiter. A space stands for any run of blanks.
#[derive(Default)]
pub(super) struct Splitter {
    pub(super) delimiter: u8,
    cells: Vec<Range<usize>>,
    unquoted: String,
}

impl Splitter {
    pub(super) fn at(delimiter: u8) -> Self {
        Self { delimiter, ..Self::default() }
    }

    #[inline]
    pub(super) fn split<'a>(
        &'a mut self,
        line: &'a str,
    ) -> Result<impl ExactSizeIterator<Item = &'a str> + Clone, Fault> {
        let mut source = line;
        if self.delimiter == b' ' {
            self.cells.clear();
            self.cells.extend(Words(line).map(|word| {
                let start = word.as_ptr().addr() - line.as_ptr().addr();
                start..start + word.len()
            }));
        } else if !split_plain(line, 0..line.len(), self.delimiter, &mut self.cells) {
            split_quoted(line, self.delimiter.into(), &mut self.unquoted, &mut self.cells)?;
            source = &self.unquoted;
        }
        Ok(self.cells.iter().map(move |cell| &source[cell.clone()]))
    }
}

pub(super) struct Table {
    splitter: Splitter,
    header: Vec<String>,
    /// The header, with a name of its own for each column.
    keys: Vec<String>,
    style: NumberStyle,
}

impl Table {
    /// Finds the line, of the first `above`, that has the most headings of fields. Returns the table
    /// that starts there, and the number of lines before its first row.
    pub(super) fn find(
        lines: &[&str],
        above: usize,
        named: &[NamedField],
    ) -> Option<(Self, usize)> {
        let mut delimiters = DELIMITERS.to_vec();
        let (mut best, mut most, mut titles) = (None, 0, 0);
        for (number, line) in lines[..above].iter().enumerate() {
            if let Some(declared) = declared_delimiter(line) {
                delimiters = vec![declared as u8];
                continue;
            }
            titles += usize::from(line.contains(char::is_alphanumeric));
            if titles > MAX_TITLE_LINES {
                break;
            }
            for &delimiter in &delimiters {
                let rows = &lines[number + 1..];
                let Some(table) = Self::with_header(line, delimiter, rows) else { continue };
                let known = table.known_headings(named);
                if known > most && table.is_likely(known, rows) {
                    (best, most) = (Some((table, number + 1)), known);
                }
            }
        }
        best
    }

    fn with_header(line: &str, delimiter: u8, rows: &[&str]) -> Option<Self> {
        let mut splitter = Splitter::at(delimiter);
        let line = line.trim_start_matches('#');
        let header: Vec<_> = splitter.split(line).ok()?.map(str::to_owned).collect();
        let is_value = |cell: &String| cell.parse::<f64>().is_ok() || cell.starts_with('/');
        // Words of prose, or the cells of a header with another delimiter.
        let is_no_word = |cell: &String| {
            cell.starts_with(|c: char| c.is_ascii_digit()) || cell.contains([',', ';', '|'])
        };
        if header.len() > MAX_KEYS
            || header.iter().any(is_value)
            || (delimiter == b' ' && header.iter().any(is_no_word))
        {
            return None;
        }
        let mut keys = header.clone();
        for at in 0..keys.len() {
            if keys[at].is_empty() || keys[..at].contains(&keys[at]) {
                let names = (at + 1..).map(|number| format!("column{number}"));
                keys[at] = names.take(keys.len() + 1).find(|name| !keys.contains(name))?;
            }
        }
        let style = NumberStyle::of(&rows.concat(), delimiter);
        Some(Self { splitter, keys, header, style })
    }

    fn known_headings(&self, named: &[NamedField]) -> usize {
        let is_known = |key: &&String| {
            !vocabulary::meanings(key).is_empty()
                || named.iter().any(|named| named.is(key, usize::MAX - 1))
        };
        self.keys.iter().filter(is_known).count()
    }

    /// A title or a remark may have a known word or two, but not the rows to go with them.
    fn is_likely(&self, known: usize, rows: &[&str]) -> bool {
        let mut splitter = Splitter::at(self.splitter.delimiter);
        let mut rows = rows.iter().filter(|row| !row.trim().is_empty()).take(5).peekable();
        let is_spaced = self.splitter.delimiter == b' ';
        let is_as_wide =
            |row: &&str| splitter.split(row).is_ok_and(|cells| cells.len() == self.header.len());
        (known == self.header.len() && (!is_spaced || rows.peek().is_none()))
            || (known > 1 && !is_spaced)
            || (rows.any(is_as_wide) && (known > 1 || !is_spaced))
    }

    fn has(&self, headings: &[&str]) -> Option<&String> {
        self.header.iter().find(|heading| headings.contains(&&*plain_heading(heading)))
    }

    /// Says why this table is no log, if it is none.
    pub(super) fn check(&self) -> Result<(), String> {
        let means = |heading: &String, fields: &[Field]| {
            vocabulary::meanings(heading).iter().any(|(field, _)| fields.contains(field))
        };
        let plain: Vec<_> = self.header.iter().map(|heading| plain_heading(heading)).collect();
        let twice =
            self.header.iter().enumerate().find(|(at, heading)| {
                plain[..*at].contains(&plain[*at]) && means(heading, Field::ALL)
            });
        if let Some((_, heading)) = twice {
            return Err(format!("the column {} is there twice", quoted(heading)));
        }
        if self.header.iter().any(|heading| means(heading, &[Field::Time, Field::Date])) {
            Ok(())
        } else if self.has(&COUNTS).is_some() {
            Err("it has counts, not single requests: give it as --demand".into())
        } else if self.has(&["origin"]).is_some() {
            Err("it looks like a catalog, not a request log".into())
        } else {
            Ok(())
        }
    }
}

const COUNTS: [&str; 3] = ["count", "requests", "hits"];

impl Reader for Table {
    fn name(&self) -> String {
        "a table with a header".into()
    }

    #[inline]
    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        if line.starts_with("# ") {
            return Line::Comment;
        }
        let cells = match self.splitter.split(line) {
            Ok(cells) => cells,
            Err(Fault::OpenQuote) => return Line::Unfinished,
            Err(Fault::TextAfterQuote) => return Line::Stray,
        };
        // Files that were joined have their header again.
        let is_number = line.as_bytes().first().is_some_and(u8::is_ascii_digit);
        if !is_number && (cells.clone().all(str::is_empty) || cells.clone().eq(&self.header)) {
            return Line::Comment;
        }
        let mut beyond = cells.clone().skip(self.keys.len());
        if cells.len() > self.keys.len() && beyond.any(|cell| !cell.is_empty()) {
            return Line::Stray;
        }
        let is_short = cells.len() < self.keys.len();
        self.keys
            .iter()
            .zip(cells)
            .for_each(|(key, cell)| row.put_in_order(key, without_guard(cell)));
        if is_short { Line::Short } else { Line::Fields }
    }

    fn number_style(&self) -> NumberStyle {
        self.style
    }

    fn doubt(&self) -> Option<String> {
        let counts = self.has(&COUNTS)?;
        Some(format!("the column {} is ignored: each row is one request", quoted(counts)))
    }
}
