//! Reads a table row by row: finds its header and delimiter, and its columns by name.

use std::fmt::Display;
use std::ops::Range;

use tracing::warn;

use super::cells;
use super::cells::{split_plain, split_quoted, without_guard};
use crate::formats::error::quoted;
use crate::formats::input::{MAX_LINE, Text};
use crate::formats::numbers::NumberStyle;
use crate::formats::{Amount, FileError, Input, Rate, TimeFormat, numbers};
use crate::model::{RouterId, Routers, check_content_name, check_max_load};

/// Lines with text that may stand above the header.
pub(crate) const MAX_TITLE_LINES: usize = 50;

/// With no limit, a stray quote could swallow the rest of a table.
pub(crate) const MAX_ROW_LINES: usize = 100;

/// A column's name, and other headings that mean the same.
pub(crate) type Column = &'static [&'static str];

pub(crate) const TIME: Column = &["time", "timestamp", "ts"];
pub(crate) const ROUTER: Column = &["router", "node"];
pub(crate) const CONTENT: Column = &["content", "prefix", "name", "url", "uri", "path"];
pub(crate) const END_A: Column = &["a", "source", "from"];
pub(crate) const END_B: Column = &["b", "target", "to"];
pub(crate) const LATENCY: Column = &["latencyms", "latency", "delayms", "delay"];
pub(crate) const MAX_LOAD: Column = &["maxload"];

pub(crate) struct CsvReader<const N: usize> {
    pub(crate) text: Text,
    style: NumberStyle,
    header: Vec<String>,
    positions: [Option<usize>; N],
    /// The line on which the row starts, and its cells: in `unquoted` if it had quotes, and
    /// otherwise in the text's block.
    line: u64,
    cells: Vec<Range<usize>>,
    unquoted: String,
    has_quotes: bool,
}

/// A heading without its case, spaces and punctuation.
pub(crate) fn plain_heading(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The delimiter that a line such as `sep=;` declares, as Excel reads it.
pub(crate) fn declared_delimiter(line: &str) -> Option<char> {
    match line.trim_start_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', named, ..] if named.is_ascii() => {
            Some(char::from(*named))
        }
        _ => None,
    }
}

impl<const N: usize> CsvReader<N> {
    /// Opens a table that must have the first `required` of these columns, as `usage` shows.
    pub(crate) fn open(
        input: &Input,
        columns: [Column; N],
        required: usize,
        usage: &str,
    ) -> Result<Self, FileError> {
        Self::read(Text::open(input)?, columns, required, usage)
    }

    pub(crate) fn read(
        text: Text,
        columns: [Column; N],
        required: usize,
        usage: &str,
    ) -> Result<Self, FileError> {
        let mut reader = Self {
            text,
            style: NumberStyle::default(),
            header: Vec::new(),
            positions: [None; N],
            line: 0,
            cells: Vec::new(),
            unquoted: String::new(),
            has_quotes: true,
        };
        reader.find_header(columns, required, usage)?;
        Ok(reader)
    }

    /// Reads up to the first line that, with some delimiter, names all the required columns.
    fn find_header(
        &mut self,
        columns: [Column; N],
        required: usize,
        usage: &str,
    ) -> Result<(), FileError> {
        let mut delimiters = vec![',', ';', '\t', '|'];
        // For the error message, the line that came nearest to being the header: how many columns it
        // has, its number, and a column that it lacks.
        let mut nearest = None;
        let mut titles = 0;
        while titles < MAX_TITLE_LINES
            && let Some(line) = self.text.next_line()?
        {
            let line = self.text.block()[line].to_owned();
            if let Some(delimiter) = declared_delimiter(&line) {
                delimiters = vec![delimiter];
                continue;
            }
            titles += usize::from(line.contains(char::is_alphanumeric));
            for &delimiter in &delimiters {
                let Some(headings) = self.try_as_header(&line, delimiter, columns) else {
                    continue;
                };
                let Some(lacking) = self.positions[..required].iter().position(Option::is_none)
                else {
                    self.style = NumberStyle::of(self.text.ahead(), delimiter as u8);
                    return self.check_header(&headings, usage);
                };
                let found = self.positions.iter().flatten().count();
                if nearest.is_none_or(|(most, _, _)| found > most) {
                    nearest = Some((found, self.text.line, columns[lacking][0]));
                }
            }
        }
        let input = &self.text.input;
        Err(match nearest.filter(|_| titles > 0) {
            Some((_, line, lacking)) => input
                .error(Some(line), format!("no column {lacking:?}: the header should be {usage}")),
            None => input.error(None, format!("it is empty: the header should be {usage}")),
        })
    }

