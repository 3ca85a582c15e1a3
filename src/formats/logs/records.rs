//! The records of one log. Most are a line each, but a table's quoted cell may span several.

use std::collections::VecDeque;
use std::ops::Range;

use super::readers::{Line, Reader};
use super::row::Row;
use crate::formats::FileError;
use crate::formats::csv::MAX_ROW_LINES;
use crate::formats::input::{MAX_LINE, Text};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Record {
    /// Its keys and values are in the row.
    Fields,
    Message,
    Cut,
    Stray,
    TooLong,
}

pub(super) struct Records {
    pub(super) text: Text,
    pub(super) reader: Box<dyn Reader>,
    pub(super) row: Row,
    /// The line on which the current record starts.
    pub(super) number: u64,
    /// Whether zero bytes stood before it, as they do where a crash has lost some lines.
    pub(super) follows_zeros: bool,
    /// Where it is in the text's block. If nowhere, it is in `copy`.
    place: Option<Range<usize>>,
    copy: String,
    /// Lines that were taken for the rest of a quoted cell, which then did not end.
    put_back: VecDeque<(u64, String)>,
}

impl Records {
    pub(super) fn new(text: Text, reader: Box<dyn Reader>, row: Row) -> Self {
        let (copy, put_back) = Default::default();
        Self { text, reader, row, number: 0, follows_zeros: false, place: None, copy, put_back }
    }

    /// The current record, from which the row's values are read.
    #[inline]
    pub(super) fn line(&self) -> &str {
        self.place.clone().map_or(&self.copy, |place| &self.text.block()[place])
    }

    /// Whether the file ends in the current record, with no line end.
    pub(super) fn is_unterminated(&self) -> bool {
        !self.line().ends_with(['\n', '\r'])
    }

    /// Moves to the next record that is not blank and no comment.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<Option<Record>, FileError> {
        self.follows_zeros = false;
        loop {
            if let Some(line) = self.put_back.pop_front() {
                ((self.number, self.copy), self.place) = (line, None);
            } else {
                let Some(place) = self.text.next_line_if_short()? else { return Ok(None) };
                (self.number, self.place) = (self.text.line, place);
                if self.place.is_none() {
                    self.copy.clear();
                    return Ok(Some(Record::TooLong));
                }
            }
            if !self.line().as_bytes().first().is_some_and(u8::is_ascii_graphic) {
                self.trim_start();
                if self.line().trim().is_empty() {
                    continue;
                }
            }
            let mut line = self.read();
            if line == Line::Unfinished {
                line = self.read_on()?;
            }
            let is_cut = |records: &Self| records.is_unterminated();
            return Ok(Some(match line {
                Line::Comment => continue,
                Line::Fields if is_cut(self) && self.text.progress.is_cut() => Record::Cut,
                Line::Short | Line::Stray | Line::Unfinished if is_cut(self) => Record::Cut,
                Line::Fields | Line::Short => Record::Fields,
                Line::Message => Record::Message,
                Line::Stray | Line::Unfinished => Record::Stray,
            }));
        }
    }

    /// Takes off zero bytes, and the byte-order mark that joined files have in their middle.
    #[cold]
    fn trim_start(&mut self) {
        self.follows_zeros |= self.line().starts_with('\0');
        self.copy = self.line().trim_start_matches(['\0', '\u{feff}']).to_owned();
        self.place = None;
    }

    #[inline]
    fn read(&mut self) -> Line {
        let line = self.place.clone().map_or(&*self.copy, |place| &self.text.block()[place]);
        self.row.start(line);
        self.reader.read(line, &mut self.row)
    }

    /// Adds lines until the open quote is closed. If it is not, the first line alone is stray.
    #[cold]
    fn read_on(&mut self) -> Result<Line, FileError> {
        (self.copy, self.place) = (self.line().to_owned(), None);
        let (first, mut taken) = (self.copy.len(), Vec::new());
        while taken.len() < MAX_ROW_LINES && self.copy.len() < MAX_LINE {
            let next = match self.put_back.pop_front() {
                Some(next) => next,
                None => match self.text.next_line_if_short()? {
                    Some(Some(place)) => (self.text.line, self.text.block()[place].to_owned()),
                    Some(None) => (self.text.line, "\"(a line that is too long)\n".to_owned()),
                    None => break,
                },
            };
            self.copy += &next.1;
            taken.push(next);
            match self.read() {
                Line::Unfinished => {}
                Line::Stray => break,
                whole => return Ok(whole),
            }
        }
        self.copy.truncate(first);
        taken.into_iter().rev().for_each(|line| self.put_back.push_front(line));
        Ok(Line::Stray)
    }
}
