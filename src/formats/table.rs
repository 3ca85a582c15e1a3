//! Reads a table row by row, with its columns found by name.

use std::fmt::Display;
use std::io::Read;

use csv::{ReaderBuilder, StringRecord};

use super::{FileError, Input};

pub(super) struct Table<const N: usize> {
    input: Input,
    reader: csv::Reader<Box<dyn Read>>,
    names: [&'static str; N],
    positions: [Option<usize>; N],
    record: StringRecord,
}

impl<const N: usize> Table<N> {
    /// Opens a table that must have the first `required` of these columns.
    pub(super) fn open(
        input: &Input,
        names: [&'static str; N],
        required: usize,
    ) -> Result<Self, FileError> {
        let mut reader = ReaderBuilder::new().from_reader(input.open()?);
        let header = reader.headers().map_err(|error| input.error(Some(1), error))?;
        let positions =
            names.map(|name| header.iter().position(|h| h.trim().eq_ignore_ascii_case(name)));
        if let Some(missing) = positions[..required].iter().position(Option::is_none) {
            let cause =
                format!("no column {:?}: the header should be {}", names[missing], names.join(","));
            return Err(input.error(Some(1), cause));
        }
        Ok(Self { input: input.clone(), reader, names, positions, record: StringRecord::new() })
    }

    /// Moves to the next row, and says whether there is one.
    pub(super) fn advance(&mut self) -> Result<bool, FileError> {
        self.reader.read_record(&mut self.record).map_err(|error| self.input.error(None, error))
    }

    pub(super) fn error(&self, cause: impl Display) -> FileError {
        self.input.error(self.record.position().map(csv::Position::line), cause)
    }

    /// A cell of the current row. It is empty if the table lacks the column.
    pub(super) fn text(&self, column: usize) -> &str {
        self.positions[column].and_then(|at| self.record.get(at)).unwrap_or_default().trim()
    }

    /// A number, or `default` for an empty cell.
    pub(super) fn number(&self, column: usize, default: Option<f64>) -> Result<f64, FileError> {
        let text = self.text(column);
        let number = if text.is_empty() { default } else { text.parse().ok() };
        number.ok_or_else(|| self.error(format!("{} {text:?} is not a number", self.names[column])))
    }

    pub(super) fn whole(&self, column: usize, default: Option<f64>) -> Result<u64, FileError> {
        let number = self.number(column, default)?;
        if number >= 0.0 && number.fract() == 0.0 {
            return Ok(number as u64);
        }
        let (name, text) = (self.names[column], self.text(column));
        Err(self.error(format!("{name} {text:?} is not a whole number of 0 or more")))
    }
}