    /// Takes a line as the header and looks for the columns in it. Returns its plain headings, or
    /// `None` if it cannot be split at this delimiter.
    fn try_as_header(
        &mut self,
        line: &str,
        delimiter: char,
        columns: [Column; N],
    ) -> Option<Vec<String>> {
        split_quoted(line, delimiter, &mut self.unquoted, &mut self.cells).ok()?;
        self.header =
            self.cells.iter().map(|cell| self.unquoted[cell.clone()].to_owned()).collect();
        let headings: Vec<_> = self.header.iter().map(|heading| plain_heading(heading)).collect();
        self.positions = columns
            .map(|names| names.iter().find_map(|name| headings.iter().position(|h| h == name)));
        Some(headings)
    }

    /// Refuses a column that is there twice, and warns of one that may be misspelt.
    fn check_header(&self, headings: &[String], usage: &str) -> Result<(), FileError> {
        for (at, heading) in headings
            .iter()
            .enumerate()
            .filter(|(at, h)| !h.is_empty() && !self.positions.contains(&Some(*at)))
        {
            if self.positions.iter().flatten().any(|&used| headings[used] == *heading) {
                return Err(self
                    .text
                    .error(format!("the column {} is there twice", quoted(&self.header[at]))));
            }
            // It may be an optional column that is misspelt.
            if self.positions.contains(&None) && usage.contains('[') {
                warn!(
                    "{}: the column {} is ignored; the header should be {usage}",
                    self.text.input.name(),
                    quoted(&self.header[at])
                );
            }
        }
        Ok(())
    }

    /// Moves to the next row that has something in it, and says whether there is one.
    #[inline]
    pub(crate) fn advance(&mut self) -> Result<bool, FileError> {
        while let Some(line) = self.text.next_line()? {
            self.line = self.text.line;
            let is_comment = self.text.block().as_bytes()[line.clone()].starts_with(b"# ");
            self.has_quotes = !is_comment
                && !split_plain(
                    self.text.block(),
                    line.clone(),
                    self.style.delimiter,
                    &mut self.cells,
                );
            if self.has_quotes {
                self.read_quoted(line)?;
            }
            if is_comment || self.cells.iter().all(Range::is_empty) || self.repeats_header() {
                continue;
            }
            if let Some(extra) = (self.header.len()..self.cells.len())
                .map(|at| self.cell(at))
                .find(|cell| !cell.is_empty())
            {
                let delimiter = char::from(self.style.delimiter);
                return Err(self.error(format!(
                    "{} lies beyond the last column: put a cell that has {delimiter:?} in quotes",
                    quoted(extra)
                )));
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether the current row is the header again, as in files that were joined. A header such as
    /// `a,b` does not count, because that row could as well be a link.
    #[inline]
    fn repeats_header(&self) -> bool {
        self.header[0].len() > 1
            && self.cells.iter().map(Range::len).eq(self.header.iter().map(String::len))
            && self.header.iter().enumerate().all(|(at, h)| self.cell(at) == h)
    }

    /// Splits a row that has quotes, and reads further lines while a quote is open.
    fn read_quoted(&mut self, line: Range<usize>) -> Result<(), FileError> {
        let mut row = self.text.block()[line].to_owned();
        loop {
            match split_quoted(
                &row,
                self.style.delimiter.into(),
                &mut self.unquoted,
                &mut self.cells,
            ) {
                Ok(()) => return Ok(()),
                Err(cells::Fault::TextAfterQuote) => {
                    return Err(self
                        .error(format!("text follows a closing quote in {}", quoted(row.trim()))));
                }
                Err(cells::Fault::OpenQuote) => match self.text.next_raw_line()?.filter(|_| {
                    row.len() < MAX_LINE && self.text.line < self.line + MAX_ROW_LINES as u64
                }) {
                    Some(line) => row += &self.text.block()[line],
                    None => {
                        return Err(
                            self.error(format!("a quote is not closed in {}", quoted(row.trim())))
                        );
                    }
                },
            }
        }
    }

    pub(crate) fn error(&self, cause: impl Display) -> FileError {
        self.text.input.error(Some(self.line), cause)
    }

    #[inline]
    fn cell(&self, at: usize) -> &str {
        let source = if self.has_quotes { &self.unquoted } else { self.text.block() };
        self.cells.get(at).map_or("", |cell| &source[cell.clone()])
    }

    /// A cell of the current row. It is empty if the table lacks the column.
    #[inline]
    pub(crate) fn get(&self, column: usize) -> &str {
        self.positions[column].map_or("", |at| without_guard(self.cell(at)))
    }

    pub(crate) fn router(&self, column: usize, routers: &Routers) -> Result<RouterId, FileError> {
        routers.require(self.get(column)).map_err(|error| self.error(error))
    }

    pub(crate) fn content(&self, column: usize) -> Result<&str, FileError> {
        check_content_name(self.get(column))
            .map(|()| self.get(column))
            .map_err(|error| self.error(error))
    }

    fn cell_error(&self, column: usize, fault: &str) -> FileError {
        let heading = self.positions[column].map_or("", |at| &self.header[at]);
        self.error(format!("{heading} {} {fault}", quoted(self.get(column))))
    }

    #[inline]
    fn number(&self, column: usize, is_count: bool) -> Result<f64, FileError> {
        numbers::number(self.get(column), self.style, is_count).map_err(|fault| match fault {
            numbers::Fault::NotANumber => self.cell_error(column, "is not a number"),
            numbers::Fault::Ambiguous => self.cell_error(column, "could have decimals or thousands: write it without a thousands mark, or with another number of decimals"),
        })
    }

    pub(crate) fn count(&self, column: usize) -> Result<f64, FileError> {
        self.number(column, true)
    }

    /// A distance, unless the cell is empty.
    pub(crate) fn measure(&self, column: usize) -> Result<Option<f64>, FileError> {
        (!self.get(column).is_empty()).then(|| self.number(column, false)).transpose()
    }

    pub(crate) fn amount(&self, column: usize) -> Result<Amount, FileError> {
        let text = self.get(column);
        if text.ends_with(char::is_alphabetic) && text.starts_with(|c: char| c.is_ascii_digit()) {
            return text
                .parse()
                .map_err(|hint| self.cell_error(column, &format!("is no amount: {hint}")));
        }
        let number = self.count(column)?;
        (number >= 0.0 && number.fract() == 0.0)
            .then_some(Amount::Units(number as u64))
            .ok_or_else(|| self.cell_error(column, "is not a whole number of 0 or more"))
    }

    /// A limit on load, unless the cell is empty.
    pub(crate) fn rate(&self, column: usize) -> Result<Option<Rate>, FileError> {
        let text = self.get(column);
        if text.ends_with(char::is_alphabetic) {
            let fault = |hint| self.cell_error(column, &format!("is no limit: {hint}"));
            return text.parse().map(Some).map_err(fault);
        }
        let Some(units) = (!text.is_empty()).then(|| self.count(column)).transpose()? else {
            return Ok(None);
        };
        check_max_load(units).map_err(|error| self.error(error))?;
        Ok(Some(Rate::Units(units)))
    }

    /// In seconds, as a request log's time would be read.
    pub(crate) fn time(&self, column: usize) -> Result<f64, FileError> {
        let time = TimeFormat::Any.read(self.get(column), self.style);
        time.ok_or_else(|| self.cell_error(column, "is neither a Unix time nor ISO 8601"))
    }
}
